//! One file's worth of work, from opening the input to naming the output.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::error::{At, Error, Result};
use crate::progress::Tracker;
use crate::report::check_overflow;
use crate::run::{Outcome, Run, Selection, require_target};
use crate::sink::{Sink, is_wanted};
use crate::source::Source;
use crate::{Action, FileReport, Options, Report, Watcher, detect, model, plan, slips};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Work {
    Convert,
    Copy,
    /// A model's index, with the outputs of its shards.
    Index(Vec<PathBuf>),
    /// A model's `config.json`, with the outputs of the weights beside it.
    Config(Vec<PathBuf>),
}

/// One file of a [`Plan`](crate::Plan). It serialises, so that another machine with the same file
/// system and the same release can run it; that form is not for keeping.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Task {
    pub(crate) input: PathBuf,
    pub(crate) output: PathBuf,
    pub(crate) work: Work,
}

impl Task {
    /// Writes the output, whole or not at all. The plan has already dealt with outputs that exist, so
    /// this replaces one, and running it twice, even at once, gives the same file.
    ///
    /// # Errors
    /// If the file cannot be read, converted or written, or `watcher` cancels.
    pub fn run(
        &self,
        options: &Options,
        watcher: Watcher<'_>,
    ) -> std::result::Result<Report, Error> {
        require_target(options)?;
        let options = &Options { existing: crate::Existing::Force, ..options.clone() };
        let (selection, tracker) =
            (Selection::new(options)?, Tracker::new(watcher, Some(plan::size_of(&self.input))));
        self.run_in(&Run::new(options, &selection, &tracker))
    }

    pub(crate) fn run_in(&self, run: &Run<'_>) -> Result<Report> {
        let result = self.write(run);
        // Another crate may have turned a cancellation into an error of its own.
        result.or_else(|error| run.tracker.advance(0).and(Err(error))).at(&self.input)
    }

    fn write(&self, run: &Run<'_>) -> Result<Report> {
        let Self { input, output, work } = self;
        let source = Source::open(input, run.tracker)?;
        let sink = Sink::create(output)?;
        let outcome = match work {
            Work::Convert => {
                let kind = detect::kind(input, &source, run.options)?;
                let mut outcome =
                    kind.convert(run, (&source, input), (&sink, detect::by_name(output)))?;
                outcome.warnings.extend(slips::of_file(kind, (input, output), run.options));
                outcome
            }
            Work::Copy => {
                sink.set_permissions(source.permissions()?);
                sink.copy(&source)?;
                Outcome { copied: true, ..Outcome::default() }
            }
            Work::Index(shards) => model::write_index(&source, shards, &sink)?,
            Work::Config(weights) => model::write_config(run, &source, weights, &sink)?,
        };
        check_overflow(&outcome.gauges, run.options)?;
        run.tracker.advance(0)?;
        let bytes = source.len;
        // Windows does not replace a file that is open.
        drop(source);
        let action = if outcome.copied { Action::Copied } else { Action::Converted };
        let file = FileReport::new(input, output, action, (bytes, sink.commit(run.options)?));
        Ok(Report::of(input, outcome, file, run.options))
    }

    /// Whether it is to be run, or skipped because its output exists.
    pub(crate) fn is_wanted(&self, options: &Options) -> Result<bool> {
        is_wanted(&self.input, &self.output, options.existing).at(&self.input)
    }
}
