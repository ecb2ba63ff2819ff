//! The tasks of a plan, sent as text and run later, as another machine would run them.

use std::fs::{self, File};
use std::time::Duration;

use halfcast::Format;
use halfcast_files::{Error, Existing, Options, Plan, Report, Task, unwatched};

use crate::build::*;
use crate::desk::Desk;

fn forcing() -> Options {
    let mut options = Options::new(Format::F16);
    options.existing = Existing::Force;
    options
}

fn planned(desk: &Desk, output: &str) -> Vec<String> {
    let plan = Plan::new(&desk.path("m"), &desk.path(output), &forcing()).unwrap();
    plan.tasks.iter().chain(&plan.last).map(|it| serde_json::to_string(it).unwrap()).collect()
}

fn run(task: &str) -> Result<Report, Error> {
    serde_json::from_str::<Task>(task).unwrap().run(&forcing(), &unwatched)
}

#[track_caller]
fn assert_changed(task: &str, name: &str) {
    let error = run(task).unwrap_err();
    assert!(error.file.ends_with(name) && error.message.contains("has changed"), "{error}");
}

/// Gives a name a new file, and so a new inode, which was written `later` than the old one.
fn replace(desk: &Desk, name: &str, content: &[u8], later: Duration) {
    let written = desk.path(name).metadata().unwrap().modified().unwrap();
    desk.write("new", content);
    let new = File::options().write(true).open(desk.path("new")).unwrap();
    new.set_modified(written + later).unwrap();
    drop(new);
    fs::rename(desk.path("new"), desk.path(name)).unwrap();
}

fn large() -> Vec<u8> {
    safetensors(&[("w", "F32", &[50_000], &ramp(50_000).0)])
}

#[test]
fn a_task_runs_twice_and_on_the_same_file_under_another_inode() {
    let desk = Desk::with("m/model.safetensors", large());
    desk.write("m/config.json", r#"{"dtype": "float32"}"#);
    let tasks = planned(&desk, "out");
    for name in ["m/model.safetensors", "m/config.json"] {
        replace(&desk, name, &desk.read(name), Duration::ZERO);
    }
    for task in tasks.iter().chain(&tasks) {
        run(task).unwrap();
    }
    assert_eq!(tensor(&desk.read("out/model.safetensors"), "w").2, ramp(50_000).1);
    assert_eq!(desk.read("out/config.json"), br#"{"dtype": "float16"}"#);
}

#[test]
fn a_task_fails_by_name_if_any_byte_of_its_input_has_changed() {
    let array = npy("<f4", "(4,)", &floats(&VALUES));
    for (name, content) in
        [("w.safetensors", large()), ("a.npy", array), ("notes.txt", b"text".into())]
    {
        for at in [0, content.len() / 2, content.len() - 1] {
            let desk = Desk::with(&format!("m/{name}"), &content);
            let tasks = planned(&desk, "out");
            let new = patched(&content, at, &[!content[at]]);
            replace(&desk, &format!("m/{name}"), &new, Duration::from_secs(2));
            assert_changed(&tasks[0], name);
            assert_eq!(desk.list("out"), [""; 0]);
        }
    }
}

#[test]
fn in_place_a_second_run_fails_and_spoils_nothing() {
    let desk = Desk::with("m/w.safetensors", weights("w"));
    let tasks = planned(&desk, "m");
    run(&tasks[0]).unwrap();
    assert_changed(&tasks[0], "w.safetensors");
    assert_eq!(tensor(&desk.read("m/w.safetensors"), "w").2, shorts(&HALVES));
}

#[test]
fn a_task_fails_by_name_if_the_shard_with_its_scales_has_changed() {
    let (first, second) = ("model-00001-of-00002.safetensors", "model-00002-of-00002.safetensors");
    let scales = |scale| safetensors(&[("a.weight_scale", "F32", &[1], &floats(&[scale]))]);
    let desk = Desk::with(&format!("m/{second}"), scales(2.0));
    desk.write(&format!("m/{first}"), safetensors(&[("a.weight", "F8_E4M3", &[2, 2], &[0x38; 4])]));
    let tasks = planned(&desk, "out");
    run(&tasks[0]).unwrap();
    assert_eq!(tensor(&desk.read(&format!("out/{first}")), "a.weight").2, shorts(&[0x4000; 4]));
    replace(&desk, &format!("m/{second}"), &scales(3.0), Duration::ZERO);
    assert_changed(&tasks[0], second);
}

#[test]
fn an_input_that_is_written_to_while_it_is_read_gives_no_output() {
    let desk = Desk::with("m/w.safetensors", large());
    let append = |_| {
        let mut file = File::options().append(true).open(desk.path("m/w.safetensors")).unwrap();
        std::io::Write::write_all(&mut file, b"more").unwrap();
        std::ops::ControlFlow::Continue(())
    };
    let report = halfcast_files::convert(&desk.path("m"), &desk.path("out"), &forcing(), &append);
    assert!(report.unwrap().errors[0].message.contains("while it was read"));
    assert_eq!(desk.list("out"), [""; 0]);
}
