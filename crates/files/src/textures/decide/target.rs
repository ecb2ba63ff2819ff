//! What each container can hold.

use halfcast::{Format, Nan, Overflow};

use crate::formats::colour::{Curve, Primaries};
use crate::formats::{BLOCK_SIDE, FileType, Holds, Layout, Pixel, exr, integers, ktx, png};
use crate::request::{OnOverflow, Request, Target};
use crate::results::{Notes, Subject};
use crate::support::{Result, fail};

pub(in crate::textures) fn check_compression(request: &Request<'_>, to: &FileType) -> Result<()> {
    if let (Some(asked), Holds::Texture { methods, .. }) = (request.options.compression, &to.holds)
        && !methods.contains(&asked)
    {
        let names: Vec<&str> = methods.iter().map(|method| method.name()).collect();
        fail!(
            Unsupported,
            ".{} has no {asked} compression; it takes {}",
            to.extension,
            names.join(", ")
        );
    }
    Ok(())
}

pub(super) fn check_format(format: Target, to: &FileType) -> Result<()> {
    let is_float = matches!(format, Target::Format(Format::F16 | Format::F32));
    match format {
        _ if *to == png::TYPE && integers(format).is_none() => {
            fail!(
                Unsupported,
                "PNG cannot hold {format}; use --to srgb8, unorm8 or unorm16, or write .exr, .ktx2 or .dds"
            )
        }
        _ if is_float => Ok(()),
        Target::Format(_) | Target::Scheme(_) if *to == exr::TYPE => {
            fail!(Unsupported, "EXR cannot hold {format}; use --to f16 or f32")
        }
        _ if *to == exr::TYPE => {
            fail!(
                Unsupported,
                "EXR cannot hold {format}; write .ktx2 or .dds, or use --to f16; in a folder, --container says which"
            )
        }
        Target::Format(_) | Target::Scheme(_) => {
            let others = Target::TEXELS.map(Target::name).join(", ");
            fail!(
                Unsupported,
                ".{} is not written in {format}; use --to f16, f32, {others}",
                to.extension
            )
        }
        _ => Ok(()),
    }
}

/// Whether the rules change some values even from a format to itself.
pub(super) fn rules_change_specials(request: &Request<'_>) -> bool {
    request.options.nan == Nan::Zero
        || request.options.overflow == OnOverflow::Rule(Overflow::Saturate)
}

/// Has the texture copied, once it has been checked to be whole.
pub(super) fn copy(request: &Request<'_>, why: &str, notes: &mut Notes) {
    notes.copied = true;
    if !request.inspecting {
        notes.notices.push(format!("{why}, so it is copied unchanged"));
    }
}

/// Warns if no channel ends in the format that was asked for, though some could have.
pub(super) fn warn_if_kept(request: &Request<'_>, subjects: &[Subject], notes: &mut Notes) {
    let mut floats = subjects.iter().filter(|it| it.from.is_some() && it.bytes.1 > 0).peekable();
    if let (Some(to), Some(&first)) = (request.to, floats.peek())
        && floats.all(|it| it.to.is_none() && it.type_name != to.name())
    {
        notes.warnings.push(format!(
            "it stays {} and does not become {to}, since all its channels are kept",
            first.type_name
        ));
    }
}

/// Warns of the options for textures that play no part for this one.
pub(super) fn warn_of_idle_options(request: &Request<'_>, notes: &mut Notes) {
    let options = request.options;
    if options.quality.is_some() && options.to != Some(Target::Bc6h) {
        notes.warnings.push("--quality has no effect, since only bc6h is lossy".to_owned());
    }
    if options.face_size.is_some() && !request.makes_cube() {
        notes.warnings.push("--face-size has no effect without --cube".to_owned());
    }
}

/// Tells of what the container cannot say of an image.
pub(super) fn limits_of(to: &FileType, layout: &Layout, notes: &mut Notes) {
    let (Layout { shape, colour, .. }, extension) = (layout, to.extension);
    let has_gamut = matches!(colour.primaries, Primaries::Other(_));
    // A GPU goes by the format, and undoes no other curve.
    let is_sampled_bent = colour.curve.is_bent() && layout.pixel.format != Target::Srgb8;
    let is_ragged =
        [shape.width, shape.height].iter().any(|&it| !(it as usize).is_multiple_of(BLOCK_SIDE));
    if layout.pixel == Pixel::BC6H && is_ragged {
        notes.notices.push(
            "its sides are not multiples of 4, which Direct3D 11 and WebGPU ask of bc6h".to_owned(),
        );
    }
    if *to == exr::TYPE {
        if colour.curve.is_bent() && colour.interop_id().is_none() {
            notes.warnings.push(
                "its values are not linear, and .exr has no name for their colour space".to_owned(),
            );
        }
        if (2..shape.full_chain()).contains(&shape.levels) {
            let levels = shape.levels;
            notes.notices.push(format!(
                "EXR's mip chains are whole, so its {levels} levels become parts, the largest first"
            ));
        }
    } else if *to == png::TYPE {
        let is_beyond =
            matches!(colour.primaries, Primaries::Other(xy) if xy.iter().any(|&it| it < 0.0));
        if is_beyond || (colour.curve.is_bent() && colour.curve != Curve::Srgb) {
            notes
                .warnings
                .push("its colour space is not carried over to .png; .ktx2 can say it".to_owned());
        }
        if colour.premultiplied && layout.pixel.channels.is_multiple_of(2) {
            notes.warnings.push(
                "its colours are premultiplied by alpha, which .png cannot say; they stay so"
                    .to_owned(),
            );
        }
    } else if *to == ktx::TYPE {
        if colour.primaries.khronos().is_none() {
            notes.warnings.push(
                "KTX2 has no name for its primaries, so they are marked as unspecified".to_owned(),
            );
        }
        if is_sampled_bent && colour.curve == Curve::Srgb {
            let is_float = matches!(layout.pixel.format, Target::Format(_));
            let said = if is_float { &mut notes.notices } else { &mut notes.warnings };
            said.push("its values stay on the sRGB curve, but a GPU undoes that curve only for --to srgb8; --transfer srgb makes floats linear".to_owned());
        }
    } else {
        if has_gamut || is_sampled_bent {
            let linear = if is_sampled_bent { ", with linear values" } else { "" };
            notes.warnings.push(format!("its colour space is one that .{extension} cannot say, so it will be taken for BT.709{linear}; .ktx2 and .exr can"));
        }
        if layout.is_grey() {
            notes.notices.push(format!(
                "a GPU shows grey in .{extension} as red; --channels rgba fills all three colours"
            ));
        }
    }
}
