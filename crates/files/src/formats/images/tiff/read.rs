//! Opens the first image of a TIFF file.

use std::io::BufReader;

use halfcast::Format;
use tiff::decoder::ChunkType;
use tiff::tags::{ByteOrder, Tag};
use tiff::{TiffError, TiffResult};

use super::chunks::Chunks;
use super::codec::{Codec, Method, Predictor};
use crate::formats::image::{Image, Levels, Pixel, Shape, Texture, integers};
use crate::io::{Source, SourceReader};
use crate::support::{Error, ErrorKind, Result, counted, fail, invalid, limits};

type Decoder<'a> = tiff::decoder::Decoder<BufReader<SourceReader<'a>>>;

fn checked<T>(result: TiffResult<T>) -> Result<T> {
    result.map_err(|error| match error {
        TiffError::IoError(error) => error.into(),
        TiffError::UnsupportedError(what) => Error::new(
            ErrorKind::Unsupported,
            format!("it is a kind of TIFF that is not read: {what}"),
        ),
        other => invalid(format!("it is not a sound TIFF image: {other}")),
    })
}

/// A tag's first number, or the one that the specification has for its absence.
fn number(decoder: &mut Decoder<'_>, tag: Tag, usual: u16) -> Result<u16> {
    let numbers = checked(decoder.find_tag_unsigned_vec(tag))?;
    Ok(numbers.and_then(|it| it.first().copied()).unwrap_or(usual))
}

/// The channel after the colours is alpha, whatever it is marked as. Three or four grey ones are colours,
/// as GDAL writes those, unless the second is marked as alpha.
fn pixel(decoder: &mut Decoder<'_>, samples: usize) -> Result<Pixel> {
    const UNSIGNED: u16 = 1;
    const FLOAT: u16 = 3;
    let bits = number(decoder, Tag::BitsPerSample, 1)?;
    let channels = match (number(decoder, Tag::PhotometricInterpretation, 1)?, samples) {
        (0 | 1, 2..) if number(decoder, Tag::ExtraSamples, 0)? != 0 => 2,
        (0 | 1, ..=4) | (2, 3..) => samples.min(4),
        (kind, _) => {
            let kind = match kind {
                3 => "indices into a palette",
                5 => "CMYK",
                6 => "YCbCr",
                _ => "of another kind",
            };
            fail!(
                Unsupported,
                "its pixels are {kind}, with {}; grey and RGB are read, with or without alpha",
                counted(samples as u64, "channel")
            )
        }
    };
    Ok(match (number(decoder, Tag::SampleFormat, UNSIGNED)?, bits) {
        (UNSIGNED, 8) => Pixel::unorm8(channels),
        (UNSIGNED, 16) => Pixel::unorm16(channels),
        (FLOAT, 16) => Pixel::plain(channels, Format::F16),
        (FLOAT, 32) => Pixel::plain(channels, Format::F32),
        (FLOAT, 64) => Pixel::plain(channels, Format::F64),
        (kind, _) => {
            let kind = if kind == FLOAT {
                "floats"
            } else if kind == UNSIGNED {
                "integers"
            } else {
                "signed or complex numbers"
            };
            fail!(
                Unsupported,
                "its values are {kind} of {bits} bits; unsigned integers of 8 and 16 are read, and floats of 16, 32 and 64"
            )
        }
    })
}

