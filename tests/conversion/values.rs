//! The bits and counts of every pair under every rule.

use halfcast::{Converter, Format, Nan, Overflow, Rounding, f16};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use crate::reference::{Rules, layout};
use crate::support::*;

#[test]
fn from_f64_at_every_midpoint() {
    every_target_and_rule(Format::F64);
}

#[test]
fn from_f32_at_every_midpoint() {
    every_target_and_rule(Format::F32);
}

#[test]
fn from_every_f16() {
    every_target_and_rule(Format::F16);
}

#[test]
fn from_every_bf16() {
    every_target_and_rule(Format::Bf16);
}

#[test]
fn from_every_8_bit_code() {
    Format::ALL
        .iter()
        .filter(|format| format.size() == 1)
        .for_each(|&from| every_target_and_rule(from));
}

#[test]
fn one_special_value_is_noticed_in_every_lane() {
    for (from, to) in pairs() {
        let mut inputs = telling_inputs(from, layout(to));
        inputs.sort_unstable();
        for &rounding in Rounding::ALL {
            // The least that is not calm is the hardest to notice.
            let least = inputs.iter().find(|&&code| !is_calm(from, code, to, rounding)).unwrap();
            for (at, special) in
                (0..64).map(|at| (at, if at % 5 == 0 { a_nan(from) } else { *least }))
            {
                let mut codes = vec![0; 128];
                codes[at + at % 2 * 64] = special;
                Case::new(from, &codes, to, Rules(rounding, Overflow::Saturate, Nan::Zero)).check();
            }
        }
    }
}

/// The quick passes decode no special code of 8 bits, so each must raise the alarm by itself.
#[test]
fn every_8_bit_code_is_right_alone_among_zeros() {
    for (from, to) in pairs().filter(|(from, _)| from.size() == 1) {
        for code in 0..256 {
            let mut codes = vec![0; 64];
            codes[code as usize % 64] = code;
            Case::new(from, &codes, to, DEFAULT).check();
        }
    }
}

/// The effort is kept up for longer where stops are dense, so every density takes another way.
#[test]
fn zeros_and_special_values_at_every_density() {
    for (from, to) in pairs() {
        let calm = calm_noise(from, to, 40_000, 13);
        for gap in [50, 130, 300, 1100, 5000] {
            let mut codes = calm.clone();
            for (at, kind) in (0..).step_by(gap).zip(noise(Format::F32, calm.len() / gap, 14)) {
                let least = layout(from).sign() | 1;
                let largest = layout(from).sign() - 2;
                codes[at] = [0, 1, least, largest, a_nan(from)][kind as usize % 5];
            }
            Case::new(from, &codes, to, DEFAULT).check();
        }
    }
}

#[test]
fn counts_do_not_wrap_in_a_long_run_of_one_special_value() {
    for code in [1e30_f32, 1e-30, f32::NAN, f32::INFINITY].map(f32::to_bits) {
        Case::new(Format::F32, &vec![code.into(); 70_000], Format::F16, DEFAULT).check();
    }
}

#[test]
fn preserve_round_trips_every_f16() {
    let halves: Vec<f16> = (0..=u16::MAX).map(f16::from_bits).collect();
    for backend in backends() {
        let converter = Converter::new().backend(backend).nan(Nan::Preserve);
        let back: Vec<f16> = converter.to_vec(&converter.to_vec::<f16, f32>(&halves));
        assert!(back.iter().map(|half| half.to_bits()).eq(0..=u16::MAX), "{backend}");
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 200,
        rng_seed: RngSeed::Fixed(16),
        failure_persistence: None,
        ..Config::default()
    })]

    /// Long enough for several tiles, so that the quick and the careful kernel take turns.
    #[test]
    fn a_few_strays_among_calm_values(
        from in select(Format::ALL),
        to in select(Format::ALL),
        rules in select(all_rules()),
        len in 1..20_000_usize,
        strays in 0..6_usize,
        seed: u64,
    ) {
        let mut codes = calm_noise(from, to, len, seed);
        for (stray, at) in noise(from, strays, seed).into_iter().zip(noise(Format::F32, strays, !seed)) {
            codes[at as usize % len] = if at % 2 == 0 { stray } else { a_nan(from) };
        }
        Case::new(from, &codes, to, rules).check();
    }
}
