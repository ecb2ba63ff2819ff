//! The one loop that moves images. One thread reads, and builds the faces and the mip levels; the others
//! convert its pieces, which are written in their order.

use std::sync::mpsc;
use std::thread;

use halfcast::Format;

use super::encoder::{Buffers, Encoder};
use super::mips::Chain;
use super::pieces::Cutter;
use super::planes::Planes;
use super::recipe::{ImageRecipe, Origin};
use super::values::Values;
use super::{bc6h, cube, flip, linear, prefilter};
use crate::formats::{Levels, Pixel, WriteLevels};
use crate::io::{Source, in_order};
use crate::support::{Error, ErrorKind, Result, lock};

/// Whole rows of a level.
struct Piece<'a> {
    level: u32,
    values: &'a Values,
    texels: Vec<u8>,
}

type Pass<'a, 'b> = &'b mut (dyn FnMut(Piece<'a>) -> Result<()> + Send);

/// Gives every piece of every level to `pass`. `stored` and `means` are what levels that are read and
/// built stand for.
fn produce<'a>(
    planes: Planes<'_>,
    recipe: &ImageRecipe,
    read: &Levels<'_>,
    [stored, means]: [&'a Values; 2],
    pass: Pass<'a, '_>,
) -> Result<()> {
    let shape = recipe.layout.shape;
    let cutter = |level, values: &Values| Cutter::new(shape, level, values.pixel.size());
    if !recipe.mips {
        return (0..shape.levels).try_for_each(|level| {
            let mut cutter = cutter(level, stored);
            read(level, &mut |bytes| {
                cutter.push(bytes, |texels| pass(Piece { level, values: stored, texels }))
            })
        });
    }
    let (mut chain, mut top) = (Chain::new(recipe, stored)?, cutter(0, stored));
    let mut below: Vec<Cutter> = (1..shape.levels).map(|level| cutter(level, means)).collect();
    read(0, &mut |bytes| {
        top.push(bytes, |texels| {
            chain.push(&texels, |level, row| {
                below[level as usize - 1]
                    .push(row, |texels| pass(Piece { level, values: means, texels }))
            })?;
            pass(Piece { level: 0, values: stored, texels })
        })
    })?;
    note_specials(planes, recipe, chain.specials);
    Ok(())
}

/// Records the NaNs and infinities of each channel that means were taken around.
fn note_specials(planes: Planes<'_>, recipe: &ImageRecipe, specials: [u64; 4]) {
    for (index, counter) in planes.counters.iter().enumerate() {
        if recipe.origins.contains(&Origin::Channel(index)) {
            lock(counter).unaveraged = specials[index];
        }
    }
}

/// How many threads convert, beside the one that reads.
fn workers(threads: usize, recipe: &ImageRecipe) -> usize {
    /// One reader cannot feed more, unless they encode BC6H.
    const MOST: usize = 4;
    /// Fewer texels are done before a thread has started.
    const FEW: u64 = 1 << 12;
    let shape = recipe.layout.shape;
    match threads {
        _ if threads == 1 || shape.texels(0) * shape.surfaces() < FEW => 0,
        // Reading is then next to nothing.
        _ if recipe.layout.pixel == Pixel::BC6H => threads,
        _ => (threads - 1).min(MOST),
    }
}

pub(super) fn run(
    planes: Planes<'_>,
    recipe: &ImageRecipe,
    mut read: Levels<'_>,
    source: &Source<'_>,
    mut writer: Option<Box<dyn WriteLevels + '_>>,
) -> Result<()> {
    let (mut input, shape) = (recipe.input, recipe.layout.shape);
    let mut write = |(level, texels): (u32, Vec<u8>)| {
        writer.as_mut().map_or(Ok(()), |it| it.write(level, &texels))
    };
    if input.pixel == Pixel::BC6H {
        if recipe.is_kept && planes.caster.histogram.is_none() {
            (0..shape.levels)
                .try_for_each(|level| read(level, &mut |blocks| write((level, blocks.to_vec()))))?;
            return writer.map_or(Ok(()), WriteLevels::finish);
        }
        (read, input.pixel) = (bc6h::decoded(read, input), Pixel::plain(3, Format::F16));
    }
    if let Some(turn) = recipe.flip {
        read = flip::flipped(read, input.shape, input.pixel.size(), turn);
    }
    let means = Values::floats(input.pixel.channels, Format::F64);
    if let Some(how) = input.linearises {
        (read, input.pixel) = (linear::linearised(read, input, how), means.pixel);
    }
    let (stored, threads) =
        (Values::new(input.pixel, input.curve, input.alpha)?, planes.caster.threads);
    let faces = |side| {
        cube::faces(Box::new(|level, emit| read(level, emit)), &stored, recipe, side, threads)
    };
    let (read, is_computed) = match recipe.prefilter {
        None => faces(shape.width),
        Some((kind, side)) => {
            let (means, stored) = (&means, &stored);
            let faces = move |side| {
                let (read, is_computed) = faces(side);
                (read, if is_computed { means } else { stored })
            };
            let found = move |specials| note_specials(planes, recipe, specials);
            (
                prefilter::levels(
                    prefilter::Sky { faces: Box::new(faces), side },
                    kind,
                    shape,
                    threads,
                    found,
                ),
                true,
            )
        }
    };
    let values = [if is_computed { &means } else { &stored }, &means];

    let encoder = Encoder { planes, recipe };
    let convert = |buffers: &mut Buffers, Piece { level, values, texels }: Piece<'_>| {
        if recipe.is_new || recipe.flip.is_some() {
            // The input has all been read by now, and only reading asks the watcher whether to go on.
            source.read_at(0, &mut [0])?;
        }
        Ok((level, encoder.encode(level, values, texels, buffers)?))
    };
    let (workers, mut done) = (workers(planes.caster.threads, recipe), None);
    if workers > 0 {
        done = thread::scope(|scope| {
            let ((sender, receiver), read) = (mpsc::sync_channel(2 * workers), &read);
            let reader = thread::Builder::new().spawn_scoped(scope, move || {
                // Sending fails only after a worker has, whose error is the one returned.
                let stopped = |_| Error::new(ErrorKind::Cancelled, "interrupted");
                produce(planes, recipe, read, values, &mut |piece| {
                    sender.send(piece).map_err(stopped)
                })
            });
            let reader = reader.ok()?;
            let written = in_order(workers, receiver.into_iter(), convert, &mut write);
            Some(
                written.and(reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))),
            )
        });
    }
    done.unwrap_or_else(|| {
        let mut buffers = Buffers::default();
        produce(planes, recipe, &read, values, &mut |piece| write(convert(&mut buffers, piece)?))
    })?;
    writer.map_or(Ok(()), WriteLevels::finish)
}
