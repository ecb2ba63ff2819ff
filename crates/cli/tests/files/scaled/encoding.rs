//! From plain values to each scheme. `scripts/checks/scaled_models.py` loads such outputs.

use halfcast::{Converter, Format, Scaled, Scheme};
use serde_json::{Value, json};

use super::model::*;
use crate::build::floats;
use crate::desk::{Desk, assert_says};

/// The engine is held to the reference elsewhere. Here it takes whole what a file takes in slabs.
#[test]
fn slabs_give_the_codes_and_the_error_of_the_whole_matrix() {
    for (&scheme, (rows, columns)) in
        Scheme::ALL.iter().flat_map(|it| [(it, (131, 4640)), (it, (700, 224)), (it, (1, 600_000))])
    {
        let values = weights(rows * columns, 0.37);
        let desk = Desk::with(
            "in.safetensors",
            file(&tensors([("a.weight", "F32", &[rows, columns], values.clone())])),
        );
        let report = desk.convert(&format!("in.safetensors out.safetensors --to {scheme}"));
        assert_says(&report["warnings"], "no config.json is written");
        let matrix = Scaled::new(scheme, rows, columns).unwrap();
        let (mut codes, mut scales) = (vec![0; matrix.code_bytes()], vec![0; matrix.scale_bytes()]);
        Converter::new().quantize(Format::F32, &values, matrix, &mut codes, &mut scales).unwrap();
        let found = read(&desk.read("out.safetensors"));
        assert!(
            found.get("a.weight_packed").unwrap_or_else(|| &found["a.weight"]).2 == codes
                && found["a.weight_scale"].2 == scales,
            "{scheme} {rows}"
        );

        desk.convert("out.safetensors back.safetensors --to f32");
        let (old, new) =
            (singles(&values), singles(&read(&desk.read("back.safetensors"))["a.weight"].2));
        let norm = |values: &mut dyn Iterator<Item = f32>| {
            values.map(|it| f64::from(it).powi(2)).sum::<f64>().sqrt()
        };
        let error = norm(&mut old.iter().zip(&new).map(|(old, new)| new - old))
            / norm(&mut old.iter().copied());
        for told in
            [report, desk.run(&format!("inspect in.safetensors --to {scheme} --json")).json()]
        {
            assert!(
                (told["items"][0]["relative_error"].as_f64().unwrap() / error - 1.0).abs() < 1e-4
                    && error < 0.13,
                "{scheme} {rows}"
            );
        }
    }
}

fn ignored(config: &Value) -> Vec<&str> {
    let all = config["quantization_config"]["ignore"].as_array().unwrap().iter();
    all.filter_map(Value::as_str).filter(|it| !it.starts_with("re:")).collect()
}

#[test]
fn linear_layers_are_quantised_and_fused_ones_share_a_scale_across_shards() {
    let desk = plain_model();
    let report = desk.convert("m out --to nvfp4");
    for why in ["embeddings: \"embed_tokens", "routers: \"l.0.mlp.gate", "do not fit: \"l.0.narrow"]
    {
        assert_says(&report["notices"], why);
    }
    let (found, config) = load(&desk, "out");
    assert_eq!(ignored(&config), ["embed_tokens", "l.0.mlp.gate", "l.0.narrow", "lm_head"]);
    assert_eq!(
        (&config["dtype"], &found["l.0.norm.weight"].2),
        (&json!("float32"), &weights(4096, 1.0))
    );
    // 24 is 1536 / 64, and 0.1 lies between 1536 / 16384 and twice that.
    for (layer, divisor) in [("q", 64.0), ("k", 64.0), ("o", 8192.0)] {
        assert_eq!(found[&format!("l.0.{layer}_proj.weight_global_scale")].2, floats(&[divisor]));
    }
    desk.refuses_with(2, "m/model-1-of-2.safetensors alone.safetensors --to nvfp4", "folder");
}

#[test]
fn keep_and_only_override_the_choice() {
    let desk = plain_model();
    desk.convert("m out --to fp8-row --only *gate* --only *_proj* --keep *.q_*");
    assert_eq!(
        ignored(&load(&desk, "out").1),
        ["embed_tokens", "l.0.k_proj", "l.0.narrow", "l.0.q_proj", "lm_head"]
    );
    desk.refuses("out again --to mxfp4 --keep *.o_*", "one config cannot describe");
}

