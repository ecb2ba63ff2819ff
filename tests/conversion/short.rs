//! Single values and short slices, which have paths of their own.

use bytemuck::{bytes_of, pod_read_unaligned};
use halfcast::{Backend, Element, Endian, Format, Nan, Overflow, Rounding};

use crate::reference::{Rules, layout};
use crate::support::*;

fn check_casts<S: Element, D: Element>(case: &Case, backend: Backend) {
    let (converter, mut dst) = (converter(backend, case.rules), Vec::new());
    for value in in_order(Endian::NATIVE, size_of::<S>(), &case.src).chunks(size_of::<S>()) {
        dst.extend(bytes_of(&converter.cast::<S, D>(pod_read_unaligned(value))));
    }
    case.compare(backend, &in_order(Endian::NATIVE, size_of::<D>(), &dst), "cast");
}

#[test]
fn a_cast_agrees_with_the_reference_under_every_rule() {
    for (from, to) in pairs() {
        let inputs = telling_inputs(from, layout(to));
        let (calm, special): (Vec<u64>, Vec<u64>) =
            inputs.iter().partition(|&&code| is_calm(from, code, to, Rounding::NearestEven));
        for (index, rules) in all_rules().into_iter().enumerate() {
            // The default rules get every input, and the others share them out.
            let share = |codes: &[u64]| {
                let step = if rules == DEFAULT { 1 } else { (codes.len() / 4000) | 1 };
                codes.iter().copied().skip(index % step).step_by(step).collect::<Vec<_>>()
            };
            let case = Case::new(from, &[share(&calm), share(&special)].concat(), to, rules);
            for backend in backends() {
                with_types!(from, to, check_casts(&case, backend));
            }
        }
    }
}

#[test]
fn short_slices_in_every_rounding_and_byte_order() {
    for (from, to) in pairs() {
        let calm = calm_noise(from, to, 700, 30);
        for len in (1..=67).chain([100, 511, 512, 513]) {
            for (index, &rounding) in Rounding::ALL.iter().enumerate() {
                let mut codes = calm[len % 100..][..len].to_vec();
                if (len + index) % 5 == 0 {
                    codes[len * index / 4] = a_nan(from);
                }
                let rules = Rules(rounding, Overflow::Saturate, Nan::Zero);
                let case = Case::new(from, &codes, to, rules);
                case.check();
                let (big, little) = (Endian::Big, Endian::Little);
                let (source, target) =
                    [(big, little), (little, big), (big, big)][(len + index) % 3];
                let (src, mut dst) = (in_order(source, from.size(), &case.src), case.bytes.clone());
                for backend in backends() {
                    let converter =
                        converter(backend, rules).source_endian(source).target_endian(target);
                    dst.fill(0xA5);
                    assert_eq!(converter.convert_bytes(from, &src, to, &mut dst), Ok(case.counts));
                    case.compare(backend, &in_order(target, to.size(), &dst), "swapped");
                }
            }
        }
    }
}
