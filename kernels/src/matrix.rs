//! A matrix of codes and scales, and the rules for a whole tensor's scale.

use crate::spec::{BF16, F32, Spec};

/// How scales are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScaleType {
    /// Little-endian.
    F32,
    /// A power of two.
    E8M0,
    /// Times the tensor's scale.
    E4M3,
}

/// Whole rows of blocks of a scaled matrix.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Matrix {
    /// Values in a row.
    pub columns: usize,
    /// The rows and the columns that share a scale. Neither is zero.
    pub block: (usize, usize),
    /// None for E2M1, two in a byte.
    pub codes: Option<Spec>,
    /// How its scales are stored.
    pub scales: ScaleType,
    /// What an E4M3 scale is multiplied by.
    pub tensor_scale: f32,
    /// Whether it is divided by that instead.
    pub divides: bool,
    /// Whether scales are searched for, and not the standard ones.
    pub best: bool,
}

/// The values on the other side: their format, and whether their bytes are in the other order.
#[derive(Clone, Copy, Debug)]
pub struct Plain(pub Spec, pub bool);

impl Matrix {
    /// Bytes in the codes of so many values.
    pub fn code_bytes(&self, values: usize) -> usize {
        if self.codes.is_some() { values } else { values / 2 }
    }

    /// The factor for the scale with this index.
    #[inline]
    pub(crate) fn factor(&self, scales: &[u8], index: usize) -> f32 {
        match self.scales {
            ScaleType::F32 => f32::from_le_bytes(scales.as_chunks().0[index]),
            ScaleType::E8M0 => match scales[index] {
                0 => f32::from_bits(F32.implicit / 2),
                u8::MAX => f32::NAN,
                exponent => f32::from_bits(u32::from(exponent) << F32.mantissa),
            },
            ScaleType::E4M3 if self.divides => {
                E4M3_VALUES[usize::from(scales[index])] / self.tensor_scale
            }
            ScaleType::E4M3 => E4M3_VALUES[usize::from(scales[index])] * self.tensor_scale,
        }
    }
}

static E4M3_VALUES: [f32; 256] = {
    let (mut values, mut code) = ([f32::NAN; 256], 0);
    while code <= Spec::E4M3.largest() {
        values[code as usize] = Spec::E4M3.value(code) as f32;
        values[code as usize + 128] = -values[code as usize];
        code += 1;
    }
    values
};

/// The f32 scale of E4M3 codes whose largest magnitude is `peak`.
pub(crate) fn fp8_scale(peak: f32, best: bool) -> f32 {
    let scale = if peak == 0.0 { 1.0 } else { (peak / 448.0).max(f32::MIN_POSITIVE) };
    let step = 1 << (F32.mantissa - BF16.mantissa);
    if best { f32::from_bits(scale.to_bits().next_multiple_of(step)) } else { scale }
}

/// The scale of an NVFP4 tensor whose largest magnitude is `peak`.
pub(crate) fn nvfp4_scale(peak: f32, best: bool) -> f32 {
    // 1536 is 1.5 × 2¹⁰, so the exponent steps up just after a mantissa of one half.
    let exponent = ((peak.to_bits() + F32.quiet - 1) >> F32.mantissa).saturating_sub(10);
    let scale = if best { f32::from_bits(exponent << F32.mantissa) } else { peak / (448.0 * 6.0) };
    if peak == 0.0 { 1.0 } else { scale.max(f32::MIN_POSITIVE) }
}
