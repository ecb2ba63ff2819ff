//! Decides what an image's texels become in a container.

use halfcast::Format;

use super::target::{
    check_format, copy, limits_of, rules_change_specials, warn_if_kept, warn_of_idle_options,
};
use super::{alpha, channels, orientation, protect, shape, source};
use crate::formats::colour::{Colour, Curve};
use crate::formats::{FileType, Image, Layout, Pixel, RGBA, Shape, exr, integers, png, tiff};
use crate::request::{Quality, Request, Target};
use crate::results::{Notes, Subject};
use crate::support::{Result, fail, some_of};
use crate::textures::recipe::{ImageRecipe, Input, Origin, Unfolded};

/// Whether each channel is converted. `protected` has the reason for each that an EXR gives one.
fn choose(
    request: &Request<'_>,
    image: &Image,
    names: &[&str],
    protected: Option<Vec<Option<&'static str>>>,
    to: &FileType,
    notes: &mut Notes,
) -> Vec<bool> {
    let from = Target::Format(Format::F32);
    // In a PNG nothing can stay float.
    let narrows =
        image.pixel.unpacked() == Format::F32 && request.to != Some(from) && *to != png::TYPE;
    let protected = protected.unwrap_or_else(|| {
        names.iter().map(|&name| (name == "depth").then_some(protect::DEPTH)).collect()
    });
    let reasons =
        names.iter().zip(protected).map(|(&name, reason)| (vec![name], reason.filter(|_| narrows)));
    protect::choose(request, reasons, &mut notes.notices)
}

/// The curve that the values lie on once they are read.
fn curve_read(Input { pixel, curve, linearises, .. }: Input) -> Curve {
    let is_applied = integers(pixel.format).is_some() && !matches!(curve, Curve::Other(_));
    if is_applied || linearises.is_some() { Curve::Linear } else { curve }
}

/// What a channel is held in. Alpha is linear, and floats that lie on the sRGB curve already stay there.
fn channel_format(format: Target, is_alpha: bool, curve: Curve) -> Result<Target> {
    match format {
        Target::Srgb8 if is_alpha || curve == Curve::Srgb => Ok(Target::Unorm8),
        Target::Srgb8 if curve.is_bent() => {
            fail!(
                Unsupported,
                "its values are neither linear nor sRGB, so they cannot become srgb8; unorm8 and unorm16 keep their curve"
            )
        }
        _ => Ok(format),
    }
}

/// One channel's share of all levels.
fn share(shape: Shape, pixel: Pixel) -> u64 {
    (0..shape.levels).map(|level| pixel.bytes(shape, level) * shape.surfaces()).sum::<u64>()
        / pixel.channels as u64
}

/// Tells what means are taken of, and what alpha means, where that may surprise.
fn note_meaning(
    recipe: &ImageRecipe,
    is_computed: bool,
    [from, to]: [&FileType; 2],
    notes: &mut Notes,
) {
    if is_computed && curve_read(recipe.input).is_bent() {
        notes
            .warnings
            .push("its values are not linear, so means of them are not means of light".to_owned());
    }
    let has_alpha =
        recipe.input.alpha.is_some_and(|at| recipe.origins.contains(&Origin::Channel(at)));
    let straight = match [from, to] {
        [own, other] | [other, own] if *own == exr::TYPE && *other == png::TYPE => Some("PNG"),
        _ if *from == tiff::TYPE && *to == exr::TYPE && !recipe.layout.colour.premultiplied => {
            Some("this TIFF")
        }
        _ => None,
    };
    if let Some(straight) = straight.filter(|_| has_alpha) {
        notes.notices.push(format!(
            "colours are premultiplied by alpha in EXR and not in {straight}; they are not changed"
        ));
    }
}

