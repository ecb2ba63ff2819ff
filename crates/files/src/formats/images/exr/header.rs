//! The headers of an EXR file: its parts, each a list of attributes.

use std::io::{BufRead, Read};

use exr::math::RoundingMode;
use exr::meta::{mip_map_levels, rip_map_levels};
use halfcast::Format;

use super::method::Method;
use crate::io::{Source, word};
use crate::support::{Result, fail, invalid, limits, product};

pub(super) const MAGIC: &[u8] = b"\x76\x2F\x31\x01";
const VERSION: u32 = 2;
pub(super) const TILED: u32 = 0x200;
const LONG_NAMES: u32 = 0x400;
const DEEP: u32 = 0x800;
const MULTI_PART: u32 = 0x1000;
const LONGEST_NAME: u64 = 255;

/// The types of channel, in the order of their numbers. The first is a 32-bit integer.
const TYPES: [Option<Format>; 3] = [None, Some(Format::F16), Some(Format::F32)];

#[derive(Clone)]
pub(crate) struct Attribute {
    pub name: Vec<u8>,
    kind: Vec<u8>,
    pub value: Vec<u8>,
}

impl Attribute {
    pub fn new(name: &str, kind: &str, value: impl Into<Vec<u8>>) -> Self {
        Self { name: name.into(), kind: kind.into(), value: value.into() }
    }
}

#[derive(Clone, PartialEq)]
pub(crate) struct Channel {
    pub name: Vec<u8>,
    /// None for integers.
    pub format: Option<Format>,
    pub linear: bool,
}

impl Channel {
    pub fn size(&self) -> usize {
        self.format.map_or(size_of::<u32>(), Format::size)
    }
}

/// One resolution of a part.
#[derive(Clone, Copy)]
pub(crate) struct Level {
    pub number: (usize, usize),
    pub size: (usize, usize),
}

/// A header. The fields are read from the attributes, and `channels` and `method` are written back.
#[derive(Clone)]
pub(crate) struct Part {
    pub attributes: Vec<Attribute>,
    pub name: String,
    pub channels: Vec<Channel>,
    pub method: Method,
    /// The top row of the data window.
    pub top: i32,
    pub tile: Option<(usize, usize)>,
    pub levels: Vec<Level>,
    pub bottom_up: bool,
}

/// Reads up to a NUL.
fn name(reader: &mut impl BufRead) -> Result<Vec<u8>> {
    let mut name = Vec::new();
    reader.take(LONGEST_NAME + 1).read_until(0, &mut name)?;
    match name.pop() {
        Some(0) => Ok(name),
        _ => fail!(Invalid, "a name in its header does not end; the download may be incomplete"),
    }
}

fn channels(mut list: &[u8]) -> Result<Vec<Channel>> {
    let mut channels = Vec::new();
    loop {
        let (name, mut fields) = (name(&mut list)?, [0; 16]);
        if name.is_empty() {
            return if channels.is_empty() {
                Err(invalid("it has no channels"))
            } else {
                Ok(channels)
            };
        }
        list.read_exact(&mut fields)?;
        if (word(&fields, 8), word(&fields, 12)) != (1, 1) {
            let name = String::from_utf8_lossy(&name);
            fail!(
                Unsupported,
                "channel {name:?} is subsampled, as chroma is in a luminance/chroma image, and subsampling is not read"
            );
        }
        let format = *TYPES
            .get(word(&fields, 0) as usize)
            .ok_or_else(|| invalid("a channel's type is unknown"))?;
        channels.push(Channel { name, format, linear: fields[4] != 0 });
        limits::CHANNELS.check(channels.len() as u64)?;
    }
}

impl Part {
    pub fn attribute(&self, name: &str) -> Option<&[u8]> {
        find(&self.attributes, name)
    }

