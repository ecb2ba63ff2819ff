//! What a model's config, side files and markers say of its scaled layers.

use std::collections::HashMap;

use serde_json::Value;

use crate::models::quantised;
use crate::tensors::scaled::matrix::WHOLE;

/// ModelOpt's description, which it writes beside `config.json`.
pub(crate) const MODELOPT_FILE: &str = "hf_quant_config.json";
/// Files that tell of nothing but a model's quantisation.
pub(crate) const SIDE_FILES: [&str; 2] = [MODELOPT_FILE, "recipe.yaml"];
/// The last word of the name of a tensor that holds a ComfyUI layer's description.
pub(crate) const COMFY_MARKER: &str = "comfy_quant";
/// The key of a file's metadata that holds those of all its layers.
pub(crate) const COMFY_METADATA: &str = "_quantization_metadata";
/// The end of the name of the tensor that marks ComfyUI's older layout.
pub(crate) const OLD_COMFY_MARKER: &str = "scaled_fp8";

/// All that describes a model besides its tensors' names, types and shapes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Described<'a> {
    pub config: Option<&'a Value>,
    /// Whether ModelOpt's own file lies beside it.
    pub has_modelopt_file: bool,
    /// ComfyUI's description of each layer, by the layer's name.
    pub comfy: Option<&'a HashMap<String, Value>>,
}

/// The descriptions of layers in a file's metadata.
pub(crate) fn comfy_layers(metadata: &str) -> Option<serde_json::Map<String, Value>> {
    let metadata: Value = serde_json::from_str(metadata).ok()?;
    let mut own: Value = serde_json::from_str(metadata.get(COMFY_METADATA)?.as_str()?).ok()?;
    serde_json::from_value(own.get_mut("layers")?.take()).ok()
}

/// A size, which Python may have written as `128.0`, or a person as `"128"`.
fn side(value: &Value) -> Option<u64> {
    value
        .as_f64()
        .or_else(|| value.as_str()?.parse().ok())
        .filter(|it| it.fract() == 0.0 && (1.0..1e15).contains(it))
        .map(|it| it as u64)
}

fn pair(value: &Value) -> Option<(u64, u64)> {
    let [rows, columns] = &value.as_array()?[..] else { return None };
    side(rows).zip(side(columns))
}

impl<'a> Described<'a> {
    pub fn quantisation(&self) -> Option<&'a Value> {
        quantised::description(self.config?)
    }

    /// The method's name, in lower case.
    pub fn method(&self) -> Option<String> {
        let is_modelopt = self.quantisation().map_or(self.has_modelopt_file, |it| {
            it.get("quant_algo").is_some() && it.get("quant_method").is_none()
        });
        let method = if is_modelopt { "modelopt" } else { quantised::method(self.config)? };
        let method = method.to_lowercase().replace("compressed_tensors", "compressed-tensors");
        Some(if method.starts_with("modelopt") { "modelopt".to_owned() } else { method })
    }

    /// Whether its method, if it names one, is among those whose layers are decoded.
    pub fn is_known(&self) -> bool {
        self.method().is_none_or(|it| {
            ["fp8", "mxfp8", "mxfp4", "compressed-tensors", "modelopt"].contains(&&it[..])
        })
    }

    /// What compressed-tensors says of the weights of each group of layers.
    fn groups(&self) -> impl Iterator<Item = &'a Value> + use<'a> {
        let groups = self.quantisation().and_then(|it| it.get("config_groups")?.as_object());
        groups
            .into_iter()
            .flat_map(|it| it.values())
            .filter_map(|it| it.get("weights"))
            .filter(|it| it.is_object())
    }

    /// The shapes that it allows the blocks of 8-bit codes; none if it does not say.
    pub fn blocks(&self) -> Vec<(u64, u64)> {
        let of_group = |weights: &Value| match weights.get("strategy")?.as_str()? {
            "tensor" => Some((WHOLE, WHOLE)),
            "channel" => Some((1, WHOLE)),
            "block" => pair(weights.get("block_structure")?),
            _ => Some((1, side(weights.get("group_size")?)?)),
        };
        let own = self.quantisation().and_then(|it| pair(it.get("weight_block_size")?));
        self.groups().filter_map(of_group).chain(own).collect()
    }

    /// Whether it says that zero points are all zero.
    pub fn is_symmetric(&self) -> bool {
        self.groups().next().is_some()
            && self.groups().all(|it| it.get("symmetric") == Some(&Value::Bool(true)))
    }

    /// Whether it has codes of 6 bits, which are packed under the names that those of 4 have.
    pub fn has_six_bits(&self) -> bool {
        self.groups().any(|it| it.get("num_bits").and_then(side) == Some(6))
    }

    /// Whether the weights were rotated, so that they are right only with what undoes that.
    pub fn has_transforms(&self) -> bool {
        self.quantisation()
            .and_then(|it| it.get("transform_config")?.as_object())
            .is_some_and(|it| !it.is_empty())
    }

    pub fn model_type(&self) -> Option<&'a str> {
        self.get("model_type")?.as_str()
    }

    /// A value of the config, or of its text model.
    pub fn get(&self, key: &str) -> Option<&'a Value> {
        self.config?.get(key).or_else(|| self.config?.get("text_config")?.get(key))
    }
}
