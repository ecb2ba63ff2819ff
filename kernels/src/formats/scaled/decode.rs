//! From codes and their factors to values.

use core::marker::PhantomData;

use super::codes::{Code, E2M1, E4M3, Factors, RUN, TILE, factors_at};
use crate::conversion::Direction;
use crate::formats::context::{Context, Path};
use crate::formats::families::{Bf16, Fp8, Single};
use crate::formats::source::Family;
use crate::formats::target::Target;
use crate::isa::register::Register;
use crate::isa::{Aligned, Digits, Float, Isa, Pass, U32};
use crate::output::{Byte, Output, pieces};
use crate::spec::{BF16, Fields, Spec};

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
            Spec::E4M3 => Self::multiply(isa, Spec::E4M3, &products.factors, src, dst),
            other => Self::multiply(isa, other, &products.factors, src, dst),
        }
    }
}

impl<D: Target> Multiply<D> {
    #[inline(always)]
    fn multiply<I: Isa>(
        isa: I,
        codes: Spec,
        factors: &Factors,
        src: &[u8],
        dst: &mut [Byte],
    ) -> bool {
        let (cx, step, mut peak) = (
            Context::new(isa, codes, Direction::Nearest, Path::Fast),
            I::LANES.max(RUN),
            isa.zero16(),
        );
        for ((src, dst), factors) in
            pieces(src, dst, (1, D::WIDTH), step).zip(factors.chunks_exact(step / RUN))
        {
            for (src, dst) in pieces(src, dst, (1, D::WIDTH), I::LANES) {
                Self::block(cx, src, factors_at(isa, factors, 0), dst);
                peak = peak.max(Fp8::ranks(cx, src));
            }
        }
        peak.gt(Fp8::first_special(cx) - 1).any()
    }

    #[inline(always)]
    fn block<I: Isa>(cx: Context<I>, src: &[u8], factors: U32<I>, dst: &mut [Byte]) {
        // The compiler keeps this in registers.
        let mut product = Aligned([0; 128]);
        let values = cx.isa.float(Fp8::to_f32(cx, src), Float::Multiply, factors);
        cx.isa.store32(values, Output::new(&mut product.0).0);
        let code = D::round::<I, Single>(cx, &product.0, D::fields(Spec::F32)).code;
        D::store_code::<I, Single>(cx, code, &product.0, dst);
    }
}

/// Stretches of codes, each with a factor of its own.
pub(crate) struct Stretches {
    /// Codes in each: a multiple of [`Self::GROUP`].
    pub len: usize,
    /// Little-endian f32.
    pub factors: [[u8; 4]; Self::MOST],
}

impl Stretches {
    pub const GROUP: usize = 64;
    pub const MOST: usize = 64;
}

/// [`Multiply`] from E4M3 to bf16, for products that are all normal, on 16 lanes or more.
///
/// Doubling a value then only adds one to its result's exponent. So the results of the first 16 codes,
/// the subnormals and the least binade, give those of all.
pub(crate) struct LookUpE4M3;

impl Pass for LookUpE4M3 {
    type Context = Stretches;
    type Report = bool;

    #[inline(always)]
    fn run<I: Isa>(isa: I, stretches: &Stretches, src: &[u8], dst: &mut [Byte]) -> bool {
        const CODE: Fields = E4M3::FIELDS;
        const EXCESS: u32 = BF16.mantissa - CODE.mantissa;
        let first: [u8; 32] = core::array::from_fn(|code| code as u8);
        let cx = Context::new(isa, Spec::E4M3, Direction::Nearest, Path::Fast);
        let mut peak = isa.zero16();
        for ((src, dst), &factor) in pieces(src, dst, (1, 2), stretches.len).zip(&stretches.factors)
        {
            let (factor, mut table) =
                (isa.zero32().splat(u32::from_le_bytes(factor)), Aligned([0; 64]));
            Multiply::<Bf16>::block(cx, &first, factor, Output::new(&mut table.0).0);
            // A code's whole magnitude is added to its entry, so these give up their own.
            let entries = isa.load16(&table.0) - (isa.load8(&first) << EXCESS);
            isa.store16(entries, Output::new(&mut table.0).0);
            let [subnormals, normals]: [Digits; 2] = Register::read(&table.0);

            for (src, dst) in pieces(src, dst, (1, 2), Stretches::GROUP) {
                for (src, dst) in pieces(src, dst, (1, 2), I::LANES) {
                    let code = isa.load8(src);
                    let (magnitude, mantissa) = (code & CODE.magnitude, code & CODE.fraction);
                    let entry = magnitude.eq(mantissa).select(
                        isa.look_up(mantissa, |_| &subnormals),
                        isa.look_up(mantissa, |_| &normals),
                    );
                    isa.store16(entry + (magnitude << EXCESS) + ((code ^ magnitude) << 8), dst);
                    peak = peak.max(magnitude);
                }
            }
        }
        peak.gt(CODE.infinity - 1).any()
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
