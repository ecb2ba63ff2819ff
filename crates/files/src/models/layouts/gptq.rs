//! GPTQ. All its parts are stored transposed.

use serde_json::Value;

use super::integers::{self, even_groups, require_method, required};
use super::layer::{Candidate, Layer, Lookup, stem_of};
use crate::formats::Tensor;
use crate::models::config::{GPTQ, side};
use crate::support::{Result, fail};
use crate::tensors::{IntegerCodes, Packing, Part, WHOLE, Zeros};

pub(super) fn recognise<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    Some(integers::candidate(
        lookup,
        codes,
        stem_of(codes, ".qweight")?,
        &[".scales", ".qzeros", ".g_idx"],
        describe,
    ))
}

fn describe<'a>(lookup: &Lookup<'a>, layer: &Candidate<'a>) -> Result<Layer<'a>> {
    require_method(lookup, &GPTQ, Some("what GPTQ's zero points mean"))?;
    let word = |keys: &[&str]| lookup.stated(keys).and_then(Value::as_str).map(str::to_lowercase);
    let is_set = |key| lookup.stated(&[key]) == Some(&Value::Bool(true));
    let marlin = is_set("is_marlin_format").then(|| "marlin".to_owned());
    let format = marlin
        .or(word(&["pack_dtype"]).filter(|it| !it.ends_with("int32")))
        .or(word(&["checkpoint_format", "format"]));
    let zeros_of = match format.as_deref() {
        None | Some("gptq") => Zeros::LessOne,
        Some("gptq_v2") => Zeros::Stored,
        Some(other) => fail!(Unsupported, "it is GPTQ packed as {other:?}, which is not decoded"),
    };
    let (scales, zeros) =
        (required(lookup, layer, ".scales")?, required(lookup, layer, ".qzeros")?);
    let (&[count, rows @ (1..)], &[_, zero_words], &[words, _]) =
        (&scales.shape[..], &zeros.shape[..], &layer.codes.shape[..])
    else {
        fail!(Invalid, "its codes, scales and zero points are not all matrices")
    };
    // `dynamic` overrides layers by regular expressions, so then the shapes must tell.
    let is_uniform =
        lookup.stated(&["dynamic"]).and_then(Value::as_object).is_none_or(|it| it.is_empty());
    let stated = |key| lookup.stated(&[key]).filter(|_| is_uniform);
    let bits = match stated("bits").and_then(side).unwrap_or(zero_words.saturating_mul(32) / rows) {
        bits @ (2 | 3 | 4 | 8) => bits as u32,
        other => fail!(Unsupported, "it is GPTQ of {other} bits, and 2, 3, 4 and 8 are decoded"),
    };
    let indices = lookup.beside(layer.stem, ".g_idx");
    let columns = indices.map_or(words * 32 / u64::from(bits), |it| it.shape.iter().product());
    let group =
        stated("group_size").map_or(even_groups(columns, count), |it| side(it).unwrap_or(WHOLE));
    let mut own = IntegerCodes::new(format!("gptq-int{bits}"), Packing::Rows(bits), scales, group);
    (own.is_transposed, own.zeros) = (true, zeros_of(Part::own(zeros), Packing::Columns(bits)));
    match indices {
        Some(indices) => own.index(lookup, indices, columns, count)?,
        None if is_set("desc_act") && !is_set("static_groups") && count > 1 => {
            _ = required(lookup, layer, ".g_idx")?
        }
        None => {}
    }
    own.layer(lookup, layer, vec![rows, columns])
}
