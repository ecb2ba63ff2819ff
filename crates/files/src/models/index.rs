//! The index of a model's shards.

use std::path::{Component, Path, PathBuf};

use super::document::{Document, values};
use crate::support::json::Members;
use crate::support::{Result, fail, invalid, sorted_set};

/// Also for a variant's index, such as `model.safetensors.index.fp16.json`.
pub(crate) fn is_index(path: &Path) -> bool {
    is_named(path, ".safetensors.index.")
}

/// The same for shards that PyTorch saved.
pub(crate) fn is_pickles_index(path: &Path) -> bool {
    is_named(path, ".bin.index.")
}

fn is_named(path: &Path, part: &str) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.contains(part) && name.ends_with(".json") && !name.starts_with("._")
}

/// The paths of the shards that an index names, all of which lie within its folder.
pub(crate) fn shards(index: &Path) -> Result<Vec<PathBuf>> {
    let document = Document::read(index)?;
    let [map] = values(document.body(), &["weight_map"])?[..] else {
        fail!(Invalid, "it has no single \"weight_map\"")
    };
    let Members::<PathBuf>(members) = serde_json::from_str(map)
        .map_err(|error| invalid(format!("its \"weight_map\" is malformed: {error}")))?;
    let shards = sorted_set(members.into_iter().map(|(_, shard)| shard));
    for shard in &shards {
        if !shard.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
        {
            fail!(Invalid, "the shard {shard:?} lies outside the model's folder");
        }
    }
    Ok(sorted_set(shards.iter().map(|shard| index.with_file_name(shard).components().collect())))
}
