//! The recipe for one scaled matrix: where its values come from, and what they become.

use halfcast::{Format, Scales, Scheme};
use serde::{Deserialize, Serialize};

use super::codes::{Codes, FloatCodes, IntegerCodes, Nested, Part, TableCodes, Zeros};
use crate::formats::{Dtype, Tensor};
use crate::request::Target;
use crate::support::json;

/// A side of a block that takes in the whole matrix.
pub(crate) const WHOLE: u64 = u64::MAX;

/// The schemes with f32 scales. Only with them can activations be quantised too.
pub(crate) const FP8_SCHEMES: [Scheme; 3] = [Scheme::Fp8Tensor, Scheme::Fp8Row, Scheme::Fp8Block];

/// A tensor that is to be written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Declared {
    pub name: String,
    pub dtype: Dtype,
    pub shape: Vec<u64>,
}

/// A stack of matrices, as stored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Matrix {
    /// The name and the shape that it has as plain values.
    pub name: String,
    pub shape: Vec<u64>,
    /// Whether plain values have the last two axes the other way round than codes do.
    pub is_transposed: bool,
    pub codes: Option<Codes>,
}

/// The tensors that an encoded matrix is written as.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Encoding {
    #[serde(with = "json::named")]
    pub scheme: Scheme,
    #[serde(with = "json::named")]
    pub scales: Scales,
    /// The codes and the scales. Then NVFP4's scale for the tensor, and a marker, if it has those.
    pub outputs: Vec<Declared>,
    pub marker: Option<String>,
    /// As in [`FloatCodes`]. NVFP4's scale for the tensor then multiplies, and otherwise it divides.
    pub is_tiled: bool,
    /// Matrices of one group share their tensor's scale.
    pub group: String,
    /// Those of its group that lie in other files.
    pub others: Vec<(Part, Matrix)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Becomes {
    Plain(#[serde(with = "json::named")] Format),
    Codes(Encoding),
}

/// The rows and the columns that share a scale in a scheme.
pub(crate) fn block_of(scheme: Scheme) -> (u64, u64) {
    match scheme {
        Scheme::Fp8Tensor => (WHOLE, WHOLE),
        Scheme::Fp8Row => (1, WHOLE),
        Scheme::Fp8Block => (128, 128),
        Scheme::Nvfp4 => (1, 16),
        _ => (1, 32),
    }
}

/// The bits in a scheme's codes, and in its scales.
pub(crate) fn bits_of(scheme: Scheme) -> (u64, u64) {
    match scheme {
        Scheme::Mxfp4 | Scheme::Nvfp4 => (4, 8),
        Scheme::Mxfp8 => (8, 8),
        _ => (8, 32),
    }
}

/// The rows and the columns of the scales of a matrix.
pub(crate) fn grid((rows, columns): (u64, u64), block: (u64, u64)) -> (u64, u64) {
    (rows.div_ceil(block.0), columns.div_ceil(block.1))
}

/// The rows and the columns of one of ComfyUI's tiles of scales, whose bytes lie together.
pub(crate) const SCALE_TILE: (u64, u64) = (128, 4);
pub(crate) const SCALE_TILE_BYTES: u64 = SCALE_TILE.0 * SCALE_TILE.1;

/// The rows and the columns of scales, padded to whole tiles.
pub(crate) fn padded((rows, columns): (u64, u64)) -> (u64, u64) {
    (rows.next_multiple_of(SCALE_TILE.0), columns.next_multiple_of(SCALE_TILE.1))
}

/// Lists the parts of a matrix, through shared or unique references.
macro_rules! parts {
    ($codes:expr, $($reference:tt)+) => {{
        let mut parts = Vec::new();
        match $codes {
            Some(Codes::Floats(own)) => {
                let FloatCodes { scales, tensor_scale, .. } = $($reference)+ **own;
                parts.push(scales);
                if let Some((part, _)) = tensor_scale {
                    parts.push(part);
                }
            }
            Some(Codes::Integers(own)) => {
                let IntegerCodes { scales, zeros, offsets, indices, .. } = $($reference)+ **own;
                parts.extend([scales].into_iter().chain(offsets).chain(indices));
                if let Zeros::Stored(part, _) | Zeros::LessOne(part, _) = zeros {
                    parts.push(part);
                }
            }
            Some(Codes::Table(own)) => {
                let TableCodes { table, scales, nested, .. } = $($reference)+ **own;
                parts.extend([table, scales]);
                if let Some(Nested { table, scales, .. }) = nested {
                    parts.extend([table, scales]);
                }
            }
            Some(Codes::Ggml(_)) | None => {}
        }
        parts.into_iter()
    }};
}

impl Matrix {
    /// The tensors that it is read from besides its codes.
    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        parts!(&self.codes, &)
    }

    pub fn parts_mut(&mut self) -> impl Iterator<Item = &mut Part> {
        parts!(&mut self.codes, &mut)
    }

    /// How many matrices there are, and the rows and the columns of each as codes have them.
    pub fn sides(&self) -> (u64, (u64, u64)) {
        let [stack @ .., rows, columns] = &self.shape[..] else {
            return (1, (1, self.shape.iter().product()));
        };
        (
            stack.iter().product(),
            if self.is_transposed { (*columns, *rows) } else { (*rows, *columns) },
        )
    }
}

impl Becomes {
    pub fn target(&self) -> Target {
        match self {
            Self::Plain(format) => Target::Format(*format),
            Self::Codes(encoding) => Target::Scheme(encoding.scheme),
        }
    }

    /// The tensors that are written. They take their place among the others from `input`.
    pub fn outputs(&self, matrix: &Matrix, input: &Tensor) -> Vec<Tensor> {
        let tensor = |Declared { name, dtype, shape }| {
            let bytes = shape.iter().product::<u64>() * dtype.size().unwrap_or(1);
            Tensor {
                name,
                dtype,
                shape,
                bytes,
                offset: input.position(),
                converted: true,
                ..Tensor::default()
            }
        };
        match self {
            Self::Plain(format) => {
                let (name, shape) = (matrix.name.clone(), matrix.shape.clone());
                vec![tensor(Declared { name, dtype: Dtype::Float(*format), shape })]
            }
            Self::Codes(encoding) => encoding.outputs.iter().cloned().map(tensor).collect(),
        }
    }
}
