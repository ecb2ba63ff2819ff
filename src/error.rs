//! Why a call was refused.

use core::fmt;

use halfcast_kernels::Backend;

use crate::Format;

/// Why a call was refused. Nothing has been written when one is returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The buffers hold different numbers of values.
    #[non_exhaustive]
    LengthMismatch {
        /// Values in the source.
        source: usize,
        /// Values in the target.
        target: usize,
    },
    /// A byte buffer ends within a value.
    #[non_exhaustive]
    PartialValue {
        /// The buffer's format.
        format: Format,
        /// Its length.
        bytes: usize,
    },
    /// A conversion in place was asked for a target that is wider than the source.
    WiderInPlace,
    /// A pitch is shorter than its row.
    #[non_exhaustive]
    PitchTooSmall {
        /// Bytes from one row to the next.
        pitch: usize,
        /// Bytes in a row.
        row: usize,
    },
    /// A buffer ends before its last row does.
    #[non_exhaustive]
    BufferTooSmall {
        /// Bytes that the rows span.
        needed: usize,
        /// Bytes in the buffer.
        bytes: usize,
    },
    /// The rows span more bytes than a buffer can have.
    SizeOverflow,
    /// A name that is not one of its kind's.
    #[non_exhaustive]
    UnknownName {
        /// What was to be named, such as "format".
        kind: &'static str,
        /// The names that exist.
        names: &'static [&'static str],
    },
    /// The backend exists, but this CPU, OS or build cannot run it.
    #[non_exhaustive]
    BackendUnavailable {
        /// The backend.
        name: &'static str,
    },
    /// A scheme's blocks do not divide a matrix's rows.
    #[non_exhaustive]
    RaggedBlock {
        /// Values in a row.
        columns: usize,
        /// Values in a block.
        block: usize,
    },
    /// A buffer does not have the size that a scaled matrix needs.
    #[non_exhaustive]
    WrongSize {
        /// Which one: "values", "codes" or "scales".
        buffer: &'static str,
        /// Bytes that it must have.
        needed: usize,
        /// Bytes that it has.
        bytes: usize,
    },
    /// A scaled matrix cannot be converted as it is described.
    #[non_exhaustive]
    Unsupported {
        /// Why, in English.
        cause: &'static str,
    },
}

/// The kind of a name that stands for more than one format.
pub(crate) const UNCLEAR: &str = "8-bit format";

fn list<'a>(f: &mut fmt::Formatter<'_>, names: impl Iterator<Item = &'a str>) -> fmt::Result {
    names
        .enumerate()
        .try_for_each(|(i, name)| write!(f, "{}{name}", if i == 0 { "" } else { ", " }))
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::LengthMismatch { source, target } => {
                write!(f, "the source holds {source} values, but the target holds {target}")
            }
            Self::PartialValue { format, bytes } => {
                write!(f, "{bytes} bytes are not a whole number of {format} values")
            }
            Self::WiderInPlace => f.write_str("a wider format does not fit in place"),
            Self::PitchTooSmall { pitch, row } => {
                write!(f, "a pitch of {pitch} bytes is shorter than a row of {row}")
            }
            Self::BufferTooSmall { needed, bytes } => {
                write!(f, "the rows span {needed} bytes, but the buffer has {bytes}")
            }
            Self::RaggedBlock { columns, block } => {
                let (less, more) =
                    (columns - columns % block, columns.saturating_add(block - columns % block));
                write!(
                    f,
                    "rows of {columns} values are not whole blocks of {block}; a last axis of "
                )?;
                if less > 0 {
                    write!(f, "{less} or ")?;
                }
                write!(f, "{more} would be")
            }
            Self::WrongSize { buffer, needed, bytes } => {
                write!(f, "the matrix needs {needed} bytes of {buffer}, but there are {bytes}")
            }
            Self::Unsupported { cause } => f.write_str(cause),
            Self::SizeOverflow => f.write_str("the rows span more bytes than a buffer can have"),
            Self::UnknownName { kind: UNCLEAR, names } => {
                f.write_str("unknown format, since that could be several; name one of ")?;
                list(f, names.iter().copied())
            }
            Self::UnknownName { kind, names } => {
                write!(f, "unknown {kind}; use one of ")?;
                list(f, names.iter().copied())
            }
            Self::BackendUnavailable { name } => {
                write!(f, "the backend {name} cannot run on this machine; it has ")?;
                list(f, Backend::available().map(Backend::name))
            }
        }
    }
}

impl core::error::Error for Error {}
