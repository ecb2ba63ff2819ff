//! Pairs a reader with a writer for a recipe, and takes its tensors through Move.

use std::io::Read;

use super::mover::Mover;
use super::reader::Reader;
use super::recipe::Recipe;
use crate::formats::raw::{self, StreamReader};
use crate::formats::{Destination, Holds, Placed, ReadAnywhere, WriteBlocks, list};
use crate::io::{Sink, Source, Stamps};
use crate::request::Tracker;
use crate::results::Outcome;
use crate::support::{At, Result};
use crate::values::Caster;

/// With no sink, what would be written is discarded.
pub(crate) fn file(
    recipe: Recipe,
    caster: Caster<'_>,
    source: &Source<'_>,
    planned: &Stamps,
    sink: Option<&Sink>,
) -> Result<Outcome> {
    let [from, to] = &recipe.containers;
    let mut writer: Box<dyn WriteBlocks> = Box::new(Placed::default());
    if let (Some(sink), Some(Holds::Tensors { create, .. })) =
        (sink, list::by_extension(to).map(|it| &it.holds))
    {
        let original = (from == to).then_some(source);
        writer = create(recipe.output(), Destination { sink, original, threads: caster.threads })?;
    }
    let paths = recipe.other_files();
    let sources: Vec<Source<'_>> =
        paths.iter().map(|path| planned.open(path, Tracker::unwatched())).collect::<Result<_>>()?;
    let readers: Vec<Reader<'_>> =
        sources.iter().map(|source| Reader::new(source, Vec::new())).collect();
    let others: Vec<_> =
        paths.iter().copied().zip(readers.iter().map(|it| it as &dyn ReadAnywhere)).collect();
    let mover = Mover { caster, steps: &recipe.steps, others: &others, stops_at_overflow: false };
    let inputs = recipe.steps.iter().map(|step| &step.input).collect();
    let tallies = mover.run(&mut Reader::new(source, inputs), &mut *writer)?;
    drop(writer);
    paths.iter().zip(&sources).try_for_each(|(path, source)| source.check_unchanged().at(path))?;
    Ok(recipe.outcome(tallies))
}

/// The recipe is that of raw values of endless length.
pub(crate) fn stream(
    mut recipe: Recipe,
    caster: Caster<'_>,
    stops_at_overflow: bool,
    reader: &mut dyn Read,
    tracker: &Tracker<'_>,
    writer: &mut dyn WriteBlocks,
) -> Result<Outcome> {
    let mut reader = StreamReader::new(reader, tracker);
    let tallies = Mover { caster, steps: &recipe.steps, others: &[], stops_at_overflow }
        .run(&mut reader, writer)?;
    let tensor = &mut recipe.steps[0].input;
    tensor.bytes = reader.total;
    tensor.shape = Vec::from_iter(
        tensor.dtype.format().map(|from| raw::values(from, reader.total)).transpose()?,
    );
    recipe.notes.warnings.extend(list::by_content(&reader.start).map(|found| {
        format!("it starts as .{} does, but a stream is raw values, header and all; name the file instead", found.extension)
    }));
    Ok(recipe.outcome(tallies))
}
