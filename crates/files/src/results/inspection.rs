//! What is inside files, and what converting them would lose. Nothing is written.

use std::path::Path;

use halfcast::{Counts, Format};
use serde::{Deserialize, Serialize};

use super::outcome::{Outcome, Subject};
use super::report::Item;
use crate::request::{Overflows, Target};
use crate::support::{Error, Result, about, json, keep_option, printable, sort_by_key, sorted_set};
use crate::values::{Histogram, Tally};

/// With scales, E4M3 moves values by under 3%.
const LARGE_ERROR: f64 = 0.04;

/// What [`inspect`](crate::inspect) found. Its JSON is that of `halfcast inspect --json`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Inspection {
    /// The backend's name.
    pub backend: String,
    /// The target, if one was given.
    pub to: Option<String>,
    /// The sum over the items.
    #[serde(flatten, with = "json::counts")]
    pub counts: Counts,
    /// Bytes of data, uncompressed and without headers.
    pub bytes: u64,
    /// The same after converting.
    pub new_bytes: u64,
    /// Each tensor or channel: with a target the worst first, and otherwise in their order.
    pub items: Vec<InspectedItem>,
    /// The finite magnitudes other than zero, by powers of two. Empty bins are left out.
    pub histogram: Vec<Bin>,
    /// How to avoid the overflows, a sentence each.
    pub suggestions: Vec<String>,
    /// As in a [`Report`](crate::Report).
    pub warnings: Vec<String>,
    /// As in a [`Report`](crate::Report).
    pub notices: Vec<String>,
    /// The files of a folder that could not be read.
    pub errors: Vec<Error>,
}

/// One tensor or channel.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct InspectedItem {
    /// As a conversion would report it, but values, NaNs and infinities are counted even if it is kept.
    #[serde(flatten)]
    pub item: Item,
    /// Its sides, slowest first.
    pub shape: Vec<u64>,
    /// Bytes of its data, uncompressed.
    pub bytes: u64,
    /// The same after converting.
    pub new_bytes: u64,
    /// The least finite value, if there is one.
    #[serde(with = "json::number")]
    pub min: Option<f64>,
    /// The greatest finite value.
    #[serde(with = "json::number")]
    pub max: Option<f64>,
    /// The most that a finite value would move, if it would be converted.
    #[serde(with = "json::number")]
    pub max_error: Option<f64>,
    /// The root mean square of those moves.
    #[serde(with = "json::number")]
    pub rms_error: Option<f64>,
    /// That, over the root mean square of the values.
    #[serde(with = "json::number")]
    pub relative_error: Option<f64>,
}

/// The values from 2^`exponent` up to twice that, in magnitude.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bin {
    /// The power of two.
    pub exponent: i32,
    /// How many there are.
    pub values: u64,
}

impl InspectedItem {
    fn new(file: &Path, subject: Subject, tally: &Tally) -> Self {
        let (mut item, measured) = (Item::new(file, subject.clone(), tally), tally.statistics);
        (item.counts.values, item.counts.nans, item.counts.infinities) =
            (measured.values, measured.nans, measured.infinities);
        let (any, error) = (measured.finite() > 0, measured.rms_error);
        let converted = any && subject.to.is_some();
        // It has a key of that name itself.
        item.relative_error = None;
        Self {
            item,
            shape: subject.shape,
            bytes: subject.bytes.0,
            new_bytes: subject.bytes.1,
            min: any.then_some(measured.min),
            max: any.then_some(measured.max),
            max_error: converted.then_some(measured.max_error),
            rms_error: converted.then_some(error),
            relative_error: converted.then_some(measured.relative_error()),
        }
    }
}

impl Inspection {
    pub(crate) fn add(&mut self, path: &Path, outcome: Outcome) -> Result<()> {
        let warnings = [outcome.overflowed(Overflows::Foreseen)?, outcome.notes.warnings].concat();
        self.warnings.extend(warnings.iter().map(|sentence| about(path, sentence)));
        self.notices.extend(outcome.notes.notices.iter().map(|sentence| about(path, sentence)));
        for (subject, tally) in outcome.items {
            let item = InspectedItem::new(path, subject, &tally);
            self.counts += item.item.counts;
            self.bytes = self.bytes.saturating_add(item.bytes);
            self.new_bytes = self.new_bytes.saturating_add(item.new_bytes);
            self.items.push(item);
        }
        Ok(())
    }

    /// Adds what follows from all the files together.
    pub(crate) fn conclude(
        &mut self,
        to: Option<Target>,
        histogram: &Histogram,
        has_textures: bool,
    ) {
        self.histogram = bins(histogram);
        if let Some(to) = to {
            let badness = |it: &InspectedItem| {
                (it.item.counts.overflowed, it.relative_error.map(f64::to_bits))
            };
            sort_by_key(&mut self.items, |item| std::cmp::Reverse(badness(item)));
            self.suggestions = suggestions(&self.items, to, has_textures);
            let loses_much = |it: &InspectedItem| {
                it.relative_error.is_some_and(|error| error > LARGE_ERROR) && it.shape.len() > 1
            };
            if matches!(to, Target::Format(format) if format.size() == 1)
                && self.items.iter().any(loses_much)
            {
                self.suggestions
                    .push("--to fp8-row gives linear layers scales, which lose less".to_owned());
            }
            self.to = Some(to.name().to_owned());
        }
    }
}

fn bins(Histogram(counts): &Histogram) -> Vec<Bin> {
    let finite = counts[..counts.len() - 1].iter().zip(f64::MIN_EXP - 2..);
    finite
        .filter(|(values, _)| **values > 0)
        .map(|(&values, exponent)| Bin { exponent, values })
        .collect()
}

fn suggestions(items: &[InspectedItem], to: Target, has_textures: bool) -> Vec<String> {
    const MOST_NAMED: usize = 12;
    let overflowing: Vec<&Item> =
        items.iter().map(|it| &it.item).filter(|item| item.counts.overflowed > 0).collect();
    let Some(peak) = overflowing.iter().filter_map(|item| item.peak).reduce(f64::max) else {
        return Vec::new();
    };
    let mut suggestions = Vec::new();

    let names = sorted_set(overflowing.iter().map(|item| item.name.as_str()));
    if names.len() <= MOST_NAMED && items.len() > 1 && matches!(to, Target::Format(_)) {
        let keeps = names
            .iter()
            .map(|name| keep_option(&globset::escape(name)))
            .collect::<Vec<String>>()
            .join(" ");
        let place = if has_textures { ", in an .exr output" } else { "" };
        suggestions.push(printable(&format!("{keeps} leaves what overflows as it is{place}")));
    }
    let roomier: &[Format] = match has_textures {
        true => &[Format::F16, Format::F32],
        false => &[Format::F8E5M2, Format::F16, Format::Bf16, Format::F32, Format::F64],
    };
    if let Some(format) = roomier.iter().find(|format| format.largest() >= peak) {
        suggestions.push(format!("--to {format} has the range for every value"));
    }
    suggestions
}
