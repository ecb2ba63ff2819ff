//! Finds whether a pickle is whole, by stepping over its opcodes. None of them is carried out.

use std::io::{self, BufRead, Read};

use crate::error::Result;

const STOP: u8 = b'.';

/// Reads up to the opcode STOP, and fails if the data ends before that.
pub(super) fn skip(mut reader: impl BufRead) -> Result<()> {
    loop {
        // An opcode's argument is a number of bytes, a length and that many bytes, or lines.
        let len = match number(&mut reader, 1)? as u8 {
            STOP => return Ok(()),
            b'K' | b'h' | b'q' | 0x80 | 0x82 => 1,
            b'M' | 0x83 => 2,
            b'J' | b'j' | b'r' | 0x84 => 4,
            b'G' | 0x95 => 8,
            b'C' | b'U' | 0x8A | 0x8C => number(&mut reader, 1)?,
            b'B' | b'T' | b'X' | 0x8B => number(&mut reader, 4)?,
            0x8D | 0x8E | 0x96 => number(&mut reader, 8)?,
            b'F' | b'I' | b'L' | b'P' | b'S' | b'V' | b'g' | b'p' => lines(&mut reader, 1)?,
            b'c' | b'i' => lines(&mut reader, 2)?,
            _ => 0,
        };
        io::copy(&mut reader.by_ref().take(len), &mut io::sink())?;
    }
}

fn number(reader: &mut impl Read, size: usize) -> Result<u64> {
    let mut bytes = [0; 8];
    reader.read_exact(&mut bytes[..size])?;
    Ok(u64::from_le_bytes(bytes))
}

/// Passes over an argument of lines, which leaves no bytes of it.
fn lines(reader: &mut impl BufRead, count: usize) -> Result<u64> {
    (0..count).try_for_each(|_| reader.skip_until(b'\n').map(drop))?;
    Ok(0)
}
