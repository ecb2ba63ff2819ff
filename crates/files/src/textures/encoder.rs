//! Turns rows of an image into the texels of the output.

use halfcast::{Counts, Endian};

use super::planes::{Output, Planes, Scratch, rearrange};
use super::recipe::ImageRecipe;
use super::values::Values;
use super::{bc6h, packed};
use crate::formats::{Pixel, Place};
use crate::request::Target;
use crate::support::{Result, resize};

/// One thread's.
#[derive(Default)]
pub(super) struct Buffers {
    unpacked: Vec<u8>,
    plane: Vec<u8>,
    scratch: Scratch,
}

#[derive(Clone, Copy)]
pub(super) struct Encoder<'a> {
    pub planes: Planes<'a>,
    pub recipe: &'a ImageRecipe,
}

impl Encoder<'_> {
    /// Takes whole rows of a level, and what they stand for.
    pub fn encode(
        &self,
        level: u32,
        values: &Values,
        texels: Vec<u8>,
        buffers: &mut Buffers,
    ) -> Result<Vec<u8>> {
        let (Self { planes, recipe }, from) = (*self, values.pixel.unpacked());
        if recipe.is_kept && planes.caster.histogram.is_none() {
            return Ok(texels);
        }
        let plain = values.unpack(&texels, &mut buffers.unpacked)?;
        let places = Place::all(std::iter::repeat_n(from.size(), values.pixel.channels), 1);
        if recipe.is_kept {
            for (place, counter) in places.iter().zip(planes.counters) {
                let plane = ((from, Endian::Little), place.gather(plain, &mut buffers.plane)?);
                planes.caster.record(counter, Counts::default(), plane, None)?;
            }
            return Ok(texels);
        }

        // Channels that share their bits are only put in order here, and counted as they are packed.
        let pixel = recipe.layout.pixel;
        let is_joint = pixel.packed().is_some() || pixel == Pixel::BC6H;
        let formats = recipe
            .formats
            .iter()
            .map(|&format| if is_joint { Target::Format(from) } else { format });
        let new_places =
            Place::all(formats.clone().map(|format| Pixel { channels: 1, format }.size()), 1);
        let outputs = recipe.origins.iter().zip(formats).zip(new_places);
        let outputs: Vec<Output> =
            outputs.map(|((&origin, format), place)| (origin, format, place)).collect();
        let mut converted = Vec::new();
        let dst = resize(&mut converted, texels.len() / values.pixel.size() * outputs[0].2.stride)?;
        rearrange(
            plain,
            &places,
            dst,
            &outputs,
            &mut buffers.scratch,
            |(index, to), plane, scratch| {
                if is_joint { Ok(plane) } else { planes.cast(index, from, to, plane, scratch) }
            },
        )?;
        match pixel.packed() {
            Some(layout) => packed::pack(planes, &recipe.origins, from, dst, layout),
            None if is_joint => bc6h::encode(planes, recipe, level, from, dst),
            None => Ok(converted),
        }
    }
}
