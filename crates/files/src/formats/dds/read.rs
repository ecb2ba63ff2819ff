//! Opens a DDS file.

use dds::PixelInfo;

use super::header::field::ALPHA_MODE;
use super::header::{ALPHA_MODE_BITS, Header, PREMULTIPLIED};
use super::surfaces::Surfaces;
use crate::error::{Result, invalid};
use crate::formats::image::{Image, Levels, Texture, emit_from};
use crate::io::source::Source;
use crate::options::Compression;
use crate::outcome::Notes;
use crate::text::counted;

/// The name and the size of texels that are not floats.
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
    let (type_name, texels) = match pixel {
        Some(pixel) => (String::new(), PixelInfo::fixed(pixel.size() as u8)),
        None => describe(&header.plainest().to_bytes())?,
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
    let Some(pixel) = pixel else {
        return Ok(Texture::Other {
            type_name,
            shape: shape.list(),
            compression: Compression::None,
            notes,
        });
    };

    let mut image = Image { notes, ..Image::new(shape, pixel)? };
    image.colour.premultiplied = header.words[ALPHA_MODE] & ALPHA_MODE_BITS == PREMULTIPLIED;
    if header.is_depth() {
        image.rename(&["depth"]);
    }
    if header.some_faces().is_some() {
        image.lost_elsewhere.push(
            "it is a cube map that lacks some faces; those that it has become layers".to_owned(),
        );
    }
    let levels: Levels<'_> = Box::new(move |level, emit| {
        let ([width, height, depth], len) = (shape.sides(level), surfaces.len(level));
        let (row, runs) =
            (width * pixel.size() as u64, if surfaces.alignment > 1 { height * depth } else { 1 });
        for start in (0..shape.surfaces()).map(|surface| data + surfaces.start(surface, level)) {
            for run in 0..runs {
                let mut reader = source.reader(start + run * (len / runs)).into_inner();
                emit_from(&mut reader, row * height * depth / runs, pixel.size(), emit)?;
            }
        }
        Ok(())
    });
    Ok(Texture::Floats(image, levels))
}
