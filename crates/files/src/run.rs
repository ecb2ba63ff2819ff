//! The options of one call, checked and made ready for the format modules.

use std::num::NonZeroUsize;
use std::sync::Mutex;

use globset::{Glob, GlobSet};
use halfcast::{Backend, Converter, Format, Overflow};

use crate::error::{Error, ErrorKind, Result, fail};
use crate::gauge::Gauge;
use crate::measure::Histogram;
use crate::progress::Tracker;
use crate::{OnOverflow, Options, Target};

/// Which names `--keep` and `--only` choose.
pub(crate) struct Selection {
    keep: GlobSet,
    only: GlobSet,
}

impl Selection {
    pub fn new(options: &Options) -> Result<Self> {
        let compile = |patterns: &[String]| {
            let globs: std::result::Result<Vec<Glob>, _> =
                patterns.iter().map(|pattern| Glob::new(pattern)).collect();
            globs
                .and_then(GlobSet::new)
                .map_err(|error| Error::new(ErrorKind::Usage, error.to_string()))
        };
        Ok(Self { keep: compile(&options.keep)?, only: compile(&options.only)? })
    }

    /// Whether a thing that goes by any of `names` is to be converted.
    pub fn chooses(&self, names: &[&str]) -> bool {
        let matches = |globs: &GlobSet| names.iter().any(|name| globs.is_match(name));
        !matches(&self.keep) && (self.only.is_empty() || matches(&self.only))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    pub options: &'a Options,
    pub selection: &'a Selection,
    pub tracker: &'a Tracker<'a>,
    /// Serial, since the threads are the format module's.
    pub converter: Converter,
    pub threads: usize,
    /// Set for an inspection, which measures every value.
    pub histogram: Option<&'a Mutex<Histogram>>,
}

impl<'a> Run<'a> {
    pub fn new(options: &'a Options, selection: &'a Selection, tracker: &'a Tracker<'a>) -> Self {
        /// More threads than this add memory, and no speed that a disk could use.
        const MOST: usize = 64;
        let overflow = match options.overflow {
            OnOverflow::Rule(rule) => rule,
            OnOverflow::Error => Overflow::SaturateKeepInf,
        };
        let converter =
            Converter::new().rounding(options.rounding).overflow(overflow).nan(options.nan);
        let converter = converter.backend(backend(options)).parallel(false);
        let threads = options.threads.or_else(|| std::thread::available_parallelism().ok());
        let threads = threads.map_or(1, NonZeroUsize::get).min(MOST);
        Self { options, selection, tracker, converter, threads, histogram: None }
    }

    /// The gauge for a tensor of floats: converted, or kept if the selection says so.
    pub fn tensor(&self, name: &str, shape: &[u64], from: Format) -> Result<Gauge> {
        let to = match self.options.to {
            Some(Target::Format(to)) => Some(to),
            Some(packed) => fail!(
                Unsupported,
                "{packed} is a texel format, for textures; tensors can go to f16, bf16 or 8 bits"
            ),
            None => None,
        };
        Ok(Gauge::floats(name, shape, from, to.filter(|_| self.selection.chooses(&[name]))))
    }
}

pub(crate) fn backend(options: &Options) -> Backend {
    options.backend.unwrap_or_else(Backend::best)
}

pub(crate) fn require_target(options: &Options) -> Result<()> {
    if options.to.is_none() {
        fail!(Usage, "a conversion needs a target format");
    }
    Ok(())
}

/// What a format module did with one file.
#[derive(Default)]
pub(crate) struct Outcome {
    pub gauges: Vec<Gauge>,
    pub warnings: Vec<String>,
    pub notices: Vec<String>,
    /// The output is the input, byte for byte.
    pub copied: bool,
}

impl Outcome {
    pub fn of(gauges: Vec<Gauge>) -> Self {
        Self { gauges, ..Self::default() }
    }
}
