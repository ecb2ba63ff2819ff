//! Saved benchmark reports: reading, comparing and drawing them.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Outcome, command, outcome, run};

pub const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/bench-v1.json");

pub fn fixture() -> Value {
    serde_json::from_slice(&fs::read(FIXTURE).unwrap()).unwrap()
}

struct Folder(TempDir);

impl Folder {
    fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(name), content).unwrap();
        Self(folder)
    }

    fn bench(&self, args: &[&str]) -> Outcome {
        outcome(command(&["bench"]).args(args).current_dir(&self.0))
    }

    /// The texts of a chart, which must be well-formed, and hold only shapes and finite numbers.
    fn chart_texts(&self, name: &str) -> Vec<String> {
        let svg = fs::read_to_string(self.0.path().join(name)).unwrap();
        assert!(!svg.contains("NaN") && !svg.contains("inf"));
        let document = roxmltree::Document::parse(&svg).unwrap();
        let elements = document.descendants().filter(|node| node.is_element());
        for name in elements.clone().map(|node| node.tag_name().name()) {
            assert!(["svg", "title", "text", "polyline", "polygon", "circle"].contains(&name));
        }
        elements.filter_map(|node| node.text().map(String::from)).collect()
    }
}

fn read(content: impl AsRef<[u8]>) -> Outcome {
    Folder::with("saved.json", content).bench(&["saved.json"])
}

fn edited(pointer: &str, value: Value) -> String {
    let mut report = fixture();
    *report.pointer_mut(pointer).unwrap() = value;
    report.to_string()
}

#[track_caller]
fn assert_has_row(table: &str, row: &str) {
    assert!(table.lines().any(|line| line.split_whitespace().eq(row.split(' '))), "{table}");
}

#[test]
fn version_1_is_read() {
    let table = run(&["bench", FIXTURE]).text();
    assert_has_row(&table, "cpu AMD EPYC (x86_64)");
    assert_has_row(&table, "f32:f16 avx512 4 Ki 20.41 122.5 0.4% 77% 20.47 122.8 0.1% 77%");
    assert_has_row(&table, "f16:f32 portable 64 Ki 7.12 42.7 0.7% 47% - - - -");
}

#[test]
fn options_choose_among_saved_results() {
    let args = ["--pair=f32:f16", "--backend=avx512", "--size=4Ki", "--threads=all"];
    let table = outcome(command(&["bench", FIXTURE]).args(args)).text();
    assert_has_row(&table, "f32:f16 avx512 4 Ki 20.47 122.8 0.1% 77%");
    assert_eq!(table.matches("f32:").count(), 1);
    run(&["bench", FIXTURE, "--backend=neon"]).assert_refused(1, "no saved result matches");
}

#[test]
fn the_encodings_of_windows_and_further_keys_change_nothing() {
    let table = run(&["bench", FIXTURE]).text();
    let text = format!("\u{FEFF}{:#}\n", fixture()).replace('\n', "\r\n");
    assert_eq!(read(&text).text(), table);
    for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
        let utf16: Vec<u8> = text.encode_utf16().flat_map(bytes).collect();
        assert_eq!(read(&utf16).text(), table);
        assert_eq!(read(&utf16[2..]).text(), table);
    }
    let mut later = fixture();
    later["results"][0]["watts"] = json!(5);
    assert_eq!(read(later.to_string()).text(), table);
}

