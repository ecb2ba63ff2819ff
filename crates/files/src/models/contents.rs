//! The small tensors whose values, and not only whose shapes, describe an integer layer.

use serde_json::Value;

use crate::formats::{Dtype, Tensor};
use crate::support::{Result, limits, little_endian};

pub(crate) enum Content {
    /// Null if it is no JSON.
    Json(Value),
    Numbers(Vec<i64>),
    /// Of the group of each column: the least, the greatest, and the size of the groups if they follow each other.
    Indices(i64, i64, Option<u64>),
}

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Json,
    Numbers,
    Indices,
}

/// The end of each one's name.
const KINDS: [(&str, Kind); 5] = [
    ("quant_state.bitsandbytes__nf4", Kind::Json),
    ("quant_state.bitsandbytes__fp4", Kind::Json),
    ("weight_shape", Kind::Numbers),
    ("weight_format", Kind::Numbers),
    ("g_idx", Kind::Indices),
];

impl Kind {
    pub fn of(tensor: &Tensor) -> Option<Self> {
        let is_integer = matches!(tensor.dtype, Dtype::Signed(_) | Dtype::U8);
        KINDS.iter().find(|it| is_integer && tensor.name.ends_with(it.0)).map(|it| it.1)
    }

    /// The bytes to read of such a tensor.
    pub fn len(self, tensor: &Tensor) -> Result<usize> {
        match self {
            Self::Indices => limits::INDICES
                .check(tensor.bytes / tensor.dtype.size().unwrap_or(1))
                .map(|_| tensor.bytes as usize),
            _ => limits::MARKER.check(tensor.bytes),
        }
    }

    pub fn parse(self, tensor: &Tensor, bytes: &[u8]) -> Content {
        let size = tensor.dtype.size().unwrap_or(1) as usize;
        let number = |bytes: &[u8]| {
            let unused = 64 - 8 * size;
            (little_endian(bytes) as i64) << unused >> unused
        };
        let numbers = bytes.chunks_exact(size).map(number);
        match self {
            Self::Json => Content::Json(serde_json::from_slice(bytes).unwrap_or_default()),
            Self::Numbers => Content::Numbers(numbers.collect()),
            Self::Indices => {
                let first = numbers.clone().take_while(|&it| it == 0).count() as i64;
                let is_ordered =
                    first > 0 && numbers.clone().zip(0..).all(|(it, column)| it == column / first);
                let (least, greatest) =
                    (numbers.clone().min().unwrap_or(0), numbers.max().unwrap_or(0));
                Content::Indices(least, greatest, is_ordered.then_some(first as u64))
            }
        }
    }
}
