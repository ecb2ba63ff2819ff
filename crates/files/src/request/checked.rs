//! The options of one call, checked, and in the form that each step takes them.

use std::collections::HashSet;
use std::num::NonZeroUsize;

use globset::{Glob, GlobSet};
use halfcast::{Backend, Converter, Overflow, Rounding, Scheme};

use super::options::{Activations, Existing, Layout, OnOverflow, Options};
use super::target::Target;
use crate::support::{Error, ErrorKind, Result, fail};
use crate::values::Caster;

/// What becomes of a value that the target cannot hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Overflows {
    /// Nothing yet, in an inspection.
    Foreseen,
    Fail,
    Saturated,
    WrittenAs(&'static str),
    /// Written as this, or saturated.
    ByRounding(&'static str),
}

/// What Decide takes. Move gets a [`Caster`] from it, and Report the [`Overflows`].
#[derive(Clone)]
pub(crate) struct Request<'a> {
    /// Only for Decide.
    pub options: &'a Options,
    /// Nothing will be written.
    pub inspecting: bool,
    pub to: Option<Target>,
    pub existing: Existing,
    /// Outputs that are up to date are left. The others are replaced, as `existing` then says.
    pub updates: bool,
    pub sync: bool,
    /// What would overflow is to be found, and then kept.
    pub surveys_overflows: bool,
    keep: GlobSet,
    overflowing: HashSet<String>,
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
        let Options { to, existing, update, sync, .. } = *options;
        if update && existing != Existing::Refuse {
            fail!(Usage, "--update excludes --force and --skip-existing");
        }
        if options.prefilter.is_some() && options.mips {
            fail!(Usage, "--prefilter makes its own levels, so it excludes --mips");
        }
        let suited: &[Scheme] = match options.layout {
            Some(Layout::DeepSeek) => &[Scheme::Fp8Block],
            Some(Layout::GptOss) => &[Scheme::Mxfp4],
            Some(Layout::ComfyUi) => &[Scheme::Fp8Tensor, Scheme::Mxfp8, Scheme::Nvfp4],
            _ => Scheme::ALL,
        };
        if let (Some(layout), Some(Target::Scheme(scheme))) = (options.layout, to) {
            let names = Vec::from_iter(suited.iter().map(|it| it.name())).join(" or ");
            if !suited.contains(&scheme) {
                fail!(Usage, "the layout {layout} is written for {names}, and not for {scheme}");
            } else if layout == Layout::DeepSeek && options.activations == Some(Activations::None) {
                fail!(
                    Usage,
                    "the layout {layout} always has dynamic activations; compressed-tensors can do without"
                );
            }
        }
        Ok(Self {
            options,
            to,
            existing: if update { Existing::Force } else { existing },
            updates: update,
            sync,
            inspecting: true,
            surveys_overflows: options.keep_overflowing && matches!(to, Some(Target::Format(_))),
            overflowing: HashSet::new(),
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

    /// The same, once it is known what would overflow.
    pub fn keeping(&self, overflowing: &[String]) -> Self {
        Self {
            overflowing: overflowing.iter().cloned().collect(),
            surveys_overflows: false,
            ..self.clone()
        }
    }

    /// Whether `--keep` and `--only` leave a thing that goes by any of `names` to be converted.
    pub fn chooses(&self, names: &[&str]) -> bool {
        let matches = |globs: &GlobSet| names.iter().any(|name| globs.is_match(name));
        let overflows = names.iter().any(|&name| self.overflowing.contains(name));
        !overflows && !matches(&self.keep) && (self.only.is_empty() || matches(&self.only))
    }

    pub fn may_convert_in_place(&self) -> bool {
        self.existing == Existing::Force && !self.updates
    }

    pub fn dequantizes(&self) -> bool {
        self.options.dequantize
    }

    pub fn makes_cube(&self) -> bool {
        self.options.cube || self.options.prefilter.is_some()
    }

    pub fn has_globs(&self) -> bool {
        !self.keep.is_empty() || !self.only.is_empty()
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
            backend: self.backend(),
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
