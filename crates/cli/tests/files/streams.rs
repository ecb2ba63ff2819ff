//! Raw files and pipes.

use std::process::Stdio;

use crate::build::*;
use crate::desk::Desk;
use crate::support;

fn piped(desk: &Desk, options: &str) -> (Option<i32>, Vec<u8>) {
    let input = std::fs::File::open(desk.path("in.raw")).unwrap();
    let output = desk.command(&format!("convert - - {options}")).stdin(input).output().unwrap();
    (output.status.code(), output.stdout)
}

#[test]
fn files_and_streams_take_either_byte_order() {
    let swapped = |bytes: &[u8], size: usize, order: &str| -> Vec<u8> {
        let values = bytes.chunks(size).flat_map(|value| value.iter().rev().copied());
        if order == "big" { values.collect() } else { bytes.to_vec() }
    };
    let (wide, narrow) = ramp(100_001);
    for (from, to) in [("little", "little"), ("big", "little"), ("little", "big"), ("big", "big")] {
        let desk = Desk::with("in.raw", swapped(&wide, 4, from));
        let options = format!("--from f32 --to f16 --from-endian {from} --to-endian {to}");
        desk.convert(&format!("in.raw out.raw {options}"));
        assert!(desk.read("out.raw") == swapped(&narrow, 2, to), "{options}");
        assert!(piped(&desk, &options) == (Some(0), desk.read("out.raw")), "{options}");
    }
}

#[test]
fn nothing_converts_to_nothing_and_part_of_a_value_is_an_error() {
    let desk = Desk::with("in.raw", []);
    assert_eq!(piped(&desk, "--from f32 --to f16"), (Some(0), vec![]));
    desk.write("in.raw", [0; 7]);
    assert_eq!(piped(&desk, "--from f32 --to f16"), (Some(1), vec![0; 2]));
    desk.refuses("in.raw out.raw --from f32 --to f16", "3 bytes left over");
}

#[test]
fn a_stream_stops_before_the_block_that_overflows() {
    let (wide, narrow) = ramp(200_000);
    let desk = Desk::with("in.raw", [wide, floats(&VALUES)].concat());
    let (status, written) = piped(&desk, "--from f32 --to f16 --overflow error");
    assert!(status == Some(1) && !written.is_empty() && narrow.starts_with(&written));
}

#[test]
fn a_stream_needs_from_and_has_no_room_for_json_or_a_container() {
    let desk = Desk::with("in.npy", npy("<f4", "(0,)", &[]));
    desk.run("convert - - --to f16").assert_refused(2, "--from");
    desk.run("convert - - --from f32 --to f16 --json").assert_refused(2, "--json");
    desk.run("convert in.npy - --to f16").assert_refused(2, "raw values only");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let desk = Desk::with("in.raw", ramp(1000).0);
    for line in ["convert in.raw - --from f32 --to f16", "inspect in.raw --from f32"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let outcome = support::outcome(desk.command(line).stdout(Stdio::from(writer)));
        assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
        assert!(!outcome.stderr.contains("error"), "{}", outcome.stderr);
    }
}

#[test]
fn a_container_in_a_pipe_is_warned_of() {
    let array = npy("<f4", "(4,)", &floats(&VALUES));
    let outcome = support::run_with_input(&["inspect", "-", "--from", "f32"], array);
    assert!(outcome.stderr.contains("it starts as .npy does"), "{}", outcome.stderr);
}

#[test]
fn a_file_is_not_appended_to_itself() {
    let desk = Desk::with("in.raw", floats(&VALUES));
    let end = std::fs::File::options().append(true).open(desk.path("in.raw")).unwrap();
    let mut command = desk.command("convert in.raw - --from f32 --to f16");
    support::outcome(command.stdout(end)).assert_refused(1, "it is the standard output too");
    assert_eq!(desk.read("in.raw"), floats(&VALUES));
}

/// In text mode, Windows would change line ends and stop at Ctrl-Z.
#[test]
fn the_standard_streams_are_binary() {
    let bytes = b"\r\n\n\r\x1A\x1A\xFF\0\n\n";
    let desk = Desk::with("in.raw", bytes);
    assert_eq!(piped(&desk, "--from f16 --to f16"), (Some(0), bytes.to_vec()));
}
