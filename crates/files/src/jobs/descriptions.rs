//! Gives a model's index and config their new text, and sees that they never disagree with its shards.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::groups::{self, Group};
use super::job::size_of;
use super::task::{Task, Work};
use crate::error::{At, Error, ErrorKind, Result};
use crate::formats::checkpoint::Tensor;
use crate::io::identity::{folder_of, is_same_file};
use crate::models::decide::descriptions::{self, Edit, Weights};
use crate::models::decide::model::Quantisation;
use crate::models::document::Document;
use crate::models::names::{self, CONFIG, is_main_weights, is_other_weights};
use crate::models::scaled::config::{MODELOPT_FILE, SIDE_FILES};
use crate::models::summary::{self, Outdated, Summary};
use crate::models::{index, quantised};
use crate::options::Existing;
use crate::outcome::Notes;
use crate::report::Report;
use crate::request::Request;
use crate::tensors::recipe::Recipe;
use crate::text::about;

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

    /// Decides on the JSON files. Returns those in the output that a new shard would make untrue.
    pub fn describe(&self, tasks: &mut [Task], report: &mut Report) -> Result<Vec<Outdated>> {
        let (groups, config) = (self.groups, self.task_named(tasks, CONFIG));
        let is_main = |&it: &usize| {
            groups[it].index.is_some()
                || groups[it].shards.iter().any(|&at| is_main_weights(&tasks[at].output))
        };
        let (all, main): (Vec<usize>, Vec<usize>) =
            ((0..groups.len()).collect(), (0..groups.len()).filter(is_main).collect());
        // Loaders that read a config look for `model` before other names.
        let is_usual = |&&it: &&usize| {
            groups[it].shards.iter().any(|&at| names::starts(&tasks[at].output, "model"))
        };
        let first = groups[main.iter().find(is_usual).or(main.first()).copied().unwrap_or(0)];
        self.check_rescaled(tasks, config.map(|_| &first.quantisation), report)?;
        if config.is_none() && groups.iter().all(|group| group.index.is_none() && !group.rescales())
        {
            return Ok(Vec::new());
        }

        let outputs: Vec<Vec<Output>> =
            groups.iter().map(|group| self.outputs(group, tasks)).collect::<Result<_>>()?;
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
            let shards = match groups[number].rescales() {
                true => descriptions::Shards::Anew(weight_map(
                    &outputs[number],
                    folder_of(&tasks[at].output),
                )),
                false if index::is_pickles_index(&tasks[at].input) => descriptions::Shards::Renamed,
                false => descriptions::Shards::Same,
            };
            let edit = Document::read(&tasks[at].input).and_then(|it| {
                descriptions::index(
                    self.request,
                    (&it, shards),
                    &weights(&[number], None),
                    value.as_ref(),
                )
            });
            tasks[at].work = work(edit.at(&tasks[at].input)?, &[number]);
        }
        if let (Some(at), Some(document)) = (config, document) {
            let described = weights(
                if main.is_empty() { &all } else { &main },
                self.rival(tasks).filter(|_| main.is_empty()),
            );
            let edit = match document.and_then(|it| {
                descriptions::config(self.request, &it, &described, &first.quantisation)
            }) {
                Err(error) if !first.rescales() => {
                    let warnings =
                        vec![format!("copied with its dtype unchanged: {}", error.message)];
                    (None, Notes { warnings, ..Notes::default() })
                }
                edit => edit.at(&tasks[at].input)?,
            };
            tasks[at].work = work(edit, &all);
        }
        for (name, at) in
            SIDE_FILES.map(|name| Some((name, self.task_named(tasks, name)?))).into_iter().flatten()
        {
            match &first.quantisation {
                Quantisation::Except(_, layers) if name == MODELOPT_FILE => {
                    let edit = Document::read(&tasks[at].input)
                        .and_then(|it| descriptions::modelopt(&it, layers));
                    tasks[at].work = work(edit.at(&tasks[at].input)?, &all);
                }
                Quantisation::Removed | Quantisation::New(_) => {
                    report.notices.push(about(
                        &tasks[at].input,
                        "left out, since the quantisation that it describes is gone",
                    ));
                    tasks[at].work = Work::Nothing;
                }
                _ => {}
            }
        }
        self.outdated(tasks, config, report)
    }

    /// The name of weights that loaders would take in place of ours, and that are only copied.
    fn rival(&self, tasks: &[Task]) -> Option<String> {
        let ours: u64 = self
            .groups
            .iter()
            .flat_map(|group| &group.shards)
            .map(|&at| size_of(&tasks[at].input))
            .sum();
        let mut others = self
            .beside
            .iter()
            .map(|&at| &tasks[at])
            .filter(|it| it.work == Work::Copy && is_other_weights(&it.input));
        let rival = others.find(|it| is_main_weights(&it.input) || size_of(&it.input) > ours)?;
        Some(rival.input.file_name()?.to_string_lossy().into_owned())
    }

    /// Whole weights or an index that lie beside the output of `config`, and that the input lacks.
    fn leftover(&self, tasks: &[Task], config: &Task) -> Option<PathBuf> {
        let is_ours = |name: &&str| {
            config.input.with_file_name(name).exists()
                || self.beside.iter().any(|&at| tasks[at].output.ends_with(name))
        };
        let others = ["model.safetensors", "model.safetensors.index.json"].into_iter();
        let others = others.filter(|name| !is_ours(name));
        others.map(|name| config.output.with_file_name(name)).find(|path| path.is_file())
    }

    /// `described` is what the config will say, if one is written.
    fn check_rescaled(
        &self,
        tasks: &[Task],
        described: Option<&Quantisation>,
        report: &mut Report,
    ) -> Result<()> {
        // Mistral's own layout has this in place of a config.
        let mut parameters =
            self.task_named(tasks, "params.json").map(|at| &tasks[at]).filter(|task| {
                let value = Document::read(&task.input).ok().and_then(|it| it.value());
                value.is_some_and(|it| it.get("quantization").is_some())
            });
        for group in self.groups.iter().filter(|group| group.rescales()) {
            let is_in_place = |&&at: &&usize| is_same_file(&tasks[at].input, &tasks[at].output);
            let has_others =
                group.shards.len() + group.elsewhere.len() > 1 || group.index.is_some();
            let has_config = group.quantisation != Quantisation::Undescribed
                && group.folder.join(CONFIG).exists();
            if let Some(&at) =
                group.shards.iter().find(is_in_place).filter(|_| has_others || has_config)
            {
                let cause = "scales cannot be added or applied in place, since a stop between its files would lose the model; name another output";
                return Err(Error::new(ErrorKind::Usage, cause).at(&tasks[at].input));
            }
            if let Some(task) = parameters.take() {
                let sentence = "it is copied, and its \"quantization\" is untrue of the new weights; remove that key";
                report.warnings.push(about(&task.output, sentence));
            }
            if matches!(group.quantisation, Quantisation::New(_))
                && described != Some(&group.quantisation)
            {
                let sentence = "no config.json is written that describes its quantisation, which loaders need; convert a model's folder, or for ComfyUI use --layout comfyui";
                report.warnings.push(about(&tasks[group.shards[0]].output, sentence));
            }
        }
        Ok(())
    }

    /// Where scales come or go, old shards and new ones do not make a model together.
    fn outdated(
        &self,
        tasks: &[Task],
        config: Option<usize>,
        report: &mut Report,
    ) -> Result<Vec<Outdated>> {
        let old = config.and_then(|at| Document::read(&tasks[at].output).ok()?.value());
        let rescales = self.groups.iter().any(|group| group.rescales());
        let is_in_place =
            |task: &Task| is_same_file(folder_of(&task.input), folder_of(&task.output));
        let has_scales = rescales || old.as_ref().and_then(quantised::description).is_some();
        if let Some(path) = config.and_then(|at| self.leftover(tasks, &tasks[at])) {
            let cause = "it is not of this model, and a loader may take it in place of the new weights; remove it, or use another folder";
            if has_scales {
                return Err(Error::new(ErrorKind::Exists, cause).at(&path));
            }
            report.warnings.push(about(&path, cause));
        }
        // An update that is stopped must not leave an old config that passes for up to date.
        if !has_scales && !self.request.updates {
            return Ok(Vec::new());
        }
        let mut outdated = Vec::new();
        let describes =
            |task: &&Task| matches!(task.work, Work::Describe(..)) && !is_in_place(task);
        for task in self.beside.iter().map(|&at| &tasks[at]).filter(describes) {
            let new = match &task.work {
                Work::Describe((Some(text), _), _) => text.to_bytes(),
                _ => std::fs::read(&task.input).at(&task.input)?,
            };
            outdated.push(Outdated::new(task.output.clone(), Some(&new)));
        }
        if let Some(at) = config.filter(|&at| has_scales && !is_in_place(&tasks[at])) {
            let is_written = self
                .task_named(tasks, MODELOPT_FILE)
                .is_some_and(|it| tasks[it].work != Work::Nothing);
            outdated.extend(
                (!is_written)
                    .then(|| Outdated::new(tasks[at].output.with_file_name(MODELOPT_FILE), None)),
            );
        }
        outdated.retain(Outdated::is_there);
        match outdated.first() {
            Some(old) if self.request.existing != Existing::Force => Err(made_otherwise(&old.path)),
            _ => Ok(outdated),
        }
    }
}

fn names_of(tensors: &[Tensor]) -> BTreeSet<&str> {
    tensors.iter().map(|tensor| &tensor.name[..]).collect()
}

fn made_otherwise(path: &Path) -> Error {
    Error::new(
        ErrorKind::Exists,
        "it exists, and is not what these options make; use --force, or another folder",
    )
    .at(path)
}

/// Each tensor's name, and its shard as an index in `folder` names that.
fn weight_map<'a>(outputs: &'a [Output], folder: &Path) -> BTreeMap<&'a str, String> {
    let named = |(tensors, path): &'a Output| {
        let parts =
            path.strip_prefix(folder).unwrap_or(path).iter().map(|part| part.to_string_lossy());
        let shard = parts.collect::<Vec<_>>().join("/");
        tensors.iter().flatten().map(move |tensor| (&tensor.name[..], shard.clone()))
    };
    outputs.iter().flat_map(named).collect()
}
