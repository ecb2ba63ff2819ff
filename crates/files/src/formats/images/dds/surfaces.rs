//! Where the surfaces of a DDS file lie. Writers often get the header wrong, so of the ways to read it
//! the one is taken that accounts for the file's size.

use dds::{PixelInfo, Size};

use super::header::field::*;
use super::header::*;
use crate::formats::image::{BLOCK_BYTES, BLOCK_SIDE, Order, Pixel, Shape};
use crate::support::{Result, product};

#[derive(Clone, Copy)]
pub(super) struct Surfaces {
    pub shape: Shape,
    pub texels: PixelInfo,
    /// Each row starts at a multiple of this.
    pub alignment: u64,
}

pub(super) fn texels_of(pixel: Pixel, order: Order) -> PixelInfo {
    match pixel {
        Pixel::BC6H => PixelInfo::block(BLOCK_BYTES as u8, (BLOCK_SIDE as u8, BLOCK_SIDE as u8)),
        _ => PixelInfo::fixed(order.size(pixel) as u8),
    }
}

impl Surfaces {
    /// Bytes in one surface of a level.
    pub fn len(self, level: u32) -> u64 {
        let [width, height, depth] = self.shape.sides(level);
        let bytes =
            |height| self.texels.surface_bytes(Size::new(width as u32, height as u32)).unwrap_or(0);
        depth
            * if self.alignment > 1 {
                bytes(1).next_multiple_of(self.alignment) * height
            } else {
                bytes(height)
            }
    }

    /// Where a level of a surface starts.
    pub fn start(self, surface: u64, level: u32) -> u64 {
        let before = |level: u32| (0..level).map(|level| self.len(level)).sum::<u64>();
        surface * before(self.shape.levels) + before(level)
    }

    pub fn total(self) -> u64 {
        self.start(self.shape.surfaces(), 0)
    }

    /// The reading that fills `data` bytes, and whether its header had to be overruled. If none does,
    /// that of the header, with any padding that it declares and has room for.
    pub fn find(header: &Header, texels: PixelInfo, data: u64) -> Result<(Self, bool)> {
        let (declared, words) = (declared(header)?, &header.words);
        let plain = Self { shape: declared, texels, alignment: 1 };
        let (row, pitch) = (
            plain.texels.surface_bytes(Size::new(declared.width, 1)).unwrap_or(0),
            u64::from(words[PITCH]),
        );
        // A pitch that the file has no room for is wrong, and sizes by it could overflow. The count of
        // surfaces may be six times too large.
        let [_, height, depth] = declared.sides(0);
        let has_room = product(&[pitch, height, depth, declared.surfaces().div_ceil(6)])
            .is_ok_and(|it| it <= data);
        let is_padded = words[FLAGS] & HAS_PITCH != 0 && pitch > row && has_room;
        let mut alignments = vec![1];
        if matches!(texels, PixelInfo::Fixed { .. }) {
            let powers =
                (2..=9).map(|power| 1 << power).chain((declared.levels == 1).then_some(pitch));
            alignments.extend(powers.filter(|&it| is_padded && row.next_multiple_of(it) == pitch));
            alignments.push(4);
        }

        // A mark that stands alone may be the wrong one, and a count of layers may count faces.
        let mut shapes = vec![declared];
        if !header.legacy && words[MISC] & MISC_CUBE == 0 {
            shapes.push(Shape { faces: 1, ..declared });
        }
        if words[DIMENSION] != TEXTURE_3D {
            shapes.push(Shape { depth: 0, ..declared });
        }
        if declared.faces == 6 && declared.layers.is_multiple_of(6) {
            shapes.insert(
                1,
                Shape {
                    layers: if declared.layers > 6 { declared.layers / 6 } else { 0 },
                    ..declared
                },
            );
        }
        let counts = [declared.levels].into_iter().chain((1..=declared.full_chain()).rev());
        let readings =
            counts.flat_map(|levels| shapes.iter().map(move |&shape| Shape { levels, ..shape }));
        let readings = readings.filter(|shape| shape.checked().is_ok());
        let mut readings = readings.flat_map(|shape| {
            alignments.iter().map(move |&alignment| Self { shape, texels, alignment })
        });
        if let Some(exact) = readings.find(|it| it.total() == data) {
            return Ok((exact, exact.shape != declared));
        }
        let padded = Self { alignment: alignments.get(1).copied().unwrap_or(1), ..plain };
        Ok((
            if is_padded && alignments.len() > 2 && padded.total() <= data {
                padded
            } else {
                plain
            },
            false,
        ))
    }
}

/// The shape by either of the header's marks.
fn declared(header: &Header) -> Result<Shape> {
    let (words, legacy) = (&header.words, header.legacy);
    let is_marked_deep = words[CAPS2] & CAPS2_VOLUME != 0 || words[FLAGS] & HAS_DEPTH != 0;
    let is_marked_cube =
        words[CAPS2] & (CAPS2_CUBE | CAPS2_ALL_FACES) != 0 && words[WIDTH] == words[HEIGHT];
    let cube = header.some_faces().is_none() && (words[MISC] & MISC_CUBE != 0 || is_marked_cube);
    let volume = words[DIMENSION] == TEXTURE_3D
        || (!cube && is_marked_deep && words[DEPTH] > 1)
        || (!cube && legacy && words[CAPS2] & CAPS2_VOLUME != 0);
    let layers = header.some_faces().map_or(words[LAYERS], u32::count_ones);
    let shape = Shape {
        width: words[WIDTH],
        height: if words[DIMENSION] == TEXTURE_1D && words[HEIGHT] <= 1 {
            0
        } else {
            words[HEIGHT]
        },
        depth: if volume { words[DEPTH].max(1) } else { 0 },
        layers: if layers > 1 { layers } else { 0 },
        faces: if cube && words[DIMENSION] != TEXTURE_3D { 6 } else { 1 },
        levels: 1,
    };
    Shape { levels: words[LEVELS].clamp(1, shape.full_chain()), ..shape }.checked()
}