    pub fn new(attributes: Vec<Attribute>, flags: u32) -> Result<Self> {
        let required = |name: &str, len: usize| {
            find(&attributes, name)
                .filter(|value| value.len() >= len)
                .ok_or_else(|| invalid(format!("its header lacks a proper {name}")))
        };
        // A file of one part goes by its flags, and OpenEXR ignores a `type` that another left there.
        let kind = find(&attributes, "type").filter(|_| flags & MULTI_PART != 0);
        if kind.map_or(flags & DEEP != 0, |kind| kind.starts_with(b"deep")) {
            fail!(Unsupported, "it holds deep data, which is not read; flatten it first");
        }
        let method = Method::new(required("compression", 1)?[0])?;
        let (channels, window) = (channels(required("channels", 1)?)?, required("dataWindow", 16)?);
        let [left, top, right, bottom] =
            [0, 4, 8, 12].map(|offset| i64::from(word(window, offset) as i32));
        if right < left || bottom < top {
            fail!(Invalid, "its data window is empty");
        }
        let size = (
            limits::SIDE.check((right - left + 1) as u64)?,
            limits::SIDE.check((bottom - top + 1) as u64)?,
        );

        let (mut tile, mut levels) = (None, vec![Level { number: (0, 0), size }]);
        if flags & TILED != 0 || kind.is_some_and(|kind| kind.starts_with(b"tiledimage")) {
            let tiles = required("tiles", 9)?;
            let rounding = if tiles[8] >> 4 == 0 { RoundingMode::Down } else { RoundingMode::Up };
            let sides = (
                limits::SIDE.check(word(tiles, 0).into())?,
                limits::SIDE.check(word(tiles, 4).into())?,
            );
            match tiles[8] & 0xF {
                _ if sides.0 == 0 || sides.1 == 0 => fail!(Invalid, "its tiles are empty"),
                0 => {}
                1 => {
                    levels = mip_map_levels(rounding, size.into())
                        .map(|(at, size)| Level { number: (at, at), size: size.into() })
                        .collect()
                }
                2 => {
                    levels = rip_map_levels(rounding, size.into())
                        .map(|(at, size)| Level { number: at.into(), size: size.into() })
                        .collect()
                }
                _ => fail!(Invalid, "its kind of levels is unknown"),
            }
            tile = Some(sides);
        }

        let name =
            String::from_utf8_lossy(find(&attributes, "name").unwrap_or_default()).into_owned();
        let bottom_up = find(&attributes, "lineOrder") == Some(&[1]);
        let part =
            Self { attributes, name, channels, method, top: top as i32, tile, levels, bottom_up };
        limits::IMAGE.check(product(&[size.0 as u64, size.1 as u64, part.pixel_size() as u64])?)?;
        part.check_block()?;
        Ok(part)
    }

    pub fn check_block(&self) -> Result<usize> {
        let (block, size) = (self.block_size(), self.levels[0].size);
        limits::DECOMPRESSED.check(product(&[
            block.0.min(size.0) as u64,
            block.1.min(size.1) as u64,
            self.pixel_size() as u64,
        ])?)
    }

    pub fn channel_names(&self) -> Vec<String> {
        self.channels
            .iter()
            .map(|channel| String::from_utf8_lossy(&channel.name).into_owned())
            .collect()
    }

    pub fn pixel_size(&self) -> usize {
        self.channels.iter().map(Channel::size).sum()
    }

    /// The width and height of a whole block.
    pub fn block_size(&self) -> (usize, usize) {
        self.tile.unwrap_or((self.levels[0].size.0, self.method.lines_in_a_block()))
    }

    /// How many blocks a level has, across and down.
    pub fn grid(&self, level: Level) -> (usize, usize) {
        let block = self.block_size();
        (level.size.0.div_ceil(block.0), level.size.1.div_ceil(block.1))
    }

    pub fn block_count(&self) -> u64 {
        self.levels
            .iter()
            .map(|&level| self.grid(level))
            .map(|(across, down)| across as u64 * down as u64)
            .sum()
    }

