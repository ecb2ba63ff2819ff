//! Decides what an image's texels become in a container, and converts them on the way there.

use halfcast::{Converter, Counts, Format, Nan, Rows, Texel};

use super::image::{Emit, Image, Pixel, RGBA, own_name};
use super::planes::{self, Origin, Place, Scratch};
use super::{exr, rules_change_specials};
use crate::error::{Result, fail};
use crate::gauge::Gauge;
use crate::limits::resize;
use crate::run::{Outcome, Run};
use crate::text::some_of;
use crate::{Channels, Container, Target};

pub(super) struct Recoder<'a> {
    run: &'a Run<'a>,
    pub image: &'a Image<'a>,
    /// The output's texel, unless its channels differ in format, which only EXR allows.
    pub pixel: Pixel,
    /// The output's channels: each one's name, origin and format (before any packing).
    pub outputs: Vec<(&'a str, Origin, Format)>,
    gauges: Vec<Gauge>,
}

/// How many channels the output has.
fn channel_count(
    run: &Run<'_>,
    image: &Image<'_>,
    format: Target,
    (to, same_container): (Container, bool),
) -> Result<usize> {
    let packed = !matches!(format, Target::Format(_));
    let lacks_rgb = to == Container::Dds && format == Target::Format(Format::F16);
    Ok(match (run.options.channels, image.pixel.channels) {
        (Some(Channels::Rgba), _) if packed => {
            fail!(Unsupported, "{format} has no alpha; use --to f16, or leave out --channels")
        }
        (Some(Channels::Rgb), _) if lacks_rgb => fail!(
            Unsupported,
            "DDS has no half format of three channels; use --channels rgba, .ktx2, or --to r11g11b10f"
        ),
        (Some(Channels::Rgba), _) => 4,
        (Some(Channels::Rgb), _) => 3,
        _ if packed => 3,
        (None, 3) if lacks_rgb || (to == Container::Ktx2 && !same_container) => 4,
        (None, count) => count,
    })
}

impl<'a> Recoder<'a> {
    pub fn new(
        run: &'a Run<'a>,
        image: &'a Image<'a>,
        (to, same_container): (Container, bool),
        outcome: &mut Outcome,
    ) -> Result<Self> {
        let (options, from) = (run.options, image.pixel.unpacked());
        let reasons =
            image.channels.iter().map(|channel| (channel.name.as_str(), channel.protected));
        let chosen = exr::choose(
            run,
            reasons.map(|(name, protected)| (vec![name], protected)),
            &mut outcome.notices,
        );
        let format = options.to.filter(|_| chosen.contains(&true)).unwrap_or(image.pixel.format);
        // An inspection may ask about a format that no container has.
        if run.histogram.is_none() {
            check_format(format, to)?;
        }

        let count = channel_count(run, image, format, (to, same_container))?;
        let pixel = Pixel { channels: count, format };
        let grey = image.channels[0].name == "Y" && count > 2;
        let source_of = |index: usize| match (grey, index) {
            (true, 0..3) => Some(0),
            (true, _) => (image.channels.len() == 2).then_some(1),
            _ => (index < image.channels.len()).then_some(index),
        };
        let used: Vec<usize> = (0..count).filter_map(source_of).collect();
        let kept: Vec<&str> = used
            .iter()
            .filter(|&&index| !chosen[index])
            .map(|&index| image.channels[index].name.as_str())
            .collect();
        if to != Container::Exr && !kept.is_empty() && format != image.pixel.format {
            fail!(
                Unsupported,
                "all channels of a .{to} have one format, so {} cannot be kept; .exr would allow that",
                some_of(&kept)
            );
        }
        if !used.contains(&(image.channels.len() - 1)) && options.channels.is_none() {
            outcome.warnings.push(format!("its alpha is dropped, since {format} has none"));
        }

        let moved: Vec<String> = (0..count)
            .filter(|&index| to != Container::Exr && !grey && index < image.channels.len())
            .map(|index| (&image.channels[index].name, RGBA[index]))
            .filter(|(name, place)| !own_name(name).eq_ignore_ascii_case(place))
            .map(|(name, place)| format!("{name:?} is stored as {place}"))
            .collect();
        if !moved.is_empty() && run.histogram.is_none() {
            outcome.notices.push(format!("channels have no names in .{to}: {}", moved.join(", ")));
        }

        let values = (0..image.shape.levels)
            .map(|level| image.shape.texels(level) * image.shape.surfaces())
            .sum::<u64>();
        let is_same = format == image.pixel.format
            && !(rules_change_specials(options) && format != Target::Rgb9E5);
        let gauges: Vec<Gauge> = image
            .channels
            .iter()
            .enumerate()
            .map(|(index, channel)| {
                let mut gauge = Gauge::floats(&channel.name, &image.shape.list(), from, None);
                let to = (chosen[index]
                    && used.contains(&index)
                    && !(is_same && channel.stored == format))
                    .then_some(format);
                let share = |pixel: Pixel| values * pixel.size() as u64 / pixel.channels as u64;
                gauge.bytes =
                    (share(image.pixel), share(if to.is_some() { pixel } else { image.pixel }));
                (gauge.to, gauge.type_name) = (to, channel.stored.name().to_owned());
                gauge
            })
            .collect();

        let outputs = (0..count)
            .map(|index| {
                let name = if count > 2 { RGBA[index] } else { &image.channels[index].name };
                match source_of(index) {
                    Some(source) => {
                        (name, Origin::Channel(source), gauges[source].new_format().unwrap_or(from))
                    }
                    None => {
                        let format = if pixel.packed().is_some() { from } else { pixel.unpacked() };
                        (name, Origin::Constant(if index == 3 { 1.0 } else { 0.0 }, format), format)
                    }
                }
            })
            .collect();
        Ok(Self { run, image, pixel, outputs, gauges })
    }

