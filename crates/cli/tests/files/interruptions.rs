//! After a kill, Ctrl-C or a full disk, the output is the old file or the whole new one.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::build::*;
use crate::desk::Desk;
use crate::onnx::build as onnx;

const SIGNALS: [i32; 3] = [2, 9, 15];

fn signal(child: &Child, number: i32) {
    let line = format!("kill -{number} {}", child.id());
    assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
}

#[test]
fn a_signal_at_any_moment_leaves_the_old_file_or_the_whole_new_one() {
    let (wide, narrow) = ramp(1 << 22);
    let desk = Desk::with("in", safetensors(&[("w", "F32", &[1 << 22], &wide)]));
    for (delay, number) in (0..30).zip(SIGNALS.into_iter().cycle()) {
        desk.write("out", "old");
        let mut command = desk.command("convert in out --to f16 --force");
        let mut child = command.stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(Duration::from_micros(delay * delay * 30));
        signal(&child, number);
        let (status, output) = (child.wait().unwrap(), desk.read("out"));
        assert!(status.success() || status.signal() == Some(number), "{status}");
        assert!((output == b"old" && !status.success()) || tensor(&output, "w").2 == narrow);
    }
}

/// `in.onnx`, whose 256 matrices lie in `weights`, and an old output with other names and values.
fn with_external_data() -> Desk {
    let model = |names: &str| {
        let name = |n| format!("{names}{n}");
        let nodes =
            (0..256).map(|n| onnx::node("MatMul", &format!("x {}", name(n)), &format!("p{n}")));
        let nodes = Vec::from_iter(nodes.chain([onnx::node("Relu", "p0", "y")]));
        let tensors = (0..256).map(|n| onnx::external(&name(n), "weights", n * 4096));
        onnx::model(17, &nodes, &Vec::from_iter(tensors))
    };
    let desk = Desk::with("weights", floats(&[1.0; 1 << 18]));
    desk.write("in.onnx", model("old"));
    desk.convert("in.onnx out.onnx --to f16");
    desk.write("weights", ramp(1024).0.repeat(256));
    desk.write("in.onnx", model("new"));
    desk
}

fn model_and_data(desk: &Desk) -> [Option<Vec<u8>>; 2] {
    ["out.onnx", "out.onnx.data"].map(|name| std::fs::read(desk.path(name)).ok())
}

#[test]
fn no_signal_leaves_a_model_beside_data_that_is_not_its_own() {
    let (desk, line) = (with_external_data(), "in.onnx out.onnx --to f16 --force");
    let (old, start) = (model_and_data(&desk), Instant::now());
    desk.convert(line);
    let (whole_run, new) = (start.elapsed(), model_and_data(&desk));
    assert_eq!(new[1], Some(ramp(1024).1.repeat(256)));
    for (moment, number) in (0..90).zip(SIGNALS.into_iter().cycle()) {
        desk.write("out.onnx", old[0].as_ref().unwrap());
        desk.write("out.onnx.data", old[1].as_ref().unwrap());
        let mut child =
            desk.command(&format!("convert {line}")).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(whole_run * moment / 80);
        signal(&child, number);
        let (status, found) = (child.wait().unwrap(), model_and_data(&desk));
        // Two files cannot get their names at once, so a kill between them leaves no model.
        let is_between = found[0].is_none() && number == 9;
        assert!(found == new || (!status.success() && (found == old || is_between)), "{status}");
    }
}

#[test]
fn a_full_disk_leaves_the_old_model_with_its_data() {
    let desk = with_external_data();
    let (old, names) = (model_and_data(&desk), desk.list(""));
    for (blocks, full) in [(8, "out.onnx"), (200, "out.onnx.data")] {
        desk.run_limited(
            &format!("ulimit -f {blocks}"),
            "convert in.onnx out.onnx --to f16 --force",
        )
        .assert_refused(1, &format!("{full}: File too large"));
        assert!(model_and_data(&desk) == old && desk.list("") == names);
    }
}

#[test]
fn a_signal_in_the_midst_of_writing_leaves_nothing_behind() {
    for number in SIGNALS {
        let desk = Desk::with("out", "old");
        let mut command = desk.command("convert - out --from f32 --to f16 --force");
        let mut child = command.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        // This is more than a pipe holds, so some of it has been converted.
        child.stdin.as_ref().unwrap().write_all(&vec![0; 4 << 20]).unwrap();
        signal(&child, number);
        assert_eq!(child.wait().unwrap().signal(), Some(number));
        assert_eq!(desk.read("out"), b"old");
        // Whether a kill leaves a temporary file depends on the file system.
        assert!(number == 9 || desk.list("") == ["out"]);
    }
}

#[test]
fn a_full_disk_leaves_the_old_file() {
    let wide = ramp(1 << 18).0;
    let array = npy("<f4", "(15000,)", &wide[..60_000]);
    for (input, output, content) in [
        ("in.safetensors", "out", safetensors(&[("w", "F32", &[1 << 18], &wide)])),
        ("in.npz", "out", npz(&[("a.npy", &array)], false)),
        ("in.npy", "out", array.clone()),
        ("in.exr", "out", exr(1 << 18, &[("Y", FLOAT, &wide)])),
        ("in.dds", "out", dds(2, (256, 256), &wide)),
        ("in.dds", "out.ktx2", dds(2, (256, 256), &wide)),
    ] {
        let desk = Desk::with(input, content);
        desk.write(output, "old");
        let line = format!("convert {input} {output} --to f16 --force");
        desk.run_limited("ulimit -f 8", &line)
            .assert_refused(1, &format!("{output}: File too large"));
        assert_eq!((desk.read(output), desk.list("").len()), (b"old".to_vec(), 2));
    }
}