/// An image `is_joined` if it is a cube whose faces lie in six files.
pub(in crate::textures) fn recipe(
    request: &Request<'_>,
    mut image: Image,
    protected: Option<Vec<Option<&'static str>>>,
    containers @ [container, to]: [&FileType; 2],
    is_joined: bool,
    notes: &mut Notes,
) -> Result<(ImageRecipe, Vec<Subject>)> {
    let (options, input) = (request.options, source::input(request, &mut image, container, notes));
    let names: Vec<&str> = image.channels.iter().map(|it| &it.name[..]).collect();
    let chosen = choose(request, &image, &names, protected, to, notes);
    let format = options.to.filter(|_| chosen.contains(&true)).unwrap_or(image.pixel.format);
    // An inspection may ask about a format that no container has.
    if !request.inspecting {
        check_format(format, to)?;
    }
    let (shape, cube) = shape::decide(request, image.shape, to, notes)?;
    let origins = channels::origins(request, &names, format, containers, notes)?;
    let (pixel, is_used) =
        (Pixel { channels: origins.len(), format }, |at| origins.contains(&Origin::Channel(at)));
    let kept: Vec<&str> =
        (0..names.len()).filter(|&at| is_used(at) && !chosen[at]).map(|at| names[at]).collect();
    if *to != exr::TYPE && !kept.is_empty() && format != image.pixel.format {
        let (to, kept) = (to.extension, some_of(&kept));
        fail!(
            Unsupported,
            "all channels of a .{to} have one format, so {kept} cannot be kept; .exr would allow that"
        );
    }
    if options.layer.is_some() && *container != exr::TYPE {
        notes.warnings.push("--layer has no effect, since only EXR has named layers".to_owned());
    }

    let filters = match cube {
        Some(Unfolded::Panorama) => true,
        Some(Unfolded::Squares { side, .. }) => side != shape.width,
        None => image.shape.width != shape.width,
    };
    let is_computed = shape::builds_levels(request) || filters;
    let (flip, weights_by_alpha) = (
        orientation::flip(request, &image, cube, notes),
        alpha::weights(request, &image, input, container, notes),
    );
    let is_new = cube.is_some() || is_joined || options.prefilter.is_some();
    let prefilter =
        options.prefilter.map(|kind| (kind, shape::summed_side(image.shape, cube, shape.width)));
    let (curve, has_specials) =
        (curve_read(input), matches!(format, Target::Format(_) | Target::R11G11B10F));
    let is_same = format == image.pixel.format
        && !is_computed
        && input.linearises.is_none()
        && !(has_specials && rules_change_specials(request))
        && (curve == input.curve || format == Target::Srgb8)
        && (pixel != Pixel::BC6H || (!image.signed && cube.is_none() && flip.is_none()));
    let subject = |index: usize| {
        let (name, stored) = (names[index].to_owned(), image.channels[index].stored);
        let to =
            (chosen[index] && is_used(index) && !(is_same && stored == format)).then_some(format);
        let bytes = (
            share(image.shape, image.pixel),
            share(shape, if to.is_some() { pixel } else { image.pixel }),
        );
        let (type_name, from) = (stored.name().to_owned(), Some(image.pixel.unpacked()));
        Subject { name, shape: image.shape.list(), type_name, from, to, bytes }
    };
    let subjects: Vec<Subject> = (0..names.len()).map(subject).collect();
    let is_unchanged = is_same
        || !(is_computed
            || cube.is_some()
            || flip.is_some()
            || input.linearises.is_some()
            || chosen.contains(&true));
    let is_kept = pixel == image.pixel && is_unchanged && subjects.iter().all(|it| it.to.is_none());

    let (mut formats, mut channels) = (Vec::new(), Vec::new());
    for (index, &origin) in origins.iter().enumerate() {
        let is_alpha = index == 3 || (origins.len() == 2 && input.alpha == Some(index));
        let format = match origin {
            // Only an EXR has a kept channel beside others.
            Origin::Channel(at) if !chosen[at] && format != image.pixel.format => {
                if image.pixel.unpacked() == Format::F16 { Format::F16 } else { Format::F32 }.into()
            }
            _ => channel_format(format, is_alpha, curve)?,
        };
        let name = if origins.len() > 2 { RGBA[index] } else { names[index] };
        channels.push((name.to_owned(), Pixel { channels: 1, format }.unpacked()));
        formats.push(format);
    }
    let curve = if format == Target::Srgb8 {
        Curve::Srgb
    } else if is_kept {
        input.curve
    } else {
        curve
    };
    let colour = Colour { curve, ..image.colour };
    let compression =
        options.compression.or((container == to && *to != exr::TYPE).then_some(image.compression));
    let layout = Layout {
        shape,
        pixel,
        channels,
        colour,
        compression,
        is_bottom_up: options.flip_y && shape.faces == 1,
    };
    let quality = options.quality.unwrap_or(Quality::Normal);
    let recipe = ImageRecipe {
        input,
        cube,
        filters,
        is_new,
        mips: options.mips,
        weights_by_alpha,
        prefilter,
        flip,
        layout,
        origins,
        formats,
        is_kept,
        quality,
    };

    notes.extend(image.notes);
    warn_if_kept(request, &subjects, notes);
    warn_of_idle_options(request, notes);
    source::note_merging(input, format, notes);
    if !request.inspecting {
        note_meaning(&recipe, is_computed, containers, notes);
        limits_of(to, &recipe.layout, notes);
    }
    let is_stored_alike = compression == Some(image.compression) && options.transfer.is_none();
    if container != to {
        notes.warnings.extend(image.lost_elsewhere);
    } else if is_kept && is_stored_alike && !is_new && flip.is_none() {
        copy(request, "it has nothing to convert", notes);
    } else if (is_new || *to == exr::TYPE || *to == png::TYPE) && !request.inspecting {
        notes.warnings.extend(image.lost_elsewhere);
        notes
            .notices
            .push("it is built anew, and of its metadata only the colour space is kept".to_owned());
    }
    Ok((recipe, subjects))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::list;
    use crate::request::Options;

    fn decide(options: &Options, channels: usize, to: &str) -> Result<(ImageRecipe, Notes)> {
        let (image, mut notes) =
            (Image::new(Shape::flat(2, 2), Pixel::plain(channels, Format::F32))?, Notes::default());
        let containers = ["dds", to].map(|extension| list::by_extension(extension).unwrap());
        Ok((
            recipe(&Request::to_convert(options)?, image, None, containers, false, &mut notes)?.0,
            notes,
        ))
    }

    #[test]
    fn rgb_gains_an_opaque_alpha_in_ktx2() {
        let (recipe, _) = decide(&Options::new(Format::F16), 3, "ktx2").unwrap();
        assert_eq!(recipe.origins[2..], [Origin::Channel(2), Origin::Constant(1.0)]);
    }

    #[test]
    fn a_dropped_alpha_is_warned_of_and_nothing_to_do_is_a_copy() {
        let (_, notes) = decide(&Options::new(Target::Rgb9E5), 4, "dds").unwrap();
        assert!(notes.warnings[0].contains("alpha is dropped") && !notes.copied);
        assert!(decide(&Options::new(Format::F32), 4, "dds").unwrap().1.copied);
    }
}
