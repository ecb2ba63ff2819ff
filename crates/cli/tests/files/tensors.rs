//! safetensors, `.npy` and `.npz`.

use serde_json::json;

use crate::build::*;
use crate::desk::{Desk, assert_says};

#[test]
fn floats_are_converted_and_aligned_and_the_rest_is_copied() {
    let desk = Desk::with(
        "in.safetensors",
        safetensors(&[
            ("mask", "BOOL", &[3], &[1, 0, 1]),
            ("future", "F4", &[2], &[0x21]),
            ("w", "F32", &[2, 2], &floats(&VALUES)),
            ("scalar", "F64", &[], &1.5_f64.to_le_bytes()),
            ("empty", "BF16", &[0, 3], &[]),
            ("byte", "F8_E4M3", &[1], &[0x38]),
            ("ids", "I64", &[1], &[7; 8]),
        ]),
    );
    desk.convert("in.safetensors out.safetensors --to f16");
    let file = desk.read("out.safetensors");
    for (name, dtype, shape, alignment, data) in [
        ("mask", "BOOL", json!([3]), 1, vec![1, 0, 1]),
        ("future", "F4", json!([2]), 1, vec![0x21]),
        ("w", "F16", json!([2, 2]), 2, shorts(&HALVES)),
        ("scalar", "F16", json!([]), 2, shorts(&[0x3E00])),
        ("empty", "F16", json!([0, 3]), 2, vec![]),
        ("byte", "F16", json!([1]), 2, shorts(&[0x3C00])),
        ("ids", "I64", json!([1]), 8, vec![7; 8]),
    ] {
        let (entry, start, found) = tensor(&file, name);
        assert_eq!((&entry["dtype"], &entry["shape"], found), (&json!(dtype), &shape, &data[..]));
        assert_eq!(start % alignment, 0, "{name}");
    }
}

#[test]
fn a_tensor_of_many_blocks_is_the_same_on_any_number_of_threads() {
    let (wide, narrow) = ramp(300_001);
    let desk = Desk::with("in.safetensors", safetensors(&[("w", "F32", &[300_001], &wide)]));
    for threads in [1, 5] {
        desk.convert(&format!(
            "in.safetensors out.safetensors --to f16 --force --threads {threads}"
        ));
        assert!(tensor(&desk.read("out.safetensors"), "w").2 == narrow);
    }
}

#[test]
fn globs_match_whole_names_and_keep_wins() {
    let data = floats(&VALUES);
    let names = ["a.norm.w", "a.fc.w", "b.fc.w"];
    let desk = Desk::with("in", safetensors(&names.map(|name| (name, "F32", &[4][..], &data[..]))));
    let report = desk.convert("in out --to f16 --only a.* --keep *norm* --keep fc");
    let file = desk.read("out");
    assert_eq!(names.map(|name| tensor(&file, name).2), [&data, &shorts(&HALVES), &data]);
    assert_says(&report["warnings"], "--keep 'fc' matches nothing");
    let kept = report["items"].as_array().unwrap().iter().find(|it| it["name"] == "a.norm.w");
    assert_eq!(kept.map(|it| (&it["to"], &it["values"])), Some((&json!("f32"), &json!(0))));
}

