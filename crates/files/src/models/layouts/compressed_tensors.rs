//! compressed-tensors, which transformers and vLLM read. Its FP8 is read by `fp8.rs`.

use halfcast::Scheme;
use serde_json::{Value, json};

use super::floats::Floats;
use super::layer::{Candidate, Lookup, stem_of};
use super::writer::{Chosen, Writer, fp8_codes, part, scale_shape};
use crate::formats::{Dtype, Tensor};
use crate::models::config::COMPRESSED_TENSORS;
use crate::request::Activations;
use crate::tensors::{Declared, Matrix, bits_of};

pub(super) const WRITER: Writer =
    Writer { outputs, marker: |_| None, is_tiled: false, description };

pub(super) fn recognise<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    let stem = stem_of(codes, ".weight_packed")?;
    (codes.dtype == Dtype::U8 && !lookup.info.has_six_bits()).then(|| {
        let floats = Floats { divides: true, ..Floats::default() };
        let found = floats.candidate(lookup, codes, stem, lookup.beside(stem, ".weight_scale"));
        Candidate { name: codes.name.trim_end_matches("_packed").to_owned(), ..found }
    })
}

fn outputs(matrix: &Matrix, scheme: Scheme) -> Vec<Declared> {
    let (rows, columns) = matrix.sides().1;
    let packed = part(matrix, "_packed", Dtype::U8, &[rows, columns / 2]);
    let scales = |dtype| part(matrix, "_scale", dtype, &scale_shape(matrix, scheme));
    match scheme {
        Scheme::Nvfp4 => {
            vec![packed, scales(Dtype::E4M3), part(matrix, "_global_scale", Dtype::F32, &[1])]
        }
        Scheme::Mxfp4 => vec![packed, scales(Dtype::U8)],
        Scheme::Mxfp8 => vec![fp8_codes(matrix), scales(Dtype::U8)],
        Scheme::Fp8Tensor => vec![fp8_codes(matrix), part(matrix, "_scale", Dtype::F32, &[1])],
        _ => vec![fp8_codes(matrix), scales(Dtype::F32)],
    }
}

/// It asks for nothing that would need calibration.
fn description(chosen: &Chosen<'_>) -> Option<Value> {
    let mx = json!({"strategy": "group", "group_size": 32, "scale_dtype": "torch.uint8"});
    let (format, mut weights) = match chosen.scheme {
        Scheme::Fp8Tensor => ("naive-quantized", json!({"strategy": "tensor"})),
        Scheme::Fp8Row => ("naive-quantized", json!({"strategy": "channel"})),
        Scheme::Fp8Block => {
            ("naive-quantized", json!({"strategy": "block", "block_structure": [128, 128]}))
        }
        Scheme::Nvfp4 => (
            "nvfp4-pack-quantized",
            json!({"strategy": "tensor_group", "group_size": 16, "scale_dtype": "torch.float8_e4m3fn"}),
        ),
        Scheme::Mxfp4 => ("mxfp4-pack-quantized", mx),
        _ => ("mxfp8-quantized", mx),
    };
    (weights["type"], weights["num_bits"]) = ("float".into(), bits_of(chosen.scheme).0.into());
    (weights["symmetric"], weights["dynamic"]) = (true.into(), false.into());
    let mut activations = Value::Null;
    if chosen.activations == Activations::Dynamic {
        activations = match chosen.scheme {
            Scheme::Fp8Tensor => json!({"strategy": "tensor"}),
            Scheme::Fp8Row => json!({"strategy": "token"}),
            _ => json!({"strategy": "group", "group_size": 128}),
        };
        (activations["type"], activations["num_bits"]) = ("float".into(), 8.into());
        (activations["symmetric"], activations["dynamic"]) = (true.into(), true.into());
    }
    let format = if activations.is_null() { format } else { "float-quantized" };
    let targets = Vec::from_iter(["Linear"].iter().chain(chosen.embeddings));
    let group = json!({"targets": targets, "format": format, "weights": weights, "input_activations": activations});
    let mut own = json!({"format": format, "quantization_status": "compressed", "config_groups": {"group_0": group}});
    if chosen.dequantize {
        own["dequantize"] = true.into();
    }
    chosen.described(&COMPRESSED_TENSORS, own)
}
