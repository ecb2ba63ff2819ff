//! What the module of a layout supplies if the layout is written.

use halfcast::Scheme;
use serde_json::Value;

use super::exceptions;
use crate::formats::Dtype;
use crate::models::config::{Method, ModelInfo};
use crate::request::Activations;
use crate::tensors::{Declared, Matrix, block_of, grid};

pub(crate) struct Writer {
    /// The tensors of an encoded matrix, in the order of [`Encoding::outputs`].
    pub outputs: fn(&Matrix, Scheme) -> Vec<Declared>,
    /// The text of the last of those, if that describes the layer.
    pub marker: fn(Scheme) -> Option<String>,
    /// Whether it stores the codes and the scales of small blocks as ComfyUI does.
    pub is_tiled: bool,
    /// The config's `quantization_config`, if it is to have one.
    pub description: fn(&Chosen<'_>) -> Option<Value>,
}

/// What was decided for a whole model.
pub(crate) struct Chosen<'a> {
    pub scheme: Scheme,
    pub info: ModelInfo<'a>,
    /// The names of its layers.
    pub plain: &'a [&'a str],
    pub quantised: &'a [&'a str],
    /// Those among the quantised ones that are not linear layers.
    pub embeddings: &'a [&'a str],
    /// Whether transformers is to decode each weight as it reads that.
    pub dequantize: bool,
    pub activations: Activations,
    /// The modules of the experts that stay stacked in plain tensors.
    pub stacks: &'a [&'a str],
}

impl Chosen<'_> {
    /// Adds to a description the name of its method, and the layers that are plain.
    pub(super) fn described(&self, method: &Method, mut description: Value) -> Option<Value> {
        let plain = exceptions::list(self.plain, self.stacks, self.quantised, self.info, method);
        (description["quant_method"], description[method.plain_key]) =
            (method.name.into(), plain.into());
        Some(description)
    }
}

/// A tensor that is named as `matrix` is, and then `end`.
pub(super) fn part(matrix: &Matrix, end: &str, dtype: Dtype, shape: &[u64]) -> Declared {
    Declared { name: format!("{}{end}", matrix.name), dtype, shape: shape.to_vec() }
}

/// E4M3 codes under the weight's own name.
pub(super) fn fp8_codes(matrix: &Matrix) -> Declared {
    part(matrix, "", Dtype::E4M3, &matrix.shape)
}

/// The rows and the columns of a matrix's scales.
pub(super) fn scale_shape(matrix: &Matrix, scheme: Scheme) -> [u64; 2] {
    grid(matrix.sides().1, block_of(scheme)).into()
}
