//! Finds what an earlier run has left in a model's output folder, and that new shards would make untrue.

use std::path::{Path, PathBuf};

use super::task::{Task, Work};
use crate::io::{folder_of, is_same_file};
use crate::models::decide::folder;
use crate::models::names::CONFIG;
use crate::models::summary::Outdated;
use crate::models::{Document, MODELOPT_FILE, ModelInfo};
use crate::request::{Existing, Request};
use crate::results::Report;
use crate::support::{At, Error, ErrorKind, Result};

/// Whole weights or an index that lie beside the output of `config`, and that the input lacks.
fn foreign_weights(tasks: &[&Task], config: &Task) -> Option<PathBuf> {
    let is_ours = |name: &&str| {
        config.input.with_file_name(name).exists()
            || tasks.iter().any(|it| it.output.ends_with(name))
    };
    let others = ["model.safetensors", "model.safetensors.index.json"].into_iter();
    let others = others.filter(|name| !is_ours(name));
    others.map(|name| config.output.with_file_name(name)).find(|path| path.is_file())
}

/// The JSON files that must go before a new shard takes its name, for the `tasks` of one folder. Where
/// scales come or go, old shards and new ones do not make a model together.
pub(super) fn outdated(
    request: &Request<'_>,
    tasks: &[&Task],
    rescales: bool,
    report: &mut Report,
) -> Result<Vec<Outdated>> {
    let named = |name: &str| tasks.iter().copied().find(|it| it.input.ends_with(name));
    let config = named(CONFIG);
    let old = config.and_then(|it| Document::read(&it.output).ok()?.value());
    let has_scales = rescales || ModelInfo::of(old.as_ref()).quantisation().is_some();
    if let Some(path) = config.and_then(|it| foreign_weights(tasks, it)) {
        folder::check_leftover(&path, has_scales, report)?;
    }
    // An update that is stopped must not leave an old config that passes for up to date.
    if !has_scales && !request.updates {
        return Ok(Vec::new());
    }
    let is_elsewhere =
        |task: &&Task| !is_same_file(folder_of(&task.input), folder_of(&task.output));
    let mut outdated = Vec::new();
    for task in tasks.iter().filter(|it| matches!(it.work, Work::Describe(..)) && is_elsewhere(it))
    {
        let new = match &task.work {
            Work::Describe((Some(text), _), _) => text.to_bytes(),
            _ => std::fs::read(&task.input).at(&task.input)?,
        };
        outdated.push(Outdated::new(task.output.clone(), Some(&new)));
    }
    let is_stale = has_scales && named(MODELOPT_FILE).is_none_or(|it| it.work == Work::Nothing);
    let stale = config.filter(|it| is_stale && is_elsewhere(it));
    outdated.extend(stale.map(|it| Outdated::new(it.output.with_file_name(MODELOPT_FILE), None)));
    outdated.retain(Outdated::is_there);
    match outdated.first() {
        Some(old) if request.existing != Existing::Force => Err(made_otherwise(&old.path)),
        _ => Ok(outdated),
    }
}

pub(super) fn made_otherwise(path: &Path) -> Error {
    Error::new(
        ErrorKind::Exists,
        "it exists, and is not what these options make; use --force, or another folder",
    )
    .at(path)
}
