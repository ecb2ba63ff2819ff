//! All the files of a conversion, checked before any is written, and run over the cores.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::error::{At, Error, ErrorKind, Result};
use crate::progress::Tracker;
use crate::run::{Run, Selection, require_target};
use crate::slips::warn_of_idle_options;
use crate::task::Work;
use crate::workers::{for_each, lock};
use crate::{Action, FileReport, Options, Report, Task, Watcher, folder};

/// A conversion cut into files, for callers that spread it over machines. Others want
/// [`convert`](crate::convert).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// These can run in any order, or at once.
    pub tasks: Vec<Task>,
    /// These describe the others' outputs, as a model's index does, so they run after them all.
    pub last: Vec<Task>,
    /// What planning found: skipped files, warnings, and files that cannot be read.
    pub report: Report,
    is_folder: bool,
}

impl Plan {
    /// Lists the work for a file or a folder, and makes the output's folders. It writes no file.
    ///
    /// # Errors
    /// If the options are wrong, the input or one of its shards is missing, two inputs would get one
    /// output, or an output exists and the options refuse that.
    pub fn new(input: &Path, output: &Path, options: &Options) -> std::result::Result<Self, Error> {
        require_target(options)?;
        Selection::new(options)?;
        let is_folder = input.metadata().at(input)?.is_dir();
        let mut report = Report::empty(options);
        let (all, folders) = if is_folder {
            folder::tasks(input, output, options, &mut report).at(input)?
        } else {
            (
                vec![Task {
                    input: input.to_owned(),
                    output: output.to_owned(),
                    work: Work::Convert,
                }],
                Vec::new(),
            )
        };

        let (mut tasks, mut last) = (Vec::new(), Vec::new());
        for task in all {
            if !task.is_wanted(options)? || (task.work == Work::Copy && task.input == task.output) {
                report.files.push(FileReport::new(
                    &task.input,
                    &task.output,
                    Action::Skipped,
                    (0, 0),
                ));
            } else if matches!(task.work, Work::Convert | Work::Copy) {
                tasks.push(task);
            } else {
                last.push(task);
            }
        }
        folders
            .iter()
            .try_for_each(|folder: &PathBuf| std::fs::create_dir_all(folder).at(folder))?;
        Ok(Self { tasks, last, report, is_folder })
    }

    pub(crate) fn run(self, options: &Options, watcher: Watcher<'_>) -> Result<Report> {
        let total = self.tasks.iter().chain(&self.last).map(|task| size_of(&task.input)).sum();
        let (selection, tracker) = (Selection::new(options)?, Tracker::new(watcher, Some(total)));
        let (run, mut report) = (Run::new(options, &selection, &tracker), self.report);
        for tasks in [self.tasks, self.last] {
            for result in each_file(&run, &tasks, |task| &task.input, |run, task| task.run_in(run))?
            {
                match result {
                    Ok(done) => report.merge(done),
                    Err(error) if self.is_folder => report.errors.push(error),
                    Err(error) => return Err(error),
                }
            }
        }
        warn_of_idle_options(options, &mut report);
        Ok(report)
    }
}

pub(crate) fn size_of(path: &Path) -> u64 {
    path.metadata().map_or(0, |metadata| metadata.len())
}

/// Does `work` on every file, and returns the results in order. Large files take turns and use all
/// the threads; small ones get a thread each. Only a cancellation stops the rest.
pub(crate) fn each_file<F: Sync, R: Send>(
    run: &Run<'_>,
    files: &[F],
    path: impl Fn(&F) -> &Path,
    work: impl Fn(&Run<'_>, &F) -> Result<R> + Sync,
) -> Result<Vec<Result<R>>> {
    const LARGE: u64 = 16 << 20;
    let (large, small): (Vec<_>, Vec<_>) =
        files.iter().enumerate().partition(|(_, file)| size_of(path(file)) >= LARGE);
    let results = Mutex::new(Vec::new());
    let at_once = run.threads.min(small.len()).max(1);
    for (files, at_once) in [(large, 1), (small, at_once)] {
        let run = Run { threads: run.threads / at_once, ..*run };
        for_each(at_once, files.into_iter(), |(): &mut (), (index, file)| {
            match work(&run, file) {
                Err(error) if error.kind == ErrorKind::Cancelled => Err(error),
                result => {
                    lock(&results).push((index, result));
                    Ok(())
                }
            }
        })?;
    }
    let mut results = std::mem::take(&mut *lock(&results));
    results.sort_by_key(|&(index, _)| index);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}
