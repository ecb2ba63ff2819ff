//! After a kill, Ctrl-C or a full disk, the output is the old file or the whole new one.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::build::*;
use crate::desk::Desk;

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
