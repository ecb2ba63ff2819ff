//! From each layout to plain values.

use serde_json::{Value, json};

use super::model::*;
use crate::build::floats;
use crate::desk::{Desk, assert_says};

fn fp8(block: [usize; 2]) -> Value {
    json!({"dtype": "bfloat16", "quantization_config": {"quant_method": "fp8", "weight_block_size": block}, "rms": 1e-6})
}

/// Two ragged layers, the first with its scales in the second shard.
fn deepseek() -> Vec<Tensors> {
    let codes = |name| (name, "F8_E4M3", &[300, 400][..], noise(120_000, 127));
    let scales = |name| (name, "F32", &[3, 4][..], weights(12, 0.3));
    let others = [
        scales("a.weight_scale_inv"),
        codes("b.weight"),
        scales("b.weight_scale_inv"),
        ("b.input_scale", "F32", &[], weights(1, 1.0)),
    ];
    vec![tensors([codes("a.weight"), ("a.bias", "F32", &[3], weights(3, 1.0))]), tensors(others)]
}

fn deepseek_values() -> Vec<u8> {
    let (codes, scales) = (noise(120_000, 127), singles(&weights(12, 0.3)));
    floats(&Vec::from_iter(
        (0..120_000).map(|at| e4m3(codes[at]) * scales[at / 400 / 128 * 4 + at % 400 / 128]),
    ))
}

#[test]
fn the_result_is_an_ordinary_model_though_scales_lie_in_another_shard() {
    let desk = model(&deepseek(), &fp8([128, 128]));
    let report = desk.convert("m out --to f32");
    assert_says(&report["notices"], "2 layers of fp8-block");
    let (found, config) = load(&desk, "out");
    let weight = |name| (name, "F32", &[300, 400][..], deepseek_values());
    assert!(
        found
            == tensors([
                weight("a.weight"),
                weight("b.weight"),
                ("a.bias", "F32", &[3], weights(3, 1.0))
            ])
    );
    assert_eq!(config, json!({"dtype": "float32", "rms": 1e-6}));
    assert_eq!(desk.run("inspect m --to f32 --json").json()["new_bytes"], 2 * 480_000 + 12);
}

#[test]
fn a_kept_layer_keeps_its_scales_and_their_description() {
    let desk = model(&deepseek(), &fp8([128, 128]));
    assert_eq!(desk.convert("m out --to f32 --keep b.weight")["warnings"], json!([]));
    let (found, config) = load(&desk, "out");
    assert!(deepseek()[1].iter().skip(1).all(|(name, tensor)| found[name] == *tensor));
    let left = config["quantization_config"]["modules_to_not_convert"].as_array().unwrap();
    assert!(
        left.contains(&json!("a"))
            && !left.contains(&json!("b"))
            && !found.contains_key("a.weight_scale_inv")
    );
}

#[test]
fn nothing_is_guessed_or_written() {
    let refuses = |shards: &[Tensors], config: &Value, cause| {
        model(shards, config).refuses("m out --to bf16", cause)
    };
    refuses(&deepseek(), &fp8([64, 64]), "layer \"a\": its scales have the shape [3, 4]");
    refuses(
        &deepseek(),
        &fp8([64, 64]).to_string().replace("64", "\"64\"").parse().unwrap(),
        "[3, 4]",
    );
    let padded = br#"{"format":"mxfp8","orig_shape":[1,30]}"#;
    let layer = tensors([
        ("a.weight", "F8_E4M3", &[1, 32], vec![0; 32]),
        ("a.weight_scale", "U8", &[128, 4], vec![127; 512]),
        ("a.comfy_quant", "U8", &[padded.len()], padded.into()),
    ]);
    refuses(&[layer], &json!({}), "padded");
    let without = |name: &str| {
        Vec::from_iter(
            deepseek().into_iter().map(|it| it.into_iter().filter(|it| it.0 != name).collect()),
        )
    };
    refuses(&without("a.weight_scale_inv"), &json!({}), "layer \"a\": its scales are missing");
    refuses(
        &without("b.weight"),
        &json!({}),
        "layer \"b\": it has scales, but its codes are missing",
    );
    let mut smoothed = deepseek();
    smoothed[0].extend(tensors([("a.pre_quant_scale", "F32", &[400], weights(400, 1.0))]));
    refuses(&smoothed, &fp8([128, 128]), "a.pre_quant_scale");
    refuses(&[nvfp4("weight", "weight_scale_2")], &json!({}), "ModelOpt and ComfyUI");
    for shard in ["1", "2"] {
        model(&deepseek(), &fp8([128, 128])).refuses_with(
            2,
            &format!("m/model-{shard}-of-2.safetensors out.safetensors --to bf16"),
            "folder",
        );
    }
}

