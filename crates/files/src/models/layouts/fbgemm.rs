//! Meta's `fbgemm_fp8`. Its linear layers are read by `fp8.rs`. Llama 4's stacked experts are stored with
//! their outputs along the last axis, and have a scale for each, whichever way their scales are shaped.

use super::floats::{Floats, fp8_format};
use super::layer::{Candidate, Lookup};
use crate::formats::Tensor;
use crate::models::config::FBGEMM;
use crate::tensors::WHOLE;

pub(super) fn recognise<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    let format = fp8_format(codes).filter(|_| lookup.is_by(&FBGEMM) && codes.shape.len() == 3)?;
    let floats = Floats { format: Some(format), block: Some((WHOLE, 1)), ..Floats::default() };
    Some(floats.candidate(lookup, codes, &codes.name, lookup.beside(&codes.name, "_scale")))
}
