//! The conversion rules, one value at a time, as slowly and plainly as they can be said.
//! It shares no code with the kernels: from the library it takes only the names of things.

#![allow(dead_code, reason = "each test program uses a part")]

pub mod scaled;

use halfcast::{Counts, Format, Nan, Overflow, Rounding};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rules(pub Rounding, pub Overflow, pub Nan);

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Ieee,
    Fn,
    Fnuz,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Layout {
    pub exponent_bits: u32,
    pub mantissa_bits: u32,
    pub bias: i32,
    pub largest: f64,
    pub kind: Kind,
}

const fn layout_of(
    exponent_bits: u32,
    mantissa_bits: u32,
    bias: i32,
    largest: f64,
    kind: Kind,
) -> Layout {
    Layout { exponent_bits, mantissa_bits, bias, largest, kind }
}

pub fn layout(format: Format) -> Layout {
    match format {
        Format::F64 => layout_of(11, 52, 1023, f64::MAX, Kind::Ieee),
        Format::F32 => layout_of(8, 23, 127, f32::MAX as f64, Kind::Ieee),
        Format::F16 => layout_of(5, 10, 15, 65504.0, Kind::Ieee),
        Format::Bf16 => layout_of(8, 7, 127, 255.0 * power_of_two(120), Kind::Ieee),
        Format::F8E5M2 => layout_of(5, 2, 15, 57344.0, Kind::Ieee),
        Format::F8E4M3Fn => layout_of(4, 3, 7, 448.0, Kind::Fn),
        Format::F8E4M3Fnuz => layout_of(4, 3, 8, 240.0, Kind::Fnuz),
        Format::F8E5M2Fnuz => layout_of(5, 2, 16, 57344.0, Kind::Fnuz),
        _ => panic!("the reference does not know {format}"),
    }
}

/// The channels of R11G11B10F.
pub const F11: Layout = layout_of(5, 6, 15, 65024.0, Kind::Ieee);
pub const F10: Layout = layout_of(5, 5, 15, 64512.0, Kind::Ieee);

/// What a code stands for, apart from its sign. Every value of every format is exactly an f64.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    Finite(f64),
    Infinite,
    /// The payload, moved to the top of the word, if the format has one.
    Nan(Option<u64>),
}

pub fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(if exponent >= -1022 {
        ((exponent + 1023) as u64) << 52
    } else {
        1 << (exponent + 1074)
    })
}

impl Layout {
    pub fn sign(self) -> u64 {
        1 << (self.exponent_bits + self.mantissa_bits)
    }

    /// Returns whether the code is negative, and its value.
    pub fn decode(self, code: u64) -> (bool, Value) {
        let top_exponent = (1 << self.exponent_bits) - 1;
        let exponent = (code >> self.mantissa_bits) & top_exponent;
        let mantissa = code & ((1 << self.mantissa_bits) - 1);
        let step =
            |exponent: u64| power_of_two(exponent as i32 - self.bias - self.mantissa_bits as i32);
        let value = match self.kind {
            Kind::Ieee if exponent == top_exponent && mantissa == 0 => Value::Infinite,
            Kind::Ieee if exponent == top_exponent => {
                Value::Nan(Some(mantissa << (64 - self.mantissa_bits)))
            }
            Kind::Fn if code & 0x7F == 0x7F => Value::Nan(None),
            Kind::Fnuz if code == 0x80 => Value::Nan(None),
            _ if exponent == 0 => Value::Finite(mantissa as f64 * step(1)),
            _ => Value::Finite((mantissa + (1 << self.mantissa_bits)) as f64 * step(exponent)),
        };
        (code & self.sign() != 0, value)
    }

    /// The power of two at or below `magnitude`, but no less than the smallest normal value's.
    fn binade(self, magnitude: f64) -> i32 {
        ((magnitude.to_bits() >> 52) as i32 - 1023).max(1 - self.bias)
    }

    /// The distance between this format's values near `magnitude`, with no limit on the exponent.
    fn step(self, magnitude: f64) -> f64 {
        power_of_two(self.binade(magnitude) - self.mantissa_bits as i32)
    }

    /// The code of a value that the format holds.
    fn finite(self, negative: bool, magnitude: f64) -> u64 {
        let steps = (magnitude / self.step(magnitude)) as u64;
        let code =
            (((self.binade(magnitude) + self.bias - 1) as u64) << self.mantissa_bits) + steps;
        if self.kind == Kind::Fnuz && code == 0 { 0 } else { self.signed(negative, code) }
    }

    /// Infinity, or NaN for a format that has none.
    fn infinity(self, negative: bool) -> u64 {
        match self.kind {
            Kind::Ieee => {
                self.signed(negative, ((1 << self.exponent_bits) - 1) << self.mantissa_bits)
            }
            Kind::Fn => self.signed(negative, 0x7F),
            Kind::Fnuz => 0x80,
        }
    }

    fn signed(self, negative: bool, code: u64) -> u64 {
        if negative { code | self.sign() } else { code }
    }
}

