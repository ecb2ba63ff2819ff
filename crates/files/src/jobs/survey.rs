//! Finds what would overflow, for `--keep-overflowing`, by a conversion that writes nothing.

use std::path::Path;

use super::job::{Decided, Job};
use crate::formats::exr;
use crate::io::Source;
use crate::support::{Result, some_of};
use crate::values::Caster;

/// The names of the tensors or channels that would overflow.
pub(super) fn overflowing(
    job: &Job<'_>,
    decided: Decided<'_>,
    source: &Source<'_>,
) -> Result<Vec<String>> {
    let job = Job { caster: Caster { histogram: None, ..job.caster }, ..*job };
    let items = job.run(decided, source, None)?.0.items.into_iter();
    Ok(items
        .filter(|(subject, tally)| subject.overflow(tally).is_some())
        .map(|(subject, _)| subject.name)
        .collect())
}

pub(super) fn notice(names: &[String]) -> Option<String> {
    (!names.is_empty()).then(|| {
        format!(
            "kept, since {} would overflow: {}",
            if names.len() == 1 { "it" } else { "they" },
            some_of(names)
        )
    })
}

/// Decides on a file that stands alone, and again if the options ask for a survey.
pub(super) fn decide<'s>(
    job: &Job<'_>,
    source: &'s Source<'s>,
    input: &Path,
    output: Option<&Path>,
) -> Result<Decided<'s>> {
    let mut decided = job.decide(source, input, output)?;
    // A graph always keeps what would overflow.
    if !job.request.surveys_overflows || matches!(decided, Decided::Graph(_)) {
        return Ok(decided);
    } else if let Decided::Texture(texture) = &mut decided
        && *texture.containers[1] != exr::TYPE
    {
        texture.notes.warnings.push(
            "--keep-overflowing has no effect, since only in .exr can channels differ in format"
                .to_owned(),
        );
        return Ok(decided);
    }
    let names = overflowing(job, decided, source)?;
    let mut decided =
        Job { request: &job.request.keeping(&names), ..*job }.decide(source, input, output)?;
    match &mut decided {
        Decided::Tensors(recipe) => recipe.notes.notices.extend(notice(&names)),
        Decided::Texture(texture) => texture.notes.notices.extend(notice(&names)),
        Decided::Graph(_) => {}
    }
    Ok(decided)
}
