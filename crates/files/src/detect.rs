//! The list of file formats, and how a file is told to be one: by its content, then by its name.

use std::io::Read;
use std::path::Path;

use crate::error::{Result, fail};
use crate::run::{Outcome, Run};
use crate::sink::Sink;
use crate::source::{Source, long_word};
use crate::tensors::{npy, npz, raw, safetensors};
use crate::{Container, Options, limits, textures};

/// Bytes that are looked at to tell a format.
pub(crate) const START: u64 = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Safetensors,
    Npy,
    Npz,
    Raw,
    Texture(Container),
    Hdr,
    Pfm,
}

/// Each format's extension, and the bytes that it can start with.
const KINDS: [(Kind, &str, &[&[u8]]); 9] = [
    (Kind::Safetensors, "safetensors", &[]),
    (Kind::Npy, "npy", &[npy::MAGIC]),
    (Kind::Npz, "npz", &[b"PK\x03\x04", b"PK\x05\x06"]),
    (Kind::Raw, "raw", &[]),
    (Kind::Texture(Container::Exr), "exr", &[textures::exr::MAGIC]),
    (Kind::Texture(Container::Ktx2), "ktx2", &[&ktx2::MAGIC]),
    (Kind::Texture(Container::Dds), "dds", &[b"DDS \x7C\0\0\0"]),
    (Kind::Hdr, "hdr", &[b"#?RADIANCE", b"#?RGBE"]),
    (Kind::Pfm, "pfm", &[b"PF\n", b"Pf\n", b"PF\r\n", b"Pf\r\n"]),
];

pub(crate) fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

pub(crate) fn by_name(path: &Path) -> Option<Kind> {
    KINDS.iter().find(|(_, extension, _)| has_extension(path, extension)).map(|&(kind, ..)| kind)
}

pub(crate) fn by_content(start: &[u8]) -> Option<Kind> {
    let opens_object = start.len() > 9 && start[8] == b'{' && b"\"} \r\n".contains(&start[9]);
    if opens_object && long_word(start, 0) <= limits::HEADER.0 {
        return Some(Kind::Safetensors);
    }
    KINDS
        .iter()
        .find(|(.., magics)| magics.iter().any(|magic| start.starts_with(magic)))
        .map(|&(kind, ..)| kind)
}

/// What a file really is, if it is one of the things that get saved under a model's name.
fn impostor(start: &[u8]) -> Option<&'static str> {
    const PICKLE: &str =
        "it is a PyTorch pickle, which is never loaded here; save it as safetensors first";
    let text = start
        .strip_prefix(b"\xEF\xBB\xBF")
        .unwrap_or(start)
        .trim_ascii_start()
        .to_ascii_lowercase();
    let holds = |part: &[u8]| start.windows(part.len()).any(|window| window == part);
    if text.starts_with(b"version https://git-lfs") {
        Some("it is a Git LFS pointer, not the data; run `git lfs pull` to fetch that")
    } else if text.starts_with(b"<!doctype html") || text.starts_with(b"<html") {
        Some("it is a saved HTML page, not the data; download the file itself")
    } else if (start.starts_with(b"PK\x03\x04") && holds(b"/data.pkl"))
        || (start.starts_with(b"\x80") && holds(b"\x8A\x0Al\xFC\x9CF\xF9 j"))
    {
        Some(PICKLE)
    } else if start.starts_with(b"GGUF\x03\0\0\0") {
        Some(
            "it is a GGUF file, which is not converted; convert the safetensors that it was made from",
        )
    } else {
        None
    }
}

/// The format of a file that was named as an input.
pub(crate) fn kind(path: &Path, source: &Source<'_>, options: &Options) -> Result<Kind> {
    let start = source.start(START)?;
    if let Some(truth) = impostor(&start) {
        fail!(Invalid, "{truth}");
    }
    let (named, found) = (by_name(path), by_content(&start));
    // The length of a safetensors header can start as a pickle does, but goes on with zeros.
    let is_pickle = matches!(start[..], [0x80, 2..=5, 1..=255, ..]);
    Ok(match (named, found) {
        // Raw data can start with anything, so a short signature does not overrule `--from`.
        (Some(Kind::Raw), _) | (None, None | Some(Kind::Pfm)) if options.from.is_some() => {
            Kind::Raw
        }
        (_, Some(kind)) => kind,
        (_, None) if is_pickle => {
            fail!(Invalid, "it is a Python pickle, as PyTorch saves, which is never loaded here")
        }
        (Some(kind), None) if kind != Kind::Raw && start.is_empty() => {
            fail!(Invalid, "it is empty; the download may be incomplete")
        }
        (Some(kind), None) => kind,
        (None, None) => Kind::Raw,
    })
}

/// The format of a file in a folder, if it is one to convert. Only a file with no extension is opened.
pub(crate) fn in_folder(path: &Path) -> Option<Kind> {
    if path.extension().is_some() {
        // macOS leaves a `._` file of attributes beside each file on a foreign disk.
        let attributes =
            path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
        return by_name(path).filter(|&kind| kind != Kind::Raw && !attributes);
    }
    by_start(path).filter(|&kind| kind != Kind::Npz)
}

/// The format that a file's first bytes show, if it can be read.
pub(crate) fn by_start(path: &Path) -> Option<Kind> {
    let mut start = Vec::new();
    std::fs::File::open(path).ok()?.take(START).read_to_end(&mut start).ok()?;
    by_content(&start)
}

impl Kind {
    pub fn extension(self) -> &'static str {
        KINDS.iter().find(|(kind, ..)| *kind == self).map_or("", |&(_, extension, _)| extension)
    }

    /// The container that a texture goes to when no name says which.
    pub fn container(self, options: &Options) -> Option<Container> {
        match self {
            Self::Texture(own) => Some(options.container.unwrap_or(own)),
            Self::Hdr | Self::Pfm => Some(options.container.unwrap_or(Container::Exr)),
            _ => None,
        }
    }

    /// Converts a file of this format. `named` is the format that the output's name asks for.
    pub fn convert(
        self,
        run: &Run<'_>,
        (source, path): (&Source<'_>, &Path),
        (sink, named): (&Sink, Option<Kind>),
    ) -> Result<Outcome> {
        let name = || path.file_stem().unwrap_or_default().to_string_lossy();
        match (self, self.container(run.options), named) {
            (_, Some(_), Some(Self::Texture(to))) | (_, Some(to), None) => {
                textures::convert(run, (source, self), (sink, to))
            }
            (_, Some(_), Some(other)) => {
                fail!(
                    Unsupported,
                    "a texture cannot be written as .{}; name the output .exr, .ktx2 or .dds",
                    other.extension()
                )
            }
            (_, None, Some(other)) if other != self => {
                fail!(
                    Unsupported,
                    "tensors keep their container, so this cannot become .{}; name the output .{}",
                    other.extension(),
                    self.extension()
                )
            }
            (Self::Safetensors, ..) => safetensors::convert(run, source, sink),
            (Self::Npy, ..) => npy::convert(run, source, &name(), sink),
            (Self::Npz, ..) => npz::convert(run, source, sink),
            _ => raw::convert(run, source, sink),
        }
    }
}
