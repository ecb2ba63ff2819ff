//! The calls on scaled matrices. Each works in the default floating-point mode, whatever the thread's.

use super::backend::Backend;
use crate::conversion::{Conversion, Stores, Tally};
use crate::isa::mode::in_default_mode;
use crate::loops::scaled::dequantize::Dequantizer;
use crate::loops::scaled::passes::Passes;
use crate::loops::scaled::quantize::Quantizer;
use crate::matrix::{Matrix, Plain, ScaleType, fp8_scale, nvfp4_scale};
use crate::output::Output;

impl Matrix {
    /// The scale for a whole tensor whose largest magnitude is `peak`.
    pub fn scale_for(&self, peak: f32) -> f32 {
        let rule = if self.scales == ScaleType::E4M3 { nvfp4_scale } else { fp8_scale };
        in_default_mode(move || rule(peak, self.best))
    }
}

impl Backend {
    fn scaled(self) -> Passes {
        // SAFETY: `self` proves that the CPU can run its table.
        unsafe { Passes::new(&self.table_for_this_thread().scaled) }
    }

    /// The largest finite magnitude among values of f32, f16 or bf16.
    pub fn peak(self, plain: Plain, src: &[u8]) -> f32 {
        in_default_mode(|| Quantizer::new(self.scaled(), plain).peak(src))
    }

    /// Encodes values of f32, f16 or bf16, and writes their scales.
    pub fn quantize(
        self,
        matrix: &Matrix,
        (plain, src): (Plain, &[u8]),
        codes: &mut [u8],
        scales: &mut [u8],
    ) -> Tally {
        in_default_mode(|| {
            let mut quantizer = Quantizer::new(self.scaled(), plain);
            quantizer.quantize(matrix, src, codes, scales);
            quantizer.tally()
        })
    }

    /// Encodes them as E4M3 by f32 scales that are known.
    pub fn encode(
        self,
        matrix: &Matrix,
        (plain, src): (Plain, &[u8]),
        codes: &mut [u8],
        scales: &[u8],
    ) -> Tally {
        in_default_mode(|| {
            let mut quantizer = Quantizer::new(self.scaled(), plain);
            quantizer.encode(matrix, src, codes, scales);
            quantizer.tally()
        })
    }

    /// Decodes to f32, f16 or bf16 by a conversion from f32. With `swapped`, the results get the
    /// other byte order.
    pub fn dequantize(
        self,
        (matrix, conversion): (&Matrix, &Conversion),
        codes: &[u8],
        scales: &[u8],
        (dst, swapped): (&mut [u8], bool),
    ) -> Tally {
        let convert = &|conversion: &Conversion, src: &[u8], dst: &mut [u8]| {
            self.convert(conversion, src, Output::new(dst), true, Stores::Cached)
        };
        in_default_mode(|| {
            Dequantizer { passes: self.scaled(), matrix, conversion, convert }.run(
                codes,
                scales,
                (dst, swapped),
            )
        })
    }
}
