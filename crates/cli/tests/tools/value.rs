//! `halfcast value`, against `rustc_apfloat` and the rules.

use bigdecimal::BigDecimal;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rustc_apfloat::ieee::{BFloat, Double, Float8E4M3FN, Float8E5M2, Half, Quad, Single};
use rustc_apfloat::{Float, FloatConvert, Round};

use crate::support::{Outcome, run, run_with_input};

fn value(args: &str) -> Outcome {
    run(&["value"].into_iter().chain(args.split(' ')).collect::<Vec<_>>())
}

/// The text after `label`, for each number shown.
fn lines<'a>(output: &'a str, label: &str) -> Vec<&'a str> {
    output.lines().filter_map(|line| line.strip_prefix(label)).map(str::trim).collect()
}

#[track_caller]
fn assert_shows(args: &str, label: &str, expected: &[&str]) {
    assert_eq!(lines(&value(args).text(), label), expected, "{args}");
}

/// The expected values are those of ml_dtypes.
#[test]
fn it_knows_the_codes_and_the_scales_of_scaled_formats() {
    let codes = ["0x0", "0x2", "0x2", "0x4", "0xE", "0x7", "0x7", "0x0"];
    assert_shows("0.25 0.75 1.25 2.5 -5 5.1 inf nan --to e2m1", "bits", &codes);
    assert_shows("0x7 0x9 --from fp4 --to f32", "stored", &["6", "-0.5"]);
    assert_shows("2.1 -2.1 --to e2m1 --rounding up", "stored", &["3", "-2"]);
    assert_shows(
        "7 --to e2m1",
        "error",
        &["-1 (relative -0.142857); overflow: the largest e2m1 is 6"],
    );
    let scales = ["0x7F", "0x80", "0x81", "0x7E", "0xFF", "0xFF", "0xFF"];
    assert_shows("1.4 1.5 3 0.7 0 -1 1e39 --to e8m0", "bits", &scales);
    assert_shows("1e39 --to e8m0 --overflow saturate", "bits", &["0xFE"]);
    assert_shows("0x0 0x82 --to e8m0", "exponent", &["00000000 (2^-127)", "10000010 (2^3)"]);
    assert_shows("0x0 0x82 --to e8m0", "below", &["none", "4 (0x81)"]);
    value("0x10 --to e2m1").assert_refused(2, "more than the 4 bits");
}

#[test]
fn it_shows_every_part_of_a_number() {
    // 0.1 × 2^14 is 1638.4, so f16 keeps 1638 / 2^14, and 1638 is 1024 + 0b1001100110.
    let expected = "\
input     0.1
format    f16
bits      0x2E66
sign      0
exponent  01011 (2^-4)
mantissa  1001100110
class     normal
stored    0.0999755859375
error     -2.44141e-5 (relative -0.000244141)
below     0.09991455078125 (0x2E65)
above     0.10003662109375 (0x2E67)
";
    assert_eq!(value("0.1").text(), expected);
}

/// Values and midpoints of `F`, each also moved by far less than an f64 can show, and both ends.
fn hard_decimals<F: Float + FloatConvert<Double>>() -> Vec<String> {
    let exact = |code: u128| {
        let wide: Double = F::from_bits(code).convert(&mut false).value;
        BigDecimal::try_from(f64::from_bits(wide.to_bits() as u64)).unwrap()
    };
    let (largest, mut rng) = (F::largest().to_bits(), StdRng::seed_from_u64(3));
    let codes =
        [0, 1, largest - 1].into_iter().chain((0..20).map(|_| rng.random_range(0..largest)));
    let mut steps: Vec<_> =
        codes.map(|code| (exact(code), exact(code + 1) - exact(code))).collect();
    let last = exact(largest) - exact(largest - 1);
    steps.extend([(exact(largest), last.clone()), (exact(largest) + &last, last)]);

    let mut decimals = Vec::new();
    for (value, step) in steps {
        // About 100 bits below the leading one: beyond an f64, but within binary128.
        let nudge = &step * BigDecimal::new(1.into(), (100 - F::PRECISION as i64) * 3 / 10);
        let middle = &value + step.half();
        let points = [&value + &nudge, &middle - &nudge, &middle + &nudge, &value + step - nudge];
        decimals
            .extend(points.iter().chain([&value, &middle]).map(BigDecimal::to_scientific_notation));
    }
    decimals
}

fn compare_with_apfloat<F: Float + FloatConvert<Double>>(format: &str)
where
    Quad: FloatConvert<F>,
{
    let decimals = hard_decimals::<F>();
    let input: String = decimals.iter().map(|text| format!("{text}\n-{text}\n")).collect();
    for (rounding, round) in [
        ("nearest-even", Round::NearestTiesToEven),
        ("toward-zero", Round::TowardZero),
        ("up", Round::TowardPositive),
        ("down", Round::TowardNegative),
    ] {
        let output =
            run_with_input(&["value", "--to", format, "--rounding", rounding], &input).text();
        let shown = lines(&output, "bits");
        assert_eq!(shown.len(), 2 * decimals.len());
        for (text, shown) in decimals.iter().zip(shown.chunks(2)) {
            // Its parser can miss an exact value when it rounds up or down, so it only converts so.
            let wide: Quad = text.parse().unwrap();
            let parse = |round| FloatConvert::<F>::convert_r(wide, round, &mut false).value;
            let expected = [parse(round), -parse(-round)]
                .map(|value| format!("0x{:01$X}", value.to_bits(), F::BITS / 4));
            assert_eq!(shown, expected, "±{text} to {format}, {rounding}");
        }
    }
}