/// The crate has checked that there are as many strips or tiles as the image needs.
fn chunks(decoder: &mut Decoder<'_>, shape: Shape, pixel: Pixel, samples: usize) -> Result<Chunks> {
    let method = match number(decoder, Tag::Compression, 1)? {
        1 => Method::None,
        5 => Method::Lzw,
        8 | 32_946 => Method::Deflate,
        32_773 => Method::PackBits,
        other => {
            let name = match other {
                6 | 7 => "JPEG".to_owned(),
                34_925 => "LZMA".to_owned(),
                50_000 => "Zstandard".to_owned(),
                50_001 => "WebP".to_owned(),
                _ => format!("number {other}"),
            };
            fail!(Unsupported, "its compression, {name}, is not read; LZW, ZIP and PackBits are")
        }
    };
    // As in libtiff, only LZW and deflate have a predictor.
    let predictor = match (method, number(decoder, Tag::Predictor, 1)?) {
        (Method::Lzw | Method::Deflate, 2) => Predictor::Values,
        (Method::Lzw | Method::Deflate, 3) => Predictor::Bytes,
        _ => Predictor::None,
    };
    let is_inverted = number(decoder, Tag::PhotometricInterpretation, 1)? == 0;
    if number(decoder, Tag::FillOrder, 1)? != 1 || (is_inverted && integers(pixel.format).is_none())
    {
        fail!(
            Unsupported,
            "its bits are in reverse order, or its floats have white as zero, which is not read"
        );
    }
    let is_planar = number(decoder, Tag::PlanarConfiguration, 1)? == 2;
    let codec = Codec {
        method,
        predictor,
        is_big_endian: decoder.byte_order() == ByteOrder::BigEndian,
        size: pixel.size() / pixel.channels,
        samples: if is_planar { 1 } else { samples },
    };
    let [offsets, lens] = match decoder.get_chunk_type() {
        ChunkType::Tile => [Tag::TileOffsets, Tag::TileByteCounts],
        ChunkType::Strip => [Tag::StripOffsets, Tag::StripByteCounts],
    }
    .map(|tag| checked(decoder.get_tag_u64_vec(tag)));
    let (width, height) = decoder.chunk_dimensions();
    let size = (limits::SIDE.check(width.into())?, height.min(shape.height) as usize);
    Ok(Chunks {
        shape,
        pixel,
        codec,
        size,
        places: offsets?.into_iter().zip(lens?).collect(),
        is_inverted,
    })
}

pub(super) fn open<'a>(source: &'a Source<'a>) -> Result<Texture<'a>> {
    const ASSOCIATED: u16 = 1;
    const TRANSFER_FUNCTION: Tag = Tag::Unknown(301);
    const IMAGE_DEPTH: Tag = Tag::Unknown(32_997);
    let mut decoder = checked(Decoder::new(source.reader(0)))?;
    if let depth @ 2.. = number(&mut decoder, IMAGE_DEPTH, 1)? {
        fail!(Unsupported, "it is a volume of {depth} slices, and only flat TIFF images are read");
    }
    let (width, height) = checked(decoder.dimensions())?;
    let samples = usize::from(number(&mut decoder, Tag::SamplesPerPixel, 1)?);
    let (shape, pixel) = (Shape::flat(width, height).checked()?, pixel(&mut decoder, samples)?);
    let mut image = Image::new(shape, pixel)?;
    let chunks = chunks(&mut decoder, shape, pixel, samples)?;
    chunks.check(source)?;

    image.own_type = Some(pixel.format.name().to_owned());
    if pixel.channels <= 2 {
        image.rename(&["Y", "A"]);
    }
    image.colour.premultiplied = number(&mut decoder, Tag::ExtraSamples, 0)? == ASSOCIATED;
    let mut has = |tag| decoder.image_ifd().find_entry(tag).is_some();
    let (has_profile, has_table) = (has(Tag::IccProfile), has(TRANSFER_FUNCTION));
    if has_profile {
        image.read_profile(&decoder.get_tag_u8_vec(Tag::IccProfile).unwrap_or_default());
    } else if has_table {
        image.lose("its TransferFunction is");
    }
    if let turn @ 2..=8 = number(&mut decoder, Tag::Orientation, 1)? {
        image.lose(&format!("its Orientation of {turn}, which turns or mirrors it, is"));
    }
    if let extra @ 1.. = samples.saturating_sub(pixel.channels) {
        let extra = counted(extra as u64, "channel");
        image
            .lost_elsewhere
            .push(format!("what follows its colours and alpha is left out: {extra}"));
    }
    // ImageJ may store a whole stack behind one directory.
    let description = decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let is_stack = description.starts_with("ImageJ=")
        && description.lines().any(|it| it.starts_with("images=") && it != "images=1");
    if decoder.more_images() || is_stack {
        image
            .lost_elsewhere
            .push("it has more pages or levels, and only the first is read".to_owned());
    }
    let levels: Levels<'_> = Box::new(move |_, emit| chunks.emit(source, emit));
    Ok(Texture::Read(image, levels))
}
