//! Packs texels as R11G11B10F or RGB9E5, and gives each channel its share of the counts.

use halfcast::{Counts, Endian, Format, Rows, Texel};

use super::planes::Planes;
use super::recipe::Origin;
use super::values::EXACT;
use crate::formats::Place;
use crate::support::{Result, resize};

pub(super) fn pack(
    planes: Planes<'_>,
    origins: &[Origin],
    from: Format,
    rgb: &[u8],
    layout: Texel,
) -> Result<Vec<u8>> {
    let texels = rgb.len() / Texel::Rgb(from).size();
    let pack = |rgb: &[u8], packed: &mut Vec<u8>| -> Result<Counts> {
        let dst = resize(packed, texels * layout.size())?;
        Ok(planes.caster.converter.convert_pixels(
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
    let mut packed = Vec::new();
    let lossless = pack(rgb, &mut packed)? == clean;

    let [mut back, mut before, mut after, mut spare] = [const { Vec::new() }; 4];
    let wide = Texel::Rgb(Format::F32);
    let back = resize(&mut back, texels * wide.size())?;
    EXACT.convert_pixels(layout, &packed, wide, back, Rows::new(texels, 1), 1.0)?;
    let places = |format: Format| Place::all(std::iter::repeat_n(format.size(), 3), 1);
    let channels = origins.iter().zip(places(from).into_iter().zip(places(Format::F32)));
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
                        value[..size - 1].iter().all(|&byte| byte == 0) && value[size - 1] << 1 == 0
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
        planes.caster.record(&planes.counters[index], counts, before, Some(after))?;
    }
    Ok(packed)
}
