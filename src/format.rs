//! The formats and byte orders.

use halfcast_kernels::{Spec, Specials};

use crate::names::names;

/// A floating-point format.
///
/// ```
/// use halfcast::Format;
///
/// let format: Format = "Float16".parse()?;
/// assert_eq!((format.name(), format.size(), format.largest()), ("f16", 2, 65504.0));
/// # Ok::<(), halfcast::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// IEEE 754 binary64.
    F64,
    /// IEEE 754 binary32.
    F32,
    /// IEEE 754 binary16: 5 exponent bits and 10 mantissa bits, up to 65504.
    F16,
    /// bfloat16: the top half of an f32.
    Bf16,
    /// The top half of an f16, up to 57344.
    F8E5M2,
    /// 4 exponent bits and 3 mantissa bits, up to 448. No infinity; `7F` and `FF` are NaN.
    F8E4M3Fn,
    /// 4 exponent bits and 3 mantissa bits, up to 240. No infinity and no −0; `80` is NaN.
    F8E4M3Fnuz,
    /// 5 exponent bits and 2 mantissa bits, up to 57344. No infinity and no −0; `80` is NaN.
    F8E5M2Fnuz,
}

names! {
    Format, "format",
    F64 => "f64" | "float64" | "fp64" | "double",
    F32 => "f32" | "float32" | "fp32" | "float" | "single",
    F16 => "f16" | "float16" | "fp16" | "half",
    Bf16 => "bf16" | "bfloat16",
    F8E5M2 => "f8e5m2" | "float8_e5m2" | "fp8_e5m2" | "f8_e5m2" | "e5m2",
    F8E4M3Fn => "f8e4m3fn" | "float8_e4m3fn" | "fp8_e4m3fn" | "f8_e4m3" | "e4m3fn",
    F8E4M3Fnuz => "f8e4m3fnuz" | "float8_e4m3fnuz" | "fp8_e4m3fnuz" | "f8_e4m3fnuz" | "e4m3fnuz",
    F8E5M2Fnuz => "f8e5m2fnuz" | "float8_e5m2fnuz" | "fp8_e5m2fnuz" | "f8_e5m2fnuz" | "e5m2fnuz",
}

impl Format {
    #[inline(always)]
    pub(crate) const fn spec(self) -> Spec {
        use Specials::FiniteUnsignedZero as UnsignedZero;
        // In the order of the variants.
        const SPECS: [Spec; Format::ALL.len()] = [
            Spec::F64,
            Spec::F32,
            Spec::F16,
            Spec::BF16,
            Spec::ieee(5, 2),
            Spec::E4M3,
            Spec { exponent: 4, mantissa: 3, bias: 8, specials: UnsignedZero },
            Spec { exponent: 5, mantissa: 2, bias: 16, specials: UnsignedZero },
        ];
        SPECS[self as usize]
    }

    /// Bytes in a value.
    #[inline]
    pub const fn size(self) -> usize {
        1 << self.size_log2()
    }

    /// The power of two that its size is. A shift by it stands in for a division.
    #[inline(always)]
    pub(crate) const fn size_log2(self) -> u32 {
        match self {
            Self::F64 => 3,
            Self::F32 => 2,
            Self::F16 | Self::Bf16 => 1,
            _ => 0,
        }
    }

    /// Bits in the exponent field.
    pub const fn exponent_bits(self) -> u32 {
        self.spec().exponent as u32
    }

    /// Bits in the mantissa field, without the implicit one.
    pub const fn mantissa_bits(self) -> u32 {
        self.spec().mantissa as u32
    }

    /// Whether the format can hold an infinity.
    pub const fn has_infinity(self) -> bool {
        matches!(self.spec().specials, Specials::Ieee)
    }

    /// The largest finite value.
    pub fn largest(self) -> f64 {
        self.spec().value(self.spec().largest())
    }

    /// The smallest positive value, a subnormal.
    pub fn smallest(self) -> f64 {
        // In f64 that is a subnormal, which arithmetic gives only in the default mode.
        match self {
            Self::F64 => f64::from_bits(1),
            _ => self.spec().value(1),
        }
    }
}

/// The order of the bytes of a value in a byte buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Endian {
    /// The least significant byte first.
    #[default]
    Little,
    /// The most significant byte first.
    Big,
}

names! {
    Endian, "byte order",
    Little => "little",
    Big => "big",
}

impl Endian {
    /// This CPU's order.
    pub const NATIVE: Self = if cfg!(target_endian = "big") { Self::Big } else { Self::Little };
}
