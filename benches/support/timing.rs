//! Takes the time of short calls.

use std::time::{Duration, Instant};

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// Seconds for one call, over `calls` of them.
pub fn time(calls: usize, mut work: impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..calls).for_each(|_| work());
    start.elapsed().as_secs_f64() / calls as f64
}

/// How many calls fill a sample.
pub fn calls_per_sample(sample: Duration, mut work: impl FnMut()) -> usize {
    let mut calls = 1;
    while time(calls, &mut work) * (calls as f64) < sample.as_secs_f64() {
        calls *= 2;
    }
    calls
}
