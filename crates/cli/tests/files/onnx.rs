//! ONNX models. `scripts/checks/onnx_*.py` run outputs in onnxruntime; these look at the files.

pub mod build;

use serde_json::{Value, json};

use self::build::*;
use crate::build::{floats, ramp};
use crate::desk::{Desk, assert_says};

/// y = relu(x · w), with 32 × 32 weights.
fn product(weights: Vec<u8>) -> Vec<u8> {
    let nodes = [node("MatMul", "x w", "p"), node("Relu", "p", "y")];
    model(17, &nodes, &[weights])
}

fn inline(values: &[u8]) -> Vec<u8> {
    tensor("w", FLOAT, &bytes(9, values))
}

fn new_types(report: &Value) -> Vec<&Value> {
    report["items"].as_array().unwrap().iter().map(|it| &it["to"]).collect()
}

#[test]
fn each_scope_changes_more_than_the_one_before() {
    let (wide, narrow) = ramp(1024);
    let desk = Desk::with("in.onnx", product(inline(&wide)));
    for (scope, operators, border) in [
        ("weights", "Cast MatMul Relu", FLOAT),
        ("compute", "Cast MatMul Relu Cast", FLOAT),
        ("io", "MatMul Relu", HALF),
    ] {
        desk.convert(&format!("in.onnx {scope}.onnx --to f16 --scope {scope}"));
        let file = desk.read(&format!("{scope}.onnx"));
        assert_eq!(operators_of(&file), operators);
        assert_eq!(fields(&file, &[7, 5, 9]), [&narrow]);
        assert_eq!(fields(&file, &[7, 11, 2, 1]), [number(1, border)]);
        assert_eq!(fields(&file, &[UNKNOWN]), [b"kept"]);
        desk.convert(&format!("{scope}.onnx again.onnx --force --to f16 --scope {scope}"));
        assert_eq!(desk.read("again.onnx"), file);

        desk.convert(&format!("{scope}.onnx wide.onnx --force --to f32 --scope io"));
        assert_eq!(fields(&desk.read("wide.onnx"), &[7, 5, 9]), [&wide]);
    }
}

#[test]
fn values_are_read_however_they_are_stored() {
    let (wide, narrow) = ramp(1024);
    let unpacked: Vec<u8> = wide.chunks(4).flat_map(|it| [&[4 << 3 | 5], it].concat()).collect();
    let in_runs = [bytes(4, &wide[..400]), bytes(4, &wide[400..])].concat();
    for stored in [bytes(4, &wide), in_runs, unpacked] {
        let desk = Desk::with("in.onnx", product(tensor("w", FLOAT, &stored)));
        desk.convert("in.onnx out.onnx --to f16");
        assert_eq!(fields(&desk.read("out.onnx"), &[7, 5, 9]), [&narrow]);
    }
}

#[test]
fn what_does_not_fit_or_is_kept_stays_and_is_told_of() {
    let large = [floats(&[1e6]), ramp(1023).0].concat();
    let desk = Desk::with("large.onnx", product(inline(&large)));
    desk.write("tiny.onnx", product(inline(&floats(&[1e-7; 1024]))));
    desk.write("in.onnx", product(inline(&ramp(1024).0)));
    for (line, reason) in [
        ("large.onnx --overflow saturate", "without clamping"),
        ("tiny.onnx", "without clamping"),
        ("in.onnx --keep w", "as asked"),
        ("in.onnx --keep-op MatMul", "as asked"),
    ] {
        let report =
            desk.convert(&format!("{} --to f16 --force", line.replace(".onnx", ".onnx out.onnx")));
        assert_eq!((new_types(&report), &report["warnings"]), (vec![&json!("f32")], &json!([])));
        assert_eq!(operators_of(&desk.read("out.onnx")), "MatMul Relu");
        assert_says(&report["notices"], "1 node and 4,096 bytes stay f32");
        assert_says(&report["notices"], reason);
        assert_says(
            &desk.run(&format!("inspect {line} --to f16 --json")).json()["notices"],
            reason,
        );
    }
    assert_says(
        &desk.convert("in.onnx typo.onnx --to f16 --keep-op Matmul")["warnings"],
        "no node",
    );
}

