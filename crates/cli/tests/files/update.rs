//! `--update`.

use std::fs::{self, File};
use std::path::Path;
use std::time::{Duration, SystemTime};

use serde_json::json;

use crate::build::*;
use crate::desk::Desk;

const INDEX: &str = "model.safetensors.index.json";

/// Makes every file under `path` a minute older, so that no test depends on the clock's resolution.
fn age(path: &Path) {
    if path.is_dir() {
        return fs::read_dir(path).unwrap().for_each(|entry| age(&entry.unwrap().path()));
    }
    let written = path.metadata().unwrap().modified().unwrap();
    set_time(path, written - Duration::from_secs(60));
}

fn set_time(path: &Path, time: SystemTime) {
    File::options().write(true).open(path).unwrap().set_modified(time).unwrap();
}

/// The names of the files that an update of `m` writes.
#[track_caller]
fn update(desk: &Desk, options: &str) -> Vec<String> {
    let report = desk.convert(&format!("m out --update {options}"));
    let written = report["files"].as_array().unwrap().iter().filter(|it| it["action"] != "skipped");
    let name = |it: &serde_json::Value| {
        Path::new(it["output"].as_str().unwrap()).file_name().unwrap().display().to_string()
    };
    let mut names: Vec<String> = written.map(name).collect();
    if names.is_empty() {
        assert_eq!(json!([report["warnings"], report["notices"]]), json!([[], []]));
    }
    age(&desk.path(""));
    names.sort();
    names
}

fn touch(desk: &Desk, name: &str) {
    set_time(&desk.path(name), SystemTime::now() - Duration::from_secs(30));
}

fn model() -> Desk {
    let layer = |name| safetensors(&[(name, "F32", &[2, 32], &ramp(64).0)]);
    let desk = Desk::with("m/config.json", r#"{"dtype": "float32"}"#);
    desk.write("m/a.safetensors", layer("l.0.weight"));
    desk.write("m/b.safetensors", layer("l.1.weight"));
    let map = json!({"weight_map": {"l.0.weight": "a.safetensors", "l.1.weight": "b.safetensors"}});
    desk.write(&format!("m/{INDEX}"), map.to_string());
    desk.write("m/README.md", "text");
    age(&desk.path(""));
    desk
}

const WHOLE: [&str; 4] = ["a.safetensors", "b.safetensors", "config.json", INDEX];

#[test]
fn only_what_is_missing_or_older_is_written() {
    let desk = Desk::with("m/sky.hdr", hdr("-Y 1 +X 1", &[128; 4]));
    desk.write("m/a.safetensors", weights("a"));
    desk.write("m/b.safetensors", weights("b"));
    desk.write("m/old.bin", "weights");
    age(&desk.path(""));
    assert_eq!(update(&desk, "--to f16"), ["a.safetensors", "b.safetensors", "old.bin", "sky.exr"]);
    assert_eq!(update(&desk, "--to f16"), [""; 0]);
    touch(&desk, "m/sky.hdr");
    fs::remove_file(desk.path("out/b.safetensors")).unwrap();
    assert_eq!(update(&desk, "--to f16"), ["b.safetensors", "sky.exr"]);
}

#[test]
fn a_model_is_brought_up_to_date_as_a_whole() {
    let desk = model();
    update(&desk, "--to f16");
    for name in WHOLE {
        touch(&desk, &format!("m/{name}"));
        assert_eq!(update(&desk, "--to f16"), WHOLE);
        fs::remove_file(desk.path(&format!("out/{name}"))).unwrap();
        assert_eq!(update(&desk, "--to f16"), WHOLE);
    }
    touch(&desk, "m/README.md");
    assert_eq!(update(&desk, "--to bf16"), ["README.md"]);
    touch(&desk, "m/b.safetensors");
    update(&desk, "--to bf16");
    assert_eq!(tensor(&desk.read("out/a.safetensors"), "l.0.weight").0["dtype"], "BF16");
    assert_eq!(desk.read("out/config.json"), br#"{"dtype": "bfloat16"}"#);
}

#[test]
fn a_failed_update_leaves_no_config_that_disagrees() {
    let desk = model();
    update(&desk, "--to f16");
    desk.write("m/b.safetensors", "cut");
    desk.run("convert m out --to bf16 --update").assert_refused(1, "b.safetensors");
    assert!(!desk.path("out/config.json").exists());
}

#[test]
fn a_side_file_that_is_left_out_does_not_keep_its_model_stale() {
    let desk = model();
    desk.write("m/recipe.yaml", "old");
    age(&desk.path(""));
    assert!(!update(&desk, "--to fp8-row").contains(&"recipe.yaml".to_owned()));
    assert_eq!(update(&desk, "--to fp8-row"), [""; 0]);
}

#[test]
fn a_lone_shard_follows_its_config_and_is_never_its_own_output() {
    let desk = model();
    let action =
        || desk.convert("m/a.safetensors one --to f16 --update")["files"][0]["action"].clone();
    assert_eq!([action(), action()], ["converted", "skipped"]);
    age(&desk.path(""));
    touch(&desk, "m/config.json");
    assert_eq!(action(), "converted");
    desk.refuses("m m --to f16 --update", "--force");
    desk.refuses("one one --to f16 --update", "--force");
}

#[cfg(unix)]
#[test]
fn a_link_that_is_pointed_at_an_older_file_is_a_change() {
    let desk = Desk::with("old.npy", npy("<f4", "(4,)", &floats(&VALUES)));
    age(&desk.path(""));
    desk.write("out.npy", "made from another");
    age(&desk.path(""));
    std::os::unix::fs::symlink("old.npy", desk.path("in.npy")).unwrap();
    assert_eq!(desk.convert("in.npy out.npy --to f16 --update")["values"], 4);
}
