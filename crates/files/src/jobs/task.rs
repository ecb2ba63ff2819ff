//! One file's worth of work, from opening the input to naming the output.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::external::{commit_data, data_size};
use super::job::{Decided, Job, size_of};
use super::{stream, survey};
use crate::formats::raw::StreamWriter;
use crate::io::{Sink, Stamps};
use crate::models::decide::edits::Edit;
use crate::models::summary::{self, Outdated, Summary};
use crate::request::{Existing, Options, Request, Tracker, Watcher};
use crate::results::{Action, FileReport, Notes, Outcome, Report};
use crate::support::{At, Error, Result, fail};
use crate::tensors::Recipe;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Work {
    /// A file that stands alone, and so is opened and decided on when its turn comes.
    Convert,
    /// A file that the plan has decided on, and what must go before it takes its name.
    Tensors(Box<Recipe>, Vec<Outdated>),
    /// The files of a cube's six faces, in order. The first is the task's input.
    Faces(Vec<PathBuf>),
    /// Raw values, with a stream on either side.
    Stream,
    Copy,
    /// A file that is left out.
    Nothing,
    /// A model's index or `config.json`, with the outputs that it describes and what they must be.
    Describe(Edit, Vec<(Option<Summary>, PathBuf)>),
}

/// One file of a [`Plan`](crate::Plan). It serialises, so that another machine with the same file
/// system and the same release can run it; that form is not for keeping.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Task {
    pub(super) input: PathBuf,
    pub(super) output: PathBuf,
    pub(super) work: Work,
    pub(super) stamps: Stamps,
}

impl Task {
    pub(super) fn new(input: PathBuf, output: PathBuf, work: Work) -> Self {
        Self { input, output, work, stamps: Stamps::default() }
    }

    /// Its input, and the other shards that hold parts of its layers, or the other faces of its cube.
    pub(super) fn reads(&self) -> impl Iterator<Item = &Path> {
        let others = if let Work::Tensors(recipe, _) = &self.work {
            Some(recipe.other_files())
        } else {
            None
        };
        let faces = if let Work::Faces(faces) = &self.work { &faces[1..] } else { &[] };
        others.into_iter().flatten().chain(faces.iter().map(|it| &**it)).chain([&*self.input])
    }

    /// The files that it removes before its output takes its name.
    pub(super) fn removes(&self) -> impl Iterator<Item = &Path> {
        let outdated =
            if let Work::Tensors(_, outdated) = &self.work { &outdated[..] } else { &[] };
        outdated.iter().map(|old| &*old.path)
    }

    /// Writes the output, whole or not at all. The plan has already dealt with outputs that exist, so
    /// this replaces one, and running it twice, even at once, gives the same file. Give it the
    /// options that the plan was given; the threads and the backend may differ.
    ///
    /// # Errors
    /// If a file has changed since the plan was made, as one that was converted in place has; if it
    /// cannot be read, converted or written; or if `watcher` cancels.
    pub fn run(
        &self,
        options: &Options,
        watcher: Watcher<'_>,
    ) -> std::result::Result<Report, Error> {
        let mut request = Request::to_convert(options)?;
        request.existing = Existing::Force;
        self.clone().run_in(&Job::new(&request, &Tracker::new(watcher, self.size())))
    }

    /// Of its input, unless that is read as a stream.
    pub(super) fn size(&self) -> Option<u64> {
        (self.work != Work::Stream).then(|| size_of(&self.input))
    }

    pub(super) fn run_in(self, job: &Job<'_>) -> Result<Report> {
        let input = self.input.clone();
        let result = if self.work == Work::Stream { self.stream(job) } else { self.write(job) };
        // Another crate may have turned a cancellation into an error of its own.
        result.or_else(|error| job.tracker.advance(0).and(Err(error))).at(&input)
    }

    fn stream(&self, job: &Job<'_>) -> Result<Report> {
        let Self { input, output, .. } = self;
        let mut reader = stream::reader(input)?;
        if stream::is_stream(output) {
            return stream::report(
                job,
                &mut reader,
                input,
                StreamWriter(&mut stream::writer(output)?, output),
            );
        }
        let sink = Sink::create(output, None)?;
        let report =
            stream::report(job, &mut reader, input, StreamWriter(&mut sink.writer(0), output))?;
        sink.commit(job.request.existing, job.request.sync).map(|_| report)
    }

    fn write(self, job: &Job<'_>) -> Result<Report> {
        let (input, output) = (&self.input, &self.output);
        let job = &Job { planned: &self.stamps, ..*job };
        let source = job.planned.open(input, job.tracker)?;
        let sink = Sink::create(output, Some(&source.metadata))?;
        let noted = |notes: &Notes, copied| {
            (Outcome { items: Vec::new(), notes: Notes { copied, ..notes.clone() } }, None)
        };
        let mut outdated = Vec::new();
        let (outcome, data) = match self.work {
            Work::Convert | Work::Stream => {
                job.run(survey::decide(job, &source, input, Some(output))?, &source, Some(&sink))?
            }
            Work::Tensors(recipe, old) => {
                outdated = old;
                job.run(Decided::Tensors(*recipe), &source, Some(&sink))?
            }
            Work::Faces(paths) => (job.run_faces(&paths, output, &sink)?, None),
            Work::Nothing => return Ok(Report::default()),
            Work::Copy => sink.copy(&source).map(|()| noted(&Notes::default(), true))?,
            Work::Describe((text, notes), shards) => {
                if let Some((_, path)) = shards.iter().find(|(it, path)| {
                    it.is_none()
                        || *it != summary::read(path).map(|shard| Summary::of(&shard.tensors))
                }) {
                    fail!(
                        Invalid,
                        "not written, since it describes {}, which was not",
                        path.display()
                    );
                }
                text.as_ref().map_or_else(
                    || sink.copy(&source),
                    |text| sink.write_at(0, &text.to_bytes()),
                )?;
                noted(&notes, text.is_none())
            }
        };
        let action = if outcome.notes.copied { Action::Copied } else { Action::Converted };
        let report = Report::of(input, outcome, job.request.overflows())?;
        job.tracker.advance(0)?;
        source.check_unchanged()?;
        let bytes = source.len;
        // Windows does not replace a file that is open.
        drop(source);
        outdated.iter().try_for_each(Outdated::remove)?;
        let (bytes, data_bytes) = match data {
            Some(data) => {
                (bytes + data_size(input), commit_data(data, input, output, job.request)?)
            }
            None => (bytes, 0),
        };
        let new_bytes = sink.commit(job.request.existing, job.request.sync)? + data_bytes;
        let files = vec![FileReport::new(input, output, action, (bytes, new_bytes))];
        Ok(Report { files, backend: job.request.backend().name().to_owned(), ..report })
    }
}
