//! Decides what an image's texels become in a container.

use halfcast::Format;

use super::protect;
use super::target::{check_format, copy, limits_of, rules_change_specials, warn_if_kept};
use crate::error::{Result, fail};
use crate::formats::file_type::FileType;
use crate::formats::image::{Image, Layout, Pixel, RGBA, plain_name};
use crate::formats::{dds, exr, ktx};
use crate::options::{Channels, Compression};
use crate::outcome::{Notes, Subject};
use crate::request::Request;
use crate::target::Target;
use crate::text::some_of;
use crate::textures::recipe::{ImageRecipe, Origin};

/// How many channels the output has.
fn channel_count(
    request: &Request<'_>,
    image: &Image,
    format: Target,
    [from, to]: [&FileType; 2],
) -> Result<usize> {
    let packed = !matches!(format, Target::Format(_));
    let lacks_rgb = *to == dds::TYPE && format == Target::Format(Format::F16);
    Ok(match (request.options.channels, image.pixel.channels) {
        (Some(Channels::Rgba), _) if packed => {
            fail!(Unsupported, "{format} has no alpha; use --to f16, or leave out --channels")
        }
        (Some(Channels::Rgb), _) if lacks_rgb => fail!(
            Unsupported,
            "DDS has no half format of three channels; use --channels rgba, .ktx2, or --to r11g11b10f"
        ),
        (Some(Channels::Rgba), _) => 4,
        (Some(Channels::Rgb), _) => 3,
        _ if packed => 3,
        (None, 3) if lacks_rgb || (*to == ktx::TYPE && from != to) => 4,
        (None, count) => count,
    })
}

