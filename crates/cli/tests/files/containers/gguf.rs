//! GGUF files.

use serde_json::json;

use super::build::{gguf, stored};
use crate::build::*;
use crate::desk::{Desk, assert_says};

const F32: u32 = 0;
const F16: u32 = 1;
const Q8_0: u32 = 8;
const MOSTLY_Q8_0: u32 = 7;

#[test]
fn matrices_are_retyped_and_what_llama_cpp_needs_in_f32_stays() {
    let (wide, narrow) = ramp(64);
    let small = &wide[..16];
    for alignment in [8, 32, 4096] {
        let model = |kind, matrix: &[u8]| {
            let tensors = [
                ("token_embd.weight", kind, &[16, 4][..], matrix),
                ("blk.0.attn_q.weight.lora_a", kind, &[16, 4], matrix),
                ("blk.0.attn_q.weight.lora_b", kind, &[4, 16], matrix),
                ("blk.0.ffn_gate_inp.weight.lora_a", F32, &[2, 2], small),
                ("blk.0.attn_q.bias", F32, &[2, 2], small),
                ("blk.0.ffn_gate_inp.weight", F32, &[2, 2], small),
                ("blk.0.time_mix_w1.weight", F32, &[2, 2], small),
                ("blk.0.column.weight", F32, &[1, 4], small),
                ("rope_freqs.weight", F32, &[3], &small[..12]),
            ];
            gguf(kind, alignment, &tensors)
        };
        let desk = Desk::with("in.gguf", model(F32, &wide));
        desk.convert("in.gguf out.gguf --to f16");
        assert_eq!(desk.read("out.gguf"), model(F16, &narrow));
        desk.convert("out.gguf back.gguf --to f32");
        assert_eq!(desk.read("back.gguf"), desk.read("in.gguf"));
        desk.convert("in.gguf kept.gguf --to f16 --keep token* --keep *lora*");
        assert_eq!(desk.read("kept.gguf"), desk.read("in.gguf"));
    }
}

#[test]
fn quantised_tensors_are_listed_and_copied_and_keep_the_files_type() {
    let model = |kind, data: &[u8]| {
        gguf(
            MOSTLY_Q8_0,
            32,
            &[("a.weight", kind, &[2, 2], data), ("q.weight", Q8_0, &[32, 2], &[7; 68])],
        )
    };
    let desk = Desk::with("in.gguf", model(F32, &floats(&VALUES)));
    let report = desk.convert("in.gguf out.gguf --to f16");
    assert_says(&report["warnings"], "overflowed f16");
    assert_says(&report["notices"], "1 quantised tensor");
    assert_eq!(desk.read("out.gguf"), model(F16, &shorts(&HALVES)));
    let item = &desk.run("inspect in.gguf --json").json()["items"][1];
    assert_eq!(json!([item["from"], item["shape"], item["bytes"]]), json!(["q8_0", [2, 32], 68]));
    desk.refuses("in.gguf none.safetensors --to f16", "q8_0");
    desk.refuses("in.gguf none.gguf --to f8e5m2", "f32, f16 or bf16");
}

