//! What vLLM and ComfyUI need. `scripts/checks/sweep_models.py` has vLLM itself judge.

use serde_json::{Value, json};

use super::model::*;
use crate::build::floats;
use crate::desk::{Desk, assert_says};

/// Layers of f32 with these rows and 128 columns.
fn layers(all: &[(&str, usize)]) -> Tensors {
    let layer = |&(name, rows): &(&str, usize)| {
        (format!("{name}.weight"), ("F32".into(), vec![rows, 128], weights(rows * 128, 0.1)))
    };
    all.iter().map(layer).collect()
}

fn quantised(tensors: &Tensors) -> Vec<&str> {
    tensors
        .keys()
        .filter_map(|it| it.trim_end_matches("_inv").strip_suffix(".weight_scale"))
        .collect()
}

fn activations(config: &Value) -> &Value {
    &config["quantization_config"]["config_groups"]["group_0"]["input_activations"]
}

#[test]
fn a_fused_group_is_quantised_whole_or_not_at_all() {
    let all = [("l.0.q_proj", 192), ("l.0.k_proj", 128), ("l.0.v_proj", 128), ("l.0.o_proj", 128)];
    let more = [("l.0.q_a_proj", 128), ("l.0.kv_a_proj_with_mqa", 192), ("l.1.eh_proj", 128)];
    let desk = model(&[layers(&all), layers(&more)], &json!({"model_type": "llama"}));
    for (options, expected) in [
        ("fp8-row --keep *k_proj* --keep *mqa*", "o_proj"),
        ("fp8-row --only *[qo]_proj*", "o_proj"),
        // Only the last of a group may end within a block.
        ("fp8-block", "kv_a_proj_with_mqa o_proj q_a_proj"),
        ("fp8-block --layout deepseek", "o_proj"),
    ] {
        desk.convert(&format!("m out --force --to {options}"));
        assert_eq!(
            quantised(&load(&desk, "out").0).join(" ").replace("l.0.", ""),
            expected,
            "{options}"
        );
    }
    desk.convert("m all --to fp8-row");
    assert_says(&desk.convert("all back --to f32 --keep *k_proj*")["notices"], "kept too");
    assert_eq!(quantised(&load(&desk, "back").0), ["l.0.k_proj", "l.0.q_proj", "l.0.v_proj"]);
}

#[test]
fn activations_are_dynamic_for_experts_and_on_request() {
    let dense = model(&[layers(&[("l.0.o_proj", 128)])], &json!({"model_type": "llama"}));
    assert_says(&dense.convert("m a --to fp8-row")["notices"], "--activations dynamic");
    assert_eq!(activations(&load(&dense, "a").1), &Value::Null);
    for (scheme, strategy) in
        [("fp8-tensor", "tensor"), ("fp8-row", "token"), ("fp8-block", "group")]
    {
        dense.convert(&format!("m {scheme} --to {scheme} --activations dynamic"));
        let config = load(&dense, scheme).1;
        assert_eq!(
            (&activations(&config)["strategy"], &config["quantization_config"]["format"]),
            (&json!(strategy), &json!("float-quantized"))
        );
    }
    assert_says(&dense.convert("m b --to nvfp4 --activations dynamic")["warnings"], "no effect");
    dense
        .run("convert m c --to fp8-block --layout deepseek --activations none")
        .assert_refused(2, "always");

    let sparse =
        model(&[layers(&[("l.0.experts.0.down_proj", 128)])], &json!({"model_type": "olmoe"}));
    assert_eq!(sparse.convert("m a --to fp8-row")["warnings"], json!([]));
    assert_eq!(activations(&load(&sparse, "a").1)["dynamic"], true);
    assert_says(&sparse.convert("m b --to fp8-row --activations none")["warnings"], "vLLM");
    // The one layout in which both loaders take such experts.
    assert_eq!(sparse.convert("m c --to fp8-block")["warnings"], json!([]));
    assert_eq!(load(&sparse, "c").1["quantization_config"]["quant_method"], "fp8");
}

#[test]
fn stacked_experts_become_a_tensor_for_each_where_loaders_take_that() {
    // Whole numbers up to 15 beside 448 are exact in FP8.
    let value = |at: usize| if at.is_multiple_of(7) { 448.0 } else { (at * at / 5 % 16) as f32 };
    let stack = |name, shape: &'static [usize]| {
        (name, "F32", shape, floats(&Vec::from_iter((0..shape.iter().product()).map(value))))
    };
    let (up, down) = ("l.0.experts.gate_up_proj", "l.0.experts.down_proj");
    let usual = tensors([stack(up, &[3, 16, 24]), stack(down, &[3, 24, 8])]);
    let transposed = tensors([stack(up, &[3, 24, 16]), stack(down, &[3, 8, 24])]);
    for (kind, stacks, strides) in
        [("qwen3_5_moe_text", &usual, [24, 1]), ("llama4_text", &transposed, [1, 16])]
    {
        let desk =
            model(std::slice::from_ref(stacks), &json!({"text_config": {"model_type": kind}}));
        assert_eq!(desk.convert("m q --to fp8-tensor")["warnings"], json!([]));
        desk.convert("q back --to f32");
        let found = load(&desk, "back").0;
        let expected = (0..8 * 24)
            .map(|at| value(2 * 16 * 24 + (8 + at / 24) * strides[0] + at % 24 * strides[1]));
        assert_eq!(
            (found.len(), singles(&found["l.0.experts.2.up_proj.weight"].2)),
            (9, expected.collect())
        );
        assert_eq!(found["l.0.experts.1.down_proj.weight"].1, [24, 8]);
        desk.convert("m kept --to fp8-tensor --keep *.experts.1.*");
        assert!(load(&desk, "kept").0 == *stacks);
    }

    let desk = model(&[usual, layers(&[("l.0.o_proj", 9)])], &json!({"model_type": "unknown"}));
    assert_says(&desk.convert("m q --to fp8-row")["warnings"], "only 40% of its weights");
    let ignored = load(&desk, "q").1["quantization_config"]["ignore"].to_string();
    assert!(ignored.contains(r"experts(\\..*)?") && ignored.contains("l.0.experts"), "{ignored}");
}