    pub fn changes_nothing(&self) -> bool {
        self.pixel == self.image.pixel && self.gauges.iter().all(|gauge| gauge.to.is_none())
    }

    pub fn into_gauges(self) -> Vec<Gauge> {
        self.gauges
    }

    /// Gives a level's converted texels to `emit`.
    pub fn level(&self, level: u32, emit: Emit<'_>) -> Result<()> {
        let (source, from) = (self.image.pixel, self.image.pixel.unpacked());
        let places = Place::all(std::iter::repeat_n(from.size(), source.channels), 1);
        let new_places = Place::all(self.outputs.iter().map(|output| output.2.size()), 1);
        let outputs: Vec<(Origin, Place)> =
            self.outputs.iter().map(|output| output.1).zip(new_places).collect();
        let (mut unpacked, mut converted, mut packed, mut scratch) =
            (Vec::new(), Vec::new(), Vec::new(), Scratch::default());
        (self.image.levels)(level, &mut |block| {
            let texels = block.len() / source.size();
            let plain = match source.packed() {
                Some(layout) => unpack(layout, block, &mut unpacked)?,
                None => block,
            };
            let converted = resize(&mut converted, texels * outputs[0].1.stride)?;
            planes::convert(
                self.run,
                &self.gauges,
                (plain, &places),
                (converted, &outputs),
                &mut scratch,
            )?;
            match self.pixel.packed() {
                Some(_) if self.changes_nothing() => emit(block),
                Some(layout) => emit(self.pack(converted, layout, &mut packed)?),
                None => emit(converted),
            }
        })
    }

    /// Packs RGB texels, and gives each channel its share of the counts.
    fn pack<'b>(&self, rgb: &[u8], layout: Texel, packed: &'b mut Vec<u8>) -> Result<&'b [u8]> {
        let from = self.image.pixel.unpacked();
        let texels = rgb.len() / Texel::Rgb(from).size();
        let pack = |rgb: &[u8], packed: &mut Vec<u8>| -> Result<Counts> {
            let dst = resize(packed, texels * layout.size())?;
            Ok(self.run.converter.convert_pixels(
                Texel::Rgb(from),
                rgb,
                layout,
                dst,
                Rows::new(texels, 1),
                1.0,
            )?)
        };
        let mut clean = Counts::default();
        clean.values = 3 * texels as u64;
        let lossless = pack(rgb, packed)? == clean;

        let [mut back, mut before, mut after, mut spare] = [const { Vec::new() }; 4];
        let back = unpack(layout, packed, &mut back)?;
        let places = |format: Format| Place::all(std::iter::repeat_n(format.size(), 3), 1);
        let channels = self.outputs.iter().zip(places(from).into_iter().zip(places(Format::F32)));
        for (index, (output, (place, new_place))) in channels.enumerate() {
            // Grey fills all three channels, and is counted once.
            if output.1 != Origin::Channel(index) {
                continue;
            }
            let (before, after) =
                (place.gather(rgb, &mut before)?, new_place.gather(back, &mut after)?);
            let mut counts = Counts::default();
            if !lossless {
                let mut alone = vec![0; rgb.len()];
                place.scatter(before, &mut alone);
                counts = pack(&alone, &mut spare)?;
                // Under a shared exponent, what underflows depends on the other channels.
                let zeros = |plane: &[u8], size: usize| {
                    plane
                        .chunks(size)
                        .filter(|value| {
                            value[..size - 1].iter().all(|&byte| byte == 0)
                                && value[size - 1] << 1 == 0
                        })
                        .count() as u64
                };
                if layout == Texel::Rgb9E5 {
                    counts.underflowed = zeros(after, Format::F32.size())
                        - zeros(before, from.size())
                        - counts.negatives
                        - counts.nans;
                }
            }
            counts.values = texels as u64;
            self.gauges[index].record(
                self.run,
                counts,
                (from, before),
                Some((Format::F32, after)),
            )?;
        }
        Ok(packed)
    }
}

/// Packed texels as RGB f32, which holds them exactly.
fn unpack<'a>(layout: Texel, block: &[u8], rgb: &'a mut Vec<u8>) -> Result<&'a [u8]> {
    let (texels, to) = (block.len() / layout.size(), Texel::Rgb(Format::F32));
    let rgb = resize(rgb, texels * to.size())?;
    Converter::new().nan(Nan::Preserve).parallel(false).convert_pixels(
        layout,
        block,
        to,
        rgb,
        Rows::new(texels, 1),
        1.0,
    )?;
    Ok(rgb)
}

pub(super) fn check_format(format: Target, container: Container) -> Result<()> {
    match (format, container) {
        (Target::Format(Format::F16 | Format::F32), _)
        | (Target::R11G11B10F | Target::Rgb9E5, Container::Ktx2 | Container::Dds) => Ok(()),
        (Target::Format(_), Container::Exr) => {
            fail!(Unsupported, "EXR cannot hold {format}; use --to f16 or f32")
        }
        (_, Container::Exr) => {
            fail!(Unsupported, "EXR cannot hold {format}; write .ktx2 or .dds, or use --to f16")
        }
        _ => fail!(
            Unsupported,
            ".{container} is not written in {format}; use --to f16, f32, r11g11b10f or rgb9e5"
        ),
    }
}
