//! Decides which channels the output has, and where each comes from.

use halfcast::Format;

use crate::formats::{FileType, RGBA, dds, exr, integers, ktx, plain_name, png};
use crate::request::{Channels, Request, Target};
use crate::results::Notes;
use crate::support::{Result, fail};
use crate::textures::recipe::Origin;

fn is_grey(names: &[&str]) -> bool {
    plain_name(names[0]) == "Y" && names.len() <= 2
}

fn count(
    request: &Request<'_>,
    names: &[&str],
    format: Target,
    [from, to]: [&FileType; 2],
) -> Result<usize> {
    let is_packed = !matches!(format, Target::Format(_)) && integers(format).is_none();
    let lacks_rgb = *to == dds::TYPE && !is_packed && format != Target::Format(Format::F32);
    let is_new_ktx = *to == ktx::TYPE && from != to;
    Ok(match (request.options.channels, names.len()) {
        (Some(Channels::Rgba), _) if is_packed => {
            fail!(Unsupported, "{format} has no alpha; use --to f16, or leave out --channels")
        }
        (Some(Channels::Rgb), _) if lacks_rgb => fail!(
            Unsupported,
            "DDS has no {format} format of three channels; use --channels rgba, .ktx2, or --to r11g11b10f"
        ),
        (Some(Channels::Rgba), _) => 4,
        (Some(Channels::Rgb), _) => 3,
        _ if is_packed => 3,
        // The second of two channels is alpha there.
        (None, 2) if *to == png::TYPE && !is_grey(names) => 3,
        // Few GPUs have sRGB of fewer channels, and those would take a grey's alpha for colour.
        (None, count)
            if format == Target::Srgb8
                && (lacks_rgb
                    || is_new_ktx
                    || (*to == ktx::TYPE && count == 2 && is_grey(names))) =>
        {
            4
        }
        (None, 3) if lacks_rgb || is_new_ktx => 4,
        (None, count) => count,
    })
}

/// `names` are those of the input's channels.
pub(super) fn origins(
    request: &Request<'_>,
    names: &[&str],
    format: Target,
    containers @ [_, to]: [&FileType; 2],
    notes: &mut Notes,
) -> Result<Vec<Origin>> {
    let (count, grey) = (count(request, names, format, containers)?, is_grey(names));
    let origin = |index: usize| {
        let source = match (grey && count > 2, index) {
            (true, 0..3) => Some(0),
            (true, _) => (names.len() == 2).then_some(1),
            _ => (index < names.len()).then_some(index),
        };
        source.map_or(Origin::Constant(if index == 3 { 1.0 } else { 0.0 }), Origin::Channel)
    };
    let origins: Vec<Origin> = (0..count).map(origin).collect();
    if !origins.contains(&Origin::Channel(names.len() - 1)) && request.options.channels.is_none() {
        notes.warnings.push(format!("its alpha is dropped, since {format} has none"));
    }
    let moved =
        names.iter().zip(RGBA).take(count).filter(|(name, place)| plain_name(name) != *place);
    let moved: Vec<String> =
        moved.map(|(name, place)| format!("{name:?} is stored as {place}")).collect();
    let is_understood = *to == exr::TYPE || (grey && (count > 2 || *to != dds::TYPE));
    if !(moved.is_empty() || is_understood || request.inspecting) {
        notes.notices.push(format!(
            "channels have no names in .{}: {}",
            to.extension,
            moved.join(", ")
        ));
    }
    Ok(origins)
}
