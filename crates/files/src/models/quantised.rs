//! Tells which layers of a model are quantised. Their floats are scales, tables or packed codes, and a
//! cast would ruin them.

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::names::split;
use crate::formats::checkpoint::{Dtype, Tensor};

/// Last words that only a quantised layer has: those of bitsandbytes, GPTQ and AWQ, compressed-tensors,
/// ExLlama, HQQ, AQLM, quanto and ComfyUI.
#[rustfmt::skip]
const MARKS: &[&str] = &[
    "absmax", "nested_absmax", "quant_map", "nested_quant_map", "SCB", "weight_format", "qweight", "qzeros", "g_idx",
    "weight_packed", "weight_zero_point", "weight_shape", "weight_scale", "weight_scale_inv", "weight_scale_2",
    "weight_global_scale", "scale_weight", "qscale_weight", "q_weight", "q_scale", "q_scale_max", "q_groups", "q_invperm",
    "trellis", "W_q", "codebooks", "_data", "comfy_quant",
];

/// The methods whose layers those marks and a weight's type show.
const KNOWN: [&str; 9] = [
    "bitsandbytes",
    "gptq",
    "awq",
    "compressed-tensors",
    "fp8",
    "mxfp8",
    "mxfp4",
    "modelopt",
    "mlx",
];

/// The part of a config that describes its quantisation.
pub(super) fn description(config: &Value) -> Option<&Value> {
    let own = ["quantization_config", "compression_config", "quantization"]
        .iter()
        .filter_map(|key| config.get(key));
    own.chain(config.pointer("/text_config/quantization_config")).find(|it| it.is_object())
}

pub(super) fn method(config: Option<&Value>) -> Option<&str> {
    let description = description(config?)?;
    let has = |key| description.get(key).is_some();
    let implied = match config?.get("quantization") {
        _ if has("load_in_4bit") || has("load_in_8bit") => "bitsandbytes",
        Some(_) if has("bits") => "mlx",
        _ => "an unnamed method",
    };
    Some(description.get("quant_method").and_then(Value::as_str).unwrap_or(implied))
}

/// The layer of a tensor. Names without a dot may be those of one layer, or of arrays that have nothing
/// to do with each other; of those, only `w` and `w_scale` or the like belong together.
pub(super) fn layer_of(name: &str) -> &str {
    let is_part = || {
        MARKS.contains(&name)
            || name.starts_with("weight.")
            || matches!(name, "weight" | "bias" | "scales" | "biases" | "input_scale")
    };
    match split(name) {
        ("", _) if !is_part() => {
            ["_scale", "_blocks"].iter().find_map(|it| name.rsplit_once(it)).map_or(name, |it| it.0)
        }
        (layer, _) => layer,
    }
}

/// The quantised layers.
pub(super) struct Layers<'a>(HashSet<&'a str>);

impl<'a> Layers<'a> {
    pub fn find(tensors: impl Iterator<Item = &'a Tensor>, config: Option<&Value>) -> Self {
        #[derive(Default)]
        struct Signs {
            mark: bool,
            codes: bool,
            scales: bool,
            biases: bool,
        }
        let method = method(config);
        let is_unknown = method.is_some_and(|method| {
            !KNOWN.iter().any(|known| method.to_lowercase().starts_with(known))
        });
        let mut layers: HashMap<&str, Signs> = HashMap::new();
        for Tensor { name, dtype, shape, .. } in tensors {
            let (layer, rest) = split(name);
            let last = rest.rsplit('.').next().unwrap_or(rest);
            let is_narrow = dtype.format().map_or(
                matches!(dtype, Dtype::Named(word) if word != "BOOL" && word != "I64"),
                |it| it.size() == 1,
            );
            let is_ordinary = matches!(rest, "weight" | "bias") && !is_narrow;
            // Under a float's name, bitsandbytes stores a matrix's codes as one long column.
            let is_column = rest == "weight"
                && matches!(shape[..], [rows, 1] if rows >= 64)
                && method == Some("bitsandbytes");
            if is_ordinary && !is_column {
                continue;
            }
            let signs = layers.entry(layer_of(name)).or_default();
            signs.mark |= is_column
                || MARKS.contains(&last)
                || rest.contains("quant_state")
                || (is_unknown && !layer.is_empty());
            signs.codes |= is_narrow && !shape.is_empty() && !last.contains("scale");
            signs.mark |= is_narrow && rest == "weight" && dtype.format().is_none();
            signs.scales |= last.contains("scale") || matches!(last, "s" | "zero" | "zeros");
            signs.biases |= last == "biases";
        }
        let is_quantised = |it: &Signs| it.mark || (it.scales && (it.codes || it.biases));
        Self(
            layers
                .into_iter()
                .filter(|(_, signs)| is_quantised(signs))
                .map(|(layer, _)| layer)
                .collect(),
        )
    }

    /// Whether a tensor belongs to one. A parameter that is not called `weight` is a layer by itself.
    pub fn hold(&self, name: &str) -> bool {
        !self.0.is_empty() && (self.0.contains(layer_of(name)) || self.0.contains(name))
    }
}
