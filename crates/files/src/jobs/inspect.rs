//! The same steps as a conversion takes, with no writer.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::decide::unused::UnusedOptions;
use super::job::{Decided, Job, size_of};
use super::{listing, stream};
use crate::error::{At, Result};
use crate::formats::checkpoint::Placed;
use crate::formats::list;
use crate::inspection::Inspection;
use crate::io::source::Source;
use crate::locks::lock;
use crate::models::index;
use crate::outcome::Outcome;
use crate::progress::{Tracker, Watcher};
use crate::request::Request;

pub(crate) fn inspect(
    request: &Request<'_>,
    input: &Path,
    watcher: Watcher<'_>,
) -> Result<Inspection> {
    let mut inspection =
        Inspection { backend: request.backend().name().to_owned(), ..Inspection::default() };
    let mut files = vec![input.to_owned()];
    if input.is_dir() {
        let listing = listing::list(input, None)?;
        (inspection.errors, inspection.warnings) = (listing.errors, listing.warnings);
        files = listing.files.iter().map(|name| input.join(name)).collect();
        let indexes = files.iter().filter(|path| index::is_index(path));
        inspection.errors.extend(indexes.filter_map(|path| index::shards(path).at(path).err()));
        files.retain(|path| list::in_folder(path).is_some());
    }

    let total = (!stream::is_stream(input)).then(|| files.iter().map(|path| size_of(path)).sum());
    let (tracker, histogram) = (Tracker::new(watcher, total), Mutex::default());
    let mut job = Job::new(request, &tracker);
    job.caster.histogram = Some(&histogram);
    let (mut unused, mut has_textures) = (UnusedOptions::new(request), false);
    for (path, result) in
        files.iter().zip(job.each_file(&files, PathBuf::as_path, |job, path| read(job, path))?)
    {
        match result.at(path) {
            Ok((outcome, is_texture)) => {
                has_textures |= is_texture;
                outcome.items.iter().for_each(|(subject, _)| unused.meet(subject, is_texture));
                inspection.add(path, outcome)?;
            }
            Err(error) if input.is_dir() => inspection.errors.push(error),
            Err(error) => return Err(error),
        }
    }
    if inspection.errors.is_empty() {
        inspection.warnings.extend(unused.warnings());
    }
    inspection.conclude(request.to, &lock(&histogram), has_textures);
    Ok(inspection)
}

/// Also returns whether it is a texture.
fn read(job: &Job<'_>, path: &Path) -> Result<(Outcome, bool)> {
    if stream::is_stream(path) {
        return Ok((stream::run(job, &mut stream::reader(path)?, &mut Placed::default())?, false));
    }
    let source = Source::open(path, job.tracker)?;
    let decided = job.decide(&source, (path, None))?;
    let is_texture = matches!(decided, Decided::Texture(_));
    Ok((job.run(decided, &source, None)?, is_texture))
}
