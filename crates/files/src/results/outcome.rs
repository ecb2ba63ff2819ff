//! What the step Report takes: what was decided for each tensor or channel, and what it lost.

use halfcast::{Format, Scheme};
use serde::{Deserialize, Serialize};

use crate::request::{Overflows, Target};
use crate::support::{Result, counted, fail, keep_options, short, some_of};
use crate::values::{Drift, Tally};

/// A tensor or a channel, and what is to become of it.
#[derive(Clone)]
pub(crate) struct Subject {
    pub name: String,
    pub shape: Vec<u64>,
    /// The source's type: a format's name, or the container's own word for anything else.
    pub type_name: String,
    /// The source's format, if it holds floats.
    pub from: Option<Format>,
    /// None for what is kept as it is.
    pub to: Option<Target>,
    /// Bytes of data before and after, uncompressed.
    pub bytes: (u64, u64),
}

impl Subject {
    /// What did not fit the target, in words, if anything.
    pub fn overflow(&self, Tally { counts, statistics, .. }: &Tally) -> Option<String> {
        let (to, mut causes) = (self.to?, Vec::new());
        if counts.overflowed > 0 {
            let (count, largest) = (counted(counts.overflowed, "value"), short(to.range().1));
            causes.push(format!(
                "{count} overflowed {to}, which ends at {largest}; the largest magnitude is {}",
                short(statistics.peak())
            ));
        }
        if counts.infinities > 0 && !to.has_infinity() {
            causes.push(format!(
                "{}, which {to} cannot hold",
                counted(counts.infinities, "infinite value")
            ));
        }
        (!causes.is_empty()).then(|| format!("{:?}: {}", self.name, causes.join("; ")))
    }
}

/// What a recipe knows before any value is read.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Notes {
    pub warnings: Vec<String>,
    pub notices: Vec<String>,
    /// The output is the input, byte for byte.
    pub copied: bool,
}

impl Notes {
    pub fn extend(&mut self, other: Self) {
        self.warnings.extend(other.warnings);
        self.notices.extend(other.notices);
    }
}

/// Whether a target saturates, whatever the rules.
fn is_clamping(to: Target) -> bool {
    !matches!(to, Target::Format(_) | Target::R11G11B10F)
}

/// What was done with one file.
#[derive(Default)]
pub(crate) struct Outcome {
    pub items: Vec<(Subject, Tally)>,
    pub notes: Notes,
}

impl Outcome {
    /// Tells what building mip levels and encoding lossily have met, and making faces if that `filters`.
    pub fn note_texture(&mut self, filters: bool) {
        let tallies = || self.items.iter().map(|(_, tally)| tally);
        if filters && tallies().any(|it| it.counts.nans + it.counts.infinities > 0) {
            self.notes.warnings.push("a NaN or an infinity has spread to each texel of the faces that covers it; the counts are of those".to_owned());
        }
        if let count @ 1.. = tallies().map(|tally| tally.unaveraged).sum() {
            self.notes.warnings.push(format!("its top level has NaN or infinity in {}; the smaller levels leave out a NaN, and count an infinity as 65504", counted(count, "value")));
        }
        if let Some(Drift { values, relative, squares, largest }) =
            tallies().map(|it| it.drift).find(|it| it.values > 0)
        {
            let (mean, rms) =
                (100.0 * relative / values as f64, short((squares / values as f64).sqrt()));
            self.notes.notices.push(format!("bc6h is lossy: decoded, a value is {mean:.2}% off on average; the RMS error is {rms} and the largest {}, besides what was clamped", short(largest)));
        }
    }

