//! What each container can hold.

use halfcast::{Format, Nan, Overflow};

use crate::error::{Result, fail};
use crate::formats::colour::Primaries;
use crate::formats::file_type::{FileType, Holds};
use crate::formats::image::Layout;
use crate::formats::{exr, ktx};
use crate::options::OnOverflow;
use crate::outcome::{Notes, Subject};
use crate::request::Request;
use crate::target::Target;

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
    match (format, *to == exr::TYPE) {
        (Target::Format(Format::F16 | Format::F32), _)
        | (Target::R11G11B10F | Target::Rgb9E5, false) => Ok(()),
        (Target::Format(_), true) => {
            fail!(Unsupported, "EXR cannot hold {format}; use --to f16 or f32")
        }
        (_, true) => {
            fail!(Unsupported, "EXR cannot hold {format}; write .ktx2 or .dds, or use --to f16")
        }
        _ => fail!(
            Unsupported,
            ".{} is not written in {format}; use --to f16, f32, r11g11b10f or rgb9e5",
            to.extension
        ),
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

/// Tells of what the container cannot say of an image.
pub(super) fn limits_of(to: &FileType, layout: &Layout, notes: &mut Notes) {
    let (Layout { shape, colour, .. }, extension) = (layout, to.extension);
    let has_gamut = matches!(colour.primaries, Primaries::Other(_));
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
    } else if *to == ktx::TYPE {
        if colour.primaries.khronos().is_none() {
            notes.warnings.push(
                "KTX2 has no name for its primaries, so they are marked as unspecified".to_owned(),
            );
        }
    } else {
        if has_gamut || colour.curve.is_bent() {
            notes.warnings.push(format!("its colour space is not linear BT.709, which .{extension} cannot say; .ktx2 and .exr can"));
        }
        if layout.is_grey() {
            notes.notices.push(format!(
                "a GPU shows grey in .{extension} as red; --channels rgba fills all three colours"
            ));
        }
    }
}
