//! A floating-point format as a few constants.

/// Which codes of a format are not finite numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Specials {
    /// The top exponent holds the infinities and the NaNs.
    Ieee,
    /// No infinity; the magnitude of all ones is NaN.
    Finite,
    /// No infinity and no −0, whose code is the one NaN.
    FiniteUnsignedZero,
}

/// The layout of a format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spec {
    /// Bits in the exponent.
    pub exponent: u8,
    /// Stored bits in the mantissa.
    pub mantissa: u8,
    /// The exponent field of 1.0.
    pub bias: u16,
    /// Its infinities and NaNs.
    pub specials: Specials,
}

impl Spec {
    /// IEEE 754 binary64.
    pub const F64: Self = Self::ieee(11, 52);
    /// IEEE 754 binary32.
    pub const F32: Self = Self::ieee(8, 23);
    /// IEEE 754 binary16.
    pub const F16: Self = Self::ieee(5, 10);
    /// bfloat16.
    pub const BF16: Self = Self::ieee(8, 7);
    /// The codes and the NVFP4 scales of the scaled formats.
    pub const E4M3: Self = Self { exponent: 4, mantissa: 3, bias: 7, specials: Specials::Finite };
    /// The red and green channels of R11G11B10F, which store no sign.
    pub const F11: Self = Self::ieee(5, 6);
    /// The blue channel of R11G11B10F, which stores no sign.
    pub const F10: Self = Self::ieee(5, 5);
    /// The upper word of an f64, taken as a format of its own.
    pub(crate) const F64_HIGH: Self = Self::ieee(11, 20);

    /// A format that follows the pattern of IEEE 754.
    pub const fn ieee(exponent: u8, mantissa: u8) -> Self {
        Self { exponent, mantissa, bias: (1 << (exponent - 1)) - 1, specials: Specials::Ieee }
    }

    /// Bytes in a value.
    #[inline(always)]
    pub const fn size(self) -> usize {
        (1 + self.exponent + self.mantissa).div_ceil(8) as usize
    }

    /// Which of the five families it belongs to: f64, f32, f16, bf16, or those of 8 bits.
    #[inline(always)]
    pub(crate) const fn family(self) -> usize {
        match self.mantissa {
            52 => 0,
            23 => 1,
            10 => 2,
            7 => 3,
            _ => 4,
        }
    }

    /// Whether every value of `source` is one of its own. The 8-bit formats share their code, which
    /// rounds even from a format to itself.
    #[inline(always)]
    pub(crate) const fn holds_all_of(self, source: Self) -> bool {
        self.size() > 1 && (self.size() > source.size() || self.family() == source.family())
    }

    /// The sign bit.
    #[inline(always)]
    pub const fn sign(self) -> u64 {
        1 << (self.exponent + self.mantissa)
    }

    /// The mantissa field.
    #[inline(always)]
    pub const fn fraction(self) -> u64 {
        (1 << self.mantissa) - 1
    }

    /// The top mantissa bit, which makes an IEEE NaN quiet.
    #[inline(always)]
    pub const fn quiet(self) -> u64 {
        1 << (self.mantissa - 1)
    }

    /// The code of the largest finite value.
    #[inline(always)]
    pub const fn largest(self) -> u64 {
        self.infinity() - 1
    }

    /// The code after the largest: infinity, or NaN in a format that has no infinity.
    #[inline(always)]
    pub const fn infinity(self) -> u64 {
        match self.specials {
            Specials::Ieee => self.sign() - 1 - self.fraction(),
            Specials::Finite => self.sign() - 1,
            Specials::FiniteUnsignedZero => self.sign(),
        }
    }

    /// The value of a positive finite code. Each step is exact, but for f64's subnormals.
    pub const fn value(self, code: u64) -> f64 {
        const fn power(exponent: u64) -> f64 {
            f64::from_bits(exponent << Spec::F64.mantissa)
        }
        let (field, one) = (code >> self.mantissa, Self::F64.bias as u64);
        let (implicit, field) = if field > 0 { (1 << self.mantissa, field) } else { (0, 1) };
        (code & self.fraction() | implicit) as f64
            * power(one - self.mantissa as u64)
            * power(one + field - self.bias as u64)
    }

    /// The same constants in the width that lanes work with. Not for [`Self::F64`].
    #[inline(always)]
    pub(crate) const fn fields(self) -> Fields {
        Fields {
            mantissa: self.mantissa as u32,
            bias: self.bias as u32,
            sign: self.sign() as u32,
            magnitude: self.sign() as u32 - 1,
            fraction: self.fraction() as u32,
            implicit: 1 << self.mantissa,
            quiet: self.quiet() as u32,
            infinity: self.infinity() as u32,
        }
    }
}

/// The masks and codes of a format of at most 32 bits.
#[derive(Clone, Copy)]
pub(crate) struct Fields {
    pub mantissa: u32,
    pub bias: u32,
    pub sign: u32,
    /// Every bit but the sign.
    pub magnitude: u32,
    pub fraction: u32,
    /// The leading bit that a normal value does not store; also the smallest normal code.
    pub implicit: u32,
    pub quiet: u32,
    pub infinity: u32,
}

pub(crate) const F64_HIGH: Fields = Spec::F64_HIGH.fields();
pub(crate) const F32: Fields = Spec::F32.fields();
pub(crate) const F16: Fields = Spec::F16.fields();
pub(crate) const BF16: Fields = Spec::BF16.fields();
