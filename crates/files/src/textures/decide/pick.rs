//! Decides which channels of an EXR make an image of up to four, for another container.

use halfcast::Format;

use super::layer::{self, layer_of};
use super::protect::Guard;
use super::shape::{builds_levels, takes_top_alone};
use crate::formats::colour::{Colour, Primaries};
use crate::formats::exr::header::Part;
use crate::formats::{Channel, FileType, Image, Pixel, Shape, exr, plain_name};
use crate::request::Request;
use crate::support::{Result, fail, some_of};
use crate::textures::recipe::Picked;

/// The indices of the main colour among `candidates`, in the order of a texel.
fn main_colour(names: &[String], candidates: &[usize]) -> Option<Vec<usize>> {
    let sets: [&[&str]; 8] = [
        &["R", "G", "B", "A"],
        &["R", "G", "B"],
        &["R", "G"],
        &["X", "Y", "Z"],
        &["X", "Y"],
        &["Y", "A"],
        &["U", "V"],
        &["Y"],
    ];
    let in_layer = |layer: Option<&str>| {
        let is = |at: usize, wanted: &str| {
            layer_of(&names[at]) == layer && plain_name(&names[at]).eq_ignore_ascii_case(wanted)
        };
        let position = |wanted: &&str| candidates.iter().copied().find(|&at| is(at, wanted));
        sets.iter().find_map(|set| set.iter().map(position).collect::<Option<Vec<usize>>>())
    };
    // It has no layer, or the only one, or that which Blender calls the whole render.
    let layers = || candidates.iter().map(|&at| layer_of(&names[at]));
    let only = layers().next().filter(|&first| layers().all(|layer| layer == first));
    let combined = layers().find(|layer| layer.is_some_and(|it| it.ends_with("Combined")));
    let found = [Some(None), only, combined].into_iter().flatten().find_map(in_layer);
    if candidates.len() == 1 { Some(candidates.to_vec()) } else { found }
}

/// Whether the parts are the levels of a chain that is not whole, as halfcast writes those.
fn are_levels(parts: &[Part]) -> bool {
    let is_level = |(number, part): (usize, &Part)| {
        part.name == format!("level{number}")
            && part.channels == parts[0].channels
            && part.levels.len() == 1
    };
    parts.len() > 1 && parts.iter().enumerate().all(is_level)
}

fn shape(parts: &[Part], picked: &mut Picked) -> Result<Shape> {
    let size = |&(part, level): &(usize, usize)| parts[part].levels[level].size;
    let (width, height) = size(&picked.levels[0]);
    picked.is_cube =
        parts[picked.levels[0].0].attribute("envmap") == Some(&[1]) && height == 6 * width;
    let mut shape = Shape::flat(width as u32, height as u32);
    if picked.is_cube {
        // Further levels are not six whole faces.
        picked
            .levels
            .truncate(picked.levels.iter().take_while(|it| size(it).1 == 6 * size(it).0).count());
        (shape.height, shape.faces) = (shape.width, 6);
    }
    shape.levels = picked.levels.len() as u32;
    let is_mip = |(number, level): (u32, &(usize, usize))| {
        let (width, height) = size(level);
        number < u32::BITS
            && shape.sides(number) == [width as u64, height as u64 / shape.surfaces(), 1]
    };
    if !(0..).zip(&picked.levels).all(is_mip) {
        fail!(
            Unsupported,
            "it has rip levels, or mip levels that round up, and GPU textures have neither; --mips builds new ones, and .exr keeps these"
        );
    }
    shape.checked()
}

fn read_meaning(part: &Part, image: &mut Image) {
    let floats = |name| {
        part.attribute(name).map(|bytes| {
            bytes.as_chunks().0.iter().map(|&it| f32::from_le_bytes(it)).collect::<Vec<f32>>()
        })
    };
    let stated = floats("chromaticities")
        .and_then(|xy| Some(Primaries::new(xy.try_into().ok()?, Primaries::ROUNDING)));
    image.colour.primaries = stated.unwrap_or_default();
    // Where both are there, the ID is the newer and holds.
    if let Some(id) = part.attribute("colorInteropID").map(String::from_utf8_lossy) {
        let (colour, is_understood) = Colour::from_interop_id(&id);
        let primaries =
            stated.filter(|_| colour.primaries == Primaries::Unspecified && id != "data");
        image.colour = Colour { primaries: primaries.unwrap_or(colour.primaries), ..colour };
        if !is_understood {
            image.lose(&format!("its colour space {id:?} is"));
        }
    }
    image.is_mirrored = part.attribute("envmap") == Some(&[0]);
    if floats("pixelAspectRatio").is_some_and(|ratio| ratio != [1.0]) {
        image.lose("its pixel aspect ratio is");
    }
    if floats("whiteLuminance").is_some_and(|nits| nits != [1.0]) {
        image.lose("its whiteLuminance, which gives the values their unit, is");
    }
    if part.attribute("dataWindow") != part.attribute("displayWindow") {
        image.lost_elsewhere.push(
            "its data window is not its display window; the texture is the data window alone"
                .to_owned(),
        );
    }
}

