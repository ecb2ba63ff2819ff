//! An image from another container as EXR: scan lines, or tiles if it has a whole mip chain. EXR has no
//! shorter chains, so such levels become parts.

use std::io::{Read, Seek, Write};

use tempfile::SpooledTempFile;

use super::blocks::{self, Block, affordable};
use super::codec::Codec;
use super::header::{Attribute, Channel, Headers, Part, TILED, channel_list};
use crate::formats::file_type::Destination;
use crate::formats::image::colour::{Colour, Primaries};
use crate::formats::image::place::Place;
use crate::formats::image::{Layout, WriteLevels};
use crate::io::in_order;
use crate::request::Compression;
use crate::support::{Result, fail, resize, sort_by};

/// Bytes of rows that are collected, and then compressed on all threads.
const BATCH: usize = 8 << 20;

/// Pixels on the side of a tile.
const TILE: u32 = 64;

fn is_tiled(layout: &Layout) -> bool {
    layout.shape.levels > 1 && layout.shape.levels == layout.shape.full_chain()
}

fn part(layout: &Layout, level: u32, channels: &[Channel]) -> Result<Part> {
    /// The mode for mip levels that round down.
    const MIPS: u8 = 1;
    let (shape, tiled) = (layout.shape, is_tiled(layout));
    let window = |level: u32| {
        [0, 0, shape.sides(level)[0] as u32 - 1, shape.sides(level)[1] as u32 - 1]
            .map(u32::to_le_bytes)
            .concat()
    };
    let mut attributes = vec![
        Attribute::new("channels", "chlist", channel_list(channels)),
        Attribute::new("compression", "compression", [0]),
        Attribute::new("dataWindow", "box2i", window(level)),
        // All parts of a file must have the same one.
        Attribute::new("displayWindow", "box2i", window(0)),
        Attribute::new("lineOrder", "lineOrder", [0]),
        Attribute::new("pixelAspectRatio", "float", 1_f32.to_le_bytes()),
        Attribute::new("screenWindowCenter", "v2f", [0; 8]),
        Attribute::new("screenWindowWidth", "float", 1_f32.to_le_bytes()),
    ];
    let colour = Colour { premultiplied: false, ..layout.colour };
    if let Primaries::Other(xy) = colour.primaries {
        attributes.push(Attribute::new(
            "chromaticities",
            "chromaticities",
            xy.map(f32::to_le_bytes).concat(),
        ));
    }
    let id = colour.interop_id().filter(|_| colour != Colour::default());
    // With no ID it would be taken for BT.709.
    let id = id.or((colour.primaries == Primaries::Unspecified).then(|| "unknown".to_owned()));
    attributes.extend(id.map(|id| Attribute::new("colorInteropID", "string", id)));
    if tiled {
        attributes.push(Attribute::new(
            "tiles",
            "tiledesc",
            [&TILE.to_le_bytes()[..], &TILE.to_le_bytes(), &[MIPS]].concat(),
        ));
    } else if shape.levels > 1 {
        attributes.extend([
            Attribute::new("name", "string", format!("level{level}")),
            Attribute::new("type", "string", "scanlineimage"),
            Attribute::new("chunkCount", "int", [0; 4]),
        ]);
    }
    let method = layout.compression.unwrap_or(Compression::Zip).into();
    Ok(Part { method, ..Part::new(attributes, if tiled { TILED } else { 0 })? })
}

struct Writer<'a> {
    blocks: blocks::Writer<'a>,
    threads: usize,
    /// In a texel, of each channel in the file's order.
    places: Vec<Place>,
    /// For each level, the texels that wait, and the row of blocks that they start.
    waiting: Vec<(Vec<u8>, usize)>,
    /// For each level below the top, its compressed blocks and their lengths. Levels arrive in turns, and
    /// some readers need them one after the other.
    held: Vec<(SpooledTempFile, Vec<(Block, usize)>)>,
}

