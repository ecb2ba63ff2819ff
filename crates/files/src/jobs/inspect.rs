//! The same steps as a conversion takes, with no writer.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Mutex;

use super::decide::containers;
use super::decide::unused::UnusedOptions;
use super::groups::File;
use super::job::{Decided, Job, size_of};
use super::models::Models;
use super::{listing, pickles, stream, survey};
use crate::formats::Placed;
use crate::io::Source;
use crate::models::index;
use crate::models::names::is_other_weights;
use crate::request::{Request, Tracker, Watcher};
use crate::results::{Inspection, Outcome, Report};
use crate::support::{At, Result, about, lock};
use crate::tensors::Recipe;

pub(crate) fn inspect(
    request: &Request<'_>,
    input: &Path,
    watcher: Watcher<'_>,
) -> Result<Inspection> {
    let mut inspection =
        Inspection { backend: request.backend().name().to_owned(), ..Inspection::default() };
    let (mut files, mut report) = (vec![input.to_owned()], Report::default());
    if input.is_dir() {
        let listing = listing::list(input, None)?;
        (report.errors, report.warnings) = (listing.errors, listing.warnings);
        files = listing.files.iter().map(|name| input.join(name)).collect();
    }
    let changes = pickles::changes(request, &Vec::from_iter(files.iter().map(|path| &**path)));
    let is_read = |&at: &usize| {
        !input.is_dir()
            || containers::in_folder(request, &files[at], false).is_some()
            || containers::takes_graph(request, &files[at])
            || (changes[at] && !index::is_pickles_index(&files[at]))
    };
    let (converted, others): (Vec<usize>, Vec<usize>) = (0..files.len()).partition(is_read);
    for path in others.iter().map(|&at| &files[at]).filter(|path| is_other_weights(path)) {
        report.warnings.push(about(path, &format!("not read{}", pickles::why_left(request, path))));
    }
    let paths: Vec<File<'_>> = files.iter().map(|path| (&**path, None)).collect();
    let mut recipes = match Models::decide(
        request,
        &paths,
        if stream::is_stream(input) { &[] } else { &converted },
        &mut report,
    ) {
        Ok(models) => models.recipes,
        // What is there can still be looked at.
        Err(error) if input.is_dir() => {
            report.errors.push(error);
            BTreeMap::new()
        }
        Err(error) => return Err(error),
    };
    (inspection.errors, inspection.warnings, inspection.notices) =
        (report.errors, report.warnings, report.notices);

    let total =
        (!stream::is_stream(input)).then(|| converted.iter().map(|&at| size_of(&files[at])).sum());
    let work: Vec<(&Path, Option<Recipe>)> =
        converted.iter().map(|at| (&*files[*at], recipes.remove(at))).collect();
    let (tracker, histogram) = (Tracker::new(watcher, total), Mutex::default());
    let mut job = Job::new(request, &tracker);
    job.caster.histogram = Some(&histogram);
    let (mut unused, mut has_textures) = (UnusedOptions::new(request), false);
    work.iter().flat_map(|file| &file.1).for_each(|recipe| unused.meet_file(recipe));
    let results =
        job.each_file(work, |file| file.0, |job, (path, recipe)| read(job, path, recipe))?;
    for (path, result) in converted.iter().map(|&at| &files[at]).zip(results) {
        match result.at(path) {
            Ok((outcome, is_texture, graph_names)) => {
                graph_names.iter().for_each(|names| unused.meet_graph(names));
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

/// Also returns whether it is a texture, and the names in it if it is a graph.
fn read(
    job: &Job<'_>,
    path: &Path,
    recipe: Option<Recipe>,
) -> Result<(Outcome, bool, Option<Vec<String>>)> {
    if stream::is_stream(path) {
        return Ok((
            stream::run(job, &mut stream::reader(path)?, &mut Placed::default())?,
            false,
            None,
        ));
    }
    let source = Source::open(path, job.tracker)?;
    let decided = recipe
        .map_or_else(|| survey::decide(job, &source, path, None), |it| Ok(Decided::Tensors(it)))?;
    let names = if let Decided::Graph(graph) = &decided { Some(graph.names()) } else { None };
    let is_texture = matches!(decided, Decided::Texture(_));
    Ok((job.run(decided, &source, None)?.0, is_texture, names))
}
