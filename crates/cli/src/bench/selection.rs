//! The options that choose pairs, backends, sizes and threads, to measure or among saved results.

use std::env;

use halfcast::{Backend, Format};
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

use super::report::Report;
use super::side::{COLUMNS, Pair, Side, bytes_per_value, pair};
use crate::Failure;
use crate::machine::Machine;
use crate::options::{self, BackendName};
use crate::terminal::{self, with_prefix};

const MAIN_PAIRS: [(Format, Format); 5] = [
    (Format::F32, Format::F16),
    (Format::F16, Format::F32),
    (Format::F32, Format::Bf16),
    (Format::F64, Format::F16),
    (Format::F32, Format::F8E4M3Fn),
];

/// From the first-level cache to memory. They are the same on every CPU, so that reports compare.
const SIZES: [u64; 5] = [4 << 10, 64 << 10, 512 << 10, 4 << 20, 32 << 20];
/// A last-level cache above this many bytes holds much of the largest of [`SIZES`].
const HUGE_CACHE: u64 = 64 << 20;
/// The size that is added for such a cache.
const BEYOND_HUGE_CACHE: u64 = 128 << 20;

const LARGEST_SIZE: u64 = 1 << 40;
const MOST_THREADS: usize = 1024;

#[derive(clap::Args)]
pub struct Selection {
    /// Pairs of formats or schemes, such as f32:f16,bf16:nvfp4,bf16:nvfp4/standard [default: five main ones]
    #[arg(long = "pair", value_name = "FROM:TO", value_delimiter = ',', value_parser = pair)]
    pairs: Vec<Pair>,

    /// Backends [default: HALFCAST_BACKEND, or all that run here]
    #[arg(long = "backend", value_name = "NAME", value_delimiter = ',')]
    #[arg(value_parser = options::backend())]
    backends: Vec<BackendName>,

    /// Values in a buffer, such as 1000,64Ki,2Mi [default: five, from 4Ki to 32Mi]
    #[arg(long = "size", value_name = "VALUES", value_delimiter = ',', value_parser = size)]
    sizes: Vec<u64>,

    /// Numbers of threads, or all [default: 1,all]
    #[arg(long, value_name = "COUNT", value_delimiter = ',', value_parser = threads)]
    threads: Vec<Threads>,
}

/// A number of threads, in a form that means the same on CPUs of different sizes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Threads {
    Count(usize),
    All,
}

impl Threads {
    fn on(self, machine: &Machine) -> usize {
        match self {
            Self::Count(count) => count,
            Self::All => machine.cpu.threads,
        }
    }
}

/// What to measure. No list is empty or repeats itself, and the numbers ascend.
pub struct Plan {
    pub pairs: Vec<Pair>,
    pub backends: Vec<Backend>,
    pub sizes: Vec<usize>,
    pub threads: Vec<usize>,
}

fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let (digits, prefix) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let unit = match prefix.trim() {
        "" => Some(1),
        "k" | "ki" => Some(1 << 10),
        "m" | "mi" => Some(1 << 20),
        "g" | "gi" => Some(1 << 30),
        _ => None,
    };
    unit.and_then(|unit| digits.parse::<u64>().ok()?.checked_mul(unit))
        .filter(|size| (1..=LARGEST_SIZE).contains(size))
        .ok_or("give a number of values from 1 to 1024Gi, such as 1000, 64Ki or 2Mi")
}

fn threads(text: &str) -> Result<Threads, String> {
    match text.trim().parse() {
        Ok(count @ 1..=MOST_THREADS) => Ok(Threads::Count(count)),
        _ if text.trim().eq_ignore_ascii_case("all") => Ok(Threads::All),
        _ => Err(format!("give a number from 1 to {MOST_THREADS}, or all")),
    }
}

/// What was chosen, or else the default, with each item once.
fn chosen_or<T: PartialEq + Copy>(chosen: &[T], default: &[T]) -> Vec<T> {
    let all = if chosen.is_empty() { default } else { chosen };
    all.iter()
        .enumerate()
        .filter(|(i, item)| !all[..*i].contains(item))
        .map(|(_, item)| *item)
        .collect()
}

