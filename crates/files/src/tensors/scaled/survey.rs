//! Finds the largest magnitude of each group of matrices that shares a tensor's scale.

use std::collections::HashMap;
use std::sync::Mutex;

use super::transform::Transform;
use crate::io::for_each;
use crate::support::{Result, lock};

pub(crate) struct Peaks<'a>(HashMap<&'a str, f32>);

impl Peaks<'_> {
    /// That of a matrix's group. It is zero if the matrix needs none.
    pub fn of(&self, transform: &Transform<'_>) -> f32 {
        transform.to_survey().and_then(|(group, _)| self.0.get(group).copied()).unwrap_or(0.0)
    }
}

pub(crate) fn peaks<'a>(
    transforms: impl Iterator<Item = Transform<'a>> + Send,
    threads: usize,
) -> Result<Peaks<'a>> {
    let matrices = transforms
        .filter_map(Transform::to_survey)
        .flat_map(|(group, all)| all.map(move |it| (group, it)));
    let mut slabs =
        matrices.flat_map(|(group, it)| it.slabs().map(move |slab| (group, it, slab))).peekable();
    let (peaks, threads) =
        (Mutex::new(HashMap::new()), if slabs.peek().is_some() { threads } else { 1 });
    for_each(threads, slabs, |scratch, (group, transform, slab)| {
        let found = transform.peak(slab, scratch)?;
        lock(&peaks)
            .entry(group)
            .and_modify(|peak: &mut f32| *peak = peak.max(found))
            .or_insert(found);
        Ok(())
    })?;
    Ok(Peaks(std::mem::take(&mut *lock(&peaks))))
}
