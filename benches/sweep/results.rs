//! Times the cases of the sweep, and prints the worst.

use std::time::Duration;

use crate::support::timing::{calls_per_sample, median, time};

const ROUNDS: usize = 7;
const SAMPLE: Duration = Duration::from_micros(40);
/// From so many values, no call may run at under this share of the loop's speed.
const TARGET: (usize, f64) = (16, 0.5);

struct Timed {
    call: &'static str,
    case: String,
    values: usize,
    nanoseconds: f64,
    ratio: f64,
}

pub struct Sweep {
    calls: Vec<&'static str>,
    timed: Vec<Timed>,
}

impl Sweep {
    /// A sweep of these calls alone.
    pub fn new(calls: Vec<&'static str>) -> Self {
        Self { calls, timed: Vec::new() }
    }

    /// Times both sides in turn. The caller has checked what `ours` gives.
    pub fn race(
        &mut self,
        (call, case, values): (&'static str, &str, usize),
        ours: &mut dyn FnMut(),
        theirs: &mut dyn FnMut(),
    ) {
        if !self.calls.contains(&call) {
            return;
        }
        let calls = calls_per_sample(SAMPLE, &mut *ours);
        let samples = [(); ROUNDS].map(|()| (time(calls, &mut *ours), time(calls, &mut *theirs)));
        let nanoseconds = 1e9 * median(samples.map(|sample| sample.0).into());
        let ratio = median(samples.map(|(ours, theirs)| theirs / ours).into());
        self.timed.push(Timed { call, case: case.into(), values, nanoseconds, ratio });
    }

    pub fn print(mut self, all: bool) {
        if all {
            table("Every case", self.timed.iter());
        }
        self.timed.sort_by(|a, b| a.ratio.total_cmp(&b.ratio));
        let (long, short): (Vec<_>, Vec<_>) =
            self.timed.iter().partition(|it| it.values >= TARGET.0);
        let worst = |&call: &&str| {
            let found = long.iter().chain(&short).copied().find(|it| it.call == call);
            found.unwrap_or_else(|| panic!("`{call}` is public, and must join the sweep"))
        };
        table("The worst case of each call", self.calls.iter().map(worst));
        table(&format!("The ten worst under {} values", TARGET.0), short.iter().copied().take(10));
        table(&format!("The ten worst from {} values up", TARGET.0), long.iter().copied().take(10));
        let missed = long.iter().filter(|it| it.ratio < TARGET.1).count();
        println!(
            "{missed} of those {} cases are under {}× the loop over `half`.",
            long.len(),
            TARGET.1
        );
    }
}

fn table<'a>(title: &str, rows: impl Iterator<Item = &'a Timed>) {
    println!("{title}:\n\n| Call | Case | Values | ns | Ratio |\n|---|---|--:|--:|--:|");
    for Timed { call, case, values, nanoseconds, ratio } in rows {
        println!("| `{call}` | {case} | {values} | {nanoseconds:.1} | {ratio:.2}× |");
    }
    println!();
}
