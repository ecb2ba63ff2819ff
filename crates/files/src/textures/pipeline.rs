//! Takes a texture through Open and Decide, and then through Move.

use std::path::Path;

use super::planes::Planes;
use super::recipe::{ImageRecipe, PartRecipe};
use super::{decide, exr_blocks, exr_levels, faces, mover};
use crate::formats::exr::blocks::Reader;
use crate::formats::{Destination, FileType, Holds, Levels, Texture, exr};
use crate::io::{Sink, Source};
use crate::request::Request;
use crate::results::{Notes, Outcome, Subject};
use crate::support::{At, Error, ErrorKind, Result, lock};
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

/// Why each channel of an EXR should stay float, if it should.
type Protected = Option<Vec<Option<&'static str>>>;

/// Opens a file as one image of up to four channels.
fn open<'a>(
    request: &Request<'_>,
    source: &'a Source<'a>,
    [from, to]: [&FileType; 2],
    threads: usize,
) -> Result<(Texture<'a>, Protected)> {
    if let Holds::Texture { open: Some(open), .. } = from.holds {
        return Ok((open(source)?, None));
    }
    let reader = Reader::open(source)?;
    let (image, picked, protected) = decide::pick::image(request, &reader.headers.parts, to)?;
    let levels = exr_levels::levels(reader, picked, image.pixel, threads);
    Ok((Texture::Read(image, levels), Some(protected)))
}

impl<'a> Decided<'a> {
    /// For the files of a cube's six faces, in the order +X, −X, +Y, −Y, +Z, −Z.
    pub fn of_faces(
        request: &Request<'_>,
        files: &[(&'a Path, &'a Source<'a>, &'static FileType)],
        to: &'static FileType,
        threads: usize,
    ) -> Result<Self> {
        decide::target::check_compression(request, to)?;
        let face = |&(path, source, from): &(&'a Path, &'a Source<'a>, &FileType)| match open(
            request,
            source,
            [from, to],
            threads,
        )
        .at(path)?
        .0
        {
            Texture::Read(image, levels) => Ok((path, image, levels)),
            Texture::Other { type_name, .. } => Err(Error::new(
                ErrorKind::Unsupported,
                format!("its texels ({type_name}) are not decoded"),
            )
            .at(path)),
        };
        let (image, levels) = faces::joined(files.iter().map(face).collect::<Result<_>>()?)?;
        let ((_, source, from), mut notes) = (files[0], Notes::default());
        let (recipe, subjects) =
            decide::image::recipe(request, image, None, [from, to], true, &mut notes)?;
        Ok(Self {
            subjects,
            notes,
            source,
            containers: [from, to],
            work: Work::Image(Box::new(recipe), levels),
        })
    }

    pub fn new(
        request: &Request<'_>,
        source: &'a Source<'a>,
        containers: [&'static FileType; 2],
        threads: usize,
    ) -> Result<Self> {
        let ([from, to], mut notes) = (containers, Notes::default());
        decide::target::check_compression(request, to)?;
        if containers == [&exr::TYPE; 2] && decide::parts::suffice(request) {
            let reader = Reader::open(source)?;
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
        let (texture, protected) = open(request, source, [from, to], threads)?;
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
                let (recipe, subjects) = decide::image::recipe(
                    request, image, protected, containers, false, &mut notes,
                )?;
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
                    let original = (from == to && !recipe.is_new).then_some(source);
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
