//! What each container can hold.

use halfcast::{Format, Nan, Overflow};

use crate::error::{Result, fail};
use crate::formats::exr;
use crate::formats::file_type::{FileType, Holds};
use crate::options::OnOverflow;
use crate::outcome::Notes;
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
