//! Reads the picked channels of an EXR as rows of texels.

use halfcast::{Converter, Nan};

use super::flip::mirror;
use super::recipe::Picked;
use crate::formats::exr::blocks::{Block, Reader, affordable};
use crate::formats::exr::codec::Codec;
use crate::formats::exr::header;
use crate::formats::{Emit, Levels, Pixel, Place};
use crate::io::in_order;
use crate::support::{Result, limits, resize};

pub(super) fn levels(
    reader: Reader<'_>,
    picked: Picked,
    pixel: Pixel,
    threads: usize,
) -> Levels<'_> {
    let common = pixel.unpacked();
    Box::new(move |number, emit| {
        let (index, level) = picked.levels[number as usize];
        let (part, new_places) = (
            &reader.headers.parts[index],
            Place::all(std::iter::repeat_n(common.size(), pixel.channels), 1),
        );
        let ((across, down), (width, height)) =
            (part.grid(part.levels[level]), part.levels[level].size);
        let row_len = width * pixel.size();
        let band =
            limits::DECOMPRESSED.check(row_len as u64 * height.min(part.block_size().1) as u64)?;
        // One row of blocks becomes whole rows of texels.
        let work = |(codec, [lines, plane, wide, texels]): &mut (Codec, [Vec<u8>; 4]),
                    row: usize| {
            let mut rows = Vec::new();
            for column in 0..across {
                let block = Block { part: index, level, column, row };
                let (width, height) = block.size(part);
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
        let threads = affordable(threads.min(down), band);
        if !picked.is_cube {
            return in_order(threads, 0..down, work, |rows| emit(&rows));
        }
        let (face_len, mut faces, mut waiting) =
            (limits::DECOMPRESSED.check((row_len * width) as u64)?, 0.., Vec::new());
        in_order(threads, 0..down, work, |rows| {
            waiting.extend(rows);
            let whole = waiting.len() / face_len * face_len;
            for (face, number) in waiting[..whole].chunks(face_len).zip(&mut faces) {
                emit_face(face, number, row_len, pixel.size(), emit)?;
            }
            waiting.drain(..whole);
            Ok(())
        })
    })
}

/// Flips a face, so that a direction finds on a GPU the colour that it finds in EXR. Both have the
/// order +X, −X, +Y, −Y, +Z, −Z.
fn emit_face(face: &[u8], number: u32, row: usize, texel: usize, emit: Emit<'_>) -> Result<()> {
    match number {
        2 | 3 => face.rchunks(row).try_for_each(emit),
        _ => face.chunks(row).map(<[u8]>::to_vec).try_for_each(|mut row| {
            mirror(&mut row, texel);
            emit(&row)
        }),
    }
}
