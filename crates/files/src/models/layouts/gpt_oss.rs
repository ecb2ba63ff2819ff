//! gpt-oss's stacked experts in MXFP4, as transformers names them and as the reference code does.

use serde_json::json;

use super::floats::Floats;
use super::layer::{Candidate, Lookup};
use super::writer::{Writer, part, scale_shape};
use crate::formats::{Dtype, Tensor};
use crate::models::config::{MXFP4, ModelInfo};
use crate::tensors::Matrix;

/// How the names of the codes and of the scales end, and whether plain values are transposed.
const NAMES: [(&str, &str, bool); 2] =
    [("_blocks", "_scales", true), (".blocks", ".scales", false)];
/// How the names of plain experts end, and whether those are transposed.
#[rustfmt::skip]
const PLAIN: [(&str, bool); 4] = [
    (".experts.gate_up_proj", true), (".experts.down_proj", true), (".mlp1_weight", false), (".mlp2_weight", false),
];
const MODEL_TYPE: &str = "gpt_oss";
/// Bytes in a block.
const BLOCK_BYTES: u64 = 16;

pub(super) const WRITER: Writer = Writer {
    outputs: |matrix, scheme| {
        let (blocks, scales, _) = NAMES[usize::from(!matrix.is_transposed)];
        let ([rows, across], count) = (scale_shape(matrix, scheme), matrix.sides().0);
        let blocks = part(matrix, blocks, Dtype::U8, &[count, rows, across, BLOCK_BYTES]);
        vec![blocks, part(matrix, scales, Dtype::U8, &[count, rows, across])]
    },
    marker: |_| None,
    is_tiled: false,
    description: |chosen| {
        // The reference code takes no key in its config that it does not know.
        let is_for_transformers = chosen.quantised.iter().any(|name| name.contains(".experts"));
        is_for_transformers.then(|| chosen.described(&MXFP4, json!({})))?
    },
};

/// If a matrix is that model's experts, whether its plain values are transposed.
pub(crate) fn is_transposed(Matrix { name, shape, .. }: &Matrix) -> Option<bool> {
    PLAIN.iter().find(|row| shape.len() == 3 && name.ends_with(row.0)).map(|row| row.1)
}

/// Whether a model is gpt-oss. The reference code's config names no type, but its attention has sinks.
pub(crate) fn is_model<'a>(
    info: ModelInfo<'_>,
    mut tensors: impl Iterator<Item = &'a Tensor>,
) -> bool {
    info.model_type()
        .map_or_else(|| tensors.any(|it| it.name.ends_with(".sinks")), |it| it == MODEL_TYPE)
}

pub(super) fn recognise<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    let is_blocks = codes.dtype == Dtype::U8 && matches!(codes.shape[..], [_, .., _, BLOCK_BYTES]);
    NAMES.into_iter().filter(|_| is_blocks).find_map(|(blocks, scales, is_transposed)| {
        let stem = codes.name.strip_suffix(blocks)?;
        let floats = Floats { has_block_axis: true, is_transposed, ..Floats::default() };
        let found = floats.candidate(lookup, codes, stem, lookup.beside(stem, scales));
        Some(Candidate { name: stem.to_owned(), ..found })
    })
}
