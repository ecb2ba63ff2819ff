//! Holds every backend to the reference on scaled matrices, here and in WebAssembly.

use halfcast::{Converter, Format, Scaled, Scales, Scheme};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::reference::scaled::{Matrix, value_of};

pub const PLAIN: [Format; 3] = [Format::F32, Format::F16, Format::Bf16];

/// The codes and the scales as they are stored.
pub fn stored(matrix: &Matrix) -> (Vec<u8>, Vec<u8>) {
    let codes = match matrix.format {
        Some(_) => matrix.codes.clone(),
        None => matrix.codes.chunks(2).map(|two| two[0] | two[1] << 4).collect(),
    };
    let size = if matrix.scheme.name().starts_with("fp8") { 4 } else { 1 };
    (
        codes,
        matrix.scales.iter().flat_map(|scale| scale.to_le_bytes().into_iter().take(size)).collect(),
    )
}

pub fn described(matrix: &Matrix) -> Scaled {
    let scaled = Scaled::with_block(
        matrix.scheme,
        matrix.codes.len() / matrix.columns,
        matrix.columns,
        matrix.block,
    )
    .unwrap();
    match matrix.format {
        Some(format) => scaled.codes(format),
        None if matrix.divides => scaled.tensor_divisor(matrix.tensor_scale),
        None if matrix.scheme == Scheme::Nvfp4 => scaled.tensor_scale(matrix.tensor_scale),
        None => Ok(scaled),
    }
    .unwrap()
}

#[track_caller]
fn assert_same(found: &[u8], expected: &[u8], what: impl std::fmt::Debug) {
    if let Some(at) = (0..expected.len()).find(|&at| found[at] != expected[at]) {
        panic!(
            "{what:?}: byte {at} of {} is {:#X}, not {:#X}",
            expected.len(),
            found[at],
            expected[at]
        );
    }
}

/// A case to encode, and what the reference makes of it.
pub struct Encoding {
    pub from: Format,
    pub src: Vec<u8>,
    pub scaled: Scaled,
    pub matrix: Matrix,
    pub counts: Counts,
}

impl Encoding {
    pub fn new(
        (scheme, scales): (Scheme, Scales),
        (from, codes): (Format, &[u64]),
        columns: usize,
        given: Option<f32>,
    ) -> Self {
        let values: Vec<f32> = codes.iter().map(|&code| value_of(from, code)).collect();
        let (matrix, counts) = Matrix::quantize(scheme, scales, (&values, columns), given);
        let scaled = Scaled::new(scheme, codes.len() / columns, columns).unwrap().scales(scales);
        let scaled = given.map_or(scaled, |scale| scaled.tensor_scale(scale).unwrap());
        Self { from, src: to_bytes(from, codes), scaled, matrix, counts }
    }

    /// At an odd alignment.
    pub fn check_by(&self, converter: Converter) {
        let (codes, scales) = stored(&self.matrix);
        let (mut own_codes, mut own_scales) =
            (vec![0xA5; codes.len() + 1], vec![0xA5; scales.len() + 1]);
        let src = [&[0], &self.src[..]].concat();
        let found = converter
            .quantize(self.from, &src[1..], self.scaled, &mut own_codes[1..], &mut own_scales[1..])
            .unwrap();
        let what = (self.from, self.scaled, converter);
        if self.matrix.scheme == Scheme::Nvfp4 {
            assert_eq!(
                found.tensor_scale.map(f32::to_bits),
                Some(self.matrix.tensor_scale.to_bits()),
                "{what:?}"
            );
        }
        assert_same(&own_scales[1..], &scales, ("scales", what));
        assert_same(&own_codes[1..], &codes, ("codes", what));
        assert_eq!(found.counts, self.counts, "{what:?}");
    }

    pub fn check(&self) {
        backends().into_iter().for_each(|backend| self.check_by(Converter::new().backend(backend)));
    }
}

pub fn check_decoding_by(
    converter: Converter,
    matrix: &Matrix,
    to: Format,
    (results, counts): &(Vec<u64>, Counts),
) {
    let ((codes, scales), expected) = (stored(matrix), to_bytes(to, results));
    let mut dst = vec![0xA5; expected.len() + 1];
    let found =
        converter.dequantize(described(matrix), &codes, &scales, to, &mut dst[1..]).unwrap();
    assert_same(&dst[1..], &expected, (described(matrix), to, converter));
    assert_eq!(found, *counts, "{:?} to {to} by {converter:?}", described(matrix));
}

