//! Takes a channel out of a block of texels or of lines, and puts it back.

use halfcast_kernels::strided::{self, Axis};

use crate::support::{Result, resize};

/// Where a channel lies in a block: `run` bytes at `offset` of every `stride`.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub offset: usize,
    pub run: usize,
    pub stride: usize,
}

impl Place {
    /// The places of channels of `sizes` bytes a value, each `width` values in turn.
    pub fn all(sizes: impl Iterator<Item = usize> + Clone, width: usize) -> Vec<Self> {
        let stride = sizes.clone().sum::<usize>() * width;
        let place = |next: &mut usize, size: usize| {
            Some(Self {
                offset: std::mem::replace(next, *next + size * width),
                run: size * width,
                stride,
            })
        };
        sizes.scan(0, place).collect()
    }

    pub fn gather<'a>(self, block: &[u8], plane: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        let plane = resize(plane, block.len() / self.stride * self.run)?;
        copy(block, self, plane, self.alone());
        Ok(plane)
    }

    pub fn scatter(self, plane: &[u8], block: &mut [u8]) {
        copy(plane, self.alone(), block, self);
    }

    fn alone(self) -> Self {
        Self { offset: 0, run: self.run, stride: self.run }
    }
}

fn copy(src: &[u8], from: Place, dst: &mut [u8], to: Place) {
    let len = (src.len() / from.stride).min(dst.len() / to.stride);
    let axis = Axis { len, source: from.stride as isize, target: to.stride as isize };
    strided::copy(from.run, &mut [axis], [from.offset, to.offset], src, dst);
}
