//! EXR to EXR, block by block, with every part, level and attribute kept.

use exr::compression::Compression as Method;
use halfcast::Format;

use super::blocks::{self, Block, Reader, Writer, affordable};
use super::codec::{self, Codec};
use super::header::{Channel, Part};
use super::protect::{self, Guard};
use crate::error::{Result, fail};
use crate::gauge::Gauge;
use crate::limits::resize;
use crate::run::{Outcome, Run};
use crate::sink::Sink;
use crate::source::Source;
use crate::textures::planes::{self, Origin, Place, Scratch};
use crate::textures::{copy, recode, rules_change_specials};
use crate::workers::in_order;
use crate::{Channels, Container, Target};

/// The fewest scan lines in one piece of work.
const BAND: usize = 16;

/// What becomes of a part.
struct Change {
    new: Part,
    gauges: Vec<Gauge>,
    /// For each new channel.
    origins: Vec<Origin>,
    /// Otherwise the blocks pass as they are stored.
    rewritten: bool,
}

impl Change {
    fn new(
        run: &Run<'_>,
        (old, label): (&Part, Option<&str>),
        guard: &Guard,
        outcome: &mut Outcome,
    ) -> Self {
        let to = match run.options.to {
            Some(Target::Format(to)) => Some(to),
            _ => None,
        };
        let names: Vec<String> = old
            .channels
            .iter()
            .map(|channel| String::from_utf8_lossy(&channel.name).into_owned())
            .collect();
        let full: Vec<String> = names
            .iter()
            .map(|name| label.map_or_else(|| name.clone(), |part| format!("{part}/{name}")))
            .collect();
        let candidates =
            old.channels.iter().zip(names.iter().zip(&full)).map(|(channel, (name, full))| {
                let narrows = channel.format == Some(Format::F32)
                    && to.is_some_and(|to| to.size() < Format::F32.size());
                let reason = guard.reason(label.unwrap_or(""), name).filter(|_| narrows);
                ([full.as_str(), name].into_iter().chain(label).collect(), reason)
            });
        let chosen = protect::choose(run, candidates, &mut outcome.notices);

        let (width, height) = old.levels[0].size;
        let values: u64 =
            old.levels.iter().map(|level| level.size.0 as u64 * level.size.1 as u64).sum();
        let (mut gauges, mut channels) = (Vec::new(), Vec::new());
        for (index, channel) in old.channels.iter().enumerate() {
            let dropped = run.options.channels == Some(Channels::Rgb)
                && channel.name == b"A"
                && old.channels.len() > 1;
            let changes = |to: &Format| {
                chosen[index]
                    && !dropped
                    && (channel.format != Some(*to) || rules_change_specials(run.options))
            };
            let shape = [height as u64, width as u64];
            let mut gauge = match channel.format {
                Some(from) => Gauge::floats(&full[index], &shape, from, to.filter(changes)),
                None => Gauge::other(&full[index], &shape, "u32", 0),
            };
            let new = Channel { format: gauge.new_format().or(channel.format), ..channel.clone() };
            gauge.bytes = (
                values * channel.size() as u64,
                if dropped { 0 } else { values * new.size() as u64 },
            );
            channels.extend((!dropped).then_some((new, Origin::Channel(index))));
            gauges.push(gauge);
        }
        let has = |name: &str| names.iter().any(|known| known == name);
        if run.options.channels == Some(Channels::Rgba) && has("R") && !has("A") {
            let format = to.unwrap_or(Format::F16);
            channels.push((
                Channel { name: b"A".into(), format: Some(format), linear: false },
                Origin::Constant(1.0, format),
            ));
            channels.sort_by(|a, b| a.0.name.cmp(&b.0.name));
        }

        if run.options.channels.is_some() && !has("R") && !has("A") {
            outcome.warnings.push(
                "--channels leaves a part as it is unless it has an R or an A with no layer"
                    .to_owned(),
            );
        }

        let (channels, origins): (Vec<Channel>, _) = channels.into_iter().unzip();
        let asked = run.options.compression.map(codec::method);
        let rewritten = channels != old.channels
            || gauges.iter().any(|gauge| gauge.to.is_some())
            || asked.is_some_and(|method| method != old.method);
        let mut new = Part { channels, method: asked.unwrap_or(old.method), ..old.clone() };
        if rewritten && new.method.may_loose_data() {
            outcome.notices.push(format!("its {} is lossy, so ZIP takes its place", old.method));
            new.method = Method::ZIP16;
        }
        Self { new, gauges, origins, rewritten }
    }
}

