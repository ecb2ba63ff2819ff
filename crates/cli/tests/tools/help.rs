//! Help, completions, the manual page, and output that nobody reads.

use crate::support::{command, outcome, run};

#[test]
fn help_lists_the_names_of_an_option() {
    let help = run(&["value", "--help"]).text();
    assert!(help.contains("f8e4m3fnuz") && help.contains("toward-zero"), "{help}");
    run(&[]).assert_refused(2, "Usage");
}

#[test]
fn help_wraps_to_the_terminal_and_groups_the_targets() {
    for width in [60, 100] {
        let help =
            outcome(command(&["convert", "--help"]).env("COLUMNS", width.to_string())).text();
        let longest = help.lines().map(|line| line.chars().count()).max().unwrap();
        assert!((width - 10..=width).contains(&longest), "{help}");
        let help = Vec::from_iter(help.split_whitespace()).join(" ");
        assert!(
            help.contains("- floats: f64, f32") && help.contains("textures: r11g11b10f"),
            "{help}"
        );
    }
}

#[test]
fn completions_know_options_and_their_values() {
    for shell in ["bash", "zsh", "fish"] {
        let script = run(&["completions", shell]).text();
        assert!(script.contains("rounding") && script.contains("nearest-even"), "{shell}");
    }
}

#[test]
fn the_manual_has_a_section_for_each_subcommand() {
    let page = run(&["manual"]).text();
    for part in [".TH halfcast 1", "HALFCAST VALUE", "HALFCAST BENCH", r"\-\-svg", "Exit status"] {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    for args in [&["value", "1"][..], &["info"], &["manual"], &["completions", "zsh"], &["-h"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ended = outcome(command(args).stdout(writer));
        assert_eq!((ended.status, ended.stderr.as_str()), (Some(0), ""), "{args:?}");
    }
}
