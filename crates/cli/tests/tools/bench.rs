//! What `halfcast bench` measures and reports. No test depends on how fast anything is.

use halfcast::{Backend, Format};
use serde_json::{Value, json};

use crate::reports::{FIXTURE, fixture};
use crate::support::{FOREIGN_BACKEND, Outcome, command, outcome, run};

fn bench(args: &str) -> Outcome {
    run(&["bench", "--time", "0.01"].into_iter().chain(args.split(' ')).collect::<Vec<_>>())
}

fn column(report: &Value, key: &str) -> Value {
    report["results"].as_array().unwrap().iter().map(|result| result[key].clone()).collect()
}

/// The same tree with every number, text and list of names blanked.
fn shape(value: &Value) -> Value {
    match value {
        Value::Object(map) => map.iter().map(|(key, value)| (key.clone(), shape(value))).collect(),
        Value::Array(items) if items.first().is_some_and(Value::is_object) => shape(&items[0]),
        _ => Value::Null,
    }
}

#[test]
fn it_measures_what_the_options_choose_once_each() {
    let args = "--pair half:f64 --size 70Ki,3,3 --threads 3,1 --backend portable,portable --json";
    let report = bench(args).json();
    assert_eq!(column(&report, "values"), json!([3, 3, 71680, 71680]));
    assert_eq!(column(&report, "threads"), json!([1, 3, 1, 3]));
    for result in report["results"].as_array().unwrap() {
        assert_eq!(
            json!([result["from"], result["to"], result["backend"]]),
            json!(["f16", "f64", "portable"])
        );
        let number = |key: &str| result[key].as_f64().unwrap();
        assert_eq!(number("bytes_per_second"), 10.0 * number("values_per_second"));
    }
}

#[test]
fn every_pair_passes_its_check_on_every_backend() {
    let pairs =
        Format::ALL.iter().flat_map(|a| Format::ALL.iter().map(move |b| format!("{a}:{b}")));
    let pairs: Vec<_> = pairs.collect();
    let report = bench(&format!("--pair {} --size 999 --threads 1 --json", pairs.join(","))).json();
    assert_eq!(
        report["results"].as_array().unwrap().len(),
        pairs.len() * Backend::available().count()
    );
}

#[test]
fn every_scheme_passes_its_check_both_ways() {
    let pairs: Vec<_> = halfcast::Scheme::ALL
        .iter()
        .map(|it| format!("bf16:{it},f32:{it}/standard,{it}:f16"))
        .collect();
    let report =
        bench(&format!("--pair {} --size 3Ki,130Ki --threads 1 --json", pairs.join(","))).json();
    let results = report["results"].as_array().unwrap();
    assert_eq!(results.len(), 6 * pairs.len() * Backend::available().count());
    let found = results.iter().find(|result| result["to"] == "nvfp4/standard").unwrap();
    assert_eq!(
        found["bytes_per_second"].as_f64(),
        found["values_per_second"].as_f64().map(|rate| rate * (4.0 + 0.5 + 1.0 / 16.0))
    );
    bench("--pair bf16:mxfp4 --size 1000").assert_refused(2, "multiple");
    bench("--pair f64:mxfp4").assert_refused(2, "f32, f16 or bf16");
}

/// With these keys and no others, a report has no place for a host's or a user's name.
#[test]
fn a_new_report_has_the_keys_of_version_1_and_reads_back() {
    let outcome = bench("--pair f32:f16 --size 1Ki --json");
    let table = outcome.stderr.clone();
    let report = outcome.json();
    assert_eq!(shape(&report), shape(&fixture()));
    assert_eq!(report["format_version"], 1);

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new.json");
    std::fs::write(&path, report.to_string()).unwrap();
    assert_eq!(run(&["bench", path.to_str().unwrap()]).text(), table);
}

#[test]
fn the_variable_chooses_what_is_measured_but_hides_no_saved_result() {
    let with_variable = |args| outcome(command(args).env("HALFCAST_BACKEND", "portable"));
    let args = ["bench", "--time=0.01", "--pair=f32:f16", "--size=9", "--threads=1", "--json"];
    assert_eq!(column(&with_variable(&args).json(), "backend"), json!(["portable"]));
    assert!(with_variable(&["bench", FIXTURE]).text().contains("f32:f16  avx512"));
}

#[test]
fn bad_options_are_refused() {
    for (args, cause) in [
        ("--pair f32", "FROM:TO"),
        ("--pair f32:f17", "unknown format"),
        ("--size 0", "number of values"),
        ("--size 99999999999999999Gi", "number of values"),
        ("--threads 0", "from 1 to 1024"),
        ("old.json", "cannot be used with"),
    ] {
        bench(args).assert_refused(2, cause);
    }
    for time in ["0", "nan", "1e300"] {
        run(&["bench", "--time", time]).assert_refused(2, "number of seconds");
    }
    bench("--size 1024Gi").assert_refused(1, "choose a smaller --size");
    bench(&format!("--backend {FOREIGN_BACKEND}")).assert_refused(1, "cannot run on this machine");
}
