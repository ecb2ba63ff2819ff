//! Cuts a level's texels, however they arrive, into whole rows.

use crate::formats::{BLOCK_SIDE, Shape};
use crate::support::Result;

/// Texels in a piece, at which its planes stay in the second-level cache.
const TEXELS: usize = 16 << 10;

/// Makes pieces of whole rows. None spans two slices, and each starts a row of BC6H's blocks.
pub(super) struct Cutter {
    /// Bytes in a whole piece, in a slice, and in what is left of this slice.
    piece: usize,
    slice: u64,
    left: u64,
    waiting: Vec<u8>,
}

impl Cutter {
    /// For a level whose texels have `size` bytes.
    pub fn new(shape: Shape, level: u32, size: usize) -> Self {
        let [width, height, _] = shape.sides(level);
        let rows = (TEXELS / width as usize).max(1).next_multiple_of(BLOCK_SIDE);
        Self::of(rows * width as usize * size, width * height * size as u64)
    }

    /// For pieces and slices of so many bytes.
    pub fn of(piece: usize, slice: u64) -> Self {
        Self { piece, slice, left: slice, waiting: Vec::new() }
    }

    pub fn push(
        &mut self,
        mut bytes: &[u8],
        mut emit: impl FnMut(Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        while !bytes.is_empty() {
            let len = self.left.min(self.piece as u64) as usize;
            let (taken, rest) = bytes.split_at(bytes.len().min(len - self.waiting.len()));
            self.waiting.reserve_exact(len - self.waiting.len());
            self.waiting.extend_from_slice(taken);
            if self.waiting.len() == len {
                self.left =
                    if self.left > len as u64 { self.left - len as u64 } else { self.slice };
                emit(std::mem::take(&mut self.waiting))?;
            }
            bytes = rest;
        }
        Ok(())
    }
}
