//! Cuts a tensor that is stored in another order, such as a transposed one, into tiles, and reads a
//! tile in logical order. So the tensor is never in memory whole.

use halfcast_kernels::strided;
use serde::{Deserialize, Serialize};

use crate::support::{BLOCK, Result, room, sort_by_key};

/// Values that are stored less than this many bytes apart are fetched with one read.
const NEAR: u64 = 2048;
/// A short write costs more than a short read, so a tile is this much longer on the written side.
const WRITE_BIAS: u64 = 16;
const CACHE_LINE: u64 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Axis {
    pub len: u64,
    /// Bytes from one value to the next as they are stored.
    pub stride: u64,
    /// The same in their logical order.
    pub step: u64,
}

impl Axis {
    /// Stored bytes from its first value to its last.
    pub fn reach(&self) -> u64 {
        (self.len - 1) * self.stride
    }
}

/// A box of a tensor's values, with any number of axes.
#[derive(Clone)]
pub(crate) struct Tile {
    /// Bytes in a value.
    size: u64,
    /// By rising stride.
    axes: Vec<Axis>,
    /// Bytes from the tensor's first value to the tile's, as they are stored.
    stored: u64,
    /// The same in logical order.
    pub start: u64,
}

impl Tile {
    pub(super) fn new(size: u64, axes: Vec<Axis>) -> Self {
        Self { size, axes, stored: 0, start: 0 }
    }

    pub fn bytes(&self) -> u64 {
        self.axes.iter().fold(self.size, |bytes, axis| bytes * axis.len)
    }

    /// Cuts it into tiles of at most `limit` bytes, with long runs both as stored and in logical order.
    pub fn balanced(self, limit: u64) -> impl Iterator<Item = Self> + Send {
        let orders = [(0..self.axes.len()).collect(), self.logical_order()];
        let mut sides = vec![1; self.axes.len()];
        loop {
            // For each order: the first axis that is not yet whole, and the values in a run.
            let [read, written] = orders.each_ref().map(|order: &Vec<usize>| {
                let at = order.iter().position(|&axis| sides[axis] < self.axes[axis].len)?;
                Some((order[at], order[..=at].iter().map(|&axis| sides[axis]).product::<u64>()))
            });
            let (Some(read), Some(written)) = (read, written) else { break };
            let axis = if read.1 * WRITE_BIAS < written.1 { read.0 } else { written.0 };
            let others = self.size * sides.iter().product::<u64>() / sides[axis];
            match (2 * sides[axis]).min(self.axes[axis].len).min(limit / others) {
                side if side > sides[axis] => sides[axis] = side,
                _ => break,
            }
        }
        self.cut(sides)
    }

    /// Of the tiles of at most `limit` bytes that are one run in logical order, the one with byte `at`.
    pub fn band_at(&self, at: u64, limit: u64) -> Self {
        let mut band = self.clone();
        for (index, axis) in self.axes.iter().enumerate() {
            let side = (limit / axis.step).clamp(1, axis.len);
            band.narrow(index, at / axis.step % axis.len / side * side, side);
        }
        band
    }

    /// Bytes in each stretch that is contiguous in logical order, and the places of those stretches.
    pub fn runs(&self) -> (u64, impl Iterator<Item = u64> + use<>) {
        let (mut run, mut sides) = (self.size, vec![1; self.axes.len()]);
        let axes: Vec<Axis> = self.logical_order().into_iter().map(|at| self.axes[at]).collect();
        for (side, axis) in sides.iter_mut().zip(&axes) {
            if axis.step == run {
                (*side, run) = (axis.len, run * axis.len);
            }
        }
        (run, Self { axes, ..*self }.cut(sides).map(|it| it.start))
    }

