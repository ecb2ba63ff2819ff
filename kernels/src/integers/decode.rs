//! From codes to floats.

use multiversion::multiversion;

use super::srgb::CURVE;
use super::{Coding, EXTRA_BITS, REBIAS};
use crate::conversion::Direction;
use crate::isa::mode::in_default_mode;
use crate::isa::register::Register;
use crate::output::{Byte, Output};

/// What codes are decoded to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wide {
    /// f64, rounded so.
    Double(Direction),
    /// f32, rounded so.
    Single(Direction),
    /// An f32 that a second rounding, to f16 or a narrower format, cannot tell from the exact value.
    Odd,
}

/// How a positive value loses its last bits: an addition before they go, and a bit that is set after.
#[derive(Clone, Copy)]
struct Rounder {
    /// In halves of the last place that is kept.
    halves: u32,
    odd: u32,
}

impl Rounder {
    const fn new(wide: Wide) -> Self {
        let halves = match wide {
            Wide::Double(Direction::Nearest) | Wide::Single(Direction::Nearest) => 1,
            Wide::Double(Direction::Up) | Wide::Single(Direction::Up) => 2,
            _ => 0,
        };
        Self { halves, odd: matches!(wide, Wide::Odd) as u32 }
    }

    /// Only 0 and 1 are exact, and nothing is a tie.
    #[inline(always)]
    const fn drop_bits(self, bits: u64, count: u32) -> u64 {
        (bits + ((self.halves as u64) << (count - 1))) >> count | self.odd as u64
    }

    /// In binary n/65535 is the 16 bits of n over and over. So its first 16 significant bits are those
    /// of n/65536, and the bits after them are the same again.
    #[inline(always)]
    const fn single(self, code: u16) -> u32 {
        let first = (code as f32 * (1.0 / 65536.0)).to_bits();
        let again = (first >> 8 & 0xFFFF) | 0x8000;
        match code {
            0 => 0,
            u16::MAX => 1_f32.to_bits(),
            _ => (first + ((again + (self.halves << 7)) >> 8)) | self.odd,
        }
    }

    /// As [`Self::single`], with room for 37 more bits.
    #[inline(always)]
    const fn double(self, code: u16) -> u64 {
        let first = (code as f64 * (1.0 / 65536.0)).to_bits();
        let again = (first >> 37 & 0xFFFF) | 0x8000;
        match code {
            0 => 0,
            u16::MAX => 1_f64.to_bits(),
            _ => first + self.drop_bits(again << 32 | again << 16 | again, 48 - 37),
        }
    }

    const fn srgb_single(self, code: u8) -> u32 {
        match code {
            0 | u8::MAX => self.single(widen(code)),
            _ => (self.drop_bits(CURVE[2 * code as usize], EXTRA_BITS + 2) - REBIAS) as u32,
        }
    }

    const fn srgb_double(self, code: u8) -> u64 {
        match code {
            0 | u8::MAX => self.double(widen(code)),
            _ => self.drop_bits(CURVE[2 * code as usize], 2),
        }
    }
}

/// n/255 is 257n/65535.
#[inline(always)]
const fn widen(code: u8) -> u16 {
    code as u16 * 257
}

/// The first 16 bits of n/65535, rounded to odd.
#[inline(always)]
fn odd_of_short(code: u16) -> u32 {
    // The last code is carried up to one, and it and zero are exact.
    let steps = u32::from(code) + ((u32::from(code) + 1) >> 16);
    (steps as i32 as f32 / 65536.0).to_bits() | (steps & 0xFFFF).min(1)
}

/// n/255 to within two last places, and exact for 0 and 255. Any other is 2⁻²⁰ of its size or more from
/// every value of 12 bits, so it lies on the same side of each.
#[inline(always)]
fn odd_of_byte(code: u8) -> u32 {
    (f32::from(code) * (1.0 / 255.0)).to_bits()
}

/// The values of the 256 codes on the curve, and then of those of alpha.
type Tables<T> = [[T; 256]; 2];

