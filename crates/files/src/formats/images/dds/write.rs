//! Writes a DDS file.

use super::header::field::*;
use super::header::*;
use super::surfaces::{Surfaces, texels_of};
use crate::formats::file_type::Destination;
use crate::formats::image::{Layout, Order, Pixel, WriteLevels};
use crate::io::Sink;
use crate::support::{Result, fail};

fn header(
    &Layout { shape, pixel, colour, .. }: &Layout,
    original: Option<Header>,
) -> Result<Header> {
    let Some(&(dxgi, code, _)) = FORMATS.iter().find(|(.., known)| *known == pixel) else {
        fail!(Unsupported, "DDS has no format of {} channels of {}", pixel.channels, pixel.format);
    };
    let (volume, cube, mips) = (shape.depth > 0, shape.faces > 1, shape.levels > 1);
    if volume && shape.layers > 1 {
        fail!(Unsupported, "DDS cannot hold an array of volumes; .ktx2 can");
    }
    // Only a legacy header can say that a cube lacks faces.
    let some_faces = original.as_ref().and_then(Header::some_faces);
    let legacy = code != 0 && original.as_ref().is_some_and(|it| it.legacy);
    if some_faces.is_some() && !legacy {
        fail!(
            Unsupported,
            "it is a cube map that lacks some faces, which DDS cannot hold as {}",
            pixel.format
        );
    }
    let flag = |set: bool, bits: u32| if set { bits } else { 0 };

    let mut words = [0; END];
    words[ALPHA_MODE] = flag(colour.premultiplied, PREMULTIPLIED);
    if let Some(Header { words: old, .. }) = original {
        words[RESERVED].copy_from_slice(&old[RESERVED]);
        words[ALPHA_MODE] = old[ALPHA_MODE];
    }
    words[..MAGIC.len()].copy_from_slice(&MAGIC);
    words[FLAGS] = USUAL_FLAGS | flag(volume, HAS_DEPTH);
    (words[WIDTH], words[HEIGHT], words[DEPTH]) =
        (shape.width, shape.height.max(1), shape.depth.max(1));
    (words[PITCH], words[LEVELS]) = (shape.width * pixel.size() as u32, shape.levels);
    if pixel == Pixel::BC6H {
        words[FLAGS] ^= HAS_PITCH | HAS_LINEAR_SIZE;
        words[PITCH] = (pixel.bytes(shape, 0) / shape.sides(0)[2]).try_into().unwrap_or(0);
    }
    (words[FORMAT_SIZE], words[FORMAT_FLAGS], words[FOUR_CC]) =
        (FORMAT_BYTES, HAS_FOUR_CC, if legacy { code } else { DX10 });
    words[CAPS] =
        CAPS_TEXTURE | flag(volume || cube || mips, CAPS_COMPLEX) | flag(mips, CAPS_MIPMAP);
    words[CAPS2] = flag(cube, CAPS2_CUBE | CAPS2_ALL_FACES) | flag(volume, CAPS2_VOLUME);
    words[CAPS2] |= some_faces.map_or(0, |faces| CAPS2_CUBE | faces);
    (words[DXGI], words[MISC], words[LAYERS]) = (dxgi, flag(cube, MISC_CUBE), shape.layers.max(1));
    words[DIMENSION] = if volume {
        TEXTURE_3D
    } else if shape.height == 0 && pixel != Pixel::BC6H {
        TEXTURE_1D
    } else {
        TEXTURE_2D
    };
    Ok(Header { words, legacy })
}

struct Writer<'a> {
    sink: &'a Sink,
    surfaces: Surfaces,
    /// Where they start.
    data: u64,
    /// Bytes of each level.
    done: Vec<u64>,
}

pub(super) fn create<'a>(
    layout: &Layout,
    to: Destination<'a>,
) -> Result<Box<dyn WriteLevels + 'a>> {
    let header = header(layout, to.original.map(Header::read).transpose()?)?.to_bytes();
    to.sink.write_at(0, &header)?;
    let surfaces =
        Surfaces { shape: layout.shape, texels: texels_of(layout.pixel, Order::Rgb), alignment: 1 };
    let done = vec![0; layout.shape.levels as usize];
    Ok(Box::new(Writer { sink: to.sink, surfaces, data: header.len() as u64, done }))
}

impl WriteLevels for Writer<'_> {
    /// A level comes with its surfaces in a row, and here they lie apart.
    fn write(&mut self, level: u32, mut texels: &[u8]) -> Result<()> {
        let (len, done) = (self.surfaces.len(level), &mut self.done[level as usize]);
        while !texels.is_empty() {
            let (surface, within) = (*done / len, *done % len);
            let (part, rest) = texels.split_at((len - within).min(texels.len() as u64) as usize);
            self.sink.write_at(self.data + self.surfaces.start(surface, level) + within, part)?;
            (texels, *done) = (rest, *done + part.len() as u64);
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}
