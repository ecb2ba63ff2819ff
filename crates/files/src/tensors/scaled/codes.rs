//! The ways in which stored codes, and the tensors beside them, make the values of a matrix.

use std::path::PathBuf;

use halfcast::{Format, Scheme};
use serde::{Deserialize, Serialize};

use crate::formats::Tensor;
use crate::support::json;

/// A stored tensor.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Part {
    /// None for the recipe's own.
    pub file: Option<PathBuf>,
    pub tensor: Tensor,
}

impl Part {
    pub fn own(tensor: &Tensor) -> Self {
        Self { file: None, tensor: tensor.clone() }
    }
}

/// How stored codes become values.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Codes {
    Floats(Box<FloatCodes>),
    Integers(Box<IntegerCodes>),
    Table(Box<TableCodes>),
    /// The blocks of the ggml type with this name.
    Ggml(String),
}

impl Codes {
    /// What reports call them.
    pub fn name(&self) -> &str {
        match self {
            Self::Floats(own) => own.scheme.name(),
            Self::Integers(own) => &own.name,
            Self::Table(own) => &own.name,
            Self::Ggml(name) => name,
        }
    }
}

/// How the integers of a matrix are packed. A stream fills 32-bit words from their lowest bit on, with
/// unsigned fields of so many bits, which may straddle two words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Packing {
    SignedBytes,
    /// A stream along each row.
    Rows(u32),
    /// A stream down each column.
    Columns(u32),
    /// The same with 4 bits, where a word holds its rows in the order 0, 2, 4, 6, 1, 3, 5, 7.
    Interleaved,
}

impl Packing {
    /// The rows and the columns of the words, or bytes, that hold a matrix.
    pub fn sides(self, (rows, columns): (u64, u64)) -> (u64, u64) {
        let words = |len: u64, bits: u32| len.saturating_mul(bits.into()).div_ceil(32);
        match self {
            Self::SignedBytes => (rows, columns),
            Self::Rows(bits) => (rows, words(columns, bits)),
            Self::Columns(bits) => (words(rows, bits), columns),
            Self::Interleaved => (words(rows, 4), columns),
        }
    }
}

/// Integers whose value is (code − zero) · scale + offset.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct IntegerCodes {
    pub name: String,
    pub packing: Packing,
    /// Whether all its parts are stored with their rows as columns.
    pub is_transposed: bool,
    /// The rows and the columns that share a scale, and how many scales a row has.
    pub block: (u64, u64),
    pub groups: u64,
    pub scales: Part,
    pub zeros: Zeros,
    pub offsets: Option<Part>,
    /// The group of each column, where those do not follow each other.
    pub indices: Option<Part>,
    /// The values are then multiplied by 1/127, as LLM.int8 has it.
    pub is_over_127: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Zeros {
    /// The same code stands for zero in all groups.
    Constant(u8),
    Stored(Part, Packing),
    /// Each is stored less one, as GPTQ's first format has them.
    LessOne(Part, Packing),
}

/// Codes of 4 bits, the high one of a byte first, whose value is their entry in a table times a scale.
/// Their blocks run on across the rows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TableCodes {
    pub name: String,
    pub table: Part,
    pub block: u64,
    pub scales: Part,
    pub nested: Option<Nested>,
}

/// Scales that are bytes, whose value in turn is their entry in a table times a scale, plus an offset.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Nested {
    pub table: Part,
    pub block: u64,
    pub scales: Part,
    /// The bits of an f32.
    pub offset: u32,
}

/// 8-bit or 4-bit floats.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FloatCodes {
    #[serde(with = "json::named")]
    pub scheme: Scheme,
    /// Of 8-bit codes.
    #[serde(with = "json::named")]
    pub format: Format,
    /// The rows and the columns that share a scale.
    pub block: (u64, u64),
    pub scales: Part,
    /// NVFP4's, and whether it divides.
    pub tensor_scale: Option<(Part, bool)>,
    /// As ComfyUI has it: the first of two codes in the high bits, and scales in padded tiles.
    pub is_tiled: bool,
}
