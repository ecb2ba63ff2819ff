//! Opens a DDS file.

use dds::PixelInfo;

use super::header::field::{ALPHA_MODE, DXGI};
use super::header::{ALPHA_MODE_BITS, Header, PREMULTIPLIED, SIGNED_BC6H};
use super::surfaces::{Surfaces, texels_of};
use crate::formats::image::colour::Curve;
use crate::formats::image::{Image, Levels, Pixel, Texture, integers};
use crate::io::Source;
use crate::request::{Compression, Target};
use crate::results::Notes;
use crate::support::{Result, counted, invalid};

/// The name and the size of its texels.
fn describe(header: &[u8]) -> Result<(String, PixelInfo)> {
    let header = dds::header::Header::read(
        &mut &header[..],
        &dds::header::ParseOptions::new_permissive(None),
    )
    .map_err(|error| invalid(format!("its header is malformed: {error}")))?;
    let size = PixelInfo::from_header(&header)
        .map_err(|error| invalid(format!("its size cannot be told: {error}")))?;
    let name = dds::Format::from_header(&header)
        .map_or("unknown".to_owned(), |it| format!("{it:?}").to_lowercase());
    Ok((name, size))
}

pub(super) fn open<'a>(source: &'a Source<'a>) -> Result<Texture<'a>> {
    let header = Header::read(source)?;
    let (data, pixel) = (header.to_bytes().len() as u64, header.pixel());
    let (type_name, texels) = match (pixel, describe(&header.plainest().to_bytes())) {
        (Some((pixel, order)), described) => {
            (described.map_or(pixel.format.name().to_owned(), |it| it.0), texels_of(pixel, order))
        }
        (None, described) => described?,
    };
    let (surfaces, overruled) = Surfaces::find(&header, texels, source.len - data)?;
    source.require(data, surfaces.total(), "the last surface")?;
    let (shape, mut notes) = (surfaces.shape, Notes::default());
    if overruled {
        let (surfaces, levels) =
            (counted(shape.surfaces(), "surface"), counted(shape.levels.into(), "mip level"));
        notes.warnings.push(format!("its header does not fit its size, which is that of {surfaces} with {levels}; it is read as that"));
    }
    if let left @ 1.. = source.len - data - surfaces.total() {
        let left = counted(left, "byte");
        notes.warnings.push(format!(
            "its header accounts for all but the last {left}; it may be wrong, and surfaces missed"
        ));
    }
    let Some((pixel, order)) = pixel else {
        return Ok(Texture::Other {
            type_name,
            shape: shape.list(),
            compression: Compression::None,
            notes,
        });
    };

    notes.warnings.extend(header.doubt().map(str::to_owned));
    let mut image = Image { notes, ..Image::new(shape, pixel)? };
    image.colour.premultiplied = header.words[ALPHA_MODE] & ALPHA_MODE_BITS == PREMULTIPLIED;
    if header.is_depth() {
        image.rename(&["depth"]);
    } else if header.is_grey() {
        image.rename(&["Y", "A"]);
    }
    if pixel.format == Target::Srgb8 {
        image.colour.curve = Curve::Srgb;
    }
    let is_typeless = header.typed().is_some();
    // Only DXGI tells sRGB from linear.
    (image.states_curve, image.signed) =
        (!header.legacy && !is_typeless, header.words[DXGI] == SIGNED_BC6H);
    let is_floats = integers(pixel.format).is_none() && pixel != Pixel::BC6H;
    image.own_type = (!is_floats || is_typeless).then_some(type_name);
    if is_typeless {
        // Only 16 bits are as often unorm as floats.
        let is_doubtful = pixel.format == Target::Format(halfcast::Format::F16);
        let said = if is_doubtful { &mut image.notes.warnings } else { &mut image.notes.notices };
        said.push(format!("its format is typeless, and is read as {}", pixel.format));
    }
    if header.some_faces().is_some() {
        image.lost_elsewhere.push(
            "it is a cube map that lacks some faces; those that it has become layers".to_owned(),
        );
    }
    let levels: Levels<'_> = Box::new(move |level, emit| {
        let ([width, height, depth], len) = (shape.sides(level), surfaces.len(level));
        let (used, runs) = match surfaces.alignment {
            1 => (len, 1),
            _ => (width * order.size(pixel) as u64, height * depth),
        };
        for start in (0..shape.surfaces()).map(|surface| data + surfaces.start(surface, level)) {
            for run in 0..runs {
                let mut reader = source.reader(start + run * (len / runs)).into_inner();
                order.emit_from(&mut reader, used, pixel, emit)?;
            }
        }
        Ok(())
    });
    Ok(Texture::Read(image, levels))
}
