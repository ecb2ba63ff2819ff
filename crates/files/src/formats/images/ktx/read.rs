//! Opens a KTX2 file.

use std::io::{BufReader, Read};

use flate2::bufread::ZlibDecoder;
use ktx2::{Format, KeyValueDataIterator, LevelIndex, SupercompressionScheme as Scheme};

use super::front::{COLOUR, Front, GREY, PREMULTIPLIED, more_blocks, pixel_of, read_front};
use crate::formats::image::colour::{Colour, Curve, Primaries};
use crate::formats::image::{Image, Levels, Shape, Texture, emit_from, integers};
use crate::io::Source;
use crate::request::{Compression, Target};
use crate::results::Notes;
use crate::support::limits::{self, DEFLATE_RATIO, ZSTD_RATIO};
use crate::support::{Error, Result, fail};

/// The bytes that a level needs by the descriptor's size of a texel block, or zero if it gives none.
fn least_size(descriptor: &[u8], shape: Shape, level: u32) -> u64 {
    let Some(&[width, height, depth, _, bytes, ..]) = descriptor.get(COLOUR.end..) else {
        return 0;
    };
    // The descriptor holds each of a block's sides less one.
    let sides = shape.sides(level).into_iter().zip([width, height, depth]);
    let blocks: u64 = sides.map(|(side, block)| side.div_ceil(u64::from(block) + 1)).product();
    blocks * shape.surfaces() * u64::from(bytes)
}

/// The bytes of a level, decompressed.
fn decompressed<'a>(
    source: &'a Source<'_>,
    level: LevelIndex,
    compression: Compression,
) -> Result<Box<dyn Read + 'a>> {
    let stored = BufReader::new(source.reader(level.byte_offset).take(level.byte_length));
    Ok(match compression {
        Compression::Zstd => Box::new(zstd::Decoder::with_buffer(stored)?),
        Compression::Zlib => Box::new(ZlibDecoder::new(stored)),
        _ => Box::new(stored),
    })
}

/// Passes a level to `consume`, which reads all that it should hold, and checks that it ends there.
fn with_level(
    source: &Source<'_>,
    number: u32,
    level: LevelIndex,
    compression: Compression,
    consume: impl FnOnce(&mut dyn Read) -> Result<()>,
) -> Result<()> {
    let whole = || {
        let mut reader = decompressed(source, level, compression)?;
        consume(&mut reader)?;
        if reader.read(&mut [0])? > 0 {
            fail!(Invalid, "it holds more than its index says");
        }
        Ok(())
    };
    whole().map_err(|error: Error| error.within(format_args!("level {number}")))
}

pub(super) fn open<'a>(source: &'a Source<'a>) -> Result<Texture<'a>> {
    let Front { header, shape, levels, descriptor, key_values } = read_front(source)?;
    let mut known = pixel_of(header.format);
    let is_floats =
        known.is_some_and(|(it, _)| integers(it.format).is_none() && it.format != Target::Bc6h);
    let type_name =
        header.format.map_or("undefined".to_owned(), |format| format!("{format:?}").to_lowercase());
    let (compression, ratio) = match header.supercompression_scheme {
        None => (Compression::None, 1),
        Some(Scheme::Zstandard) => (Compression::Zstd, ZSTD_RATIO),
        Some(Scheme::ZLIB) => (Compression::Zlib, DEFLATE_RATIO),
        Some(_) if !is_floats => {
            known = None;
            (Compression::None, u64::MAX)
        }
        Some(scheme) => {
            fail!(Unsupported, "its supercompression, {scheme:?}, is not read; zstd and zlib are")
        }
    };
    for (number, level) in (0..).zip(&levels) {
        source.require(level.byte_offset, level.byte_length, format_args!("level {number}"))?;
        let len = limits::IMAGE.check(level.uncompressed_byte_length)? as u64;
        let needed = known.map_or(len, |(pixel, _)| pixel.bytes(shape, number) * shape.surfaces());
        let too_small = header.format.is_some() && len < least_size(&descriptor, shape, number);
        if len != needed || too_small || len / ratio > level.byte_length {
            fail!(Invalid, "level {number} does not have the size that its format and sides need");
        }
    }

    let Some((pixel, order)) = known else {
        if header.format.is_some_and(|format| {
            [
                Format::R64_SFLOAT,
                Format::R64G64_SFLOAT,
                Format::R64G64B64_SFLOAT,
                Format::R64G64B64A64_SFLOAT,
            ]
            .contains(&format)
        }) {
            fail!(Unsupported, "its texels are 64-bit floats; those of 16 and 32 bits are read");
        }
        for (number, &level) in (0..).zip(&levels).filter(|_| compression != Compression::None) {
            let len = level.uncompressed_byte_length;
            with_level(source, number, level, compression, |reader| {
                emit_from(reader, len, 1, &mut |_| Ok(()))
            })?;
        }
        return Ok(Texture::Other {
            type_name,
            shape: shape.list(),
            compression,
            notes: Notes::default(),
        });
    };

    more_blocks(&descriptor)?;
    let mut image = Image::new(shape, pixel)?;
    let levels: Levels<'_> = Box::new(move |number, emit| {
        let level = levels[number as usize];
        with_level(source, number, level, compression, |reader| {
            order.emit_from(reader, level.uncompressed_byte_length, pixel, emit)
        })
    });
    (image.compression, image.own_type) = (compression, (!is_floats).then_some(type_name));
    image.signed = header.format == Some(Format::BC6H_SFLOAT_BLOCK);
    if header.format == Some(Format::D32_SFLOAT) {
        image.rename(&["depth"]);
    }
    read_meaning(&descriptor, &key_values, &mut image);
    if header.index.dfd_byte_length == 0 {
        let warning = "it has no format descriptor, which KTX2 requires; it is read by its format alone, as BT.709";
        image.notes.warnings.push(warning.to_owned());
    }
    Ok(Texture::Read(image, levels))
}

fn read_meaning(descriptor: &[u8], key_values: &[u8], image: &mut Image) {
    for (key, value) in KeyValueDataIterator::new(key_values) {
        let value = String::from_utf8_lossy(value.strip_suffix(b"\0").unwrap_or(value));
        image.is_bottom_up |= key == "KTXorientation" && value.contains('u');
        match key {
            "KTXswizzle" if GREY.get(image.pixel.channels - 1) == Some(&&*value) => image.rename(&["Y", "A"]),
            "KTXswizzle" if value == "rgba" => {}
            "KTXorientation" if !value.contains(['l', 'u', 'o']) => {}
            "KTXswizzle" | "KTXorientation" => image.lost_elsewhere.push(format!(
                "its {key} {value:?} is not carried over or applied: the texels keep their stored order"
            )),
            "KTXmapRange" => image.lose("its KTXmapRange, which scales the values, is"),
            "KTXanimData" => image.lose("its KTXanimData, which makes the layers frames, is"),
            "KTXcubemapIncomplete" => image.lose("its KTXcubemapIncomplete, which makes the layers faces, is"),
            _ => {}
        }
    }
    let [primaries, curve, flags] = [0, 1, 2].map(|index| descriptor[COLOUR.start + index]);
    let known = Primaries::from_khronos(primaries);
    if known.is_none() {
        image.lose("its primaries are");
    }
    let (primaries, curve) = (known.unwrap_or(Primaries::Unspecified), Curve::from_khronos(curve));
    let curve = if image.pixel.format == Target::Srgb8 { Curve::Srgb } else { curve };
    image.states_curve = curve != Curve::Other(0);
    image.colour = Colour { primaries, curve, premultiplied: flags & PREMULTIPLIED != 0 };
}
