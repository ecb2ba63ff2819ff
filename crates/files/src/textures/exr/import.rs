//! An image from another container as EXR: scan lines, with a part for each mip level.

use super::blocks::{self, Block, Writer, affordable};
use super::codec::{self, Codec};
use super::header::{Attribute, Channel, Headers, Part, channel_list};
use crate::Compression;
use crate::error::{Result, fail};
use crate::limits::resize;
use crate::run::{Outcome, Run};
use crate::sink::Sink;
use crate::textures::planes::Place;
use crate::textures::recode::Recoder;
use crate::workers::in_order;

/// Bytes of rows that are collected, and then compressed on all threads.
const BATCH: usize = 16 << 20;

fn part(
    recoder: &Recoder<'_>,
    level: u32,
    channels: &[Channel],
    compression: Compression,
) -> Result<Part> {
    let shape = recoder.image.shape;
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

pub(in crate::textures) fn write(
    run: &Run<'_>,
    recoder: &Recoder<'_>,
    sink: &Sink,
    outcome: &mut Outcome,
) -> Result<()> {
    let shape = recoder.image.shape;
    if shape.surfaces() > 1 || shape.depth > 1 {
        fail!(Unsupported, "EXR cannot hold a cube map, an array or a volume; write .ktx2 or .dds");
    }
    if shape.levels > 1 {
        outcome.notices.push(format!(
            "scan lines have no mip levels, so its {} levels become parts, the largest first",
            shape.levels
        ));
    }
    // EXR keeps its channels in the order of their names.
    let places = Place::all(recoder.outputs.iter().map(|output| output.2.size()), 1);
    let channel = |&(name, _, format): &(&str, _, _)| Channel {
        name: name.into(),
        format: Some(format),
        linear: false,
    };
    let mut sorted: Vec<(Channel, Place)> =
        recoder.outputs.iter().map(channel).zip(places).collect();
    sorted.sort_by(|a, b| a.0.name.cmp(&b.0.name));
    let (channels, places): (Vec<Channel>, Vec<Place>) = sorted.into_iter().unzip();

    let compression = run.options.compression.unwrap_or(Compression::Zip);
    let headers = Headers::new(
        (0..shape.levels)
            .map(|level| part(recoder, level, &channels, compression))
            .collect::<Result<_>>()?,
    );
    let mut writer = Writer::new(sink, &headers);
    for (index, part) in headers.parts.iter().enumerate() {
        let (block_len, mut next_row) = (part.check_block()?, 0);
        let new_places = Place::all(channels.iter().map(Channel::size), part.block_size().0);
        let work = |(codec, plane, lines): &mut (Codec, Vec<u8>, Vec<u8>),
                    (texels, row): (&[u8], usize)| {
            let lines = resize(lines, texels.len())?;
            for (place, new_place) in places.iter().zip(&new_places) {
                new_place.scatter(place.gather(texels, plane)?, lines);
            }
            blocks::compress(part, Block { part: index, level: 0, column: 0, row }, lines, codec)
        };
        let mut flush = |texels: &[u8]| {
            let (first, count) = (next_row, texels.len().div_ceil(block_len));
            next_row += count;
            in_order(
                affordable(run.threads.min(count), block_len),
                texels.chunks(block_len).zip(first..),
                work,
                |blocks| writer.write(blocks),
            )
        };

        let mut waiting = Vec::new();
        recoder.level(index as u32, &mut |texels| {
            waiting.extend_from_slice(texels);
            if waiting.len() >= BATCH.max(block_len) {
                let whole = waiting.len() / block_len * block_len;
                flush(&waiting[..whole])?;
                waiting.drain(..whole);
            }
            Ok(())
        })?;
        flush(&waiting)?;
    }
    writer.finish()
}
