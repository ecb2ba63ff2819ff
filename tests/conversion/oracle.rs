//! The reference against `rustc_apfloat`, wherever that has the format and the rule.

use halfcast::{Counts, Format, Nan, Overflow, Rounding};
use rustc_apfloat::ieee::{BFloat, Double, Float8E4M3FN, Float8E5M2, Half, Quad, Single};
use rustc_apfloat::{Float, FloatConvert, Round, Status};

use crate::reference::{Kind, Rules, convert, layout};
use crate::support::telling_inputs;

fn compare<S: Float + FloatConvert<Quad>, D: Float>(from: Format, to: Format)
where
    Quad: FloatConvert<D>,
{
    let (source, target) = (layout(from), layout(to));
    for code in telling_inputs(from, target) {
        // binary128 holds every value, so the result is still rounded once.
        let value: Quad = S::from_bits(code.into()).convert(&mut false).value;
        for (rounding, round) in [
            (Rounding::NearestEven, Round::NearestTiesToEven),
            (Rounding::TowardZero, Round::TowardZero),
            (Rounding::Up, Round::TowardPositive),
            (Rounding::Down, Round::TowardNegative),
        ] {
            let mut counts = Counts::default();
            let ours = convert(
                source,
                code,
                target,
                Rules(rounding, Overflow::Standard, Nan::Quiet),
                &mut counts,
            );
            let theirs = if target.kind == Kind::Fn && value.is_negative() {
                // It swaps up and down for a negative value that rounds onto this format's NaN.
                FloatConvert::<D>::convert_r(-value, -round, &mut false).map(|result| -result)
            } else {
                FloatConvert::<D>::convert_r(value, round, &mut false)
            };
            let context = || format!("{from} {code:#X} to {to}, {rounding}");
            if value.is_nan() && (from == to || source.kind != Kind::Ieee) {
                // It quiets even within a format, and gives a payload to a NaN that has none.
                assert!(D::from_bits(ours.into()).is_nan(), "{}", context());
            } else {
                assert_eq!(u128::from(ours), theirs.value.to_bits(), "{}", context());
            }
            assert_eq!(counts.nans == 1, value.is_nan(), "{}", context());
            assert_eq!(counts.infinities == 1, value.is_infinite(), "{}", context());
            assert_eq!(
                counts.underflowed == 1,
                theirs.value.is_zero() && !value.is_zero(),
                "{}",
                context()
            );
            if rounding == Rounding::NearestEven {
                assert_eq!(
                    counts.overflowed == 1,
                    theirs.status.contains(Status::OVERFLOW),
                    "{}",
                    context()
                );
            }
        }
    }
}

fn from_format<S: Float + FloatConvert<Quad>>(from: Format) {
    compare::<S, Double>(from, Format::F64);
    compare::<S, Single>(from, Format::F32);
    compare::<S, Half>(from, Format::F16);
    compare::<S, BFloat>(from, Format::Bf16);
    compare::<S, Float8E5M2>(from, Format::F8E5M2);
    compare::<S, Float8E4M3FN>(from, Format::F8E4M3Fn);
}

#[test]
fn the_reference_agrees_with_apfloat() {
    from_format::<Double>(Format::F64);
    from_format::<Single>(Format::F32);
    from_format::<Half>(Format::F16);
    from_format::<BFloat>(Format::Bf16);
    from_format::<Float8E5M2>(Format::F8E5M2);
    from_format::<Float8E4M3FN>(Format::F8E4M3Fn);
}

/// Writes inputs and the reference's results for `scripts/checks/rules.py` to judge.
#[test]
#[ignore = "run by scripts/checks/rules.py"]
fn export_the_reference() {
    use crate::support::{all_rules, expected, pairs, to_bytes};
    let folder =
        std::path::PathBuf::from(std::env::var_os("EXPORT_TO").expect("EXPORT_TO names a folder"));
    for (from, to) in pairs() {
        let inputs = telling_inputs(from, layout(to));
        std::fs::write(folder.join(format!("{from}.{to}.input")), to_bytes(from, &inputs)).unwrap();
        for rules @ Rules(rounding, overflow, nan) in all_rules() {
            if matches!((overflow, nan), (Overflow::Standard | Overflow::Saturate, Nan::Preserve)) {
                let name = format!("{from}.{to}.{rounding}.{overflow}");
                std::fs::write(folder.join(name), expected(from, &inputs, to, rules).0).unwrap();
            }
        }
    }
}
