//! ComfyUI's layout, which needs no config. Each layer is described by a marker beside it, or in the
//! file's metadata; some versions read the one, and some the other. An older form has a single marker.

use std::cell::LazyCell;
use std::collections::{HashMap, HashSet};

use halfcast::{Format, Scheme};
use serde_json::{Map, Value, json};

use super::floats::{Floats, LAYER_SCALES, fp8_format};
use super::layer::{Candidate, Lookup, Unscaled, stem_of};
use super::writer::{Writer, fp8_codes, part, scale_shape};
use crate::formats::{Dtype, Tensor};
use crate::models::config::{COMFY_MARKER, OLD_COMFY_MARKER};
use crate::support::json;
use crate::tensors::{Declared, Matrix, padded};

/// The key of a file's metadata that holds the descriptions of its layers.
const METADATA: &str = "_quantization_metadata";

pub(super) const WRITER: Writer = Writer { outputs, marker, is_tiled: true, description: |_| None };

fn marker(scheme: Scheme) -> Option<String> {
    let format = if scheme == Scheme::Fp8Tensor { "float8_e4m3fn" } else { scheme.name() };
    Some(format!(r#"{{"format": "{format}"}}"#))
}

fn outputs(matrix: &Matrix, scheme: Scheme) -> Vec<Declared> {
    let tiled: [u64; 2] = padded(scale_shape(matrix, scheme).into()).into();
    let mut outputs = match scheme {
        Scheme::Nvfp4 => vec![
            part(matrix, "", Dtype::U8, &[matrix.shape[0], matrix.shape[1] / 2]),
            part(matrix, "_scale", Dtype::E4M3, &tiled),
            part(matrix, "_scale_2", Dtype::F32, &[]),
        ],
        Scheme::Mxfp8 => vec![fp8_codes(matrix), part(matrix, "_scale", Dtype::U8, &tiled)],
        _ => vec![fp8_codes(matrix), part(matrix, "_scale", Dtype::F32, &[])],
    };
    let name = format!("{}{COMFY_MARKER}", matrix.name.trim_end_matches("weight"));
    let shape = vec![marker(scheme).unwrap_or_default().len() as u64];
    outputs.push(Declared { name, dtype: Dtype::U8, shape });
    outputs
}

pub(super) fn recognise<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    let stem = stem_of(codes, ".weight")?;
    let stated = lookup.comfy_format(stem)?;
    let format = match (stated, codes.dtype == Dtype::U8) {
        ("nvfp4", true) => None,
        ("float8_e4m3fn" | "mxfp8", true) => Some(Format::F8E4M3Fn),
        ("float8_e5m2", true) => Some(Format::F8E5M2),
        ("float8_e4m3fn" | "float8_e5m2" | "mxfp8" | "", _) => Some(fp8_format(codes)?),
        _ => return None,
    };
    let floats =
        Floats { format, is_tiled: matches!(stated, "nvfp4" | "mxfp8"), ..Floats::default() };
    Some(floats.candidate(lookup, codes, stem, lookup.first_beside(stem, &LAYER_SCALES)))
}

/// In one of ComfyUI's files, what FP8 without scales or a description is.
pub(super) fn unscaled(lookup: &Lookup<'_>, layer: &Candidate<'_>) -> Option<Unscaled> {
    let mut marked =
        lookup.old_comfy_markers.iter().filter_map(|it| it.name.strip_suffix(OLD_COMFY_MARKER));
    if lookup.info.comfy.is_some_and(|it| !it.is_empty()) {
        Some(Unscaled::Plain)
    } else if layer.codes.shape.len() == 2 && marked.any(|start| layer.stem.starts_with(start)) {
        Some(Unscaled::Damaged)
    } else {
        (!lookup.old_comfy_markers.is_empty()).then_some(Unscaled::Plain)
    }
}

/// The descriptions of layers in a file's metadata.
pub(crate) fn layers_in(metadata: &str) -> Option<Map<String, Value>> {
    let metadata: Value = serde_json::from_str(metadata).ok()?;
    let mut own: Value = serde_json::from_str(metadata.get(METADATA)?.as_str()?).ok()?;
    serde_json::from_value(own.get_mut("layers")?.take()).ok()
}

/// A file's metadata, with these descriptions of its layers in place of any others.
pub(crate) fn with_layers(metadata: Option<&str>, layers: Map<String, Value>) -> String {
    let object = metadata.filter(|it| it.starts_with('{')).unwrap_or("{}");
    let (rest, _) = json::without(object, |key| key == METADATA);
    if layers.is_empty() {
        return rest;
    }
    let own = Value::from(json!({"format_version": "1.0", "layers": layers}).to_string());
    let joint = if rest[1..].trim() == "}" { "" } else { "," };
    format!("{{\"{METADATA}\":{own}{joint}{}", &rest[1..])
}

/// Takes the decoded layers out of each shard's metadata, whose names may lack their first words.
pub(crate) fn forget<'a>(shards: impl Iterator<Item = &'a mut String>, decoded: &HashSet<String>) {
    fn ends(layer: &str) -> impl Iterator<Item = &str> {
        [layer].into_iter().chain(layer.match_indices('.').map(|(dot, _)| &layer[dot + 1..]))
    }
    let by_end = LazyCell::new(|| {
        let mut by_end: HashMap<&str, Vec<&str>> = HashMap::new();
        for layer in decoded {
            ends(layer).for_each(|end| by_end.entry(end).or_default().push(layer));
        }
        by_end
    });
    for metadata in shards {
        let Some(mut layers) = layers_in(metadata) else { continue };
        let met = layers.keys().filter_map(|name| by_end.get(&name[..])).flatten();
        let longest =
            |layer: &&str| ends(layer).find(|end| layers.contains_key(*end)).map(str::to_owned);
        let gone: HashSet<String> = met.filter_map(longest).collect();
        layers.retain(|name, _| !gone.contains(name));
        *metadata = with_layers(Some(metadata), layers);
    }
}
