//! Takes channels out of a block and puts them back, with each converted and counted on its own.

use halfcast::{Converter, Format};

use crate::error::Result;
use crate::gauge::Gauge;
use crate::limits::resize;
use crate::run::Run;

/// Where a channel lies in a block: `run` bytes at `offset` of every `stride`.
#[derive(Clone, Copy)]
pub(super) struct Place {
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
        2 => steps.for_each(|step| one(step, from, to, 2)),
        4 => steps.for_each(|step| one(step, from, to, 4)),
        run => steps.for_each(|step| one(step, from, to, run)),
    }
}

/// Where a channel of the output comes from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Channel(usize),
    Constant(f32, Format),
}

#[derive(Default)]
pub(super) struct Scratch {
    plane: Vec<u8>,
    converted: Vec<u8>,
}

/// Fills `dst` from `src`. Each channel of the input that is used passes its gauge once.
pub(super) fn convert(
    run: &Run<'_>,
    gauges: &[Gauge],
    (src, places): (&[u8], &[Place]),
    (dst, outputs): (&mut [u8], &[(Origin, Place)]),
    scratch: &mut Scratch,
) -> Result<()> {
    // Copies of one channel, as of grey in RGB, are next to each other.
    for same in outputs.chunk_by(|a, b| a.0 == b.0) {
        let (origin, place) = same[0];
        let plane = match origin {
            Origin::Channel(index) => gauges[index].pass(
                run,
                places[index].gather(src, &mut scratch.plane)?,
                &mut scratch.converted,
            )?,
            Origin::Constant(value, format) => {
                let mut one = vec![0; format.size()];
                Converter::new().convert_bytes(
                    Format::F32,
                    &value.to_le_bytes(),
                    format,
                    &mut one,
                )?;
                scratch.plane = one.repeat(dst.len() / place.stride * place.run / one.len());
                &scratch.plane
            }
        };
        same.iter().for_each(|(_, place)| place.scatter(plane, dst));
    }
    Ok(())
}
