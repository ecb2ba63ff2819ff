//! Decides whether each output is to be written, from what is there already.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::external::data_files;
use super::task::{Task, Work};
use super::{groups, models, stream};
use crate::formats::{gguf, list};
use crate::io::{chain, folder_of, is_same_file, output_exists};
use crate::models::names::CONFIG;
use crate::models::{MODELOPT_FILE, SIDE_FILES};
use crate::request::{Existing, Request};
use crate::results::Report;
use crate::support::{At, Error, ErrorKind, Result, fail};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Write,
    Skip,
    /// It belongs to a model that is up to date as a whole, and so need not even be opened.
    SkipUnopened,
}

pub(super) fn verdicts(request: &Request<'_>, tasks: &[Task]) -> Result<Vec<Verdict>> {
    let each = tasks.iter().map(|task| verdict(request, task).at(&task.input));
    let mut verdicts: Vec<Verdict> = each.collect::<Result<_>>()?;
    if request.updates {
        models_of(tasks)?.iter().for_each(|model| model.update(tasks, &mut verdicts));
    }
    Ok(verdicts)
}

/// For a file by itself.
fn verdict(request: &Request<'_>, task: &Task) -> Result<Verdict> {
    let Task { input, output, work, .. } = task;
    if *work == Work::Nothing
        || (*work == Work::Stream && stream::is_stream(output))
        || output.symlink_metadata().is_err()
    {
        return Ok(Verdict::Write);
    }
    if output.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        fail!(Exists, "the output {} exists and is not a regular file", output.display());
    }
    match request.existing {
        _ if !request.may_convert_in_place() && is_same_file(input, output) => {
            fail!(Exists, "the output is the input itself; use --force to convert it in place")
        }
        // A stream has no time, so it is always new.
        _ if request.updates
            && *work != Work::Stream
            && task.reads().all(|it| is_up_to_date(output, changed(it))) =>
        {
            Ok(Verdict::Skip)
        }
        Existing::Force => Ok(Verdict::Write),
        Existing::Skip => Ok(Verdict::Skip),
        // A pattern that matches two files makes the second the output.
        Existing::Refuse
            if folder_of(input) == folder_of(output)
                && input.extension().is_some_and(|it| Some(it) == output.extension()) =>
        {
            let advice = "it exists; if both files are inputs, name a folder last, and otherwise --force replaces this one";
            Err(Error::new(ErrorKind::Exists, advice).at(output))
        }
        Existing::Refuse => Err(output_exists(output)),
    }
}

/// When an input last changed. A link that is pointed at an older file is a change too.
fn changed(input: &Path) -> Option<SystemTime> {
    let files = data_files(input);
    let all = files.iter().map(|path| &**path).chain([input]).flat_map(chain);
    all.filter_map(|(_, metadata)| metadata.modified().ok()).max()
}

fn is_up_to_date(output: &Path, input_changed: Option<SystemTime>) -> bool {
    let written = output.metadata().and_then(|metadata| metadata.modified()).ok();
    written.zip(input_changed).is_some_and(|(written, changed)| written >= changed)
}

/// Files that are decided on together, so that each output is made from all the inputs.
#[derive(Default)]
struct Model {
    /// The places of its weights, indexes and config among the tasks.
    members: Vec<usize>,
    /// Those of the files that describe its quantisation, which a conversion may leave out.
    side_files: Vec<usize>,
    /// What else the decisions read.
    other_inputs: Vec<PathBuf>,
}

fn models_of(tasks: &[Task]) -> Result<Vec<Model>> {
    let files = models::files_of(tasks);
    let may_be_weights =
        |&at: &usize| tasks[at].work == Work::Convert && models::may_be_weights(files[at].0);
    let weights: Vec<usize> = (0..tasks.len()).filter(may_be_weights).collect();
    // One config describes all the weights in its folder.
    let mut described: HashMap<&Path, Model> = HashMap::new();
    for (at, Task { input, .. }) in tasks.iter().enumerate() {
        if input.ends_with(CONFIG) {
            described.entry(folder_of(input)).or_default().members.push(at);
        } else if SIDE_FILES.iter().any(|name| input.ends_with(name)) {
            described.entry(folder_of(input)).or_default().side_files.push(at);
        }
    }
    let (mut models, mut configs) = (Vec::new(), HashMap::new());
    // What there is to say of a model is said when it is decided on.
    for group in groups::find(&files, &weights, &mut Report::default())? {
        let members = group.shards.iter().copied().chain(group.index);
        // A GGUF file describes itself.
        let is_gguf =
            group.shards.iter().any(|&at| list::by_name(&tasks[at].output) == Some(&gguf::TYPE));
        let mut own = Model::default();
        let model = described.get_mut(&*group.folder).filter(|_| !is_gguf).unwrap_or(&mut own);
        model.members.extend(members);
        model.other_inputs.extend(group.elsewhere);
        if !own.members.is_empty() {
            // A config has its say even if it is not among the files to convert.
            let beside = configs.entry(group.folder).or_insert_with_key(|folder| {
                let paths = [CONFIG, MODELOPT_FILE].map(|name| folder.join(name));
                Vec::from_iter(paths.into_iter().filter(|path| path.exists()))
            });
            own.other_inputs.extend(beside.iter().filter(|_| !is_gguf).cloned());
            models.push(own);
        }
    }
    let has_weights =
        |model: &Model| model.members.iter().any(|&at| !tasks[at].input.ends_with(CONFIG));
    models.extend(described.into_values().filter(has_weights));
    Ok(models)
}

impl Model {
    /// Has all of it written, if any output is missing or older than any input.
    fn update(&self, tasks: &[Task], verdicts: &mut [Verdict]) {
        let all = || self.members.iter().chain(&self.side_files).copied();
        let inputs = all().map(|at| &tasks[at].input).chain(&self.other_inputs);
        let newest = inputs.filter_map(|input| changed(input)).max();
        let is_current = |&at: &usize| is_up_to_date(&tasks[at].output, newest);
        if !self.members.iter().all(is_current) {
            all().for_each(|at| verdicts[at] = Verdict::Write);
        } else if self.side_files.iter().all(is_current) {
            all().for_each(|at| verdicts[at] = Verdict::SkipUnopened);
        } else {
            // Only deciding on the model tells whether a side file was left out on purpose.
            self.members.iter().for_each(|&at| verdicts[at] = Verdict::Skip);
        }
    }
}
