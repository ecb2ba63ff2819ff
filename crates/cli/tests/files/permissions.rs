//! Who may read an output.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use crate::build::*;
use crate::desk::Desk;

fn set_mode(desk: &Desk, name: &str, mode: u32) {
    fs::set_permissions(desk.path(name), Permissions::from_mode(mode)).unwrap();
}

fn mode(desk: &Desk, name: &str) -> u32 {
    desk.path(name).metadata().unwrap().permissions().mode() & 0o7777
}

#[test]
fn new_files_and_folders_get_the_modes_that_cp_gives() {
    let desk = Desk::with("m/model.safetensors", weights("w"));
    desk.write("m/config.json", r#"{"dtype": "float32"}"#);
    desk.write("m/sub/run.sh", "true");
    desk.write("m/sub/sky.dds", dds(2, (1, 1), &floats(&VALUES)));
    let names = ["", "model.safetensors", "config.json", "sub", "sub/run.sh", "sub/sky.dds"];
    for (name, mode) in names.iter().zip([0o700, 0o600, 0o640, 0o775, 0o4755, 0o466]) {
        set_mode(&desk, &format!("m/{name}"), mode);
    }
    for umask in ["022", "077", "000"] {
        let peer = format!("umask {umask}; cp -R m cp{umask}");
        desk.run_limited(&peer, &format!("convert m ours{umask} --to f16")).text();
        for name in names {
            let [ours, theirs] =
                ["ours", "cp"].map(|it| mode(&desk, &format!("{it}{umask}/{name}")));
            // Some versions of `cp` carry a set-user-ID bit over.
            assert_eq!(ours, theirs & 0o777, "{name} under umask {umask}");
        }
    }
}

#[test]
fn an_output_that_is_replaced_keeps_its_own_mode() {
    let desk = Desk::with("m/model.safetensors", weights("w"));
    desk.write("m/notes.txt", "public");
    desk.convert("m out --to f16");
    let names = ["out", "out/model.safetensors", "out/notes.txt"];
    let modes = [0o750, 0o600, 0o660];
    names.iter().zip(modes).for_each(|(name, mode)| set_mode(&desk, name, mode));
    desk.convert("m out --to bf16 --force");
    assert_eq!(names.map(|name| mode(&desk, name)), modes);
}
