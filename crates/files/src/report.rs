//! What a conversion did and lost. Its JSON is that of `halfcast convert --json`.

use std::path::Path;

use halfcast::{Counts, Format, Overflow, Rounding};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, fail};
use crate::gauge::Gauge;
use crate::run::{Outcome, backend};
use crate::text::{counted, printable};
use crate::{OnOverflow, Options, Target, json};

/// What a conversion did and lost.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The backend's name.
    pub backend: String,
    /// The sum over the items.
    #[serde(flatten, with = "json::counts")]
    pub counts: Counts,
    /// Each tensor or channel.
    pub items: Vec<Item>,
    /// Each file that did not fail.
    pub files: Vec<FileReport>,
    /// What was lost or may surprise, a sentence each, safe to print.
    pub warnings: Vec<String>,
    /// What was decided without being asked, likewise.
    pub notices: Vec<String>,
    /// The files of a folder that failed.
    pub errors: Vec<Error>,
}

/// One tensor or channel.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Item {
    /// The input file.
    pub file: String,
    /// Its name in that file.
    pub name: String,
    /// Its format, or the container's own word for a type that is not floats.
    pub from: String,
    /// Its new format; equal to `from` if it was kept.
    pub to: String,
    /// All zero if it was kept.
    #[serde(flatten, with = "json::counts")]
    pub counts: Counts,
    /// The largest finite magnitude, if any value overflowed.
    #[serde(with = "json::number")]
    pub peak: Option<f64>,
}

/// What became of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Action {
    /// It was written anew.
    Converted,
    /// It was copied byte for byte.
    Copied,
    /// Its output was there already.
    Skipped,
}

/// One file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FileReport {
    /// The path read.
    pub input: String,
    /// The path written.
    pub output: String,
    /// What became of it.
    pub action: Action,
    /// Its size; zero if it was skipped.
    pub bytes: u64,
    /// The output's size; zero if it was skipped.
    pub new_bytes: u64,
}

impl FileReport {
    pub(crate) fn new(
        input: &Path,
        output: &Path,
        action: Action,
        (bytes, new_bytes): (u64, u64),
    ) -> Self {
        Self {
            input: input.display().to_string(),
            output: output.display().to_string(),
            action,
            bytes,
            new_bytes,
        }
    }
}

impl Item {
    pub(crate) fn new(file: &Path, gauge: &Gauge) -> Self {
        let reading = gauge.reading();
        Self {
            file: file.display().to_string(),
            name: gauge.name.clone(),
            from: gauge.type_name.clone(),
            to: gauge.to.map_or(gauge.type_name.as_str(), |to| to.name()).to_owned(),
            counts: reading.counts,
            peak: (reading.counts.overflowed > 0).then_some(reading.peak),
        }
    }
}

/// A sentence about a file, safe to print.
pub(crate) fn about(file: &Path, sentence: &str) -> String {
    printable(&format!("{}: {sentence}", file.display()))
}

/// Fails if anything has overflowed and the options make that an error.
pub(crate) fn check_overflow(gauges: &[Gauge], options: &Options) -> Result<()> {
    if options.overflow == OnOverflow::Error {
        let mut causes = gauges.iter().filter_map(Gauge::overflow);
        match (causes.next(), causes.count() as u64) {
            (None, _) => {}
            (Some(first), 0) => fail!(Overflow, "{first}"),
            (Some(first), more) => {
                fail!(Overflow, "{first}; and so for {}", counted(more, "other"))
            }
        }
    }
    Ok(())
}

/// What is written for a value that the target cannot hold.
fn fate_of_overflows(options: &Options) -> String {
    let beyond = if options.to.is_some_and(Target::has_infinity) { "infinity" } else { "NaN" };
    match (options.overflow, options.rounding) {
        _ if options.to == Some(Target::Rgb9E5) => "saturated".to_owned(),
        (OnOverflow::Rule(Overflow::Infinity), _)
        | (OnOverflow::Rule(Overflow::Standard), Rounding::NearestEven) => {
            format!("written as {beyond}")
        }
        (OnOverflow::Rule(Overflow::Standard), _) => {
            format!("written as {beyond} or saturated, by the rounding")
        }
        _ => "saturated".to_owned(),
    }
}

impl Report {
    pub(crate) fn empty(options: &Options) -> Self {
        Self { backend: backend(options).name().to_owned(), ..Self::default() }
    }

    /// The report of one file, with a warning for each loss.
    pub(crate) fn of(input: &Path, outcome: Outcome, file: FileReport, options: &Options) -> Self {
        let items: Vec<Item> = outcome.gauges.iter().map(|gauge| Item::new(input, gauge)).collect();
        let counts: Counts = items.iter().map(|item| item.counts).sum();
        let fate = fate_of_overflows(options);
        let overflows = outcome.gauges.iter().filter_map(Gauge::overflow);
        let mut warnings: Vec<String> = overflows.map(|cause| format!("{cause}; {fate}")).collect();
        if let Some(Target::Format(to)) =
            options.to.filter(|_| counts.overflowed + counts.underflowed > 0)
            && to.size() < Format::F16.size()
        {
            let (overflowed, underflowed) =
                (counted(counts.overflowed, "value"), counted(counts.underflowed, "value"));
            warnings.push(format!("no scale factor is applied on the way to {to}: {overflowed} overflowed and {underflowed} became zero"));
        }
        let from_8_bits =
            |gauge: &Gauge| gauge.to.is_some() && gauge.from.is_some_and(|from| from.size() == 1);
        if outcome.gauges.iter().any(from_8_bits)
            && let Some(scale) = outcome.gauges.iter().find(|gauge| gauge.name.contains("scale"))
        {
            warnings.push(format!(
                "{:?} looks like a scale factor, and none is applied to the 8-bit values",
                scale.name
            ));
        }
        if counts.negatives > 0 {
            warnings.push(format!(
                "{} became zero, since the target has no sign",
                counted(counts.negatives, "negative value")
            ));
        }
        if counts.nans > 0 && options.to == Some(Target::Rgb9E5) {
            warnings.push(format!(
                "{} became zero, since rgb9e5 has none",
                counted(counts.nans, "NaN")
            ));
        }
        warnings.extend(outcome.warnings);
        let label = |sentences: Vec<String>| {
            sentences.iter().map(|sentence| about(input, sentence)).collect()
        };
        Self {
            counts,
            items,
            files: vec![file],
            warnings: label(warnings),
            notices: label(outcome.notices),
            ..Self::empty(options)
        }
    }

    /// Adds the report of other files.
    pub fn merge(&mut self, other: Self) {
        if self.backend.is_empty() {
            self.backend = other.backend;
        }
        self.counts += other.counts;
        self.items.extend(other.items);
        self.files.extend(other.files);
        self.warnings.extend(other.warnings);
        self.notices.extend(other.notices);
        self.errors.extend(other.errors);
    }
}
