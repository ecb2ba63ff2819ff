//! Sorts the weights among some files into models, by their indexes and their names.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};

use crate::io::folder_of;
use crate::models::names::{Numbered, is_main_weights, is_other_weights};
use crate::models::{Quantisation, index};
use crate::results::Report;
use crate::support::{At, Result, about, invalid, some_of, sorted_set};

/// An input, and its output unless it is only inspected.
pub(super) type File<'a> = (&'a Path, Option<&'a Path>);

/// The files of one model.
#[derive(Default)]
pub(super) struct Group {
    /// Where its `config.json` would be.
    pub folder: PathBuf,
    /// The places of its shards among the files.
    pub shards: Vec<usize>,
    /// Its shards that are on the disk but not among the files.
    pub elsewhere: Vec<PathBuf>,
    /// The place of its index, if that is among the files.
    pub index: Option<usize>,
    pub quantisation: Quantisation,
}

impl Group {
    /// Whether scales are applied or added, so that its tensors change their names.
    pub fn rescales(&self) -> bool {
        self.quantisation != Quantisation::Unchanged
    }
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    sorted_set(folder.read_dir().into_iter().flatten().flatten().map(|it| plain(&it.path())))
}

/// One spelling for paths that are spelled alike but for a leading dot.
pub(super) fn plain(path: &Path) -> PathBuf {
    path.components().filter(|part| *part != std::path::Component::CurDir).collect()
}

/// `weights` are the places of those `files` that hold tensors.
pub(super) fn find(
    files: &[File<'_>],
    weights: &[usize],
    report: &mut Report,
) -> Result<Vec<Group>> {
    // The index of PyTorch's shards counts if it becomes that of safetensors files.
    let becomes_index = |&at: &usize| index::is_index(files[at].1.unwrap_or(files[at].0));
    let indexes: HashSet<usize> = (0..files.len()).filter(becomes_index).collect();
    let files: Vec<&Path> = files.iter().map(|file| file.0).collect();
    let places: HashMap<PathBuf, usize> =
        files.iter().enumerate().map(|(at, path)| (plain(path), at)).collect();
    let mut left: HashSet<usize> = weights.iter().copied().collect();
    let is_index = |path: &&PathBuf| {
        index::is_index(path) || places.get(*path).is_some_and(|at| indexes.contains(at))
    };
    let folders = sorted_set(weights.iter().chain(&indexes).map(|&at| folder_of(files[at])));
    let mut groups = Vec::new();
    let mut add = |folder: &Path, paths: Vec<PathBuf>, index: Option<usize>| {
        let mut group = Group { folder: folder.to_owned(), index, ..Group::default() };
        for path in paths {
            match places.get(&path).filter(|&at| left.remove(at)) {
                Some(&at) => group.shards.push(at),
                None => group.elsewhere.push(path),
            }
        }
        let is_met = index.is_some() || !group.shards.is_empty();
        groups.extend(is_met.then_some(group));
        is_met
    };
    for folder in folders {
        let (beside, mut indexed) = (entries(folder), HashSet::new());
        for path in beside.iter().filter(is_index) {
            let place = places.get(path).copied();
            let shards = match index::shards(path).and_then(|shards| present(shards, &beside)) {
                Err(error) if place.is_some() => return Err(error).at(files[place.unwrap_or(0)]),
                shards => shards.unwrap_or_default(),
            };
            if !shards.is_empty() {
                indexed.extend(shards.clone());
                add(folder, shards, place);
            } else if let Some(at) = place {
                report.warnings.push(about(
                    files[at],
                    "none of its shards is here, so it is stale, and is left as it is",
                ));
            }
        }
        let mut series: BTreeMap<PathBuf, Vec<(Numbered, PathBuf)>> = BTreeMap::new();
        for path in beside.into_iter().filter(|path| !indexed.contains(path)) {
            if let Some(numbered) = Numbered::of(&path) {
                series.entry(numbered.series.clone()).or_default().push((numbered, path));
            }
        }
        for shards in series.into_values() {
            let (missing, first) = (gaps(&shards), shards[0].1.clone());
            if add(folder, shards.into_iter().map(|it| it.1).collect(), None) && !missing.is_empty()
            {
                let sentence = format!(
                    "its model lacks the shards numbered {}; the download may be incomplete",
                    some_of(&missing)
                );
                report.warnings.push(about(&first, &sentence));
            }
        }
    }
    groups.extend(sorted_set(left).into_iter().map(|at| Group {
        folder: folder_of(files[at]).to_owned(),
        shards: vec![at],
        ..Group::default()
    }));
    Ok(groups)
}

/// An index's shards if all are there, and none if it is stale beside whole weights.
fn present(shards: Vec<PathBuf>, beside: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let is_whole = |path: &PathBuf| {
        is_main_weights(path)
            && (is_other_weights(path) || crate::formats::list::in_folder(path).is_some())
    };
    match shards.iter().find(|shard| !shard.is_file()) {
        None => Ok(shards.iter().map(|shard| plain(shard)).collect()),
        Some(_) if !shards.iter().any(|shard| shard.is_file()) && beside.iter().any(is_whole) => {
            Ok(Vec::new())
        }
        Some(shard) => {
            let name = shard.file_name().unwrap_or_default();
            Err(invalid(format!("the shard {name:?} is missing; the download may be incomplete")))
        }
    }
}

fn gaps(shards: &[(Numbered, PathBuf)]) -> Vec<String> {
    /// No more are looked for, whatever a name says.
    const MOST: u32 = 100_000;
    let numbers = sorted_set(shards.iter().map(|it| it.0.number));
    // Some count from zero, and then give either the count or the last number.
    let last =
        shards[0].0.count.min(MOST) - u32::from(numbers.contains(&0) && shards[0].0.count > 0);
    (1..=last)
        .filter(|number| numbers.binary_search(number).is_err())
        .map(|number| number.to_string())
        .collect()
}
