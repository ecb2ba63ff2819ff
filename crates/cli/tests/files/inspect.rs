//! `halfcast inspect`.

use serde_json::json;

use crate::build::*;
use crate::desk::{Desk, assert_says};

fn desk() -> Desk {
    let (odd, big) = (floats(&[f32::NAN, f32::INFINITY, 1.0, 2049.0]), floats(&[-2.0, 65536.0]));
    let tensors: [Tensor<'_>; 3] =
        [("a", "F32", &[2, 2], &odd), ("big", "F32", &[2], &big), ("ids", "U8", &[3], &[0; 3])];
    Desk::with("m/in.safetensors", safetensors(&tensors))
}

#[test]
fn json_gives_ranges_and_errors_with_the_worst_first() {
    let desk = desk();
    let found = desk.run("inspect m --to f16 --json").json();
    let keys = [
        "name",
        "shape",
        "min",
        "max",
        "nans",
        "infinities",
        "overflowed",
        "max_error",
        "rms_error",
    ];
    let row = |index: usize| json!(keys.map(|key| &found["items"][index][key]));
    assert_eq!(row(0), json!(["big", [2], -2.0, 65536.0, 0, 0, 1, 32.0, 512_f64.sqrt()]));
    assert_eq!(row(1), json!(["a", [2, 2], 1.0, 2049.0, 1, 1, 0, 1.0, 0.5_f64.sqrt()]));
    assert_eq!(row(2), json!(["ids", [3], null, null, 0, 0, 0, null, null]));
    assert_eq!([&found["bytes"], &found["new_bytes"]], [27, 15]);
    let bins = [0, 1, 11, 16].map(|exponent| json!({"exponent": exponent, "values": 1}));
    assert_eq!(found["histogram"], json!(bins));
    assert_says(&found["suggestions"], "--keep 'big'");
    assert_says(&found["suggestions"], "--to bf16");
    assert_eq!((desk.list("").len(), desk.list("m").len()), (1, 1));
}

#[test]
fn the_histogram_shows_the_data_against_the_targets_range() {
    let text = desk().run("inspect m/in.safetensors --to f16").text();
    let marks = ["big ", "65536  #", "f16 ends at 65504", "2048  #", "f16 starts at", "suggestion"];
    assert!(marks.map(|mark| after(text.as_bytes(), mark)).is_sorted(), "{text}");
}

#[test]
fn a_texture_is_inspected_by_channel() {
    let desk = Desk::with("in.dds", dds(2, (1, 1), &floats(&VALUES)));
    let items = &desk.run("inspect in.dds --json").json()["items"];
    assert_eq!([&items[1]["name"], &items[1]["min"]], [&json!("G"), &json!(-2.5)]);
    assert_eq!(desk.run("inspect in.dds --to f16 --json").json()["items"][0]["name"], "A");
}

#[test]
fn suggestions_are_options_that_work() {
    let desk = Desk::with("in.dds", dds(2, (1, 1), &floats(&VALUES)));
    let found = desk.run("inspect in.dds --to f16 --json").json();
    assert_says(&found["suggestions"], "--to f32");
    assert_says(&found["suggestions"], "in an .exr output");
    desk.write("in", safetensors(&[("-w", "F32", &[4], &floats(&VALUES)), ("k", "U8", &[0], &[])]));
    assert_says(&desk.run("inspect in --to f16 --json").json()["suggestions"], "--keep='-w'");
}

#[test]
fn errors_are_measured_at_both_ends_of_f64() {
    // Nothing of these survives in f16, so each error is its value: 3, 4 and 0 have an RMS of 5 / √3.
    for unit in [1e300, 1e160, 1e-170, 1e-300] {
        let values = [3.0, 4.0, 0.0].into_iter().flat_map(|value: f64| [value * unit; 1000]);
        let data: Vec<u8> = values.flat_map(f64::to_le_bytes).collect();
        let desk = Desk::with("in.npy", npy("<f8", "(3000,)", &data));
        let item = &desk.run("inspect in.npy --to f16 --json").json()["items"][0];
        for (key, expected) in [("rms_error", unit * 5.0 / 3_f64.sqrt()), ("relative_error", 1.0)] {
            let found = item[key].as_f64().unwrap_or(f64::NAN);
            assert!((found / expected - 1.0).abs() < 1e-12, "{key} in {item}");
        }
    }
}

#[test]
fn a_missing_shard_is_reported_with_the_rest() {
    let desk = desk();
    let index = json!({"weight_map": {"a": "in.safetensors", "b": "gone.safetensors"}});
    desk.write("m/model.safetensors.index.json", index.to_string());
    let outcome = desk.run("inspect m");
    assert!(outcome.stdout.contains("big"), "{}", outcome.stdout);
    outcome.assert_refused(1, "gone.safetensors");
}
