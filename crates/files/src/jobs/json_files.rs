//! Reads a model's index and config, and gives each task among them the text that `models/decide/` has chosen.
//! Such a task also names the shards that it describes, so that the two never disagree.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::groups::{self, Group};
use super::job::size_of;
use super::leftovers::{self, made_otherwise};
use super::task::{Task, Work};
use crate::formats::Tensor;
use crate::io::{folder_of, is_same_file};
use crate::models::decide::edits::{self, Edit, Shards, Weights};
use crate::models::decide::folder::{self, Member};
use crate::models::names::{self, CONFIG};
use crate::models::summary::{self, Outdated, Summary};
use crate::models::{AWQ_FILE, Document, MODELOPT_FILE, Quantisation, SIDE_FILES, index};
use crate::request::{Existing, Request};
use crate::results::Report;
use crate::support::{At, Result, sorted_set, tree};
use crate::tensors::Recipe;

/// The tensors of a shard as it will be on the disk, if that is known, and its path.
type Output = (Option<Vec<Tensor>>, PathBuf);

/// The models in one folder.
pub(super) struct Folder<'a> {
    pub request: &'a Request<'a>,
    pub recipes: &'a BTreeMap<usize, Recipe>,
    pub groups: &'a [&'a Group],
    /// The places of the tasks whose inputs lie in it.
    pub beside: &'a [usize],
}

