//! The tasks for a folder: what becomes of each file, and of each model as a whole.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::decide::containers;
use super::job::{self, Decided};
use super::listing;
use super::task::{Task, Work};
use crate::error::{At, Result, fail};
use crate::formats::{list, safetensors};
use crate::io::sink;
use crate::models::decide as model;
use crate::models::document::Document;
use crate::models::index;
use crate::models::summary::Summary;
use crate::options::Existing;
use crate::report::Report;
use crate::request::Request;
use crate::text::about;

/// Extensions of weights that are copied as they are, which the user should know.
const OTHER_WEIGHTS: [&str; 11] =
    ["bin", "onnx", "onnx_data", "pt", "pth", "ckpt", "h5", "msgpack", "gguf", "ot", "tflite"];

/// Where the output folder holds the input folder, one file's output can be another's input.
fn check_inputs_survive((input, output): (&Path, &Path), tasks: &[Task]) -> Result<()> {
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
fn check_outputs_differ(folder: &Path, tasks: &[Task]) -> Result<()> {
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

/// The tasks for a folder, and the folders that their outputs need.
pub(super) fn tasks(
    request: &Request<'_>,
    (input, output): (&Path, &Path),
    report: &mut Report,
) -> Result<(Vec<Task>, Vec<PathBuf>)> {
    if output.exists() && !output.is_dir() {
        fail!(Exists, "it is a folder, but the output {} is a file", output.display());
    }
    let in_place = same_file::is_same_file(input, output).unwrap_or(false);
    if in_place && request.existing != Existing::Force {
        fail!(Exists, "the output is the input itself; use --force to convert it in place");
    }
    let output = if in_place { input } else { output };
    let listing = listing::list(input, Some(output))?;
    let folders: Vec<PathBuf> = listing.folders.iter().map(|name| output.join(name)).collect();
    // The first is the output itself, which the user may reach by a link.
    if let Some(link) = folders.iter().skip(1).find(|folder| folder.is_symlink()) {
        fail!(
            Exists,
            "the output {} is a link to a folder, and nothing is written through links",
            link.display()
        );
    }

    let (mut tasks, mut summaries, mut indexes) = (Vec::new(), HashMap::new(), HashMap::new());
    let mut weights: HashMap<&Path, Vec<PathBuf>> = HashMap::new();
    for name in &listing.files {
        let (mut task, folder) = (
            Task::new(input.join(name), output.join(name), Work::Copy),
            name.parent().unwrap_or(name),
        );
        if let Some(from) = list::in_folder(&task.input) {
            task.work = Work::Convert;
            if let to = containers::by_default(request, from)
                && to != from
            {
                task.output.set_extension(to.extension);
            } else if *from == safetensors::TYPE {
                weights.entry(folder).or_default().push(task.output.clone());
                summaries
                    .extend(decide_shard(request, &mut task).map(|it| (task.output.clone(), it)));
            }
        } else if index::is_index(name) {
            let shards = index::shards(&task.input).at(&task.input)?;
            let output = |shard: &PathBuf| task.output.with_file_name(shard);
            // Those beside the index are among the folder's weights already.
            let below = shards.iter().filter(|shard| shard.components().count() > 1);
            weights.entry(folder).or_default().extend(below.map(output));
            indexes.insert(name, shards.iter().map(output).collect());
        } else if OTHER_WEIGHTS.iter().any(|extension| list::has_extension(name, extension)) {
            report.warnings.push(about(
                &task.input,
                "copied as it is, since weights in this format are not converted",
            ));
        }
        tasks.push(task);
    }
    for (task, name) in tasks.iter_mut().zip(&listing.files) {
        let is_config = name.ends_with("config.json");
        let shards = if is_config {
            name.parent().and_then(|it| weights.remove(it))
        } else {
            indexes.remove(name)
        };
        let Some(shards): Option<Vec<PathBuf>> = shards else { continue };
        let known: Vec<&Summary> = shards.iter().filter_map(|shard| summaries.get(shard)).collect();
        let edit = match Document::read(&task.input) {
            document if is_config => {
                model::config(request, document.as_ref().map_err(Clone::clone), &known)
            }
            document => document.and_then(|it| model::index(&it, &known)).at(&task.input)?,
        };
        let after = shards.into_iter().map(|shard| (summaries.get(&shard).cloned(), shard));
        task.work = Work::Describe(edit, after.collect());
    }

    check_outputs_differ(output, &tasks)?;
    if !in_place {
        check_inputs_survive((input, output), &tasks)?;
    }
    report.warnings.extend(listing.warnings);
    report.errors.extend(listing.errors);
    Ok((tasks, folders))
}

/// Gives a shard its recipe, and says what its output will be. One that cannot be read fails as a task.
fn decide_shard(request: &Request<'_>, task: &mut Task) -> Option<Summary> {
    if request.existing == Existing::Skip && task.output.exists() {
        return Summary::read(&task.output);
    }
    job::look_at(request, (&task.input, &task.output), |decided| {
        let Decided::Tensors(recipe) = decided else { return None };
        let summary = Summary::of(&recipe.output());
        task.work = Work::Tensors(Box::new(recipe));
        Some(summary)
    })?
}