#[test]
fn stacked_experts_need_scales_for_their_rows() {
    let codes = || ("l.0.experts.down_proj", "F8_E4M3", &[3, 4, 4][..], vec![0x38; 48]);
    model(&[tensors([codes()])], &fp8([128, 128])).refuses("m out --to f32", "scales are missing");
    let columns = ("l.0.experts.down_proj_scale", "F32", &[3, 1, 4][..], floats(&[1.0; 12]));
    model(&[tensors([codes(), columns])], &json!({})).refuses("m out --to f32", "does not fit");
}

#[test]
fn the_fp8_scales_of_experts_are_not_taken_for_codes() {
    let renamed = |(name, tensor): (String, _)| (format!("l.0.experts.0.{name}"), tensor);
    let expert = nvfp4("weight_packed", "weight_global_scale").into_iter().map(renamed).collect();
    let desk = model(&[expert], &json!({}));
    desk.convert("m out --to f32");
    assert_eq!(Vec::from_iter(load(&desk, "out").0.into_keys()), ["l.0.experts.0.a.weight"]);

    // ModelOpt's stacks are not decoded.
    let stack = tensors([
        ("l.0.experts.down_proj", "U8", &[3, 4, 16], noise(192, 256)),
        ("l.0.experts.down_proj_weight_scale", "F8_E4M3", &[3, 4, 2], noise(24, 127)),
        ("l.0.experts.down_proj_weight_scale_2", "F32", &[], floats(&[0.3])),
    ]);
    let config = json!({"quantization_config": {"quant_method": "modelopt"}});
    let desk = model(std::slice::from_ref(&stack), &config);
    desk.convert("m out --to bf16");
    assert_eq!(load(&desk, "out"), (stack, config));
}

