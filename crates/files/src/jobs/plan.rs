//! All the files of a conversion, checked before any is written, and run over the cores.

use std::path::Path;

use super::decide::containers::is_left_image;
use super::decide::unused::UnusedOptions;
use super::job::{self, Decided, Job};
use super::models::{File, Models};
use super::pairs::Pairs;
use super::task::{Task, Work};
use super::{pickles, stream};
use crate::error::{At, Error, Result};
use crate::io::sink;
use crate::models::names::is_other_weights;
use crate::options::Options;
use crate::progress::{Tracker, Watcher};
use crate::report::{Action, FileReport, Report};
use crate::request::Request;
use crate::tensors::recipe::Recipe;
use crate::text::{about, counted};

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
    are_many: bool,
}

impl Plan {
    /// Lists the work for a file or a folder, and makes the output's folders. It writes no file. A file
    /// whose output is a folder goes into it.
    ///
    /// # Errors
    /// If the options are wrong, the input or one of its shards is missing, two inputs would get one
    /// output, or an output exists and the options refuse that.
    pub fn new(input: &Path, output: &Path, options: &Options) -> std::result::Result<Self, Error> {
        Self::of(&Request::to_convert(options)?, &[input], output)
    }

    pub(crate) fn of(request: &Request<'_>, inputs: &[&Path], output: &Path) -> Result<Self> {
        let mut report =
            Report { backend: request.backend().name().to_owned(), ..Report::default() };
        let Pairs { tasks: mut all, folders, are_many } =
            Pairs::new(request, inputs, output, &mut report)?;
        let is_wanted = |Task { input, output, work }: &Task| match work {
            Work::Stream if stream::is_stream(output) => Ok(true),
            _ => sink::is_wanted(input, output, request.existing).at(input),
        };
        let wanted: Vec<bool> = all.iter().map(is_wanted).collect::<Result<_>>()?;

        let files: Vec<File<'_>> =
            all.iter().map(|task| (&*task.input, Some(&*task.output))).collect();
        let converted: Vec<usize> =
            (0..all.len()).filter(|&at| all[at].work == Work::Convert).collect();
        Models::decide(request, &files, &converted, &mut report)?.assign(
            request,
            &mut all,
            &mut report,
        )?;
        warn(request, (&all, inputs[0]), are_many, &mut report);

        let (mut tasks, mut last) = (Vec::new(), Vec::new());
        for (task, wanted) in all.into_iter().zip(wanted).filter(|it| it.0.work != Work::Nothing) {
            if !wanted || (task.work == Work::Copy && task.input == task.output) {
                report.files.push(FileReport::new(
                    &task.input,
                    &task.output,
                    Action::Skipped,
                    (0, 0),
                ));
            } else if matches!(task.work, Work::Describe(..)) {
                last.push(task);
            } else {
                tasks.push(task);
            }
        }
        folders.iter().try_for_each(|folder| std::fs::create_dir_all(folder).at(folder))?;
        Ok(Self { tasks, last, report, are_many })
    }

    pub(crate) fn run(self, request: &Request<'_>, watcher: Watcher<'_>) -> Result<Report> {
        let tracker =
            Tracker::new(watcher, self.tasks.iter().chain(&self.last).map(Task::size).sum());
        let (job, mut report) = (Job::new(request, &tracker), self.report);
        for tasks in [self.tasks, self.last] {
            for result in job.each_file(tasks, |task| &task.input, |job, task| task.run_in(job))? {
                match result {
                    Ok(done) => report.merge(done),
                    Err(error) if self.are_many => report.errors.push(error),
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(report)
    }
}

/// Warns of weights that stay as they are, and of options that apply to nothing.
fn warn(
    request: &Request<'_>,
    (tasks, input): (&[Task], &Path),
    are_many: bool,
    report: &mut Report,
) {
    for task in tasks.iter().filter(|task| task.work == Work::Copy && is_other_weights(&task.input))
    {
        let why = pickles::why_left(request, &task.input);
        report.warnings.push(about(&task.input, &format!("copied as it is{why}")));
    }
    let converts = |task: &Task| match &task.work {
        Work::Tensors(recipe, _) => {
            recipe.converts() || recipe.containers[0] != recipe.containers[1]
        }
        work => *work == Work::Convert,
    };
    let is_model = tasks.iter().any(|task| matches!(task.work, Work::Tensors(..)));
    if are_many && !tasks.iter().any(converts) {
        // Where the globs have kept all, that was asked for.
        let is_asked = request.has_globs() && is_model;
        let said = if is_asked { &mut report.notices } else { &mut report.warnings };
        said.push(about(input, "no weights or textures in it are converted"));
    }
    // Those of a model's folder are only its illustrations.
    let is_left = |task: &&Task| task.work == Work::Copy && is_left_image(request, &task.input);
    if let (left @ 1.., false) = (tasks.iter().filter(is_left).count(), is_model) {
        let (left, any) = (counted(left as u64, "image"), tasks.iter().any(converts));
        let said = if any { &mut report.notices } else { &mut report.warnings };
        said.push(format!("{left} only copied, since PNG, TIFF, unorm and BC6H are converted among other files only with --all-images"));
    }
    report.warnings.extend(unused(request, tasks).unwrap_or_default());
}

/// Opens files until every option has found a use. None if one might apply to what cannot be read.
fn unused(request: &Request<'_>, tasks: &[Task]) -> Option<Vec<String>> {
    let mut unused = UnusedOptions::new(request);
    let meet = |unused: &mut UnusedOptions, recipe: &Recipe| {
        unused.meet_file(recipe);
        recipe.steps.iter().for_each(|step| unused.meet(&step.clone().into_subject(), false));
    };
    for Task { input, output, work } in tasks {
        match work {
            _ if unused.is_empty() => break,
            Work::Tensors(recipe, _) => meet(&mut unused, recipe),
            Work::Convert => {
                job::look_at(request, (input, Some(output)), |decided| match decided {
                    Decided::Tensors(recipe) => meet(&mut unused, &recipe),
                    Decided::Texture(texture) => {
                        texture.subjects.iter().for_each(|it| unused.meet(it, true))
                    }
                })?
            }
            Work::Stream => return None,
            Work::Copy | Work::Nothing | Work::Describe(..) => {}
        }
    }
    Some(unused.warnings())
}