/// Also returns why each channel should stay float, if it should.
pub(in crate::textures) fn image(
    request: &Request<'_>,
    parts: &[Part],
    to: &FileType,
) -> Result<(Image, Picked, Vec<Option<&'static str>>)> {
    let asked = request.options.layer.as_deref();
    // An EXR comes this way to its own container only to be reshaped.
    let other_way =
        if *to == exr::TYPE { "leave out --mips, --cube and the like" } else { "write .exr" };
    if parts.len() > 1 && asked.is_none() && !are_levels(parts) {
        let (count, choices) = (parts.len(), layer::choices(parts));
        fail!(
            Unsupported,
            "it has {count} parts, and a GPU texture holds one image; {other_way}, or take one: {choices}"
        );
    }
    let (index, candidates) = asked
        .map_or(Ok((0, (0..parts[0].channels.len()).collect())), |it| layer::find(parts, it))?;
    let (part, names) = (&parts[index], parts[index].channel_names());
    let chosen = match main_colour(&names, &candidates) {
        Some(found) if found.len() == candidates.len() || request.options.channels.is_some() => {
            found
        }
        found => {
            let mut ways = if found.is_some() {
                ", or take only the main colour with --channels rgba or rgb"
            } else {
                ""
            }
            .to_owned();
            if asked.is_none() && names.iter().any(|name| name.contains('.')) {
                ways = format!("{ways}; {}", layer::choices(parts));
            }
            let names: Vec<&String> = candidates.iter().map(|&at| &names[at]).collect();
            let (count, names) = (names.len(), some_of(&names));
            fail!(
                Unsupported,
                "it has {count} channels ({names}), and a GPU texture holds R, G, B and A at most; {other_way}{ways}"
            )
        }
    };
    let Some(channels) = chosen
        .iter()
        .map(|&at| Some((at, part.channels[at].format?)))
        .collect::<Option<Vec<(usize, Format)>>>()
    else {
        fail!(
            Unsupported,
            "it has integer channels, which a float texture cannot hold; {other_way}"
        );
    };
    let mut levels: Vec<(usize, usize)> = match asked.is_none() && are_levels(parts) {
        true => (0..parts.len()).map(|part| (part, 0)).collect(),
        false => (0..part.levels.len()).map(|level| (index, level)).collect(),
    };
    let all_levels = levels.len();
    if takes_top_alone(request, to) {
        levels.truncate(1);
    }
    let mut picked = Picked { channels, levels, is_cube: false };

    let common = if picked.channels.iter().any(|it| it.1 == Format::F32) {
        Format::F32
    } else {
        Format::F16
    };
    let mut image = Image::new(shape(parts, &mut picked)?, Pixel::plain(chosen.len(), common))?;
    image.channels = picked
        .channels
        .iter()
        .map(|&(at, format)| Channel { name: names[at].clone(), stored: format.into() })
        .collect();
    if let left_out @ 1.. = candidates.len() - chosen.len() {
        image
            .lost_elsewhere
            .push(format!("{left_out} of its {} channels are left out", candidates.len()));
    }
    if part.attribute("envmap") == Some(&[1]) && !picked.is_cube {
        image.lost_elsewhere.push(
            "it is marked as a cube map but is not six squares high, so it stays flat".to_owned(),
        );
    }
    if picked.levels.len() < all_levels && !builds_levels(request) {
        let kept = picked.levels.len();
        image.notes.notices.push(format!("only the first {kept} of its {all_levels} levels are taken; --mips builds them all anew"));
    }
    read_meaning(part, &mut image);
    let reasons = Guard::new(parts).reasons(&part.name, &names);
    let protected = picked
        .channels
        .iter()
        .map(|&(at, format)| reasons[at].filter(|_| format == Format::F32))
        .collect();
    Ok((image, picked, protected))
}
