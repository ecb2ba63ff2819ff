//! Model folders, and folders of textures.

use serde_json::json;

use crate::build::*;
use crate::desk::{Desk, assert_says};

const INDEX: &str = "model.safetensors.index.json";
const CONFIG: &str =
    "{\n  \"x\": {\"dtype\": \"float32\"},  \"torch_dtype\" : \"float32\", \"e\": 1.0e-5\n}";

fn index(size: u32, second: &str) -> String {
    let map = json!({"a": "a.safetensors", "b": second});
    format!("{{\n \"metadata\": {{\"total_size\": {size}}},\n \"weight_map\": {map}\n}}\n")
}

fn halved(config: &str) -> String {
    config.replace(" : \"float32", " : \"float16")
}

fn model() -> Desk {
    let desk = Desk::with("m/config.json", CONFIG);
    desk.write("m/a.safetensors", weights("a"));
    desk.write("m/b.safetensors", weights("b"));
    desk.write(&format!("m/{INDEX}"), index(32, "b.safetensors"));
    desk.write("m/more/old.bin", "weights");
    desk
}

#[track_caller]
fn assert_converted(desk: &Desk, folder: &str) {
    let read = |name: &str| desk.read(&format!("{folder}/{name}"));
    for name in ["a", "b"] {
        assert_eq!(tensor(&read(&format!("{name}.safetensors")), name).2, shorts(&HALVES));
    }
    assert_eq!(read(INDEX), index(16, "b.safetensors").as_bytes());
    assert_eq!(read("config.json"), halved(CONFIG).as_bytes());
    assert_eq!(read("more/old.bin"), b"weights");
}

#[test]
fn a_model_changes_only_in_its_weights_their_size_and_their_type() {
    let desk = model();
    assert_says(&desk.convert("m out --to f16")["warnings"], "old.bin: copied as it is");
    assert_converted(&desk, "out");
}

#[test]
fn json_keeps_its_encoding_and_its_line_ends() {
    let windows = |text: &str| format!("\u{FEFF}{}", text.replace('\n', "\r\n")).into_bytes();
    let utf16 =
        |text: &str| shorts(&[0xFEFF].into_iter().chain(text.encode_utf16()).collect::<Vec<_>>());
    for save in [windows, utf16] {
        let desk = model();
        desk.write("m/config.json", save(CONFIG));
        desk.write(&format!("m/{INDEX}"), save(&index(32, "b.safetensors")));
        desk.convert("m out --to f16");
        assert_eq!(desk.read("out/config.json"), save(&halved(CONFIG)));
        assert_eq!(desk.read(&format!("out/{INDEX}")), save(&index(16, "b.safetensors")));
    }
}

#[test]
fn json_may_hold_the_infinities_and_nans_that_python_writes() {
    let config = r#"{"a": "\"NaN\\", "limits": [-Infinity, NaN, Infinity], "dtype" : "float32"}"#;
    let desk = model();
    desk.write("m/config.json", config);
    desk.convert("m out --to f16");
    assert_eq!(desk.read("out/config.json"), halved(config).as_bytes());
}

#[test]
fn the_config_stays_where_the_new_type_would_be_untrue() {
    for options in ["--to f16 --keep a", "--to f8e5m2"] {
        let desk = model();
        assert_says(&desk.convert(&format!("m out {options}"))["notices"], "dtype is unchanged");
        assert_eq!(desk.read("out/config.json"), CONFIG.as_bytes());
    }
}

