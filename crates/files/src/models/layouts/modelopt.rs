//! NVIDIA ModelOpt's NVFP4: bytes under the weight's own name. Its FP8 is that of `fp8.rs`.

use halfcast::Format;

use super::floats::{Floats, LAYER_SCALES, TENSOR_SCALE, fp8_format};
use super::layer::{Candidate, Lookup, stem_of};
use crate::formats::{Dtype, Tensor};
use crate::models::config::MODELOPT;

pub(super) fn recognise<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    let stem = stem_of(codes, ".weight").filter(|_| codes.dtype == Dtype::U8)?;
    let (scales, is_stated) = (lookup.first_beside(stem, &LAYER_SCALES), lookup.is_by(&MODELOPT));
    let is_packed = is_stated
        || scales.and_then(fp8_format) == Some(Format::F8E4M3Fn)
        || lookup.beside(stem, TENSOR_SCALE).is_some();
    let floats = Floats { is_ambiguous: !is_stated, ..Floats::default() };
    (is_packed && lookup.comfy_format(stem).is_none())
        .then(|| floats.candidate(lookup, codes, stem, scales))
}
