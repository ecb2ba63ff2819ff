//! Finds outputs that would destroy an input, or each other. Files are compared by identity.

use std::cell::LazyCell;
use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::external::data_files;
use super::job::size_of;
use super::task::{Task, Work};
use crate::formats::{list, onnx};
use crate::io::{Entry, Location, Resolver, folds_case, real_name};
use crate::models::index;
use crate::models::names::Numbered;
use crate::support::{Error, ErrorKind, Result, fail};

/// The entries of folders that one task reads through, and the one that it replaces.
struct Access {
    /// From the input's own name to its file.
    reads: Vec<Entry>,
    replaces: Option<Entry>,
}

impl Access {
    fn of_all(tasks: &[Task], resolver: &mut Resolver) -> Vec<Self> {
        let access = |task: &Task| Self {
            reads: resolver.entries(&task.input),
            replaces: resolver.entry(&task.output).filter(|_| task.work != Work::Nothing),
        };
        tasks.iter().map(access).collect()
    }

    /// Whether the input's name will lead to the output.
    fn is_in_place(&self) -> bool {
        self.replaces.as_ref().is_some_and(|entry| self.reads.contains(entry))
    }
}

/// The task that replaces each entry.
fn writers(accesses: &[Access]) -> HashMap<&Entry, usize> {
    accesses.iter().enumerate().filter_map(|(at, it)| Some((it.replaces.as_ref()?, at))).collect()
}

fn would_replace(writer: &Task, output: &Path, reader: &Task) -> Error {
    let (output, input) = (output.display(), reader.input.display());
    let way = if output.to_string() == input.to_string() {
        String::new()
    } else {
        format!(" as {input}")
    };
    let cause = format!("it would replace {output}, which is an input{way}; name another output");
    Error::new(ErrorKind::Exists, cause).at(&writer.input)
}

/// Whether two tasks that read one file would write the same bytes.
fn agree(one: &Task, other: &Task) -> bool {
    match (&one.work, &other.work) {
        (Work::Tensors(one, _), Work::Tensors(other, _)) => {
            (&one.containers, &one.steps) == (&other.containers, &other.steps)
        }
        (Work::Describe((one, _), _), Work::Describe((other, _), _)) => one == other,
        (Work::Convert, Work::Convert) => {
            list::by_name(&one.output).zip(list::by_name(&other.output)).is_none_or(|(a, b)| a == b)
        }
        _ => false,
    }
}

/// Fails if a task would replace what another reads, so that the rest can run in any order.
///
/// A file that is converted in place together with links to it is converted once. The links stay, as
/// does a file that would be copied onto itself, and such tasks are no longer `wanted`.
pub(super) fn protect_inputs(tasks: &[Task], wanted: &mut [bool]) -> Result<()> {
    let mut resolver = Resolver::default();
    let mut accesses = Access::of_all(tasks, &mut resolver);
    let mut stays = vec![false; tasks.len()];
    for (at, access) in accesses.iter_mut().enumerate() {
        if tasks[at].work == Work::Copy && access.is_in_place() {
            (stays[at], access.replaces) = (true, None);
        }
    }
    let writers = writers(&accesses);
    let mut removers = HashMap::new();
    for (task, _) in tasks.iter().zip(&*wanted).filter(|(_, is_wanted)| **is_wanted) {
        for old in task.removes() {
            removers.extend(resolver.entry(old).map(|entry| (entry, (task, old))));
        }
    }

    for (at, (task, access)) in tasks.iter().zip(&accesses).enumerate() {
        for (links_followed, entry) in access.reads.iter().enumerate() {
            if let Some((remover, old)) = removers.get(entry) {
                return Err(would_replace(remover, old, task));
            }
            let Some(&writer) = writers.get(entry).filter(|&&writer| writer != at) else {
                continue;
            };
            // A skipped task replaces nothing, but an input must not pass for its output.
            if !wanted[writer] && links_followed > 0 {
                continue;
            }
            let is_same_file = accesses[writer].reads.last() == access.reads.last();
            let is_own_link = access.replaces.as_ref() == access.reads.first();
            let can_stay =
                stays[at] && task.work == Work::Copy || is_own_link && agree(task, &tasks[writer]);
            if !(can_stay && is_same_file && accesses[writer].is_in_place()) {
                return Err(would_replace(&tasks[writer], &tasks[writer].output, task));
            }
            stays[at] = true;
        }
    }
    wanted.iter_mut().zip(stays).for_each(|(is_wanted, stays)| *is_wanted &= !stays);
    Ok(())
}