#[test]
fn a_folder_needs_the_option_and_its_first_split_states_the_type_of_all() {
    let (wide, narrow) = ramp(4);
    let (first, second) = ("m-00001-of-00002.gguf", "m-00002-of-00002.gguf");
    let desk = Desk::with(&format!("m/{first}"), gguf(F32, 32, &[]));
    desk.write(&format!("m/{second}"), gguf(F32, 32, &[("a.weight", F32, &[2, 2], &wide)]));
    desk.write("m/config.json", r#"{"dtype": "float32"}"#);
    assert_says(&desk.convert("m copy --to f16")["warnings"], "--container gguf");
    assert_eq!(desk.read(&format!("copy/{second}")), desk.read(&format!("m/{second}")));

    assert_eq!(desk.convert("m out --to f16 --container gguf")["warnings"], json!([]));
    assert_eq!(desk.read(&format!("out/{first}")), gguf(F16, 32, &[]));
    assert_eq!(
        desk.read(&format!("out/{second}")),
        gguf(F16, 32, &[("a.weight", F16, &[2, 2], &narrow)])
    );
    assert_eq!(desk.read("out/config.json"), desk.read("m/config.json"));
    assert_says(&desk.convert(&format!("m/{first} one.gguf --to f16"))["warnings"], "split model");
}

#[test]
fn a_scheme_is_refused_with_its_true_cause_alone() {
    let desk = Desk::with("m/in.gguf", gguf(F32, 32, &[("a.weight", F32, &[16, 4], &ramp(64).0)]));
    for files in ["m/in.gguf out.gguf", "m out --container gguf"] {
        let outcome = desk.run(&format!("convert {files} --to nvfp4"));
        outcome.assert_refused(1, "f32, f16 or bf16");
        assert!(!outcome.stderr.contains("warning"), "{}", outcome.stderr);
    }
}

#[test]
fn as_safetensors_its_sides_are_slowest_first_and_its_metadata_is_missed() {
    let desk = Desk::with("in.gguf", gguf(F32, 32, &[("a.weight", F32, &[3, 2], &ramp(6).0)]));
    assert_says(&desk.convert("in.gguf out.safetensors --to f16")["warnings"], "3 keys of GGUF");
    assert_eq!(
        stored(&desk.read("out.safetensors"), "a.weight"),
        (json!(["F16", [2, 3]]), ramp(6).1)
    );
}

#[test]
fn what_is_not_read_is_named() {
    let file = gguf(F32, 32, &[("a", F32, &[8], &[0; 32]), ("last", F32, &[8], &[0; 32])]);
    let kind = after(&file, "last") + 12;
    for (content, cause) in [
        (patched(&file, 4, &[0, 0, 0, 3]), "big-endian"),
        (patched(&file, 4, &[1]), "version 1"),
        (patched(&file, kind, &[200]), "number 200"),
        (patched(&file, kind + 4, &[0]), "overlaps"),
    ] {
        Desk::with("in.gguf", content).refuses("in.gguf out.gguf --to f16", cause);
    }
}

#[test]
fn bytes_after_the_last_tensor_are_carried_or_missed() {
    let (wide, narrow) = ramp(4);
    let model = |kind, data| gguf(kind, 32, &[("a.weight", kind, &[2, 2], data)]);
    let (old, new) = (model(F32, &wide), model(F16, &narrow));
    // Some follow the padding, and some stand in its place.
    for (padding, tail) in [(16, &[0; 64][..]), (16, b"signature"), (0, b"signature"), (3, b"")] {
        let desk = Desk::with("in.gguf", [&old[..old.len() - 16 + padding], tail].concat());
        assert_eq!(desk.convert("in.gguf out.gguf --to f16")["warnings"], json!([]));
        assert_eq!(desk.read("out.gguf"), [&new[..], tail].concat());
        let warnings = desk.convert("in.gguf out.safetensors --to f16")["warnings"].to_string();
        assert_eq!(warnings.contains("9 bytes after its last tensor"), tail.len() == 9);
    }
}

#[test]
fn q8_1_is_copied_with_ggmls_size_of_a_block_or_with_gguf_pys() {
    let (wide, narrow) = ramp(4);
    for size in [36, 40] {
        for blocks in 1..=17 {
            let codes = vec![7; size * blocks as usize];
            let quantised = ("q.weight", 9, &[32, blocks][..], &codes[..]);
            let model = |kind, data| {
                let tensors =
                    [quantised, ("a.weight", kind, &[2, 2], data), ("r", 9, quantised.2, &codes)];
                gguf(MOSTLY_Q8_0, 32, &tensors)
            };
            let desk = Desk::with("in.gguf", model(F32, &wide));
            desk.convert("in.gguf out.gguf --to f16");
            assert_eq!(desk.read("out.gguf"), model(F16, &narrow), "{blocks} of {size}");
        }
    }
}
