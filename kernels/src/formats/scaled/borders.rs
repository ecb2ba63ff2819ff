//! From bf16 to E4M3 without dividing, where many values share a factor.
//!
//! Among normal codes, doubling a value adds 128 to its bits and 8 to its code. So the eight borders
//! between the codes of one binade give all the others. They lie 8 or more bf16 values apart, so a bucket
//! of 8 values has at most one, and an offset for each of 16 buckets makes the bits 16 times the code.

use super::codes::{Code, E4M3};
use super::encode::{Encode, with_signs};
use crate::formats::families::Bf16;
use crate::isa::register::Register;
use crate::isa::{Isa, Pass};
use crate::output::{Byte, Output, pieces};
use crate::spec::BF16;

/// Runs of values that share a factor.
#[derive(Clone, Copy)]
pub(crate) struct Block {
    /// Within [`Block::FACTORS`].
    pub factor: f32,
    /// Values in a run, and from the start of one to that of the next. Both are whole [`Block::GROUP`]s.
    pub len: usize,
    pub pitch: usize,
}

impl Block {
    pub const GROUP: usize = 64;
    /// Under these, every value that has a normal code is a normal bf16.
    pub const FACTORS: core::ops::Range<f32> = 1e-30..1e30;
}

/// The code of 1.
const ONE: u32 = E4M3::FIELDS.bias << E4M3::FIELDS.mantissa;
/// Offsets lie within 40 of this, and so fit in seven bits.
const MIDDLE: u32 = 64;
/// The first value of each of the 16 buckets, for each lane.
static STARTS: [[u8; 2]; 32] = {
    let (mut starts, mut lane) = ([[0; 2]; _], 0);
    while lane < starts.len() {
        starts[lane] = (lane as u16 % 16 * 8).to_ne_bytes();
        lane += 1;
    }
    starts
};

/// A value's code is `(bits + offsets[bits / 8 % 16] − origin) / 16`, if its bits are `least` or more.
struct Table {
    offsets: [u8; 16],
    origin: u32,
    least: u32,
}

impl Table {
    /// It takes 16 lanes or more.
    #[inline(always)]
    fn new<I: Isa>(isa: I, factor: f32) -> Self {
        // The least bf16 that gets each of the eight codes after that of 1.
        let borders: [u32; 8] = core::array::from_fn(|step| {
            let tie = 1.0625 + 0.125 * step as f32;
            let nearest = ((tie * factor).to_bits() + 0x8000) >> 16;
            let quotient = f32::from_bits(nearest << 16) / factor;
            // A tie goes to the even code.
            nearest + u32::from(quotient.to_bits() + step as u32 % 2 <= tie.to_bits())
        });
        let origin = borders[0] + MIDDLE - 16 * (ONE + 1);

        // For the start of each bucket: its code, and how many more of the bucket's values have that one.
        // The starts lie below every border, so these wrap, by amounts that vanish in a byte.
        let starts = isa.load16(STARTS.as_flattened());
        let (mut codes, mut more) = (starts.splat(ONE + 8), starts.splat(7));
        for border in borders {
            let past = starts - border;
            codes = codes + (past >> BF16.mantissa);
            more = more.min((past & BF16.fraction) ^ BF16.fraction);
        }
        // The last of them lands just below the next multiple of 16.
        let (offsets, mut bytes) = ((codes << 4) + 15 + origin - (starts + more), [0; 32]);
        isa.store8(offsets & 0xFF, Output::new(&mut bytes).0);
        let least = borders[7] - (E4M3::FIELDS.bias << BF16.mantissa);
        Self { offsets: Register::read(&bytes), origin, least }
    }
}

/// Gives a [`Block`] of bf16 the codes that [`Encode`] does by dividing. Reports how many underflowed, or
/// none where a value is beyond the codes.
pub(crate) struct EncodeByBorders;

impl Pass for EncodeByBorders {
    type Context = Block;
    type Report = Option<u64>;

    #[inline(always)]
    fn run<I: Isa>(isa: I, block: &Block, src: &[u8], dst: &mut [Byte]) -> Option<u64> {
        let (Block { factor, len, pitch }, mut peak, mut underflowed) = (*block, isa.zero16(), 0);
        let Table { offsets, origin, least } = Table::new(isa, factor);
        // An index's high byte is zero, and so finds the first offset.
        let origin = (isa.look_up_bytes(isa.zero16(), &offsets) << 8) + origin;
        // Iterators over the runs would divide, which shows in a short row.
        let mut at = 0;
        while at < dst.len() {
            for (src, dst) in pieces(&src[2 * at..], &mut dst[at..][..len], (2, 1), Block::GROUP) {
                // Less one, so that a zero wraps to the top.
                let mut smallest = peak.splat(u16::MAX.into());
                for (src, dst) in pieces(src, dst, (4, 2), I::LANES) {
                    let bits = [isa.load16(src), isa.load16(&src[2 * I::LANES..])];
                    let mut codes = bits;
                    for code in &mut codes {
                        let magnitude = *code & BF16.magnitude;
                        let offset = isa.look_up_bytes((magnitude >> 3) & 15, &offsets);
                        *code = (magnitude + offset).saturating_sub(origin) >> 4;
                        (peak, smallest) = (peak.max(*code), smallest.min(magnitude - 1));
                    }
                    let (codes, signs) =
                        (isa.pack_bytes(codes[0], codes[1]), isa.pack_bytes(bits[0], bits[1]));
                    isa.store16(isa.unshuffle_once(with_signs::<I, E4M3>(codes, signs)), dst);
                }
                // Few values of a model are small enough for a subnormal code.
                if peak.splat(least - 1).gt(smallest).any() {
                    let factors = [factor.to_bits(); _];
                    underflowed += Encode::<Bf16, E4M3, true, false>::run(isa, &factors, src, dst)?;
                }
            }
            at += pitch;
        }
        (!peak.gt(E4M3::FIELDS.infinity - 1).any()).then_some(underflowed)
    }
}
