//! Reads a GGUF header, and notes where the fields lie that a change of type touches.

use std::collections::HashSet;
use std::io::{BufReader, Read};

use crate::io::{Source, SourceReader};
use crate::support::{Result, fail, limits};

pub(super) const MAGIC: &[u8] = b"GGUF";

/// The types of a key's value that are told apart here.
const U32: u64 = 4;
const I32: u64 = 5;
const STRING: u64 = 8;
const ARRAY: u64 = 9;

pub(super) struct Header {
    /// Without the padding that follows.
    pub len: u64,
    pub alignment: u64,
    pub keys: u64,
    /// Where the value of `general.file_type` lies, and what it is.
    pub file_type: Option<(usize, u32)>,
    pub records: Vec<Record>,
}

pub(super) struct Record {
    pub name: String,
    /// Slowest first.
    pub shape: Vec<u64>,
    pub kind: u32,
    /// From the start of the data.
    pub offset: u64,
    /// Where its kind lies in the header. The offset follows.
    pub place: usize,
}

struct Fields<'a> {
    source: &'a Source<'a>,
    reader: BufReader<SourceReader<'a>>,
    position: u64,
}

impl Fields<'_> {
    fn advance(&mut self, len: u64) -> Result<()> {
        self.source.require(self.position, len, "its header")?;
        self.position += len;
        limits::HEADER.check(self.position).map(drop)
    }

    fn number(&mut self, size: usize) -> Result<u64> {
        let mut bytes = [0; 8];
        self.advance(size as u64)?;
        self.reader.read_exact(&mut bytes[..size])?;
        Ok(u64::from_le_bytes(bytes))
    }

    fn name(&mut self) -> Result<String> {
        let mut bytes = vec![0; limits::NAME.check(self.number(8)?)?];
        self.advance(bytes.len() as u64)?;
        self.reader.read_exact(&mut bytes)?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    fn skip(&mut self, len: u64) -> Result<()> {
        self.advance(len)?;
        Ok(self.reader.seek_relative(len as i64)?)
    }

    fn skip_values(&mut self, kind: u64, count: u64, depth: u64) -> Result<()> {
        limits::NESTING.check(depth)?;
        match kind {
            0 | 1 | 7 => self.skip(count),
            2 | 3 => self.skip(count.saturating_mul(2)),
            4..=6 => self.skip(count.saturating_mul(4)),
            10..=12 => self.skip(count.saturating_mul(8)),
            STRING => (0..count).try_for_each(|_| self.number(8).and_then(|len| self.skip(len))),
            ARRAY => (0..count).try_for_each(|_| {
                let (kind, count) = (self.number(4)?, self.number(8)?);
                self.skip_values(kind, count, depth + 1)
            }),
            _ => fail!(Invalid, "its header is damaged: no value has the type {kind}"),
        }
    }

    fn record(&mut self) -> Result<Record> {
        let (name, rank) = (self.name()?, limits::DIMENSIONS.check(self.number(4)?)?);
        let mut shape: Vec<u64> = (0..rank).map(|_| self.number(8)).collect::<Result<_>>()?;
        shape.reverse();
        let place = self.position as usize;
        Ok(Record { name, shape, kind: self.number(4)? as u32, offset: self.number(8)?, place })
    }
}

pub(super) fn read(source: &Source<'_>) -> Result<Header> {
    let mut fields = Fields { source, reader: source.reader(0), position: 0 };
    if fields.number(4)?.to_le_bytes()[..4] != *MAGIC {
        fail!(Invalid, "it does not start as a GGUF file does");
    }
    match fields.number(4)? as u32 {
        2 | 3 => {}
        version if (1..=3).contains(&version.swap_bytes()) => {
            fail!(Unsupported, "it is a big-endian GGUF file, which is not read")
        }
        version => fail!(Unsupported, "it is of GGUF version {version}; versions 2 and 3 are read"),
    }
    let (tensors, keys) = (limits::TENSORS.check(fields.number(8)?)?, fields.number(8)?);
    let mut header = Header { len: 0, alignment: 32, keys, file_type: None, records: Vec::new() };
    for _ in 0..limits::ATTRIBUTES.check(keys)? {
        match (&fields.name()?[..], fields.number(4)?) {
            ("general.alignment", kind) => {
                header.alignment = if kind == U32 { fields.number(4)? } else { 0 };
                if header.alignment == 0 {
                    fail!(Invalid, "its general.alignment is not a 32-bit number above zero");
                }
            }
            ("general.file_type", U32 | I32) => {
                header.file_type = Some((fields.position as usize, fields.number(4)? as u32));
            }
            (_, kind) => fields.skip_values(kind, 1, 0)?,
        }
    }
    header.records = (0..tensors).map(|_| fields.record()).collect::<Result<_>>()?;
    let mut names = HashSet::new();
    if let Some(Record { name, .. }) = header.records.iter().find(|it| !names.insert(&it.name)) {
        fail!(Invalid, "the name {name:?} stands twice in its header");
    }
    Ok(Header { len: fields.position, ..header })
}
