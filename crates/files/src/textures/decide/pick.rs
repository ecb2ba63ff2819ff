//! Decides which channels of an EXR make an image of up to four, for another container.

use halfcast::Format;

use super::protect::Guard;
use crate::error::{Result, fail};
use crate::formats::exr::header::{self, Part};
use crate::formats::image::{Channel, Image, Pixel, Shape};
use crate::options::Channels;
use crate::request::Request;
use crate::text::some_of;
use crate::textures::recipe::Picked;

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

pub(in crate::textures) fn image(request: &Request<'_>, parts: &[Part]) -> Result<(Image, Picked)> {
    let [part] = parts else {
        fail!(
            Unsupported,
            "it has {} parts, and a GPU texture holds one image; write .exr",
            parts.len()
        );
    };
    let names = part.channel_names();
    let picked = pick(&names, request.options.channels)?;
    let formats = picked.iter().map(|&index| Some((index, part.channels[index].format?)));
    let Some(picked) = formats.collect::<Option<Vec<(usize, Format)>>>() else {
        fail!(
            Unsupported,
            "it has integer channels, which a float texture cannot hold; write .exr"
        );
    };
    let common =
        if picked.iter().any(|it| it.1 == Format::F32) { Format::F32 } else { Format::F16 };
    let guard = Guard::new(parts);
    let channels = picked.iter().map(|&(index, format)| {
        let name = names[index].clone();
        let protected = guard
            .reason("", &name)
            .filter(|_| format == Format::F32 && (picked.len() == 1 || name != "Z"));
        (Channel { name, stored: format.into() }, protected)
    });
    let (channels, protected) = channels.unzip();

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

    let mut image = Image {
        channels,
        lost_elsewhere,
        ..Image::new(shape(part)?, Pixel::plain(picked.len(), common))?
    };
    unsaid.into_iter().flatten().for_each(|what| image.lose(what));
    Ok((image, Picked { channels: picked, protected }))
}