impl Folder<'_> {
    fn task_named(&self, tasks: &[Task], name: &str) -> Option<usize> {
        self.beside.iter().copied().find(|&at| tasks[at].input.ends_with(name))
    }

    fn outputs(&self, group: &Group, tasks: &[Task]) -> Result<Vec<Output>> {
        let output = |&at: &usize| {
            let (path, planned) =
                (tasks[at].output.clone(), self.recipes.get(&at).map(|it| it.output().tensors));
            if self.request.existing != Existing::Skip || !path.exists() {
                return Ok((planned, path));
            }
            let found = summary::read(&path).map(|it| it.tensors);
            let differs = match (found.as_deref(), planned.as_deref()) {
                (found, planned) if group.rescales() => {
                    found.map(Summary::of) != planned.map(Summary::of)
                }
                // Its types may be others, but it must not have gained or lost scales.
                (Some(found), Some(planned)) => names_of(found) != names_of(planned),
                _ => false,
            };
            if differs {
                return Err(made_otherwise(&path));
            }
            Ok((found, path))
        };
        let mut outputs: Vec<_> = group.shards.iter().map(output).collect::<Result<_>>()?;
        // An index must not be written without shards that were left out.
        let folder = group.index.map(|at| folder_of(&tasks[at].output));
        let absent = group.elsewhere.iter().filter_map(|path| {
            let path = folder?.join(path.strip_prefix(groups::plain(&group.folder)).ok()?);
            let renames = index::is_pickles_index(&tasks[group.index?].input);
            Some(if renames { names::as_safetensors(&path) } else { path })
        });
        outputs.extend(absent.map(|path| (summary::read(&path).map(|it| it.tensors), path)));
        Ok(outputs)
    }

    fn member<'t>(group: &'t Group, tasks: &'t [Task]) -> Member<'t> {
        let shards =
            Vec::from_iter(group.shards.iter().map(|&at| (&*tasks[at].input, &*tasks[at].output)));
        let in_place =
            shards.iter().find(|it| group.rescales() && is_same_file(it.0, it.1)).map(|it| it.0);
        let (has_index, has_others) = (group.index.is_some(), !group.elsewhere.is_empty());
        Member { quantisation: &group.quantisation, shards, has_index, has_others, in_place }
    }

    fn unconverted_weights(&self, tasks: &[Task]) -> Option<String> {
        let shards = self.groups.iter().flat_map(|group| &group.shards);
        let copied = self.beside.iter().map(|&at| &tasks[at]).filter(|it| it.work == Work::Copy);
        let copied = Vec::from_iter(copied.map(|it| (&*it.input, size_of(&it.input))));
        folder::unconverted_weights(&copied, shards.map(|&at| size_of(&tasks[at].input)).sum())
    }

    /// Gives the JSON files their work. Returns those in the output that a new shard would make untrue.
    pub fn describe(&self, tasks: &mut [Task], report: &mut Report) -> Result<Vec<Outdated>> {
        let (groups, config) = (self.groups, self.task_named(tasks, CONFIG));
        let members = Vec::from_iter(groups.iter().map(|group| Self::member(group, tasks)));
        let (all, (main, described)) =
            (Vec::from_iter(0..groups.len()), folder::main_models(&members));
        let (quantisation, has_config) =
            (&groups[described].quantisation, groups[0].folder.join(CONFIG).exists());
        let parameters =
            self.task_named(tasks, "params.json").map(|at| &tasks[at]).filter(|task| {
                let value = Document::read(&task.input).ok().and_then(|it| it.value());
                value.is_some_and(|it| it.get("quantization").is_some())
            });
        let (described, parameters) =
            (config.map(|_| quantisation), parameters.map(|it| &*it.output));
        folder::check_rescaled(&members, has_config, described, parameters, report)?;
        let rescales = groups.iter().any(|group| group.rescales());
        if config.is_none() && !rescales && groups.iter().all(|group| group.index.is_none()) {
            return Ok(Vec::new());
        }

        let outputs: Vec<Vec<Output>> =
            groups.iter().map(|group| self.outputs(group, tasks)).collect::<Result<_>>()?;
        let shards = |of: &[usize]| Vec::from_iter(of.iter().flat_map(|&it| &outputs[it]));
        let weights = |of: &[usize], unconverted| Weights {
            tensors: shards(of).into_iter().flat_map(|it| &it.0).flatten().collect(),
            unconverted,
        };
        let work = |edit: Edit, of: &[usize]| {
            let digest =
                |(tensors, path): &Output| (tensors.as_deref().map(Summary::of), path.clone());
            Work::Describe(edit, shards(of).into_iter().map(digest).collect())
        };
        let document = config.map(|at| Document::read(&tasks[at].input));
        let value = document.as_ref().and_then(|it| it.as_ref().ok()?.value());
        for (number, group) in groups.iter().enumerate() {
            let Some(task) = group.index.map(|at| &mut tasks[at]) else { continue };
            let shards = match group.rescales() {
                true => Shards::Anew(weight_map(&outputs[number], folder_of(&task.output))),
                false if index::is_pickles_index(&task.input) => Shards::Renamed,
                false => Shards::Same,
            };
            let (index, weights) =
                (Document::read(&task.input).at(&task.input)?, weights(&[number], None));
            let edit = edits::index(self.request, &index, shards, &weights, value.as_ref());
            task.work = work(edit.at(&task.input)?, &[number]);
        }
        if let (Some(at), Some(document)) = (config, document) {
            let weights = match main.is_empty() {
                true => weights(&all, self.unconverted_weights(tasks)),
                false => weights(&main, None),
            };
            let edit =
                document.and_then(|it| edits::config(self.request, &it, &weights, quantisation));
            tasks[at].work =
                work(folder::copy_if_unfit(edit, quantisation).at(&tasks[at].input)?, &all);
        }
        for name in SIDE_FILES {
            let Some(task) = self.task_named(tasks, name).map(|at| &mut tasks[at]) else {
                continue;
            };
            if let Quantisation::Except(key, layers) = quantisation
                && (name == MODELOPT_FILE || name == AWQ_FILE)
            {
                let edit = Document::read(&task.input).and_then(|it| match name {
                    MODELOPT_FILE => edits::modelopt(&it, layers),
                    _ => edits::old_config(&it, key, layers),
                });
                task.work = work(edit.at(&task.input)?, &all);
            } else if folder::drops_side_file(&task.input, quantisation, report) {
                task.work = Work::Nothing;
            }
        }
        let tasks = Vec::from_iter(self.beside.iter().map(|&at| &tasks[at]));
        leftovers::outdated(self.request, &tasks, rescales, report)
    }
}

fn names_of(tensors: &[Tensor]) -> Vec<&str> {
    sorted_set(tensors.iter().map(|tensor| &tensor.name[..]))
}

/// Each tensor's name, and its shard as an index in `folder` names that.
fn weight_map<'a>(outputs: &'a [Output], folder: &Path) -> BTreeMap<&'a str, String> {
    let named = |(tensors, path): &'a Output| {
        let parts =
            path.strip_prefix(folder).unwrap_or(path).iter().map(|part| part.to_string_lossy());
        let shard = parts.collect::<Vec<_>>().join("/");
        tensors.iter().flatten().map(move |tensor| (&tensor.name[..], shard.clone()))
    };
    tree(outputs.iter().flat_map(named))
}
