//! The one loop that moves images: it reads each level, converts its texels and writes them.

use halfcast::{Converter, Counts, Endian, Format, Nan, Rows, Texel};

use super::planes::{Planes, Scratch};
use super::recipe::{ImageRecipe, Origin};
use crate::error::Result;
use crate::formats::image::{Levels, WriteLevels};
use crate::formats::place::Place;
use crate::limits::resize;

pub(super) struct Mover<'a> {
    pub planes: Planes<'a>,
    pub recipe: &'a ImageRecipe,
}

impl Mover<'_> {
    pub fn run(
        &self,
        read: &Levels<'_>,
        mut writer: Option<Box<dyn WriteLevels + '_>>,
    ) -> Result<()> {
        let ImageRecipe { source, layout, origins } = self.recipe;
        let places = Place::all(std::iter::repeat_n(source.unpacked().size(), source.channels), 1);
        let new_places = Place::all(layout.channels.iter().map(|(_, format)| format.size()), 1);
        let outputs: Vec<(Origin, Place)> = origins.iter().copied().zip(new_places).collect();
        let is_kept =
            layout.pixel == *source && self.planes.subjects.iter().all(|it| it.to.is_none());
        let ([mut unpacked, mut converted, mut packed], mut scratch) =
            ([const { Vec::new() }; 3], Scratch::default());

        let mut levels: Vec<u32> = (0..layout.shape.levels).collect();
        if writer.as_ref().is_some_and(|writer| writer.smallest_first()) {
            levels.reverse();
        }
        for level in levels {
            read(level, &mut |block| {
                let plain = source
                    .packed()
                    .map_or(Ok(block), |packing| unpack(packing, block, &mut unpacked))?;
                let converted =
                    resize(&mut converted, block.len() / source.size() * outputs[0].1.stride)?;
                self.planes.convert((plain, &places), (converted, &outputs), &mut scratch)?;
                let texels = match layout.pixel.packed() {
                    Some(_) if is_kept => block,
                    Some(packing) => self.pack(converted, packing, &mut packed)?,
                    None => converted,
                };
                writer.as_mut().map_or(Ok(()), |writer| writer.write(level, texels))
            })?;
        }
        writer.map_or(Ok(()), WriteLevels::finish)
    }

    /// Packs RGB texels, and gives each channel its share of the counts.
    fn pack<'b>(&self, rgb: &[u8], layout: Texel, packed: &'b mut Vec<u8>) -> Result<&'b [u8]> {
        let from = self.recipe.source.unpacked();
        let texels = rgb.len() / Texel::Rgb(from).size();
        let pack = |rgb: &[u8], packed: &mut Vec<u8>| -> Result<Counts> {
            let dst = resize(packed, texels * layout.size())?;
            Ok(self.planes.caster.converter.convert_pixels(
                Texel::Rgb(from),
                rgb,
                layout,
                dst,
                Rows::new(texels, 1),
                1.0,
            )?)
        };
        let mut clean = Counts::default();
        clean.values = 3 * texels as u64;
        let lossless = pack(rgb, packed)? == clean;

        let [mut back, mut before, mut after, mut spare] = [const { Vec::new() }; 4];
        let back = unpack(layout, packed, &mut back)?;
        let places = |format: Format| Place::all(std::iter::repeat_n(format.size(), 3), 1);
        let channels =
            self.recipe.origins.iter().zip(places(from).into_iter().zip(places(Format::F32)));
        for (index, (&origin, (place, new_place))) in channels.enumerate() {
            // Grey fills all three channels, and is counted once.
            if origin != Origin::Channel(index) {
                continue;
            }
            let (before, after) =
                (place.gather(rgb, &mut before)?, new_place.gather(back, &mut after)?);
            let mut counts = Counts::default();
            if !lossless {
                let mut alone = vec![0; rgb.len()];
                place.scatter(before, &mut alone);
                counts = pack(&alone, &mut spare)?;
                // Under a shared exponent, what underflows depends on the other channels.
                let zeros = |plane: &[u8], size: usize| {
                    plane
                        .chunks(size)
                        .filter(|value| {
                            value[..size - 1].iter().all(|&byte| byte == 0)
                                && value[size - 1] << 1 == 0
                        })
                        .count() as u64
                };
                if layout == Texel::Rgb9E5 {
                    counts.underflowed = zeros(after, Format::F32.size())
                        - zeros(before, from.size())
                        - counts.negatives
                        - counts.nans;
                }
            }
            counts.values = texels as u64;
            let (before, after) =
                (((from, Endian::Little), before), ((Format::F32, Endian::Little), after));
            self.planes.caster.record(&self.planes.counters[index], counts, before, Some(after))?;
        }
        Ok(packed)
    }
}

/// Packed texels as RGB f32, which holds them exactly.
fn unpack<'a>(layout: Texel, block: &[u8], rgb: &'a mut Vec<u8>) -> Result<&'a [u8]> {
    let (texels, to) = (block.len() / layout.size(), Texel::Rgb(Format::F32));
    let rgb = resize(rgb, texels * to.size())?;
    Converter::new().nan(Nan::Preserve).parallel(false).convert_pixels(
        layout,
        block,
        to,
        rgb,
        Rows::new(texels, 1),
        1.0,
    )?;
    Ok(rgb)
}
