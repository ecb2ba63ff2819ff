//! The sky as cells on the faces of a cube, in levels that each have four times as many as the one before.

use super::{direction, middle, normalised};
use crate::textures::values::bounded;

/// Cells on the side of a face in the coarsest level.
pub(super) const COARSEST: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Cell {
    /// The direction of the centre of its energy, which for a cell with the sun is the sun's.
    pub centre: [f32; 3],
    /// Its solid angle, and each channel's integral over that.
    pub area: f32,
    pub energy: [f32; 4],
}

pub(super) struct Pyramid {
    pub channels: usize,
    /// The coarsest first. Each has its cells by face, row and column.
    pub levels: Vec<Vec<Cell>>,
    /// The least and the greatest value of each channel, between which every mean lies.
    pub ranges: [(f64, f64); 4],
}

/// A cell while it is summed.
#[derive(Clone, Copy, Default)]
struct Sums {
    /// Directions, weighted by brightness.
    moment: [f64; 3],
    area: f64,
    energy: [f64; 4],
}

impl Sums {
    fn add(&mut self, other: &Self) {
        self.moment.iter_mut().zip(other.moment).for_each(|(sum, it)| *sum += it);
        self.energy.iter_mut().zip(other.energy).for_each(|(sum, it)| *sum += it);
        self.area += other.area;
    }
}

/// Takes the rows of a cube, and holds sums for one face at a time.
pub(super) struct Builder {
    side: usize,
    /// Cells on the side of a face in the finest level.
    cells: usize,
    rows: usize,
    sums: Vec<Sums>,
    pyramid: Pyramid,
    /// The NaNs and infinities of each channel.
    pub specials: [u64; 4],
}

impl Builder {
    /// `cells` is [`COARSEST`] times a power of two.
    pub fn new(side: usize, cells: usize) -> Self {
        let levels = (0..=(cells / COARSEST).ilog2())
            .map(|level| Vec::with_capacity(6 * (COARSEST << level).pow(2)));
        let pyramid = Pyramid {
            channels: 0,
            levels: levels.collect(),
            ranges: [(f64::INFINITY, f64::NEG_INFINITY); 4],
        };
        Self {
            side,
            cells,
            rows: 0,
            sums: vec![Sums::default(); cells * cells],
            pyramid,
            specials: [0; 4],
        }
    }

    /// As in mip levels, a NaN is left out and an infinity counts as the largest half. None for a texel with a NaN.
    fn tame(&mut self, texel: &[f64]) -> Option<[f64; 4]> {
        let mut values = [0.0; 4];
        for (at, &value) in texel.iter().enumerate() {
            self.specials[at] += u64::from(!value.is_finite());
            values[at] = bounded(value);
            let (least, greatest) = &mut self.pyramid.ranges[at];
            (*least, *greatest) = (least.min(values[at]), greatest.max(values[at]));
        }
        values.iter().all(|it| !it.is_nan()).then_some(values)
    }

    pub fn push(&mut self, row: &[f64]) {
        /// So that a black cell has a centre too.
        const LEAST_BRIGHTNESS: f64 = 1e-30;
        self.pyramid.channels = row.len() / self.side;
        // A texel that is larger than a cell is cut into parts.
        let (face, y, parts) =
            (self.rows / self.side, self.rows % self.side, self.cells.div_ceil(self.side));
        let count = self.side * parts;
        let cell_of = |index: usize, cells: usize| (2 * index + 1) * cells / (2 * count);
        for (x, texel) in row.chunks_exact(self.pyramid.channels).enumerate() {
            let Some(values) = self.tame(texel) else { continue };
            let brightness = values[..3].iter().map(|it| it.abs()).sum::<f64>() + LEAST_BRIGHTNESS;
            for down in y * parts..(y + 1) * parts {
                for right in x * parts..(x + 1) * parts {
                    let (unit, length) =
                        normalised(direction(face, middle(right, count), middle(down, count)));
                    let area = 4.0 / ((count * count) as f64 * length * length * length);
                    let own = Sums {
                        moment: unit.map(|it| it * brightness * area),
                        area,
                        energy: values.map(|it| it * area),
                    };
                    self.sums[cell_of(down, self.cells) * self.cells + cell_of(right, self.cells)]
                        .add(&own);
                }
            }
        }
        self.rows += 1;
        if y + 1 == self.side {
            self.end_face(face);
        }
    }

    fn end_face(&mut self, face: usize) {
        let mut cells = self.cells;
        for level in self.pyramid.levels.iter_mut().rev() {
            for at in 0..cells * cells {
                let (x, y, own) = (at % cells, at / cells, std::mem::take(&mut self.sums[at]));
                let centre = if own.area > 0.0 {
                    own.moment
                } else {
                    direction(face, middle(x, cells), middle(y, cells))
                };
                let (centre, energy) =
                    (normalised(centre).0.map(|it| it as f32), own.energy.map(|it| it as f32));
                level.push(Cell { centre, area: own.area as f32, energy });
                // The sums of the next level take the places of those that are done.
                self.sums[y / 2 * (cells / 2) + x / 2].add(&own);
            }
            cells /= 2;
        }
        self.sums.fill(Sums::default());
    }

    pub fn finish(self) -> Pyramid {
        self.pyramid
    }
}
