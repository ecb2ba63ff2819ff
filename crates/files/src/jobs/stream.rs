//! Raw values from or to a pipe, a device or the standard streams.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use same_file::Handle;

use super::decide::containers;
use super::job::Job;
use crate::formats::raw::{self, StreamWriter};
use crate::formats::{WriteBlocks, list};
use crate::io::Source;
use crate::request::{Overflows, Request, Tracker, Watcher};
use crate::results::{Action, FileReport, Outcome, Report};
use crate::support::{At, Error, ErrorKind, Result, fail};
use crate::tensors::{self, Recipe};

const STANDARD: &str = "-";

/// Whether a path is `-`, a pipe or a device.
pub(super) fn is_stream(path: &Path) -> bool {
    path == STANDARD
        || path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

fn recipe(request: &Request<'_>) -> Result<Recipe> {
    if request.surveys_overflows {
        fail!(Usage, "--keep-overflowing reads the values twice, which a stream does not allow");
    }
    tensors::decide::recipe(request, raw::of_length(raw::ENDLESS), [&raw::TYPE; 2])
}

/// Fails unless both sides can be raw values.
pub(super) fn check(request: &Request<'_>, input: &Path, output: &Path) -> Result<()> {
    let start = || Source::open(input, Tracker::unwatched())?.start(list::START);
    let from = (!is_stream(input)).then(|| containers::of_input(request, input, &start()?));
    let types = [list::by_name(output), from.transpose().at(input)?];
    if let Some(other) = types.into_iter().flatten().find(|&it| *it != raw::TYPE) {
        fail!(
            Usage,
            "a stream carries raw values only; .{} needs a file on both sides",
            other.extension
        );
    }
    containers::check_name(Some(output), &raw::TYPE).and_then(|()| recipe(request)).at(input)?;
    if output == STANDARD && is_standard_output(input) {
        return Err(Error::new(
            ErrorKind::Exists,
            "it is the standard output too, so it would never end",
        )
        .at(input));
    }
    Ok(())
}

/// Whether the input is the very file that the shell has opened for the output.
fn is_standard_output(input: &Path) -> bool {
    let input = match input {
        _ if input == STANDARD => Handle::stdin(),
        _ if input.is_file() => Handle::from_path(input),
        _ => return false,
    };
    let is_file = |handle: &Handle| handle.as_file().metadata().is_ok_and(|it| it.is_file());
    input.ok().filter(is_file).is_some_and(|input| Handle::stdout().is_ok_and(|it| it == input))
}

pub(super) fn reader(path: &Path) -> Result<Box<dyn Read>> {
    Ok(if path == STANDARD { Box::new(io::stdin().lock()) } else { Box::new(File::open(path)?) })
}

pub(super) fn writer(path: &Path) -> Result<Box<dyn Write>> {
    Ok(if path == STANDARD {
        Box::new(io::stdout().lock())
    } else {
        Box::new(File::options().write(true).open(path).at(path)?)
    })
}

pub(super) fn run(
    job: &Job<'_>,
    reader: &mut dyn Read,
    writer: &mut dyn WriteBlocks,
) -> Result<Outcome> {
    let stops_at_overflow = job.request.overflows() == Overflows::Fail;
    tensors::pipeline::stream(
        recipe(job.request)?,
        job.caster,
        stops_at_overflow,
        reader,
        job.tracker,
        writer,
    )
}

pub(super) fn report(
    job: &Job<'_>,
    reader: &mut dyn Read,
    input: &Path,
    mut writer: StreamWriter<'_>,
) -> Result<Report> {
    let outcome = run(job, reader, &mut writer).at(input)?;
    let files = vec![FileReport::new(input, writer.1, Action::Converted, outcome.items[0].0.bytes)];
    let backend = job.request.backend().name().to_owned();
    Ok(Report { files, backend, ..Report::of(input, outcome, job.request.overflows())? })
}

pub(crate) fn convert(
    request: &Request<'_>,
    reader: &mut dyn Read,
    writer: &mut dyn Write,
    watcher: Watcher<'_>,
) -> Result<Report> {
    let tracker = Tracker::new(watcher, None);
    report(
        &Job::new(request, &tracker),
        reader,
        Path::new("input"),
        StreamWriter(writer, Path::new("output")),
    )
}
