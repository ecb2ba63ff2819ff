//! Tensors as every container describes them, and how their blocks are read and written.

pub(crate) mod tile;
pub(crate) mod view;

use std::collections::BTreeMap;

use halfcast::{Endian, Format};
use serde::{Deserialize, Serialize};

use self::tile::Tile;
use self::view::View;
use crate::io::Sink;
use crate::support::{Error, Result, json};

/// The tensors of one file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Checkpoint {
    pub tensors: Vec<Tensor>,
    /// The text of a JSON object.
    pub metadata: Option<String>,
    /// What else the file holds, which no container of another kind gets.
    pub left_out: Vec<LeftOut>,
    /// For a writer: the format of most of the model's weights, over all its shards.
    pub mostly: Option<Format>,
    /// And whether the model was quantised, and is no more.
    pub is_dequantised: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct LeftOut {
    pub name: String,
    /// Otherwise it is known to be of no use to a loader, as an optimiser's state is.
    pub may_be_weights: bool,
    /// If it stood beside the model under a key: that key, and whether it holds more than single numbers.
    pub beside: Option<(String, bool)>,
}

impl LeftOut {
    pub fn new(name: String, may_be_weights: bool) -> Self {
        Self { name, may_be_weights, beside: None }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Dtype {
    Float(#[serde(with = "json::named")] Format),
    /// Integers of so many bytes.
    Signed(u8),
    Unsigned(u8),
    Bool,
    Complex64,
    /// Powers of two.
    E8M0,
    /// Any other type, by the word that safetensors has for it.
    Named(String),
    /// Values of so many bytes, for whose format NumPy has no name, and the `descr` that stands in.
    Bare(u8, String),
    /// Codes and their scales, in a form that only their own container has.
    Quantised(String),
    /// A type that safetensors lacks, and why its floats cannot be converted if it has such.
    Foreign(String, Option<String>),
    /// Python objects, which are never looked into.
    Pickled,
    /// Raw data.
    #[default]
    Unstated,
}

/// The words of safetensors.
#[rustfmt::skip]
static WORDS: [(&str, Dtype); 19] = [
    ("F64", Dtype::Float(Format::F64)), ("F32", Dtype::F32), ("F16", Dtype::Float(Format::F16)), ("BF16", Dtype::Float(Format::Bf16)),
    ("F8_E5M2", Dtype::Float(Format::F8E5M2)), ("F8_E4M3", Dtype::E4M3), ("F8_E8M0", Dtype::E8M0),
    ("F8_E4M3FNUZ", Dtype::Float(Format::F8E4M3Fnuz)), ("F8_E5M2FNUZ", Dtype::Float(Format::F8E5M2Fnuz)),
    ("I8", Dtype::I8), ("I16", Dtype::Signed(2)), ("I32", Dtype::Signed(4)), ("I64", Dtype::Signed(8)),
    ("U8", Dtype::U8), ("U16", Dtype::Unsigned(2)), ("U32", Dtype::Unsigned(4)), ("U64", Dtype::Unsigned(8)),
    ("BOOL", Dtype::Bool), ("C64", Dtype::Complex64),
];

impl Dtype {
    pub const F32: Self = Self::Float(Format::F32);
    pub const E4M3: Self = Self::Float(Format::F8E4M3Fn);
    pub const I8: Self = Self::Signed(1);
    pub const U8: Self = Self::Unsigned(1);

    pub fn from_word(word: &str) -> Self {
        WORDS
            .iter()
            .find(|it| it.0 == word)
            .map_or_else(|| Self::Named(word.to_owned()), |it| it.1.clone())
    }

    /// Its word in safetensors, if it has one.
    pub fn word(&self) -> Option<&str> {
        if let Self::Named(word) = self {
            Some(word)
        } else {
            Some(WORDS.iter().find(|it| it.1 == *self)?.0)
        }
    }

    /// Bytes in a value, if that is known.
    pub fn size(&self) -> Option<u64> {
        match *self {
            Self::Float(format) => Some(format.size() as u64),
            Self::Signed(size) | Self::Unsigned(size) => Some(size.into()),
            Self::Bool | Self::E8M0 => Some(1),
            Self::Complex64 => Some(8),
            _ => None,
        }
    }

    pub fn format(&self) -> Option<Format> {
        if let Self::Float(format) = self { Some(*format) } else { None }
    }

    /// As reports have it.
    pub fn name(&self) -> String {
        match self {
            Self::Float(format) => format.name().to_owned(),
            Self::Bare(_, descr) => descr.trim_start_matches(['<', '>', '|', '=']).to_owned(),
            Self::Quantised(name) | Self::Foreign(name, _) => name.clone(),
            Self::Pickled => "object".to_owned(),
            Self::Unstated => "raw".to_owned(),
            _ => self.word().unwrap_or_default().to_lowercase(),
        }
    }
}

/// For a writer, the type, the order and the size are the new ones, and the place is still the input's.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Tensor {
    pub name: String,
    pub dtype: Dtype,
    pub shape: Vec<u64>,
    #[serde(with = "json::named")]
    pub order: Endian,
    pub column_major: bool,
    pub bytes: u64,
    /// Where its data starts, in its file or in its member.
    pub offset: u64,
    pub member: Option<Box<Member>>,
    /// How its values come from the stored bytes, if they are not simply those.
    pub view: Option<Box<View>>,
    /// The tensor that is stored, if loading casts that to another float format.
    pub cast_from: Option<Box<Tensor>>,
    /// For a writer: its values are written anew.
    pub converted: bool,
    /// Keys of its safetensors entry that a later version of that format may add.
    pub others: BTreeMap<String, serde_json::Value>,
}

impl Tensor {
    /// Where it starts in its file; within a compressed member, only roughly.
    pub fn position(&self) -> u64 {
        self.member.as_ref().map_or(0, |member| member.start) + self.offset
    }

    /// Its values as one tile, if they are stored in another order or with gaps.
    pub fn scattered(&self) -> Option<Tile> {
        let view = self.view.as_ref().filter(|it| it.is_scattered() && self.cast_from.is_none());
        view.map(|view| view.whole())
    }

    pub fn is_deflated(&self) -> bool {
        self.member.as_ref().is_some_and(|member| member.deflated)
    }

    /// Names its member in an error.
    pub fn locate(&self, error: Error) -> Error {
        self.member
            .iter()
            .fold(error, |error, member| error.within(format_args!("member {:?}", member.name)))
    }
}

/// A member of a ZIP archive.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Member {
    pub name: String,
    pub start: u64,
    /// Its bytes in the file, and once inflated.
    pub stored: u64,
    pub size: u64,
    pub deflated: bool,
    pub crc: Option<u32>,
}

pub(crate) trait ReadBlocks {
    /// Reads from byte `at` of a tensor. Returns the bytes read, which only a stream leaves short.
    fn read(&mut self, tensor: &Tensor, at: u64, block: &mut [u8]) -> Result<usize>;

