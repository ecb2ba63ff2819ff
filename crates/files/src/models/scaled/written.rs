//! How each layout names an encoded layer's tensors, and what its config says.

use std::collections::{BTreeSet, HashSet};

use halfcast::{Format, Scales, Scheme};
use serde_json::{Value, json};

use super::config::{COMFY_MARKER, Described};
use super::linear::{fused_name, layer_of, tower};
use crate::formats::checkpoint::Dtype;
use crate::options::Layout;
use crate::tensors::scaled::matrix::{Encoding, Matrix, bits_of, block_of, grid};

/// What ComfyUI is told of each layer.
pub(crate) const COMFY_LAYER: &str = r#"{"format": "float8_e4m3fn"}"#;

pub(crate) fn encoding(
    matrix: &Matrix,
    layout: Layout,
    (scheme, scales): (Scheme, Scales),
) -> Encoding {
    let (name, (count, (rows, columns))) = (&matrix.name, matrix.sides());
    let (bytes, fp8, single) =
        (|| Dtype::Named("U8".into()), Dtype::Float(Format::F8E4M3Fn), Dtype::Float(Format::F32));
    let (across, marker) = (
        grid((rows, columns), block_of(scheme)),
        (layout == Layout::ComfyUi).then(|| COMFY_LAYER.to_owned()),
    );
    let part = |end: &str, dtype, shape: &[u64]| (format!("{name}{end}"), dtype, shape.to_vec());
    let codes = match bits_of(scheme).0 {
        4 => part("_packed", bytes(), &[rows, columns / 2]),
        _ => part("", fp8.clone(), &[rows, columns]),
    };
    let outputs = match (layout, scheme) {
        (Layout::GptOss, _) => {
            let joint = if matrix.is_transposed { '_' } else { '.' };
            let scales = part(&format!("{joint}scales"), bytes(), &[count, rows, across.1]);
            vec![part(&format!("{joint}blocks"), bytes(), &[count, rows, across.1, 16]), scales]
        }
        (Layout::ComfyUi, _) => {
            let name = format!("{}{COMFY_MARKER}", name.trim_end_matches("weight"));
            vec![
                codes,
                part("_scale", single, &[]),
                (name, bytes(), vec![COMFY_LAYER.len() as u64]),
            ]
        }
        (Layout::DeepSeek, _) => vec![codes, part("_scale_inv", single, &[across.0, across.1])],
        (_, Scheme::Nvfp4) => vec![
            codes,
            part("_scale", fp8, &[across.0, across.1]),
            part("_global_scale", single, &[1]),
        ],
        (_, Scheme::Mxfp4 | Scheme::Mxfp8) => {
            vec![codes, part("_scale", bytes(), &[across.0, across.1])]
        }
        (_, Scheme::Fp8Tensor) => vec![codes, part("_scale", single, &[1])],
        _ => vec![codes, part("_scale", single, &[across.0, across.1])],
    };
    let group =
        layer_of(name).filter(|_| scheme == Scheme::Nvfp4).map_or_else(|| name.clone(), fused_name);
    Encoding { scheme, scales, outputs, marker, group, others: Vec::new() }
}

