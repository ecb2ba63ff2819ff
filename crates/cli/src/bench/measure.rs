//! Times the conversions of a plan beside the machine's limit, within a budget of time.

use std::time::{Duration, Instant};

use halfcast_kernels::{Caches, Stores};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::report::{Measurement, Report};
use super::selection::Plan;
use super::side::{Pair, bytes_per_value};
use super::workload::{PIECE, Task, Workload};
use crate::Failure;
use crate::terminal::with_prefix;

/// Samples of each figure, if there is time.
const ROUNDS: u32 = 9;
/// Samples of each figure, even if there is not.
const FEWEST_ROUNDS: u32 = 3;
/// Untimed calls before a sample. An outer cache takes several passes to settle on a buffer.
const WARM_UP: usize = 6;
/// Values converted between two looks at the clock, so that those cost nothing.
const BATCH: usize = 1 << 18;

/// A task on a number of threads, and its samples in values a second.
struct Contender<'a> {
    task: Task,
    pool: Option<&'a ThreadPool>,
    samples: Vec<f64>,
}

impl Contender<'_> {
    fn threads(&self) -> usize {
        self.pool.map_or(1, ThreadPool::current_num_threads)
    }

    /// Does `work` on its threads, and tells it whether there are several.
    fn enter<T: Send>(&self, work: impl FnOnce(bool) -> T + Send) -> T {
        match self.pool {
            Some(pool) => pool.install(|| work(true)),
            None => work(false),
        }
    }

    fn sample(&mut self, workload: &mut Workload, values: usize, warm_up: bool, time: Duration) {
        let rate = self.enter(|parallel| {
            workload.run(self.task, values, parallel, if warm_up { WARM_UP } else { 0 });
            let (batch, mut calls, start) = (BATCH.div_ceil(values), 0.0, Instant::now());
            loop {
                workload.run(self.task, values, parallel, batch);
                calls += batch as f64;
                let elapsed = start.elapsed();
                if elapsed > time {
                    return calls * values as f64 / elapsed.as_secs_f64();
                }
            }
        });
        self.samples.push(rate);
    }
}

/// The median, and half the distance between the quartiles as a share of it.
fn median_and_spread(samples: &[f64]) -> (f64, f64) {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let (last, quarter) = (sorted.len() - 1, sorted.len() / 4);
    let median = sorted[last / 2].midpoint(sorted[last.div_ceil(2)]);
    (median, (sorted[last - quarter] - sorted[quarter]) / 2.0 / median)
}

pub fn measure(plan: &Plan, time: Duration) -> Result<Report, Failure> {
    let deadline = Instant::now() + time;
    let pools = plan.threads.iter().map(|&threads| {
        let pool = (threads > 1).then(|| ThreadPoolBuilder::new().num_threads(threads).build());
        let failed = |error| Failure::failed(format!("cannot start {threads} threads: {error}"));
        pool.transpose().map_err(failed)
    });
    let pools = pools.collect::<Result<Vec<_>, _>>()?;

    // It draws on a terminal only.
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {msg}");
    let progress = ProgressBar::new((plan.pairs.len() * plan.sizes.len()) as u64)
        .with_style(style.map_err(Failure::failed)?)
        .with_finish(ProgressFinish::AndClear);

    let mut results = Vec::new();
    for (done, &pair @ (from, to)) in plan.pairs.iter().enumerate() {
        let share = |deadline: Instant, parts: usize| {
            deadline.saturating_duration_since(Instant::now()) / parts as u32
        };
        let pair_deadline = Instant::now() + share(deadline, plan.pairs.len() - done);
        let mut workload = Workload::new(pair, plan.sizes.last().copied().unwrap_or(0))?;
        let first = results.len();
        // The largest goes first: if its few samples overrun, the small ones make up for it.
        for (smaller, &values) in plan.sizes.iter().enumerate().rev() {
            progress.set_message(format!("{from} to {to}, {} values", with_prefix(values as u64)));
            let mut contenders = contenders(plan, &pools, values);
            // A slow machine takes longer, rather than leave the small sizes no time at all.
            let least = time / (4 * plan.pairs.len() * plan.sizes.len()) as u32;
            let budget = share(pair_deadline, smaller + 1).max(least);
            race(&mut contenders, &mut workload, pair, values, budget)?;
            results.splice(first..first, measurements(&contenders, pair, values));
            progress.inc(1);
        }
    }
    Ok(Report::of_this_machine(results))
}

