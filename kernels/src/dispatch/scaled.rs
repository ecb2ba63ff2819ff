//! The calls on scaled matrices. Each works in the default floating-point mode, whatever the thread's.

use super::backend::{Backend, PerIsa, per_isa};
use super::pairs::Pair;
use crate::conversion::{Conversion, Stores, Tally};
use crate::formats::families::{Bf16, Half, Single};
use crate::formats::scaled::borders::EncodeByBorders;
use crate::formats::scaled::codes::{Code, E2M1, E4M3};
use crate::formats::scaled::decode::{self, LookUp, LookUpE4M3, Multiply};
use crate::formats::scaled::encode::{Encode, EncodeMx, Load};
use crate::formats::scaled::peaks::{BlockPeaks, Halve, Least, Peak};
use crate::formats::scaled::scales::{ChooseMx, ChooseNvfp4, Unzip};
use crate::isa::Isa;
use crate::isa::mode::in_default_mode;
use crate::loops::scaled::dequantize::Dequantizer;
use crate::loops::scaled::passes::{Encoder, Entries, Passes, Scheme};
use crate::loops::scaled::quantize::Quantizer;
use crate::matrix::{Matrix, Plain, ScaleType, fp8_scale, nvfp4_scale};
use crate::output::Output;

/// Those that divide.
const fn encoders<I: Isa, C: Code, const CLIPS: bool>() -> [Encoder; 3] {
    [
        I::enter::<Encode<Single, C, true, CLIPS>>,
        I::enter::<Encode<Half, C, true, CLIPS>>,
        I::enter::<Encode<Bf16, C, true, CLIPS>>,
    ]
}

const fn mx<I: Isa, C: Code>() -> Scheme {
    Scheme {
        choose: I::enter::<ChooseMx<C>>,
        encode: [
            I::enter::<Encode<Single, C, false, true>>,
            I::enter::<Encode<Half, C, false, true>>,
            I::enter::<EncodeMx<C>>,
        ],
        clip: I::enter::<Encode<Single, C, false, true>>,
    }
}

static ENTRIES: PerIsa<Entries> = per_isa!(I => Entries {
    lanes: I::LANES,
    peak: I::enter::<Peak>,
    least: I::enter::<Least>,
    block_peaks: [I::enter::<BlockPeaks<2, 16>>, I::enter::<BlockPeaks<2, 32>>, I::enter::<BlockPeaks<4, 32>>],
    halve: I::enter::<Halve>,
    load: [I::enter::<Load<Single>>, I::enter::<Load<Half>>, I::enter::<Load<Bf16>>],
    unzip: [I::enter::<Unzip<2>>, I::enter::<Unzip<4>>],
    encode: encoders::<I, E4M3, false>(),
    clip: I::enter::<Encode<Single, E4M3, true, true>>,
    encode_by_borders: if I::LANES >= 16 { Some(I::enter::<EncodeByBorders>) } else { None },
    mxfp8: mx::<I, E4M3>(),
    mxfp4: mx::<I, E2M1>(),
    nvfp4: Scheme {
        choose: I::enter::<ChooseNvfp4>,
        encode: encoders::<I, E2M1, true>(),
        clip: I::enter::<Encode<Single, E2M1, true, true>>,
    },
    unpack: I::enter::<decode::Unpack>,
    multiply: [I::enter::<Multiply<Single>>, I::enter::<Multiply<Half>>, I::enter::<Multiply<Bf16>>],
    look_up: [I::enter::<LookUp<16>>, I::enter::<LookUp<32>>],
    look_up_e4m3: if I::LANES >= 16 { Some(I::enter::<LookUpE4M3>) } else { None },
});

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
        unsafe { Passes::new(self.pick(&ENTRIES)) }
    }

    /// The largest finite magnitude among values of f32, f16 or bf16.
    pub fn peak(self, plain: Plain, src: &[u8]) -> f32 {
        in_default_mode(|| Quantizer::new(self.scaled(), plain).peak(src))
    }

    /// Encodes values of f32, f16 or bf16, and writes their scales.
    pub fn quantize(
        self,
        matrix: &Matrix,
        plain: Plain,
        src: &[u8],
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
        plain: Plain,
        src: &[u8],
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
        matrix: &Matrix,
        conversion: &Conversion,
        codes: &[u8],
        scales: &[u8],
        dst: &mut [u8],
        swapped: bool,
    ) -> Tally {
        let convert = &|conversion: &Conversion, src: &[u8], dst: &mut [u8]| {
            let pair = Pair::between(conversion.source, conversion.target);
            pair.convert(self, conversion, src, Output::new(dst), true, Stores::Cached)
        };
        in_default_mode(|| {
            Dequantizer { passes: self.scaled(), matrix, conversion, convert }
                .run(codes, scales, dst, swapped)
        })
    }
}
