//! Opens the weights among a job's files, and has each model decided on as a whole.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::groups::{self, File, Group};
use super::job::{self, Decided, Job};
use super::json_files::Folder;
use super::model_info::{config_of, contents_of, markers};
use super::survey;
use super::task::{Task, Work};
use crate::formats::{gguf, list, npy, npz, onnx};
use crate::io::{Source, folder_of};
use crate::models::decide::weights;
use crate::models::layouts::comfyui;
use crate::models::names::{CONFIG, untrue_word};
use crate::models::{Document, MODELOPT_FILE, Model, ModelInfo, Quantisation, summary};
use crate::request::{Request, Tracker};
use crate::results::{Notes, Report};
use crate::support::{At, Result, about, tree};
use crate::tensors::{Recipe, SHARDED};

pub(super) fn files_of(tasks: &[Task]) -> Vec<File<'_>> {
    tasks.iter().map(|task| (&*task.input, Some(&*task.output))).collect()
}

/// Whether a file's name allows it to be one of a model's shards.
pub(super) fn may_be_weights(path: &Path) -> bool {
    list::by_name(path).is_none_or(|it| SHARDED.contains(&it)) && !onnx::is_model(path)
}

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
        let mut recipes = BTreeMap::new();
        let mut weights: Vec<usize> =
            converted.iter().copied().filter(|&at| may_be_weights(files[at].0)).collect();
        weights.retain(|&at| match open(request, files[at]) {
            Opened::Shard(recipe) => recipes.insert(at, recipe).is_none(),
            Opened::Alone => false,
            // It will fail as a task, and its model's JSON files with it.
            Opened::Unreadable => list::by_name(files[at].1.unwrap_or(files[at].0)).is_some(),
        });

        let (mut groups, mut configs) = (groups::find(files, &weights, report)?, HashMap::new());
        for group in &mut groups {
            let config = configs
                .entry(group.folder.clone())
                .or_insert_with(|| config_of(request, &group.folder));
            let subject = if let [alone] = group.shards[..] {
                files[alone].0.to_owned()
            } else {
                group.folder.clone()
            };
            let mut own: Vec<(usize, Recipe)> =
                group.shards.iter().filter_map(|at| recipes.remove_entry(at)).collect();
            // A config that cannot be read is the true cause of scales that do not seem to fit.
            let mut notes = decide_on(request, group, config.as_ref(), files, &mut own)
                .at(&subject)
                .map_err(|error| Document::fault(&group.folder.join(CONFIG)).unwrap_or(error))?;
            if request.surveys_overflows {
                let names = overflowing(request, files, &own)?;
                let request = request.keeping(&names);
                own.retain_mut(|(at, recipe)| {
                    let Opened::Shard(new) = open(&request, files[*at]) else { return false };
                    *recipe = new;
                    true
                });
                notes =
                    decide_on(&request, group, config.as_ref(), files, &mut own).at(&subject)?;
                notes.notices.extend(survey::notice(&names));
            }
            report.warnings.extend(notes.warnings.iter().map(|sentence| about(&subject, sentence)));
            report.notices.extend(notes.notices.iter().map(|sentence| about(&subject, sentence)));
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
        let mut outdated = HashMap::new();
        for (folder, groups) in folders {
            let beside = beside.remove(folder).unwrap_or_default();
            let old = Folder { request, recipes: &self.recipes, groups: &groups, beside: &beside }
                .describe(tasks, report)?;
            // An index is outdated by its own shards, and a config by any.
            let mut old = tree(old.into_iter().map(|it| (it.path.clone(), it)));
            let index_of = |group: &&Group| old.remove(&tasks[group.index?].output);
            let indexes: Vec<_> = groups.iter().map(index_of).collect();
            for (group, index) in groups.iter().zip(indexes) {
                let own: Vec<_> = old.values().cloned().chain(index).collect();
                outdated.extend(group.shards.iter().map(|&at| (at, own.clone())));
            }
            warn_of_side_arrays(request, beside.iter().map(|&at| &tasks[at]), report);
        }
        for (at, recipe) in std::mem::take(&mut self.recipes) {
            let to = request.to.filter(|_| recipe.converts());
            if let Some(word) = to.and_then(|to| untrue_word(&tasks[at].output, to)) {
                report.warnings.push(about(
                    &tasks[at].output,
                    &format!("its name says {word}, which it no longer is"),
                ));
            }
            tasks[at].work =
                Work::Tensors(Box::new(recipe), outdated.remove(&at).unwrap_or_default());
        }
        Ok(())
    }
}

