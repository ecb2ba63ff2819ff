//! What a model's config, side files and markers say of its scaled layers.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::contents::Content;
use crate::tensors::WHOLE;

/// ModelOpt's description, which it writes beside `config.json`.
pub(crate) const MODELOPT_FILE: &str = "hf_quant_config.json";
/// The same for older versions of AutoAWQ.
pub(crate) const AWQ_FILE: &str = "quant_config.json";
/// Files that tell of nothing but a model's quantisation.
pub(crate) const SIDE_FILES: [&str; 4] =
    [MODELOPT_FILE, "recipe.yaml", OLD_CONFIGS[0].0, OLD_CONFIGS[1].0];
/// Those in which older models have their description, each with the method that it implies.
pub(crate) const OLD_CONFIGS: [(&str, &str); 2] =
    [("quantize_config.json", GPTQ.name), (AWQ_FILE, AWQ.name)];
/// The last word of the name of a tensor that holds the description of a ComfyUI layer.
pub(crate) const COMFY_MARKER: &str = "comfy_quant";
/// The end of the name of the tensor that marks ComfyUI's older layout. Its dtype is that of the codes.
pub(super) const OLD_COMFY_MARKER: &str = "scaled_fp8";
/// The keys under which a config describes its quantisation. The first is the usual one.
pub(super) const DESCRIPTIONS: [&str; 3] =
    ["quantization_config", "compression_config", "quantization"];

/// A way of quantising that a config can name. Its layers are told by their tensors' names and types.
pub(super) struct Method {
    pub name: &'static str,
    /// Whether it has layers of float codes, which are decoded.
    has_floats: bool,
    /// The key of its list of the layers that are plain.
    pub plain_key: &'static str,
    /// What goes before a regular expression in that list. None if it takes only names.
    pub pattern_mark: Option<&'static str>,
}

const fn method(name: &'static str, has_floats: bool) -> Method {
    Method { name, has_floats, plain_key: "modules_to_not_convert", pattern_mark: Some("") }
}

pub(super) const FP8: Method = method("fp8", true);
pub(super) const MXFP4: Method = method("mxfp4", true);
pub(super) const MODELOPT: Method =
    Method { plain_key: "ignore", pattern_mark: None, ..method("modelopt", true) };
pub(super) const COMPRESSED_TENSORS: Method =
    Method { plain_key: "ignore", pattern_mark: Some("re:"), ..method("compressed-tensors", true) };
pub(super) const FBGEMM: Method = Method { pattern_mark: None, ..method("fbgemm_fp8", true) };
const QUARK: Method =
    Method { plain_key: "exclude", pattern_mark: Some("re:"), ..method("quark", true) };
pub(super) const BITSANDBYTES: Method = Method {
    plain_key: "llm_int8_skip_modules",
    pattern_mark: None,
    ..method("bitsandbytes", false)
};
pub(super) const GPTQ: Method = method("gptq", false);
pub(super) const AWQ: Method = method("awq", false);
pub(super) const MLX: Method = Method { pattern_mark: None, ..method("mlx", false) };
#[rustfmt::skip]
static METHODS: &[Method] = &[
    FP8, MXFP4, MODELOPT, COMPRESSED_TENSORS, FBGEMM, QUARK, BITSANDBYTES, GPTQ, AWQ, MLX, method("mxfp8", true),
];

/// All that describes a model besides its tensors' names, types and shapes.
#[derive(Clone, Copy, Default)]
pub(crate) struct ModelInfo<'a> {
    pub config: Option<&'a Value>,
    /// Whether ModelOpt's own file lies beside it.
    pub has_modelopt_file: bool,
    /// ComfyUI's description of each layer, by the layer's name.
    pub comfy: Option<&'a HashMap<String, Value>>,
    /// What the small tensors hold that describe integer layers, by their names.
    pub contents: Option<&'a HashMap<String, Content>>,
}

/// Adds to a config what one of [`OLD_CONFIGS`] says, and it does not.
pub(crate) fn add_old_config(config: &mut Option<Value>, old: Value, method: &str) {
    let (Value::Object(config), Value::Object(old)) = (config.get_or_insert(json!({})), old) else {
        return;
    };
    let own = config.entry(DESCRIPTIONS[0]).or_insert(Value::Null);
    if own.is_null() {
        *own = json!({});
    }
    if let Value::Object(own) = own {
        for (key, value) in old.into_iter().chain([("quant_method".to_owned(), method.into())]) {
            own.entry(key).or_insert(value);
        }
    }
}

