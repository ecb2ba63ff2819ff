//! A folder never looks like a whole model while its shards disagree with its config or its index.

use std::fs;

use super::model::*;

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
    desk.run("convert m out --to mxfp4 --skip-existing")
        .assert_refused(1, "not what these options make");
    desk.convert("m out --to nvfp4 --skip-existing");
    assert!(load(&desk, "out") == whole);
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