/// The output heads that are tied to an embedding, and so are in no file.
fn tied_heads(described: Described<'_>) -> &'static [&'static str] {
    match described.get("model_type").and_then(Value::as_str).unwrap_or("") {
        "bert" | "big_bird" | "ernie" | "megatron-bert" | "deberta" | "deberta-v2" | "roformer" => {
            &["cls.predictions.decoder", "pooler.dense"]
        }
        "roberta" | "xlm-roberta" | "camembert" | "mpnet" | "longformer" | "esm" => {
            &["lm_head.decoder", "pooler.dense"]
        }
        "albert" => &["predictions.decoder"],
        "modernbert" => &["decoder"],
        "distilbert" => &["vocab_projector"],
        "electra" => &["generator_lm_head"],
        "whisper" => &["proj_out"],
        "biogpt" => &["output_projection"],
        "gpt_neox" => &["embed_out"],
        "rwkv" => &["head"],
        _ => &[],
    }
}

/// The modules that a loader must leave plain: the layers `left`, and heads that no file holds.
///
/// Loaders put the layers of a checkpoint under other parents, as `model.visual` for `visual`. So the
/// names are followed by patterns for their ends, where those match none of the `quantised` layers.
pub(crate) fn exceptions(
    left: &[&str],
    quantised: &[&str],
    described: Described<'_>,
    (start, end): (&str, &str),
) -> Vec<String> {
    fn ends(layer: &str) -> impl Iterator<Item = &str> {
        let starts = layer.rmatch_indices('.').map(|(dot, _)| dot + 1).chain([0]);
        let is_word = |end: &&str| end.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_');
        let is_plain =
            |end: &&str| end.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '_'));
        starts.map(move |start| &layer[start..]).take_while(is_word).take_while(is_plain)
    }
    let taken: HashSet<&str> = quantised.iter().flat_map(|layer| ends(layer)).collect();
    let towers: HashSet<&str> = quantised.iter().filter_map(|layer| tower(layer)).collect();
    let heads = tied_heads(described)
        .iter()
        .chain(&["lm_head"])
        .filter(|head| !quantised.iter().any(|it| it.ends_with(**head)));
    let names: BTreeSet<&str> =
        left.iter().chain(heads).copied().filter(|it| !it.is_empty()).collect();
    let pattern = |layer: &&str| match tower(layer)
        .filter(|it| !towers.contains(it) && ends(it).next().is_some())
    {
        Some(tower) => Some(format!(r"{start}(.*\.)?{tower}(\..*)?{end}")),
        None => ends(layer)
            .find(|end| !taken.contains(end))
            .map(|own| format!(r"{start}(.*\.)?{}{end}", own.replace('.', r"\."))),
    };
    let patterns: BTreeSet<String> = names.iter().filter_map(pattern).collect();
    names.into_iter().map(str::to_owned).chain(patterns).collect()
}

/// The key of a method's list of exceptions, and what goes before and after a pattern in it.
pub(crate) fn exceptions_key(method: &str) -> (&'static str, (&'static str, &'static str)) {
    match method {
        "compressed-tensors" => ("ignore", ("re:", "$")),
        _ => ("modules_to_not_convert", ("", "$")),
    }
}

/// The `quantization_config`. Only weights are quantised, which needs no calibration. `targets` are
/// the quantised layers that are not linear.
pub(crate) fn description(
    layout: Layout,
    scheme: Scheme,
    (left, quantised): (&[&str], &[&str]),
    targets: &[&str],
    described: Described<'_>,
) -> Option<Value> {
    let (format, mut weights) = match scheme {
        Scheme::Fp8Tensor => ("naive-quantized", json!({"strategy": "tensor"})),
        Scheme::Fp8Row => ("naive-quantized", json!({"strategy": "channel"})),
        Scheme::Fp8Block => {
            ("naive-quantized", json!({"strategy": "block", "block_structure": [128, 128]}))
        }
        Scheme::Nvfp4 => (
            "nvfp4-pack-quantized",
            json!({"strategy": "tensor_group", "group_size": 16, "scale_dtype": "torch.float8_e4m3fn"}),
        ),
        _ => (
            if scheme == Scheme::Mxfp4 { "mxfp4-pack-quantized" } else { "mxfp8-quantized" },
            json!({"strategy": "group", "group_size": 32, "scale_dtype": "torch.uint8"}),
        ),
    };
    let (method, mut description) = match layout {
        Layout::ComfyUi => return None,
        // The reference code takes no key in its config that it does not know.
        Layout::GptOss if !quantised.iter().any(|name| name.contains(".experts")) => return None,
        Layout::GptOss => ("mxfp4", json!({})),
        Layout::DeepSeek => (
            "fp8",
            json!({"fmt": "e4m3", "activation_scheme": "dynamic", "weight_block_size": [128, 128]}),
        ),
        Layout::CompressedTensors => {
            for (key, value) in [
                ("type", json!("float")),
                ("num_bits", json!(bits_of(scheme).0)),
                ("symmetric", json!(true)),
                ("dynamic", json!(false)),
            ] {
                weights[key] = value;
            }
            let group = json!({"targets": Vec::from_iter(["Linear"].iter().chain(targets)), "format": format, "weights": weights, "input_activations": null});
            let mut own = json!({"format": format, "quantization_status": "compressed", "config_groups": {"group_0": group}});
            // Otherwise transformers decodes these at the first call and always to bf16, which fails for a
            // model of another dtype, and for one such as T5 that looks at its weights before that.
            if bits_of(scheme).1 == 8 {
                own["dequantize"] = true.into();
            }
            ("compressed-tensors", own)
        }
    };
    let (key, marks) = exceptions_key(method);
    (description["quant_method"], description[key]) =
        (method.into(), exceptions(left, quantised, described, marks).into());
    Some(description)
}
