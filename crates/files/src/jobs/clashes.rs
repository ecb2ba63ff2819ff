//! Finds outputs that would destroy an input, or each other.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::path::Path;

use super::task::Task;
use crate::error::{Result, fail};
use crate::io::sink;
use crate::models::index;
use crate::models::names::Numbered;

/// Where the output folder holds the input folder, one file's output can be another's input.
pub(super) fn check_inputs_survive((input, output): (&Path, &Path), tasks: &[Task]) -> Result<()> {
    let (Ok(real_input), Ok(real_output)) = (input.canonicalize(), output.canonicalize()) else {
        return Ok(());
    };
    let Ok(inner) = real_input.strip_prefix(real_output) else { return Ok(()) };
    let inner = output.join(inner);
    match tasks.iter().find(|task| task.output.starts_with(&inner) && task.output.exists()) {
        Some(task) => fail!(
            Exists,
            "{} would replace {}, which is an input",
            task.input.display(),
            task.output.display()
        ),
        None => Ok(()),
    }
}

/// Two names that differ only in case are one file on Windows, on macOS and on some disks.
pub(super) fn check_outputs_differ(folder: &Path, tasks: &[Task]) -> Result<()> {
    let (mut outputs, folds_case) = (HashMap::new(), LazyCell::new(|| sink::folds_case(folder)));
    for task in tasks {
        let alike: &mut Vec<&Task> =
            outputs.entry(task.output.to_string_lossy().to_lowercase()).or_default();
        if let Some(other) = alike.iter().find(|other| other.output == task.output || *folds_case) {
            fail!(
                Exists,
                "{} and {} would both become {}",
                other.input.display(),
                task.input.display(),
                task.output.display()
            );
        }
        alike.push(task);
    }
    Ok(())
}

/// A pattern that matches two shards makes the second the output, and no option may allow that.
pub(super) fn check_not_siblings(input: &Path, output: &Path) -> Result<()> {
    let (Ok(real_input), Ok(real_output)) = (sink::real_name(input), sink::real_name(output))
    else {
        return Ok(());
    };
    if real_input == real_output || !output.exists() {
        return Ok(());
    }
    let series = |path| Numbered::of(path).map(|it| it.series);
    let in_one_index = || {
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
        indexes.any(|shards| shards.contains(&real_input) && shards.contains(&real_output))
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
