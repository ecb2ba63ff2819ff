//! From codes and their factors to values.

use core::marker::PhantomData;

use super::codes::{E2M1, Factors, RUN, TILE, factors_at};
use crate::conversion::Direction;
use crate::formats::context::{Context, Effort};
use crate::formats::families::{Fp8, Single};
use crate::formats::source::Family;
use crate::formats::target::Target;
use crate::isa::{Aligned, Digits, Float, Isa, Pass};
use crate::output::{Byte, Output, pieces};
use crate::spec::Spec;

/// The format of a tile's codes, and their factors.
pub(crate) struct Products {
    pub codes: Spec,
    pub factors: Factors,
}

/// Rounds each code times its factor to the nearest `D`, which must be in range. Reports whether any
/// code is not finite, since those come out wrong.
pub(crate) struct Multiply<D>(PhantomData<D>);

impl<D: Target> Pass for Multiply<D> {
    type Context = Products;
    type Report = bool;

    #[inline(always)]
    fn run<I: Isa>(isa: I, products: &Products, src: &[u8], dst: &mut [Byte]) -> bool {
        // With its constants known, the usual format is decoded in fewer instructions.
        match products.codes {
            Spec::E4M3 => Self::multiply(isa, (Spec::E4M3, &products.factors), src, dst),
            other => Self::multiply(isa, (other, &products.factors), src, dst),
        }
    }
}

impl<D: Target> Multiply<D> {
    #[inline(always)]
    fn multiply<I: Isa>(
        isa: I,
        (codes, factors): (Spec, &Factors),
        src: &[u8],
        dst: &mut [Byte],
    ) -> bool {
        let (cx, step, mut peak) = (
            Context::new(isa, codes, Direction::Nearest, Effort::Plain),
            I::LANES.max(RUN),
            isa.zero16(),
        );
        for ((src, dst), factors) in
            pieces(src, dst, (1, D::WIDTH), step).zip(factors.chunks_exact(step / RUN))
        {
            for (src, dst) in pieces(src, dst, (1, D::WIDTH), I::LANES) {
                // The compiler keeps this in registers.
                let mut product = Aligned([0; 128]);
                let values =
                    isa.float(Fp8::to_f32(cx, src), Float::Multiply, factors_at(isa, factors, 0));
                isa.store32(values, Output::new(&mut product.0).0);
                let code = D::round::<I, Single>(cx, &product.0, D::fields(codes)).code;
                D::store_code::<I, Single>(cx, code, &product.0, dst);
                peak = peak.max(Fp8::ranks(cx, src));
            }
        }
        peak.gt(Fp8::first_special(cx) - 1).any()
    }
}

/// Gives each E2M1 code a byte of its own, as [`E2M1::AS_BYTE`].
pub(crate) struct Unpack;

impl Pass for Unpack {
    type Context = ();
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, (): &(), src: &[u8], dst: &mut [Byte]) {
        for (src, dst) in pieces(src, dst, (1, 2), I::LANES) {
            let byte = isa.load8(src);
            let two = if cfg!(target_endian = "big") {
                (byte << 8) | (byte >> 4)
            } else {
                byte | (byte << 4)
            };
            isa.store16(((two & 0x0707) << 2) | ((two & (E2M1::SIGN * 0x0101)) << 4), dst);
        }
    }
}

/// For each scale of one byte, the 16-bit results of the codes that have no sign; and a tile's scales.
pub(crate) struct Tables {
    pub results: [Digits; 256],
    pub scales: [u8; TILE / RUN],
}

/// Looks up E2M1 codes, of which each `BLOCK` have a scale.
pub(crate) struct LookUp<const BLOCK: usize>;

impl<const BLOCK: usize> Pass for LookUp<BLOCK> {
    type Context = Tables;
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, tables: &Tables, src: &[u8], dst: &mut [Byte]) {
        // A lane holds a byte, which is two codes.
        let step = I::LANES.max(BLOCK / 2);
        for ((src, dst), scales) in
            pieces(src, dst, (1, 4), step).zip(tables.scales.chunks_exact(2 * step / BLOCK))
        {
            let table = |eight: usize| &tables.results[usize::from(scales[16 * eight / BLOCK])];
            for (src, dst) in pieces(src, dst, (1, 4), I::LANES) {
                let byte = isa.load8(src);
                let first = isa.look_up(byte & 7, table) ^ ((byte & E2M1::SIGN) << 12);
                let second = isa.look_up((byte >> 4) & 7, table) ^ ((byte >> 7) << 15);
                isa.store32(
                    if cfg!(target_endian = "big") {
                        isa.join(first, second)
                    } else {
                        isa.join(second, first)
                    },
                    dst,
                );
            }
        }
    }
}