#[test]
fn a_model_that_transformers_would_load_wrongly_is_warned_of() {
    let layer = |name| (name, "F32", &[128, 128][..], weights(128 * 128, 1.0));
    let layers = tensors([layer("l.0.experts.0.w1.weight"), layer("l.0.experts.0.w2.weight")]);
    for (kind, options, remedy) in [
        ("nomic_bert", "fp8-tensor", Some("--to fp8-row")),
        ("nomic_bert", "fp8-row", None),
        ("llama4_text", "nvfp4", None),
        ("llama4_text", "fp8-block --layout deepseek", None),
        ("mixtral", "nvfp4", Some("--to mxfp4")),
        ("mixtral", "mxfp4", None),
    ] {
        let desk = model(std::slice::from_ref(&layers), &json!({"model_type": kind}));
        let warnings = &desk.convert(&format!("m out --to {options}"))["warnings"];
        match remedy {
            Some(remedy) => assert_says(warnings, remedy),
            None => assert_eq!(warnings, &json!([])),
        }
    }
}

#[test]
fn the_experts_of_a_block_are_never_partly_plain() {
    let layer = |name| (name, "F32", &[32, 32][..], weights(32 * 32, 1.0));
    let layers =
        tensors(["l.0.experts.0.w1.weight", "l.0.experts.1.w1.weight", "l.0.o.weight"].map(layer));
    let desk = model(&[layers], &json!({"model_type": "mixtral"}));
    desk.convert("m all --to fp8-row");
    for (line, dtype) in [
        ("m a --to fp8-row --keep *.1.*", "F32"),
        ("all a --force --to bf16 --keep *.1.*", "F8_E4M3"),
    ] {
        desk.convert(line);
        assert_eq!(load(&desk, "a").0["l.0.experts.0.w1.weight"].0, dtype);
    }
    assert_says(
        &desk.convert("m b --to mxfp4 --keep *.1.*")["warnings"],
        "some of its experts are plain",
    );
}

#[test]
fn rules_that_a_scheme_does_not_follow_are_warned_of() {
    let report =
        plain_model().convert("m out --to fp8-row --nan zero --rounding up --overflow infinity");
    for option in ["--nan", "--rounding", "--overflow"] {
        assert_says(&report["warnings"], &format!("{option} has no effect"));
    }
}

#[test]
fn one_scheme_goes_to_another_as_it_would_by_way_of_f32() {
    let desk = plain_model();
    for line in ["m a --to fp8-block", "a b --to nvfp4", "a plain --to f32", "plain c --to nvfp4"] {
        desk.convert(line);
    }
    assert!(load(&desk, "b") == load(&desk, "c"));
}

#[test]
fn comfyui_needs_no_config() {
    let desk = Desk::with(
        "in.safetensors",
        file(&tensors([("blocks.0.qkv.weight", "F32", &[1, 2], floats(&[896.0, -2.0]))])),
    );
    assert_eq!(
        desk.convert("in.safetensors in.safetensors --force --to fp8-tensor --layout comfyui")["warnings"],
        json!([])
    );
    let marker = br#"{"format": "float8_e4m3fn"}"#;
    let expected = tensors([
        ("blocks.0.qkv.weight", "F8_E4M3", &[1, 2], vec![0x7E, 0xB8]),
        ("blocks.0.qkv.weight_scale", "F32", &[], floats(&[2.0])),
        ("blocks.0.qkv.comfy_quant", "U8", &[marker.len()], marker.into()),
    ]);
    assert_eq!(read(&desk.read("in.safetensors")), expected);
    let metadata = |name| header(&desk.read(name)).0["__metadata__"].clone();
    let layers: Value = serde_json::from_str(
        metadata("in.safetensors")["_quantization_metadata"].as_str().unwrap(),
    )
    .unwrap();
    assert_eq!(layers["layers"], json!({"blocks.0.qkv": {"format": "float8_e4m3fn"}}));
    desk.convert("in.safetensors back.safetensors --to f32");
    assert_eq!(metadata("back.safetensors"), json!({"format": "pt"}));
    desk.run("convert back.safetensors x.safetensors --to mxfp4 --layout comfyui")
        .assert_refused(2, "fp8-tensor");
    desk.refuses("back.safetensors x.npz --to nvfp4", "safetensors");
}

#[test]
fn what_would_overflow_can_be_kept() {
    let shard = |name, value| tensors([(name, "F32", &[1], floats(&[value]))]);
    let desk = model(&[shard("big", 1e5), shard("small", 1.0)], &json!({}));
    let report = desk.convert("m out --to f16 --keep-overflowing");
    assert_says(&report["notices"], "would overflow: \"big\"");
    assert_eq!(
        load(&desk, "out").0,
        tensors([("big", "F32", &[1], floats(&[1e5])), ("small", "F16", &[1], vec![0, 0x3C])])
    );
    desk.write("a.npy", crate::build::npy("<f4", "(1,)", &floats(&[1e5])));
    desk.convert("a.npy b.npy --to f16 --keep-overflowing");
    assert_eq!(desk.read("a.npy"), desk.read("b.npy"));
}
