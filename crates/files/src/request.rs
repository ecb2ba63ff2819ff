//! The options of one call, checked, and in the form that each step takes them.

use std::num::NonZeroUsize;

use globset::{Glob, GlobSet};
use halfcast::{Backend, Converter, Overflow, Rounding};

use crate::cast::Caster;
use crate::error::{Error, ErrorKind, Result, fail};
use crate::options::{Existing, OnOverflow, Options};
use crate::outcome::Overflows;
use crate::target::Target;

/// What Decide takes. Move gets a [`Caster`] from it, and Report the [`Overflows`].
pub(crate) struct Request<'a> {
    /// Only for Decide.
    pub options: &'a Options,
    /// Nothing will be written.
    pub inspecting: bool,
    pub to: Option<Target>,
    pub existing: Existing,
    pub sync: bool,
    keep: GlobSet,
    only: GlobSet,
}

impl<'a> Request<'a> {
    pub fn to_inspect(options: &'a Options) -> Result<Self> {
        let compile = |patterns: &[String]| {
            let globs: std::result::Result<Vec<Glob>, _> =
                patterns.iter().map(|pattern| Glob::new(pattern)).collect();
            globs
                .and_then(GlobSet::new)
                .map_err(|error| Error::new(ErrorKind::Usage, error.to_string()))
        };
        let Options { to, existing, sync, .. } = *options;
        Ok(Self {
            options,
            to,
            existing,
            sync,
            inspecting: true,
            keep: compile(&options.keep)?,
            only: compile(&options.only)?,
        })
    }

    pub fn to_convert(options: &'a Options) -> Result<Self> {
        if options.to.is_none() {
            fail!(Usage, "a conversion needs a target format");
        }
        Ok(Self { inspecting: false, ..Self::to_inspect(options)? })
    }

    /// Whether `--keep` and `--only` leave a thing that goes by any of `names` to be converted.
    pub fn chooses(&self, names: &[&str]) -> bool {
        let matches = |globs: &GlobSet| names.iter().any(|name| globs.is_match(name));
        !matches(&self.keep) && (self.only.is_empty() || matches(&self.only))
    }

    pub fn backend(&self) -> Backend {
        self.options.backend.unwrap_or_else(Backend::best)
    }

    pub fn caster(&self) -> Caster<'static> {
        /// More threads than this add memory, and no speed that a disk could use.
        const MOST: usize = 64;
        let Options { rounding, nan, threads, .. } = *self.options;
        let overflow = match self.options.overflow {
            OnOverflow::Rule(rule) => rule,
            OnOverflow::Error => Overflow::SaturateKeepInf,
        };
        let converter = Converter::new().rounding(rounding).overflow(overflow).nan(nan);
        let threads = threads.or_else(|| std::thread::available_parallelism().ok());
        Caster {
            converter: converter.backend(self.backend()).parallel(false),
            threads: threads.map_or(1, NonZeroUsize::get).min(MOST),
            histogram: None,
        }
    }

    pub fn overflows(&self) -> Overflows {
        let Options { to, overflow, rounding, .. } = *self.options;
        let beyond = if to.is_some_and(Target::has_infinity) { "infinity" } else { "NaN" };
        match (overflow, rounding) {
            _ if self.inspecting => Overflows::Foreseen,
            (OnOverflow::Error, _) => Overflows::Fail,
            _ if to == Some(Target::Rgb9E5) => Overflows::Saturated,
            (OnOverflow::Rule(Overflow::Infinity), _)
            | (OnOverflow::Rule(Overflow::Standard), Rounding::NearestEven) => {
                Overflows::WrittenAs(beyond)
            }
            (OnOverflow::Rule(Overflow::Standard), _) => Overflows::ByRounding(beyond),
            _ => Overflows::Saturated,
        }
    }
}
