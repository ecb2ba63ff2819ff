//! A folder never looks like a whole model while its shards disagree with its config or its index.

use std::collections::BTreeMap;
use std::fs;
use std::process::Stdio;
use std::time::Instant;

use super::model::*;
use crate::desk::assert_says;

#[test]
fn a_folder_is_not_rescaled_in_place() {
    let desk = plain_model();
    let before = load(&desk, "m");
    desk.run("convert m m --to nvfp4 --force").assert_refused(2, "in place");
    assert!(load(&desk, "m") == before);
}

#[test]
fn it_resumes_only_with_the_options_that_it_began_with() {
    let desk = plain_model();
    desk.convert("m out --to nvfp4");
    let whole = load(&desk, "out");
    for name in ["model-1-of-2.safetensors", "config.json"] {
        fs::remove_file(desk.path(&format!("out/{name}"))).unwrap();
    }
    for other in ["mxfp4", "bf16"] {
        desk.run(&format!("convert m out --to {other} --skip-existing"))
            .assert_refused(1, "not what these options make");
    }
    desk.convert("m out --to nvfp4 --skip-existing");
    assert!(load(&desk, "out") == whole);
}

#[test]
fn weights_that_a_loader_would_prefer_are_not_left_in_silence() {
    let desk = plain_model();
    desk.write("out/model.safetensors", desk.read("m/model-1-of-2.safetensors"));
    desk.run("convert m out --to nvfp4 --force").assert_refused(1, "in place of the new weights");
    assert_eq!(desk.list("out"), ["model.safetensors"]);
    assert_says(&desk.convert("m out --to bf16")["warnings"], "in place of the new weights");
}

/// Under the limit on a file's size, the first shard is written and the second is not.
#[test]
#[cfg(unix)]
fn a_full_disk_leaves_no_old_description_beside_a_new_shard() {
    for (old, new) in [("f32", "nvfp4"), ("nvfp4", "f32")] {
        let desk = plain_model();
        desk.convert(&format!("m out --to {old}"));
        let blocks = if new == "f32" { 110 } else { 64 };
        desk.run_limited(
            &format!("trap '' XFSZ; ulimit -f {blocks}"),
            &format!("convert m out --to {new} --force"),
        )
        .assert_refused(1, "model-2-of-2");
        assert_eq!(desk.list("out"), ["model-1-of-2.safetensors", "model-2-of-2.safetensors"]);
    }
}

#[test]
fn a_kill_at_any_moment_leaves_no_description_that_is_untrue() {
    let desk = plain_model();
    let files = |folder: &str| -> BTreeMap<String, Vec<u8>> {
        let names = desk.list(folder).into_iter().filter(|name| !name.starts_with('.'));
        names.map(|name| (name.clone(), desk.read(&format!("{folder}/{name}")))).collect()
    };
    let (targets, start) = (["bf16", "nvfp4"], Instant::now());
    targets.iter().for_each(|to| _ = desk.convert(&format!("m {to} --to {to}")));
    let (time, wholes) = (start.elapsed() / 2, targets.map(files));
    for moment in 0..100 {
        let old = moment as usize % 2;
        wholes[old].iter().for_each(|(name, bytes)| desk.write(&format!("out/{name}"), bytes));
        let mut command = desk.command(&format!("convert m out --to {} --force", targets[1 - old]));
        let mut child = command.stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(time * moment / 80);
        child.kill().and_then(|()| child.wait()).unwrap();
        let found = files("out");
        let is_described = found.keys().any(|name| name.ends_with(".json"));
        let is_part_of = |whole: &BTreeMap<_, _>| found.iter().all(|(name, it)| whole[name] == *it);
        assert!(!is_described || wholes.iter().any(is_part_of), "{:?}", found.keys());
    }
}

#[test]
fn a_config_that_is_cut_short_stops_a_scaled_model() {
    let desk = plain_model();
    desk.convert("m scaled --to fp8-block");
    // Without their config, these scales fit no blocks.
    let layer = tensors([
        ("a.weight", "F8_E4M3", &[4, 4], vec![0; 16]),
        ("a.weight_scale_inv", "F32", &[2, 2], vec![0; 16]),
    ]);
    desk.write("odd/model.safetensors", file(&layer));
    desk.write("odd/config.json", desk.read("m/config.json"));
    for (input, to) in [("m", "nvfp4"), ("scaled", "bf16"), ("odd", "bf16")] {
        let (path, line) = (format!("{input}/config.json"), format!("{input} out --to {to}"));
        let config = desk.read(&path);
        for len in (0..config.len() - 2).step_by(23) {
            desk.write(&path, &config[..len]);
            desk.refuses(&line, "config.json: it is not the JSON");
        }
    }
}
