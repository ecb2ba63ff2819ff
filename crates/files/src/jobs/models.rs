//! Opens the weights among a job's files, and has each model decided on as a whole.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use super::groups::{self, Group};
use super::job::{self, Decided, size_of};
use super::task::{Task, Work};
use crate::error::{At, Result};
use crate::formats::checkpoint::Tensor;
use crate::formats::{gguf, list, npy, npz};
use crate::io::sink::folder_of;
use crate::models::decide::descriptions::{self, Edit, Weights};
use crate::models::decide::weights::{self, Model};
use crate::models::document::Document;
use crate::models::index;
use crate::models::names::{self, CONFIG, is_main_weights, is_other_weights, untrue_word};
use crate::models::summary::{self, Summary};
use crate::options::Existing;
use crate::outcome::Notes;
use crate::report::Report;
use crate::request::Request;
use crate::target::Target;
use crate::tensors::recipe::{Recipe, SHARDED};
use crate::text::about;

/// An input, and its output unless it is only inspected.
pub(super) type File<'a> = (&'a Path, Option<&'a Path>);

/// The recipes of the weights that can be read, by their places among the files, and their models.
pub(super) struct Models {
    pub recipes: BTreeMap<usize, Recipe>,
    groups: Vec<Group>,
}

impl Models {
    /// `converted` has the places of the files that are to be converted.
    pub fn decide(
        request: &Request<'_>,
        files: &[File<'_>],
        converted: &[usize],
        report: &mut Report,
    ) -> Result<Self> {
        // Other containers stand alone, and a great many small ones are best opened on all threads.
        let may_be_weights =
            |&at: &usize| list::by_name(files[at].0).is_none_or(|it| SHARDED.contains(&it));
        let mut recipes = BTreeMap::new();
        let mut weights: Vec<usize> = converted.iter().copied().filter(may_be_weights).collect();
        weights.retain(|&at| {
            match job::look_at(request, files[at], |it| {
                if let Decided::Tensors(it) = it { Some(it) } else { None }
            }) {
                Some(recipe) => recipe
                    .filter(Recipe::is_shard)
                    .map(|recipe| recipes.insert(at, recipe))
                    .is_some(),
                // It will fail as a task, and its model's JSON files with it.
                None => list::by_name(files[at].1.unwrap_or(files[at].0)).is_some(),
            }
        });

        let inputs: Vec<&Path> = files.iter().map(|file| file.0).collect();
        let is_index = |&at: &usize| index::is_index(files[at].1.unwrap_or(inputs[at]));
        let indexes: Vec<usize> = (0..files.len()).filter(is_index).collect();
        let (groups, mut configs) =
            (groups::find(&inputs, [&weights, &indexes], report)?, HashMap::new());
        for group in &groups {
            let config = configs
                .entry(&group.folder)
                .or_insert_with(|| Document::read(&group.folder.join(CONFIG)).ok()?.value());
            let mut own: Vec<(usize, Recipe)> =
                group.shards.iter().filter_map(|at| recipes.remove_entry(at)).collect();
            let elsewhere = group
                .elsewhere
                .iter()
                .filter_map(|path| summary::read(path))
                .flat_map(|it| it.tensors)
                .collect();
            let mut model = Model {
                shards: own.iter_mut().map(|it| &mut it.1).collect(),
                elsewhere,
                config: config.as_ref(),
            };
            let subject =
                if let [alone] = group.shards[..] { inputs[alone] } else { &group.folder };
            let Notes { warnings, notices, .. } =
                weights::decide(request, &mut model).at(subject)?;
            report.warnings.extend(warnings.iter().map(|sentence| about(subject, sentence)));
            report.notices.extend(notices.iter().map(|sentence| about(subject, sentence)));
            recipes.extend(own);
        }
        Ok(Self { recipes, groups })
    }

    /// Gives the tasks their recipes, and the JSON files among them their new text.
    pub fn assign(
        mut self,
        request: &Request<'_>,
        tasks: &mut [Task],
        report: &mut Report,
    ) -> Result<()> {
        let mut folders: BTreeMap<&Path, Vec<&Group>> = BTreeMap::new();
        // A GGUF file describes itself.
        let is_gguf = |&at: &usize| list::by_name(&tasks[at].output) == Some(&gguf::TYPE);
        for group in self.groups.iter().filter(|group| !group.shards.iter().any(is_gguf)) {
            folders.entry(&group.folder).or_default().push(group);
        }
        let mut beside: HashMap<PathBuf, Vec<usize>> = HashMap::new();
        for (at, task) in
            tasks.iter().enumerate().filter(|it| folders.contains_key(folder_of(&it.1.input)))
        {
            beside.entry(folder_of(&task.input).to_owned()).or_default().push(at);
        }
        for (folder, groups) in folders {
            let beside = beside.remove(folder).unwrap_or_default();
            self.describe(request, &groups, &beside, tasks)?;
            warn_of_side_arrays(request, beside.iter().map(|&at| &tasks[at]), report);
        }
        for (at, recipe) in std::mem::take(&mut self.recipes) {
            let to = request
                .to
                .map(|to| if let Target::Format(format) = to { Some(format) } else { None });
            if let Some(word) =
                to.filter(|_| recipe.converts()).and_then(|to| untrue_word(&tasks[at].output, to))
            {
                report.warnings.push(about(
                    &tasks[at].output,
                    &format!("its name says {word}, which it no longer is"),
                ));
            }
            tasks[at].work = Work::Tensors(Box::new(recipe));
        }
        Ok(())
    }

    /// The tensors of each shard as it will be on the disk, if that is known.
    fn outputs(
        &self,
        request: &Request<'_>,
        group: &Group,
        tasks: &[Task],
    ) -> Vec<(Option<Vec<Tensor>>, PathBuf)> {
        let output = |&at: &usize| {
            let path = tasks[at].output.clone();
            let is_there = request.existing == Existing::Skip && path.exists();
            let checkpoint = if is_there {
                summary::read(&path)
            } else {
                self.recipes.get(&at).map(Recipe::output)
            };
            (checkpoint.map(|it| it.tensors), path)
        };
        let mut outputs: Vec<_> = group.shards.iter().map(output).collect();
        // An index must not be written without shards that were left out.
        let folder = group.index.map(|at| folder_of(&tasks[at].output));
        let absent = group.elsewhere.iter().filter_map(|path| {
            let path = folder?.join(path.strip_prefix(groups::plain(&group.folder)).ok()?);
            let renames = index::is_pickles_index(&tasks[group.index?].input);
            Some(if renames { names::as_safetensors(&path) } else { path })
        });
        outputs.extend(absent.map(|path| (summary::read(&path).map(|it| it.tensors), path)));
        outputs
    }

    /// Decides on the indexes and the config of the models in one folder.
    fn describe(
        &self,
        request: &Request<'_>,
        groups: &[&Group],
        beside: &[usize],
        tasks: &mut [Task],
    ) -> Result<()> {
        let config = beside.iter().copied().find(|&at| tasks[at].input.ends_with(CONFIG));
        if config.is_none() && groups.iter().all(|group| group.index.is_none()) {
            return Ok(());
        }
        let outputs: Vec<_> =
            groups.iter().map(|group| self.outputs(request, group, tasks)).collect();
        let weights = |of: &[usize], rival| Weights {
            tensors: of
                .iter()
                .flat_map(|&it| &outputs[it])
                .flat_map(|it| &it.0)
                .flatten()
                .collect(),
            rival,
        };
        let work = |edit: Edit, of: &[usize]| {
            let shards = of.iter().flat_map(|&it| &outputs[it]);
            Work::Describe(
                edit,
                shards
                    .map(|(tensors, path)| (tensors.as_deref().map(Summary::of), path.clone()))
                    .collect(),
            )
        };
        let document = config.map(|at| Document::read(&tasks[at].input));
        let value = document.as_ref().and_then(|it| it.as_ref().ok()?.value());
        for (number, at) in
            groups.iter().enumerate().filter_map(|(number, group)| Some((number, group.index?)))
        {
            let renames = index::is_pickles_index(&tasks[at].input);
            let edit = Document::read(&tasks[at].input).and_then(|it| {
                descriptions::index(
                    request,
                    (&it, renames),
                    &weights(&[number], None),
                    value.as_ref(),
                )
            });
            tasks[at].work = work(edit.at(&tasks[at].input)?, &[number]);
        }
        let (Some(at), Some(document)) = (config, document) else { return Ok(()) };

        let all: Vec<usize> = (0..groups.len()).collect();
        let is_main = |&it: &usize| {
            groups[it].index.is_some()
                || groups[it].shards.iter().any(|&at| is_main_weights(&tasks[at].output))
        };
        let main: Vec<usize> = all.iter().copied().filter(is_main).collect();
        let ours: u64 = groups
            .iter()
            .flat_map(|group| &group.shards)
            .map(|&at| size_of(&tasks[at].input))
            .sum();
        let mut others = beside
            .iter()
            .map(|&at| &tasks[at])
            .filter(|it| it.work == Work::Copy && is_other_weights(&it.input));
        let rival = others.find(|it| {
            main.is_empty() && (is_main_weights(&it.input) || size_of(&it.input) > ours)
        });
        let rival =
            rival.and_then(|task| Some(task.input.file_name()?.to_string_lossy().into_owned()));
        let described = weights(if main.is_empty() { &all } else { &main }, rival);
        let edit = document
            .and_then(|it| descriptions::config(request, &it, &described))
            .unwrap_or_else(|error| {
                (
                    None,
                    Notes {
                        warnings: vec![format!(
                            "copied with its dtype unchanged: {}",
                            error.message
                        )],
                        ..Notes::default()
                    },
                )
            });
        tasks[at].work = work(edit, &all);
        Ok(())
    }
}

/// NumPy has no name for bf16 or the 8-bit formats, and a model's own code expects numbers.
fn warn_of_side_arrays<'a>(
    request: &Request<'_>,
    beside: impl Iterator<Item = &'a Task>,
    report: &mut Report,
) {
    for task in beside.filter(|it| {
        list::by_name(&it.input).is_some_and(|it| *it == npy::TYPE || *it == npz::TYPE)
    }) {
        let bare =
            job::look_at(request, (&task.input, Some(&task.output)), |decided| match decided {
                Decided::Tensors(recipe) => recipe
                    .steps
                    .iter()
                    .filter_map(|step| step.new_format())
                    .find(|&to| !npy::has_name_for(to)),
                Decided::Texture(_) => None,
            });
        if let Some(to) = bare.flatten() {
            let sentence = format!(
                "NumPy has no {to}, so this array beside a model will load as bare bytes; --keep with its name leaves it"
            );
            report.warnings.push(about(&task.input, &sentence));
        }
    }
}
