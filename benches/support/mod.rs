//! What the benchmarks share: inputs, the check of outputs, the peers and the machine's limit.

#![allow(dead_code, reason = "each benchmark uses a part")]

#[path = "../../tests/reference/mod.rs"]
pub mod reference;
pub mod timing;

use bytemuck::{cast_slice, cast_slice_mut};
use halfcast::{Counts, Element, Format, Nan, Overflow, Rounding, f16};
use halfcast_kernels::{Output, Stores};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use reference::{Rules, layout};

pub const KI: usize = 1 << 10;
pub const MI: usize = 1 << 20;
pub const DEFAULT: Rules = Rules(Rounding::NearestEven, Overflow::Standard, Nan::Quiet);

/// Inputs repeat after this many values, a prime, so that the reference need not see them all.
const PERIOD: usize = 65_537;

/// What an input is full of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Data {
    /// Roughly normal around zero, with a deviation of 0.1.
    Weights,
    /// Subnormals of the source or of the target.
    Subnormals,
    /// Half NaNs, at random.
    Nans,
    /// Half values beyond the target's range, or the source's largest, at random.
    Overflows,
    /// Weights with one −∞ in each 4,096 values, at random.
    Sparse,
}

impl Data {
    pub const ALL: [Self; 5] =
        [Self::Weights, Self::Subnormals, Self::Sparse, Self::Nans, Self::Overflows];

    pub fn bytes(self, from: Format, to: Format, len: usize) -> Vec<u8> {
        let mut rng = StdRng::seed_from_u64(4);
        let saturating = Rules(Rounding::NearestEven, Overflow::Saturate, Nan::Quiet);
        let (mut period, mut masked) = (Vec::new(), 0);
        for index in 0..len.min(PERIOD) {
            if self == Self::Sparse && index % (4 * KI) == 0 {
                masked = index + rng.random_range(0..4 * KI);
            }
            let weight = (0..3).map(|_| rng.random_range(-0.1..0.1)).sum::<f64>();
            let value = match (self, rng.random()) {
                (Self::Subnormals, true) => from.smallest() * 3.0,
                (Self::Subnormals, false) => to.smallest() * 30.0 * weight,
                (Self::Nans, true) => f64::NAN,
                (Self::Overflows, true) => to.largest() * 2.0,
                (Self::Sparse, _) if index == masked => f64::NEG_INFINITY,
                _ => weight,
            };
            let rules = if self == Self::Sparse { DEFAULT } else { saturating };
            let counts = &mut Counts::default();
            let code = reference::convert(
                layout(Format::F64),
                value.to_bits(),
                layout(from),
                rules,
                counts,
            );
            period.extend(&code.to_le_bytes()[..from.size()]);
        }
        let mut bytes = period.repeat(len.div_ceil(PERIOD));
        bytes.truncate(len * from.size());
        bytes
    }
}

pub fn weights<S: Element>(len: usize) -> Vec<S> {
    typed(Data::Weights, len)
}

pub fn typed<S: Element>(data: Data, len: usize) -> Vec<S> {
    let mut values = vec![S::zeroed(); len];
    cast_slice_mut(&mut values).copy_from_slice(&data.bytes(S::FORMAT, S::FORMAT, len));
    values
}

/// Panics unless `dst` is what the reference makes of `src`, which came from [`Data`].
pub fn check(from: Format, src: &[u8], to: Format, dst: &[u8], rules: Rules) {
    let mut period = Vec::new();
    for value in src.chunks(from.size()).take(PERIOD) {
        let code = value.iter().rfold(0, |code, &byte| code << 8 | u64::from(byte));
        let result =
            reference::convert(layout(from), code, layout(to), rules, &mut Counts::default());
        period.extend(&result.to_le_bytes()[..to.size()]);
    }
    assert!(
        dst.chunks(period.len()).all(|part| period.starts_with(part)),
        "{from} to {to} is wrong"
    );
}

/// The obvious loop over a function of one value.
pub fn each<S: Copy, D>(convert: impl Fn(S) -> D) -> impl Fn(&[S], &mut [D]) {
    move |src, dst| dst.iter_mut().zip(src).for_each(|(result, &value)| *result = convert(value))
}

/// The loads and stores of a conversion with no arithmetic, on this thread.
pub fn limit(sizes: (usize, usize), src: &[u8], dst: &mut [u8], stores: Stores) {
    halfcast_kernels::Backend::best().move_only(sizes, src, Output::new(dst), stores);
}

/// The same with streaming stores, on all threads.
pub fn parallel_limit<S: Element, D: Element>(src: &[S], dst: &mut [D]) {
    src.par_chunks(MI).zip(dst.par_chunks_mut(MI)).for_each(|(src, dst)| {
        limit(
            (size_of::<S>(), size_of::<D>()),
            cast_slice(src),
            cast_slice_mut(dst),
            Stores::Streaming,
        );
    });
}

/// The slice conversions of `magetypes`, which are measured where it has F16C or AVX-512.
#[derive(Clone, Copy)]
pub struct Magetypes {
    pub narrow: fn(&[f32], &mut [f16]),
    pub widen: fn(&[f16], &mut [f32]),
}

impl Magetypes {
    #[cfg(target_arch = "x86_64")]
    pub fn get() -> Option<Self> {
        use archmage::{SimdToken, X64V3Token};
        use magetypes::simd::F16Convert;
        // The methods are on the AVX2 token, and take their 512-bit path by themselves.
        X64V3Token::summon().map(|_| Self {
            narrow: |src, dst| {
                X64V3Token::summon().unwrap().f32_to_f16_slice(src, cast_slice_mut(dst))
            },
            widen: |src, dst| X64V3Token::summon().unwrap().f16_to_f32_slice(cast_slice(src), dst),
        })
    }

    #[cfg(not(target_arch = "x86_64"))]
    pub fn get() -> Option<Self> {
        None
    }
}
