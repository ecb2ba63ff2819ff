//! Walks a folder, and decides what becomes of each file in it.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::detect::{self, Kind};
use crate::error::{At, Error, Result, fail, invalid};
use crate::report::about;
use crate::sink::{self, TEMPORARY_PREFIX};
use crate::task::Work;
use crate::{Existing, Options, Report, Task, model};

/// Extensions of weights that are copied as they are, which the user should know.
const OTHER_WEIGHTS: [&str; 11] =
    ["bin", "onnx", "onnx_data", "pt", "pth", "ckpt", "h5", "msgpack", "gguf", "ot", "tflite"];

/// What a folder holds. Paths are relative to it, and sorted.
#[derive(Default)]
pub(crate) struct Listing {
    pub files: Vec<PathBuf>,
    pub folders: Vec<PathBuf>,
    pub warnings: Vec<String>,
    pub errors: Vec<Error>,
}

/// Lists `root`, following links, without the folder `output`.
pub(crate) fn list(root: &Path, output: Option<&Path>) -> Result<Listing> {
    let mut listing = Listing::default();
    let mut walk = WalkDir::new(root).follow_links(true).sort_by_file_name().into_iter();
    while let Some(entry) = walk.next() {
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) => {
                let path = error.path().unwrap_or(root).to_owned();
                let error = error
                    .into_io_error()
                    .map_or_else(|| invalid("it links to a folder that holds it"), Error::from);
                listing.errors.push(error.at(&path));
                continue;
            }
        };
        let (path, below_root) = (entry.path(), entry.depth() > 0);
        let relative = path.strip_prefix(root).unwrap_or(path).to_owned();
        if entry.file_type().is_dir() {
            if below_root && entry.file_name() == ".git" {
                listing
                    .warnings
                    .push(about(path, "left out, since its history is of the old files"));
                walk.skip_current_dir();
            } else if below_root
                && output
                    .is_some_and(|output| same_file::is_same_file(path, output).unwrap_or(false))
            {
                walk.skip_current_dir();
            } else {
                listing.folders.push(relative);
            }
        } else if !entry.file_type().is_file() {
            listing.warnings.push(about(path, "left out, since it is not a regular file"));
        } else if !entry.file_name().as_encoded_bytes().starts_with(TEMPORARY_PREFIX.as_bytes()) {
            listing.files.push(relative);
        }
    }
    match listing.errors.first() {
        Some(error) if Path::new(&error.file) == root => Err(error.clone()),
        _ => Ok(listing),
    }
}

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
pub(crate) fn tasks(
    input: &Path,
    output: &Path,
    options: &Options,
    report: &mut Report,
) -> Result<(Vec<Task>, Vec<PathBuf>)> {
    if output.exists() && !output.is_dir() {
        fail!(Exists, "it is a folder, but the output {} is a file", output.display());
    }
    let in_place = same_file::is_same_file(input, output).unwrap_or(false);
    if in_place && options.existing != Existing::Force {
        fail!(Exists, "the output is the input itself; use --force to convert it in place");
    }
    let output = if in_place { input } else { output };
    let listing = list(input, Some(output))?;
    let folders: Vec<PathBuf> = listing.folders.iter().map(|name| output.join(name)).collect();
    // The first is the output itself, which the user may reach by a link.
    if let Some(link) = folders.iter().skip(1).find(|folder| folder.is_symlink()) {
        fail!(
            Exists,
            "the output {} is a link to a folder, and nothing is written through links",
            link.display()
        );
    }

    let mut tasks = Vec::new();
    let mut weights: HashMap<&Path, Vec<PathBuf>> = HashMap::new();
    for name in &listing.files {
        let mut task =
            Task { input: input.join(name), output: output.join(name), work: Work::Copy };
        if let Some(kind) = detect::in_folder(&task.input) {
            task.work = Work::Convert;
            if let Some(container) = kind.container(options).filter(|&to| kind != Kind::Texture(to))
            {
                task.output.set_extension(container.name());
            } else if kind == Kind::Safetensors {
                weights.entry(name.parent().unwrap_or(name)).or_default().push(task.output.clone());
            }
        } else if model::is_index(name) {
            let shards = model::shards(&task.input).at(&task.input)?;
            let output = |shard: &PathBuf| task.output.with_file_name(shard);
            // Those beside the index are among the folder's weights already.
            let below = shards.iter().filter(|shard| shard.components().count() > 1);
            weights.entry(name.parent().unwrap_or(name)).or_default().extend(below.map(output));
            task.work = Work::Index(shards.iter().map(output).collect());
        } else if OTHER_WEIGHTS.iter().any(|extension| detect::has_extension(name, extension)) {
            report.warnings.push(about(
                &task.input,
                "copied as it is, since weights in this format are not converted",
            ));
        }
        tasks.push(task);
    }
    for (task, name) in
        tasks.iter_mut().zip(&listing.files).filter(|(_, name)| name.ends_with("config.json"))
    {
        if let Some(weights) = name.parent().and_then(|folder| weights.remove(folder)) {
            task.work = Work::Config(weights);
        }
    }

    check_outputs_differ(output, &tasks)?;
    if !in_place {
        check_inputs_survive((input, output), &tasks)?;
    }
    report.warnings.extend(listing.warnings);
    report.errors.extend(listing.errors);
    Ok((tasks, folders))
}