fn contenders<'a>(
    plan: &Plan,
    pools: &'a [Option<ThreadPool>],
    values: usize,
) -> Vec<Contender<'a>> {
    let pools = pools.iter().map(Option::as_ref);
    let conversions = plan
        .backends
        .iter()
        .flat_map(|&backend| pools.clone().map(move |pool| (Task::Convert(backend), pool)));
    // One thread may be the fastest way to use several, so the limit is always taken on one too.
    let sharing = pools.clone().filter(|pool| pool.is_some() && values > PIECE);
    let moves = [None].into_iter().chain(sharing).flat_map(|pool| {
        [Stores::Cached, Stores::Streaming].map(|stores| (Task::Move(stores), pool))
    });
    conversions
        .chain(moves)
        .map(|(task, pool)| Contender { task, pool, samples: Vec::new() })
        .collect()
}

/// Checks each conversion, then samples all in turn, so that a change of clock speed hits all alike.
fn race(
    contenders: &mut [Contender<'_>],
    workload: &mut Workload,
    (from, to): Pair,
    values: usize,
    budget: Duration,
) -> Result<(), Failure> {
    let start = Instant::now();
    for contender in contenders.iter() {
        if let Task::Convert(backend) = contender.task {
            contender.enter(|parallel| workload.check(backend, values, parallel))?;
        }
    }
    // Buffers that fit a cache must be brought back after another's streaming stores.
    let warm_up = from.bytes(values) + to.bytes(values) <= Caches::get().last;
    let time = budget.saturating_sub(start.elapsed()) / (ROUNDS * contenders.len() as u32);
    for round in 0..ROUNDS {
        if round >= FEWEST_ROUNDS && start.elapsed() >= budget {
            break;
        }
        for contender in contenders.iter_mut() {
            contender.sample(workload, values, warm_up, time);
        }
    }
    Ok(())
}

fn measurements(contenders: &[Contender<'_>], (from, to): Pair, values: usize) -> Vec<Measurement> {
    let limit = |threads| {
        let moves = contenders.iter().filter(|other| matches!(other.task, Task::Move(_)));
        let moves = moves.filter(|other| other.threads() <= threads);
        moves.map(|other| median_and_spread(&other.samples).0).fold(0.0, f64::max)
    };
    let results = contenders.iter().filter_map(|contender| {
        let Task::Convert(backend) = contender.task else { return None };
        let (rate, spread) = median_and_spread(&contender.samples);
        Some(Measurement {
            from: from.to_string(),
            to: to.to_string(),
            backend: backend.name().into(),
            values: values as u64,
            threads: contender.threads(),
            values_per_second: rate.ceil(),
            bytes_per_second: rate.ceil() * bytes_per_value((from, to)),
            spread: (spread * 1e4).round() / 1e4,
            limit_values_per_second: limit(contender.threads()).ceil(),
        })
    });
    results.collect()
}

#[cfg(test)]
mod tests {
    use super::median_and_spread;

    #[test]
    fn outliers_move_neither_the_median_nor_the_spread() {
        assert_eq!(median_and_spread(&[9.0, 500.0, 10.0, 0.1, 11.0]), (10.0, 0.1));
        assert_eq!(median_and_spread(&[3.0, 5.0, 1.0, 70.0]), (4.0, 0.25));
    }
}
