//! Reads what describes a model besides its tensors' names: its config, and some small tensors.

use std::path::Path;

use serde_json::Value;

use crate::formats::{ReadAnywhere, Tensor};
use crate::io::Source;
use crate::models::contents::{Content, Kind};
use crate::models::names::CONFIG;
use crate::models::{COMFY_MARKER, Document, OLD_CONFIGS, add_old_config};
use crate::request::{Request, Tracker};
use crate::support::Result;
use crate::tensors::Recipe;
use crate::tensors::reader::Reader;

pub(super) fn config_of(request: &Request<'_>, folder: &Path) -> Option<Value> {
    let read = |name: &str| Document::read(&folder.join(name)).ok()?.value();
    let mut config = read(CONFIG);
    for (name, method) in OLD_CONFIGS.into_iter().filter(|_| request.dequantizes()) {
        read(name).into_iter().for_each(|old| add_old_config(&mut config, old, method));
    }
    config
}

/// Reads the tensors to which `kind_of` gives a kind. The file is opened only if it has such.
fn read(
    path: &Path,
    recipe: &Recipe,
    kind_of: fn(&Tensor) -> Option<Kind>,
) -> Result<Vec<(String, Content)>> {
    let mut wanted = recipe
        .steps
        .iter()
        .filter_map(|step| Some((&step.input, kind_of(&step.input)?)))
        .peekable();
    let Some(source) =
        wanted.peek().map(|_| Source::open(path, Tracker::unwatched())).transpose()?
    else {
        return Ok(Vec::new());
    };
    let reader = Reader::new(&source, Vec::new());
    let contents = wanted.map(|(tensor, kind)| {
        let len = kind
            .len(tensor)
            .map_err(|error| error.within(format_args!("tensor {:?}", tensor.name)))?;
        let mut bytes = vec![0; len];
        reader.read_at(tensor, 0, &mut bytes)?;
        Ok((tensor.name.clone(), kind.parse(tensor, &bytes)))
    });
    contents.collect()
}

pub(super) fn contents_of(path: &Path, recipe: &Recipe) -> Result<Vec<(String, Content)>> {
    read(path, recipe, Kind::of)
}

/// What ComfyUI's markers say, by their layers. One that is not JSON says null.
pub(super) fn markers(path: &Path, recipe: &Recipe) -> Result<Vec<(String, Value)>> {
    let all = read(path, recipe, |it| it.name.ends_with(COMFY_MARKER).then_some(Kind::Json))?;
    let by_layer = |(name, content): (String, Content)| {
        let Content::Json(value) = content else { return None };
        Some((name.strip_suffix(COMFY_MARKER)?.trim_end_matches('.').to_owned(), value))
    };
    Ok(all.into_iter().filter_map(by_layer).collect())
}
