//! Takes files through Open, Decide and Move, on the pipeline that each one's container needs.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::decide::containers;
use crate::formats::{Holds, LeftOut, list};
use crate::graphs::pipeline::Opened;
use crate::io::{Sink, Source, Stamps, for_each};
use crate::models::Model;
use crate::models::decide::weights;
use crate::models::roles::is_training_state;
use crate::request::{Request, Tracker};
use crate::results::Outcome;
use crate::support::{At, Error, ErrorKind, Result, lock, sort_by_key};
use crate::tensors::{self, Recipe};
use crate::textures;
use crate::values::Caster;

/// A file of which all is decided, and no value read.
pub(super) enum Decided<'a> {
    Tensors(Recipe),
    Texture(Box<textures::pipeline::Decided<'a>>),
    Graph(Box<Opened<'a>>),
}

/// What the files of one call share.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub request: &'a Request<'a>,
    pub tracker: &'a Tracker<'a>,
    pub caster: Caster<'a>,
    /// What the plan saw of the files that are read.
    pub planned: &'a Stamps,
}

impl<'a> Job<'a> {
    pub fn new(request: &'a Request<'a>, tracker: &'a Tracker<'a>) -> Self {
        Self { request, tracker, caster: request.caster(), planned: Stamps::NONE }
    }

    /// Open and Decide. An inspection has no output.
    pub fn decide<'s>(
        &self,
        source: &'s Source<'s>,
        input: &Path,
        output: Option<&Path>,
    ) -> Result<Decided<'s>> {
        let start = source.start(list::START)?;
        if containers::is_graph(input, &start, output)? {
            return Ok(Decided::Graph(Box::new(Opened::new(self.request, input, source)?)));
        }
        let from = containers::of_input(self.request, input, &start)?;
        let pair = [from, containers::of_output(self.request, from, output)?];
        let warnings = output
            .into_iter()
            .flat_map(|output| containers::warnings(self.request, pair, input, output));
        if let Holds::Tensors { open, .. } = from.holds {
            let mut checkpoint =
                open(source, &input.file_stem().unwrap_or_default().to_string_lossy())?;
            for LeftOut { may_be_weights, beside, .. } in &mut checkpoint.left_out {
                *may_be_weights &=
                    !beside.as_ref().is_some_and(|it| is_training_state(&it.0, it.1));
            }
            let mut recipe = tensors::decide::recipe(self.request, checkpoint, pair)?;
            recipe.notes.warnings.extend(warnings);
            if !recipe.is_shard() {
                let mut alone = Model { shards: vec![&mut recipe], ..Model::default() };
                let (notes, _) = weights::decide(self.request, &mut alone)?;
                recipe.notes.extend(notes);
            }
            return Ok(Decided::Tensors(recipe));
        }
        let mut texture =
            textures::pipeline::Decided::new(self.request, source, pair, self.caster.threads)?;
        texture.notes.warnings.extend(warnings);
        Ok(Decided::Texture(Box::new(texture)))
    }

    /// Move. Also returns the file that goes with the output, as an ONNX model's external data does.
    pub fn run(
        &self,
        decided: Decided<'_>,
        source: &Source<'_>,
        sink: Option<&Sink>,
    ) -> Result<(Outcome, Option<Sink>)> {
        let outcome = match decided {
            Decided::Tensors(recipe) => {
                tensors::pipeline::file(recipe, self.caster, source, self.planned, sink)
            }
            Decided::Texture(texture) => texture.run(self.caster, sink),
            Decided::Graph(graph) => return graph.run(self.request, self.caster, sink),
        };
        Ok((outcome?, None))
    }

    /// Open, Decide and Move for the files of a cube's six faces.
    pub fn run_faces(&self, paths: &[PathBuf], output: &Path, sink: &Sink) -> Result<Outcome> {
        let open = |path: &PathBuf| self.planned.open(path, self.tracker).at(path);
        let (sources, mut files) =
            (paths.iter().map(open).collect::<Result<Vec<_>>>()?, Vec::new());
        for (path, source) in paths.iter().zip(&sources) {
            let from =
                containers::of_input(self.request, path, &source.start(list::START)?).at(path)?;
            if !from.is_texture() {
                return Err(Error::new(
                    ErrorKind::Unsupported,
                    "it is no image, so it is no face of a cube",
                )
                .at(path));
            }
            files.push((&**path, source, from));
        }
        let (from, to) =
            (files[0].2, containers::of_output(self.request, files[0].2, Some(output))?);
        let mut cube =
            textures::pipeline::Decided::of_faces(self.request, &files, to, self.caster.threads)?;
        cube.notes.warnings.extend(containers::warnings(
            self.request,
            [from, to],
            &paths[0],
            output,
        ));
        let outcome = cube.run(self.caster, Some(sink))?;
        files.iter().try_for_each(|(path, source, _)| source.check_unchanged().at(path))?;
        Ok(outcome)
    }

    /// Does `work` on every file, and returns the results in order. Large files take turns and use all
    /// the threads; small ones get a thread each. Only a cancellation stops the rest.
    pub fn each_file<F: Send, R: Send>(
        &self,
        files: Vec<F>,
        path: impl Fn(&F) -> &Path,
        work: impl Fn(&Job<'_>, F) -> Result<R> + Sync,
    ) -> Result<Vec<Result<R>>> {
        const LARGE: u64 = 16 << 20;
        let (large, small): (Vec<_>, Vec<_>) =
            files.into_iter().enumerate().partition(|(_, file)| size_of(path(file)) >= LARGE);
        let results = Mutex::new(Vec::new());
        let at_once = self.caster.threads.min(small.len()).max(1);
        for (files, at_once) in [(large, 1), (small, at_once)] {
            let job = Self {
                caster: Caster { threads: self.caster.threads / at_once, ..self.caster },
                ..*self
            };
            for_each(at_once, files.into_iter(), |(): &mut (), (index, file)| {
                match work(&job, file) {
                    Err(error) if error.kind == ErrorKind::Cancelled => Err(error),
                    result => {
                        lock(&results).push((index, result));
                        Ok(())
                    }
                }
            })?;
        }
        let mut results = std::mem::take(&mut *lock(&results));
        sort_by_key(&mut results, |&(index, _)| index);
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }
}

/// Shows what would be done with a file, while planning. None if it cannot be read.
pub(super) fn look_at<T>(
    request: &Request<'_>,
    input: &Path,
    output: Option<&Path>,
    look: impl FnOnce(Decided<'_>) -> T,
) -> Option<T> {
    let (job, source) =
        (Job::new(request, Tracker::unwatched()), Source::open(input, Tracker::unwatched()).ok()?);
    job.decide(&source, input, output).ok().map(look)
}

pub(super) fn size_of(path: &Path) -> u64 {
    path.metadata().map_or(0, |metadata| metadata.len())
}
