//! Picks out of reports what the tables and the chart both show.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;

use super::report::{Measurement, Report};

/// Gathers results by `key`, in the order in which each key first appears.
pub fn group<T, K: Hash + Eq + Copy>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> Vec<(K, Vec<T>)> {
    let (mut places, mut groups) = (HashMap::new(), Vec::new());
    for item in items {
        let place = *places.entry(key(&item)).or_insert_with_key(|&key| {
            groups.push((key, Vec::new()));
            groups.len() - 1
        });
        groups[place].1.push(item);
    }
    groups
}

/// A result, and the place of its report among those shown.
pub type Entry<'a> = (usize, &'a Measurement);

/// The results of all reports, for each pair of formats.
pub fn by_pair(reports: &[Report]) -> Vec<((&str, &str), Vec<Entry<'_>>)> {
    let entries = reports
        .iter()
        .enumerate()
        .flat_map(|(place, report)| report.results.iter().map(move |result| (place, result)));
    group(entries, |(_, result)| result.pair())
}

/// The fastest result for each `key`.
pub fn fastest<'a, K: Ord>(
    entries: impl IntoIterator<Item = Entry<'a>>,
    key: impl Fn(Entry<'a>) -> K,
) -> BTreeMap<K, &'a Measurement> {
    let mut best = BTreeMap::new();
    for entry @ (_, result) in entries {
        let held = best.entry(key(entry)).or_insert(result);
        if result.values_per_second > held.values_per_second {
            *held = result;
        }
    }
    best
}

/// Such as `1 thread`.
pub fn threads_label(count: usize) -> String {
    format!("{count} thread{}", if count == 1 { "" } else { "s" })
}