/// Leaves out the external data of the ONNX models that are converted, since they write their own. Fails if
/// theirs would replace an input or another output, or if an output would replace what they read.
pub(super) fn settle_external_data(tasks: &mut [Task]) -> Result<()> {
    let is_model = |task: &&Task| task.work == Work::Convert && onnx::is_model(&task.input);
    let (mut resolver, mut read, mut written) = (Resolver::default(), HashMap::new(), Vec::new());
    for task in tasks.iter().filter(is_model) {
        let files = data_files(&task.input);
        read.extend(
            files.iter().flat_map(|it| resolver.entries(it)).map(|it| (it, task.input.clone())),
        );
        // A model without such data gets some only if it grows past 2 GiB.
        if !files.is_empty() || size_of(&task.input) >= 1 << 30 {
            written.push(Task::new(
                task.input.clone(),
                onnx::data_path(&task.output),
                Work::Convert,
            ));
        }
    }
    if written.is_empty() {
        return Ok(());
    }
    for task in tasks.iter_mut().filter(|it| it.work == Work::Copy) {
        if resolver.entry(&task.input).is_some_and(|it| read.contains_key(&it)) {
            task.work = Work::Nothing;
        }
    }
    written.extend(tasks.iter().filter(|it| it.work != Work::Nothing).cloned());
    for Task { input, output, .. } in &written {
        if let Some(model) = resolver.entry(output).and_then(|it| read.get(&it)) {
            let cause = format!(
                "it would replace {}, which holds the data of {}; name another output",
                output.display(),
                model.display()
            );
            return Err(Error::new(ErrorKind::Exists, cause).at(input));
        }
    }
    let inputs: HashSet<Entry> = tasks.iter().flat_map(|it| resolver.entries(&it.input)).collect();
    let is_data = |it: &&Task| list::has_extension(&it.output, "data") && onnx::is_model(&it.input);
    if let Some(task) = written
        .iter()
        .filter(is_data)
        .find(|it| resolver.entry(&it.output).is_some_and(|it| inputs.contains(&it)))
    {
        return Err(would_replace(
            task,
            &task.output,
            &Task::new(task.output.clone(), task.output.clone(), Work::Copy),
        ));
    }
    check_outputs_differ(&written)
}

/// Fails if one of several conversions, each with its tasks, would replace an input of another.
pub(super) fn check_independent(conversions: Vec<Vec<Task>>) -> Result<()> {
    let numbered = conversions.into_iter().enumerate();
    let (owners, tasks): (Vec<usize>, Vec<Task>) =
        numbered.flat_map(|(number, tasks)| tasks.into_iter().map(move |it| (number, it))).unzip();
    let accesses = Access::of_all(&tasks, &mut Resolver::default());
    let writers = writers(&accesses);
    for (at, access) in accesses.iter().enumerate() {
        let mut others = access.reads.iter().filter_map(|entry| writers.get(entry).copied());
        if let Some(writer) = others.find(|&writer| owners[writer] != owners[at]) {
            return Err(would_replace(&tasks[writer], &tasks[writer].output, &tasks[at]));
        }
    }
    check_outputs_differ(&tasks)
}

/// Two names that differ only in case are one file on Windows, on macOS and on some disks.
pub(super) fn check_outputs_differ(tasks: &[Task]) -> Result<()> {
    let mut resolver = Resolver::default();
    let mut outputs: HashMap<Location, Vec<(&Task, Location)>> = HashMap::new();
    for task in tasks {
        let location = resolver.location(&task.output);
        let is_caseless = LazyCell::new(|| folds_case(&task.output));
        let alike = outputs.entry(location.folded()).or_default();
        if let Some((other, _)) = alike.iter().find(|(_, other)| *other == location || *is_caseless)
        {
            fail!(
                Exists,
                "{} and {} would both become {}",
                other.input.display(),
                task.input.display(),
                task.output.display()
            );
        }
        alike.push((task, location));
    }
    Ok(())
}

/// A pattern that matches two shards makes the second the output, and no option may allow that.
pub(super) fn check_not_siblings(input: &Path, output: &Path) -> Result<()> {
    let (Ok(real_input), Ok(real_output)) = (real_name(input), real_name(output)) else {
        return Ok(());
    };
    let mut resolver = Resolver::default();
    if !output.exists() || resolver.entry(input) == resolver.entry(output) {
        return Ok(());
    }
    let series = |path| Numbered::of(path).map(|it| it.series.to_string_lossy().to_lowercase());
    let mut in_one_index = || {
        let entries = real_input
            .parent()
            .and_then(|folder| folder.read_dir().ok())
            .into_iter()
            .flatten()
            .flatten();
        let mut indexes = entries
            .map(|it| it.path())
            .filter(|it| index::is_index(it) || index::is_pickles_index(it))
            .filter_map(|it| index::shards(&it).ok());
        let both = [input, output].map(|path| resolver.entry(path));
        indexes.any(|shards| {
            let entries: Vec<_> = shards.iter().map(|shard| resolver.entry(shard)).collect();
            both.iter().all(|entry| entries.contains(entry))
        })
    };
    if series(&real_input).is_some_and(|it| Some(it) == series(&real_output)) || in_one_index() {
        fail!(
            Exists,
            "the output {} is another shard of the same model; convert their folder, or name a folder last",
            output.display()
        );
    }
    Ok(())
}
