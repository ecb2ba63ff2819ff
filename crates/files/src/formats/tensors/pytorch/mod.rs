//! What `torch.save` writes, in the ZIP layout and the legacy one: a pickle, and storages of values.

mod names;
mod objects;
pub(super) mod pickle;
mod rebuild;

use std::collections::HashMap;
use std::io::{BufReader, Read};

use halfcast::Endian;

use self::objects::Objects;
use self::pickle::Opcodes;
use self::rebuild::{Place, Storage, Stored};
use super::members::{self, Members};
use crate::formats::checkpoint::{Checkpoint, LeftOut, Tensor};
use crate::formats::file_type::{FileType, Holds};
use crate::io::{Source, long_word};
use crate::support::{Result, counted, fail, grouped, invalid, limits, product};

pub(crate) static TYPE: FileType = FileType {
    extension: "pt",
    aliases: &["pth", "ckpt"],
    sniff: |start| is_legacy(start) || first_member(start).is_some_and(is_ours),
    holds: Holds::Tensors { open, create: |_, _| fail!(Unsupported, "{NOT_WRITTEN}") },
};

pub(crate) const NOT_WRITTEN: &str = "PyTorch files are read but not written";

/// The metadata by which `transformers` knows a safetensors file to be PyTorch's.
pub(crate) const METADATA: &str = r#"{"format":"pt"}"#;

const ZIP: &[u8] = b"PK\x03\x04";

/// The legacy layout starts with a pickle of one number: as text in protocol 1, and in a frame from 4 on.
fn is_legacy(start: &[u8]) -> bool {
    const NUMBER: &[u8] = b"\x8A\x0Al\xFC\x9CF\xF9 j";
    let is_at = |at| start.get(at..).is_some_and(|rest: &[u8]| rest.starts_with(NUMBER));
    start.starts_with(b"L119547037146038801333356L\n.")
        || (start.starts_with(b"\x80") && (is_at(2) || is_at(11)))
}

fn first_member(start: &[u8]) -> Option<&[u8]> {
    let (header, rest) = start.split_at_checked(30).filter(|_| start.starts_with(ZIP))?;
    rest.get(..usize::from(u16::from_le_bytes([header[26], header[27]])))
}

/// Whether a member is one that PyTorch's archives start with.
fn is_ours(member: &[u8]) -> bool {
    [&b"/data.pkl"[..], b"/version", b"/data/0"].iter().any(|name| member.ends_with(name))
}

fn open(source: &Source<'_>, lone: &str) -> Result<Checkpoint> {
    let (start, mut left_out) = (source.start(32)?, Vec::new());
    let (objects, stored) = match &start[..] {
        start if start.starts_with(ZIP) => read_archive(source, &mut left_out)?,
        start if is_legacy(start) => read_legacy(source, &mut left_out)?,
        _ => fail!(Invalid, "it does not start as a PyTorch file does; it may be cut or damaged"),
    };
    let found = names::find(&objects, lone)?;
    if found.tensors.is_empty() {
        fail!(Unsupported, "it is a PyTorch file that holds no weights");
    }
    // Each tensor holds a copy of its member's name.
    let longest =
        stored.places.values().filter_map(|it| Some(it.member.as_ref()?.name.len())).max();
    limits::NAMES.check(longest.unwrap_or(0) as u64 * found.tensors.len() as u64)?;
    let described = found.tensors.into_iter().map(|(name, value)| {
        match rebuild::tensor(&objects, value, &stored) {
            Ok(tensor) => Ok(Tensor { name, ..tensor }),
            Err(error) => Err(error.within(format_args!("tensor {name:?}"))),
        }
    });
    let tensors: Vec<Tensor> = described.collect::<Result<_>>()?;
    check_views(&tensors, stored.places.values().map(|place| place.bytes).sum())?;
    left_out.extend(found.left_out);
    Ok(Checkpoint {
        tensors,
        metadata: Some(METADATA.to_owned()),
        left_out,
        ..Checkpoint::default()
    })
}

/// Views can repeat their storage, so a small file could otherwise fill the memory or the disk.
fn check_views(tensors: &[Tensor], stored: u64) -> Result<()> {
    let mut total: u64 = 0;
    for tensor @ Tensor { name, bytes, .. } in tensors {
        // A compressed storage is inflated from its start.
        let inflated = tensor.member.as_ref().filter(|it| it.deflated).map_or(0, |it| it.size);
        total = total.saturating_add(inflated.max(*bytes));
        if *bytes > stored + limits::VIEW_ALLOWANCE
            || total
                > stored.saturating_mul(limits::VIEW_RATIO).saturating_add(limits::VIEW_ALLOWANCE)
        {
            fail!(
                Invalid,
                "with tensor {name:?} its views make {} of {} that are stored, which is past the limit",
                counted(total, "byte"),
                grouped(stored)
            );
        }
    }
    Ok(())
}

