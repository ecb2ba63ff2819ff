//! Reads the strips or tiles of a TIFF image as rows of texels.

use super::codec::{Codec, Method};
use super::samples::Samples;
use crate::formats::image::place::Place;
use crate::formats::image::{Emit, Shape};
use crate::io::Source;
use crate::support::{BLOCK, Result, fail, limits, product, resize};

/// The place of a strip or tile that a sparse file does not have.
const LEFT_OUT: (u64, u64) = (0, 0);
/// LZW does best of the older methods, and cannot expand a byte to more than this many.
const BEST_RATIO: u64 = 4096;

pub(super) struct Chunks {
    pub shape: Shape,
    pub samples: Samples,
    /// The stored bytes of the value that fills those which a sparse file leaves out.
    pub filling: [u8; 8],
    pub codec: Codec,
    /// The width and the height of a whole one.
    pub size: (usize, usize),
    /// The offset and the length of each, by plane, row and column.
    pub places: Vec<(u64, u64)>,
    pub planes: usize,
    /// Zero is white.
    pub is_inverted: bool,
}

impl Chunks {
    /// How many there are across and down.
    fn grid(&self) -> (usize, usize) {
        (
            (self.shape.width as usize).div_ceil(self.size.0),
            (self.shape.height as usize).div_ceil(self.size.1),
        )
    }

    /// Bytes in a row of one.
    fn row_len(&self) -> u64 {
        (self.size.0 as u64 * self.codec.samples as u64 * u64::from(self.samples.bits)).div_ceil(8)
    }

    /// The rows of the image in a row of them.
    fn height(&self, row: usize) -> usize {
        self.size.1.min(self.shape.height as usize - row * self.size.1)
    }

    /// The rows that are read at once. What is not compressed can be read in parts, and so be of any size.
    fn step(&self) -> usize {
        let most = if self.codec.method == Method::None {
            BLOCK as u64 / self.row_len()
        } else {
            u64::MAX
        };
        most.clamp(1, self.height(0) as u64) as usize
    }

    /// Fails unless all are there, and within the limits.
    pub fn check(&self, source: &Source<'_>) -> Result<()> {
        let (across, down) = self.grid();
        let count = product(&[across as u64, down as u64, self.planes as u64])?;
        if self.places.len() as u64 != count {
            fail!(Invalid, "it has {} strips or tiles, and needs {count}", self.places.len());
        }
        let rows = [across, self.shape.height as usize, self.planes].map(|it| it as u64);
        limits::IMAGE.check(product(&[product(&rows)?, self.row_len()])?)?;
        let ratio = match self.codec.method {
            Method::None => 1,
            Method::Zstandard => limits::ZSTD_RATIO,
            _ => BEST_RATIO,
        };
        for (index, &(offset, len)) in self.places.iter().enumerate().filter(|it| *it.1 != LEFT_OUT)
        {
            source.require(offset, len, format_args!("strip or tile {index}"))?;
            let needed = product(&[self.row_len(), self.height(index / across % down) as u64])?;
            if needed.div_ceil(ratio) > len {
                fail!(Invalid, "strip or tile {index} has too few bytes for its pixels");
            }
        }
        let widest =
            self.row_len().max(u64::from(self.shape.width) * self.samples.stored.size() as u64);
        limits::DECOMPRESSED.check(product(&[widest, self.step() as u64])?).map(drop)
    }

    /// A decompressed row of a strip or tile, with each value in whole bytes.
    fn values<'a>(
        &self,
        row: &'a mut [u8],
        widened: &'a mut Vec<u8>,
        scratch: &mut Vec<u8>,
    ) -> &'a [u8] {
        let (bits, count) = (usize::from(self.samples.bits), self.size.0 * self.codec.samples);
        widened.clear();
        if bits < 8 {
            let field = |at: usize| row[at * bits / 8] << (at * bits % 8) >> (8 - bits);
            widened.extend((0..count).map(|at| field(at) * self.samples.step()));
        } else {
            self.codec.restore(row, scratch);
            return row;
        }
        widened
    }

    /// How many a sparse file leaves out.
    pub fn left_out(&self) -> usize {
        self.places.iter().filter(|it| **it == LEFT_OUT).count()
    }

    /// Fills a plane's `place` in the texels of a column of strips or tiles, in a band of the image's rows.
    fn fill(&self, band: &mut [u8], column: usize, place: Place) {
        for row in band.chunks_exact_mut(self.shape.width as usize * place.stride) {
            let texels = row[column * self.size.0 * place.stride..].chunks_exact_mut(place.stride);
            for texel in texels.take(self.size.0) {
                for value in texel[place.offset..][..place.run].chunks_exact_mut(self.codec.size) {
                    value.copy_from_slice(&self.filling[..value.len()]);
                }
            }
        }
    }

    pub fn emit(&self, source: &Source<'_>, emit: Emit<'_>) -> Result<()> {
        let ((across, down), codec, texel) = (self.grid(), self.codec, self.samples.stored.size());
        let (line, row_len) = (self.shape.width as usize * texel, self.row_len() as usize);
        let used = Place {
            offset: 0,
            run: texel.min(codec.samples * codec.size),
            stride: codec.samples * codec.size,
        };
        let [mut chunk, mut band, mut scratch, mut widened] = [const { Vec::new() }; 4];
        for (row, top) in (0..down)
            .flat_map(|row| (0..self.height(row)).step_by(self.step()).map(move |top| (row, top)))
        {
            let rows = self.step().min(self.height(row) - top);
            let band = resize(&mut band, rows * line)?;
            for (plane, column) in
                (0..texel / used.run).flat_map(|plane| (0..across).map(move |it| (plane, it)))
            {
                let index = (plane * down + row) * across + column;
                let place = Place { offset: plane * used.run, run: used.run, stride: texel };
                if self.places[index] == LEFT_OUT {
                    // Only reading asks the watcher whether to go on.
                    source.bytes(0, 1, "a strip or tile")?;
                    self.fill(band, column, place);
                    continue;
                }
                let chunk = resize(&mut chunk, rows * row_len)?;
                let (offset, len) = match self.places[index] {
                    (offset, _) if codec.method == Method::None => {
                        (offset + top as u64 * row_len as u64, chunk.len())
                    }
                    (offset, len) => (offset, limits::DECOMPRESSED.check(len)?),
                };
                let stored = source.bytes(offset, len, "a strip or tile")?;
                if codec.decompress(&stored, chunk).is_none() {
                    fail!(Invalid, "strip or tile {index} is damaged");
                }
                for (from, to) in chunk.chunks_exact_mut(row_len).zip(band.chunks_exact_mut(line)) {
                    let from = self.values(from, &mut widened, &mut scratch);
                    let to = &mut to[column * self.size.0 * texel..];
                    if used.stride == texel {
                        let len = to.len().min(from.len());
                        to[..len].copy_from_slice(&from[..len]);
                    } else {
                        place.scatter(used.gather(from, &mut scratch)?, to);
                    }
                }
            }
            if self.is_inverted {
                let colours = if self.samples.stored.channels > 2 { 3 } else { 1 };
                band.chunks_exact_mut(texel)
                    .flat_map(|it| &mut it[..colours * codec.size])
                    .for_each(|it| *it = !*it);
            }
            band.chunks(line).try_for_each(|row| emit(self.samples.texels(row, &mut scratch)))?;
        }
        Ok(())
    }
}
