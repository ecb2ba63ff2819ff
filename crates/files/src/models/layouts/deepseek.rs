//! DeepSeek's and Qwen's layout. Its FP8 is read by `fp8.rs`, and its experts may be MXFP4 in signed bytes.

use serde_json::json;

use super::floats::{Floats, LAYER_SCALES, is_e8m0};
use super::layer::{Candidate, Lookup, stem_of};
use super::writer::{Writer, fp8_codes, part, scale_shape};
use crate::formats::{Dtype, Tensor};
use crate::models::config::FP8;

pub(super) const WRITER: Writer = Writer {
    outputs: |matrix, scheme| {
        vec![
            fp8_codes(matrix),
            part(matrix, "_scale_inv", Dtype::F32, &scale_shape(matrix, scheme)),
        ]
    },
    marker: |_| None,
    is_tiled: false,
    description: |chosen| {
        let own =
            json!({"fmt": "e4m3", "activation_scheme": "dynamic", "weight_block_size": [128, 128]});
        chosen.described(&FP8, own)
    },
};

pub(super) fn recognise<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    let stem =
        stem_of(codes, ".weight").filter(|_| codes.dtype == Dtype::I8 && lookup.is_by(&FP8))?;
    let scales = lookup.first_beside(stem, &LAYER_SCALES);
    let floats = Floats { is_ambiguous: true, ..Floats::default() };
    let is_packed = scales.is_none_or(is_e8m0) && lookup.comfy_format(stem).is_none();
    is_packed.then(|| floats.candidate(lookup, codes, stem, scales))
}
