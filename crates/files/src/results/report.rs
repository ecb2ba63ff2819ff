//! What a conversion did and lost. Its JSON is that of `halfcast convert --json`.

use std::path::Path;

use halfcast::Counts;
use serde::{Deserialize, Serialize};

use super::outcome::{Outcome, Subject};
use crate::request::{Overflows, Target};
use crate::support::{Error, Result, about, json};
use crate::values::Tally;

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
    /// If it was quantised: the root mean square of the errors, over that of the values.
    #[serde(default, with = "json::number", skip_serializing_if = "Option::is_none")]
    pub relative_error: Option<f64>,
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
    pub(crate) fn new(file: &Path, subject: Subject, tally: &Tally) -> Self {
        Self {
            file: file.display().to_string(),
            name: subject.name,
            to: subject.to.map_or(subject.type_name.as_str(), |to| to.name()).to_owned(),
            from: subject.type_name,
            counts: tally.counts,
            relative_error: matches!(subject.to, Some(Target::Scheme(_)))
                // Threads add in any order, which shows in digits that an f32 lacks.
                .then(|| f64::from(tally.statistics.relative_error() as f32)),
            peak: (tally.counts.overflowed > 0).then(|| tally.statistics.peak()),
        }
    }
}

impl Report {
    /// The report on the contents of one file, with a warning for each loss.
    pub(crate) fn of(input: &Path, outcome: Outcome, overflows: Overflows) -> Result<Self> {
        let warnings =
            [outcome.overflowed(overflows)?, outcome.losses(), outcome.notes.warnings].concat();
        let items =
            outcome.items.into_iter().map(|(subject, tally)| Item::new(input, subject, &tally));
        let items: Vec<Item> = items.collect();
        let label = |sentences: &[String]| sentences.iter().map(|it| about(input, it)).collect();
        Ok(Self {
            counts: items.iter().map(|item| item.counts).sum(),
            items,
            warnings: label(&warnings),
            notices: label(&outcome.notes.notices),
            ..Self::default()
        })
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