/// An archive's last record has 22 bytes and a comment. The `zip` crate would seek it through all of a
/// file that is cut short.
fn check_end(source: &Source<'_>) -> Result<()> {
    let len = source.len.min(22 + u64::from(u16::MAX));
    let end = source.bytes(source.len - len, len as usize, "its end")?;
    if !end.windows(4).rev().any(|bytes| bytes == b"PK\x05\x06") {
        fail!(Invalid, "it lacks the end of a ZIP archive; the download may be incomplete");
    }
    Ok(())
}

fn read_archive(source: &Source<'_>, left_out: &mut Vec<LeftOut>) -> Result<(Objects, Stored)> {
    check_end(source)?;
    let mut all = members::each(source, |member, _| Ok(member))?;
    // PyTorch can be told to compute no checksums, and then writes zero.
    all.iter_mut().for_each(|member| member.crc = member.crc.filter(|&crc| crc != 0));
    let folder = all
        .iter()
        .find_map(|it| it.name.strip_suffix("data.pkl").filter(|it| it.matches('/').count() <= 1));
    let Some(folder) = folder else {
        fail!(Invalid, "it is a ZIP archive without the data.pkl of a PyTorch file")
    };
    let (reader, mut objects) = (Members::new(source), Objects::default());
    let mut stored = Stored { places: HashMap::new(), order: Endian::Little };
    for member in &all {
        match member.name.strip_prefix(folder).unwrap_or_default() {
            "data.pkl" => {
                limits::PICKLE.check(member.size)?;
                reader.check(member)?;
                objects = Objects::read(&mut Opcodes::new(BufReader::new(reader.whole(member))))?;
            }
            "byteorder" => {
                let word = &mut [0; 6][..member.size.min(6) as usize];
                reader.read(member, 0, word)?;
                stored.order = match &*word {
                    b"little" => Endian::Little,
                    b"big" => Endian::Big,
                    _ => fail!(Invalid, "its byte order is neither little nor big"),
                };
            }
            "constants.pkl" => {
                left_out.push(LeftOut::new("TorchScript code and constants".to_owned(), true))
            }
            name => stored.places.extend(name.strip_prefix("data/").map(|key| {
                (
                    key.to_owned(),
                    Place { member: Some(member.clone()), offset: 0, bytes: member.size },
                )
            })),
        }
    }
    Ok((objects, stored))
}

/// Five pickles, and then each storage after its count of values. They are little-endian whatever the
/// machine that saved them.
fn read_legacy(source: &Source<'_>, left_out: &mut Vec<LeftOut>) -> Result<(Objects, Stored)> {
    let mut opcodes = Opcodes::new(source.reader(0).take(limits::PICKLE.0 + 1));
    // The number, a version, and facts about the machine.
    (0..3).try_for_each(|_| Objects::read(&mut opcodes).map(drop))?;
    let (objects, keys) = (Objects::read(&mut opcodes)?, Objects::read(&mut opcodes)?);
    let storages = objects.all.iter().filter_map(|object| Storage::of(&objects, object));
    let sizes: HashMap<&str, u64> =
        storages.map(|it| it.map(|it| (it.key, it.size))).collect::<Result<_>>()?;

    let damaged = || invalid("its list of storages is damaged");
    let (mut places, mut offset) = (HashMap::new(), opcodes.position);
    for &key in keys.sequence(keys.root).ok_or_else(damaged)? {
        let (key, size) =
            keys.text(key).and_then(|it| sizes.get_key_value(it)).ok_or_else(damaged)?;
        let what = format!("storage {key:?}");
        let bytes = product(&[long_word(&source.bytes(offset, 8, &what)?, 0), *size])?;
        source.require(offset + 8, bytes, what)?;
        places.insert((*key).to_owned(), Place { member: None, offset: offset + 8, bytes });
        offset += 8 + bytes;
    }
    if offset < source.len {
        let name = format!("{} after its last storage", counted(source.len - offset, "byte"));
        left_out.push(LeftOut::new(name, true));
    }
    Ok((objects, Stored { places, order: Endian::Little }))
}