#[test]
fn what_served_the_quantised_model_goes_or_is_warned_of() {
    let stored = tensors([
        ("x.a.weight", "F8_E4M3", &[1, 2], vec![0x38, 0x40]),
        ("x.a.weight_scale_inv", "F32", &[1, 1], floats(&[3.0])),
        ("x.attn.k_scale", "F32", &[2, 1, 1], floats(&[1.0; 2])),
        ("x.attn.k_zero_point", "I8", &[1], vec![0]),
    ]);
    let desk = model(&[stored], &fp8([128, 128]));
    desk.write("m/params.json", r#"{"quantization": {"qformat_weight": "fp8_e4m3"}}"#);
    assert_says(&desk.convert("m out --to f32")["warnings"], "remove that key");
    assert_eq!(
        load(&desk, "out").0,
        tensors([("x.a.weight", "F32", &[1, 2], floats(&[3.0, 6.0]))])
    );
}

#[test]
fn a_bare_format_gets_the_scaled_values_and_a_warning() {
    let layer = tensors([
        ("a.weight", "F8_E4M3", &[1, 2], vec![0x38, 0x7E]),
        ("a.weight_scale", "F32", &[], floats(&[256.0])),
    ]);
    let desk = Desk::with("in.safetensors", file(&layer));
    assert_says(
        &desk.convert("in.safetensors a.safetensors --to f8e5m2")["warnings"],
        "scales are applied and then dropped",
    );
    assert_eq!(
        read(&desk.read("a.safetensors")),
        tensors([("a.weight", "F8_E5M2", &[1, 2], vec![0x5C, 0x7B])])
    );
    let report = desk.convert("in.safetensors b.safetensors --to f16");
    assert_eq!(
        (&report["overflowed"], &report["items"][0]["peak"]),
        (&json!(1), &json!(448.0 * 256.0))
    );
    desk.convert("in.safetensors c.safetensors --to f16 --keep-overflowing");
    assert_eq!(read(&desk.read("c.safetensors")), layer);
}

const ROWS: usize = 256;
const COLUMNS: usize = 320;

fn nvfp4(codes: &str, tensor_scale: &str) -> Tensors {
    tensors([
        (&format!("a.{codes}"), "U8", &[ROWS, COLUMNS / 2], noise(ROWS * COLUMNS / 2, 256)),
        ("a.weight_scale", "F8_E4M3", &[ROWS, COLUMNS / 16], noise(ROWS * COLUMNS / 16, 127)),
        (&format!("a.{tensor_scale}"), "F32", &[], floats(&[0.3])),
    ])
}

#[test]
fn three_programs_store_nvfp4_in_three_ways() {
    let (codes, scales) = (noise(ROWS * COLUMNS / 2, 256), noise(ROWS * COLUMNS / 16, 127));
    let check = |desk: Desk, value: &dyn Fn(usize) -> f32| {
        desk.convert("m out --to f32");
        let values = floats(&Vec::from_iter((0..ROWS * COLUMNS).map(value)));
        assert!(load(&desk, "out").0 == tensors([("a.weight", "F32", &[ROWS, COLUMNS], values)]));
        assert_eq!(desk.list("out").len(), 3);
    };
    check(model(&[nvfp4("weight_packed", "weight_global_scale")], &json!({})), &|at| {
        e2m1(&codes, at) * (e4m3(scales[at / 16]) / 0.3)
    });

    let mut layer = nvfp4("weight", "weight_scale_2");
    let modelopt = model(&[layer.clone()], &json!({}));
    modelopt.write("m/hf_quant_config.json", r#"{"quantization": {"quant_algo": "NVFP4"}}"#);
    check(modelopt, &|at| e2m1(&codes, at) * (e4m3(scales[at / 16]) * 0.3));

    layer.extend(tensors([("a.comfy_quant", "U8", &[18], br#"{"format":"nvfp4"}"#.into())]));
    check(model(&[layer], &json!({})), &|at| {
        let (row, column) = (at / COLUMNS, at % COLUMNS / 16);
        let tiled = 512 * (row / 128 * (COLUMNS / 64) + column / 4)
            + 16 * (row % 32)
            + 4 * (row % 128 / 32)
            + column % 4;
        e2m1(&codes, at ^ 1) * (e4m3(scales[tiled]) * 0.3)
    });
}

#[test]
fn experts_of_gpt_oss_are_transposed_in_one_naming_and_come_back_the_same() {
    let (rows, columns) = (700, 800);
    // A 6 in each block fixes its scale.
    let codes = Vec::from_iter(
        noise(rows * columns, 256)
            .iter()
            .enumerate()
            .map(|(at, &it)| if at % 16 == 0 { 7 } else { it }),
    );
    let scales = Vec::from_iter(noise(rows * columns / 16, 9).iter().map(|it| it + 120));
    for (name, joint, is_transposed) in
        [("l.0.mlp.experts.down_proj", '_', true), ("block.0.mlp.mlp1_weight", '.', false)]
    {
        let stored = tensors([
            (&format!("{name}{joint}blocks"), "U8", &[2, rows, columns / 32, 16], codes.clone()),
            (&format!("{name}{joint}scales"), "U8", &[2, rows, columns / 32], scales.clone()),
        ]);
        let desk = model(std::slice::from_ref(&stored), &json!({"model_type": "gpt_oss"}));
        desk.convert("m out --to f32");
        let turned = |at: usize| {
            at / (rows * columns) * rows * columns + at % rows * columns + at / rows % columns
        };
        let places = (0..2 * rows * columns).map(|at| if is_transposed { turned(at) } else { at });
        let values =
            floats(&Vec::from_iter(places.map(|at| e2m1(&codes, at) * e8m0(scales[at / 32]))));
        let shape = if is_transposed { [2, columns, rows] } else { [2, rows, columns] };
        assert!(load(&desk, "out").0 == tensors([(name, "F32", &shape, values)]));
        for (from, to) in [("out", "back"), ("m", "again")] {
            desk.convert(&format!("{from} {to} --to mxfp4"));
            assert!(load(&desk, to).0 == stored, "{name} from {from}");
        }
    }
}

#[test]
fn deepseeks_experts_are_fp4_under_the_name_of_integers() {
    let (codes, scales) = (noise(64, 256), vec![120, 127, 130, 99]);
    let layer = tensors([
        ("w1.weight", "I8", &[2, 32], codes.clone()),
        ("w1.scale", "F8_E8M0", &[2, 2], scales.clone()),
    ]);
    let desk = model(&[layer], &fp8([128, 128]));
    desk.convert("m out --to f32");
    let values =
        floats(&Vec::from_iter((0..128).map(|at| e2m1(&codes, at) * e8m0(scales[at / 32]))));
    assert_eq!(load(&desk, "out").0, tensors([("w1.weight", "F32", &[2, 64], values)]));
}

#[test]
fn comfyuis_old_marker_goes_with_its_last_layer() {
    let layer = |name: &str| {
        tensors([
            (&format!("{name}.weight"), "F8_E4M3", &[1, 1], vec![0x40]),
            (&format!("{name}.scale_weight"), "F32", &[], floats(&[3.0])),
        ])
    };
    let all = layer("x.a").into_iter().chain(layer("x.b")).chain(tensors([(
        "x.scaled_fp8",
        "F8_E4M3",
        &[0],
        vec![],
    )]));
    let desk = Desk::with("in.safetensors", file(&all.collect()));
    desk.convert("in.safetensors some.safetensors --to f32 --keep x.b.*");
    assert_eq!(read(&desk.read("some.safetensors"))["x.scaled_fp8"].0, "F8_E4M3");
    desk.convert("some.safetensors all.safetensors --to f32");
    let plain = |name| (name, "F32", &[1, 1][..], floats(&[6.0]));
    assert_eq!(
        read(&desk.read("all.safetensors")),
        tensors([plain("x.a.weight"), plain("x.b.weight")])
    );
}
