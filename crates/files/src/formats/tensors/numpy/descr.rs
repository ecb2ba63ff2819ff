//! Reads the `descr` of an `.npy` header, in any spelling that `numpy.dtype` takes.

use halfcast::{Endian, Format};

use super::literal::Literal;
use crate::formats::checkpoint::Dtype;
use crate::support::{Result, counted, fail, invalid, product};

/// The letters and the names of C's types, and each one's kind and size. Where the size depends on the
/// machine that saved the array, the data's length tells.
#[rustfmt::skip]
const C_TYPES: [(&[&str], char, Option<u64>); 20] = [
    (&["e", "half"], 'f', Some(2)), (&["f", "single"], 'f', Some(4)), (&["d", "double", "float"], 'f', Some(8)),
    (&["g", "longdouble"], 'f', None), (&["F", "csingle"], 'c', Some(8)), (&["D", "cdouble", "complex"], 'c', Some(16)),
    (&["G", "clongdouble"], 'c', None), (&["?", "bool", "bool_"], 'b', Some(1)), (&["b", "byte"], 'i', Some(1)),
    (&["B", "ubyte"], 'u', Some(1)), (&["h", "short"], 'i', Some(2)), (&["H", "ushort"], 'u', Some(2)),
    (&["i", "intc"], 'i', Some(4)), (&["I", "uintc"], 'u', Some(4)), (&["q", "longlong"], 'i', Some(8)),
    (&["Q", "ulonglong"], 'u', Some(8)), (&["l", "p", "n", "long", "int", "int_", "intp"], 'i', None),
    (&["L", "P", "N", "ulong", "uint", "uintp"], 'u', None), (&["M", "m", "datetime64", "timedelta64"], 'M', Some(8)),
    (&["S", "a", "U", "V", "c", "bytes", "bytes_", "str", "str_", "unicode", "void"], 'S', None),
];

/// The kind and the size that a code without a byte order gives.
fn kind_and_size(code: &str) -> Option<(char, Option<u64>)> {
    let code = code.split('[').next()?;
    if let Some(&(_, kind, size)) = C_TYPES.iter().find(|it| it.0.contains(&code)) {
        return Some((kind, size));
    }
    let (word, number) = code.split_at(code.find(|c: char| c.is_ascii_digit())?);
    let (number, kind): (u64, _) = (number.parse().ok()?, word.chars().next()?);
    match word {
        "float" | "int" | "uint" | "complex" => Some((kind, Some(number / 8))),
        "U" => Some((kind, Some(number.checked_mul(4)?))),
        "f" | "i" | "u" | "c" | "b" | "S" | "a" | "V" | "M" | "m" => Some((kind, Some(number))),
        _ => None,
    }
}

fn obstacle(name: &str, why: &str) -> Dtype {
    Dtype::Foreign(name.to_owned(), Some(why.to_owned()))
}

/// The type and the byte order, if `data` bytes are what so many `values` of it need.
pub(super) fn read(descr: &Literal<'_>, values: u64, data: u64) -> Result<(Dtype, Endian)> {
    let structured = || {
        (
            obstacle("structured", "it is a structured array, whose fields are not converted"),
            Endian::Little,
        )
    };
    let text = match descr {
        Literal::Text(text) => String::from_utf8_lossy(text),
        // A type and a shape. NumPy loads that only if the shape holds one value.
        Literal::Sequence(parts) if matches!(parts[..], [Literal::Text(_), _]) => {
            return read(&parts[0], values, data);
        }
        _ => return Ok(structured()),
    };
    let is_shape = |c| "(1,) ".contains(c);
    let ordered = text.trim_start_matches(is_shape);
    let order = if ordered.starts_with(['>', '!']) { Endian::Big } else { Endian::Little };
    let code = ordered
        .trim_start_matches(['<', '>', '|', '=', '!'])
        .trim_start_matches(is_shape)
        .trim_end();
    if code.contains(',') {
        return Ok(structured());
    } else if code.starts_with(['O', 'T']) || code.starts_with("object") {
        return Ok((Dtype::Pickled, order));
    }
    // With `ml_dtypes` imported, NumPy knows its names too.
    let named = code
        .parse::<Format>()
        .ok()
        .filter(|_| code.starts_with("bfloat") || code.starts_with("float8_"));
    let found =
        named.map(|format| ('f', Some(format.size() as u64))).or_else(|| kind_and_size(code));
    let (kind, size) = found.ok_or_else(|| invalid(format!("its type {text:?} is unknown")))?;
    let size = size.unwrap_or(data.checked_div(values).unwrap_or(8));
    let needed = product(&[values, size])?;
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
    let dtype = match (kind, size) {
        ('f', 8) => Dtype::Float(Format::F64),
        ('f', 4) => Dtype::Float(Format::F32),
        ('f', 2) => Dtype::Float(Format::F16),
        // `ml_dtypes` saves its types as bare bytes, but for one that it calls `f1`.
        ('V' | 'f', 1 | 2) => Dtype::Bare(size as u8, text.to_string()),
        ('c', _) => obstacle(
            &format!("c{size}"),
            "it is a complex array, and NumPy has no complex type of half precision",
        ),
        ('f', _) => obstacle(
            "longdouble",
            "it holds long doubles, whose format depends on the machine that saved them",
        ),
        ('i', 1 | 2 | 4 | 8) => Dtype::Signed(size as u8),
        ('u', 1 | 2 | 4 | 8) => Dtype::Unsigned(size as u8),
        ('b', 1) => Dtype::Bool,
        _ => Dtype::Foreign(code.to_owned(), None),
    };
    Ok((named.map_or(dtype, Dtype::Float), order))
}
