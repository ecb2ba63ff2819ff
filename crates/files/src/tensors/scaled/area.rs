//! Rectangles of a matrix, and where their bytes lie.

use halfcast_kernels::strided::{self, Axis};

use super::matrix::{SCALE_TILE, SCALE_TILE_BYTES};
use crate::support::{Result, room};

/// Part of one matrix of a stack.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Area {
    pub matrix: u64,
    /// Each is a row and a column.
    pub start: (u64, u64),
    pub size: (u64, u64),
}

impl Area {
    pub fn values(self) -> u64 {
        self.size.0 * self.size.1
    }

    pub fn bytes(self, bits: u64) -> usize {
        (self.values() * bits / 8) as usize
    }

    /// Cuts it into areas of at most this size.
    pub fn cut(self, (height, width): (u64, u64)) -> impl Iterator<Item = Self> + Send {
        let steps = |len: u64, step: u64| {
            (0..len.div_ceil(step)).map(move |n| (n * step, step.min(len - n * step)))
        };
        steps(self.size.0, height).flat_map(move |(row, height)| {
            steps(self.size.1, width).map(move |(column, width)| Self {
                start: (self.start.0 + row, self.start.1 + column),
                size: (height, width),
                ..self
            })
        })
    }

    /// The same values in the transposed matrix.
    pub fn transposed(self) -> Self {
        Self { start: (self.start.1, self.start.0), size: (self.size.1, self.size.0), ..self }
    }

    /// The scales of the blocks that it touches.
    pub fn in_blocks(self, block: (u64, u64)) -> Self {
        let start = (self.start.0 / block.0, self.start.1 / block.1);
        let end = (
            (self.start.0 + self.size.0).div_ceil(block.0),
            (self.start.1 + self.size.1).div_ceil(block.1),
        );
        Self { start, size: (end.0 - start.0, end.1 - start.1), ..self }
    }

    /// For an area of ComfyUI's tiles: where among their bytes the scale of a row and a column lies.
    pub fn place_in_tiles(self, row: u64, column: u64) -> usize {
        let (height, width) = SCALE_TILE;
        let tile = (row / height - self.start.0) * self.size.1 + column / width - self.start.1;
        (SCALE_TILE_BYTES * tile + 16 * (row % 32) + width * (row % height / 32) + column % width)
            as usize
    }

    /// Its place in a buffer that holds just `outer`.
    pub fn within(self, outer: Self) -> Self {
        Self {
            matrix: 0,
            start: (self.start.0 - outer.start.0, self.start.1 - outer.start.1),
            ..self
        }
    }

    /// The offset and the length of each stretch of its bytes, among matrices of `sides`.
    pub fn runs(self, sides: (u64, u64), bits: u64) -> impl Iterator<Item = (u64, usize)> {
        let (count, len) = if self.size.1 == sides.1 { (1, self.values()) } else { self.size };
        let first = self.matrix * sides.0 + self.start.0;
        (first..first + count)
            .map(move |row| ((row * sides.1 + self.start.1) * bits / 8, (len * bits / 8) as usize))
    }

    /// Fills `buffer` with its bytes, which `read` takes from their offsets.
    pub fn gather(
        self,
        sides: (u64, u64),
        bits: u64,
        buffer: &mut Vec<u8>,
        mut read: impl FnMut(u64, &mut [u8]) -> Result<()>,
    ) -> Result<&mut [u8]> {
        let (buffer, mut done) = (room(buffer, self.bytes(bits))?, 0);
        for (at, len) in self.runs(sides, bits) {
            read(at, &mut buffer[done..][..len])?;
            done += len;
        }
        Ok(buffer)
    }

    /// Gives its bytes to `write`, with their offsets.
    pub fn scatter(
        self,
        sides: (u64, u64),
        bits: u64,
        mut bytes: &[u8],
        mut write: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        self.runs(sides, bits)
            .try_for_each(|(at, len)| write(at, bytes.split_off(..len).unwrap_or_default()))
    }

    /// Its bytes, out of those of `outer`. They are copied only if they are not together.
    pub fn taken_from<'a>(
        self,
        outer: Self,
        bytes: &'a [u8],
        bits: u64,
        buffer: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        let own = self.within(outer);
        if own.size.1 == outer.size.1 {
            return Ok(&bytes[(own.start.0 * own.size.1 * bits / 8) as usize..][..own.bytes(bits)]);
        }
        let copy = |at: u64, run: &mut [u8]| {
            run.copy_from_slice(&bytes[at as usize..][..run.len()]);
            Ok(())
        };
        Ok(own.gather(outer.size, bits, buffer, copy)?)
    }

    /// The reverse of that.
    pub fn put_into(self, outer: Self, whole: &mut [u8], bits: u64, bytes: &[u8]) -> Result<()> {
        self.within(outer).scatter(outer.size, bits, bytes, |at, run| {
            whole[at as usize..][..run.len()].copy_from_slice(run);
            Ok(())
        })
    }
}

/// Transposes rows of `columns` values of `size` bytes.
pub(crate) fn transpose<'a>(
    src: &[u8],
    columns: u64,
    size: usize,
    buffer: &'a mut Vec<u8>,
) -> Result<&'a [u8]> {
    let (dst, columns) = (room(buffer, src.len())?, columns as usize);
    let (rows, item) = (src.len() / size / columns, size as isize);
    let mut axes = [
        Axis { len: rows, source: columns as isize * item, target: item },
        Axis { len: columns, source: item, target: rows as isize * item },
    ];
    strided::copy(size, &mut axes, [0; 2], src, dst);
    Ok(dst)
}
