//! The integer formats of compressed-tensors: `pack-quantized` and `int-quantized`.

use serde_json::Value;

use super::floats::RUN_TIME_PARTS;
use super::integers::{self, WORDS, even_groups, is_wide_float, require_method, required};
use super::layer::{Candidate, Layer, Lookup, stem_of};
use crate::formats::{Dtype, Tensor};
use crate::models::config::{COMPRESSED_TENSORS, block_of_group, side};
use crate::models::contents::Content;
use crate::support::{Result, fail, sorted_set};
use crate::tensors::{IntegerCodes, Packing, Part, WHOLE, Zeros, grid};

const SCALES: &str = ".weight_scale";
const ZEROS: &str = ".weight_zero_point";
const INDICES: &str = ".weight_g_idx";

pub(super) fn recognise<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    let has_scales = |stem: &&str| lookup.beside(stem, SCALES).is_some_and(is_wide_float);
    let stem = match codes.dtype {
        WORDS => stem_of(codes, ".weight_packed")?,
        Dtype::I8 => stem_of(codes, ".weight").filter(has_scales)?,
        _ => return None,
    };
    Some(integers::candidate(
        lookup,
        codes,
        stem,
        &[&[SCALES, ZEROS, INDICES][..], &RUN_TIME_PARTS].concat(),
        describe,
    ))
}

/// The shape of a packed layer's values, and the bits of its codes.
fn unpacked<'a>(
    lookup: &Lookup<'a>,
    layer: &Candidate<'a>,
    stated: &[&Value],
) -> Result<(Vec<u64>, u32)> {
    let (mut shape, axes) = (layer.codes.shape.clone(), layer.codes.shape.len());
    let Content::Numbers(sides) = lookup.content(required(lookup, layer, ".weight_shape")?)? else {
        fail!(Invalid, "its shape cannot be read")
    };
    let [.., rows @ (1..), columns @ (1..)] = sides[..] else {
        fail!(Invalid, "its weight_shape, {sides:?}, is that of no matrix")
    };
    let words = shape[axes - 1];
    (shape[axes - 2], shape[axes - 1]) = (rows as u64, columns as u64);
    let is_stated = |&bits: &u32| {
        stated.is_empty() || stated.iter().any(|it| side(&it["num_bits"]) == Some(bits.into()))
    };
    let fits = |&bits: &u32| Packing::Rows(bits).sides((1, columns as u64)).1 == words;
    match Vec::from_iter((1..=8).filter(is_stated).filter(fits))[..] {
        [bits] => Ok((shape, bits)),
        [] => fail!(
            Unsupported,
            "its rows have {words} words for {columns} codes, which fits no number of bits that its config allows; words that are padded, as compressed-tensors 0.12 wrote them, are not decoded"
        ),
        _ => {
            fail!(Unsupported, "its shapes and its config do not tell how many bits its codes have")
        }
    }
}

/// Of the blocks that a config allows, the one that gives a matrix `count` scales, or else the first.
fn fitting_block(allowed: &[(u64, u64)], sides: (u64, u64), count: u64) -> Result<(u64, u64)> {
    let fits = |&block: &(u64, u64)| {
        let (rows, columns) = grid(sides, block);
        rows.checked_mul(columns) == Some(count)
    };
    let within = |block: &(u64, u64)| (block.0.min(sides.0), block.1.min(sides.1));
    let mut blocks = sorted_set(allowed.iter().map(within).filter(fits));
    // The packer refuses a row that its groups do not fill, unless it is told not to.
    if blocks.iter().any(|it| sides.1.is_multiple_of(it.1)) {
        blocks.retain(|it| sides.1.is_multiple_of(it.1));
    }
    if blocks.len() > 1 {
        fail!(Unsupported, "its scales fit several of its config's groups, which have other sizes");
    }
    Ok(blocks.pop().unwrap_or(allowed[0]))
}

fn describe<'a>(lookup: &Lookup<'a>, layer: &Candidate<'a>) -> Result<Layer<'a>> {
    let is_packed = layer.codes.dtype == WORDS;
    require_method(
        lookup,
        &COMPRESSED_TENSORS,
        (!is_packed).then_some("whose 8-bit codes these are"),
    )?;
    if let Some(other) =
        lookup.stated(&["format"]).and_then(Value::as_str).filter(|it| it.contains("marlin"))
    {
        fail!(Unsupported, "it is packed as {other:?}, which is not decoded");
    }
    let stated = Vec::from_iter(lookup.info.groups().filter(|it| it["type"] != "float"));
    let all_say =
        |key: &str, value: Value| !stated.is_empty() && stated.iter().all(|it| it[key] == value);
    let (shape, bits) =
        if is_packed { unpacked(lookup, layer, &stated)? } else { (layer.codes.shape.clone(), 8) };
    let (scales, (stack, sides)) =
        (required(lookup, layer, SCALES)?, shape.split_at(shape.len() - 2));
    let (sides, count) = ((sides[0], sides[1]), scales.shape.last().copied().unwrap_or(1));

    let values = scales.shape.iter().product::<u64>() / stack.iter().product::<u64>();
    let mut blocks = Vec::from_iter(stated.iter().copied().filter_map(block_of_group));
    if blocks.is_empty() {
        blocks = vec![(1, even_groups(sides.1, count)), (WHOLE, WHOLE)];
    }
    let packing = if is_packed { Packing::Rows(bits) } else { Packing::SignedBytes };
    let mut own = IntegerCodes::new(format!("int{bits}"), packing, scales, WHOLE);
    own.block = fitting_block(&blocks, sides, values)?;

    if all_say("symmetric", false.into()) {
        required(lookup, layer, ZEROS)?;
    }
    // Packed codes and zero points are both raised by half their range, which cancels.
    own.zeros = match lookup.beside(layer.stem, ZEROS) {
        Some(zeros) if is_packed => Zeros::Stored(Part::own(zeros), Packing::Columns(bits)),
        Some(zeros) => Zeros::Stored(Part::own(zeros), Packing::SignedBytes),
        None => Zeros::Constant(if is_packed { 1 << (bits - 1) } else { 0 }),
    };
    if lookup.beside(layer.stem, INDICES).is_some() || all_say("actorder", "group".into()) {
        own.index(lookup, required(lookup, layer, INDICES)?, sides.1, count)?;
    }
    own.layer(lookup, layer, shape)
}
