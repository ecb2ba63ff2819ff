//! Takes a channel out of a block of texels or of lines, and puts it back.

use crate::error::Result;
use crate::limits::resize;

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
        copy((block, self), (plane, self.alone()));
        Ok(plane)
    }

    pub fn scatter(self, plane: &[u8], block: &mut [u8]) {
        copy((plane, self.alone()), (block, self));
    }

    fn alone(self) -> Self {
        Self { offset: 0, run: self.run, stride: self.run }
    }
}

fn copy((src, from): (&[u8], Place), (dst, to): (&mut [u8], Place)) {
    let steps = src.chunks_exact(from.stride).zip(dst.chunks_exact_mut(to.stride));
    #[inline(always)]
    fn one((src, dst): (&[u8], &mut [u8]), from: Place, to: Place, run: usize) {
        dst[to.offset..][..run].copy_from_slice(&src[from.offset..][..run]);
    }
    // With a constant length, a copy is one move and not a call.
    match from.run {
        1 => steps.for_each(|step| one(step, from, to, 1)),
        2 => steps.for_each(|step| one(step, from, to, 2)),
        4 => steps.for_each(|step| one(step, from, to, 4)),
        8 => steps.for_each(|step| one(step, from, to, 8)),
        run => steps.for_each(|step| one(step, from, to, run)),
    }
}