pub fn check_decoding(matrix: &Matrix, to: Format, rules: Rules) {
    let expected = matrix.dequantize(to, rules);
    backends()
        .into_iter()
        .for_each(|backend| check_decoding_by(converter(backend, rules), matrix, to, &expected));
}

pub fn choices() -> impl Iterator<Item = (Scheme, Scales)> {
    Scheme::ALL.iter().flat_map(|&scheme| Scales::ALL.iter().map(move |&scales| (scheme, scales)))
}

/// Stretches of weights of any size, of zeros, and of noise; if `wild`, with NaNs and infinities.
pub fn stretches(format: Format, len: usize, wild: bool, seed: u64) -> Vec<u64> {
    let (mut rng, own, mut codes) = (StdRng::seed_from_u64(seed), layout(format), Vec::new());
    let (infinity, step) = (own.sign() - (1 << own.mantissa_bits), 1_u64 << own.mantissa_bits);
    let usual = rng.random_range(step..infinity);
    while codes.len() < len {
        let (kind, top) = (
            rng.random_range(0..12),
            [usual, usual, rng.random_range(1..infinity), 3 * step, infinity - 1],
        );
        let top = top[rng.random_range(0..if wild { 5 } else { 2 })];
        for _ in 0..rng.random_range(1..100) {
            let magnitude = match kind {
                0 => 0,
                1 if wild && rng.random_range(0..20) == 0 => {
                    infinity + rng.random_range(0..2) * rng.random_range(1..step)
                }
                // Few bits make ties.
                2 | 3 => {
                    top.saturating_sub(rng.random_range(0..4 * step)) / (step / 8) * (step / 8)
                }
                4 => rng.random_range(0..=top),
                _ => top.saturating_sub(rng.random_range(0..4 * step)),
            };
            codes.push(magnitude | (own.sign() * rng.random_range(0..2)));
        }
    }
    codes.truncate(len);
    codes
}

pub fn matrices_of_every_shape_there_and_back() {
    let ragged = [(1, 1), (3, 7), (2, 129), (130, 17), (131, 260), (1, 4099)];
    let whole = [(1, 32), (3, 96), (5, 416), (1, 2080), (67, 256), (130, 320)];
    for (seed, (choice, from)) in
        choices().flat_map(|choice| PLAIN.map(|from| (choice, from))).enumerate()
    {
        let ragged = if choice.0.name().starts_with("fp8") { &ragged[..] } else { &[] };
        for (index, &(rows, columns)) in whole.iter().chain(ragged).enumerate() {
            for wild in [false, true] {
                let codes = stretches(from, rows * columns, wild, (100 * seed + index) as u64);
                let case = Encoding::new(choice, (from, &codes), columns, None);
                case.check();
                check_decoding(&case.matrix, PLAIN[(seed + index) % 3], DEFAULT);
            }
        }
    }
}

pub fn every_bf16_under_many_scales() {
    let all: Vec<u64> = (0..1 << 16).collect();
    for scale in [1.0, 0.013, 3.0, 7e-31, 1.9e30, f32::MIN_POSITIVE, 1.0 / 448.0] {
        for scheme in [Scheme::Fp8Tensor, Scheme::Nvfp4] {
            Encoding::new((scheme, Scales::Standard), (Format::Bf16, &all), 256, Some(scale))
                .check();
        }
    }
    // Each value shares its block with a greater one, some binades up.
    for (choice, lift) in
        choices().flat_map(|choice| [0, 0x155, 0x480, 0x888].map(|lift| (choice, lift)))
    {
        let led = |block: &[u64]| {
            block
                .iter()
                .copied()
                .chain([((block[15] & 0x7FFF) + lift).min(0x7F7F)])
                .skip(1)
                .collect::<Vec<_>>()
        };
        Encoding::new(
            choice,
            (Format::Bf16, &all.chunks(16).flat_map(led).collect::<Vec<_>>()),
            32,
            None,
        )
        .check();
    }
}

/// A value beyond the codes sends its neighbours down another path, so here there is none.
pub fn every_bf16_that_fits_e4m3_under_scales_all_through_a_binade() {
    let mut rng = StdRng::seed_from_u64(7);
    for mantissa in 128..=255_u8 {
        let size = 2_f32.powi(rng.random_range(-112..96));
        let peak = f32::from(mantissa) * size;
        // The first gives exact ties, and the second quotients that round to ties.
        for scale in [peak, peak / 448.0, (f32::from(mantissa) + rng.random::<f32>()) * size] {
            let end = u64::from((448.0 * scale).to_bits() >> 16).min(0x7F7F);
            let magnitudes = (0..20 * 128).map(|below| end.saturating_sub(below));
            let mut codes: Vec<u64> = magnitudes.map(|it| it | (it % 3 / 2) << 15).collect();
            codes.iter_mut().step_by(131).for_each(|code| *code &= 0x8000);
            let choice = (Scheme::Fp8Tensor, Scales::Standard);
            Encoding::new(choice, (Format::Bf16, &codes), 256, Some(scale)).check();
        }
    }
}