#[test]
fn comfyui_gets_scales_only_where_it_applies_them() {
    let convert = |names: &[&str]| {
        let all = Vec::from_iter(names.iter().map(|&name| (name, 32)));
        let desk = Desk::with("a.safetensors", file(&layers(&all)));
        let report = desk.convert("a.safetensors b.safetensors --to fp8-tensor --layout comfyui");
        (quantised(&read(&desk.read("b.safetensors"))).join(" "), report)
    };
    let (found, _) = convert(&[
        "model.diffusion_model.txt_in",
        "model.diffusion_model.double_blocks.0.img_mlp.0",
        "model.diffusion_model.input_blocks.4.1.transformer_blocks.0.attn2.to_k",
        "conditioner.embedders.1.model.transformer.resblocks.0.mlp.c_fc",
        "text_encoders.clip_l.transformer.text_model.encoder.layers.0.mlp.fc1",
        "text_encoders.t5xxl.transformer.encoder.block.0.layer.1.DenseReluDense.wo",
        "double_blocks.0.processor.qkv_lora1.up",
    ]);
    assert_eq!(
        found,
        "model.diffusion_model.double_blocks.0.img_mlp.0 text_encoders.t5xxl.transformer.encoder.block.0.layer.1.DenseReluDense.wo"
    );
    let (found, report) =
        convert(&["transformer_blocks.0.attn.to_q", "single_transformer_blocks.0.proj_mlp"]);
    assert_says(&report["warnings"], "diffusers");
    assert_eq!(found, "");
}

/// The places are those of ComfyUI's formula. Both sides span several slabs, and end within a tile.
#[test]
fn comfyui_has_the_first_code_high_and_its_scales_in_padded_tiles() {
    let (rows, columns) = (288, 4256);
    let plain =
        tensors([("blocks.0.a.weight", "F32", &[rows, columns], weights(rows * columns, 0.4))]);
    let desk = Desk::with("a.safetensors", file(&plain));
    for (scheme, width, codes) in [("nvfp4", 16, "weight_packed"), ("mxfp8", 32, "weight")] {
        let [usual, comfy] = ["compressed-tensors", "comfyui"].map(|layout| {
            desk.convert(&format!(
                "a.safetensors b.safetensors --force --to {scheme} --layout {layout}"
            ));
            desk.convert("b.safetensors c.safetensors --force --to f32");
            (read(&desk.read("b.safetensors")), read(&desk.read("c.safetensors")))
        });
        let (across, part) = (columns / width, |all: &Tensors, end: &str| {
            all[&format!("blocks.0.a.{end}")].2.clone()
        });
        let mut expected = vec![0; 384 * across.next_multiple_of(4)];
        for (at, scale) in part(&usual.0, "weight_scale").into_iter().enumerate() {
            let (r, c) = (at / across, at % across);
            expected[512 * (r / 128 * across.div_ceil(4) + c / 4)
                + 16 * (r % 32)
                + 4 * (r % 128 / 32)
                + c % 4] = scale;
        }
        let turn = if width == 16 { 4 } else { 0 };
        assert!(
            part(&comfy.0, "weight")
                .iter()
                .map(|it| it.rotate_left(turn))
                .eq(part(&usual.0, codes))
        );
        assert!(part(&comfy.0, "weight_scale") == expected && comfy.1 == usual.1, "{scheme}");
    }
}

#[test]
fn fbgemm_and_quark_are_decoded() {
    let ones = |name, shape: &'static [usize]| (name, "F8_E4M3", shape, vec![0x38; 4]);
    let scales = |name, shape: &'static [usize]| (name, "F32", shape, floats(&[2.0, 3.0]));
    let linear = tensors([
        ones("a.weight", &[2, 2]),
        scales("a.weight_scale", &[2]),
        scales("a.input_scale_ub", &[2]),
    ]);
    let experts = tensors([
        ones("b.experts.down_proj", &[1, 2, 2]),
        scales("b.experts.down_proj_scale", &[1, 2, 1]),
    ]);
    let quark = |format: &str, axis: u32| {
        let weight = json!({"dtype": "fp8_e4m3", "qscheme": "per_channel", "ch_axis": axis});
        json!({"quant_method": "quark", "export": {"weight_format": format}, "global_quant_config": {"weight": weight}})
    };
    let decoded = |shards: &[Tensors], description: Value| {
        let desk = model(shards, &json!({"quantization_config": description}));
        desk.convert("m out --to f32");
        load(&desk, "out").0
    };
    let found = decoded(&[linear.clone(), experts], json!({"quant_method": "fbgemm_fp8"}));
    assert_eq!(
        Vec::from_iter(found.values().map(|it| singles(&it.2))),
        [[2.0, 2.0, 3.0, 3.0], [2.0, 3.0, 2.0, 3.0]]
    );
    let linear = [linear];
    assert_eq!(
        singles(&decoded(&linear, quark("real_quantized", 0))["a.weight"].2),
        [2.0, 2.0, 3.0, 3.0]
    );
    for other in [quark("fake_quantized", 0), quark("real_quantized", 1)] {
        assert!(decoded(&linear, other) == linear[0]);
    }
}
