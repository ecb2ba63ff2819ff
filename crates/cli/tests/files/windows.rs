//! What only Windows has: drive letters, backslashes, and files that cannot be replaced while open.

use std::os::windows::fs::OpenOptionsExt;

use crate::build::*;
use crate::desk::Desk;
use crate::support;

#[test]
fn drive_letters_and_either_slash_name_files() {
    let desk = Desk::with("m/w/a.safetensors", weights("a"));
    desk.write("m/model.safetensors.index.json", r#"{"weight_map": {"a": "w\\a.safetensors"}}"#);
    let absolute = desk.path("m").display().to_string();
    assert_eq!(&absolute[1..3], r":\");
    let verbatim = desk.path("m").canonicalize().unwrap().display().to_string();
    for input in [&absolute, &absolute.replace('\\', "/"), &verbatim, r".\m\"] {
        support::outcome(desk.command("convert --to f16 --force").args([input, r"out\half"]))
            .text();
        assert_eq!(tensor(&desk.read("out/half/w/a.safetensors"), "a").2, shorts(&HALVES));
    }
}

#[test]
fn a_shard_cannot_escape_by_a_drive_or_a_backslash() {
    let desk = Desk::with("a.safetensors", weights("a"));
    for shard in [r"..\\a.safetensors", "C:a.safetensors", r"\\a.safetensors"] {
        let index = format!(r#"{{"weight_map": {{"a": "{shard}"}}}}"#);
        desk.write("m/model.safetensors.index.json", index);
        desk.refuses("m out --to f16", "outside");
    }
}

#[test]
fn the_input_is_known_under_another_case() {
    let desk = Desk::with("m/in", weights("w"));
    desk.refuses(r"m\in M\IN --to f16", "the input itself");
    desk.refuses("m M --to f16", "the input itself");
}

#[test]
fn an_output_that_is_held_open_stays_whole() {
    const FILE_SHARE_READ: u32 = 1;
    let desk = Desk::with("in", weights("w"));
    desk.write("out", "old");
    let held =
        std::fs::File::options().read(true).share_mode(FILE_SHARE_READ).open(desk.path("out"));
    desk.run("convert in out --to f16 --force")
        .assert_refused(1, "out: another program may have it open");
    drop(held.unwrap());
    assert_eq!((desk.read("out"), desk.list("")), (b"old".into(), vec!["in".into(), "out".into()]));
    desk.convert("in out --to f16 --force");
}

#[test]
fn wildcards_are_expanded_in_any_case_and_brackets_are_only_brackets() {
    let desk = Desk::with("m[1]/a.safetensors", weights("a"));
    desk.write("m[1]/B.SAFETENSORS", weights("b"));
    desk.write("m[1]/notes.txt", "text");
    desk.convert(r"m[1]\*.safetensors out\ --to f16");
    assert_eq!(desk.list("out"), ["B.SAFETENSORS", "a.safetensors"]);
    assert_eq!(tensor(&desk.read("out/B.SAFETENSORS"), "b").2, shorts(&HALVES));
    desk.refuses(r"m[1]\?.npy out --to f16", "?.npy");
}