enum Opened {
    Shard(Recipe),
    /// A file that stands alone.
    Alone,
    Unreadable,
}

fn open(request: &Request<'_>, (input, output): File<'_>) -> Opened {
    let opened = job::look_at(request, input, output, |decided| match decided {
        Decided::Tensors(recipe) if recipe.is_shard() => Opened::Shard(recipe),
        _ => Opened::Alone,
    });
    opened.unwrap_or(Opened::Unreadable)
}

/// Amends the recipes of one model, which are given with their places among the files.
fn decide_on(
    request: &Request<'_>,
    group: &mut Group,
    config: Option<&Value>,
    files: &[File<'_>],
    own: &mut [(usize, Recipe)],
) -> Result<Notes> {
    let (mut comfy, mut contents) = (HashMap::new(), HashMap::new());
    for (at, recipe) in &*own {
        comfy.extend(recipe.metadata.as_deref().and_then(comfyui::layers_in).into_iter().flatten());
        comfy.extend(markers(files[*at].0, recipe).at(files[*at].0)?);
        if request.dequantizes() {
            contents.extend(contents_of(files[*at].0, recipe).at(files[*at].0)?);
        }
    }
    let read: HashSet<usize> = own.iter().map(|it| it.0).collect();
    let is_unread = |at: &&usize| !read.contains(at);
    let (unread, has_modelopt_file) =
        (group.shards.iter().find(is_unread).copied(), group.folder.join(MODELOPT_FILE).is_file());
    let mut model = Model {
        paths: own.iter().map(|it| files[it.0].0).collect(),
        shards: own.iter_mut().map(|it| &mut it.1).collect(),
        elsewhere: group
            .elsewhere
            .iter()
            .filter_map(|path| summary::read(path))
            .flat_map(|it| it.tensors)
            .collect(),
        info: ModelInfo {
            config,
            has_modelopt_file,
            comfy: Some(&comfy),
            contents: Some(&contents),
        },
    };
    let decided = weights::decide(request, &mut model);
    // Scales join a model's shards, so one that cannot be read is the true cause, and stops them all.
    if let Some(at) = unread.filter(|_| !matches!(decided, Ok((_, Quantisation::Unchanged)))) {
        summary::open(files[at].0).at(files[at].0)?;
    }
    let notes;
    (notes, group.quantisation) = decided?;
    // Of a model that could not be read, only the tasks' errors are true.
    Ok(if unread.is_some() && own.is_empty() { Notes::default() } else { notes })
}

fn overflowing(
    request: &Request<'_>,
    files: &[File<'_>],
    own: &[(usize, Recipe)],
) -> Result<Vec<String>> {
    let (job, mut names) = (Job::new(request, Tracker::unwatched()), Vec::new());
    for (path, recipe) in own.iter().map(|(at, recipe)| (files[*at].0, recipe)) {
        let source = Source::open(path, job.tracker).at(path)?;
        names
            .extend(survey::overflowing(&job, Decided::Tensors(recipe.clone()), &source).at(path)?);
    }
    Ok(names)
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
            job::look_at(request, &task.input, Some(&task.output), |decided| match decided {
                Decided::Tensors(recipe) => recipe
                    .steps
                    .iter()
                    .filter_map(|step| step.new_format())
                    .find(|&to| !npy::has_name_for(to)),
                Decided::Texture(_) | Decided::Graph(_) => None,
            });
        if let Some(to) = bare.flatten() {
            let sentence = format!(
                "NumPy has no {to}, so this array beside a model will load as bare bytes; --keep with its name leaves it"
            );
            report.warnings.push(about(&task.input, &sentence));
        }
    }
}
