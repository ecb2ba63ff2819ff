//! All the files of a conversion, checked before any is written, and run over the cores.

use std::path::{Path, PathBuf};

use super::decide::unused::UnusedOptions;
use super::job::{self, Decided, Job};
use super::task::{Task, Work};
use super::{folder, stream};
use crate::error::{At, Error, Result};
use crate::io::sink::is_wanted;
use crate::options::Options;
use crate::progress::{Tracker, Watcher};
use crate::report::{Action, FileReport, Report};
use crate::request::Request;
use crate::tensors::recipe::Recipe;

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
    /// The warnings of unused options, which hold only if every file is then read.
    #[doc(hidden)]
    pub unused: Vec<String>,
    is_folder: bool,
}

impl Plan {
    /// Lists the work for a file or a folder, and makes the output's folders. It writes no file.
    ///
    /// # Errors
    /// If the options are wrong, the input or one of its shards is missing, two inputs would get one
    /// output, or an output exists and the options refuse that.
    pub fn new(input: &Path, output: &Path, options: &Options) -> std::result::Result<Self, Error> {
        Self::of(&Request::to_convert(options)?, input, output)
    }

    pub(crate) fn of(request: &Request<'_>, input: &Path, output: &Path) -> Result<Self> {
        let mut report =
            Report { backend: request.backend().name().to_owned(), ..Report::default() };
        let alone = |work| (vec![Task::new(input.to_owned(), output.to_owned(), work)], Vec::new());
        let is_stream = stream::is_stream(input) || stream::is_stream(output);
        let is_folder = !is_stream && input.metadata().at(input)?.is_dir();
        let (all, folders) = if is_stream {
            stream::check(request, (input, output)).map(|()| alone(Work::Stream))?
        } else if is_folder {
            folder::tasks(request, (input, output), &mut report).at(input)?
        } else {
            alone(Work::Convert)
        };

        let (mut tasks, mut last) = (Vec::new(), Vec::new());
        for task in all {
            let Task { input, output, work } = &task;
            let is_pipe = is_stream && stream::is_stream(output);
            if !(is_pipe || is_wanted(input, output, request.existing).at(input)?)
                || (*work == Work::Copy && input == output)
            {
                report.files.push(FileReport::new(input, output, Action::Skipped, (0, 0)));
            } else if matches!(work, Work::Describe(..)) {
                last.push(task);
            } else {
                tasks.push(task);
            }
        }
        // An option may apply to a file that is not read.
        let unused = if report.files.is_empty() && !is_stream {
            unused(request, &tasks)
        } else {
            Vec::new()
        };
        folders
            .iter()
            .try_for_each(|folder: &PathBuf| std::fs::create_dir_all(folder).at(folder))?;
        Ok(Self { tasks, last, report, unused, is_folder })
    }

    pub(crate) fn run(self, request: &Request<'_>, watcher: Watcher<'_>) -> Result<Report> {
        let tracker =
            Tracker::new(watcher, self.tasks.iter().chain(&self.last).map(Task::size).sum());
        let (job, mut report) = (Job::new(request, &tracker), self.report);
        for tasks in [self.tasks, self.last] {
            for result in job.each_file(&tasks, |task| &task.input, |job, task| task.run_in(job))? {
                match result {
                    Ok(done) => report.merge(done),
                    Err(error) if self.is_folder => report.errors.push(error),
                    Err(error) => return Err(error),
                }
            }
        }
        if report.errors.is_empty() {
            report.warnings.extend(self.unused);
        }
        Ok(report)
    }
}

/// Opens files until every option has found a use.
fn unused(request: &Request<'_>, tasks: &[Task]) -> Vec<String> {
    let mut unused = UnusedOptions::new(request);
    let meet = |unused: &mut UnusedOptions, recipe: &Recipe| {
        recipe.steps.iter().for_each(|step| unused.meet(&step.clone().into_subject(), false));
    };
    for Task { input, output, work } in tasks {
        match work {
            _ if unused.is_empty() => break,
            Work::Tensors(recipe) => meet(&mut unused, recipe),
            Work::Convert => {
                _ = job::look_at(request, (input, output), |decided| match decided {
                    Decided::Tensors(recipe) => meet(&mut unused, &recipe),
                    Decided::Texture(texture) => {
                        texture.subjects.iter().for_each(|it| unused.meet(it, true))
                    }
                })
            }
            _ => {}
        }
    }
    unused.warnings()
}
