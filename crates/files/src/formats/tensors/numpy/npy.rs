//! NumPy's `.npy`, versions 1 to 3.

use std::io::Read;

use halfcast::{Endian, Format};

use super::descr;
use super::literal::Literal;
use crate::formats::checkpoint::{Checkpoint, Dtype, Placed, Tensor, WriteBlocks};
use crate::formats::file_type::{Destination, FileType, Holds};
use crate::formats::tensors::pytorch::pickle;
use crate::io::{Source, word};
use crate::support::{Result, fail, invalid, limits, product};

pub(crate) static TYPE: FileType = FileType {
    extension: "npy",
    aliases: &[],
    sniff: |start| start.starts_with(MAGIC),
    holds: Holds::Tensors { open, create },
};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// The data starts at a multiple of this.
const ALIGNMENT: usize = 64;

/// Reads the header of an array from the start of `total` bytes, which must be what its shape needs.
pub(super) fn read_header(reader: &mut impl Read, name: &str, total: u64) -> Result<Tensor> {
    let mut start = [0; 12];
    reader.read_exact(&mut start[..10])?;
    if !start.starts_with(MAGIC) {
        fail!(Invalid, "it does not start as an .npy file does");
    }
    let prefix = match start[6] {
        1 => 10,
        2 | 3 => 12,
        version => {
            fail!(Unsupported, "it is of .npy version {version}; versions 1 to 3 are read")
        }
    };
    reader.read_exact(&mut start[10..prefix])?;
    let len = limits::TEXT_HEADER.check(word(&start, 8).into())?;
    if (prefix + len) as u64 > total {
        fail!(Invalid, "it ends within its header; the download may be incomplete");
    }
    let mut text = vec![0; len];
    reader.read_exact(&mut text)?;

    let dictionary = Literal::parse(&text)?;
    let fields = ["descr", "fortran_order", "shape"].map(|key| dictionary.get(key));
    let [Some(descr), Some(&Literal::Boolean(fortran_order)), Some(Literal::Sequence(sides))] =
        fields
    else {
        fail!(Invalid, "its header lacks a proper 'descr', 'fortran_order' or 'shape'");
    };
    limits::DIMENSIONS.check(sides.len() as u64)?;
    let side =
        |side: &Literal<'_>| if let Literal::Integer(side) = side { Some(*side) } else { None };
    let shape: Vec<u64> = sides
        .iter()
        .map(side)
        .collect::<Option<_>>()
        .ok_or_else(|| invalid("its shape is not whole numbers"))?;
    let (offset, bytes) = ((prefix + len) as u64, total - (prefix + len) as u64);
    let (dtype, order) = descr::read(descr, product(&shape)?, bytes)?;
    let (name, column_major) = (name.to_owned(), fortran_order);
    Ok(Tensor { name, dtype, shape, order, column_major, bytes, offset, ..Tensor::default() })
}

fn open(source: &Source<'_>, name: &str) -> Result<Checkpoint> {
    let tensor = read_header(&mut source.reader(0), name, source.len)?;
    if tensor.dtype == Dtype::Pickled {
        pickle::skip(source.reader(tensor.offset))
            .map_err(|error| error.within("its pickled objects"))?;
    }
    Ok(Checkpoint { tensors: vec![tensor], ..Checkpoint::default() })
}

pub(crate) fn has_name_for(format: Format) -> bool {
    matches!(format, Format::F64 | Format::F32 | Format::F16)
}

/// How a header states a tensor's type, if it can.
pub(crate) fn descr(tensor: &Tensor) -> Option<String> {
    let code = match &tensor.dtype {
        Dtype::Float(to) if has_name_for(*to) => format!("f{}", to.size()),
        // NumPy loads bare bytes without `ml_dtypes`, and `.view` then gives the type.
        Dtype::Float(to) => return Some(format!("|V{}", to.size())),
        Dtype::Bare(size, _) => return Some(format!("|V{size}")),
        Dtype::Bool => "b1".to_owned(),
        Dtype::Complex64 => "c8".to_owned(),
        Dtype::Signed(size) => format!("i{size}"),
        Dtype::Unsigned(size) => format!("u{size}"),
        // A letter and a size, as in `U5` and `M8[ns]`.
        Dtype::Foreign(code, _)
            if matches!(code.as_bytes(), [_, b'0'..=b'9', rest @ ..] if rest.len() < 32)
                && code.chars().all(|c| c.is_ascii_alphanumeric() || "[]".contains(c)) =>
        {
            code.clone()
        }
        _ => return None,
    };
    Some(format!("{}{code}", if tensor.order == Endian::Big { '>' } else { '<' }))
}

/// The header for an array. The limit on dimensions keeps it to version 1.
pub(super) fn header(tensor: &Tensor) -> Result<Vec<u8>> {
    let Some(descr) = descr(tensor) else {
        fail!(Unsupported, "NumPy has no type for {}", tensor.dtype.name())
    };
    let sides: Vec<String> = tensor.shape.iter().map(u64::to_string).collect();
    let shape = sides.join(", ") + if sides.len() == 1 { "," } else { "" };
    let order = if tensor.column_major { "True" } else { "False" };
    let mut text =
        format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape}), }}")
            .into_bytes();
    let prefix = MAGIC.len() + 4;
    text.resize((prefix + text.len() + 1).next_multiple_of(ALIGNMENT) - prefix - 1, b' ');
    text.push(b'\n');
    Ok([MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), &text].concat())
}

fn create(checkpoint: Checkpoint, to: Destination<'_>) -> Result<Box<dyn WriteBlocks + '_>> {
    let tensor = &checkpoint.tensors[0];
    let header = match to.original.filter(|_| !tensor.converted) {
        Some(source) => source.start(tensor.offset)?,
        None => header(tensor)?,
    };
    Placed::after(&header, vec![0], tensor.bytes, to.sink)
}