    /// Fails if what was read turns out to be damaged.
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }

    /// The same reader, if any thread may read any block. Otherwise they must be read in order.
    fn shared(&self) -> Option<&dyn ReadAnywhere> {
        None
    }
}

pub(crate) trait ReadAnywhere: Sync {
    /// Fills `block` with whole values, from byte `at` of a tensor.
    fn read_at(&self, tensor: &Tensor, at: u64, block: &mut [u8]) -> Result<()>;

    /// Fills `values` with those of a tile of [`Tensor::scattered`], in logical order.
    fn read_tile(&self, tensor: &Tensor, tile: &Tile, values: &mut [u8]) -> Result<()>;
}

impl ReadBlocks for &dyn ReadAnywhere {
    fn read(&mut self, tensor: &Tensor, at: u64, block: &mut [u8]) -> Result<usize> {
        self.read_at(tensor, at, block).map(|()| block.len())
    }

    fn shared(&self) -> Option<&dyn ReadAnywhere> {
        Some(*self)
    }
}

pub(crate) trait WriteBlocks {
    /// Writes from byte `at` of the tensor with this index. An empty tensor gets one empty block.
    fn write(&mut self, index: usize, at: u64, block: &[u8]) -> Result<()>;

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }

    /// Their places, if any thread may write any block. Otherwise they must be written in order.
    fn shared(&self) -> Option<&Placed<'_>> {
        None
    }
}

/// Tensors whose places are known beforehand. The default discards them, for an inspection.
#[derive(Default)]
pub(crate) struct Placed<'a> {
    pub sink: Option<&'a Sink>,
    pub offsets: Vec<u64>,
}

impl<'a> Placed<'a> {
    /// Writes `header`. The offsets count from its end, and the data is `len` bytes.
    pub fn after(
        header: &[u8],
        mut offsets: Vec<u64>,
        len: u64,
        sink: &'a Sink,
    ) -> Result<Box<dyn WriteBlocks + 'a>> {
        sink.reserve(header.len() as u64 + len)?;
        sink.write_at(0, header)?;
        offsets.iter_mut().for_each(|offset| *offset += header.len() as u64);
        Ok(Box::new(Self { sink: Some(sink), offsets }))
    }

    pub fn put(&self, index: usize, at: u64, block: &[u8]) -> Result<()> {
        self.sink.map_or(Ok(()), |sink| sink.write_at(self.offsets[index] + at, block))
    }
}

impl WriteBlocks for Placed<'_> {
    fn write(&mut self, index: usize, at: u64, block: &[u8]) -> Result<()> {
        self.put(index, at, block)
    }

    fn shared(&self) -> Option<&Placed<'_>> {
        Some(self)
    }
}