#[test]
fn a_decimal_rounds_once() {
    compare_with_apfloat::<Double>("f64");
    compare_with_apfloat::<Single>("f32");
    compare_with_apfloat::<Half>("f16");
    compare_with_apfloat::<BFloat>("bf16");
    compare_with_apfloat::<Float8E5M2>("f8e5m2");
    compare_with_apfloat::<Float8E4M3FN>("f8e4m3fn");
}

#[test]
fn negative_numbers_are_not_options() {
    let bits = ["0xBFC0", "0xFF80", "0xFFC0", "0xBF00", "0xBE80", "0x8000", "0xC000"];
    assert_shows("-1.5 -inf -NaN -.5 -25e-2 -0 --to BFloat16 \u{2212}2", "bits", &bits);
    assert_shows("-- -1", "bits", &["0xBC00"]);
}

#[test]
fn the_rules_apply() {
    assert_shows("65519.99 65520", "bits", &["0x7BFF", "0x7C00"]);
    assert_shows("65520 -inf --overflow saturate", "bits", &["0x7BFF", "0xFBFF"]);
    assert_shows("65520 -inf --overflow saturate-keep-inf", "bits", &["0x7BFF", "0xFC00"]);
    assert_shows("1e999 --to f64 --overflow saturate", "bits", &["0x7FEFFFFFFFFFFFFF"]);
    let truncating = "--to f64 --rounding toward-zero --overflow infinity";
    let around_the_end = format!("1.7976931348623159e308 1.797693134862316e308 {truncating}");
    assert_shows(&around_the_end, "class", &["normal", "infinity"]);
    assert_shows("0x7FA00000 --from f32", "bits", &["0x7F00"]);
    assert_shows("0x7FA00000 --from f32 --nan preserve", "bits", &["0x7D00"]);
    assert_shows("nan --nan zero", "bits", &["0x0000"]);
    assert_shows("65504 inf --overflow error", "bits", &["0x7BFF", "0x7C00"]);
    value("65520 --overflow error").assert_refused(1, "65520 overflows f16");
    value("inf --to f8e4m3fn --overflow error").assert_refused(1, "inf overflows f8e4m3fn");
}

#[test]
fn classes_and_neighbours_follow_the_format() {
    let classes = ["zero", "subnormal", "normal", "infinity", "signalling NaN", "quiet NaN"];
    assert_shows("0x8000 0x3FF 0x400 0xfc00 0X7C01 0x7E00", "class", &classes);
    assert_shows("0x7E 0xFE --to f8e4m3fn", "above", &["none", "-416 (0xFD)"]);
    assert_shows("0x80 --to f8e4m3fnuz", "class", &["NaN"]);
    let above = ["0 (0x00)", "0.0009765625 (0x01)", "none", "none"];
    assert_shows("0x81 0x00 0x7F 0x80 --to f8e4m3fnuz", "above", &above);
    assert_shows("1 --to f8e5m2fnuz", "exponent", &["10000 (2^0)"]);
}

#[test]
fn any_exponent_is_read() {
    let extremes = "1e999999999 -1e99999999999999999999999 1e-999999999 0e999999999";
    assert_shows(extremes, "bits", &["0x7C00", "0xFC00", "0x0000", "0x0000"]);
    assert_shows(
        &format!("{extremes} --rounding up"),
        "bits",
        &["0x7C00", "0xFBFF", "0x0001", "0x0000"],
    );
    assert_shows(&format!("0.{}1e9001", "0".repeat(9000)), "error", &["0 (exact)"]);
    let lost = value("1e-400 --to f64").text();
    assert!(lines(&lost, "error")[0].starts_with("-1e-400 (relative -1); underflow"), "{lost}");
}

#[test]
fn a_bad_argument_is_wrong_usage() {
    for bad in ["abc", "1,5", "-1,5", "1e", ".", "-0x1", ""] {
        value(bad).assert_refused(2, &format!("\"{bad}\" is not a number"));
    }
    for bad in ["0x", "0x+1", "0x1.8p0"] {
        value(bad).assert_refused(2, "is not a bit pattern");
    }
    value("0x3F800000").assert_refused(2, "more than the 16 bits of f16");
    value(&"1".repeat(10_001)).assert_refused(2, "at most 10000 characters");
    value("\u{1b}[2J").assert_refused(2, r"\u{1b}[2J");
}

#[test]
fn a_pipe_is_read_past_a_bad_line() {
    let outcome = run_with_input(&["value"], "\u{FEFF}1\r\n\r\n oops \r\n2 -2");
    outcome.assert_refused(1, "line 3: \"oops\" is not a number");
    assert_eq!(lines(&outcome.stdout, "bits"), ["0x3C00", "0x4000", "0xC000"]);
    assert_eq!(run_with_input(&["value"], "").text(), "");
    run_with_input(&["value"], b"\xFF\xFE1\0").assert_refused(1, "not UTF-8");
    run_with_input(&["value"], "1".repeat(2 << 20)).assert_refused(1, "shorter than 1 MiB");
}
