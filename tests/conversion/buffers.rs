//! Lengths, alignments, byte orders and threads: none may change a bit or touch a neighbour.

use halfcast::{Converter, Endian, Error, Format};

#[cfg(unix)]
use crate::guard::{ROOM, guarded};
use crate::rows::check_rows;
use crate::support::*;

/// One pair for each direct loop, and for each width of source and target.
const KINDS: [(Format, Format); 7] = [
    (Format::F32, Format::F16),
    (Format::F16, Format::F32),
    (Format::Bf16, Format::F16),
    (Format::F64, Format::F8E5M2),
    (Format::F8E4M3Fn, Format::F64),
    (Format::F32, Format::Bf16),
    (Format::F64, Format::F32),
];

fn check_at(case: &Case, (source_offset, target_offset): (usize, usize)) {
    let mut source = vec![0xFF; case.src.len() + 128];
    let start = source.as_ptr().align_offset(64) + source_offset;
    let src = &mut source[start..][..case.src.len()];
    src.copy_from_slice(&case.src);
    let mut target = vec![0xC3; case.bytes.len() + 256];
    let start = target.as_ptr().align_offset(64) + 64 + target_offset;
    for backend in backends() {
        case.check_in(backend, src, &mut target[start..][..case.bytes.len()]);
        let outside = target[..start].iter().chain(&target[start + case.bytes.len()..]);
        assert!(outside.into_iter().all(|&byte| byte == 0xC3), "{backend} wrote outside its slice");
    }
}

#[test]
fn every_length_at_every_alignment() {
    for (from, to) in KINDS {
        let inputs = [noise(from, 400, 3), calm_noise(from, to, 400, 4)];
        for len in 0..400 {
            let case = Case::new(from, &inputs[len % 2][..len], to, DEFAULT);
            (0..64).for_each(|offset| check_at(&case, ((offset * 7 + len) % 64, offset)));
        }
    }
}

#[test]
fn every_pair_around_the_ends_of_tiles() {
    for (index, (from, to)) in pairs().enumerate() {
        let inputs = [noise(from, 8300, 5), calm_noise(from, to, 8300, 6)];
        for len in (0..=130).chain([2047, 2048, 2049, 4095, 4096, 4097, 4160, 8192, 8257]) {
            let case = Case::new(from, &inputs[len % 2][..len], to, DEFAULT);
            check_at(&case, ((index + len) % 64, (index * 8 + len / 2) % 64));
        }
    }
}

#[test]
fn a_long_buffer_at_every_alignment() {
    for (from, to) in KINDS {
        let case = Case::new(from, &noise(from, 2200, 7), to, DEFAULT);
        (0..64).for_each(|offset| check_at(&case, (63 - offset, offset)));
    }
}

#[cfg(unix)]
#[test]
fn buffers_may_touch_a_guard_page() {
    let (source, target) = (guarded(), guarded());
    for (from, to) in pairs() {
        for len in (0..=70).chain([255, 256, 257, 300, 2050]) {
            let case = Case::new(from, &noise(from, len, 8), to, DEFAULT);
            let (read, written) = (case.src.len(), case.bytes.len());
            for (src, dst) in [(0..read, 0..written), (ROOM - read..ROOM, ROOM - written..ROOM)] {
                source[src.clone()].copy_from_slice(&case.src);
                for backend in backends() {
                    case.check_in(backend, &source[src.clone()], &mut target[dst.clone()]);
                }
            }
        }
    }
}

#[test]
fn either_byte_order_on_either_side() {
    for (from, to) in pairs() {
        let case = Case::new(from, &noise(from, 9001, 9), to, DEFAULT);
        for (source, target) in [
            (Endian::Big, Endian::Little),
            (Endian::Little, Endian::Big),
            (Endian::Big, Endian::Big),
        ] {
            let src = in_order(source, from.size(), &case.src);
            for backend in backends() {
                let converter =
                    Converter::new().backend(backend).source_endian(source).target_endian(target);
                let mut dst = vec![0; case.bytes.len()];
                assert_eq!(converter.convert_bytes(from, &src, to, &mut dst), Ok(case.counts));
                case.compare(backend, &in_order(target, to.size(), &dst), "swapped");
                dst.fill(0);
                converter.convert_bytes_uncounted(from, &src, to, &mut dst).unwrap();
                case.compare(backend, &in_order(target, to.size(), &dst), "swapped, not counting");
                let mut own = src.clone();
                match converter.convert_bytes_in_place(from, to, &mut own) {
                    Ok(counts) => {
                        assert_eq!(counts, case.counts);
                        assert!(own.starts_with(&dst), "{from} to {to} in place on {backend}");
                    }
                    Err(error) => assert!(error == Error::WiderInPlace && to.size() > from.size()),
                }
            }
        }
    }
}

/// A case of about 40 MB in all, past the thresholds for threads and streaming on most CPUs.
/// It repeats a stretch of prime length, so that a piece put in the wrong place shows.
pub fn large_case(from: Format, to: Format) -> (Case, (usize, usize)) {
    const STRETCH: usize = 10_007;
    let mut codes = calm_noise(from, to, STRETCH, 11);
    codes[..100].copy_from_slice(&noise(from, 100, 12));
    let small = Case::new(from, &codes, to, DEFAULT);
    let times = (40 << 20) / (small.src.len() + small.bytes.len());
    let counts = std::iter::repeat_n(small.counts, times).sum();
    (
        Case { src: small.src.repeat(times), bytes: small.bytes.repeat(times), counts, ..small },
        (STRETCH, times),
    )
}

#[test]
fn threads_give_the_same_bits_and_counts() {
    let pools =
        [1, 3].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    for (from, to) in &KINDS[..4] {
        let (case, shape) = large_case(*from, *to);
        for pool in &pools {
            pool.install(|| {
                check_at(&case, (4, 8));
                check_rows(Converter::new(), &case, shape, (12, 2));
                check_rows(Converter::new(), &case, shape, (0, 0));
            });
        }
    }
}
