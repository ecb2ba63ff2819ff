//! Cuts a scaled matrix of any shape into tiles, each with its factors.

use core::ops::Range;

use crate::formats::scaled::codes::{Factors, RUN, TILE};
use crate::matrix::Matrix;

/// The passes take whole groups of this many values.
pub(super) const GROUP: usize = 64;

/// Consecutive values of a matrix.
pub(super) struct Tile {
    pub values: Range<usize>,
    /// The least and the greatest magnitude among its factors that are not zero, as bits.
    pub extremes: (u32, u32),
}

pub(super) struct Tiles<'a> {
    matrix: &'a Matrix,
    scales: &'a [u8],
    len: usize,
    /// The next value: its index, its row within its block, and its column.
    at: usize,
    row: usize,
    column: usize,
    /// Its block's index, that of the first in its row, and the column where it ends.
    block: usize,
    first_block: usize,
    block_end: usize,
}

impl<'a> Tiles<'a> {
    /// For the first `len` values.
    pub fn new(matrix: &'a Matrix, scales: &'a [u8], len: usize) -> Self {
        let block_end = matrix.block.1.min(matrix.columns);
        Self { matrix, scales, len, at: 0, row: 0, column: 0, block: 0, first_block: 0, block_end }
    }

    /// The next tile. It ends early where a factor would change within a [`RUN`].
    #[inline(always)]
    pub fn next(&mut self, factors: &mut Factors) -> Option<Tile> {
        let (start, end) = (self.at, self.len.min(self.at + TILE));
        let (mut least, mut greatest) = (u32::MAX, 0);
        while self.at < end && (self.at - start).is_multiple_of(RUN) {
            let (len, factor) = (
                (self.block_end - self.column).min(end - self.at),
                self.matrix.factor(self.scales, self.block),
            );
            factors[(self.at - start) / RUN..][..len.div_ceil(RUN)].fill(factor.to_bits());
            let magnitude = factor.abs().to_bits();
            (least, greatest) = (least.min(magnitude.wrapping_sub(1)), greatest.max(magnitude));
            self.advance(len);
        }
        // The padding must get some factor that is neither zero nor infinite.
        let runs = (self.at - start).div_ceil(RUN);
        factors[runs..runs.next_multiple_of(GROUP / RUN)].fill(1_f32.to_bits());
        (self.at > start)
            .then(|| Tile { values: start..self.at, extremes: (least.saturating_add(1), greatest) })
    }

    #[inline(always)]
    fn advance(&mut self, len: usize) {
        let (columns, (height, width)) = (self.matrix.columns, self.matrix.block);
        (self.at, self.column) = (self.at + len, self.column + len);
        if self.column == columns {
            self.row += 1;
            if self.row == height {
                (self.row, self.first_block) = (0, self.block + 1);
            }
            (self.column, self.block, self.block_end) = (0, self.first_block, width.min(columns));
        } else if self.column == self.block_end {
            (self.block, self.block_end) =
                (self.block + 1, self.column.saturating_add(width).min(columns));
        }
    }
}
