//! Opens the first full image of a TIFF file.

use tiff::decoder::ChunkType;
use tiff::tags::{ByteOrder, Tag};

use super::chunks::Chunks;
use super::codec::{Codec, Method, Predictor};
use super::directory::{Decoder, checked, full_image, number};
use super::samples::Samples;
use crate::formats::image::colour::Curve;
use crate::formats::image::{Image, Levels, Shape, Texture, integers};
use crate::io::Source;
use crate::support::{Result, counted, fail, limits};

fn chunks(
    decoder: &mut Decoder<'_>,
    shape: Shape,
    samples: Samples,
    count: usize,
) -> Result<Chunks> {
    let method = match number(decoder, Tag::Compression, 1)? {
        1 => Method::None,
        5 => Method::Lzw,
        8 | 32_946 => Method::Deflate,
        32_773 => Method::PackBits,
        50_000 | 34_926 => Method::Zstandard,
        other => {
            let name = match other {
                2..=4 => "CCITT's for faxes".to_owned(),
                6 | 7 => "JPEG".to_owned(),
                34_925 => "LZMA".to_owned(),
                34_676 | 34_677 => "SGI's LogLuv".to_owned(),
                34_887 => "LERC".to_owned(),
                50_002 | 52_546 => "JPEG XL".to_owned(),
                50_001 => "WebP".to_owned(),
                _ => format!("number {other}"),
            };
            fail!(
                Unsupported,
                "its compression, {name}, is not read; LZW, ZIP, Zstandard and PackBits are"
            )
        }
    };
    // As in libtiff, these have no predictor.
    let predictor = match (method, number(decoder, Tag::Predictor, 1)?) {
        (Method::None | Method::PackBits, _) => Predictor::None,
        (_, 2..) if samples.bits < 8 => {
            fail!(Unsupported, "it has a predictor for values of under 8 bits")
        }
        (_, 2) => Predictor::Values,
        (_, 3) => Predictor::Bytes,
        _ => Predictor::None,
    };
    let is_inverted = number(decoder, Tag::PhotometricInterpretation, 1)? == 0;
    if number(decoder, Tag::FillOrder, 1)? != 1
        || (is_inverted && integers(samples.pixel.format).is_none())
    {
        fail!(
            Unsupported,
            "its bits are in reverse order, or its floats or signed values have white as zero, which is not read"
        );
    }
    let is_planar = number(decoder, Tag::PlanarConfiguration, 1)? == 2;
    let codec = Codec {
        method,
        predictor,
        is_big_endian: decoder.byte_order() == ByteOrder::BigEndian,
        size: samples.stored.size() / samples.stored.channels,
        samples: if is_planar { 1 } else { count },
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
        samples,
        filling: [0; 8],
        codec,
        size,
        places: offsets?.into_iter().zip(lens?).collect(),
        planes: if is_planar { count } else { 1 },
        is_inverted,
    })
}

pub(super) fn open<'a>(source: &'a Source<'a>) -> Result<Texture<'a>> {
    const ASSOCIATED: u16 = 1;
    const TRANSFER_FUNCTION: Tag = Tag::Unknown(301);
    const IMAGE_DEPTH: Tag = Tag::Unknown(32_997);
    const NODATA: u16 = 42_113;
    let (mut decoder, is_full) = full_image(source)?;
    if let depth @ 2.. = number(&mut decoder, IMAGE_DEPTH, 1)? {
        fail!(Unsupported, "it is a volume of {depth} slices, and only flat TIFF images are read");
    }
    let (width, height) = checked(decoder.dimensions())?;
    let samples = usize::from(number(&mut decoder, Tag::SamplesPerPixel, 1)?);
    let (shape, own) =
        (Shape::flat(width, height).checked()?, Samples::new(&mut decoder, samples)?);
    let (pixel, mut image) = (own.pixel, Image::new(shape, own.pixel)?);
    let mut chunks = chunks(&mut decoder, shape, own, samples)?;
    chunks.check(source)?;

    let own = &chunks.samples;
    image.own_type = Some(own.type_name());
    if !is_full {
        image
            .notes
            .warnings
            .push("it is marked as a reduced copy, and the file has no full image".to_owned());
    }
    if own.has_palette() {
        (image.colour.curve, image.states_curve) = (Curve::Srgb, true);
    }
    let text = decoder.get_tag_ascii_string(Tag::from_u16_exhaustive(NODATA)).unwrap_or_default();
    if let Some(stored) = text.trim().parse().ok().and_then(|value| own.store(value)) {
        let (mut buffer, mut nodata) = (Vec::new(), [0; 8]);
        let value = own.texels(&stored[..chunks.codec.size], &mut buffer);
        nodata[..value.len()].copy_from_slice(value);
        if !own.has_palette() && !chunks.is_inverted {
            image.nodata = Some(nodata);
        }
        image.notes.notices.push(format!("its holes are marked by {}, which is converted as any value is; mip levels leave them out", text.trim()));
        chunks.filling = stored;
    }
    if pixel.channels <= 2 {
        image.rename(&["Y", "A"]);
    }
    if let count @ 1.. = chunks.left_out() {
        let notes = &mut image.notes;
        let said =
            if count == chunks.places.len() { &mut notes.warnings } else { &mut notes.notices };
        said.push(format!(
            "it leaves out {count} of its {} strips or tiles, which are filled with its mark for holes, or with zeros",
            chunks.places.len()
        ));
    }
    // The tag tells of the last channels, of which alpha may be any.
    let extras = decoder.get_tag_u16_vec(Tag::ExtraSamples).unwrap_or_default();
    let alpha = (pixel.channels + extras.len()).saturating_sub(samples + 1);
    image.colour.premultiplied =
        pixel.channels.is_multiple_of(2) && extras.get(alpha) == Some(&ASSOCIATED);
    image.is_multiplied_on_curve = image.colour.premultiplied;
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
    if let extra @ 1.. = samples.saturating_sub(chunks.samples.stored.channels) {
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
