//! What a model's type, config and other tensors add to the meaning of an integer layer.

use serde_json::json;

use super::*;

fn named(stem: &str, layer: Tensors) -> Tensors {
    layer.into_iter().map(|(name, it)| (name.replacen('l', stem, 1), it)).collect()
}

#[test]
fn a_conv1d_is_transposed_back() {
    for sides in [(96, 32), (1024, 4512)] {
        let layer = Layer::new(4, sides, 32, true);
        let config = json!({"model_type": "gpt2", "quantization_config": gptq(4, "gptq")});
        let desk = model(&[named("h.0.attn.c_attn", layer.gptq(1))], &config);
        desk.convert("m out --to f32 --dequantize");
        let values = singles(&layer.values(shifted)["l.weight"].2);
        let rows = Vec::from_iter(values.chunks(sides.1).map(<[f32]>::to_vec));
        let wanted = floats(&turned(&rows).concat());
        let wanted = tensors([("h.0.attn.c_attn.weight", "F32", &[sides.1, sides.0], wanted)]);
        assert!(load(&desk, "out").0 == wanted);
    }
}

#[test]
fn weights_that_need_other_activations_are_refused() {
    let layer = Layer::new(4, (32, 64), 32, false);
    let mut stored = named("h.0.mlp.dense_4h_to_h", layer.awq());
    stored.extend(tensors([("h.0.mlp.act.scales", "F32", &[64], weights(64, 2.0))]));
    folder(stored, json!({"quant_method": "awq"}))
        .refuses("m out --to f16 --dequantize", "act.scales");
    let rotated =
        json!({"quant_method": "gptq", "bits": 4, "group_size": 32, "rotation": "hadamard"});
    folder(layer.gptq(1), rotated).refuses("m out --to f16 --dequantize", "rotation");

    let parts = [("q.weight", 40, &[64, 2][..], &[0; 72][..]), ("q.scale", 0, &[1], &[0; 4])];
    let desk = Desk::with("in.gguf", gguf(39, 32, &parts));
    desk.refuses("in.gguf out.safetensors --to f16 --dequantize", "q.scale");
    desk.convert("in.gguf out.gguf --to f16 --dequantize");
}

#[test]
fn a_layer_takes_the_size_of_its_own_group() {
    let described = |groups: [Value; 2]| {
        let [a, b] = groups.map(|it| json!({"weights": it}));
        json!({"quant_method": "compressed-tensors", "config_groups": {"a": a, "b": b}})
    };
    let group =
        |size| json!({"type": "int", "num_bits": 4, "strategy": "group", "group_size": size});
    let layer = Layer::new(4, (8, 192), 96, false);
    let mut stored = layer.compressed();
    stored.remove("l.weight_g_idx");
    let floats = json!({"type": "float", "strategy": "block", "block_structure": [4, 24]});
    for other in [group(128), floats] {
        assert_decodes(
            &folder(stored.clone(), described([other, group(96)])),
            &layer.values(shifted),
        );
    }
    folder(stored, described([group(128), group(100)]))
        .refuses("m out --to f16 --dequantize", "several");
}

#[test]
fn every_description_tells_of_the_layers_that_are_plain_now() {
    let layer = Layer::new(4, (32, 64), 32, false);
    let both = |one: Tensors| named("a", one.clone()).into_iter().chain(named("b", one)).collect();
    let own = json!({"bits": 4, "group_size": 32});
    let desk = folder(both(layer.mlx()), json!({"quant_method": "mlx", "a": own, "b": own}));
    desk.convert("m out --to f16 --dequantize --keep a.*");
    let description = &load(&desk, "out").1["quantization_config"];
    assert_eq!((&description["a"], &description["b"]), (&own, &json!(false)));

    let desk = model(&[both(layer.awq())], &json!({"model_type": "llama"}));
    desk.write("m/quant_config.json", r#"{"w_bit": 4, "q_group_size": 32}"#);
    desk.convert("m out --to f16 --dequantize --keep a.*");
    let old: Value = serde_json::from_slice(&desk.read("out/quant_config.json")).unwrap();
    assert_eq!(old["modules_to_not_convert"][0], "b");
}

#[test]
fn names_that_transformers_will_not_find_are_warned_of() {
    let layer = Layer::new(4, (32, 64), 32, false);
    let desk = Desk::with("m/gptq_model-4bit-32g.safetensors", file(&layer.gptq(1)));
    desk.write("m/config.json", json!({"quantization_config": gptq(4, "gptq")}).to_string());
    assert_says(&desk.convert("m out --to f16 --dequantize")["warnings"], "model.safetensors");

    let config = json!({"model_type": "gpt_neox", "quantization": {"bits": 4, "group_size": 32}});
    let desk = model(&[layer.mlx()], &config);
    assert_says(&desk.convert("m out --to f16 --dequantize")["warnings"], "MLX's names");
}
