//! Moves an EXR to an EXR block by block, with every part, level and attribute kept.

use halfcast::Format;

use super::planes::{Output, Planes, Scratch, rearrange};
use super::recipe::PartRecipe;
use crate::formats::Place;
use crate::formats::exr::blocks::{self, Block, Reader, Writer, affordable};
use crate::formats::exr::codec::Codec;
use crate::formats::exr::header::{Channel, Part};
use crate::io::{Sink, in_order};
use crate::support::{Result, resize, sort_by_key};

/// The fewest scan lines in one piece of work.
const BAND: usize = 16;

#[derive(Default)]
struct Buffers {
    codec: Codec,
    lines: Vec<u8>,
    converted: Vec<u8>,
    scratch: Scratch,
}

/// The first block of each piece of work, in the order of the file, and the blocks in a piece.
fn pieces(reader: &Reader<'_>, part: usize, new: &Part) -> (Vec<Block>, usize) {
    let old = &reader.headers.parts[part];
    // Every method's number of lines is a power of two, so a band is whole blocks of either.
    let step = if old.tile.is_some() {
        1
    } else {
        BAND.max(new.block_size().1).div_ceil(old.block_size().1)
    };
    let mut pieces = Vec::new();
    for (level, &size) in old.levels.iter().enumerate() {
        let (across, down) = old.grid(size);
        pieces.extend(
            (0..down)
                .step_by(step)
                .flat_map(|row| (0..across).map(move |column| Block { part, level, column, row })),
        );
    }
    if old.tile.is_some() {
        sort_by_key(&mut pieces, |&block| reader.offset(block));
    } else if old.bottom_up {
        pieces.reverse();
    }
    (pieces, step)
}

fn rewrite_part(
    planes: Planes<'_>,
    reader: &Reader<'_>,
    index: usize,
    recipe: &PartRecipe,
    mut writer: Option<&mut Writer<'_>>,
) -> Result<()> {
    let (old, new, writes) = (&reader.headers.parts[recipe.old], &recipe.new, writer.is_some());
    let (pieces, step) = pieces(reader, recipe.old, new);
    let threads = affordable(
        planes.caster.threads.min(pieces.len()),
        (old.check_block()? * step).max(new.check_block()?),
    );
    let work = |Buffers { codec, lines, converted, scratch }: &mut Buffers, first: Block| {
        lines.clear();
        let mut blocks = Vec::new();
        for row in first.row..(first.row + step).min(old.grid(old.levels[first.level]).1) {
            blocks
                .push((Block { row, ..first }, reader.read(Block { row, ..first }, codec, lines)?));
        }
        if recipe.rewritten || planes.caster.histogram.is_some() {
            let places = |part: &Part| {
                Place::all(part.channels.iter().map(Channel::size), first.size(old).0)
            };
            let channels = recipe.origins.iter().zip(&new.channels).zip(places(new));
            let outputs: Vec<Output> = channels
                .map(|((&origin, new), place)| {
                    (origin, new.format.unwrap_or(Format::F32).into(), place)
                })
                .collect();
            let converted = resize(converted, lines.len() / old.pixel_size() * new.pixel_size())?;
            rearrange(
                lines,
                &places(old),
                converted,
                &outputs,
                scratch,
                |(index, to), plane, scratch| {
                    // Integers are copied.
                    old.channels[index]
                        .format
                        .map_or(Ok(plane), |from| planes.cast(index, from, to, plane, scratch))
                },
            )?;
            if writes {
                let row = first.row * old.block_size().1 / new.block_size().1;
                blocks = blocks::compress(new, Block { row, ..first }, converted, codec)?;
            }
        }
        blocks.iter_mut().for_each(|(block, _)| block.part = index);
        if old.bottom_up {
            blocks.reverse();
        }
        Ok(blocks)
    };
    in_order(threads, pieces.into_iter(), work, |blocks| {
        writer.as_mut().map_or(Ok(()), |writer| writer.write(blocks))
    })
}

pub(super) fn run(
    mut planes: Planes<'_>,
    reader: &Reader<'_>,
    recipes: &[PartRecipe],
    sink: Option<&Sink>,
) -> Result<()> {
    let headers =
        reader.headers.with_parts(recipes.iter().map(|recipe| recipe.new.clone()).collect());
    let mut writer = sink.map(|sink| Writer::new(sink, headers));
    for (index, recipe) in recipes.iter().enumerate() {
        rewrite_part(planes, reader, index, recipe, writer.as_mut())?;
        let done = reader.headers.parts[recipe.old].channels.len();
        (planes.subjects, planes.counters) = (&planes.subjects[done..], &planes.counters[done..]);
    }
    writer.map_or(Ok(()), Writer::finish)
}