#[test]
fn an_overflow_is_counted_and_warned_of_or_is_an_error() {
    let desk = Desk::with("in", weights("w"));
    let outcome = desk.run("convert in out --to f16 --json --quiet");
    outcome.assert_refused(0, r#"warning: in: "w": 1 value overflowed f16"#);
    outcome.assert_refused(0, "1000000");
    let item = json!({"file": "in", "name": "w", "from": "f32", "to": "f16", "values": 4,
        "overflowed": 1, "underflowed": 0, "nans": 0, "infinities": 0, "negatives": 0, "peak": 1e6});
    let report = outcome.json();
    assert_eq!((&report["items"], &report["overflowed"]), (&json!([item]), &json!(1)));

    let old = desk.read("out");
    desk.refuses("in out --to f16 --overflow error --force", "overflowed");
    assert_eq!(desk.read("out"), old);
    assert_says(&desk.convert("in small --to f8e4m3fn")["warnings"], "no scale factor");
    desk.write("infinite", npy("<f4", "()", &floats(&[f32::INFINITY])));
    desk.refuses("infinite none --to f8e4m3fn --overflow error", "cannot hold");
}

#[test]
fn npy_is_read_in_every_version_order_and_dialect() {
    let big: Vec<u8> = VALUES.iter().flat_map(|value| value.to_be_bytes()).collect();
    let (little, halves) = (floats(&VALUES), shorts(&HALVES));
    let plain = "{'descr': '<f4', 'fortran_order': False, 'shape': (4,), }";
    let fortran =
        |descr| format!("{{'descr': '{descr}', 'fortran_order': True, 'shape': (2, 2), }}");
    let python2 = "{u'shape': (4L,), u'fortran_order': False, u'descr': u'<f4'}";
    for (input, output) in [
        (npy_with(2, plain, &little), npy("<f2", "(4,)", &halves)),
        (npy_with(3, plain, &little), npy("<f2", "(4,)", &halves)),
        (npy_with(1, python2, &little), npy("<f2", "(4,)", &halves)),
        (npy_with(1, &fortran(">f4"), &big), npy_with(1, &fortran("<f2"), &halves)),
        (npy("<f4", "()", &little[..4]), npy("<f2", "()", &halves[..2])),
        (npy("<f8", "(0, 3)", &[]), npy("<f2", "(0, 3)", &[])),
        (npy(">i2", "(4,)", &halves), npy(">i2", "(4,)", &halves)),
        (npy("|O", "(1,)", b"\x80\x02N."), npy("|O", "(1,)", b"\x80\x02N.")),
    ] {
        let desk = Desk::with("in.npy", input);
        desk.convert("in.npy out.npy --to f16");
        assert_eq!(desk.read("out.npy"), output);
    }
}

#[test]
fn bare_bytes_need_from_and_complex_arrays_are_refused() {
    let desk = Desk::with("in.npy", npy("<V2", "(1,)", &shorts(&[0x3FC0])));
    desk.refuses("in.npy out.npy --to f32", "--from bf16");
    desk.convert("in.npy out.npy --to f32 --from bf16");
    assert_eq!(desk.read("out.npy"), npy("<f4", "(1,)", &floats(&[1.5])));
    desk.write("z.npy", npy("<c8", "(1,)", &[0; 8]));
    desk.refuses("z.npy none.npy --to f16", "complex");
    let fields = "{'descr': [('a', '<f4')], 'fortran_order': False, 'shape': (1,), }";
    desk.write("s.npy", npy_with(1, fields, &[0; 4]));
    desk.refuses("s.npy none.npy --to f16", "structured");
}

#[test]
fn npz_members_keep_their_order_and_their_names_are_only_names() {
    let (array, complex) = (npy("<f4", "(4,)", &floats(&VALUES)), npy("<c8", "(1,)", &[9; 8]));
    let members = [("z.npy", &complex[..]), ("../a.npy", &array), ("notes.txt", b"hello")];
    let desk = Desk::with("in/in.npz", npz(&members, false));
    assert_says(&desk.convert("in/in.npz in/out.npz --to f16")["warnings"], "complex");
    let file = desk.read("in/out.npz");
    let halves = npy("<f2", "(4,)", &shorts(&HALVES));
    assert!([&complex[..], &halves, b"hello"].map(|part| after(&file, part)).is_sorted());
    assert_eq!(desk.list(""), ["in"]);

    desk.write("deflated.npz", npz(&members, true));
    desk.convert("deflated.npz out.npz --to f16");
    let item = &desk.run("inspect out.npz --json").json()["items"][1];
    assert_eq!(
        [&item["from"], &item["min"], &item["max"]],
        [&json!("f16"), &json!(-2.5), &json!(65504.0)]
    );
    assert_eq!(desk.read("out.npz")[8], 8, "the method stays deflate");
}

#[test]
fn a_warning_says_what_an_overflow_became() {
    let desk = Desk::with("in", weights("w"));
    for (options, fate) in [
        ("f16", "; saturated"),
        ("f16 --overflow standard", "; written as infinity"),
        ("f8e4m3fn --overflow infinity", "; written as NaN"),
    ] {
        assert_says(&desk.convert(&format!("in out --force --to {options}"))["warnings"], fate);
    }
}

#[test]
fn widening_8_bits_beside_a_scale_says_that_it_is_not_applied() {
    let scale = floats(&[2.0]);
    let tensors: [Tensor<'_>; 2] =
        [("a.w", "F8_E4M3", &[1], &[0x38]), ("scales.a", "F32", &[1], &scale)];
    let report = Desk::with("in", safetensors(&tensors)).convert("in out --to bf16");
    assert_says(&report["warnings"], "\"scales.a\" looks like a scale factor");
}
