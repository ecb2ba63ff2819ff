//! What files are called, and what they turn out to be.

use crate::build::*;
use crate::desk::{Desk, assert_says};
use crate::support;

#[test]
fn odd_names_and_read_only_inputs_work() {
    let texture = dds(2, (1, 1), &floats(&VALUES));
    for (input, output, content) in [
        ("MODEL.SAFETENSORS", "OUT.SafeTensors", weights("w")),
        ("my model/重み é", "my model/половина", weights("w")),
        ("misnamed.bin", "out.bin", npy("<f4", "(4,)", &floats(&VALUES))),
        ("SKY.DDS", "OUT.KTX2", texture.clone()),
        ("sky", "out", texture),
    ] {
        let desk = Desk::with(input, content);
        let mut permissions = desk.path(input).metadata().unwrap().permissions();
        permissions.set_readonly(true);
        std::fs::set_permissions(desk.path(input), permissions).unwrap();
        support::outcome(desk.command("convert --to f16 --sync").args([input, output])).text();
        assert!(desk.read(output).ends_with(&shorts(&HALVES)), "{input}");
    }
}

#[test]
fn an_existing_output_is_refused_skipped_or_replaced() {
    let desk = Desk::with("in", weights("w"));
    desk.write("out", "old");
    desk.run("convert in out --to f16").assert_refused(1, "out: it exists");
    assert_eq!(desk.convert("in out --to f16 --skip-existing")["files"][0]["action"], "skipped");
    assert_eq!(desk.read("out"), b"old");
    desk.convert("in out --to f16 --force");
    assert_eq!(tensor(&desk.read("out"), "w").2, shorts(&HALVES));
}

#[test]
fn the_input_is_its_own_output_only_by_force() {
    let desk = Desk::with("in", weights("w"));
    std::fs::hard_link(desk.path("in"), desk.path("twin")).unwrap();
    for output in ["in", "./in", "twin"] {
        desk.refuses(&format!("in {output} --to f16"), "the input itself");
    }
    desk.convert("in in --to f16 --force");
    assert_eq!(tensor(&desk.read("in"), "w").2, shorts(&HALVES));
    assert_eq!(desk.read("twin"), weights("w"));
}

#[test]
fn impostors_are_named_for_what_they_are() {
    for (content, truth) in [
        (b"version https://git-lfs.github.com/spec/v1\nsize 9\n".to_vec(), "Git LFS pointer"),
        (b"\n<!DOCTYPE html>\n<html>".to_vec(), "HTML page"),
        (npz(&[("archive/data.pkl", b"\x80\x02}.")], false), "PyTorch file that holds no weights"),
        (b"\x80\x02}q\0.".to_vec(), "Python pickle"),
    ] {
        for name in ["model.safetensors", "model.bin"] {
            Desk::with(name, &content).refuses(&format!("{name} out --to f16"), truth);
        }
    }
}

#[test]
fn a_cut_header_is_not_taken_for_a_pickle() {
    let desk = Desk::with("in.safetensors", 0x280_u64.to_le_bytes());
    desk.refuses("in.safetensors out --to f16", "past the end");
}

#[test]
fn control_characters_in_names_stay_text() {
    let name = "a\x1B[2J\x07\n\u{9B}<b>";
    let file = if cfg!(unix) { "in\x1B[2J" } else { "in" };
    let desk = Desk::with(
        file,
        safetensors(&[(name, "F32", &[4], &floats(&VALUES)), ("k", name, &[], &[])]),
    );
    for line in
        ["inspect {} --to f16", "convert {} a --to f16", "convert {} b --to f16 --overflow error"]
    {
        let outcome = desk.run(&line.replace("{}", file));
        let text = outcome.stdout + &outcome.stderr;
        assert!(text.contains("[2J") && !text.contains(['\x1B', '\x07', '\u{9B}']), "{text:?}");
    }
    assert_eq!(desk.convert(&format!("{file} c --to f16"))["items"][0]["name"], name);
    assert_eq!(tensor(&desk.read("c"), name).2, shorts(&HALVES));
}

#[test]
fn a_name_or_an_option_that_has_no_effect_is_warned_of() {
    let desk = Desk::with("in.dds", dds(2, (1, 1), &floats(&VALUES)));
    desk.write("in.npy", npy("<f4", "(4,)", &floats(&VALUES)));
    for (line, words) in [
        ("in.dds out.tex", "named .tex, which is no format that is written; it holds .dds"),
        ("in.npy out.dat", "it holds .npy"),
        ("in.dds out.ktx2 --container exr", "--container has no effect"),
        ("in.npy out.npy --to-endian big", "--to-endian is for raw data"),
    ] {
        assert_says(&desk.convert(&format!("{line} --to f32"))["warnings"], words);
    }
    for (options, words) in [
        ("--from bf16", "--from bf16 has no effect"),
        ("--compression zstd", "--compression has no effect"),
        ("--channels rgb", "--channels has no effect"),
        ("--container dds", "--container has no effect"),
        ("--only x", "--only 'x' matches nothing"),
    ] {
        for line in ["convert in.npy out.npy --force", "inspect in.npy"] {
            let report = desk.run(&format!("{line} --to f32 {options} --json")).json();
            assert_says(&report["warnings"], words);
        }
    }
    for line in ["in.dds out.exr --compression piz", "in.npy same.npy --from f32"] {
        assert_eq!(desk.convert(&format!("{line} --to f32"))["warnings"], serde_json::json!([]));
    }
}