#[test]
fn a_bad_report_is_refused_with_its_name_and_the_cause() {
    let first = fixture()["results"][0].clone();
    for (content, cause) in [
        (r#"{"format_version": 2, "results": "other"}"#.into(), "has format version 2"),
        (String::new(), "is empty"),
        ("pair,backend".into(), "is not a benchmark report"),
        ("{}".into(), "has no \"format_version\""),
        (r#"{"format_version": 1}"#.into(), "missing field"),
        (
            format!("{{\"cpu\": {}{}, \"format_version\": 1}}", "[".repeat(9999), "]".repeat(9999)),
            "damaged",
        ),
        (" ".repeat((16 << 20) + 1), "larger than the 16 MiB"),
        (edited("/results", json!([])), "has no results"),
        (edited("/results/1", first), "result 2 repeats"),
        (edited("/results/2/values_per_second", json!(0)), "result 3, \"values_per_second\""),
        (edited("/results/0/values", json!(-1)), "damaged"),
    ] {
        let outcome = read(content);
        outcome.assert_refused(1, cause);
        outcome.assert_refused(1, "saved.json: ");
    }
    read(b"{\xFF}").assert_refused(1, "UTF-8 or UTF-16");
    run(&["bench", "no-such.json"]).assert_refused(1, "no-such.json: ");
    let whole = fixture().to_string();
    for length in (1..whole.len()).step_by(211) {
        read(&whole[..length]).assert_refused(1, "saved.json: the report ends early");
    }
}

#[test]
fn unlike_machines_line_up() {
    let result = |to: &str, threads: u32, rate: f64| {
        json!({"from": "f32", "to": to, "backend": "neon", "values": 4096, "threads": threads,
            "values_per_second": rate, "bytes_per_second": 6.0 * rate, "spread": 0.01,
            "limit_values_per_second": 5e10})
    };
    let mut other = fixture();
    other["cpu"]["name"] = json!("Other");
    other["cpu"]["threads"] = json!(64);
    other["results"] =
        json!([result("f16", 1, 1.02e10), result("f16", 64, 4.1e10), result("f4", 1, 1e9)]);
    let folder = Folder::with("arm.json", other.to_string());
    let table = folder.bench(&[FIXTURE, "arm.json", "--svg", "both.svg"]).text();
    assert_has_row(&table, "f32:f16 1 4 Ki 20.41 0.4% avx512 10.20 1.0% neon 0.50x");
    assert_has_row(&table, "f32:f16 all 4 Ki 20.47 0.1% avx512 41.00 1.0% neon 2.00x");
    assert_has_row(&table, "f32:f16 1 64 Ki 16.73 0.5% avx512 - - - -");
    assert_has_row(&table, "f32:f4 1 4 Ki - - - 1.00 1.0% neon -");
    let texts = folder.chart_texts("both.svg");
    for text in ["AMD EPYC (bench-v1)", "Other (arm), 64 threads", "f32 → f4"] {
        assert!(texts.contains(&text.into()), "no {text} in {texts:?}");
    }
}

#[test]
fn names_stay_text() {
    let mut report = fixture();
    for pointer in ["/cpu/name", "/os", "/build/version", "/results/0/backend", "/results/1/to"] {
        *report.pointer_mut(pointer).unwrap() = json!("<b>&'\u{1b}[2J\u{FFFF}");
    }
    let folder = Folder::with("odd.json", report.to_string());
    for reports in [&["odd.json"][..], &["odd.json", FIXTURE]] {
        let table = folder.bench(&[reports, &["--svg", "odd.svg"]].concat()).text();
        let shown = r"<b>&'\u{1b}[2J\u{ffff}";
        assert!(table.contains(shown) && !table.contains('\u{1b}'), "{table}");
        assert!(folder.chart_texts("odd.svg").iter().any(|text| text.contains(shown)));
    }
}

#[test]
fn extreme_figures_still_draw() {
    for (key, value) in [
        ("values", json!(1)),
        ("values", json!(u64::MAX)),
        ("values_per_second", json!(1)),
        ("values_per_second", json!(1e18)),
    ] {
        let folder = Folder::with("far.json", edited(&format!("/results/0/{key}"), value));
        folder.bench(&["far.json", "--svg", "far.svg"]).text();
        assert!(folder.chart_texts("far.svg").contains(&"halfcast on AMD EPYC".into()));
    }
}

#[test]
fn a_chart_replaces_only_a_chart_and_only_when_whole() {
    let folder = Folder::with("old.svg", "old");
    let path = |name| folder.0.path().join(name);
    fs::write(path("kept.json"), "kept").unwrap();
    folder.bench(&["--svg", "kept.json", FIXTURE]).assert_refused(1, "kept.json: exists");
    folder.bench(&["--svg", "old.svg", "kept.json"]).assert_refused(1, "not a benchmark report");
    folder.bench(&["--svg", "absent/new.svg", FIXTURE]).assert_refused(1, "absent/new.svg: ");
    assert_eq!(
        ["old.svg", "kept.json"].map(|name| fs::read_to_string(path(name)).unwrap()),
        ["old", "kept"]
    );

    folder.bench(&["--svg", "old.svg", FIXTURE]).text();
    assert!(folder.chart_texts("old.svg").contains(&"f16 → f32".into()));
    assert_eq!(fs::read_dir(&folder.0).unwrap().count(), 2);
}
