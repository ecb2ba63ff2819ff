//! Values that are not stored as they are to be read: in another order, byte-swapped or negated.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::limits::{BLOCK, product, resize};

/// Values that lie less than this many bytes apart are fetched together.
const NEAR: u64 = 4096;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct View {
    /// Bytes in a value.
    size: u64,
    /// By rising stride. Empty if the values lie in their logical order with no gaps.
    axes: Vec<Axis>,
    pub is_complex: bool,
    pub is_integer: bool,
    /// Whether its numbers are big-endian as they are stored, and as they are to be read.
    pub big_endian: [bool; 2],
    pub negated: bool,
    pub conjugated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Axis {
    len: u64,
    /// Bytes from one value to the next as they are stored.
    stride: u64,
    /// The same in their logical order.
    step: u64,
}

impl Axis {
    fn reach(&self) -> u64 {
        (self.len - 1) * self.stride
    }
}

impl View {
    /// The strides count values.
    pub fn new(size: u64, shape: &[u64], strides: &[u64]) -> Result<Self> {
        let (mut axes, mut step) = (Vec::new(), size);
        if product(&[product(shape)?, size])? > 0 {
            for (&len, &stride) in shape.iter().zip(strides).rev().filter(|it| *it.0 > 1) {
                axes.push(Axis { len, stride: product(&[len, stride, size])? / len, step });
                step *= len;
            }
        }
        if axes.iter().all(|axis| axis.stride == axis.step) {
            axes.clear();
        }
        axes.sort_by_key(|axis| axis.stride);
        Ok(Self { size, axes, ..Self::default() })
    }

    /// None if the stored bytes are the ones to be read.
    pub fn unless_plain(self) -> Option<Box<Self>> {
        let is_plain = !(self.is_scattered() || self.negated || self.conjugated)
            && self.big_endian[0] == self.big_endian[1];
        (!is_plain).then(|| Box::new(self))
    }

    pub fn is_scattered(&self) -> bool {
        !self.axes.is_empty()
    }

    /// Stored bytes from the first value to the end of the last, for a tensor of `bytes`.
    pub fn span(&self, bytes: u64) -> u64 {
        if self.is_scattered() {
            self.size + self.axes.iter().map(Axis::reach).sum::<u64>()
        } else {
            bytes
        }
    }

    /// Whether gathering may go back to bytes that it has passed.
    pub fn steps_back(&self) -> bool {
        let mut reach = 0;
        self.axes.iter().any(|axis| {
            reach += axis.reach();
            axis.stride < reach - axis.reach()
        })
    }

    /// All `bytes` of a scattered tensor, in logical order. `fetch` reads the stored bytes from a place
    /// counted from the first value; they are taken in their own order, a window at a time.
    pub fn gather(
        &self,
        bytes: u64,
        mut fetch: impl FnMut(u64, &mut [u8]) -> Result<()>,
    ) -> Result<Vec<u8>> {
        let (mut whole, mut window, mut start) = (Vec::new(), Vec::new(), 0);
        resize(&mut whole, usize::try_from(bytes).unwrap_or(usize::MAX))?;
        let Some((inner, outer)) = self.axes.split_first() else { return Ok(whole) };
        let cluster = self.axes.iter().fold(self.size, |span, axis| {
            if axis.stride <= span + NEAR { span + axis.reach() } else { span }
        });
        let (span, most) = (self.span(bytes), cluster.min(BLOCK as u64));
        for run in 0..bytes / self.size / inner.len {
            let (mut from, mut to, mut rest) = (0, 0, run);
            for axis in outer {
                from += rest % axis.len * axis.stride;
                to += rest % axis.len * axis.step;
                rest /= axis.len;
            }
            let mut left = inner.len;
            while left > 0 {
                if !(start..start + window.len() as u64).contains(&from) {
                    start = from;
                    fetch(start, resize(&mut window, most.min(span - start) as usize)?)?;
                }
                let held = &window[(from - start) as usize..];
                let further = (held.len() as u64 - self.size).checked_div(inner.stride);
                let count = further.map_or(left, |further| left.min(further + 1));
                let copy = match self.size {
                    1 => spread::<1>,
                    2 => spread::<2>,
                    4 => spread::<4>,
                    8 => spread::<8>,
                    _ => spread::<16>,
                };
                copy(held, &mut whole[to as usize..], Axis { len: count, ..*inner });
                (from, to, left) =
                    (from + count * inner.stride, to + count * inner.step, left - count);
            }
        }
        Ok(whole)
    }

    /// Turns a block of whole values from what is stored into what is meant.
    pub fn mend(&self, block: &mut [u8]) {
        let size = (if self.is_complex { self.size / 2 } else { self.size }) as usize;
        let swap = |block: &mut [u8]| block.chunks_exact_mut(size).for_each(<[u8]>::reverse);
        let [mut is_big, wanted] = self.big_endian;
        if self.negated || self.conjugated {
            if std::mem::take(&mut is_big) {
                swap(block);
            }
            self.change_signs(block, size);
        }
        if is_big != wanted {
            swap(block);
        }
    }

    /// The numbers are little-endian, and have `size` bytes.
    fn change_signs(&self, block: &mut [u8], size: usize) {
        for (at, number) in block.chunks_exact_mut(size).enumerate() {
            if self.is_integer {
                let mut carry = true;
                number
                    .iter_mut()
                    .for_each(|it| (*it, carry) = (!*it).overflowing_add(carry.into()));
            } else if self.negated != (self.conjugated && at % 2 == 1) {
                number[size - 1] ^= 0x80;
            }
        }
    }
}

fn spread<const SIZE: usize>(from: &[u8], to: &mut [u8], Axis { len, stride, step }: Axis) {
    for at in 0..len {
        let (source, target) = ((at * stride) as usize, (at * step) as usize);
        to[target..target + SIZE].copy_from_slice(&from[source..source + SIZE]);
    }
}
