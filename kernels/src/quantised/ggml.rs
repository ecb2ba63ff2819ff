//! The block types of ggml, which GGUF files hold. A block has its codes and its scales together.
//!
//! Every product here is exact in f32, so the results do not depend on whether a CPU would fuse them.

use core::array::from_fn;

use multiversion::multiversion;

use super::scale::{NO_OFFSET, with_one_nan};
use crate::isa::mode::in_default_mode;

/// A type that can be decoded.
#[derive(Clone, Copy)]
pub struct BlockType {
    /// The values in a block.
    pub values: usize,
    /// And its bytes.
    pub bytes: usize,
    decode: fn(&[u8], &mut [f32]),
}

impl BlockType {
    /// Decodes whole blocks.
    pub fn decode(self, src: &[u8], dst: &mut [f32]) {
        in_default_mode(|| (self.decode)(src, dst));
    }
}

/// Defines each type by what it does with one block, and `by_name` for them all.
macro_rules! block_types {
    ($($(#[$doc:meta])* $name:ident($block:ident: $bytes:literal, $dst:ident: $values:literal) $body:block)*) => {
        $(
            $(#[$doc])*
            #[multiversion(targets("x86_64+avx2+fma"))]
            fn $name(src: &[u8], all: &mut [f32]) {
                for ($block, $dst) in src.as_chunks::<$bytes>().0.iter().zip(all.as_chunks_mut::<$values>().0) $body
            }
        )*

        /// The name is ggml's, in lower case.
        pub fn by_name(name: &str) -> Option<BlockType> {
            let all = [$((stringify!($name), BlockType { values: $values, bytes: $bytes, decode: $name })),*];
            all.iter().find(|it| it.0 == name).map(|it| it.1)
        }
    };
}

const IQ4: [i8; 16] = [-127, -104, -83, -65, -49, -35, -22, -10, 1, 13, 25, 38, 53, 69, 89, 113];
/// Twice the values of E2M1, with one zero. Their scales are halved.
const FP4: [i8; 16] = [0, 1, 2, 3, 4, 6, 8, 12, 0, -1, -2, -3, -4, -6, -8, -12];

/// The f16 at a byte of a block.
#[inline(always)]
fn half(block: &[u8], at: usize) -> f32 {
    let bits = u32::from(u16::from_le_bytes([block[at], block[at + 1]]));
    let magnitude = match bits & 0x7FFF {
        subnormal @ ..0x400 => (subnormal as f32 / (1 << 24) as f32).to_bits(),
        special @ 0x7C00.. => special << 13 | f32::INFINITY.to_bits(),
        normal => (normal << 13) + ((127 - 15) << 23),
    };
    f32::from_bits(magnitude | (bits & 0x8000) << 16)
}

/// Writes the group of `N` values with this number.
#[inline(always)]
fn put<const N: usize>(dst: &mut [f32], group: usize, codes: [i8; N], scale: f32, offset: f32) {
    for (value, code) in dst[group * N..][..N].iter_mut().zip(codes) {
        *value = with_one_nan(f32::from(code) * scale + offset);
    }
}

/// One field of each of `N` bytes.
#[inline(always)]
fn fields<const N: usize>(block: &[u8], at: usize, shift: usize, mask: u8) -> [i8; N] {
    let bytes = &block[at..][..N];
    from_fn(|k| (bytes[k] >> shift & mask) as i8)
}

/// Codes from their `low` bits, the `high` ones that follow `shift` of those, and the code of zero.
#[inline(always)]
fn joined<const N: usize>(low: [i8; N], high: [i8; N], shift: u32, zero: i8) -> [i8; N] {
    from_fn(|k| (low[k] | high[k] << shift) - zero)
}

/// The 32 codes of 16 bytes, with the low nibbles first.
#[inline(always)]
fn nibbles(dst: &mut [f32], bytes: &[u8], code: impl Fn(u8) -> i8, scale: f32, offset: f32) {
    let bytes = &bytes[..16];
    put::<16>(dst, 0, from_fn(|k| code(bytes[k] & 15)), scale, offset);
    put::<16>(dst, 1, from_fn(|k| code(bytes[k] >> 4)), scale, offset);
}

/// The same, with a fifth bit for each in the word before them.
#[inline(always)]
fn five_bits(dst: &mut [f32], bytes: &[u8], zero: i32, scale: f32, offset: f32) {
    let high = u32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]);
    let (low, dst) = (&bytes[4..20], &mut dst[..32]);
    for (part, values) in dst.as_chunks_mut::<16>().0.iter_mut().enumerate() {
        *values = from_fn(|k| {
            let fifth = if high >> (16 * part) & 1 << k == 0 { 0 } else { 16 };
            let code = i32::from(low[k]) >> (4 * part) & 15 | fifth;
            with_one_nan((code - zero) as f32 * scale + offset)
        });
    }
}

/// The scale and the offset of a group of `q4_k` or `q5_k`. Each has 6 bits, and a factor for the block.
#[inline(always)]
fn six_bit_pair(block: &[u8], group: usize, factors: [f32; 2]) -> (f32, f32) {
    let own = &block[4..16];
    let (scale, least) = match group {
        ..4 => (own[group] & 63, own[group + 4] & 63),
        _ => (
            own[group + 4] & 15 | own[group - 4] >> 6 << 4,
            own[group + 4] >> 4 | own[group] >> 6 << 4,
        ),
    };
    (factors[0] * f32::from(scale), -(factors[1] * f32::from(least)))
}

/// One ternary digit of each of `N` bytes, which are fractions of 256.
#[inline(always)]
fn digits<const N: usize>(block: &[u8], at: usize, digit: usize) -> [i8; N] {
    from_fn(|k| {
        ((u16::from(block[at + k].wrapping_mul(3_u8.pow(digit as u32))) * 3) >> 8) as i8 - 1
    })
}

block_types! {
    q4_0(block: 18, dst: 32) {
        nibbles(dst, &block[2..], |code| code as i8 - 8, half(block, 0), NO_OFFSET);
    }
    q4_1(block: 20, dst: 32) {
        nibbles(dst, &block[4..], |code| code as i8, half(block, 0), half(block, 2));
    }
    q5_0(block: 22, dst: 32) {
        five_bits(dst, &block[2..], 16, half(block, 0), NO_OFFSET);
    }
    q5_1(block: 24, dst: 32) {
        five_bits(dst, &block[4..], 0, half(block, 0), half(block, 2));
    }
    q8_0(block: 34, dst: 32) {
        put::<32>(dst, 0, fields(block, 2, 0, 0xFF), half(block, 0), NO_OFFSET);
    }
    /// 16 pairs of a scale and an offset, the codes, and two factors.
    q2_k(block: 84, dst: 256) {
        let factors = [half(block, 80), half(block, 82)];
        for (group, &pair) in block[..16].iter().enumerate() {
            let codes = fields::<16>(block, 16 + group / 8 * 32 + group % 2 * 16, group % 8 / 2 * 2, 3);
            put(dst, group, codes, factors[0] * f32::from(pair & 15), -(factors[1] * f32::from(pair >> 4)));
        }
    }
    /// The third bits, the low two, 16 scales of 6 bits, and a factor.
    q3_k(block: 110, dst: 256) {
        let factor = half(block, 108);
        for group in 0..16 {
            let low = fields::<16>(block, 32 + group / 8 * 32 + group % 2 * 16, group % 8 / 2 * 2, 3);
            let codes = joined(low, fields(block, group % 2 * 16, group / 2, 1), 2, 4);
            let scale = block[96 + group % 8] >> (group / 8 * 4) & 15 | (block[104 + group % 4] >> (group / 4 * 2) & 3) << 4;
            put(dst, group, codes, factor * f32::from(scale as i8 - 32), NO_OFFSET);
        }
    }
    /// Two factors, 8 pairs of a scale and an offset, and the codes.
    q4_k(block: 144, dst: 256) {
        let factors = [half(block, 0), half(block, 2)];
        for group in 0..8 {
            let (scale, offset) = six_bit_pair(block, group, factors);
            put::<32>(dst, group, fields(block, 16 + group / 2 * 32, group % 2 * 4, 15), scale, offset);
        }
    }
    /// The same, with the fifth bits before the low four.
    q5_k(block: 176, dst: 256) {
        let factors = [half(block, 0), half(block, 2)];
        for group in 0..8 {
            let (scale, offset) = six_bit_pair(block, group, factors);
            let low = fields::<32>(block, 48 + group / 2 * 32, group % 2 * 4, 15);
            put(dst, group, joined(low, fields(block, 16, group, 1), 4, 0), scale, offset);
        }
    }
    /// The low four bits, the high two, 16 signed scales, and a factor.
    q6_k(block: 210, dst: 256) {
        let factor = half(block, 208);
        for group in 0..16 {
            let low = fields::<16>(block, group / 8 * 64 + group % 4 * 16, group % 8 / 4 * 4, 15);
            let high = fields(block, 128 + group / 8 * 32 + group % 2 * 16, group % 8 / 2 * 2, 3);
            put(dst, group, joined(low, high, 4, 32), factor * f32::from(block[192 + group] as i8), NO_OFFSET);
        }
    }
    iq4_nl(block: 18, dst: 32) {
        nibbles(dst, &block[2..], |code| IQ4[usize::from(code)], half(block, 0), NO_OFFSET);
    }
    /// A factor, the high and the low bits of 8 scales, and the codes.
    iq4_xs(block: 136, dst: 256) {
        let factor = half(block, 0);
        for (group, dst) in dst.chunks_exact_mut(32).enumerate() {
            let scale = block[4 + group / 2] >> (group % 2 * 4) & 15 | (block[2 + group / 4] >> (group % 4 * 2) & 3) << 4;
            let scale = factor * f32::from(scale as i8 - 32);
            nibbles(dst, &block[8 + 16 * group..], |code| IQ4[usize::from(code)], scale, NO_OFFSET);
        }
    }
    /// ggml takes even the last exponent for a number.
    mxfp4(block: 17, dst: 32) {
        let exponent = u32::from(block[0]);
        let scale = f32::from_bits(if exponent < 2 { 1 << 21 << exponent } else { (exponent - 1) << 23 });
        nibbles(dst, &block[1..], |code| FP4[usize::from(code)], scale, NO_OFFSET);
    }
    /// Four scales in E4M3 without a sign, whose NaN counts as zero, and the codes.
    nvfp4(block: 36, dst: 64) {
        for (group, &stored) in block[..4].iter().enumerate() {
            let scale = match u32::from(stored & 0x7F) {
                _ if stored == 0x7F => 0.0,
                subnormal @ ..8 => subnormal as f32 / 1024.0,
                normal => f32::from_bits((normal << 20) + ((127 - 8) << 23)),
            };
            let codes = from_fn(|k| FP4[usize::from(block[4 + 8 * group + k % 8] >> (k / 8 * 4) & 15)]);
            put::<16>(dst, group, codes, scale, NO_OFFSET);
        }
    }
    /// Runs of 32 and of 16 bytes with five digits each, one of 4 with four, and the scale.
    tq1_0(block: 54, dst: 256) {
        let scale = half(block, 52);
        for digit in 0..5 {
            put::<32>(dst, digit, digits(block, 0, digit), scale, NO_OFFSET);
            put::<16>(dst, 10 + digit, digits(block, 32, digit), scale, NO_OFFSET);
        }
        (0..4).for_each(|digit| put::<4>(dst, 60 + digit, digits(block, 48, digit), scale, NO_OFFSET));
    }
    tq2_0(block: 66, dst: 256) {
        let scale = half(block, 64);
        for group in 0..8 {
            let codes = fields::<32>(block, group / 4 * 32, group % 4 * 2, 3);
            put(dst, group, codes.map(|it| it - 1), scale, NO_OFFSET);
        }
    }
}
