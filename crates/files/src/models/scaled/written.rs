//! How each layout names an encoded layer's tensors, and what its config says.

use halfcast::{Format, Scales, Scheme};
use serde_json::{Value, json};

use super::config::{COMFY_MARKER, Described};
use super::linear::{fused_name, layer_of};
use super::{exceptions, transformers};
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
            if transformers::must_decode_on_loading(scheme, (left, quantised), described) {
                own["dequantize"] = true.into();
            }
            ("compressed-tensors", own)
        }
    };
    let (key, marks) = exceptions::key(method);
    (description["quant_method"], description[key]) =
        (method.into(), exceptions::list(left, quantised, described, marks).into());
    Some(description)
}