pub fn every_code_with_every_scale() {
    let eight = Format::ALL.iter().filter(|format| format.size() == 1).map(|&format| Some(format));
    let mut kinds: Vec<_> = eight
        .flat_map(|format| [(Scheme::Mxfp8, format, 1.0), (Scheme::Fp8Row, format, 1.0)])
        .collect();
    kinds.push((Scheme::Mxfp4, None, 1.0));
    kinds.extend(
        [1.0, 0.0137, 3e35, 2e-38, -700.0, 0.0, f32::NAN].map(|scale| (Scheme::Nvfp4, None, scale)),
    );
    for (index, (scheme, format, tensor_scale)) in kinds.into_iter().enumerate() {
        // A whole tile for each scale, so that each takes the quick way if it can.
        let columns = if format.is_some() { 256 } else { 2048 };
        let mut matrix = Matrix {
            format,
            tensor_scale,
            divides: index % 2 == 1 && scheme == Scheme::Nvfp4,
            ..Matrix::empty(scheme, columns)
        };
        matrix.codes = (0..256 * columns)
            .map(|at| if format.is_some() { at as u8 } else { (at + at / 16) as u8 % 16 })
            .collect();
        let scale = |row: u32| {
            if scheme == Scheme::Fp8Row { row << 24 | (row * 0x1_0203 % 0x100_0000) } else { row }
        };
        matrix.scales =
            (0..256).flat_map(|row| vec![scale(row); columns.div_ceil(matrix.block.1)]).collect();
        let rules = all_rules();
        for (turn, to) in PLAIN.into_iter().enumerate() {
            check_decoding(&matrix, to, DEFAULT);
            check_decoding(&matrix, to, rules[(7 * index + 17 * turn) % rules.len()]);
        }
        if let Some(format) = format {
            matrix
                .codes
                .iter_mut()
                .filter(|code| !value_of(format, (**code).into()).is_finite())
                .for_each(|code| *code = 1);
            PLAIN.into_iter().for_each(|to| check_decoding(&matrix, to, DEFAULT));
        }
    }
}

/// Alone, so that no other scale or code decides which way is taken.
pub fn every_finite_e4m3_code_with_scales_of_every_size() {
    let mut rng = StdRng::seed_from_u64(6);
    let mut matrix = Matrix::empty(Scheme::Fp8Row, 256);
    matrix.codes = (0..=255).map(|code| if code & 0x7F == 0x7F { 0 } else { code }).collect();
    for sign_and_exponent in 0..512 {
        // Among them ties, a carry into the exponent, and the last scale that does not overflow.
        for mantissa in [0, 0x8000, 0x1_8000, 0x11_B6DA, 0x7F_FFFF, rng.random_range(0..1 << 23)] {
            matrix.scales = vec![sign_and_exponent << 23 | mantissa];
            check_decoding(&matrix, Format::Bf16, DEFAULT);
        }
    }
}

pub fn blocks_of_any_shape_are_decoded() {
    let mut rng = StdRng::seed_from_u64(5);
    for (scheme, block) in
        [(1, 2), (2, 24), (32, 32), (5, 16), (1, 64), (200, 48), (3, 128), (2, 320), (128, 512)]
            .into_iter()
            .flat_map(|it| [(Scheme::Fp8Block, it), (Scheme::Mxfp4, it), (Scheme::Nvfp4, it)])
    {
        for (rows, columns) in [(7, 50), (70, 320)] {
            let mut matrix = Matrix { block, tensor_scale: 0.3, ..Matrix::empty(scheme, columns) };
            matrix.codes = (0..rows * columns)
                .map(|_| rng.random_range(0..if scheme == Scheme::Fp8Block { 127 } else { 16 }))
                .collect();
            let scales =
                if scheme == Scheme::Fp8Block { 0x3A00_0000..0x3F00_0000 } else { 110..126 };
            matrix.scales = (0..=matrix.block_of(rows * columns - 1))
                .map(|_| rng.random_range(scales.clone()))
                .collect();
            check_decoding(&matrix, Format::Bf16, DEFAULT);
        }
    }
}
