//! Raw values with no header, in files and in streams.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use halfcast::Format;
use same_file::Handle;

use super::spans;
use crate::detect::{self, Kind};
use crate::error::{At, Error, ErrorKind, Result, fail};
use crate::gauge::Gauge;
use crate::progress::Tracker;
use crate::report::check_overflow;
use crate::run::{Outcome, Run, Selection, require_target};
use crate::sink::{BLOCK, Sink, is_wanted};
use crate::source::Source;
use crate::text::counted;
use crate::{Action, FileReport, Options, Report, Watcher};

/// The name that raw values go by in reports.
const NAME: &str = "data";

fn format(options: &Options) -> Result<Format> {
    match options.from {
        Some(format) => Ok(format),
        None => fail!(
            Usage,
            "its format is not one that is recognised; if it is raw values, name theirs with --from"
        ),
    }
}

fn gauge(run: &Run<'_>, from: Format, bytes: u64) -> Result<Gauge> {
    let mut gauge = run.tensor(NAME, &[bytes / from.size() as u64], from)?;
    (gauge.source_endian, gauge.target_endian) = (run.options.from_endian, run.options.to_endian);
    Ok(gauge)
}

fn check_whole(from: Format, bytes: u64) -> Result<()> {
    match bytes % from.size() as u64 {
        0 => Ok(()),
        left => fail!(
            Invalid,
            "{} left over at the end, since an {from} value has {}",
            counted(left, "byte"),
            from.size()
        ),
    }
}

pub(crate) fn convert(run: &Run<'_>, source: &Source<'_>, sink: &Sink) -> Result<Outcome> {
    let from = format(run.options)?;
    check_whole(from, source.len)?;
    let gauge = gauge(run, from, source.len)?;
    spans::convert(run, source, &[(&gauge, 0, 0)], sink)?;
    Ok(Outcome::of(vec![gauge]))
}

/// Whether a path is `-`, a pipe or a device.
pub(crate) fn is_stream(path: &Path) -> bool {
    path == Path::new("-")
        || path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

pub(crate) fn open(path: &Path) -> Result<Box<dyn Read>> {
    Ok(if path == Path::new("-") {
        Box::new(io::stdin().lock())
    } else {
        Box::new(File::open(path)?)
    })
}

/// Passes all that `reader` gives through a gauge, a block as it comes. Returns the bytes read, of
/// which any that are short of a value were not passed on.
pub(super) fn pass_all(
    run: &Run<'_>,
    gauge: &Gauge,
    mut reader: impl Read,
    mut deliver: impl FnMut(&[u8]) -> Result<()>,
    most: u64,
) -> Result<u64> {
    let mut input =
        vec![0; (gauge.block(BLOCK) as u64).min(most.max(size_of::<f64>() as u64)) as usize];
    let (mut output, mut held, mut total) = (Vec::new(), 0, 0);
    loop {
        let len = match reader.read(&mut input[held..]) {
            Ok(0) => return Ok(total),
            Ok(len) => len,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => 0,
            Err(error) => return Err(error.into()),
        };
        (held, total) = (held + len, total + len as u64);
        let whole = held - held % gauge.sizes().0;
        deliver(gauge.pass(run, &input[..whole], &mut output)?)?;
        input.copy_within(whole..held, 0);
        held -= whole;
    }
}

/// Keeps the first bytes that are read, which may be the signature of a file format.
struct Sniffing<R> {
    reader: R,
    start: Vec<u8>,
}

impl<R: Read> Read for Sniffing<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let len = self.reader.read(bytes)?;
        self.start.extend(bytes[..len].iter().take(detect::START as usize - self.start.len()));
        Ok(len)
    }
}

