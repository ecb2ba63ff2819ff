//! What the test programs share: the settings to try, inputs, and the comparison with the reference.

#![allow(dead_code, reason = "each test program uses a part")]

pub mod scaled;
pub mod texels;

use std::io::Write;
use std::sync::Once;

use halfcast::{Backend, Converter, Counts, Endian, Format, Nan, Overflow, Rounding};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::reference::{self, Layout, Rules, Value, layout};

pub const DEFAULT: Rules = Rules(Rounding::NearestEven, Overflow::Standard, Nan::Quiet);

/// The backends that run here. The others are named once, past the harness's capture.
pub fn backends() -> Vec<Backend> {
    static TOLD: Once = Once::new();
    TOLD.call_once(|| {
        for error in ["avx512", "f16c", "neon", "simd128", "portable"].map(Backend::by_name) {
            if let Err(error) = error {
                std::io::stderr().write_all(format!("skipped: {error}\n").as_bytes()).unwrap();
            }
        }
    });
    Backend::available().collect()
}

pub fn pairs() -> impl Iterator<Item = (Format, Format)> {
    Format::ALL.iter().flat_map(|&from| Format::ALL.iter().map(move |&to| (from, to)))
}

pub fn all_rules() -> Vec<Rules> {
    let mut all = Vec::new();
    for &rounding in Rounding::ALL {
        for &overflow in Overflow::ALL {
            all.extend(Nan::ALL.iter().map(|&nan| Rules(rounding, overflow, nan)));
        }
    }
    all
}

pub fn converter(backend: Backend, Rules(rounding, overflow, nan): Rules) -> Converter {
    Converter::new().backend(backend).rounding(rounding).overflow(overflow).nan(nan)
}

pub fn to_bytes(format: Format, codes: &[u64]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(codes.len() * format.size());
    for code in codes {
        match format.size() {
            1 => bytes.push(*code as u8),
            2 => bytes.extend((*code as u16).to_le_bytes()),
            4 => bytes.extend((*code as u32).to_le_bytes()),
            _ => bytes.extend(code.to_le_bytes()),
        }
    }
    bytes
}

pub fn to_codes(format: Format, bytes: &[u8]) -> Vec<u64> {
    let code = |value: &[u8]| value.iter().rfold(0, |code, &byte| code << 8 | u64::from(byte));
    bytes.chunks(format.size()).map(code).collect()
}

pub fn in_order(order: Endian, size: usize, little: &[u8]) -> Vec<u8> {
    let mut bytes = little.to_vec();
    if order == Endian::Big {
        bytes.chunks_mut(size).for_each(<[u8]>::reverse);
    }
    bytes
}

/// Rows of `row` bytes with padding between them, but none after the last.
pub fn padded(tight: &[u8], row: usize, padding: usize, filler: u8) -> Vec<u8> {
    tight.chunks(row).collect::<Vec<_>>().join(&vec![filler; padding][..])
}

/// What the reference makes of `codes`.
pub fn expected(from: Format, codes: &[u64], to: Format, rules: Rules) -> (Vec<u8>, Counts) {
    let (source, target, mut counts) = (layout(from), layout(to), Counts::default());
    let results: Vec<u64> = codes
        .iter()
        .map(|&code| reference::convert(source, code, target, rules, &mut counts))
        .collect();
    (to_bytes(to, &results), counts)
}

/// An input and what the reference makes of it.
pub struct Case {
    pub from: Format,
    pub to: Format,
    pub rules: Rules,
    pub src: Vec<u8>,
    pub bytes: Vec<u8>,
    pub counts: Counts,
}

impl Case {
    pub fn new(from: Format, codes: &[u64], to: Format, rules: Rules) -> Self {
        let (bytes, counts) = expected(from, codes, to, rules);
        Self { from, to, rules, src: to_bytes(from, codes), bytes, counts }
    }

    /// Holds every backend to it, counting and not.
    pub fn check(&self) {
        let mut dst = vec![0; self.bytes.len()];
        for backend in backends() {
            self.check_in(backend, &self.src, &mut dst);
        }
    }

    /// Holds one backend to it, in buffers of the caller's. `src` must hold the input.
    pub fn check_in(&self, backend: Backend, src: &[u8], dst: &mut [u8]) {
        let Self { from, to, rules, .. } = *self;
        let converter = converter(backend, rules);
        dst.fill(0xA5);
        let counts = converter.convert_bytes(from, src, to, dst).unwrap();
        self.compare(backend, dst, "counting");
        assert_eq!(counts, self.counts, "{from} to {to} on {backend}, {rules:?}");
        dst.fill(0x5A);
        converter.convert_bytes_uncounted(from, src, to, dst).unwrap();
        self.compare(backend, dst, "not counting");
    }

    pub fn compare(&self, backend: Backend, actual: &[u8], how: &str) {
        if actual != self.bytes {
            let Self { from, to, rules, .. } = *self;
            let (actual, expected) = (to_codes(to, actual), to_codes(to, &self.bytes));
            let at = (0..actual.len()).find(|&at| actual[at] != expected[at]).unwrap();
            panic!(
                "{from} {:#X} to {to} on {backend}, {how}, {rules:?}: {:#X}, not {:#X}, at {at} of {}",
                to_codes(from, &self.src)[at],
                actual[at],
                expected[at],
                actual.len(),
            );
        }
    }
}

/// Whether the code is finite and within the target's range under this rounding. Buffers of only
/// such values take the quick kernels; any other value sends its group to the careful one.
pub fn is_calm(from: Format, code: u64, to: Format, rounding: Rounding) -> bool {
    let (rules, mut counts) = (Rules(rounding, Overflow::Standard, Nan::Quiet), Counts::default());
    reference::convert(layout(from), code, layout(to), rules, &mut counts);
    counts.overflowed + counts.nans + counts.infinities == 0
}