    fn write(&self, bytes: &mut Vec<u8>) {
        for Attribute { name, kind, value } in &self.attributes {
            let value = match &name[..] {
                b"channels" => &channel_list(&self.channels),
                b"compression" => &vec![self.method.0],
                b"type" => &if self.tile.is_some() { "tiledimage" } else { "scanlineimage" }.into(),
                b"chunkCount" => &(self.block_count() as u32).to_le_bytes().to_vec(),
                _ => value,
            };
            bytes.extend(
                [name, &[0][..], kind, &[0], &(value.len() as u32).to_le_bytes(), value].concat(),
            );
        }
        bytes.push(0);
    }
}

fn find<'a>(attributes: &'a [Attribute], name: &str) -> Option<&'a [u8]> {
    attributes
        .iter()
        .find(|attribute| attribute.name == name.as_bytes())
        .map(|attribute| &attribute.value[..])
}

pub(crate) fn channel_list(channels: &[Channel]) -> Vec<u8> {
    let mut list = Vec::new();
    for Channel { name, format, linear } in channels {
        let kind = TYPES.iter().position(|known| known == format).unwrap_or(0) as u32;
        list.extend(
            [name, &[0][..], [kind, u32::from(*linear), 1, 1].map(u32::to_le_bytes).as_flattened()]
                .concat(),
        );
    }
    list.push(0);
    list
}

/// All the headers of a file.
pub(crate) struct Headers {
    version: u32,
    pub parts: Vec<Part>,
}

impl Headers {
    pub fn new(parts: Vec<Part>) -> Self {
        let tiled = if parts[0].tile.is_some() { TILED } else { 0 };
        Self { version: VERSION | if parts.len() > 1 { MULTI_PART } else { tiled }, parts }
    }

    /// For the same parts changed, or for one of them.
    pub fn with_parts(&self, parts: Vec<Part>) -> Self {
        let is_whole = parts.len() == self.parts.len();
        let new = Self::new(parts);
        Self {
            version: if is_whole { self.version } else { new.version | self.version & LONG_NAMES },
            ..new
        }
    }

    pub fn is_multi_part(&self) -> bool {
        self.version & MULTI_PART != 0
    }

    /// Returns them, and where they end.
    pub fn read(source: &Source<'_>) -> Result<(Self, u64)> {
        let start = source.bytes(0, 8, "the header")?;
        let mut headers = Self { version: word(&start, 4), parts: Vec::new() };
        if !start.starts_with(MAGIC) {
            fail!(Invalid, "it does not start as an EXR file does");
        } else if headers.version & !(TILED | LONG_NAMES | DEEP | MULTI_PART) != VERSION {
            fail!(
                Unsupported,
                "its version field, {:#X}, is not one of EXR version 2",
                headers.version
            );
        }

        let (mut reader, mut position, mut attributes) = (source.reader(8), 8, Vec::new());
        loop {
            let attribute = name(&mut reader)?;
            position += attribute.len() as u64 + 1;
            if !attribute.is_empty() {
                let (kind, mut len) = (name(&mut reader)?, [0; 4]);
                reader.read_exact(&mut len)?;
                let len = u32::from_le_bytes(len);
                position += kind.len() as u64 + 5 + u64::from(len);
                source.require(0, limits::HEADER.check(position)? as u64, "the header")?;
                let mut value = vec![0; len as usize];
                reader.read_exact(&mut value)?;
                attributes.push(Attribute { name: attribute, kind, value });
                limits::ATTRIBUTES.check(attributes.len() as u64)?;
            } else if attributes.is_empty() && !headers.parts.is_empty() {
                return Ok((headers, position));
            } else {
                headers.parts.push(Part::new(std::mem::take(&mut attributes), headers.version)?);
                limits::PARTS.check(headers.parts.len() as u64)?;
                if !headers.is_multi_part() {
                    return Ok((headers, position));
                }
            }
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = [MAGIC, &self.version.to_le_bytes()].concat();
        self.parts.iter().for_each(|part| part.write(&mut bytes));
        bytes.extend(self.is_multi_part().then_some(0));
        bytes
    }
}