/// Fills [`Tables`] while the crate is compiled.
macro_rules! tables {
    ($wide:expr, $on_curve:ident, $linear:ident) => {
        &const {
            let (rounder, mut tables, mut code) = (Rounder::new($wide), [[0; 256]; 2], 0);
            while code < 256 {
                tables[0][code] = rounder.$on_curve(code as u8);
                tables[1][code] = rounder.$linear(widen(code as u8));
                code += 1;
            }
            tables
        }
    };
}

enum Method {
    Arithmetic(Rounder),
    Singles(&'static Tables<u32>),
    Doubles(&'static Tables<u64>),
}

/// Decodes one coding to one format.
pub struct Decoder {
    coding: Coding,
    wide: Wide,
    method: Method,
}

impl Decoder {
    /// It costs next to nothing.
    pub fn new(coding: Coding, wide: Wide) -> Self {
        use Direction::{Down, Nearest, Up};
        use Wide::{Double, Odd, Single};
        // No value is negative, so rounding toward zero is rounding down.
        let method = match wide {
            _ if matches!(coding, Coding::Unorm8 | Coding::Unorm16) => {
                Method::Arithmetic(Rounder::new(wide))
            }
            Double(Nearest) => Method::Doubles(tables!(Double(Nearest), srgb_double, double)),
            Double(Up) => Method::Doubles(tables!(Double(Up), srgb_double, double)),
            Double(_) => Method::Doubles(tables!(Double(Down), srgb_double, double)),
            Single(Nearest) => Method::Singles(tables!(Single(Nearest), srgb_single, single)),
            Single(Up) => Method::Singles(tables!(Single(Up), srgb_single, single)),
            Single(_) => Method::Singles(tables!(Single(Down), srgb_single, single)),
            Odd => Method::Singles(tables!(Odd, srgb_single, single)),
        };
        Self { coding, wide, method }
    }

    /// `src` starts with a texel.
    pub fn decode(&self, src: &[u8], dst: Output<'_>) {
        let has_alpha = self.coding == Coding::Srgba8;
        let is_short = self.coding == Coding::Unorm16;
        in_default_mode(|| match (&self.method, self.wide, is_short) {
            (Method::Singles(tables), ..) => look_up(tables, has_alpha, src, dst.0),
            (Method::Doubles(tables), ..) => look_up(tables, has_alpha, src, dst.0),
            (_, Wide::Odd, true) => map(src, dst.0, odd_of_short),
            (_, Wide::Odd, false) => map(src, dst.0, odd_of_byte),
            (_, Wide::Single(Direction::Nearest), true) => {
                map(src, dst.0, |n: u16| (f32::from(n) / 65535.0).to_bits())
            }
            (_, Wide::Single(Direction::Nearest), false) => {
                map(src, dst.0, |n: u8| (f32::from(n) / 255.0).to_bits())
            }
            (&Method::Arithmetic(it), Wide::Double(_), true) => map(src, dst.0, |n| it.double(n)),
            (&Method::Arithmetic(it), Wide::Double(_), false) => {
                map(src, dst.0, |n| it.double(widen(n)))
            }
            (&Method::Arithmetic(it), _, true) => map(src, dst.0, |n| it.single(n)),
            (&Method::Arithmetic(it), _, false) => map(src, dst.0, |n| it.single(widen(n))),
        });
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn map<S: Register, D: Register>(src: &[u8], dst: &mut [Byte], step: impl Fn(S) -> D) {
    for (src, dst) in src.chunks_exact(size_of::<S>()).zip(dst.chunks_exact_mut(size_of::<D>())) {
        step(S::read(src)).write(dst);
    }
}

fn look_up<T: Register>(tables: &Tables<T>, has_alpha: bool, src: &[u8], dst: &mut [Byte]) {
    let (colour, fourth) = (&tables[0], &tables[usize::from(has_alpha)]);
    let whole = src.len().min(dst.len() / size_of::<T>()) / 4 * 4;
    let (front, rest) = dst.split_at_mut(whole * size_of::<T>());
    map(src, front, |codes: [u8; 4]| {
        let [red, green, blue, last] = codes.map(usize::from);
        [colour[red], colour[green], colour[blue], fourth[last]]
    });
    map(&src[whole..], rest, |code: u8| colour[usize::from(code)]);
}
