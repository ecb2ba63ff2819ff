//! The scaled formats, a block and a value at a time.

use halfcast::{Counts, Format, Nan, Overflow, Rounding, Scales, Scheme};

use super::{Rules, Value, convert, layout};

const E2M1: [f32; 8] = [0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0];
const SATURATING: Rules = Rules(Rounding::NearestEven, Overflow::Saturate, Nan::Quiet);

/// A matrix with one code to a byte, and each scale's bits in a word.
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    pub scheme: Scheme,
    pub columns: usize,
    pub block: (usize, usize),
    /// None for E2M1.
    pub format: Option<Format>,
    pub codes: Vec<u8>,
    pub scales: Vec<u32>,
    pub tensor_scale: f32,
    pub divides: bool,
}

pub fn value_of(format: Format, code: u64) -> f32 {
    let (negative, value) = layout(format).decode(code);
    let magnitude = match value {
        Value::Finite(magnitude) => magnitude as f32,
        Value::Infinite => f32::INFINITY,
        Value::Nan(_) => f32::NAN,
    };
    if negative { -magnitude } else { magnitude }
}

fn e4m3(value: f32) -> u8 {
    let (from, to) = (layout(Format::F32), layout(Format::F8E4M3Fn));
    convert(from, value.to_bits().into(), to, SATURATING, &mut Counts::default()) as u8
}

fn power(exponent: i32) -> f32 {
    super::power_of_two(exponent) as f32
}

impl Matrix {
    pub fn empty(scheme: Scheme, columns: usize) -> Self {
        let block = match scheme {
            Scheme::Fp8Tensor => (usize::MAX, usize::MAX),
            Scheme::Fp8Row => (1, usize::MAX),
            Scheme::Fp8Block => (128, 128),
            Scheme::Nvfp4 => (1, 16),
            _ => (1, 32),
        };
        let format = (!matches!(scheme, Scheme::Mxfp4 | Scheme::Nvfp4)).then_some(Format::F8E4M3Fn);
        Self {
            scheme,
            columns,
            block,
            format,
            codes: vec![],
            scales: vec![],
            tensor_scale: 1.0,
            divides: false,
        }
    }

    /// The index of the scale for the value with this index.
    pub fn block_of(&self, at: usize) -> usize {
        at / self.columns / self.block.0 * self.columns.div_ceil(self.block.1)
            + at % self.columns / self.block.1
    }

    fn scale_value(&self, scale: u32) -> f32 {
        match self.scheme {
            Scheme::Mxfp8 | Scheme::Mxfp4 if scale == 255 => f32::NAN,
            Scheme::Mxfp8 | Scheme::Mxfp4 => power(scale as i32 - 127),
            Scheme::Nvfp4 => value_of(Format::F8E4M3Fn, scale.into()),
            _ => f32::from_bits(scale),
        }
    }

    fn factor(&self, scale: u32) -> f32 {
        match self.scheme {
            Scheme::Nvfp4 if self.divides => self.scale_value(scale) / self.tensor_scale,
            Scheme::Nvfp4 => self.scale_value(scale) * self.tensor_scale,
            _ => self.scale_value(scale),
        }
    }

    fn code_value(&self, code: u8) -> f32 {
        let e2m1 = || E2M1[usize::from(code % 8)] * if code < 8 { 1.0 } else { -1.0 };
        self.format.map_or_else(e2m1, |format| value_of(format, code.into()))
    }

    fn code(&self, value: f32, factor: f32) -> u8 {
        // The sign of a quotient that is NaN would be the CPU's choice.
        let quotient = if value.is_nan() { value } else { value / factor };
        if self.format.is_some() {
            return e4m3(quotient);
        } else if quotient.is_nan() {
            return 0;
        }
        let distance =
            |code: usize| (f64::from(E2M1[code]) - f64::from(quotient.abs().min(6.0))).abs();
        let nearest =
            (0..8).min_by(|&a, &b| distance(a).total_cmp(&distance(b)).then((a % 2).cmp(&(b % 2))));
        nearest.unwrap() as u8 + 8 * u8::from(quotient.is_sign_negative())
    }

    /// In units of the factor, summed as f32 from the first value to the last.
    fn squared_error(&self, values: &[f32], scale: u32) -> f32 {
        let factor = self.factor(scale);
        let errors =
            values.iter().map(|&value| self.code_value(self.code(value, factor)) - value / factor);
        errors.fold(0.0, |sum, error| sum + error * error)
    }

