//! Takes a texture through Open and Decide, and then through Move.

use super::planes::Planes;
use super::recipe::{ImageRecipe, PartRecipe};
use super::{decide, exr_blocks, exr_levels, mover};
use crate::formats::exr::blocks::Reader;
use crate::formats::{Destination, FileType, Holds, Levels, Texture};
use crate::io::{Sink, Source};
use crate::request::Request;
use crate::results::{Notes, Outcome, Subject};
use crate::support::{Result, lock};
use crate::values::{Caster, Counter};

enum Work<'a> {
    Image(Box<ImageRecipe>, Levels<'a>),
    Parts(Vec<PartRecipe>, Reader<'a>),
    /// It is only read through, and has so many levels.
    Check(Levels<'a>, u32),
    Nothing,
}

/// A texture of which all is decided, and no texel read.
pub(crate) struct Decided<'a> {
    pub subjects: Vec<Subject>,
    pub notes: Notes,
    source: &'a Source<'a>,
    pub containers: [&'static FileType; 2],
    work: Work<'a>,
}

impl<'a> Decided<'a> {
    pub fn new(
        request: &Request<'_>,
        source: &'a Source<'a>,
        containers: [&'static FileType; 2],
        threads: usize,
    ) -> Result<Self> {
        let ([from, to], mut notes) = (containers, Notes::default());
        decide::target::check_compression(request, to)?;
        let (texture, protected) = if let Holds::Texture { open: Some(open), .. } = from.holds {
            (open(source)?, None)
        } else {
            let reader = Reader::open(source)?;
            if from == to && !decide::shape::reshapes(request) {
                let (recipes, subjects) =
                    decide::parts::recipe(request, &reader.headers.parts, &mut notes)?;
                return Ok(Self {
                    subjects,
                    notes,
                    source,
                    containers,
                    work: Work::Parts(recipes, reader),
                });
            }
            let (image, picked, protected) =
                decide::pick::image(request, &reader.headers.parts, to)?;
            let levels = exr_levels::levels(reader, picked, image.pixel, threads);
            (Texture::Read(image, levels), Some(protected))
        };
        let as_it_is = |type_name, shape| {
            let (name, bytes) = ("texels".to_owned(), (source.len, source.len));
            vec![Subject { name, shape, type_name, from: None, to: None, bytes }]
        };
        let (work, subjects) = match texture {
            Texture::Read(image, levels)
                if decide::source::is_left(request, &image, containers) =>
            {
                decide::source::leave(request, &image, from, &mut notes)?;
                (
                    Work::Check(levels, image.shape.levels),
                    as_it_is(image.own_type.unwrap_or_default(), image.shape.list()),
                )
            }
            Texture::Read(image, levels) => {
                let (recipe, subjects) =
                    decide::image::recipe(request, image, protected, containers, &mut notes)?;
                (Work::Image(Box::new(recipe), levels), subjects)
            }
            Texture::Other { type_name, shape, compression, notes: odd } => {
                notes.extend(odd);
                decide::source::opaque(request, &type_name, compression, containers, &mut notes)?;
                (Work::Nothing, as_it_is(type_name, shape))
            }
        };
        Ok(Self { subjects, notes, source, containers, work })
    }

    /// One that is copied is still read through, which shows that it is whole.
    pub fn run(self, caster: Caster<'_>, sink: Option<&Sink>) -> Result<Outcome> {
        let Self { subjects, notes, source, containers: [from, to], work } = self;
        let counters: Vec<Counter> = subjects.iter().map(|_| Counter::default()).collect();
        let (planes, written) = (
            Planes { caster, subjects: &subjects, counters: &counters },
            sink.filter(|_| !notes.copied),
        );
        let filters = matches!(&work, Work::Image(recipe, _) if recipe.filters);
        match work {
            Work::Image(recipe, levels) => {
                let mut writer = None;
                if let (Some(sink), Holds::Texture { create: Some(create), .. }) =
                    (written, &to.holds)
                {
                    let original = (from == to && recipe.cube.is_none()).then_some(source);
                    writer = Some(create(
                        &recipe.layout,
                        Destination { sink, original, threads: caster.threads },
                    )?);
                }
                mover::run(planes, &recipe, levels, source, writer)?;
            }
            Work::Parts(recipes, reader) => exr_blocks::run(planes, &reader, &recipes, written)?,
            Work::Check(levels, count) => {
                (0..count).try_for_each(|level| levels(level, &mut |_| Ok(())))?
            }
            Work::Nothing => {}
        }
        sink.filter(|_| notes.copied).map_or(Ok(()), |sink| sink.copy(source))?;
        let mut outcome = Outcome {
            items: subjects.into_iter().zip(counters.iter().map(|it| *lock(it))).collect(),
            notes,
        };
        outcome.note_texture(filters);
        Ok(outcome)
    }
}