/// `protected` has the reason for each channel that an EXR gives one.
pub(in crate::textures) fn recipe(
    request: &Request<'_>,
    (image, protected): (Image, Option<Vec<Option<&'static str>>>),
    [container, to]: [&FileType; 2],
    notes: &mut Notes,
) -> Result<(ImageRecipe, Vec<Subject>)> {
    let (options, from, names) =
        (request.options, image.pixel.unpacked(), image.channels.iter().map(|it| &it.name[..]));
    let (names, has_names): (Vec<&str>, _) = (names.collect(), *to == exr::TYPE);
    let narrows = from == Format::F32 && options.to != Some(from.into());
    let protected = protected.unwrap_or_else(|| {
        names.iter().map(|&name| (name == "depth").then_some(protect::DEPTH)).collect()
    });
    let reasons = names
        .iter()
        .enumerate()
        .map(|(index, &name)| (vec![name], protected[index].filter(|_| narrows)));
    let chosen = protect::choose(request, reasons, &mut notes.notices);
    let format = options.to.filter(|_| chosen.contains(&true)).unwrap_or(image.pixel.format);
    // An inspection may ask about a format that no container has.
    if !request.inspecting {
        check_format(format, to)?;
    }

    let count = channel_count(request, &image, format, [container, to])?;
    let (pixel, grey) =
        (Pixel { channels: count, format }, plain_name(names[0]) == "Y" && names.len() <= 2);
    let source_of = |index: usize| match (grey && count > 2, index) {
        (true, 0..3) => Some(0),
        (true, _) => (names.len() == 2).then_some(1),
        _ => (index < names.len()).then_some(index),
    };
    let used: Vec<usize> = (0..count).filter_map(source_of).collect();
    let kept: Vec<&str> =
        used.iter().filter(|&&index| !chosen[index]).map(|&index| names[index]).collect();
    if !has_names && !kept.is_empty() && format != image.pixel.format {
        let (to, kept) = (to.extension, some_of(&kept));
        fail!(
            Unsupported,
            "all channels of a .{to} have one format, so {kept} cannot be kept; .exr would allow that"
        );
    }
    if options.layer.is_some() && *container != exr::TYPE {
        notes.warnings.push("--layer has no effect, since only EXR has named layers".to_owned());
    }
    if !used.contains(&(names.len() - 1)) && options.channels.is_none() {
        notes.warnings.push(format!("its alpha is dropped, since {format} has none"));
    }
    let moved =
        names.iter().zip(RGBA).take(count).filter(|(name, place)| plain_name(name) != *place);
    let moved: Vec<String> =
        moved.map(|(name, place)| format!("{name:?} is stored as {place}")).collect();
    if !(moved.is_empty()
        || has_names
        || (grey && (count > 2 || *to == ktx::TYPE))
        || request.inspecting)
    {
        notes.notices.push(format!(
            "channels have no names in .{}: {}",
            to.extension,
            moved.join(", ")
        ));
    }

    let shape = image.shape;
    let values: u64 = (0..shape.levels).map(|level| shape.texels(level) * shape.surfaces()).sum();
    let share = |pixel: Pixel| values * pixel.size() as u64 / pixel.channels as u64;
    let is_same = format == image.pixel.format
        && !(rules_change_specials(request) && format != Target::Rgb9E5);
    let subject = |index: usize| {
        let (name, stored) = (names[index].to_owned(), image.channels[index].stored);
        let to = (chosen[index] && used.contains(&index) && !(is_same && stored == format))
            .then_some(format);
        let bytes = (share(image.pixel), share(if to.is_some() { pixel } else { image.pixel }));
        Subject {
            name,
            shape: shape.list(),
            type_name: stored.name().to_owned(),
            from: Some(from),
            to,
            bytes,
        }
    };
    let subjects: Vec<Subject> = (0..names.len()).map(subject).collect();
    let output = |index: usize| {
        let is_cast =
            pixel.packed().is_none() && source_of(index).is_none_or(|it| subjects[it].to.is_some());
        let format = if is_cast { pixel.unpacked() } else { from };
        let filler = Origin::Constant(if index == 3 { 1.0 } else { 0.0 }, format);
        let name = if count > 2 { RGBA[index] } else { names[index] };
        ((name.to_owned(), format), source_of(index).map_or(filler, Origin::Channel))
    };
    let (channels, origins) = (0..count).map(output).unzip();

    let compression = options.compression.or((container == to).then_some(image.compression));
    let layout = Layout { shape, pixel, channels, colour: image.colour, compression };
    notes.extend(image.notes);
    warn_if_kept(request, &subjects, notes);
    if !request.inspecting {
        limits_of(to, &layout, notes);
    }
    if container != to {
        notes.warnings.extend(image.lost_elsewhere);
    } else if pixel == image.pixel
        && compression == Some(image.compression)
        && subjects.iter().all(|it| it.to.is_none())
    {
        copy(request, "it has nothing to convert", notes);
    }
    Ok((ImageRecipe { source: image.pixel, layout, origins }, subjects))
}

/// Texels that are not floats can only be copied.
pub(in crate::textures) fn opaque(
    request: &Request<'_>,
    (type_name, compression): (&str, Compression),
    [from, to]: [&FileType; 2],
    notes: &mut Notes,
) -> Result<()> {
    let options = request.options;
    if from != to
        || options.channels.is_some()
        || options.compression.is_some_and(|asked| asked != compression)
    {
        fail!(
            Unsupported,
            "its texels ({type_name}) are not floats, so it can only be copied as it is: to a .{} file, without --channels or --compression",
            from.extension
        );
    }
    copy(request, "its texels are not floats", notes);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::image::Shape;
    use crate::formats::list;
    use crate::options::Options;

    fn decide(options: &Options, channels: usize, to: &str) -> Result<(ImageRecipe, Notes)> {
        let (image, mut notes) =
            (Image::new(Shape::flat(2, 2), Pixel::plain(channels, Format::F32))?, Notes::default());
        let containers = ["dds", to].map(|extension| list::by_extension(extension).unwrap());
        Ok((
            recipe(&Request::to_convert(options)?, (image, None), containers, &mut notes)?.0,
            notes,
        ))
    }

    #[test]
    fn rgb_gains_an_opaque_alpha_in_ktx2() {
        let (recipe, _) = decide(&Options::new(Format::F16), 3, "ktx2").unwrap();
        assert_eq!(recipe.origins[2..], [Origin::Channel(2), Origin::Constant(1.0, Format::F16)]);
    }

    #[test]
    fn a_dropped_alpha_is_warned_of_and_nothing_to_do_is_a_copy() {
        let (_, notes) = decide(&Options::new(Target::Rgb9E5), 4, "dds").unwrap();
        assert!(notes.warnings[0].contains("alpha is dropped") && !notes.copied);
        assert!(decide(&Options::new(Format::F32), 4, "dds").unwrap().1.copied);
    }
}