/// Converts one code, and counts it.
pub fn convert(from: Layout, code: u64, to: Layout, rules: Rules, counts: &mut Counts) -> u64 {
    let Rules(rounding, overflow, nan) = rules;
    let (negative, value) = from.decode(code);
    let (largest, infinity) = (|| to.finite(negative, to.largest), to.infinity(negative));
    counts.values += 1;
    match value {
        Value::Nan(payload) => {
            counts.nans += 1;
            let quiet_bit = 1 << (to.mantissa_bits - 1);
            match (nan, payload.map(|payload| payload >> (64 - to.mantissa_bits))) {
                (Nan::Zero, _) => 0,
                _ if to.kind != Kind::Ieee => infinity,
                (Nan::Quiet, _) if from == to => code,
                (_, None) => infinity | quiet_bit,
                (Nan::Quiet, Some(top)) => infinity | top | quiet_bit,
                (_, Some(0)) => infinity | 1,
                (_, Some(top)) => infinity | top,
            }
        }
        Value::Infinite => {
            counts.infinities += 1;
            match overflow {
                Overflow::Saturate => largest(),
                Overflow::SaturateKeepInf if to.kind != Kind::Ieee => largest(),
                _ => infinity,
            }
        }
        Value::Finite(magnitude) => {
            let away = rounding == if negative { Rounding::Down } else { Rounding::Up };
            // Scaling by a power of two is exact, unless the quotient is far too small to matter.
            let step = to.step(magnitude);
            let rounded = step
                * match rounding {
                    Rounding::NearestEven => (magnitude / step).round_ties_even(),
                    _ if away => (magnitude / step).ceil(),
                    _ => (magnitude / step).floor(),
                };
            if rounded <= to.largest {
                counts.underflowed += u64::from(rounded == 0.0 && magnitude != 0.0);
                return to.finite(negative, rounded);
            }
            counts.overflowed += 1;
            match overflow {
                Overflow::Infinity => infinity,
                Overflow::Standard if away || rounding == Rounding::NearestEven => infinity,
                _ => largest(),
            }
        }
    }
}

/// Replaces a code below zero by zero, as the packed formats do, and drops the sign of the others.
fn unsigned(from: Layout, code: u64, counts: &mut Counts) -> u64 {
    match from.decode(code) {
        (true, Value::Nan(_)) if from.kind == Kind::Fnuz => code,
        (false, _) | (true, Value::Nan(_) | Value::Finite(0.0)) => code & !from.sign(),
        (true, value) => {
            counts.negatives += 1;
            counts.infinities += u64::from(value == Value::Infinite);
            0
        }
    }
}

pub fn pack_r11g11b10f(from: Layout, rgb: [u64; 3], rules: Rules, counts: &mut Counts) -> u32 {
    let mut channel = |code: u64, to: Layout| {
        let code = unsigned(from, code, counts);
        (convert(from, code, to, rules, counts) & !to.sign()) as u32
    };
    channel(rgb[0], F11) | channel(rgb[1], F11) << 11 | channel(rgb[2], F10) << 22
}

/// ⌊x + ½⌋ without the error of that addition, which MinGW's `round` has too.
fn half_up(value: f64) -> f64 {
    value.floor() + f64::from(value - value.floor() >= 0.5)
}

/// The formula of the Khronos Data Format Specification, with N = 9 and B = 15.
pub fn pack_rgb9e5(from: Layout, rgb: [u64; 3], counts: &mut Counts) -> u32 {
    const LARGEST: f64 = 511.0 / 512.0 * 65536.0;
    let clamped = rgb.map(|code| {
        counts.values += 1;
        match from.decode(unsigned(from, code, counts)).1 {
            Value::Nan(_) => {
                counts.nans += 1;
                0.0
            }
            Value::Infinite => {
                counts.infinities += 1;
                LARGEST
            }
            Value::Finite(value) => {
                counts.overflowed += u64::from(half_up(value / 128.0) > 511.0);
                value.min(LARGEST)
            }
        }
    });
    let mantissa =
        |value: f64, exponent: i32| half_up(value / power_of_two(exponent - 15 - 9)) as u32;
    let greatest = clamped.into_iter().fold(0.0, f64::max);
    let first_try = layout(Format::F64).binade(greatest).max(-15 - 1) + 1 + 15;
    let exponent = if mantissa(greatest, first_try) == 512 { first_try + 1 } else { first_try };
    let [red, green, blue] = clamped.map(|value| {
        counts.underflowed += u64::from(value != 0.0 && mantissa(value, exponent) == 0);
        mantissa(value, exponent)
    });
    red | green << 9 | blue << 18 | (exponent as u32) << 27
}

pub fn unpack_rgb9e5(texel: u32) -> [f64; 3] {
    [0, 9, 18]
        .map(|low| f64::from(texel >> low & 511) * power_of_two((texel >> 27) as i32 - 15 - 9))
}
