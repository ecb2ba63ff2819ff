//! All 2³² f32 inputs, to every narrower format, in every rounding, on every backend.

use bytemuck::cast_slice;
use halfcast::{Counts, Format, Nan, Overflow, Rounding};
use rayon::prelude::*;

use crate::reference::Rules;
use crate::support::{backends, converter, expected};

const RUN: u32 = 1 << 15;

/// Appends the reference's results for `len` consecutive codes, a power of two within one binade.
/// Rounding is monotonic, so where both ends of a stretch of numbers agree, so does all between.
fn fill(first: u32, len: u32, to: Format, rules: Rules, bytes: &mut Vec<u8>) -> Counts {
    let last = first + (len - 1);
    let [start, end] = [first, last].map(|code| expected(Format::F32, &[code.into()], to, rules));
    if f32::from_bits(last).is_nan() || len <= 8 {
        let codes: Vec<u64> = (first..=last).map(u64::from).collect();
        let (results, counts) = expected(Format::F32, &codes, to, rules);
        bytes.extend(results);
        counts
    } else if start == end {
        bytes.extend(start.0.repeat(len as usize));
        (0..len.ilog2()).fold(start.1, |counts, _| counts + counts)
    } else {
        fill(first, len / 2, to, rules, bytes) + fill(first + len / 2, len / 2, to, rules, bytes)
    }
}

#[test]
#[ignore = "is slow; scripts/checks/sweep runs it"]
fn to_16_bits() {
    every_f32(2);
}

#[test]
#[ignore = "is slow; scripts/checks/sweep runs it"]
fn to_8_bits() {
    every_f32(1);
}

/// Sweeps each format of `size` bytes.
fn every_f32(size: usize) {
    let backends = backends();
    for &to in Format::ALL.iter().filter(|to| to.size() == size) {
        for &rounding in Rounding::ALL {
            let rules = Rules(rounding, Overflow::Standard, Nan::Quiet);
            let checked: u64 = (0..=u32::MAX / RUN)
                .into_par_iter()
                .map_init(
                    || (vec![0; RUN as usize], Vec::new(), vec![0; RUN as usize * to.size()]),
                    |(inputs, bytes, dst): &mut (Vec<u32>, Vec<u8>, Vec<u8>), run| {
                        let first = run * RUN;
                        inputs
                            .iter_mut()
                            .enumerate()
                            .for_each(|(i, input)| *input = (first | i as u32).to_le());
                        bytes.clear();
                        let counts = fill(first, RUN, to, rules, bytes);
                        for &backend in &backends {
                            let (converter, src) = (converter(backend, rules), cast_slice(inputs));
                            dst.fill(0xA5);
                            let found = converter.convert_bytes(Format::F32, src, to, dst);
                            assert!(
                                found == Ok(counts) && dst == bytes,
                                "{to} {rounding} {backend} from {first:#X}"
                            );
                            // The other roundings have one kernel, whether they count or not.
                            if rounding == Rounding::NearestEven {
                                dst.fill(0xA5);
                                converter
                                    .convert_bytes_uncounted(Format::F32, src, to, dst)
                                    .unwrap();
                                assert!(
                                    dst == bytes,
                                    "{to} on {backend}, not counting, from {first:#X}"
                                );
                            }
                        }
                        counts.values
                    },
                )
                .sum();
            assert_eq!(checked, 1 << 32);
            println!("f32 to {to}, {rounding}: all 2^32 inputs are right on {backends:?}");
        }
    }
}
