//! Opens a PNG image.

use std::io::BufReader;

use png::{BitDepth, Decoder, DecodingError, Info, Transformations};

use crate::formats::image::colour::{Curve, Primaries};
use crate::formats::image::{Emit, Image, Levels, Pixel, Shape, Texture};
use crate::io::{Source, SourceReader};
use crate::request::Compression;
use crate::support::limits::{self, DEFLATE_RATIO};
use crate::support::{Error, Result, big_endian, fail, invalid, little_endian, resize};

type Reader<'a> = png::Reader<BufReader<SourceReader<'a>>>;

fn damaged(error: DecodingError) -> Error {
    match error {
        DecodingError::IoError(error) => error.into(),
        other => invalid(format!("it is not a sound PNG image: {other}")),
    }
}

/// Reads up to the pixels. Palettes, `tRNS` and depths below 8 bits are expanded, which is exact.
fn start<'a>(source: &'a Source<'a>) -> Result<(Reader<'a>, Shape, Pixel)> {
    let mut decoder = Decoder::new(source.reader(0));
    decoder.set_transformations(Transformations::EXPAND);
    decoder.set_ignore_text_chunk(true);
    let header = decoder.read_header_info().map_err(damaged)?;
    let shape = Shape::flat(header.width, header.height).checked()?;
    if shape.texels(0) * header.bits_per_pixel() as u64 / 8 / DEFLATE_RATIO > source.len {
        fail!(Invalid, "it has too few bytes for its pixels; the download may be incomplete");
    }
    let reader = decoder.read_info().map_err(damaged)?;
    let pixel = match reader.output_color_type() {
        (kind, BitDepth::Sixteen) => Pixel::unorm16(kind.samples()),
        (kind, _) => Pixel::unorm8(kind.samples()),
    };
    Ok((reader, shape, pixel))
}

fn emit_rows(source: &Source<'_>, emit: Emit<'_>) -> Result<()> {
    let ((mut reader, shape, pixel), mut buffer) = (start(source)?, Vec::new());
    let row = shape.width as usize * pixel.size();
    let mut emit_row = |row: &mut [u8]| {
        if pixel.size() > pixel.channels {
            row.as_chunks_mut()
                .0
                .iter_mut()
                .for_each(|it| *it = u16::from_be_bytes(*it).to_le_bytes());
        }
        emit(row)
    };
    if reader.info().interlaced {
        // The top row is whole only once most of the passes are read.
        let whole = resize(&mut buffer, limits::DECOMPRESSED.check(pixel.bytes(shape, 0))?)?;
        reader.next_frame(whole).map_err(damaged)?;
        whole.chunks_mut(row).try_for_each(emit_row)?;
    } else {
        let row = resize(&mut buffer, row)?;
        for _ in 0..shape.height {
            reader.read_row(row).map_err(damaged)?.ok_or_else(|| invalid("it lacks some rows"))?;
            emit_row(row)?;
        }
    }
    reader.finish().map_err(damaged)
}

/// In the specification's order of precedence. The chunks after a profile that is not understood are
/// there for readers that cannot apply it.
fn read_colour(info: &Info<'_>, image: &mut Image) {
    let (primaries, curve) = if let Some(points) = info.coding_independent_code_points {
        // From the numbers of ITU-T H.273 to those of Khronos.
        let primaries = [(1, 1), (5, 2), (6, 3), (9, 4), (12, 10)];
        let curves = [(8, 1), (13, 2), (1, 3), (6, 3), (14, 3), (15, 3), (18, 8), (16, 10)];
        let find =
            |pairs: &[(u8, u8)], number| pairs.iter().find(|it| it.0 == number).map(|it| it.1);
        let primaries = find(&primaries, points.color_primaries).and_then(Primaries::from_khronos);
        let curve = find(&curves, points.transfer_function).map(Curve::from_khronos);
        if primaries.is_none() || curve.is_none() || !points.is_video_full_range_image {
            let warning = "its cICP chunk names a colour space or a range that is not applied";
            image.notes.warnings.push(warning.to_owned());
        }
        (primaries.unwrap_or(Primaries::Unspecified), curve)
    } else if info.icc_profile.as_ref().is_some_and(|profile| image.read_profile(profile)) {
        return;
    } else if info.srgb.is_some() {
        (Primaries::Bt709, Some(Curve::Srgb))
    } else {
        let primaries = info.chrm_chunk.map(|it| {
            let xy = [it.red, it.green, it.blue, it.white]
                .map(|(x, y)| [x, y].map(|it| it.into_value()));
            Primaries::new(std::array::from_fn(|at| xy[at / 2][at % 2]), Primaries::ROUNDING)
        });
        let curve =
            info.gama_chunk.map(|it| it.into_scaled()).filter(|&it| it > 0).map(|it| match it {
                99_900..=100_100 => Curve::Linear,
                // This is how programs that write no sRGB chunk say sRGB.
                45_000..=45_500 => Curve::Srgb,
                power => Curve::Power(power),
            });
        (primaries.unwrap_or(image.colour.primaries), curve)
    };
    (image.colour.primaries, image.colour.curve) = (primaries, curve.unwrap_or_default());
    image.states_curve = curve.is_some();
}

/// The start of its Exif data, which some programs put after the pixels.
fn exif(source: &Source<'_>) -> Option<Vec<u8>> {
    let (mut at, mut head) = (8, [[0; 4]; 2]);
    loop {
        source.read_unwatched(at, head.as_flattened_mut()).ok()?;
        let len = u32::from_be_bytes(head[0]);
        match &head[1] {
            b"eXIf" => {
                return source.bytes(at + 8, len.min(1 << 16) as usize, "its Exif data").ok();
            }
            b"IEND" => return None,
            _ => at += 12 + u64::from(len),
        }
    }
}

/// The orientation in the first directory of Exif data, which are laid out as a TIFF is.
fn orientation(exif: &[u8]) -> Option<usize> {
    const TAG: usize = 274;
    const ENTRY: usize = 12;
    let number = |at: usize, len: usize| {
        let bytes = exif.get(at..)?.get(..len)?;
        Some(if exif.starts_with(b"MM") { big_endian(bytes) } else { little_endian(bytes) } as usize)
    };
    let directory = number(4, 4)?;
    let mut entries = (0..number(directory, 2)?).map(|index| directory + 2 + ENTRY * index);
    number(entries.find(|&at| number(at, 2) == Some(TAG))? + 8, 2)
}

pub(super) fn open<'a>(source: &'a Source<'a>) -> Result<Texture<'a>> {
    let (reader, shape, pixel) = start(source)?;
    let mut image = Image::new(shape, pixel)?;
    (image.compression, image.own_type) = (Compression::Zlib, Some(pixel.format.name().to_owned()));
    if pixel.channels <= 2 {
        image.rename(&["Y", "A"]);
    }
    read_colour(reader.info(), &mut image);
    if let Some(turn @ 2..=8) = exif(source).as_deref().and_then(orientation) {
        image.lose(&format!("its Orientation of {turn}, which turns or mirrors it, is"));
    }
    if reader.info().animation_control.is_some() {
        image.notes.warnings.push("it is animated, and only its first image is read".to_owned());
    }
    let levels: Levels<'_> = Box::new(move |_, emit| emit_rows(source, emit));
    Ok(Texture::Read(image, levels))
}