/// Converts a stream to its end.
pub(crate) fn pump(
    run: &Run<'_>,
    reader: impl Read,
    (mut writer, output): (impl Write, &Path),
) -> Result<Outcome> {
    let from = format(run.options)?;
    let mut reader = Sniffing { reader, start: Vec::new() };
    let mut stream = gauge(run, from, 0)?;
    let deliver = |block: &[u8]| {
        run.tracker.advance((block.len() / stream.sizes().1 * from.size()) as u64)?;
        if run.histogram.is_none() {
            check_overflow(std::slice::from_ref(&stream), run.options)?;
        }
        writer.write_all(block).and_then(|()| writer.flush()).at(output)
    };
    let bytes = pass_all(run, &stream, &mut reader, deliver, u64::MAX)?;
    // Ctrl-C also ends whatever feeds the pipe, and that end is not the data's.
    run.tracker.advance(0)?;
    check_whole(from, bytes)?;
    let whole = gauge(run, from, bytes)?;
    (stream.shape, stream.bytes) = (whole.shape, whole.bytes);
    let warning = detect::by_content(&reader.start).map(|kind| {
        let extension = kind.extension();
        format!("it starts as .{extension} does, but a stream is raw values, header and all; name the file instead")
    });
    Ok(Outcome { warnings: Vec::from_iter(warning), ..Outcome::of(vec![stream]) })
}

pub(crate) fn convert_stream(
    (reader, input): (impl Read, &Path),
    writer: (impl Write, &Path),
    options: &Options,
    watcher: Watcher<'_>,
) -> Result<Report> {
    require_target(options)?;
    let (selection, tracker, output) =
        (Selection::new(options)?, Tracker::new(watcher, None), writer.1);
    let outcome = pump(&Run::new(options, &selection, &tracker), reader, writer).at(input)?;
    let file = FileReport::new(input, output, Action::Converted, outcome.gauges[0].bytes);
    Ok(Report::of(input, outcome, file, options))
}

/// Whether the input is the very file that the shell has opened for the output.
fn is_standard_output(input: &Path) -> bool {
    let input = match input {
        _ if input == Path::new("-") => Handle::stdin(),
        _ if input.is_file() => Handle::from_path(input),
        _ => return false,
    };
    let is_file = |handle: &Handle| handle.as_file().metadata().is_ok_and(|it| it.is_file());
    input.ok().filter(is_file).is_some_and(|input| Handle::stdout().is_ok_and(|it| it == input))
}

/// Converts where the input, the output or both are streams.
pub(crate) fn convert_paths(
    input: &Path,
    output: &Path,
    options: &Options,
    watcher: Watcher<'_>,
) -> Result<Report> {
    let mut kinds = [detect::by_name(output), None];
    if !is_stream(input) {
        let tracker = Tracker::new(watcher, None);
        kinds[1] = Some(
            Source::open(input, &tracker)
                .and_then(|source| detect::kind(input, &source, options))
                .at(input)?,
        );
    }
    if let Some(kind) = kinds.into_iter().flatten().find(|&kind| kind != Kind::Raw) {
        fail!(
            Usage,
            "a stream carries raw values only; .{} needs a file on both sides",
            kind.extension()
        );
    }
    format(options).at(input)?;
    let reader = (open(input).at(input)?, input);
    if output == Path::new("-") {
        if is_standard_output(input) {
            return Err(Error::new(
                ErrorKind::Exists,
                "it is the standard output too, so it would never end",
            )
            .at(input));
        }
        convert_stream(reader, (io::stdout().lock(), output), options, watcher)
    } else if is_stream(output) {
        convert_stream(
            reader,
            (File::options().write(true).open(output).at(output)?, output),
            options,
            watcher,
        )
    } else if is_wanted(input, output, options.existing)? {
        let sink = Sink::create(output)?;
        let report = convert_stream(reader, (sink.writer(0), output), options, watcher)?;
        sink.commit(options)?;
        Ok(report)
    } else {
        Ok(Report {
            files: vec![FileReport::new(input, output, Action::Skipped, (0, 0))],
            ..Report::empty(options)
        })
    }
}
