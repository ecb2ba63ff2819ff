//! The texture containers. EXR to EXR goes block by block and keeps everything; every other pair
//! meets in an [`Image`].

mod dds;
pub(crate) mod exr;
mod hdr;
mod image;
mod ktx;
mod pfm;
mod planes;
mod recode;

use halfcast::{Nan, Overflow};

use self::image::{Content, Image};
use self::recode::Recoder;
use crate::detect::Kind;
use crate::error::{Result, fail};
use crate::gauge::Gauge;
use crate::run::{Outcome, Run};
use crate::sink::Sink;
use crate::source::Source;
use crate::{Compression, Container, OnOverflow, Options};

pub(crate) fn convert(
    run: &Run<'_>,
    (source, kind): (&Source<'_>, Kind),
    (sink, to): (&Sink, Container),
) -> Result<Outcome> {
    let methods: &[Compression] = match to {
        Container::Exr => &[
            Compression::None,
            Compression::Rle,
            Compression::Zips,
            Compression::Zip,
            Compression::Piz,
        ],
        Container::Ktx2 => &[Compression::None, Compression::Zstd, Compression::Zlib],
        Container::Dds => &[Compression::None],
    };
    if let Some(asked) = run.options.compression.filter(|asked| !methods.contains(asked)) {
        let names: Vec<&str> = methods.iter().map(|method| method.name()).collect();
        fail!(Unsupported, ".{to} has no {asked} compression; it takes {}", names.join(", "));
    }

    let content = match kind {
        Kind::Texture(Container::Exr) if to == Container::Exr => {
            return exr::rewrite(run, source, sink);
        }
        Kind::Texture(Container::Exr) => Content::Floats(exr::read(run, source)?),
        Kind::Texture(Container::Ktx2) => ktx::read(source)?,
        Kind::Texture(Container::Dds) => dds::read(source)?,
        Kind::Hdr => Content::Floats(hdr::read(source)?),
        _ => Content::Floats(pfm::read(source)?),
    };
    let same_container = kind == Kind::Texture(to);
    match content {
        Content::Floats(image) => convert_image(run, (source, image), (sink, to), same_container),
        Content::Other { type_name, shape, compression } => {
            let options = run.options;
            if !same_container
                || options.channels.is_some()
                || options.compression.is_some_and(|asked| asked != compression)
            {
                fail!(
                    Unsupported,
                    "its texels ({type_name}) are not floats, so it can only be copied as it is: to a .{} file, without --channels or --compression",
                    kind.extension()
                );
            }
            copy(
                source,
                sink,
                Outcome::of(vec![Gauge::other("texels", &shape, &type_name, source.len)]),
                "its texels are not floats",
            )
        }
    }
}

fn convert_image(
    run: &Run<'_>,
    (source, image): (&Source<'_>, Image<'_>),
    (sink, to): (&Sink, Container),
    same_container: bool,
) -> Result<Outcome> {
    let mut outcome = Outcome::default();
    let recoder = Recoder::new(run, &image, (to, same_container), &mut outcome)?;
    let compression = run.options.compression.or(same_container.then_some(image.compression));
    let unchanged =
        same_container && recoder.changes_nothing() && compression == Some(image.compression);
    if unchanged || sink.discards() {
        (0..image.shape.levels).try_for_each(|level| recoder.level(level, &mut |_| Ok(())))?;
    } else {
        match to {
            Container::Exr => exr::write(run, &recoder, sink, &mut outcome)?,
            Container::Ktx2 => {
                ktx::write(&recoder, compression.unwrap_or(Compression::None), sink)?
            }
            Container::Dds => dds::write(&recoder, sink)?,
        }
    }
    outcome.gauges = recoder.into_gauges();
    outcome.notices.extend(image.notices);
    if !same_container {
        outcome.warnings.extend(image.lost_elsewhere);
    }
    if unchanged { copy(source, sink, outcome, "it has nothing to convert") } else { Ok(outcome) }
}

/// Copies a texture that has been checked to be whole.
fn copy(source: &Source<'_>, sink: &Sink, mut outcome: Outcome, why: &str) -> Result<Outcome> {
    sink.copy(source)?;
    if !sink.discards() {
        outcome.notices.push(format!("{why}, so it is copied unchanged"));
    }
    Ok(Outcome { copied: true, ..outcome })
}

/// Whether the rules change some values even from a format to itself.
fn rules_change_specials(options: &Options) -> bool {
    options.nan == Nan::Zero || options.overflow == OnOverflow::Rule(Overflow::Saturate)
}
