//! Stable sorting, compiled once.
//!
//! The standard sorts are large, and are compiled anew for each type and comparison, as they are for
//! each `collect` into a B-tree. Here one copy sorts places, and the items are then moved to them.

use std::cmp::Ordering;
use std::collections::BTreeMap;

/// For each place in the sorted order, the place that its item has now.
fn sources(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut places: Vec<usize> = (0..len).collect();
    places.sort_by(|&a, &b| compare(a, b));
    places
}

/// Moves each item to its place, one cycle of the permutation after another.
fn permute<T>(items: &mut [T], mut sources: Vec<usize>) {
    for start in 0..items.len() {
        let mut at = start;
        // A place that is its own source is done.
        while let source = std::mem::replace(&mut sources[at], at)
            && source != start
        {
            items.swap(at, source);
            at = source;
        }
    }
}

pub(crate) fn sort_by<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    permute(items, sources(items.len(), &|a, b| compare(&items[a], &items[b])));
}

pub(crate) fn sort_by_key<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K) {
    sort_by(items, |a, b| key(a).cmp(&key(b)));
}

/// The items in order, each once.
pub(crate) fn sorted_set<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    sort_by(&mut items, T::cmp);
    items.dedup();
    items
}

/// The pairs as a map, in which the last of equal keys holds.
pub(crate) fn tree<K: Ord, V>(pairs: impl IntoIterator<Item = (K, V)>) -> BTreeMap<K, V> {
    let mut map = BTreeMap::new();
    map.extend(pairs);
    map
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_short_list_is_sorted_as_the_standard_sort_does() {
        for len in 0..=6 {
            for number in 0..6_usize.pow(len) {
                let keys = (0..len).map(|digit| number / 6_usize.pow(digit) % 6);
                let mut ours: Vec<_> = keys.clone().enumerate().collect();
                let mut expected = ours.clone();
                sort_by_key(&mut ours, |it| it.1);
                expected.sort_by_key(|it| it.1);
                assert_eq!(ours, expected);
                let set = std::collections::BTreeSet::from_iter(keys.clone());
                assert_eq!(sorted_set(keys), Vec::from_iter(set));
            }
        }
    }
}
