//! Which container a file is read as, and which it becomes.

use std::path::Path;

use halfcast::Endian;

use crate::error::{Result, fail};
use crate::formats::file_type::{FileType, Holds};
use crate::formats::{exr, foreign, list, raw};
use crate::request::Request;
use crate::textures::routing;

pub(crate) fn of_input(
    request: &Request<'_>,
    path: &Path,
    start: &[u8],
) -> Result<&'static FileType> {
    list::of_input(path, start, request.options.from.is_some())
}

/// The type of a file that goes into a folder, if it is one to convert there.
pub(crate) fn in_folder(
    request: &Request<'_>,
    path: &Path,
    is_meant: bool,
) -> Option<&'static FileType> {
    let found = list::in_folder(path).or_else(|| list::by_name(path).filter(|_| is_meant));
    found.filter(|from| {
        is_meant || !from.is_texture() || routing::is_converted_in_folder(request, path, from)
    })
}

/// Whether one of several inputs is to be converted though a folder's would be copied.
pub(crate) fn is_meant(request: &Request<'_>, path: &Path) -> bool {
    request.options.from.is_some() && foreign::by_name(path).is_none()
}

/// The container that a file goes to when no name says which.
pub(crate) fn by_default(request: &Request<'_>, from: &'static FileType) -> &'static FileType {
    let asked = request.options.container.and_then(|asked| list::by_extension(asked.name()));
    match from.holds {
        Holds::Texture { create, .. } => {
            asked.unwrap_or(if create.is_some() { from } else { &exr::TYPE })
        }
        Holds::Tensors { .. } => from,
    }
}

pub(crate) fn of_output(
    request: &Request<'_>,
    from: &'static FileType,
    output: Option<&Path>,
) -> Result<&'static FileType> {
    check_name(output, by_default(request, from))?;
    let Some(named) = output.and_then(list::by_name) else { return Ok(by_default(request, from)) };
    let (own, other) = (from.extension, named.extension);
    match (from.is_texture(), &named.holds) {
        (true, Holds::Texture { create: Some(_), .. }) => Ok(named),
        (true, _) => fail!(
            Unsupported,
            "a texture cannot be written as .{other}; name the output .exr, .ktx2 or .dds"
        ),
        _ if named == from => Ok(from),
        _ => fail!(
            Unsupported,
            "tensors keep their container, so this cannot become .{other}; name the output .{own}"
        ),
    }
}

/// Fails if the output has the well-known extension of a format that is not written.
pub(crate) fn check_name(output: Option<&Path>, usual: &FileType) -> Result<()> {
    match output.and_then(|path| Some((path.display(), foreign::by_name(path)?.name))) {
        Some((path, other)) => fail!(
            Unsupported,
            "{path} would be taken for {other}, which is not written; name it .{}",
            usual.extension
        ),
        None => Ok(()),
    }
}

/// The warnings of options and names that do not suit the containers.
pub(crate) fn warnings(
    request: &Request<'_>,
    [from, to]: [&FileType; 2],
    (input, output): (&Path, &Path),
) -> Vec<String> {
    let (options, mut warnings) = (request.options, Vec::new());
    if *from == raw::TYPE {
        return warnings;
    }
    for (option, order) in
        [("--from-endian", options.from_endian), ("--to-endian", options.to_endian)]
    {
        if order != Endian::Little {
            warnings.push(format!(
                "{option} is for raw data, and has no effect on .{}",
                from.extension
            ));
        }
    }
    let written = to.extension;
    if to.is_texture() && options.container.is_some_and(|asked| asked.name() != written) {
        warnings.push(format!("--container has no effect, since the output is named .{written}"));
    }
    if let (None, Some(unknown)) = (list::by_name(output), output.extension())
        && (input.extension() != Some(unknown) || to.is_texture())
    {
        let unknown = unknown.display();
        warnings.push(format!("the output is named .{unknown}, which is no format that is written; it holds .{written}"));
    }
    warnings
}
