//! `halfcast info`, and the choice of a backend.

use halfcast::Backend;
use serde_json::json;

use crate::support::{FOREIGN_BACKEND, command, outcome, run};

#[test]
fn it_names_the_backends_and_the_build() {
    let info = run(&["info", "--json"]).json();
    assert_eq!(info["backend"], Backend::best().name());
    assert_eq!(
        info["backends"],
        json!(Backend::available().map(Backend::name).collect::<Vec<_>>())
    );
    assert_eq!(info["cpu"]["architecture"], std::env::consts::ARCH);
    assert_eq!(info["build"]["version"], env!("CARGO_PKG_VERSION"));
    assert_eq!(info, halfcast_cli::info_json(Backend::best()));
    assert!(run(&["info"]).text().contains(info["cpu"]["name"].as_str().unwrap()));
}

#[test]
fn the_option_outranks_the_variable() {
    let with = |variable, args| outcome(command(args).env("HALFCAST_BACKEND", variable));
    assert_eq!(with("Portable", &["info", "--json"]).json()["backend"], "portable");
    assert_eq!(with("", &["info", "--json"]).json()["backend"], Backend::best().name());
    let both = with(FOREIGN_BACKEND, &["info", "--json", "--backend", "portable"]);
    assert_eq!(both.json()["backend"], "portable");
}

#[test]
fn a_missing_backend_fails_and_an_unknown_one_is_wrong_usage() {
    run(&["info", "--backend", FOREIGN_BACKEND]).assert_refused(1, "cannot run on this machine");
    run(&["info", "--backend", "mmx"]).assert_refused(2, "unknown backend");
}
