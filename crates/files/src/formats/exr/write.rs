//! An image from another container as EXR: scan lines, with a part for each mip level.

use super::blocks::{self, Block, affordable};
use super::codec::{self, Codec};
use super::header::{Attribute, Channel, Headers, Part, channel_list};
use crate::error::{Result, fail};
use crate::formats::file_type::Destination;
use crate::formats::image::{Layout, Shape, WriteLevels};
use crate::formats::place::Place;
use crate::io::workers::in_order;
use crate::limits::resize;
use crate::options::Compression;

/// Bytes of rows that are collected, and then compressed on all threads.
const BATCH: usize = 16 << 20;

fn part(shape: Shape, level: u32, channels: &[Channel], compression: Compression) -> Result<Part> {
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
    if shape.levels > 1 {
        attributes.extend([
            Attribute::new("name", "string", format!("level{level}")),
            Attribute::new("type", "string", "scanlineimage"),
            Attribute::new("chunkCount", "int", [0; 4]),
        ]);
    }
    Ok(Part { method: codec::method(compression), ..Part::new(attributes, false)? })
}

struct Writer<'a> {
    blocks: blocks::Writer<'a>,
    threads: usize,
    /// In a texel, of each channel in the file's order.
    places: Vec<Place>,
    /// For each level, the texels that wait, and the row of blocks that they start.
    waiting: Vec<(Vec<u8>, usize)>,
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
    sorted.sort_by(|a, b| a.0.name.cmp(&b.0.name));
    let (channels, places): (Vec<Channel>, Vec<Place>) = sorted.into_iter().unzip();

    let compression = layout.compression.unwrap_or(Compression::Zip);
    let parts = (0..shape.levels).map(|level| part(shape, level, &channels, compression));
    let blocks = blocks::Writer::new(to.sink, Headers::new(parts.collect::<Result<_>>()?));
    Ok(Box::new(Writer {
        blocks,
        threads: to.threads,
        places,
        waiting: vec![(Vec::new(), 0); shape.levels as usize],
    }))
}

impl Writer<'_> {
    /// Writes the blocks that are whole, or at a level's end all.
    fn flush(&mut self, index: usize, is_end: bool) -> Result<()> {
        let (part, (waiting, next_row)) =
            (self.blocks.headers.parts[index].clone(), &mut self.waiting[index]);
        let block_len = part.check_block()?;
        let len = if is_end { waiting.len() } else { waiting.len() / block_len * block_len };
        let new_places = Place::all(part.channels.iter().map(Channel::size), part.block_size().0);
        let work = |(codec, plane, lines): &mut (Codec, Vec<u8>, Vec<u8>),
                    (texels, row): (&[u8], usize)| {
            let lines = resize(lines, texels.len())?;
            for (place, new_place) in self.places.iter().zip(&new_places) {
                new_place.scatter(place.gather(texels, plane)?, lines);
            }
            blocks::compress(&part, Block { part: index, level: 0, column: 0, row }, lines, codec)
        };
        let count = len.div_ceil(block_len);
        let pieces = waiting[..len].chunks(block_len).zip(*next_row..);
        in_order(affordable(self.threads.min(count), block_len), pieces, work, |blocks| {
            self.blocks.write(blocks)
        })?;
        waiting.drain(..len);
        *next_row += count;
        Ok(())
    }
}

impl WriteLevels for Writer<'_> {
    fn write(&mut self, level: u32, texels: &[u8]) -> Result<()> {
        let (part, (waiting, next_row)) =
            (&self.blocks.headers.parts[level as usize], &mut self.waiting[level as usize]);
        waiting.extend_from_slice(texels);
        let (width, height) = part.levels[0].size;
        let is_end =
            waiting.len() == (height - *next_row * part.block_size().1) * width * part.pixel_size();
        if is_end || waiting.len() >= BATCH.max(part.check_block()?) {
            self.flush(level as usize, is_end)
        } else {
            Ok(())
        }
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.blocks.finish()
    }
}
