//! protobuf's wire format: fields, each with a number and a varint, a fixed word or a run of bytes.

use std::io::{BufReader, Read};
use std::ops::Range;

use crate::io::{Source, SourceReader};
use crate::support::{Result, fail, grouped, invalid, limits};

pub(super) const VARINT: u8 = 0;
const FIXED_64: u8 = 1;
pub(super) const BYTES: u8 = 2;
pub(super) const FIXED_32: u8 = 5;
/// Longer fields that are carried unread stay in the file.
const HELD: u64 = 256;
const DAMAGED: &str = "it is no ONNX model, or a damaged one";

/// A stretch of an encoded message.
#[derive(Clone)]
pub(crate) enum Piece {
    Bytes(Vec<u8>),
    /// A range of the input's file.
    Input(Range<u64>),
    /// The place of a tensor among the model's, and the length of its values.
    Values(usize, u64),
}

impl Piece {
    pub fn len(&self) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes.len() as u64,
            Self::Input(range) => range.end - range.start,
            Self::Values(_, len) => *len,
        }
    }
}

/// Encoded fields.
#[derive(Clone, Default)]
pub(super) struct Pieces(pub Vec<Piece>);

impl Pieces {
    pub fn push(&mut self, piece: Piece) {
        match (self.0.last_mut(), piece) {
            (Some(Piece::Bytes(last)), Piece::Bytes(bytes)) => last.extend(bytes),
            (Some(Piece::Input(last)), Piece::Input(range)) if last.end == range.start => {
                last.end = range.end
            }
            (_, piece) => self.0.push(piece),
        }
    }

    pub fn append(&mut self, other: Self) {
        other.0.into_iter().for_each(|piece| self.push(piece));
    }

    /// A field's tag, and then a varint: its value, or its length.
    fn head(&mut self, field: u32, kind: u8, value: Option<u64>) {
        let mut bytes = Vec::new();
        for mut number in [u64::from(field) << 3 | u64::from(kind)].into_iter().chain(value) {
            while number > 0x7F {
                bytes.push(number as u8 | 0x80);
                number >>= 7;
            }
            bytes.push(number as u8);
        }
        self.push(Piece::Bytes(bytes));
    }

    pub fn number(&mut self, field: u32, value: u64) {
        self.head(field, VARINT, Some(value));
    }

    pub fn float(&mut self, field: u32, value: f32) {
        self.head(field, FIXED_32, None);
        self.push(Piece::Bytes(value.to_le_bytes().into()));
    }

    pub fn bytes(&mut self, field: u32, bytes: impl Into<Vec<u8>>) {
        self.message(field, Self(vec![Piece::Bytes(bytes.into())]));
    }

    pub fn message(&mut self, field: u32, content: Self) {
        self.head(field, BYTES, Some(content.0.iter().map(Piece::len).sum()));
        self.append(content);
    }
}

/// A field whose tag has been read, and its value too if that is a varint.
#[derive(Clone, Copy)]
pub(super) struct Field {
    pub number: u32,
    pub kind: u8,
    pub value: u64,
    /// Where its tag starts, where its content does, and where that ends.
    pub start: u64,
    pub content: u64,
    pub end: u64,
}

/// Reads the fields of a file, forwards.
pub(super) struct Fields<'a> {
    source: &'a Source<'a>,
    reader: BufReader<SourceReader<'a>>,
    pub position: u64,
}

impl<'a> Fields<'a> {
    pub fn new(source: &'a Source<'a>, position: u64) -> Self {
        Self { source, reader: BufReader::new(source.reader(position).into_inner()), position }
    }

    pub fn seek(&mut self, position: u64) -> Result<()> {
        let distance = position.wrapping_sub(std::mem::replace(&mut self.position, position));
        Ok(self.reader.seek_relative(distance as i64)?)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.reader.read_exact(&mut bytes)?;
        self.position += N as u64;
        Ok(bytes)
    }

    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.array()?;
            value |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        fail!(Invalid, "{DAMAGED}: the number at byte {} does not end", grouped(self.position))
    }

    /// Calls `visit` with each field from here to `end`, which need not read it.
    pub fn each(
        &mut self,
        end: u64,
        visit: &mut dyn FnMut(&mut Self, Field) -> Result<()>,
    ) -> Result<()> {
        while self.position < end {
            let (start, tag) = (self.position, self.varint()?);
            let (number, kind) = (u32::try_from(tag >> 3).unwrap_or(0), (tag & 7) as u8);
            let (value, len) = match kind {
                VARINT if number > 0 => (self.varint()?, 0),
                BYTES if number > 0 => (0, self.varint()?),
                FIXED_32 if number > 0 => (0, 4),
                FIXED_64 if number > 0 => (0, 8),
                _ => fail!(Invalid, "{DAMAGED}: there is no field at byte {}", grouped(start)),
            };
            let content = self.position;
            self.source.require(content, len, "a part of the ONNX model")?;
            if content + len > end {
                fail!(
                    Invalid,
                    "{DAMAGED}: the field at byte {} outlasts its message",
                    grouped(start)
                );
            }
            visit(self, Field { number, kind, value, start, content, end: content + len })?;
            self.seek(content + len)?;
        }
        Ok(())
    }

    /// The bytes from `start` to `end`.
    pub fn bytes(&mut self, start: u64, end: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; limits::NAME.check(end - start)?];
        self.seek(start)?;
        self.reader.read_exact(&mut bytes)?;
        self.position = end;
        Ok(bytes)
    }

    pub fn text(&mut self, field: Field) -> Result<String> {
        String::from_utf8(self.bytes(field.content, field.end)?).map_err(|_| {
            invalid(format!("{DAMAGED}: the name at byte {} is not UTF-8", grouped(field.start)))
        })
    }

    /// Calls `visit` with a field's varint, or with each that it packs.
    pub fn varints(
        &mut self,
        field: Field,
        visit: &mut dyn FnMut(u64) -> Result<()>,
    ) -> Result<()> {
        if field.kind == VARINT {
            return visit(field.value);
        }
        while self.position < field.end {
            visit(self.varint()?)?;
        }
        Ok(())
    }

    /// Carries a field unread.
    pub fn carry(&mut self, field: Field, rest: &mut Pieces) -> Result<()> {
        let held = rest.0.last().map_or(0, Piece::len);
        rest.push(match held + (field.end - field.start) {
            ..HELD => Piece::Bytes(self.bytes(field.start, field.end)?),
            _ => Piece::Input(field.start..field.end),
        });
        Ok(())
    }
}