/// A size, which Python may have written as `128.0`, or a person as `"128"`.
pub(super) fn side(value: &Value) -> Option<u64> {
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

/// The rows and the columns that share a scale, by one of [`ModelInfo::groups`].
pub(super) fn block_of_group(weights: &Value) -> Option<(u64, u64)> {
    match weights.get("strategy")?.as_str()? {
        "tensor" => Some((WHOLE, WHOLE)),
        "channel" => Some((1, WHOLE)),
        "block" => pair(weights.get("block_structure")?),
        _ => Some((1, side(weights.get("group_size")?)?)),
    }
}

impl<'a> ModelInfo<'a> {
    /// With nothing but a config.
    pub fn of(config: Option<&'a Value>) -> Self {
        Self { config, ..Self::default() }
    }

    /// The part of its config that describes its quantisation.
    pub fn quantisation(&self) -> Option<&'a Value> {
        let config = self.config?;
        let own = DESCRIPTIONS.iter().filter_map(|key| config.get(key));
        own.chain(config.pointer("/text_config/quantization_config")).find(|it| it.is_object())
    }

    /// The method as its config spells it, or as the keys there imply.
    pub fn stated_method(&self) -> Option<&'a str> {
        let description = self.quantisation()?;
        let has = |key| description.get(key).is_some();
        let implied = match self.config?.get("quantization") {
            _ if has("load_in_4bit") || has("load_in_8bit") => BITSANDBYTES.name,
            Some(_) if has("bits") => MLX.name,
            _ => "an unnamed method",
        };
        Some(description.get("quant_method").and_then(Value::as_str).unwrap_or(implied))
    }

    /// The same in the spelling of [`METHODS`]. ModelOpt may state itself in other ways.
    pub fn method_name(&self) -> Option<String> {
        let is_modelopt = self.quantisation().map_or(self.has_modelopt_file, |it| {
            it.get("quant_algo").is_some() && it.get("quant_method").is_none()
        });
        let name = if is_modelopt { MODELOPT.name } else { self.stated_method()? }.to_lowercase();
        let name = name.replace("compressed_tensors", COMPRESSED_TENSORS.name);
        Some(if name.starts_with(MODELOPT.name) { MODELOPT.name.to_owned() } else { name })
    }

    /// Its method, if it names one of [`METHODS`].
    pub(super) fn method(&self) -> Option<&'static Method> {
        let name = self.method_name()?;
        METHODS.iter().find(|it| it.name == name && !self.is_other_quark())
    }

    /// Quark has one name for many things. Only FP8 that is stored as such, with a scale for each tensor
    /// or row, is decoded.
    fn is_other_quark(&self) -> bool {
        let Some(own) = self.quantisation().filter(|_| self.stated_method() == Some(QUARK.name))
        else {
            return false;
        };
        let overrides =
            ["layer_quant_config", "layer_type_quant_config"].map(|key| own[key].as_object());
        let layers = overrides.into_iter().flatten().flat_map(|it| it.values());
        let is_fp8 = |weight: &Value| {
            let is_by_row =
                weight["qscheme"] == "per_channel" && weight["ch_axis"].as_i64().unwrap_or(0) == 0;
            weight["dtype"].as_str().is_some_and(|it| it.starts_with("fp8_"))
                && (weight["qscheme"] == "per_tensor" || is_by_row)
        };
        let mut weights = layers.chain([&own["global_quant_config"]]).map(|it| &it["weight"]);
        own["export"]["weight_format"] != "real_quantized"
            || !weights.all(|it| it.is_null() || is_fp8(it))
    }

    /// Whether it names no method, or one whose float layers are decoded.
    pub fn may_have_float_codes(&self) -> bool {
        self.method_name().is_none() || self.method().is_some_and(|it| it.has_floats)
    }

    /// Whether it names a method that is not even a variant of one of [`METHODS`].
    pub fn has_unknown_method(&self) -> bool {
        let stated = self.stated_method().map(str::to_lowercase);
        stated.is_some_and(|stated| !METHODS.iter().any(|it| stated.starts_with(it.name)))
            || self.is_other_quark()
    }

    /// What compressed-tensors says of the weights of each group of layers.
    pub fn groups(&self) -> impl Iterator<Item = &'a Value> + use<'a> {
        let groups = self.quantisation().and_then(|it| it.get("config_groups")?.as_object());
        groups
            .into_iter()
            .flat_map(|it| it.values())
            .filter_map(|it| it.get("weights"))
            .filter(|it| it.is_object())
    }

    /// The shapes that it allows the blocks of 8-bit codes; none if it does not say.
    pub fn blocks(&self) -> Vec<(u64, u64)> {
        let own = self.quantisation().and_then(|it| pair(it.get("weight_block_size")?));
        self.groups().filter_map(block_of_group).chain(own).collect()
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
        self.quantisation().is_some_and(|it| {
            it["transform_config"].as_object().is_some_and(|it| !it.is_empty())
                || it["rotation"].is_string()
        })
    }

    pub fn model_type(&self) -> Option<&'a str> {
        self.get("model_type")?.as_str()
    }

    /// Its own type, and that of the language model within it.
    pub fn model_types(&self) -> impl Iterator<Item = &'a str> {
        let text = self.config.and_then(|it| it["text_config"]["model_type"].as_str());
        self.model_type().into_iter().chain(text)
    }

    /// A value of the config, or of its text model.
    pub fn get(&self, key: &str) -> Option<&'a Value> {
        self.config?.get(key).or_else(|| self.config?.get("text_config")?.get(key))
    }
}
