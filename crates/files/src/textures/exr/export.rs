//! An EXR file as an image of up to four channels, for another container.

use halfcast::{Converter, Format, Nan};

use super::blocks::{Block, Reader, affordable};
use super::codec::Codec;
use super::header::{self, Part};
use super::protect::Guard;
use crate::Channels;
use crate::error::{Result, fail};
use crate::limits::{self, resize};
use crate::run::Run;
use crate::source::Source;
use crate::text::some_of;
use crate::textures::image::{Channel, Image, Pixel, Shape};
use crate::textures::planes::Place;
use crate::workers::in_order;

/// The indices of the channels that make the image, in the order of a texel.
fn pick<'a>(names: &'a [String], asked: Option<Channels>) -> Result<Vec<usize>> {
    let sets: [&[&str]; 5] =
        [&["R", "G", "B", "A"], &["R", "G", "B"], &["R", "G"], &["X", "Y", "Z"], &["Y", "A"]];
    let in_layer = |layer: &str| {
        let position = |wanted: &&str| {
            let is_wanted = |name: &String| {
                name.strip_prefix(layer).is_some_and(|rest| rest.eq_ignore_ascii_case(wanted))
            };
            names.iter().position(is_wanted)
        };
        sets.iter().find_map(|set| set.iter().map(position).collect::<Option<Vec<usize>>>())
    };
    // The main colour has no layer, or the only one, or that which Blender calls the whole render.
    let layer = |name: &'a String| name.rfind('.').map(|dot| &name[..=dot]);
    let only = layer(&names[0]).filter(|only| names.iter().all(|name| name.starts_with(only)));
    let combined = names.iter().filter_map(layer).find(|layer| layer.ends_with("Combined."));
    let found = [Some(""), only, combined].into_iter().flatten().find_map(in_layer);
    match found {
        _ if names.len() == 1 => Ok(vec![0]),
        Some(found) if found.len() == names.len() || asked.is_some() => Ok(found),
        found => {
            let way = if found.is_some() {
                ", or take only the main colour with --channels rgba or rgb"
            } else {
                ""
            };
            fail!(
                Unsupported,
                "it has {} channels ({}), and a GPU texture holds R, G, B and A at most; write .exr{way}",
                names.len(),
                some_of(names)
            )
        }
    }
}

fn shape(part: &Part) -> Result<Shape> {
    let (width, height) = part.levels[0].size;
    let shape =
        Shape { levels: part.levels.len() as u32, ..Shape::flat(width as u32, height as u32) };
    let is_mip = |(number, level): (u32, &header::Level)| {
        number < u32::BITS && shape.sides(number) == [level.size.0 as u64, level.size.1 as u64, 1]
    };
    if !(0..).zip(&part.levels).all(is_mip) {
        fail!(
            Unsupported,
            "it has rip levels, or mip levels that round up, and GPU textures have neither; write .exr"
        );
    }
    shape.checked()
}

pub(in crate::textures) fn read<'a>(run: &Run<'_>, source: &'a Source<'a>) -> Result<Image<'a>> {
    let reader = Reader::open(source)?;
    let [part] = &reader.headers.parts[..] else {
        fail!(
            Unsupported,
            "it has {} parts, and a GPU texture holds one image; write .exr",
            reader.headers.parts.len()
        );
    };
    let (part, threads) = (part.clone(), run.threads);
    let names: Vec<String> = part
        .channels
        .iter()
        .map(|channel| String::from_utf8_lossy(&channel.name).into_owned())
        .collect();
    let picked = pick(&names, run.options.channels)?;
    let Some(formats) =
        picked.iter().map(|&index| part.channels[index].format).collect::<Option<Vec<Format>>>()
    else {
        fail!(
            Unsupported,
            "it has integer channels, which a float texture cannot hold; write .exr"
        );
    };
    let common = if formats.contains(&Format::F32) { Format::F32 } else { Format::F16 };
    let (pixel, guard) = (Pixel::plain(picked.len(), common), Guard::new(&reader.headers.parts));
    let channels = picked.iter().zip(&formats).map(|(&index, &format)| {
        let protected = guard
            .reason("", &names[index])
            .filter(|_| format == Format::F32 && (picked.len() == 1 || names[index] != "Z"));
        Channel { name: names[index].clone(), stored: format.into(), protected }
    });
    let channels = channels.collect();

    let unsaid = [
        part.attribute("chromaticities").map(|_| "its chromaticities are"),
        part.attribute("pixelAspectRatio")
            .filter(|ratio| *ratio != 1_f32.to_le_bytes())
            .map(|_| "its pixel aspect ratio is"),
    ];
    let mut lost_elsewhere = Vec::new();
    if part.attribute("dataWindow") != part.attribute("displayWindow") {
        lost_elsewhere.push(
            "its data window is not its display window; the texture is the data window alone"
                .to_owned(),
        );
    }
    if picked.len() < names.len() {
        lost_elsewhere.push(format!(
            "{} of its {} channels are left out",
            names.len() - picked.len(),
            names.len()
        ));
    }

    let shape = shape(&part)?;
    let band = limits::BLOCK.check(
        u64::from(shape.width)
            * u64::from(shape.height).min(part.block_size().1 as u64)
            * pixel.size() as u64,
    )?;
    let image = Image::new(
        shape,
        pixel,
        Box::new(move |level, emit| {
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
                    for ((&index, &format), new_place) in
                        picked.iter().zip(&formats).zip(&new_places)
                    {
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
        }),
    )?;
    let mut image = Image { channels, lost_elsewhere, ..image };
    unsaid.into_iter().flatten().for_each(|what| image.lose(what));
    Ok(image)
}
