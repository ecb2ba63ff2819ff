//! Reads the picked channels of an EXR as rows of texels.

use halfcast::{Converter, Nan};

use super::recipe::Picked;
use crate::error::Result;
use crate::formats::exr::blocks::{Block, Reader, affordable};
use crate::formats::exr::codec::Codec;
use crate::formats::exr::header;
use crate::formats::image::{Levels, Pixel};
use crate::formats::place::Place;
use crate::io::workers::in_order;
use crate::limits::{self, resize};

pub(super) fn levels(
    reader: Reader<'_>,
    picked: Picked,
    pixel: Pixel,
    threads: usize,
) -> Result<Levels<'_>> {
    let (part, common) = (reader.headers.parts[0].clone(), pixel.unpacked());
    let (width, height) = part.levels[0].size;
    let band = limits::DECOMPRESSED
        .check(width as u64 * height.min(part.block_size().1) as u64 * pixel.size() as u64)?;
    Ok(Box::new(move |level, emit| {
        let (level, new_places) =
            (level as usize, Place::all(std::iter::repeat_n(common.size(), pixel.channels), 1));
        let ((across, down), row_len) =
            (part.grid(part.levels[level]), part.levels[level].size.0 * pixel.size());
        // One row of blocks becomes whole rows of texels.
        let work = |(codec, [lines, plane, wide, texels]): &mut (Codec, [Vec<u8>; 4]),
                    row: usize| {
            let mut rows = Vec::new();
            for column in 0..across {
                let block = Block { part: 0, level, column, row };
                let (width, height) = block.size(&part);
                lines.clear();
                reader.read(block, codec, lines)?;
                let places = Place::all(part.channels.iter().map(header::Channel::size), width);
                let texels = resize(texels, width * height * pixel.size())?;
                for (&(index, format), new_place) in picked.channels.iter().zip(&new_places) {
                    let (plane, wide) = (
                        places[index].gather(lines, plane)?,
                        resize(wide, width * height * common.size())?,
                    );
                    Converter::new()
                        .nan(Nan::Preserve)
                        .parallel(false)
                        .convert_bytes_uncounted(format, plane, common, wide)?;
                    new_place.scatter(wide, texels);
                }
                let place = Place {
                    offset: column * part.block_size().0 * pixel.size(),
                    run: width * pixel.size(),
                    stride: row_len,
                };
                place.scatter(texels, resize(&mut rows, row_len * height)?);
            }
            Ok(rows)
        };
        in_order(affordable(threads.min(down), band), 0..down, work, |rows| emit(&rows))
    }))
}
