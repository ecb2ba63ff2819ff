//! Values that are not stored as they are to be read: in another order, byte-swapped or negated.

use serde::{Deserialize, Serialize};

use super::tile::{Axis, Tile};
use crate::support::{Result, product, sort_by_key};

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
        sort_by_key(&mut axes, |axis| axis.stride);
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

    /// The whole of a scattered tensor, as one tile.
    pub fn whole(&self) -> Tile {
        Tile::new(self.size, self.axes.clone())
    }

    /// Turns a block of whole values from what is stored into what is meant.
    pub fn apply(&self, block: &mut [u8]) {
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