#[derive(Default)]
struct Buffers {
    codec: Codec,
    lines: Vec<u8>,
    converted: Vec<u8>,
    scratch: Scratch,
}

/// The first block of each piece of work, in the order of the file, and the blocks in a piece.
fn pieces(reader: &Reader<'_>, part: usize, new: &Part) -> (Vec<Block>, usize) {
    let old = &reader.headers.parts[part];
    // Every method's number of lines is a power of two, so a band is whole blocks of either.
    let step = if old.tile.is_some() {
        1
    } else {
        BAND.max(new.block_size().1).div_ceil(old.block_size().1)
    };
    let mut pieces = Vec::new();
    for (level, &size) in old.levels.iter().enumerate() {
        let (across, down) = old.grid(size);
        pieces.extend(
            (0..down)
                .step_by(step)
                .flat_map(|row| (0..across).map(move |column| Block { part, level, column, row })),
        );
    }
    if old.tile.is_some() {
        pieces.sort_by_cached_key(|&block| reader.offset(block));
    } else if old.bottom_up {
        pieces.reverse();
    }
    (pieces, step)
}

fn rewrite_part(
    run: &Run<'_>,
    reader: &Reader<'_>,
    (index, change): (usize, &Change),
    writer: &mut Writer<'_>,
    writes: bool,
) -> Result<()> {
    let (old, new) = (&reader.headers.parts[index], &change.new);
    let (pieces, step) = pieces(reader, index, new);
    let threads = affordable(
        run.threads.min(pieces.len()),
        (old.check_block()? * step).max(new.check_block()?),
    );
    let work = |Buffers { codec, lines, converted, scratch }: &mut Buffers, first: Block| {
        lines.clear();
        let mut blocks = Vec::new();
        for row in first.row..(first.row + step).min(old.grid(old.levels[first.level]).1) {
            blocks
                .push((Block { row, ..first }, reader.read(Block { row, ..first }, codec, lines)?));
        }
        if change.rewritten || run.histogram.is_some() {
            let places = |part: &Part| {
                Place::all(part.channels.iter().map(Channel::size), first.size(old).0)
            };
            let outputs: Vec<(Origin, Place)> =
                change.origins.iter().copied().zip(places(new)).collect();
            let converted = resize(converted, lines.len() / old.pixel_size() * new.pixel_size())?;
            planes::convert(
                run,
                &change.gauges,
                (lines, &places(old)),
                (converted, &outputs),
                scratch,
            )?;
            if writes {
                let row = first.row * old.block_size().1 / new.block_size().1;
                blocks = blocks::compress(new, Block { row, ..first }, converted, codec)?;
            }
        }
        if old.bottom_up {
            blocks.reverse();
        }
        Ok(blocks)
    };
    in_order(
        threads,
        pieces.into_iter(),
        work,
        |blocks| if writes { writer.write(blocks) } else { Ok(()) },
    )
}

pub(in crate::textures) fn rewrite(
    run: &Run<'_>,
    source: &Source<'_>,
    sink: &Sink,
) -> Result<Outcome> {
    let reader = Reader::open(source)?;
    match run.options.to {
        Some(to) if !sink.discards() => recode::check_format(to, Container::Exr)?,
        Some(to @ (Target::R11G11B10F | Target::Rgb9E5)) => fail!(
            Unsupported,
            "EXR cannot hold {to}; add --container ktx2 to see what that would lose"
        ),
        _ => {}
    }
    let (parts, mut outcome) = (&reader.headers.parts, Outcome::default());
    let guard = Guard::new(parts);
    let changes = parts.iter().enumerate().map(|(index, part)| {
        let label = if part.name.is_empty() { format!("part{index}") } else { part.name.clone() };
        Change::new(run, (part, (parts.len() > 1).then_some(&label)), &guard, &mut outcome)
    });
    let changes: Vec<Change> = changes.collect();

    let changed = changes.iter().any(|change| change.rewritten);
    let headers =
        reader.headers.with_parts(changes.iter().map(|change| change.new.clone()).collect());
    let mut writer = Writer::new(sink, &headers);
    for change in changes.iter().enumerate() {
        rewrite_part(run, &reader, change, &mut writer, changed && !sink.discards())?;
    }
    outcome.gauges = changes.into_iter().flat_map(|change| change.gauges).collect();
    outcome.notices.dedup();
    outcome.warnings.dedup();
    if changed {
        writer.finish().map(|()| outcome)
    } else {
        copy(source, sink, outcome, "it has nothing to convert")
    }
}