    /// Fills `values` with its values in logical order. `fetch` reads stored bytes, from a place that
    /// counts from the tensor's first value. The places rise, unless the tensor's values overlap.
    pub fn gather(
        &self,
        values: &mut [u8],
        fetch: &mut dyn FnMut(u64, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let (mut packed, mut step) = (Self { start: 0, ..self.clone() }, self.size);
        for at in self.logical_order() {
            (packed.axes[at].step, step) = (step, step * self.axes[at].len);
        }
        // The first `near` axes are covered by one read, of `span` bytes. As many such reads as fill a
        // block are made, `pitch` apart in that block, and then they are reordered together.
        let (mut sides, mut near, mut span) = (vec![1; self.axes.len()], 0, self.size);
        for axis in &self.axes {
            if axis.stride > span + NEAR || (near > 0 && sides[near - 1] < self.axes[near - 1].len)
            {
                break;
            }
            let further = (BLOCK as u64 - span).checked_div(axis.stride).unwrap_or(axis.len);
            sides[near] = axis.len.min(further + 1);
            (span, near) = (span + (sides[near] - 1) * axis.stride, near + 1);
        }
        // An odd number of cache lines, so that the reads do not compete for the same sets of the cache.
        let pitch = (span.div_ceil(CACHE_LINE) | 1) * CACHE_LINE;
        let mut reads = 1;
        for at in near..self.axes.len() {
            if at == 0 || sides[at - 1] == self.axes[at - 1].len {
                sides[at] = (BLOCK as u64 / pitch / reads).clamp(1, self.axes[at].len);
                reads *= sides[at];
            }
        }
        let mut buffer = Vec::new();
        let block = room(&mut buffer, (reads * pitch) as usize)?;
        packed
            .cut(sides)
            .try_for_each(|part| part.fetch_and_reorder(near, pitch, block, values, fetch))
    }

    fn fetch_and_reorder(
        &self,
        near: usize,
        pitch: u64,
        block: &mut [u8],
        values: &mut [u8],
        fetch: &mut dyn FnMut(u64, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let (near, far) = self.axes.split_at(near);
        let span = (self.size + near.iter().map(Axis::reach).sum::<u64>()) as usize;
        let reads = far.iter().map(|axis| axis.len).product();
        for (mut number, place) in (0..reads).zip(block.chunks_exact_mut(pitch as usize)) {
            let mut at = self.stored;
            for axis in far {
                (at, number) = (at + number % axis.len * axis.stride, number / axis.len);
            }
            fetch(at, &mut place[..span])?;
        }
        let in_block = far.iter().scan(pitch, |stride, axis| {
            Some(Axis { stride: std::mem::replace(stride, *stride * axis.len), ..*axis })
        });
        let mut axes: Vec<_> = (near.iter().copied().chain(in_block))
            .map(|Axis { len, stride, step }| strided::Axis {
                len: len as usize,
                source: stride as isize,
                target: step as isize,
            })
            .collect();
        strided::copy(self.size as usize, &mut axes, [0, self.start as usize], block, values);
        Ok(())
    }

    /// The indices of its axes, by rising step.
    fn logical_order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.axes.len()).collect();
        sort_by_key(&mut order, |&at| self.axes[at].step);
        order
    }

    /// Keeps at most `side` values along an axis, from the index `first` on.
    fn narrow(&mut self, axis: usize, first: u64, side: u64) {
        let axis = &mut self.axes[axis];
        axis.len = side.min(axis.len - first);
        self.stored += first * axis.stride;
        self.start += first * axis.step;
    }

    /// Cuts it into tiles with these sides. Its first axis changes fastest.
    fn cut(self, sides: Vec<u64>) -> impl Iterator<Item = Self> + Send {
        let counts: Vec<u64> =
            self.axes.iter().zip(&sides).map(|(axis, &side)| axis.len.div_ceil(side)).collect();
        (0..counts.iter().product()).map(move |mut number: u64| {
            let mut tile = self.clone();
            for (axis, (count, side)) in counts.iter().zip(&sides).enumerate() {
                tile.narrow(axis, number % count * side, *side);
                number /= count;
            }
            tile
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::view::View;

    /// Each value is the index at which it is stored. The expected ones come from the strides alone.
    #[test]
    fn tiles_and_bands_give_the_values_in_logical_order() {
        let cases: [(&[u64], &[u64]); 9] = [
            (&[300, 700], &[1, 300]),
            (&[3, 70_000], &[1, 3]),
            (&[70_000, 3], &[1, 70_000]),
            (&[7, 50, 33, 5], &[1, 7, 350, 11_550]),
            (&[40, 9, 31], &[31, 1_300, 1]),
            (&[90_000], &[3]),
            (&[60, 40], &[900, 60_000]),
            (&[500, 300], &[0, 2]),
            (&[200, 300], &[2, 1]),
        ];
        for (shape, strides) in cases {
            let expected = shape.iter().zip(strides).fold(vec![0], |places, (&len, &stride)| {
                places.iter().flat_map(|it| (0..len).map(move |at| it + at * stride)).collect()
            });
            let bytes = |it: u64| (it as u32).to_le_bytes();
            let stored: Vec<u8> = (0..=expected[expected.len() - 1]).flat_map(bytes).collect();
            let expected: Vec<u8> = expected.into_iter().flat_map(bytes).collect();
            let whole = View::new(4, shape, strides).unwrap().whole();
            let read = |tile: &super::Tile| {
                let mut values = vec![0; tile.bytes() as usize];
                let mut fetch = |at: u64, block: &mut [u8]| {
                    block.copy_from_slice(&stored[at as usize..][..block.len()]);
                    Ok(())
                };
                tile.gather(&mut values, &mut fetch).unwrap();
                values
            };
            for limit in [1_000, 70_000, 1 << 30] {
                let mut found = vec![0xFF; expected.len()];
                for tile in whole.clone().balanced(limit) {
                    assert!(tile.bytes() <= limit);
                    let (len, starts) = tile.runs();
                    for (run, at) in read(&tile).chunks(len as usize).zip(starts) {
                        found[at as usize..][..run.len()].copy_from_slice(run);
                    }
                }
                assert!(found == expected, "tiles of {shape:?} in {limit}");
                found.clear();
                while found.len() < expected.len() {
                    let band = whole.band_at(found.len() as u64, limit);
                    assert!(band.bytes() <= limit);
                    found.extend(read(&band));
                }
                assert!(found == expected, "bands of {shape:?} in {limit}");
            }
        }
    }
}
