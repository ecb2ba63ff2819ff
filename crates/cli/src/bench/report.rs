//! The saved report: its JSON form, and the reading of one that may be damaged or newer.

use std::collections::HashSet;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::machine::Machine;

/// Adding a key keeps the version. Removing one, or changing its meaning, raises it.
const FORMAT_VERSION: u64 = 1;
/// The most mebibytes in a file. Every pair on three backends at twenty sizes needs about three.
const LARGEST_FILE: usize = 16;
/// The most bytes in the name of a format or a backend.
const LONGEST_NAME: usize = 32;
/// No machine is slower or faster, and within this range every ratio is finite.
const RATES: std::ops::RangeInclusive<f64> = 1.0..=1e18;

#[derive(Serialize, Deserialize)]
pub struct Report {
    format_version: u64,
    #[serde(flatten)]
    pub machine: Machine,
    pub results: Vec<Measurement>,
    /// The file that it came from.
    #[serde(skip)]
    pub file: String,
}

/// Names are kept as text, since a later release may know formats and backends that this does not.
#[derive(Serialize, Deserialize)]
pub struct Measurement {
    pub from: String,
    pub to: String,
    pub backend: String,
    pub values: u64,
    pub threads: usize,
    pub values_per_second: f64,
    pub bytes_per_second: f64,
    pub spread: f64,
    pub limit_values_per_second: f64,
}

impl Measurement {
    pub fn pair(&self) -> (&str, &str) {
        (&self.from, &self.to)
    }

    fn check(&self) -> Result<(), String> {
        for (key, name) in [("from", &self.from), ("to", &self.to), ("backend", &self.backend)] {
            if !(1..=LONGEST_NAME).contains(&name.len()) {
                return Err(format!("\"{key}\" must have 1 to {LONGEST_NAME} characters"));
            }
        }
        let numbers = [
            ("values", self.values > 0),
            ("threads", self.threads > 0),
            ("values_per_second", RATES.contains(&self.values_per_second)),
            ("bytes_per_second", RATES.contains(&self.bytes_per_second)),
            ("spread", (0.0..=*RATES.end()).contains(&self.spread)),
            ("limit_values_per_second", RATES.contains(&self.limit_values_per_second)),
        ];
        match numbers.iter().find(|(_, plausible)| !plausible) {
            Some((key, _)) => Err(format!("\"{key}\" is out of range")),
            None => Ok(()),
        }
    }
}

impl Report {
    pub fn of_this_machine(results: Vec<Measurement>) -> Self {
        Self {
            format_version: FORMAT_VERSION,
            machine: Machine::this(),
            results,
            file: String::new(),
        }
    }

    pub fn read(path: &Path) -> Result<Self, String> {
        let (mut bytes, limit) = (Vec::new(), LARGEST_FILE << 20);
        File::open(path)
            .and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes))
            .map_err(|error| error.to_string())?;
        if bytes.len() > limit {
            return Err(format!("is larger than the {LARGEST_FILE} MiB that a report may have"));
        }
        Ok(Self { file: path.display().to_string(), ..Self::parse(&bytes)? })
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        /// Read first and alone, since a newer version may have changed all the rest.
        #[derive(Deserialize)]
        struct Header {
            format_version: Option<u64>,
        }
        const ADVICE: &str = "save one with `halfcast bench --json`";

        let text = decode(bytes)?;
        let damaged = |error: serde_json::Error| {
            // A cut within a number is reported as a bad number, not as the end of the text.
            if error.is_eof() || text.ends_with(['.', '-']) {
                format!("the report ends early, at line {}; it may be cut short", error.line())
            } else {
                format!("the report is damaged: {error}")
            }
        };
        if !text.trim_start().starts_with('{') {
            let what = if text.trim().is_empty() { "empty" } else { "not a benchmark report" };
            return Err(format!("is {what}; {ADVICE}"));
        }
        match serde_json::from_str::<Header>(&text).map_err(damaged)?.format_version {
            Some(FORMAT_VERSION) => {}
            Some(newer) if newer > FORMAT_VERSION => {
                return Err(format!(
                    "has format version {newer}, but this halfcast reads up to version \
                     {FORMAT_VERSION}; use a newer halfcast"
                ));
            }
            _ => return Err(format!("has no \"format_version\" of a benchmark report; {ADVICE}")),
        }
        let report: Self = serde_json::from_str(&text).map_err(damaged)?;
        report.check().map_err(|cause| format!("the report is damaged: {cause}"))?;
        Ok(report)
    }

    fn check(&self) -> Result<(), String> {
        if self.results.is_empty() {
            return Err("it has no results".into());
        }
        let mut seen = HashSet::new();
        for (number, result) in (1..).zip(&self.results) {
            result.check().map_err(|cause| format!("in result {number}, {cause}"))?;
            if !seen.insert((result.pair(), &result.backend, result.values, result.threads)) {
                return Err(format!("result {number} repeats an earlier one"));
            }
        }
        Ok(())
    }
}

/// Reads UTF-8, or UTF-16 as Windows PowerShell's `>` saves it, with or without a byte-order mark.
fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (units, odd) = bytes.as_chunks();
        let text =
            char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<String, _>>();
        text.ok().filter(|_| odd.is_empty())
    };
    // JSON starts with an ASCII character, so without a mark the place of its zero byte tells.
    let text = match bytes {
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes.to_vec()).ok(),
    };
    let text = text.filter(|text| !text.contains('\0'));
    let text = text.ok_or("is not whole text in UTF-8 or UTF-16, as a report must be")?;
    Ok(text.trim_start_matches('\u{FEFF}').to_owned())
}
