//! Tells which layers of a model are quantised. Their floats are scales, tables or packed codes, and a
//! cast would ruin them.

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::config::{BITSANDBYTES, ModelInfo};
use super::names::split;
use crate::formats::{Dtype, Tensor};

/// Last words that the tensors of quantised layers have: those of bitsandbytes, GPTQ and AWQ, compressed-tensors,
/// ExLlama, HQQ, AQLM, quanto and ComfyUI.
#[rustfmt::skip]
const MARKS: &[&str] = &[
    "absmax", "nested_absmax", "quant_map", "nested_quant_map", "SCB", "weight_format", "qweight", "qzeros", "g_idx",
    "weight_packed", "weight_zero_point", "weight_shape", "weight_scale", "weight_scale_inv", "weight_scale_2",
    "weight_global_scale", "scale_weight", "qscale_weight", "q_weight", "q_scale", "q_scale_max", "q_groups", "q_invperm",
    "trellis", "W_q", "codebooks", "_data", "comfy_quant",
];

/// Words in the names of integers that ordinary layers have, such as GPT-2's mask, `attn.bias`.
const BUFFERS: [&str; 4] = ["bias", "mask", "ids", "index"];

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
            /// It is quantised, whatever else it has.
            proof: bool,
            codes: bool,
            /// It has what would go with codes. Alone that proves nothing: any float may be called `q_scale`.
            companions: bool,
        }
        let info = ModelInfo::of(config);
        let (method, is_unknown) = (info.stated_method(), info.has_unknown_method());
        let mut layers: HashMap<&str, Signs> = HashMap::new();
        for Tensor { name, dtype, shape, .. } in tensors {
            let (layer, rest) = split(name);
            let last = rest.rsplit('.').next().unwrap_or(rest);
            let is_narrow = match dtype {
                Dtype::Float(format) => format.size() == 1,
                Dtype::Signed(8) | Dtype::Bool => false,
                other => other.word().is_some(),
            };
            let is_ordinary = matches!(rest, "weight" | "bias") && !is_narrow;
            // Under a float's name, bitsandbytes stores a matrix's codes as one long column.
            let is_column = rest == "weight"
                && matches!(shape[..], [rows, 1] if rows >= 64)
                && method == Some(BITSANDBYTES.name);
            if is_ordinary && !is_column {
                continue;
            }
            let signs = layers.entry(layer_of(name)).or_default();
            let is_mark = MARKS.contains(&last);
            // No parameter can lie within a weight, so `weight.absmax` is not named so by chance.
            let is_attached =
                (is_mark && rest.starts_with("weight.")) || rest.contains("quant_state");
            let is_integer_weight = is_narrow && rest == "weight" && dtype.format().is_none();
            signs.proof |=
                is_column || is_attached || is_integer_weight || (is_unknown && !layer.is_empty());
            let is_buffer = last.split('_').any(|word| BUFFERS.contains(&word));
            signs.codes |= is_narrow && !shape.is_empty() && !last.contains("scale") && !is_buffer;
            signs.companions |=
                is_mark || last.contains("scale") || matches!(last, "s" | "zero" | "zeros");
        }
        let is_quantised = |it: &Signs| it.proof || (it.codes && it.companions);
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

#[cfg(test)]
pub(super) mod tests {
    use serde_json::json;

    use super::*;

    /// Tensors from words such as `a.weight:U8`. Each has 64 rows and columns, or 1 column after a `|`.
    pub fn tensors(words: &str) -> Vec<Tensor> {
        let tensor = |word: &str| {
            let (name, kind) = word.trim_end_matches('|').split_once(':').unwrap();
            let dtype = kind.parse().map_or(Dtype::from_word(kind), Dtype::Float);
            let shape = vec![64, if word.ends_with('|') { 1 } else { 64 }];
            let bytes = 64 * shape[1] * dtype.format().map_or(1, |it| it.size() as u64);
            Tensor { name: name.into(), dtype, shape, bytes, ..Tensor::default() }
        };
        words.split_whitespace().map(tensor).collect()
    }

    /// All of `layer` is held, and nothing of an ordinary model around it.
    #[track_caller]
    fn assert_held(layer: &str, config: Option<Value>) {
        let all = tensors(&format!("{layer} norm.weight:f32 head.weight:f16 head.bias:f16"));
        let layers = Layers::find(all.iter(), config.as_ref());
        let held: Vec<&Tensor> = all.iter().filter(|it| layers.hold(&it.name)).collect();
        assert_eq!(held, Vec::from_iter(&tensors(layer)));
    }

    #[test]
    fn known_layouts_are_told_by_their_tensors_alone() {
        for layer in [
            // bitsandbytes: 4 bits, the same stored as floats, and 8 bits.
            "q.weight:U8| q.weight.absmax:U8 q.weight.nested_absmax:f32 q.weight.quant_map:f32 q.bias:f16",
            "q.weight:bf16| q.weight.absmax:f32 q.weight.quant_state.bitsandbytes__nf4:U8",
            "q.weight:I8 q.SCB:f32 q.weight_format:U8",
            // GPTQ, AWQ, MLX, and compressed-tensors with packed and with whole integers.
            "q.qweight:I32 q.qzeros:I32 q.scales:f16 q.g_idx:I32 q.bias:f16",
            "q.qweight:I32 q.qzeros:I32 q.scales:f16",
            "q.weight:U32 q.scales:f16 q.biases:f16",
            "q.weight_packed:I32 q.weight_scale:bf16 q.weight_shape:I64",
            "q.weight:I8 q.weight_scale:f32 q.input_scale:f32",
            // A layer that is saved by itself, and a lone array with its scale.
            "weight:U8| weight.absmax:f32 weight.quant_map:f32 bias:f32",
            "w:I8 w_scale:f32",
        ] {
            assert_held(layer, None);
        }
    }

    #[test]
    fn the_config_tells_what_the_tensors_do_not() {
        let config = |description| Some(json!({"quantization_config": description}));
        assert_held("q.weight:bf16|", config(json!({"load_in_4bit": true})));
        for description in [json!({"quant_method": "novel"}), json!({"bits": 3})] {
            assert_held("q.weight:f16 q.lattice:f32", config(description));
        }
    }

    #[test]
    fn floats_that_only_resemble_scales_are_free() {
        let all = tensors(
            "q.weight:bf16| a.lattice:f32 attn.logit_scale:f32 attn.index:I64 mask.bias:U8 \
             mask.masked_bias:f32 labels:I32 scale:f32 x:f32 b.scales:f32 b.biases:f32 \
             c.scale:f32 c.bias:U8 c.position_ids:I32",
        );
        let layers = Layers::find(all.iter(), None);
        assert_eq!(all.iter().find(|it| layers.hold(&it.name)), None);
        for mark in MARKS {
            let all = tensors(&format!("a.{mark}:f32 b.{mark}:bf16 b.weight:bf16"));
            let layers = Layers::find(all.iter(), None);
            assert_eq!(all.iter().find(|it| layers.hold(&it.name)), None);
        }
    }
}
