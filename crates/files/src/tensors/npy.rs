//! NumPy's `.npy`, versions 1 to 3.

use std::io::Read;

use halfcast::{Endian, Format};

use super::literal::Literal;
use super::{pickle, spans};
use crate::error::{Result, fail, invalid};
use crate::gauge::Gauge;
use crate::limits::{self, product};
use crate::run::{Outcome, Run};
use crate::sink::Sink;
use crate::source::{Source, word};
use crate::text::counted;

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
/// The data starts at a multiple of this.
const ALIGNMENT: usize = 64;

pub(super) struct Header {
    /// Bytes in it.
    pub len: u64,
    /// None for a structured array.
    descr: Option<String>,
    fortran_order: bool,
    shape: Vec<u64>,
}

/// What is to be done with an array.
pub(super) struct Array {
    pub gauge: Gauge,
    /// Why its floats cannot be converted, if it has such.
    pub obstacle: Option<&'static str>,
}

impl Header {
    /// Reads it from the start of `total` bytes.
    pub fn read(reader: &mut impl Read, total: u64) -> Result<Self> {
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
        let shape = sides
            .iter()
            .map(side)
            .collect::<Option<_>>()
            .ok_or_else(|| invalid("its shape is not whole numbers"))?;
        let descr = if let Literal::Text(text) = descr {
            Some(String::from_utf8_lossy(text).into_owned())
        } else {
            None
        };
        Ok(Self { len: (prefix + len) as u64, descr, fortran_order, shape })
    }

    /// Decides on the array, and checks that `data` bytes are what its shape needs.
    pub fn array(&self, run: &Run<'_>, name: &str, data: u64) -> Result<Array> {
        let other = |type_name: &str, obstacle| Array {
            gauge: Gauge::other(name, &self.shape, type_name, data),
            obstacle,
        };
        let Some(descr) = &self.descr else {
            return Ok(other(
                "structured",
                Some("it is a structured array, whose fields are not converted"),
            ));
        };
        let code = descr.trim_start_matches(['<', '>', '|', '=']);
        if code.starts_with('O') {
            return Ok(other("object", None));
        }
        let (kind, size) = code.split_at_checked(1).unwrap_or_default();
        let size: u64 = size
            .split('[')
            .next()
            .and_then(|size| size.parse().ok())
            .ok_or_else(|| invalid(format!("its type {descr:?} is unknown")))?;
        let needed = product(&[product(&self.shape)?, size, if kind == "U" { 4 } else { 1 }])?;
        if needed > data {
            fail!(
                Invalid,
                "its data ends {} too soon; the download may be incomplete",
                counted(needed - data, "byte")
            );
        } else if needed < data {
            fail!(
                Invalid,
                "it has {} after its array, which would be lost",
                counted(data - needed, "byte")
            );
        }

        let from = match (kind, size, run.options.from) {
            ("f", 8, _) => Format::F64,
            ("f", 4, _) => Format::F32,
            ("f", 2, _) => Format::F16,
            // `ml_dtypes` saves its types as bare bytes, but for one that it calls `f1`.
            ("V" | "f", 1 | 2, Some(from)) if from.size() as u64 == size => from,
            ("V" | "f", 1 | 2, _) if run.selection.chooses(&[name]) => {
                let likely = if size == 2 {
                    "bf16"
                } else if kind == "f" {
                    "f8e5m2"
                } else {
                    "f8e4m3fn"
                };
                fail!(
                    Unsupported,
                    "its type {descr:?} does not say which {size}-byte format it holds; name that with --from, as in --from {likely}"
                );
            }
            ("c", ..) => {
                return Ok(other(
                    code,
                    Some("it is a complex array, and NumPy has no complex type of half precision"),
                ));
            }
            ("f", ..) => {
                return Ok(other(
                    "longdouble",
                    Some(
                        "it holds long doubles, whose format depends on the machine that saved them",
                    ),
                ));
            }
            _ => return Ok(other(&type_name(kind, size, code), None)),
        };
        let mut gauge = run.tensor(name, &self.shape, from)?;
        gauge.source_endian = if descr.starts_with('>') { Endian::Big } else { Endian::Little };
        Ok(Array { gauge, obstacle: None })
    }

    /// The header of the same array in another format. The limit on dimensions keeps it to version 1.
    pub fn rewritten(&self, to: Format) -> Vec<u8> {
        let descr = match to {
            Format::F64 | Format::F32 | Format::F16 => format!("<f{}", to.size()),
            // NumPy loads bare bytes without `ml_dtypes`, and `.view` then gives the type.
            _ => format!("|V{}", to.size()),
        };
        let sides: Vec<String> = self.shape.iter().map(u64::to_string).collect();
        let shape = sides.join(", ") + if sides.len() == 1 { "," } else { "" };
        let order = if self.fortran_order { "True" } else { "False" };
        let mut text =
            format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape}), }}")
                .into_bytes();
        let prefix = MAGIC.len() + 4;
        text.resize((prefix + text.len() + 1).next_multiple_of(ALIGNMENT) - prefix - 1, b' ');
        text.push(b'\n');
        [MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), &text].concat()
    }
}

/// Integers are named by their bits, as safetensors names them.
fn type_name(kind: &str, size: u64, code: &str) -> String {
    match kind {
        "i" | "u" => format!("{kind}{}", size.saturating_mul(8)),
        "b" => "bool".to_owned(),
        _ => code.to_owned(),
    }
}

pub(crate) fn convert(
    run: &Run<'_>,
    source: &Source<'_>,
    name: &str,
    sink: &Sink,
) -> Result<Outcome> {
    let header = Header::read(&mut source.reader(0), source.len)?;
    let Array { gauge, obstacle } = header.array(run, name, source.len - header.len)?;
    if let Some(obstacle) = obstacle.filter(|_| run.options.to.is_some()) {
        fail!(Unsupported, "{obstacle}");
    }
    if gauge.type_name == "object" {
        pickle::skip(source.reader(header.len))
            .map_err(|error| error.within("its pickled objects"))?;
    }

    let start = match gauge.new_format() {
        Some(to) => header.rewritten(to),
        None => source.start(header.len)?,
    };
    spans::convert(run, source, &[(&gauge, header.len, start.len() as u64)], sink)?;
    sink.write_at(0, &start)?;
    let copied = gauge.to.is_none();
    let notices = if gauge.from.is_none() && !sink.discards() {
        vec!["it holds no floats, so it is copied as it is".to_owned()]
    } else {
        Vec::new()
    };
    Ok(Outcome { copied, notices, ..Outcome::of(vec![gauge]) })
}
