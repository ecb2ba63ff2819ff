//! Checkpoints as people have them: none is damaged in silence, and none is refused without need.

use serde_json::{Value, json};

use crate::build::*;
use crate::desk::{Desk, assert_says};

const FIRST: &str = "model-00001-of-00002.safetensors";
const SECOND: &str = "model-00002-of-00002.safetensors";

fn parsed(desk: &Desk, name: &str) -> Value {
    serde_json::from_slice(&desk.read(name)).unwrap()
}

#[test]
fn a_quantised_layer_stays_byte_for_byte_whichever_shard_holds_its_state() {
    let data = floats(&VALUES);
    let first =
        safetensors(&[("q.weight", "F32", &[4, 1], &data), ("norm.weight", "F32", &[4], &data)]);
    let desk = Desk::with(&format!("m/{FIRST}"), first);
    desk.write(&format!("m/{SECOND}"), weights("q.weight.absmax"));
    desk.write("m/config.json", r#"{"dtype": "float32"}"#);
    assert_says(&desk.convert("m out --to f16")["notices"], "kept byte for byte");
    desk.convert(&format!("m/{FIRST} alone --to f16"));
    for file in [desk.read(&format!("out/{FIRST}")), desk.read("alone")] {
        assert_eq!(
            ["q.weight", "norm.weight"].map(|it| tensor(&file, it).2),
            [&data, &shorts(&HALVES)]
        );
    }
    assert_eq!(tensor(&desk.read(&format!("out/{SECOND}")), "q.weight.absmax").2, data);
    assert_eq!(parsed(&desk, "out/config.json")["dtype"], "float16");
}

#[test]
fn narrowed_f32_and_tensors_that_vanish_are_named_with_their_remedy() {
    let tiny = floats(&[1e-9, 1e-9, 1e-9, 1.0, 0.0, 0.0, 0.0]);
    let file = safetensors(&[("w", "BF16", &[256], &[0x3F; 512]), ("gate", "F32", &[7], &tiny)]);
    let desk = Desk::with("in", file);
    let report = desk.convert("in out --to f16");
    assert_says(&report["warnings"], r#"narrowed too: "gate"; --keep 'gate'"#);
    assert_says(&report["warnings"], r#""gate": most or all of what was not zero became zero"#);
    assert_eq!(desk.convert("in kept --to f16 --keep gate")["warnings"], json!([]));
}

#[test]
fn the_config_its_parts_and_the_index_state_the_target_despite_exceptions() {
    let file = safetensors(&[("w", "F32", &[8], &ramp(8).0), ("norm", "F32", &[1], &ramp(1).0)]);
    let config = |name| json!({"dtype": name, "text_config": {"torch_dtype": name}});
    let index = |name, size| json!({"metadata": {"dtype": name, "total_size": size}, "weight_map": {"w": "a.sft"}});
    let desk = Desk::with("m/a.sft", file);
    desk.write("m/config.json", config("float32").to_string());
    desk.write("m/model.safetensors.index.json", index("float32", 36).to_string());
    desk.convert("m out --to bf16 --keep norm");
    assert_eq!(parsed(&desk, "out/config.json"), config("bfloat16"));
    assert_eq!(parsed(&desk, "out/model.safetensors.index.json"), index("bfloat16", 20));
}

#[test]
fn the_config_stays_while_the_main_weights_are_copied() {
    let desk = Desk::with("m/head.safetensors", weights("w"));
    desk.write("m/pytorch_model.bin", "weights");
    desk.write("m/config.json", r#"{"dtype": "float32"}"#);
    assert_says(&desk.convert("m out --to f16")["notices"], "pytorch_model.bin");
    assert_eq!(parsed(&desk, "out/config.json")["dtype"], "float32");
}

#[test]
fn a_hash_of_the_old_data_is_dropped_and_one_of_another_file_stays() {
    let metadata = json!({"modelspec.hash_sha256": "0xOLD", "ss_sd_model_hash": "BASE"});
    let header = json!({"__metadata__": metadata, "w": {"dtype": "F32", "shape": [], "data_offsets": [0, 4]}});
    let desk = Desk::with("in", with_header(&header.to_string(), &[0; 4]));
    assert_says(&desk.convert("in out --to f16")["notices"], "modelspec.hash_sha256");
    after(&desk.read("out"), r#""__metadata__":{"ss_sd_model_hash":"BASE"}"#);
}

#[test]
fn an_untrue_name_and_a_side_array_of_bare_bytes_are_warned_of() {
    let desk =
        Desk::with("m/model.fp16.safetensors", safetensors(&[("w", "F16", &[4], &ramp(4).1)]));
    desk.write("m/mean.npy", npy("<f4", "(1,)", &ramp(1).0));
    let report = desk.convert("m out --to bf16");
    assert_says(&report["warnings"], "its name says fp16");
    assert_says(&report["warnings"], "mean.npy: NumPy has no bf16");
    assert_eq!(desk.convert("m same --to f16")["warnings"], json!([]));
}

#[test]
fn a_stale_index_a_gap_in_the_shards_and_a_folder_without_weights_warn() {
    let desk = Desk::with("stale/model.safetensors", weights("w"));
    desk.write(
        "stale/model.safetensors.index.json",
        json!({"weight_map": {"w": FIRST}}).to_string(),
    );
    desk.write(&format!("gap/{SECOND}"), weights("w"));
    desk.write("none/model.onnx", "graph");
    for (folder, words) in
        [("stale", "it is stale"), ("gap", r#"numbered "1""#), ("none", "no weights")]
    {
        assert_says(&desk.convert(&format!("{folder} out-{folder} --to f16"))["warnings"], words);
    }
    assert_eq!(tensor(&desk.read("out-stale/model.safetensors"), "w").2, shorts(&HALVES));
}

#[test]
fn in_place_an_idle_glob_is_warned_of_before_any_file_is_converted() {
    let desk = Desk::with("m/model.safetensors", weights("norm"));
    desk.write("m/tokenizer.json", "{}");
    let said = desk.run("convert m m --to f16 --force --keep *Norm*").stderr.into_bytes();
    assert!(after(&said, "matches nothing") < after(&said, "overflowed"));
}

#[test]
fn every_spelling_of_a_descr_is_read() {
    for descr in ["f4", "=f4", "|f4", "f", "<f", "float32", "single"] {
        let desk = Desk::with("in.npy", npy(descr, "(4,)", &floats(&VALUES)));
        desk.convert("in.npy out.npy --to f16");
        assert_eq!(desk.read("out.npy"), npy("<f2", "(4,)", &shorts(&HALVES)), "{descr}");
    }
    for descr in ["l", "int64", "<M8[ns]", "U2", "|S8"] {
        let desk = Desk::with("in.npy", npy(descr, "(2,)", &floats(&VALUES)));
        desk.convert("in.npy out.npy --to f16");
        assert_eq!(desk.read("out.npy"), desk.read("in.npy"), "{descr}");
    }
}

#[test]
fn from_applies_to_unsigned_integers_of_its_width_alone() {
    let desk = Desk::with("bits.npy", npy("<u2", "(1,)", &shorts(&[0x3FC0])));
    desk.convert("bits.npy out.npy --from bf16 --to f32");
    assert_eq!(desk.read("out.npy"), npy("<f4", "(1,)", &floats(&[1.5])));
    assert_says(&desk.convert("bits.npy same.npy --from f8e5m2 --to f32")["warnings"], "no effect");
    assert_eq!(desk.read("same.npy"), desk.read("bits.npy"));
}

#[test]
fn members_are_known_by_their_content_and_a_pickle_is_not_known_at_all() {
    let (array, pickle) = (npy("<f4", "(4,)", &floats(&VALUES)), npy("|O", "(1,)", b"\x80\x02N."));
    let members = [("w", &array[..]), ("__MACOSX/._w.npy", b"\0\x05\x16\x07"), ("p.npy", &pickle)];
    let desk = Desk::with("in.npz", npz(&members, false));
    assert_says(&desk.convert("in.npz out.npz --to f16")["warnings"], "never loaded");
    after(&desk.read("out.npz"), npy("<f2", "(4,)", &shorts(&HALVES)));
    desk.write("p.npy", pickle);
    assert_eq!(desk.convert("p.npy out.npy --to f16")["notices"], json!([]));
}

#[test]
fn a_sibling_shard_is_never_the_output() {
    let desk = Desk::with(FIRST, weights("a"));
    desk.write(SECOND, weights("b"));
    for option in ["", " --force"] {
        desk.refuses(&format!("{FIRST} {SECOND} --to f16{option}"), "another shard");
    }
    assert_eq!(desk.read(SECOND), weights("b"));
}

#[test]
fn a_known_format_is_refused_by_name_and_is_raw_only_if_named_so() {
    let hdf5 = b"\x89HDF\r\n\x1A\n";
    for (name, content, truth) in [
        ("a.dat", &hdf5[..], "HDF5"),
        ("a.onnx", &[8; 8], "ONNX"),
        ("a.ktx", b"\xABKTX 11\xBB", "KTX 1"),
    ] {
        let desk = Desk::with(name, content);
        desk.refuses(&format!("{name} out --to f16 --from f32"), truth);
        assert!(!desk.run(&format!("convert {name} out --to f16")).stderr.contains("--from"));
    }
    let desk = Desk::with("a.raw", hdf5);
    assert_eq!(desk.convert("a.raw b.raw --to f16 --from f32")["values"], 2);
    desk.refuses("a.raw b.onnx --to f16 --from f32", "would be taken for an ONNX model");
}

#[test]
fn inputs_go_into_a_folder_as_with_cp() {
    let desk = Desk::with("m/a.safetensors", weights("a"));
    desk.write("b.safetensors", weights("b"));
    desk.convert("m/a.safetensors b.safetensors out/ --to f16");
    assert_eq!(desk.list("out"), ["a.safetensors", "b.safetensors"]);
    desk.convert("b.safetensors m --to f16");
    assert_eq!(tensor(&desk.read("m/b.safetensors"), "b").2, shorts(&HALVES));
    assert_says(&desk.convert("m merged.safetensors --to f16")["warnings"], "becomes a folder");
    desk.run("convert b.safetensors m/a.safetensors c --to f16")
        .assert_refused(2, "must be a folder");
    desk.run("convert b.safetensors no/such/b --to f16").assert_refused(1, "its folder, no/such,");
}

#[test]
fn pasted_spellings_work_and_ambiguous_ones_get_their_candidates() {
    let desk = Desk::with("in", weights("w"));
    assert_eq!(desk.convert("in out --to torch.bfloat16")["items"][0]["to"], "bf16");
    for name in ["fp8", "e4m3"] {
        let outcome = desk.run(&format!("convert in none --to {name}"));
        outcome.assert_refused(2, "f8e4m3fnuz");
        assert!(!outcome.stderr.contains("f64"), "{}", outcome.stderr);
    }
}

#[test]
fn the_summary_and_the_table_say_what_happened() {
    let desk = Desk::with("in.npy", npy("<i4", "(1,)", &[1; 4]));
    desk.run("convert in.npy out.npz --to f16").assert_refused(0, "every value as it was");
    desk.write("w", weights("w"));
    assert!(desk.run("inspect w --to bf16").text().lines().next().unwrap().ends_with("relative"));
}

#[test]
fn a_float_that_is_only_named_like_a_scale_is_converted() {
    let (wide, narrow) = ramp(64);
    for name in ["q_scale", "codebooks", "weight_scale", "scale_weight", "up_proj_scales", "scales"]
    {
        let name = format!("layers.0.attn.{name}");
        let layer = ("layers.0.attn.to_q.weight", "F32", &[2, 32][..], &wide[..]);
        let desk =
            Desk::with("m/model.safetensors", safetensors(&[layer, (&name, "F32", &[64], &wide)]));
        desk.write("m/config.json", "{}");
        desk.convert("m half --to f16");
        assert_eq!(tensor(&desk.read("half/model.safetensors"), &name).2, narrow);
        desk.convert("m fp8 --to fp8-row");
        assert_eq!(tensor(&desk.read("fp8/model.safetensors"), &name).2, wide);
    }
}

#[test]
fn matrices_that_all_reach_the_largest_code_are_warned_of() {
    for (dtype, largest, words) in
        [("F8_E4M3", 0x7E, "exactly 448"), ("F8_E5M2", 0x7B, "exactly 57344")]
    {
        for (last, are_codes) in [(largest | 0x80, true), (largest - 1, false)] {
            let [first, second] = [largest, last].map(|peak| [&[0x38; 63][..], &[peak]].concat());
            let tensors = [
                ("l.0.weight", dtype, &[2, 32][..], &first[..]),
                ("l.1.weight", dtype, &[2, 32], &second),
            ];
            let desk = Desk::with("in", safetensors(&tensors));
            for line in
                ["convert in a --to bf16", "convert in b --to nvfp4", "inspect in --to bf16"]
            {
                let warnings = desk.run(&format!("{line} --json")).json()["warnings"].to_string();
                assert_eq!(warnings.contains(words), are_codes, "{line}: {warnings}");
            }
        }
    }
}