    /// A sentence for each item that overflowed, or the error if that is one.
    pub fn overflowed(&self, overflows: Overflows) -> Result<Vec<String>> {
        let mut causes = self.items.iter().filter_map(|(subject, tally)| subject.overflow(tally));
        let is_clamped = self.items.iter().any(|(subject, _)| subject.to.is_some_and(is_clamping));
        let fate = match overflows {
            Overflows::Foreseen => String::new(),
            _ if is_clamped && overflows != Overflows::Fail => "; saturated".to_owned(),
            Overflows::Saturated => "; saturated".to_owned(),
            Overflows::WrittenAs(beyond) => format!("; written as {beyond}"),
            Overflows::ByRounding(beyond) => {
                format!("; written as {beyond} or saturated, by the rounding")
            }
            Overflows::Fail => match (causes.next(), causes.count() as u64) {
                (None, _) => return Ok(Vec::new()),
                (Some(first), 0) => fail!(Overflow, "{first}"),
                (Some(first), more) => {
                    fail!(Overflow, "{first}; and so for {}", counted(more, "other"))
                }
            },
        };
        Ok(causes.map(|cause| cause + &fate).collect())
    }

    /// A sentence for each other kind of loss.
    pub fn losses(&self) -> Vec<String> {
        let subjects = || self.items.iter().map(|(subject, _)| subject);
        let counts: halfcast::Counts = self.items.iter().map(|(_, tally)| tally.counts).sum();
        let (targets, mut warnings) = (|| subjects().filter_map(|subject| subject.to), Vec::new());
        let to = targets().find(|to| matches!(to, Target::Scheme(_))).or(targets().next());
        if let Some(Target::Format(to)) = to.filter(|_| counts.overflowed + counts.underflowed > 0)
            && to.size() < Format::F16.size()
        {
            let (overflowed, underflowed) =
                (counted(counts.overflowed, "value"), counted(counts.underflowed, "value"));
            warnings.push(format!("no scale factor is applied on the way to {to}: {overflowed} overflowed and {underflowed} became zero; a scheme such as --to fp8-row gives linear layers scales"));
        }
        let named = |is: fn(&Tally) -> bool| -> Vec<&str> {
            self.items
                .iter()
                .filter(|(_, tally)| is(tally))
                .map(|(subject, _)| &subject.name[..])
                .collect()
        };
        if let (wiped @ [_, ..], Some(to)) =
            (&named(|it| it.counts.underflowed > it.survivors)[..], to)
        {
            let (names, least) = (some_of(wiped), short(to.range().0));
            let reason = if let Target::Scheme(_) = to {
                "beside much larger values".to_owned()
            } else {
                format!("since {to} starts at {least}")
            };
            let remedy = if matches!(to, Target::Format(_) | Target::Scheme(_)) {
                keep_options(wiped)
            } else {
                "--to f32".to_owned()
            };
            warnings.push(format!(
                "{names}: most or all of what was not zero became zero, {reason}; {remedy} saves it"
            ));
        }
        if let ids @ [_, ..] = &named(|it| it.lost_integers && !it.has_fractions)[..] {
            warnings.push(format!("{}: whole numbers were rounded, so if they are IDs, some have merged; {} saves them", some_of(ids), keep_options(ids)));
        }
        if subjects().any(|it| it.to.is_some() && it.from.is_some_and(|from| from.size() == 1))
            && let Some(Subject { name, .. }) = subjects().find(|it| it.name.contains("scale"))
        {
            warnings.push(format!(
                "{name:?} looks like a scale factor, and none is applied to the 8-bit values"
            ));
        }
        if counts.negatives > 0 {
            let negatives = counted(counts.negatives, "negative value");
            warnings.push(format!("{negatives} became zero, since the target has no sign"));
        }
        let has_nan = |to| matches!(to, Target::Scheme(scheme) if !matches!(scheme, Scheme::Mxfp4 | Scheme::Nvfp4));
        if let Some(to) = to.filter(|&to| counts.nans > 0 && is_clamping(to) && !has_nan(to)) {
            warnings
                .push(format!("{} became zero, since {to} has none", counted(counts.nans, "NaN")));
        }
        warnings
    }
}
