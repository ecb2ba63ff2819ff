//! The compression methods of EXR.

use std::fmt;

use exr::compression::Compression as Known;

use crate::request::Compression;
use crate::support::{Result, fail};

/// A method that is read, by its number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Method(pub u8);

impl Method {
    pub const NONE: Self = Self(0);
    pub const ZIPS: Self = Self(2);
    pub const ZIP: Self = Self(3);
    pub const PIZ: Self = Self(4);
    pub const DWAA: Self = Self(8);
    pub const DWAB: Self = Self(9);
    pub const ZSTD: Self = Self(13);

    pub(super) fn new(number: u8) -> Result<Self> {
        let name = match number {
            0..=9 | 13 => return Ok(Self(number)),
            10 | 11 => "HTJ2K".to_owned(),
            12 => "LJ2K".to_owned(),
            _ => format!("number {number}"),
        };
        fail!(Unsupported, "its compression, {name}, is not read; save it with ZIP first")
    }

    /// The same in the `exr` crate, which lacks ZSTD.
    pub(super) fn known(self) -> Option<Known> {
        use Known::*;
        [Uncompressed, RLE, ZIP1, ZIP16, PIZ, PXR24, B44, B44A, DWAA(None), DWAB(None)]
            .get(usize::from(self.0))
            .copied()
    }

    pub fn lines_in_a_block(self) -> usize {
        self.known().map_or(1, Known::scan_lines_per_block)
    }

    pub fn is_lossy(self) -> bool {
        self.known().is_some_and(Known::may_loose_data)
    }
}

impl From<Compression> for Method {
    fn from(compression: Compression) -> Self {
        match compression {
            Compression::None => Self::NONE,
            Compression::Rle => Self(1),
            Compression::Zips => Self::ZIPS,
            Compression::Piz => Self(4),
            Compression::Zstd => Self::ZSTD,
            _ => Self::ZIP,
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.known() {
            Some(known) => known.fmt(f),
            None => f.write_str("zstd compression"),
        }
    }
}
