//! Cuts a pickle into its opcodes and their arguments. None of them is carried out.

use std::io::{self, BufRead, Read};

use crate::support::Result;

pub(super) const STOP: u8 = b'.';

/// A longer argument is data rather than a name, and is passed over.
const LONGEST: u64 = 4096;

pub(super) struct Opcodes<R> {
    reader: R,
    argument: Vec<u8>,
    /// Bytes read so far.
    pub position: u64,
}

impl<R: BufRead> Opcodes<R> {
    pub fn new(reader: R) -> Self {
        Self { reader, argument: Vec::new(), position: 0 }
    }

    /// The next opcode, and its argument unless that is long.
    pub fn read(&mut self) -> Result<(u8, Option<&[u8]>)> {
        let opcode = self.number(1)? as u8;
        self.argument.clear();
        // An argument is a number of bytes, a length and that many bytes, or lines.
        let len = match opcode {
            b'K' | b'h' | b'q' | 0x80 | 0x82 => 1,
            b'M' | 0x83 => 2,
            b'J' | b'j' | b'r' | 0x84 => 4,
            b'G' | 0x95 => 8,
            b'C' | b'U' | 0x8A | 0x8C => self.number(1)?,
            b'B' | b'T' | b'X' | 0x8B => self.number(4)?,
            0x8D | 0x8E | 0x96 => self.number(8)?,
            b'F' | b'I' | b'L' | b'P' | b'S' | b'V' | b'g' | b'p' => return self.lines(opcode, 1),
            b'c' | b'i' => return self.lines(opcode, 2),
            _ => return Ok((opcode, Some(&[]))),
        };
        if len > LONGEST {
            self.position += io::copy(&mut self.reader.by_ref().take(len), &mut io::sink())?;
            return Ok((opcode, None));
        }
        self.argument.resize(len as usize, 0);
        self.reader.read_exact(&mut self.argument)?;
        self.position += len;
        Ok((opcode, Some(&self.argument)))
    }

    fn number(&mut self, size: usize) -> Result<u64> {
        let mut bytes = [0; 8];
        self.reader.read_exact(&mut bytes[..size])?;
        self.position += size as u64;
        Ok(u64::from_le_bytes(bytes))
    }

    fn lines(&mut self, opcode: u8, count: usize) -> Result<(u8, Option<&[u8]>)> {
        let mut skipped = 0;
        for _ in 0..count {
            self.reader.by_ref().take(LONGEST).read_until(b'\n', &mut self.argument)?;
            if !self.argument.ends_with(b"\n") {
                skipped += self.reader.skip_until(b'\n')?;
            }
        }
        self.position += (self.argument.len() + skipped) as u64;
        Ok((opcode, (skipped == 0).then_some(self.argument.trim_ascii_end())))
    }
}

/// Reads up to the opcode STOP, and fails if the data ends before that.
pub(crate) fn skip(reader: impl BufRead) -> Result<()> {
    let mut opcodes = Opcodes::new(reader);
    while opcodes.read()?.0 != STOP {}
    Ok(())
}
