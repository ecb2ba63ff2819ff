//! NumPy's `.npy`, versions 1 to 3.

use std::io::Read;

use halfcast::{Endian, Format};

use super::checkpoint::{Checkpoint, Dtype, Placed, Tensor, WriteBlocks};
use super::file_type::{Destination, FileType, Holds};
use super::literal::Literal;
use super::pickle;
use crate::error::{Result, fail, invalid};
use crate::io::source::{Source, word};
use crate::limits::{self, product};
use crate::text::counted;

pub(crate) static TYPE: FileType = FileType {
    extension: "npy",
    sniff: |start| start.starts_with(MAGIC),
    holds: Holds::Tensors { open, create },
};

const MAGIC: &[u8] = b"\x93NUMPY";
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
    let (dtype, order) = match descr {
        Literal::Text(text) => {
            let order = if text.starts_with(b">") { Endian::Big } else { Endian::Little };
            (dtype(&String::from_utf8_lossy(text), &shape, bytes)?, order)
        }
        _ => (
            obstacle("structured", "it is a structured array, whose fields are not converted"),
            Endian::Little,
        ),
    };
    let (name, column_major) = (name.to_owned(), fortran_order);
    Ok(Tensor { name, dtype, shape, order, column_major, bytes, offset, ..Tensor::default() })
}

fn obstacle(name: &str, why: &str) -> Dtype {
    Dtype::Foreign(name.to_owned(), Some(why.to_owned()))
}

/// The type that `descr` names, if `data` bytes are what the shape needs of it.
fn dtype(descr: &str, shape: &[u64], data: u64) -> Result<Dtype> {
    let code = descr.trim_start_matches(['<', '>', '|', '=']);
    if code.starts_with('O') {
        return Ok(Dtype::Foreign("object".to_owned(), None));
    }
    let (kind, size) = code.split_at_checked(1).unwrap_or_default();
    let size: u64 = size
        .split('[')
        .next()
        .and_then(|size| size.parse().ok())
        .ok_or_else(|| invalid(format!("its type {descr:?} is unknown")))?;
    let needed = product(&[product(shape)?, size, if kind == "U" { 4 } else { 1 }])?;
    if needed > data {
        let missing = counted(needed - data, "byte");
        fail!(Invalid, "its data ends {missing} too soon; the download may be incomplete");
    } else if needed < data {
        fail!(
            Invalid,
            "it has {} after its array, which would be lost",
            counted(data - needed, "byte")
        );
    }
    Ok(match (kind, size) {
        ("f", 8) => Dtype::Float(Format::F64),
        ("f", 4) => Dtype::Float(Format::F32),
        ("f", 2) => Dtype::Float(Format::F16),
        // `ml_dtypes` saves its types as bare bytes, but for one that it calls `f1`.
        ("V" | "f", 1 | 2) => Dtype::Bare(size as u8, descr.to_owned()),
        ("c", _) => {
            obstacle(code, "it is a complex array, and NumPy has no complex type of half precision")
        }
        ("f", _) => obstacle(
            "longdouble",
            "it holds long doubles, whose format depends on the machine that saved them",
        ),
        ("i" | "u", _) => {
            Dtype::Named(format!("{}{}", kind.to_uppercase(), size.saturating_mul(8)))
        }
        ("b", _) => Dtype::Named("BOOL".to_owned()),
        _ => Dtype::Foreign(code.to_owned(), None),
    })
}

fn open(source: &Source<'_>, name: &str) -> Result<Checkpoint> {
    let tensor = read_header(&mut source.reader(0), name, source.len)?;
    if tensor.dtype.name() == "object" {
        pickle::skip(source.reader(tensor.offset))
            .map_err(|error| error.within("its pickled objects"))?;
    }
    Ok(Checkpoint { tensors: vec![tensor], metadata: None })
}

/// The header for an array. The limit on dimensions keeps it to version 1.
pub(super) fn header(tensor: &Tensor) -> Result<Vec<u8>> {
    let descr = match tensor.dtype {
        Dtype::Float(to @ (Format::F64 | Format::F32 | Format::F16)) => format!("<f{}", to.size()),
        // NumPy loads bare bytes without `ml_dtypes`, and `.view` then gives the type.
        Dtype::Float(to) => format!("|V{}", to.size()),
        ref other => fail!(Unsupported, "NumPy has no type for {}", other.name()),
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