#[test]
fn what_a_model_cannot_become_is_refused_by_name() {
    let nodes = [node("MatMul", "x w", "y")];
    let desk = Desk::with("old.onnx", model(11, &nodes, &[inline(&ramp(1024).0)]));
    desk.refuses("old.onnx out.onnx --to bf16", "opset 11");
    desk.refuses("old.onnx out.onnx --to f8e5m2", "f16, bf16 or f32");
    desk.refuses("old.onnx out.safetensors --to f16", "name the output .onnx");
    desk.write("circle.onnx", model(17, &[node("Relu", "y", "p"), node("Relu", "p", "y")], &[]));
    desk.refuses("circle.onnx out.onnx --to f16", "circle");
    desk.write("short.onnx", product(inline(&ramp(1000).0)));
    desk.refuses("short.onnx out.onnx --to f16", "its shape needs 4,096 bytes");
}

#[test]
fn external_data_is_named_after_the_output_and_must_be_whole_and_beside_the_model() {
    let (wide, narrow) = ramp(1024);
    let desk = Desk::with("m/in.onnx", product(external("w", "weights.bin", 8)));
    desk.refuses("m/in.onnx out.onnx --to f16", "\"weights.bin\", is missing");
    desk.write("m/weights.bin", &wide);
    desk.refuses("m/in.onnx out.onnx --to f16", "8 bytes past the end of \"weights.bin\"");
    desk.write("m/weights.bin", [&[0; 8], &wide[..]].concat());
    desk.convert("m/in.onnx out.onnx --to f16");
    assert_eq!(desk.read("out.onnx.data"), narrow);
    assert_eq!(fields(&desk.read("out.onnx"), &[7, 5, 13, 2])[0], b"out.onnx.data");

    desk.write("taken.onnx.data", "mine");
    assert_eq!(desk.run("convert m/in.onnx taken.onnx --to f16").status, Some(1));
    assert_eq!(
        (desk.read("taken.onnx.data"), desk.path("taken.onnx").exists()),
        (b"mine".into(), false)
    );
    assert_ne!(desk.run("convert m/in.onnx m/in.onnx --to f16 --force").status, Some(0));
    assert_eq!(desk.list("m"), ["in.onnx", "weights.bin"]);

    assert_says(&desk.convert("m copied --to f16")["warnings"], "--container onnx");
    desk.convert("m converted --to f16 --container onnx");
    assert_eq!(desk.list("converted"), ["in.onnx", "in.onnx.data"]);

    for location in ["../m/weights.bin", desk.path("m/weights.bin").to_str().unwrap()] {
        desk.write("n/in.onnx", product(external("w", location, 8)));
        desk.refuses("n/in.onnx none.onnx --to f16", "outside the model's folder");
    }
}

#[test]
fn external_codes_without_a_length_have_that_of_their_shape() {
    for (kind, len) in [(22, 512), (17, 1024)] {
        let codes = [external("w", "data", 0), number(2, kind)].concat();
        let desk =
            Desk::with("in.onnx", model(21, &[node("DequantizeLinear", "w x", "y")], &[codes]));
        desk.write("data", [7; 2000]);
        desk.convert("in.onnx out.onnx --to f16");
        assert_eq!(desk.read("out.onnx.data"), vec![7; len]);
    }
}

#[test]
fn external_data_that_is_cut_anywhere_is_refused() {
    let (desk, wide) = (Desk::with("in.onnx", product(external("w", "data", 0))), ramp(1024).0);
    for len in (0..wide.len()).step_by(273) {
        desk.write("data", &wide[..len]);
        desk.refuses("in.onnx out.onnx --to f16", "past the end of \"data\"");
    }
}

#[cfg(unix)]
#[test]
fn the_links_of_a_hubs_cache_are_followed_and_no_others() {
    let ((wide, narrow), link) = (ramp(1024), std::os::unix::fs::symlink);
    let desk = Desk::with("blobs/1", product(external("w", "data", 0)));
    for name in ["blobs/2", "private", "snapshot/README", "other/README"] {
        desk.write(name, &wide);
    }
    for (folder, data) in [("snapshot", "../blobs/2"), ("other", "../private")] {
        link("../blobs/1", desk.path(&format!("{folder}/model.onnx"))).unwrap();
        link(data, desk.path(&format!("{folder}/data"))).unwrap();
    }
    desk.convert("snapshot/model.onnx out.onnx --to f16");
    assert_eq!(desk.read("out.onnx.data"), narrow);
    desk.refuses("other/model.onnx none.onnx --to f16", "outside the model's folder");
}