#[test]
fn a_dtype_that_is_not_one_name_is_left_alone() {
    let (desk, config) = (model(), r#"{"dtype": {"text": "float32", "vision": "int8"}}"#);
    desk.write("m/config.json", config);
    desk.convert("m out --to f16");
    assert_eq!(desk.read("out/config.json"), config.as_bytes());
}

#[test]
fn a_missing_or_escaping_shard_fails_before_anything_is_written() {
    let desk = model();
    desk.write("b.safetensors", weights("b"));
    let absolute = desk.path("b.safetensors").display().to_string();
    for (shard, cause) in
        [("c.safetensors", "missing"), ("../b.safetensors", "outside"), (&absolute, "outside")]
    {
        desk.write(&format!("m/{INDEX}"), index(32, shard));
        desk.refuses("m out --to f16", cause);
    }
}

#[test]
fn one_bad_file_spares_the_others_and_the_folder_resumes() {
    let desk = model();
    desk.write("m/b.safetensors", &weights("b")[..50]);
    desk.run("convert m out --to f16").assert_refused(1, "b.safetensors");
    assert_eq!(desk.list("out"), ["a.safetensors", "more"]);

    desk.write("m/b.safetensors", weights("b"));
    desk.run("convert m out --to f16").assert_refused(1, "--skip-existing");
    assert_eq!(desk.convert("m out --to f16 --skip-existing")["values"], 4);
    assert_converted(&desk, "out");
}

#[test]
fn an_output_inside_the_input_is_not_converted_again() {
    let desk = model();
    for _ in 0..2 {
        assert_eq!(desk.convert("m m/half --to f16 --force")["values"], 8);
    }
    assert_converted(&desk, "m/half");
    assert!(!desk.path("m/half/half").exists());
}

#[test]
fn in_place_needs_force() {
    let desk = model();
    desk.refuses("m ./m/ --to f16", "--force");
    desk.refuses("m m --to f16 --skip-existing", "--force");
    desk.convert("m ./m/ --to f16 --force");
    assert_converted(&desk, "m");
}

#[test]
fn no_output_replaces_another_files_input() {
    let desk = Desk::with("m/w.safetensors", weights("outer"));
    desk.write("m/m/w.safetensors", weights("inner"));
    desk.refuses("m . --to f16 --force", "which is an input");
    assert_eq!(desk.read("m/w.safetensors"), weights("outer"));
}

#[cfg(unix)]
#[test]
fn links_are_read_through_and_never_written_through() {
    let desk = model();
    std::fs::rename(desk.path("m/a.safetensors"), desk.path("blob")).unwrap();
    std::os::unix::fs::symlink("../blob", desk.path("m/a.safetensors")).unwrap();
    for output in ["out", "m"] {
        desk.convert(&format!("m {output} --to f16 --force"));
        assert_converted(&desk, output);
        assert_eq!(desk.read("blob"), weights("a"));
    }
}

#[test]
fn textures_keep_their_container_unless_one_is_named() {
    let desk = Desk::with("t/sky.hdr", hdr("-Y 1 +X 1", &[128; 4]));
    desk.write("t/wall.dds", dds(2, (1, 1), &floats(&VALUES)));
    desk.convert("t own --to f16");
    assert_eq!(desk.list("own"), ["sky.exr", "wall.dds"]);
    desk.convert("t named --to f16 --container ktx2");
    assert_eq!(desk.list("named"), ["sky.ktx2", "wall.ktx2"]);
    desk.write("t/sky.pfm", pfm("Pf\n1 1\n-1\n", &[0; 4]));
    desk.refuses("t clash --to f16", "would both become");
}

#[test]
fn the_config_follows_shards_in_a_folder_below() {
    let desk = Desk::with("m/config.json", CONFIG);
    desk.write("m/w/a.safetensors", weights("a"));
    desk.write(&format!("m/{INDEX}"), r#"{"weight_map": {"a": "w/a.safetensors"}}"#);
    desk.convert("m out --to f16");
    assert_eq!(desk.read("out/config.json"), halved(CONFIG).as_bytes());
}

#[test]
fn names_that_differ_only_in_case_clash_where_the_disk_says_so() {
    let desk = Desk::with("t/Sky.hdr", hdr("-Y 1 +X 1", &[128; 4]));
    desk.write("t/sky.pfm", pfm("Pf\n1 1\n-1\n", &[0; 4]));
    if desk.path("t/SKY.HDR").exists() {
        desk.refuses("t out --to f16 --force", "would both become");
    } else {
        desk.convert("t out --to f16");
        assert_eq!(desk.list("out"), ["Sky.exr", "sky.exr"]);
    }
}