pub fn a_nan(format: Format) -> u64 {
    if layout(format).kind == reference::Kind::Fnuz { 0x80 } else { layout(format).sign() - 1 }
}

pub fn noise(format: Format, len: usize, seed: u64) -> Vec<u64> {
    let mut rng = StdRng::seed_from_u64(seed);
    (0..len).map(|_| rng.next_u64() >> (64 - 8 * format.size())).collect()
}

/// Noise with no value that [`is_calm`] denies.
pub fn calm_noise(from: Format, to: Format, len: usize, seed: u64) -> Vec<u64> {
    let mut codes = noise(from, len, seed);
    for code in &mut codes {
        while ![Rounding::Up, Rounding::Down].iter().all(|&way| is_calm(from, *code, to, way)) {
            *code =
                (*code & layout(from).sign()) | ((*code & (layout(from).sign() - 1)) / 8 * 7) | 1;
        }
    }
    codes
}

/// The inputs that decide whether a conversion is right: every code of a format of 16 bits or fewer.
/// For a wider one: the target's values and the midpoints between them (a sample, if those are too
/// many), each with its neighbours; the ends of every binade; NaNs with each payload bit; and noise.
pub fn telling_inputs(from: Format, target: Layout) -> Vec<u64> {
    if from.size() <= 2 {
        return (0..1 << (8 * from.size())).collect();
    }
    let source = layout(from);
    let mut magnitudes = Vec::new();
    if target.mantissa_bits < source.mantissa_bits {
        let stride = (target.sign() >> 15).max(1) | 1;
        let sample = (0..target.sign()).step_by(stride as usize);
        let ends = (0..1 << target.exponent_bits)
            .map(|exponent| ((exponent + 1) << target.mantissa_bits) - 1);
        for code in sample.chain(ends) {
            let Value::Finite(value) = target.decode(code).1 else { continue };
            let exponent = (code >> target.mantissa_bits).max(1) as i32 - target.bias;
            let half = reference::power_of_two(exponent - target.mantissa_bits as i32 - 1);
            for point in [value, value + half, value + 2.0 * half] {
                let bits = if from == Format::F64 {
                    point.to_bits()
                } else {
                    (point as f32).to_bits().into()
                };
                // The last of these is a single low bit that moves along the mantissa.
                let stray = 1 << (code % u64::from(source.mantissa_bits - target.mantissa_bits));
                magnitudes.extend([bits.saturating_sub(1), bits, bits + 1, bits + stray]);
            }
        }
    }
    for exponent in 0..1 << source.exponent_bits {
        let first: u64 = exponent << source.mantissa_bits;
        magnitudes.extend([first.saturating_sub(1), first, first + 1]);
    }
    let infinity = source.sign() - (1 << source.mantissa_bits);
    magnitudes.extend((0..source.mantissa_bits).flat_map(|bit| [1 << bit, infinity | 1 << bit]));
    magnitudes.sort_unstable();
    magnitudes.dedup();
    let signed = magnitudes.iter().flat_map(|&magnitude| [magnitude, magnitude | source.sign()]);
    signed.chain(noise(from, 10_000, 2)).collect()
}

/// `codes` with a NaN in every group, so that the careful kernel sees them all.
pub fn among_nans(format: Format, codes: &[u64]) -> Vec<u64> {
    codes.chunks(63).flat_map(|run| run.iter().copied().chain([a_nan(format)])).collect()
}

/// Holds every backend to the reference on the telling inputs of `from`.
pub fn every_target_and_rule(from: Format) {
    for &to in Format::ALL {
        let inputs = telling_inputs(from, layout(to));
        for &rounding in Rounding::ALL {
            let (calm, special): (Vec<u64>, Vec<u64>) =
                inputs.iter().partition(|&&code| is_calm(from, code, to, rounding));
            let rules = Rules(rounding, Overflow::Standard, Nan::Quiet);
            let mut cases =
                [&calm, &among_nans(from, &calm)].map(|codes| Case::new(from, codes, to, rules));
            cases[1].check();
            for rules in all_rules().into_iter().filter(|rules| rules.0 == rounding) {
                // The other two rules say nothing of calm values, so their expected bits stay.
                cases[0].rules = rules;
                cases[0].check();
                let mixed: Vec<u64> =
                    special.iter().chain(calm.iter().step_by(61)).copied().collect();
                Case::new(from, &among_nans(from, &mixed), to, rules).check();
            }
        }
    }
}

/// Calls a generic function with the element types of two formats.
#[allow(unused_macros)]
macro_rules! with_types {
    ($from:expr, $to:expr, $function:ident $arguments:tt) => {
        $crate::support::with_types!(@pick $from, S, $crate::support::with_types!(@pick $to, D, $function::<S, D> $arguments))
    };
    (@pick $format:expr, $name:ident, $body:expr) => {
        match $format {
            Format::F64 => { type $name = f64; $body }
            Format::F32 => { type $name = f32; $body }
            Format::F16 => { type $name = halfcast::f16; $body }
            Format::Bf16 => { type $name = halfcast::bf16; $body }
            Format::F8E5M2 => { type $name = halfcast::F8E5M2; $body }
            Format::F8E4M3Fn => { type $name = halfcast::F8E4M3Fn; $body }
            Format::F8E4M3Fnuz => { type $name = halfcast::F8E4M3Fnuz; $body }
            Format::F8E5M2Fnuz => { type $name = halfcast::F8E5M2Fnuz; $body }
            other => panic!("no element type for {other}"),
        }
    };
}
#[allow(unused_imports)]
pub(crate) use with_types;
