//! Draws the spread of magnitudes against a target's range, in text.

use std::collections::BTreeMap;

use halfcast_files::internal::{grouped, short};
use halfcast_files::{Bin, Target};

const MOST_ROWS: i32 = 20;
const LONGEST_BAR: f64 = 40.0;

/// One row for a few powers of two, the largest first, with a rule at each end of the target's range.
pub fn draw(bins: &[Bin], to: Option<Target>) -> String {
    let (Some(least), Some(greatest)) = (bins.first(), bins.last()) else { return String::new() };
    let step = (greatest.exponent - least.exponent) / MOST_ROWS + 1;
    // Each rule with the power of two that it lies just under.
    let rules: Vec<(i32, String)> = to
        .into_iter()
        .flat_map(|to| {
            let (smallest, largest) = to.range();
            [
                (smallest.log2().round() as i32, format!("{to} starts at {}", short(smallest))),
                (largest.log2().ceil() as i32, format!("{to} ends at {}", short(largest))),
            ]
        })
        .collect();

    // A row starts at a multiple of the step, or at a rule, so that none lies across one.
    let start = |exponent: i32| {
        rules
            .iter()
            .map(|rule| rule.0)
            .filter(|&rule| rule <= exponent)
            .fold(exponent - exponent.rem_euclid(step), i32::max)
    };
    let mut rows: BTreeMap<i32, u64> =
        (least.exponent..=greatest.exponent).map(|exponent| (start(exponent), 0)).collect();
    bins.iter().for_each(|bin| *rows.entry(start(bin.exponent)).or_default() += bin.values);

    let most = rows.values().copied().max().unwrap_or(1) as f64;
    let mut lines: Vec<((i32, bool), String)> = rules
        .iter()
        .map(|(at, label)| ((*at, false), format!("{:-<68}\n", format!("------------ {label} "))))
        .collect();
    lines.extend(rows.iter().map(|(&exponent, &values)| {
        let bar = "#".repeat((values as f64 / most * LONGEST_BAR).ceil() as usize);
        (
            (exponent, true),
            format!(
                "{:>11}  {bar:<40} {:>14}\n",
                short(f64::from(exponent).exp2()),
                grouped(values)
            ),
        )
    }));
    lines.sort();
    lines
        .into_iter()
        .rev()
        .fold("magnitudes, from each bound up to the next:\n".to_owned(), |text, (_, line)| {
            text + &line
        })
        + "\n"
}
