//! Which container a file is read as, and which it becomes.

use std::path::Path;

use halfcast::Endian;

use crate::formats::{
    FileType, Holds, exr, foreign, gguf, image, list, onnx, png, pytorch, raw, safetensors,
};
use crate::request::{Container, Request, Target};
use crate::support::{Result, fail};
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
    let is_pickle = || list::by_start(path).filter(|&it| *it == pytorch::TYPE);
    let meant = || list::by_name(path).or_else(is_pickle);
    list::in_folder(path).or_else(|| is_meant.then(meant)?).filter(|&from| match from {
        _ if is_meant => true,
        _ if *from == gguf::TYPE => request.options.container == Some(Container::Gguf),
        // Only linear layers take scales.
        _ if matches!(request.to, Some(Target::Scheme(_))) => *from == safetensors::TYPE,
        _ if from.is_texture() => routing::is_converted_in_folder(request, path, from),
        _ => true,
    })
}

/// Whether a folder's PyTorch weights become safetensors.
pub(crate) fn takes_pickles(request: &Request<'_>) -> bool {
    request.options.container == Some(Container::Safetensors)
}

/// Whether a file in a folder is an ONNX model that is to be converted.
pub(crate) fn takes_graph(request: &Request<'_>, path: &Path) -> bool {
    request.options.container == Some(Container::Onnx) && onnx::is_model(path)
}

/// Whether an input is an ONNX model. Fails if its output is named as something else.
pub(crate) fn is_graph(input: &Path, start: &[u8], output: Option<&Path>) -> Result<bool> {
    if !onnx::is_model(input)
        || list::impostor(start).is_some()
        || list::by_content(start).is_some()
    {
        return Ok(false);
    }
    let is_other = |path: &&Path| list::by_name(path).is_some() || foreign::by_name(path).is_some();
    match output.filter(|path| !onnx::is_model(path)).filter(is_other) {
        Some(path) => fail!(
            Unsupported,
            "an ONNX model stays one, so it cannot be {}; name the output .onnx",
            path.display()
        ),
        None => Ok(true),
    }
}

/// The container that is asked for, if it is one for textures.
pub(crate) fn for_textures(request: &Request<'_>) -> Option<&'static FileType> {
    list::by_extension(request.options.container?.name()).filter(|it| it.is_texture())
}

/// Whether one of several inputs is to be converted though a folder's would be copied.
pub(crate) fn is_meant(request: &Request<'_>, path: &Path) -> bool {
    match list::by_name(path) {
        Some(named) if *named == pytorch::TYPE || *named == gguf::TYPE => false,
        Some(named) if named.is_texture() && for_textures(request).is_some() => true,
        _ => request.options.from.is_some() && foreign::by_name(path).is_none(),
    }
}

/// Whether a file that is copied is an image that `--all-images` is for.
pub(crate) fn is_left_image(request: &Request<'_>, path: &Path) -> bool {
    !request.options.all_images && list::by_name(path).is_some_and(FileType::is_texture)
}

/// The container that a file goes to when no name says which.
pub(crate) fn by_default(request: &Request<'_>, from: &'static FileType) -> &'static FileType {
    match from.holds {
        Holds::Texture { create, .. } => {
            // PNG holds only integers, and EXR only floats.
            let is_free = create.is_none() || *from == png::TYPE;
            let wants_integers = request.to.and_then(image::integers).is_some();
            let free = if wants_integers { &png::TYPE } else { &exr::TYPE };
            for_textures(request).unwrap_or(if is_free { free } else { from })
        }
        Holds::Tensors { .. } if *from == pytorch::TYPE => &safetensors::TYPE,
        Holds::Tensors { .. } => from,
    }
}

pub(crate) fn of_output(
    request: &Request<'_>,
    from: &'static FileType,
    output: Option<&Path>,
) -> Result<&'static FileType> {
    let usual = by_default(request, from);
    let wants_integers = request.to.and_then(image::integers).is_some();
    check_name(output, if *usual == exr::TYPE && wants_integers { &png::TYPE } else { usual })?;
    // Under the name `.bin`, a loader would take the output for what the input was.
    let is_bin = *from == pytorch::TYPE && output.is_some_and(|it| list::has_extension(it, "bin"));
    let Some(named) = output.and_then(list::by_name).or(is_bin.then_some(from)) else {
        return Ok(usual);
    };
    let (own, other) = (usual.extension, named.extension);
    match (from.is_texture(), &named.holds) {
        (true, Holds::Texture { create: Some(_), .. }) => Ok(named),
        (true, _) => fail!(
            Unsupported,
            "a texture cannot be written as .{other}; name the output .png, .exr, .ktx2 or .dds"
        ),
        _ if named.is_texture() => {
            fail!(Unsupported, "tensors cannot be written as .{other}; name the output .{own}")
        }
        _ if *named == pytorch::TYPE => {
            fail!(Unsupported, "{}; name the output .{own}", pytorch::NOT_WRITTEN)
        }
        _ if *named == gguf::TYPE && named != from => {
            fail!(Unsupported, "{}; name the output .{own}", gguf::NEEDS_ORIGINAL)
        }
        _ => Ok(named),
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
    input: &Path,
    output: &Path,
) -> Vec<String> {
    let (options, mut warnings) = (request.options, Vec::new());
    for (option, order, side) in
        [("--from-endian", options.from_endian, from), ("--to-endian", options.to_endian, to)]
    {
        if order != Endian::Little && *side != raw::TYPE {
            warnings.push(format!(
                "{option} is for raw data, and has no effect on .{}",
                side.extension
            ));
        }
    }
    if *to == raw::TYPE {
        return warnings;
    }
    let written = to.extension;
    if to.is_texture() && for_textures(request).is_some_and(|asked| asked != to) {
        warnings.push(format!("--container has no effect, since the output is named .{written}"));
    }
    if let (None, Some(unknown)) = (list::by_name(output), output.extension())
        && (input.extension() != Some(unknown) || to.is_texture() || from != to)
    {
        let unknown = unknown.display();
        warnings.push(format!("the output is named .{unknown}, which is no format that is written; it holds .{written}"));
    }
    warnings
}
