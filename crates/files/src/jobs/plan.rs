//! All the files of a conversion, checked before any is written, and run over the cores.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::decide::containers::is_left_image;
use super::decide::unused::UnusedOptions;
use super::existing::{self, Verdict};
use super::job::{self, Decided, Job};
use super::models::{self, Models};
use super::pairs::Pairs;
use super::task::{Task, Work};
use super::{clashes, pickles};
use crate::io::{Stamp, create_folder};
use crate::models::names::is_other_weights;
use crate::request::{Options, Request, Tracker, Watcher};
use crate::results::{Action, FileReport, Report};
use crate::support::{At, Error, Result, about, counted, tree};
use crate::tensors::Recipe;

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
    /// output, one file's output would replace another's input, or an output exists and the options
    /// refuse that.
    pub fn new(input: &Path, output: &Path, options: &Options) -> std::result::Result<Self, Error> {
        Self::of(&Request::to_convert(options)?, &[input], output)
    }

    pub(crate) fn of(request: &Request<'_>, inputs: &[&Path], output: &Path) -> Result<Self> {
        let mut report =
            Report { backend: request.backend().name().to_owned(), ..Report::default() };
        let Pairs { tasks, folders, are_many } = Pairs::new(request, inputs, output, &mut report)?;
        let verdicts = existing::verdicts(request, &tasks)?;
        let (unopened, opened): (Vec<_>, Vec<_>) =
            tasks.into_iter().zip(verdicts).partition(|(_, it)| *it == Verdict::SkipUnopened);
        let (mut all, mut wanted): (Vec<Task>, Vec<bool>) =
            opened.into_iter().map(|(task, verdict)| (task, verdict == Verdict::Write)).unzip();

        let mut findings = Report::default();
        decide(request, &mut all, &wanted, &mut findings)?;
        all.extend(unopened.into_iter().map(|(task, _)| task));
        wanted.resize(all.len(), false);
        clashes::protect_inputs(&all, &mut wanted)?;
        // An update that has nothing to do has nothing to say.
        let has_work = all.iter().zip(&wanted).any(|(task, &it)| it && task.work != Work::Nothing);
        if has_work || !request.updates {
            report.merge(findings);
            warn(request, &all, inputs[0], are_many, &mut report);
        }

        let (mut tasks, mut last) = (Vec::new(), Vec::new());
        for (task, wanted) in all.into_iter().zip(wanted).filter(|it| it.0.work != Work::Nothing) {
            if !wanted {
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
        for (folder, input) in &folders {
            create_folder(folder, input.as_deref()).at(folder)?;
        }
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

/// Fails if one of several conversions would destroy an input or an output of another. One that cannot
/// be listed is left to fail by itself.
pub(crate) fn check_independent(request: &Request<'_>, pairs: &[(PathBuf, PathBuf)]) -> Result<()> {
    let tasks = |(input, output): &(PathBuf, PathBuf)| {
        Some(Pairs::new(request, &[input], output, &mut Report::default()).ok()?.tasks)
    };
    clashes::check_independent(pairs.iter().filter_map(tasks).collect())
}

/// Decides on the models among the tasks, and has each task remember the files that it is to read.
fn decide(
    request: &Request<'_>,
    tasks: &mut [Task],
    wanted: &[bool],
    report: &mut Report,
) -> Result<()> {
    // The stamps come first, so that a file that changes while it is decided on is found out too.
    let may_be_read = |&(task, &is_wanted): &(&Task, &bool)| match task.work {
        Work::Stream => false,
        Work::Convert => is_wanted || models::may_be_weights(&task.input),
        _ => is_wanted,
    };
    let read = tasks.iter().zip(wanted).filter(may_be_read).flat_map(|(task, _)| task.reads());
    let stamps: HashMap<_, _> = read.map(|path| (path.to_owned(), Stamp::take(path))).collect();

    let converted: Vec<usize> =
        (0..tasks.len()).filter(|&at| tasks[at].work == Work::Convert).collect();
    Models::decide(request, &models::files_of(tasks), &converted, report)?
        .assign(request, tasks, report)?;
    for task in tasks {
        let own = task.reads().filter_map(|path| stamps.get_key_value(path));
        task.stamps.0 = tree(own.map(|(path, stamp)| (path.clone(), *stamp)));
    }
    Ok(())
}

/// Warns of weights that stay as they are, and of options that apply to nothing.
fn warn(request: &Request<'_>, tasks: &[Task], input: &Path, are_many: bool, report: &mut Report) {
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
    for Task { input, output, work, .. } in tasks {
        match work {
            _ if unused.is_empty() => break,
            Work::Tensors(recipe, _) => meet(&mut unused, recipe),
            Work::Convert => job::look_at(request, input, Some(output), |decided| match decided {
                Decided::Tensors(recipe) => meet(&mut unused, &recipe),
                Decided::Texture(texture) => {
                    texture.subjects.iter().for_each(|it| unused.meet(it, true))
                }
                Decided::Graph(graph) => unused.meet_graph(&graph.names()),
            })?,
            Work::Stream | Work::Faces(_) => return None,
            Work::Copy | Work::Nothing | Work::Describe(..) => {}
        }
    }
    Some(unused.warnings())
}
