//! The list of containers, and how a file is told to be one: by its content, then by its name.

use std::io::Read;
use std::path::Path;

use super::file_type::FileType;
use super::foreign;
use super::images::{dds, exr, hdr, ktx, pfm, png, tiff};
use super::tensors::numpy::{npy, npz};
use super::tensors::{gguf, pytorch, raw, safetensors};
use crate::support::{Result, fail};

static ALL: &[&FileType] = &[
    &safetensors::TYPE,
    &npy::TYPE,
    // Before the other kind of ZIP archive.
    &pytorch::TYPE,
    &npz::TYPE,
    &gguf::TYPE,
    &raw::TYPE,
    &exr::TYPE,
    &ktx::TYPE,
    &dds::TYPE,
    &hdr::TYPE,
    &pfm::TYPE,
    &png::TYPE,
    &tiff::TYPE,
];

/// Bytes that are looked at to tell a type.
pub(crate) const START: u64 = 512;

pub(crate) fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

pub(crate) fn by_extension(extension: &str) -> Option<&'static FileType> {
    let is_it = |known: &str| known.eq_ignore_ascii_case(extension);
    ALL.iter().copied().find(|it| is_it(it.extension) || it.aliases.iter().copied().any(is_it))
}

pub(crate) fn by_name(path: &Path) -> Option<&'static FileType> {
    by_extension(path.extension()?.to_str()?)
}

pub(crate) fn by_content(start: &[u8]) -> Option<&'static FileType> {
    ALL.iter().copied().find(|it| (it.sniff)(start))
}

/// What a file really is, if it is one of the things that get saved under a model's name.
pub(crate) fn impostor(start: &[u8]) -> Option<&'static str> {
    let text = start
        .strip_prefix(b"\xEF\xBB\xBF")
        .unwrap_or(start)
        .trim_ascii_start()
        .to_ascii_lowercase();
    if text.starts_with(b"version https://git-lfs") {
        Some("it is a Git LFS pointer, not the data; run `git lfs pull` to fetch that")
    } else if text.starts_with(b"<!doctype html") || text.starts_with(b"<html") {
        Some("it is a saved HTML page, not the data; download the file itself")
    } else {
        None
    }
}

/// The type of a file that was named as an input, and that the caller may have said is raw values.
pub(crate) fn of_input(path: &Path, start: &[u8], may_be_raw: bool) -> Result<&'static FileType> {
    if let Some(truth) = impostor(start) {
        fail!(Invalid, "{truth}");
    }
    let (named, found) = (by_name(path), by_content(start));
    // The length of a safetensors header can start as a pickle does, but goes on with zeros.
    let is_pickle = matches!(start[..], [0x80, 2..=5, 1..=255, ..]);
    // Raw data can start with anything, so a short signature does not overrule the caller.
    let other = foreign::by_content(start).or(foreign::by_name(path));
    let is_unknown = other.is_none() && named.is_none() && found.is_none_or(|it| *it == pfm::TYPE);
    let is_loaders = has_extension(path, "bin")
        && path.file_name().is_some_and(|name| name.to_string_lossy().contains("pytorch_model"));
    Ok(match (named, found) {
        _ if may_be_raw && (is_unknown || named == Some(&raw::TYPE)) => &raw::TYPE,
        // An archive that another program has packed again may start with any member.
        (_, Some(found))
            if *found == npz::TYPE && (named == Some(&pytorch::TYPE) || is_loaders) =>
        {
            &pytorch::TYPE
        }
        (_, Some(found)) => found,
        _ if is_pickle => {
            fail!(
                Invalid,
                "it is a Python pickle but no whole PyTorch file, and pickles are never loaded"
            )
        }
        (Some(named), _) if *named != raw::TYPE && start.is_empty() => {
            fail!(Invalid, "it is empty; the download may be incomplete")
        }
        _ => match other {
            Some(other) if may_be_raw => {
                fail!(
                    Unsupported,
                    "it is {}, which is not converted; if it really is bare values, name it .raw",
                    other.name
                )
            }
            Some(other) => fail!(Unsupported, "it is {}, which is not converted", other.name),
            None => named.unwrap_or(if is_loaders { &pytorch::TYPE } else { &raw::TYPE }),
        },
    })
}

/// The type of a file in a folder, if it is one to convert. Only a file with no extension is opened.
pub(crate) fn in_folder(path: &Path) -> Option<&'static FileType> {
    if path.extension().is_some() {
        // macOS leaves a `._` file of attributes beside each file on a foreign disk.
        let attributes =
            path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
        return by_name(path).filter(|&it| *it != raw::TYPE && *it != pytorch::TYPE && !attributes);
    }
    by_start(path).filter(|it| ![&npz::TYPE, &pytorch::TYPE, &gguf::TYPE].contains(it))
}

/// The type that a file's content shows.
pub(crate) fn by_start(path: &Path) -> Option<&'static FileType> {
    let mut start = Vec::new();
    std::fs::File::open(path).ok()?.take(START).read_to_end(&mut start).ok()?;
    by_content(&start)
}
