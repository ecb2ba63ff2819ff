//! Finds which PyTorch files of a folder become safetensors, and what is said of weights that are copied.

use std::collections::HashSet;
use std::path::Path;

use super::decide::containers;
use super::groups::plain;
use crate::formats::{gguf, list, onnx, pytorch};
use crate::models::names::{self, CONFIG};
use crate::models::{index, summary};
use crate::request::Request;
use crate::support::ErrorKind;

/// Whether the same weights are beside a file as safetensors, whole or in shards.
fn has_twin(path: &Path) -> bool {
    names::twins(path).iter().any(|twin| twin.is_file())
}

/// Whether a file that no index names is weights, which no code of its model loads by that name.
fn is_free_weights(path: &Path) -> bool {
    let is_named = list::by_name(path) == Some(&pytorch::TYPE);
    if !names::is_other_weights(path) || !(is_named || list::has_extension(path, "bin")) {
        return false;
    }
    let is_ours = || is_named || list::by_start(path) == Some(&pytorch::TYPE);
    let is_beside = |name: &str| path.with_file_name(name).exists();
    let has_others = || is_beside("pytorch_model.bin") || is_beside("pytorch_model.bin.index.json");
    let is_free = !is_beside(CONFIG) || (names::is_main_weights(path) && !has_others());
    // A damaged file is to fail, and one without tensors to be copied.
    let has_none = || match summary::open(path) {
        Ok(checkpoint) => checkpoint.tensors.iter().all(|tensor| tensor.bytes == 0),
        Err(error) => error.kind == ErrorKind::Unsupported,
    };
    names::is_loaders_pickle(path) || (is_free && is_ours() && !has_none())
}

/// For each file, whether it becomes safetensors or the index of such.
pub(super) fn changes(request: &Request<'_>, files: &[&Path]) -> Vec<bool> {
    if !containers::takes_pickles(request) {
        return vec![false; files.len()];
    }
    let (mut taken, mut left) = (HashSet::new(), HashSet::new());
    for path in files.iter().filter(|path| index::is_pickles_index(path)) {
        // An index that cannot be read is to fail, and a stale one to be copied.
        let shards = index::shards(path);
        let is_stale = shards.as_ref().is_ok_and(|all| !all.iter().any(|shard| shard.is_file()));
        let set = if is_stale || has_twin(path) { &mut left } else { &mut taken };
        set.extend(shards.iter().flatten().map(|shard| plain(shard)).chain([plain(path)]));
    }
    let changes = |path: &&Path| {
        let key = plain(path);
        (taken.contains(&key) || (!left.contains(&key) && is_free_weights(path))) && !has_twin(path)
    };
    files.iter().map(changes).collect()
}

/// Why a folder's weights of another kind are not converted, and how they can be.
pub(super) fn why_left(request: &Request<'_>, path: &Path) -> &'static str {
    let kind = list::by_name(path).or_else(|| list::by_start(path));
    if onnx::is_model(path) {
        "; --container onnx converts ONNX models"
    } else if kind == Some(&gguf::TYPE) && list::has_extension(path, "gguf") {
        "; --container gguf converts GGUF files"
    } else if kind != Some(&pytorch::TYPE) && !names::is_loaders_pickle(path) {
        ", since weights in this format are not converted"
    } else if has_twin(path) {
        ", since the same weights are beside it as safetensors"
    } else if containers::takes_pickles(request) || !is_free_weights(path) {
        ", since it holds no weights or code may load it by this name; name it as the input to convert it"
    } else {
        "; --container safetensors converts PyTorch weights"
    }
}
