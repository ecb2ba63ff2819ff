//! bitsandbytes: NF4 and FP4, whose tensors describe them in full, and LLM.int8.

use super::integers::{self, check, described, required};
use super::layer::{Candidate, Layer, Lookup, stem_of};
use crate::formats::{Dtype, Tensor};
use crate::models::config::side;
use crate::models::contents::Content;
use crate::support::{Result, fail, invalid, product};
use crate::tensors::{Codes, IntegerCodes, Nested, Packing, Part, TableCodes, WHOLE};

const SCALES: &str = ".weight.absmax";
const TABLE: &str = ".weight.quant_map";
const NESTED_SCALES: &str = ".weight.nested_absmax";
const NESTED_TABLE: &str = ".weight.nested_quant_map";
const STATES: [&str; 2] =
    [".weight.quant_state.bitsandbytes__nf4", ".weight.quant_state.bitsandbytes__fp4"];
const FOUR_BITS: [&str; 6] = [SCALES, TABLE, NESTED_SCALES, NESTED_TABLE, STATES[0], STATES[1]];
const EIGHT_BITS: [&str; 2] = [".SCB", ".weight_format"];

pub(super) fn recognise<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    let stem = stem_of(codes, ".weight")?;
    if lookup.first_beside(stem, &FOUR_BITS).is_some() {
        return Some(integers::candidate(lookup, codes, stem, &FOUR_BITS, four_bits));
    }
    (codes.dtype == Dtype::I8 && lookup.first_beside(stem, &EIGHT_BITS).is_some())
        .then(|| integers::candidate(lookup, codes, stem, &EIGHT_BITS, eight_bits))
}

fn eight_bits<'a>(lookup: &Lookup<'a>, layer: &Candidate<'a>) -> Result<Layer<'a>> {
    for format in &layer.others {
        if !matches!(lookup.content(format)?, Content::Numbers(numbers) if numbers == &[0]) {
            fail!(
                Unsupported,
                "its weight_format says that its codes lie in a GPU's tiles, which are not decoded"
            );
        }
    }
    let own = IntegerCodes::new(
        "llm-int8".to_owned(),
        Packing::SignedBytes,
        required(lookup, layer, EIGHT_BITS[0])?,
        WHOLE,
    );
    IntegerCodes { is_over_127: true, ..own }.layer(lookup, layer, layer.codes.shape.clone())
}

fn four_bits<'a>(lookup: &Lookup<'a>, layer: &Candidate<'a>) -> Result<Layer<'a>> {
    let stored = lookup
        .beside(layer.stem, STATES[1])
        .map_or_else(|| required(lookup, layer, STATES[0]), Ok)?;
    let Content::Json(state) = lookup.content(stored)? else {
        fail!(Invalid, "its quant_state cannot be read")
    };
    let lacks = |key: &str| invalid(format!("its quant_state has no sound {key}"));
    let size =
        |key: &str| side(&state[key]).filter(|&it| it <= u32::MAX.into()).ok_or_else(|| lacks(key));
    let shape: Option<Vec<u64>> =
        state["shape"].as_array().and_then(|it| it.iter().map(side).collect());
    let shape = shape.filter(|it| it.len() > 1).ok_or_else(|| lacks("shape"))?;
    let (values, block) = (product(&shape)?, size("blocksize")?);
    // Whatever type its codes are stored as, they are these bytes.
    if layer.codes.bytes != values.div_ceil(2) {
        fail!(
            Invalid,
            "its codes have {} bytes, which does not fit values of the shape {shape:?}",
            layer.codes.bytes
        );
    }
    let part = |end, dtype: Dtype, len| {
        let tensor = required(lookup, layer, end)?;
        check(tensor, tensor.dtype == dtype, &[len]).map(|()| Part::own(tensor))
    };
    let (count, mut nested) = (values.div_ceil(block), None);
    if lookup.first_beside(layer.stem, &[NESTED_SCALES, NESTED_TABLE]).is_some()
        || !state["nested_blocksize"].is_null()
    {
        let (block, offset) = (
            size("nested_blocksize")?,
            state["nested_offset"].as_f64().ok_or_else(|| lacks("nested_offset"))?,
        );
        let (table, scales) = (
            part(NESTED_TABLE, Dtype::F32, 256)?,
            part(NESTED_SCALES, Dtype::F32, count.div_ceil(block))?,
        );
        nested = Some(Nested { table, block, scales, offset: (offset as f32).to_bits() });
    }
    let scales = part(SCALES, if nested.is_some() { Dtype::U8 } else { Dtype::F32 }, count)?;
    let name = stored.name.rsplit('_').next().unwrap_or_default().to_owned();
    let own = TableCodes { name, table: part(TABLE, Dtype::F32, 16)?, block, scales, nested };
    described(lookup, layer, shape, Codes::Table(Box::new(own)))
}