/// The bytes that can be allocated without swapping or being killed, if the OS tells.
fn free_memory() -> Option<u64> {
    let memory = RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram());
    let system = System::new_with_specifics(memory);
    let container =
        system.cgroup_limits().map(|limits| limits.total_memory.saturating_sub(limits.rss));
    [Some(system.available_memory()), container].into_iter().flatten().filter(|&n| n > 0).min()
}

impl Selection {
    pub fn plan(&self) -> Result<Plan, Failure> {
        let machine = Machine::this();
        let pairs = chosen_or(
            &self.pairs,
            &MAIN_PAIRS.map(|(from, to)| (Side::Plain(from), Side::Plain(to))),
        );
        let threads = chosen_or(&self.threads, &[Threads::Count(1), Threads::All]);
        let mut threads: Vec<usize> = threads.iter().map(|threads| threads.on(&machine)).collect();
        threads.sort_unstable();
        threads.dedup();
        let backends = self.backends_here()?;
        Ok(Plan { sizes: self.sizes_that_fit(&pairs, &machine)?, pairs, backends, threads })
    }

    fn backends_here(&self) -> Result<Vec<Backend>, Failure> {
        let mut names = self.backends.clone();
        // Read here rather than by clap, since it must not hide the results in saved reports.
        if let Some(name) = env::var_os("HALFCAST_BACKEND")
            && names.is_empty()
            && !name.is_empty()
        {
            let name = name.to_string_lossy().parse();
            names.push(name.map_err(|error| Failure::usage(format!("HALFCAST_BACKEND: {error}")))?);
        }
        let chosen = names.iter().map(|name| name.get()).collect::<Result<Vec<_>, _>>()?;
        Ok(chosen_or(&chosen, &Backend::available().collect::<Vec<_>>()))
    }

    fn sizes_that_fit(&self, pairs: &[Pair], machine: &Machine) -> Result<Vec<usize>, Failure> {
        let mut default = SIZES.to_vec();
        if machine.cpu.caches.known().any(|(_, bytes)| bytes > HUGE_CACHE) {
            default.push(BEYOND_HUGE_CACHE);
        }
        let mut sizes = chosen_or(&self.sizes, &default);
        sizes.sort_unstable();

        let has_schemes =
            pairs.iter().any(|pair| !matches!(pair, (Side::Plain(_), Side::Plain(_))));
        if has_schemes && sizes.iter().any(|size| !size.is_multiple_of(COLUMNS as u64)) {
            return Err(Failure::usage(format!(
                "schemes are measured on rows of {COLUMNS}, so --size must be a multiple of that"
            )));
        }

        let widest =
            pairs.iter().map(|&pair| bytes_per_value(pair).ceil() as usize).max().unwrap_or(0);
        let free = free_memory().unwrap_or(u64::MAX).min(isize::MAX as u64);
        while let Some(size) = sizes.pop_if(|size| *size * widest as u64 > free) {
            let (needed, free) = ((size * widest as u64) >> 20, free >> 20);
            let cause = format!(
                "{} values need {needed} MiB of memory, but {free} are free",
                with_prefix(size)
            );
            if !self.sizes.is_empty() || sizes.is_empty() {
                return Err(Failure::failed(format!("{cause}; choose a smaller --size")));
            }
            terminal::note(format_args!("warning: {cause}; that size is left out\n"));
        }
        Ok(sizes.into_iter().map(|size| size as usize).collect())
    }

    /// Keeps the results that the options name.
    pub fn filter(&self, report: &mut Report) {
        fn allows<T>(chosen: &[T], matches: impl Fn(&T) -> bool) -> bool {
            chosen.is_empty() || chosen.iter().any(matches)
        }
        report.results.retain(|result| {
            allows(&self.pairs, |(from, to)| {
                (&*from.to_string(), &*to.to_string()) == result.pair()
            }) && allows(&self.backends, |backend| backend.name() == result.backend)
                && allows(&self.sizes, |&size| size == result.values)
                && allows(&self.threads, |threads| threads.on(&report.machine) == result.threads)
        });
    }
}