    /// The scale for a block of finite values.
    fn scale(&self, values: &[f32], best: bool) -> u32 {
        let peak = values.iter().fold(0.0_f32, |peak, value| peak.max(value.abs()));
        match self.scheme {
            Scheme::Mxfp8 | Scheme::Mxfp4 => {
                let largest_exponent = if self.format.is_some() { 8 } else { 2 };
                let floor =
                    (-149..=127).rev().find(|&exponent| power(exponent) <= peak).unwrap_or(-149);
                let own = (floor - largest_exponent + 127).max(0) as u32;
                let next = self.factor(own + 1);
                let fits = (self.code_value(self.code(peak, next)) * next).is_finite();
                own + u32::from(
                    best && fits
                        && 4.0 * self.squared_error(values, own + 1)
                            < self.squared_error(values, own),
                )
            }
            Scheme::Nvfp4 => {
                let own = u32::from(e4m3(peak / (6.0 * self.tensor_scale))).max(1);
                let error = |&scale: &u32| {
                    self.squared_error(values, scale) * self.scale_value(scale).powi(2)
                };
                let tried = if best {
                    own.saturating_sub(2).max(1)..=(own + 6).min(126)
                } else {
                    own..=own
                };
                // Of equal ones this gives the first.
                tried.min_by(|a, b| error(a).total_cmp(&error(b))).unwrap()
            }
            _ => {
                let scale = if peak == 0.0 { 1.0 } else { (peak / 448.0).max(f32::MIN_POSITIVE) };
                let (up, counts) =
                    (Rules(Rounding::Up, Overflow::Standard, Nan::Quiet), &mut Counts::default());
                let bf16 = convert(
                    layout(Format::F32),
                    scale.to_bits().into(),
                    layout(Format::Bf16),
                    up,
                    counts,
                );
                if best { value_of(Format::Bf16, bf16) } else { scale }.to_bits()
            }
        }
    }

    /// Encodes whole rows, by the tensor's scale if that is given.
    pub fn quantize(
        scheme: Scheme,
        scales: Scales,
        (values, columns): (&[f32], usize),
        given: Option<f32>,
    ) -> (Self, Counts) {
        let (mut matrix, best, mut counts) =
            (Self::empty(scheme, columns), scales == Scales::Best, Counts::default());
        let finite: Vec<f32> =
            values.iter().map(|&value| if value.is_finite() { value } else { 0.0 }).collect();
        let peak = finite.iter().fold(0.0_f32, |peak, value| peak.max(value.abs()));
        if scheme == Scheme::Nvfp4 {
            let least_power =
                (-126..=127).map(power).find(|&scale| f64::from(scale) * 1536.0 >= f64::from(peak));
            let own =
                if best { least_power.unwrap() } else { (peak / 2688.0).max(f32::MIN_POSITIVE) };
            matrix.tensor_scale = given.unwrap_or(if peak == 0.0 { 1.0 } else { own });
        }
        let mut blocks = vec![Vec::new(); matrix.block_of(values.len() - 1) + 1];
        finite.iter().enumerate().for_each(|(at, &value)| blocks[matrix.block_of(at)].push(value));
        matrix.scales = match given {
            Some(scale) if scheme == Scheme::Fp8Tensor => vec![scale.to_bits()],
            _ => blocks.iter().map(|block| matrix.scale(block, best)).collect(),
        };
        for (at, &value) in values.iter().enumerate() {
            let code = matrix.code(value, matrix.factor(matrix.scales[matrix.block_of(at)]));
            counts.values += 1;
            counts.nans += u64::from(value.is_nan());
            counts.infinities += u64::from(value.is_infinite());
            counts.underflowed += u64::from(finite[at] != 0.0 && matrix.code_value(code) == 0.0);
            matrix.codes.push(code);
        }
        (matrix, counts)
    }

    /// The codes of the results in `to`.
    pub fn dequantize(&self, to: Format, rules: Rules) -> (Vec<u64>, Counts) {
        let mut counts = Counts::default();
        let results = self.codes.iter().enumerate().map(|(at, &code)| {
            let (value, factor) =
                (self.code_value(code), self.factor(self.scales[self.block_of(at)]));
            let source = match value * factor {
                product if product.is_nan() => 0x7FF8 << 48,
                // Beyond f32, it overflows every target.
                product if product.is_infinite() && value.is_finite() && factor.is_finite() => {
                    (f64::from(product.signum()) * 1e300).to_bits()
                }
                product => f64::from(product).to_bits(),
            };
            convert(layout(Format::F64), source, layout(to), rules, &mut counts)
        });
        (results.collect(), counts)
    }
}
