//! FP8 codes under the weight's own name, beside their scales. Most programs store them so.

use super::comfyui;
use super::floats::{Floats, LAYER_SCALES, fp8_format};
use super::layer::{Candidate, Lookup, stem_of};
use crate::formats::Tensor;

/// What follows the name of a parameter that is no layer's `weight`, in the name of its scales.
const PARAMETER_SCALES: [&str; 2] = ["_scale_inv", "_scale"];

pub(super) fn recognise<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    let floats = Floats { format: Some(fp8_format(codes)?), ..Floats::default() };
    let found = match stem_of(codes, ".weight") {
        Some(stem) if lookup.comfy_format(stem).is_some() => return None,
        Some(stem) => {
            floats.candidate(lookup, codes, stem, lookup.first_beside(stem, &LAYER_SCALES))
        }
        None => {
            // Other parameters may well be bare beside scaled layers, and NVFP4's scales are FP8 too.
            let own = codes.name.split_once(".experts.").filter(|_| codes.shape.len() > 2);
            let scales = lookup.first_beside(&codes.name, &PARAMETER_SCALES);
            let is_codes = scales.is_some() || own.is_some_and(|it| !it.1.contains("scale"));
            is_codes.then(|| floats.candidate(lookup, codes, &codes.name, scales))?
        }
    };
    Some(Candidate {
        unscaled: comfyui::unscaled(lookup, &found).unwrap_or(found.unscaled),
        ..found
    })
}