pub(super) fn create<'a>(
    layout: &Layout,
    to: Destination<'a>,
) -> Result<Box<dyn WriteLevels + 'a>> {
    let shape = layout.shape;
    if shape.surfaces() > 1 || shape.depth > 1 {
        fail!(Unsupported, "EXR cannot hold a cube map, an array or a volume; write .ktx2 or .dds");
    }
    // EXR keeps its channels in the order of their names.
    let places = Place::all(layout.channels.iter().map(|(_, format)| format.size()), 1);
    let channel = |(name, format): &(String, _)| Channel {
        name: name.clone().into(),
        format: Some(*format),
        linear: false,
    };
    let mut sorted: Vec<(Channel, Place)> =
        layout.channels.iter().map(channel).zip(places).collect();
    sort_by(&mut sorted, |a, b| a.0.name.cmp(&b.0.name));
    let (channels, places): (Vec<Channel>, Vec<Place>) = sorted.into_iter().unzip();

    let parts = (0..if is_tiled(layout) { 1 } else { shape.levels })
        .map(|level| part(layout, level, &channels));
    let blocks = blocks::Writer::new(to.sink, Headers::new(parts.collect::<Result<_>>()?));
    Ok(Box::new(Writer {
        blocks,
        threads: to.threads,
        places,
        waiting: vec![(Vec::new(), 0); shape.levels as usize],
        held: (1..shape.levels).map(|_| (SpooledTempFile::new(BATCH), Vec::new())).collect(),
    }))
}

impl Writer<'_> {
    /// The index of the part that holds a level, and of the level in that part.
    fn locate(&self, level: usize) -> (usize, usize) {
        if self.blocks.headers.parts.len() > 1 { (level, 0) } else { (0, level) }
    }

    /// Writes the first `len` bytes that wait, which are whole rows of blocks, each of `band` bytes.
    fn flush(&mut self, number: usize, len: usize, band: usize) -> Result<()> {
        let (index, level) = self.locate(number);
        let (part, (waiting, next_row)) =
            (self.blocks.headers.parts[index].clone(), &mut self.waiting[number]);
        let (across, texel) = (part.grid(part.levels[level]).0, part.pixel_size());
        let work = |(codec, [tile, plane, lines]): &mut (Codec, [Vec<u8>; 3]),
                    (rows, row): (&[u8], usize)| {
            let mut blocks = Vec::new();
            for block in (0..across).map(|column| Block { part: index, level, column, row }) {
                let width = block.size(&part).0;
                let (offset, stride) =
                    (block.column * part.block_size().0 * texel, part.levels[level].size.0 * texel);
                let texels = if across > 1 {
                    Place { offset, run: width * texel, stride }.gather(rows, tile)?
                } else {
                    rows
                };
                let lines = resize(lines, texels.len())?;
                for (place, new_place) in self
                    .places
                    .iter()
                    .zip(Place::all(part.channels.iter().map(Channel::size), width))
                {
                    new_place.scatter(place.gather(texels, plane)?, lines);
                }
                blocks.extend(blocks::compress(&part, block, lines, codec)?);
            }
            Ok(blocks)
        };
        let (count, pieces) = (len.div_ceil(band), waiting[..len].chunks(band).zip(*next_row..));
        in_order(affordable(self.threads.min(count), band), pieces, work, |blocks| {
            let Some((file, lens)) = number.checked_sub(1).map(|at| &mut self.held[at]) else {
                return self.blocks.write(blocks);
            };
            lens.extend(blocks.iter().map(|(block, stored)| (*block, stored.len())));
            Ok(blocks.iter().try_for_each(|(_, stored)| file.write_all(stored))?)
        })?;
        waiting.drain(..len);
        *next_row += count;
        Ok(())
    }
}

impl WriteLevels for Writer<'_> {
    fn write(&mut self, level: u32, texels: &[u8]) -> Result<()> {
        let (number, (index, level)) = (level as usize, self.locate(level as usize));
        let (part, (waiting, next_row)) =
            (&self.blocks.headers.parts[index], &mut self.waiting[number]);
        waiting.extend_from_slice(texels);
        let ((width, height), len) = (part.levels[level].size, waiting.len());
        let (row, band) =
            (width * part.pixel_size(), width * part.pixel_size() * part.block_size().1);
        if len == height * row - *next_row * band {
            self.flush(number, len, band)
        } else if len >= (BATCH >> number).max(band) {
            self.flush(number, len / band * band, band)
        } else {
            Ok(())
        }
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        for (mut file, lens) in self.held {
            file.rewind()?;
            for (block, len) in lens {
                let mut stored = vec![0; len];
                file.read_exact(&mut stored)?;
                self.blocks.write(vec![(block, stored)])?;
            }
        }
        self.blocks.finish()
    }
}
