//! The weight that a texel gives each direction, and the means of the sky under it.

use multiversion::multiversion;

use super::normalised;
use super::pyramid::{COARSEST, Cell, Pyramid};

/// Texels on the side of a tile. They all sum the same cells.
pub(super) const TILE: usize = 8;
const TEXELS: usize = TILE * TILE;
/// A cell is opened while its radius exceeds this share of the distance over which the weight changes.
const OPENING: f32 = 0.12;

/// With c the cosine to the texel's direction, the weight is max(c, 0) / ((1 + c)/2 · (α² − 1) + 1)².
#[derive(Clone, Copy)]
pub(super) struct Lobe {
    alpha: f32,
}

/// That of the largest cell of a level, which lies in the middle of a face.
fn radius(cells: usize) -> f32 {
    std::f32::consts::SQRT_2 / cells as f32
}

fn distance(a: [f32; 3], b: [f32; 3]) -> f32 {
    let [x, y, z] = [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
    (x * x + y * y + z * z).sqrt()
}

impl Lobe {
    /// It is the roughest of GGX's.
    pub const LAMBERT: Self = Self { alpha: 1.0 };

    pub fn ggx(roughness: f64) -> Self {
        Self { alpha: (roughness * roughness) as f32 }
    }

    /// The cells on the side of a face that it needs at its middle.
    pub fn finest_cells(self) -> usize {
        const FINEST: usize = 256;
        let mut cells = COARSEST;
        while cells < FINEST && radius(cells) > 4.0 * self.alpha * OPENING {
            cells *= 2;
        }
        cells
    }

    /// Adds a cell, or those within it, for the texels that lie within `spread` of `middle`.
    fn gather(
        self,
        pyramid: &Pyramid,
        level: usize,
        at: usize,
        middle: [f32; 3],
        spread: f32,
        cells: &mut Vec<Cell>,
    ) {
        let (side, cell) = (COARSEST << level, pyramid.levels[level][at]);
        let gap = (distance(cell.centre, middle) - spread).max(0.0);
        // Directions at a right angle lie √2 apart.
        if gap - 2.0 * radius(side) > std::f32::consts::SQRT_2 {
            return;
        }
        let reach = (gap * gap + 4.0 * self.alpha * self.alpha).sqrt();
        if level + 1 == pyramid.levels.len() || radius(side) <= OPENING * reach {
            return cells.push(cell);
        }
        let first = at / side * 4 * side + at % side * 2;
        for inner in [first, first + 1, first + 2 * side, first + 2 * side + 1] {
            self.gather(pyramid, level + 1, inner, middle, spread, cells);
        }
    }

    /// Each channel's mean for the texels of a tile. `cells` is scratch.
    pub fn means(
        self,
        pyramid: &Pyramid,
        normals: &[[f64; 3]; TEXELS],
        cells: &mut Vec<Cell>,
    ) -> [[f64; 4]; TEXELS] {
        let middle = normalised([0, 1, 2].map(|axis| normals.iter().map(|it| it[axis]).sum()))
            .0
            .map(|it| it as f32);
        let spread =
            normals.iter().map(|it| distance(it.map(|it| it as f32), middle)).fold(0.0, f32::max);
        cells.clear();
        (0..pyramid.levels[0].len())
            .for_each(|at| self.gather(pyramid, 0, at, middle, spread, cells));
        let sums = sum(
            cells,
            &[0, 1, 2].map(|axis| normals.map(|it| it[axis] as f32)),
            self.alpha * self.alpha,
        );
        std::array::from_fn(|texel| {
            std::array::from_fn(|channel| {
                let (mean, (least, greatest)) = (
                    f64::from(sums[channel][texel]) / f64::from(sums[4][texel]),
                    pyramid.ranges[channel],
                );
                // This takes the errors of rounding out of a uniform sky. CPUs differ in the sign of 0/0.
                if mean.is_nan() { f64::NAN } else { mean.max(least).min(greatest) }
            })
        })
    }
}

/// For each texel, the weighted sums of the four channels' energy, and of the area.
#[multiversion(targets("x86_64+avx2"))]
fn sum(cells: &[Cell], normals: &[[f32; TEXELS]; 3], alpha_squared: f32) -> [[f32; TEXELS]; 5] {
    let (mut sums, slope) = ([[0.0; TEXELS]; 5], (1.0 - alpha_squared) / (4.0 * alpha_squared));
    for &Cell { centre, area, energy } in cells {
        for at in 0..TEXELS {
            // The squared distance is 2 − 2c, and keeps its precision where c is almost 1.
            let [x, y, z] = [
                normals[0][at] - centre[0],
                normals[1][at] - centre[1],
                normals[2][at] - centre[2],
            ];
            let squared = x * x + y * y + z * z;
            let (cosine, falloff) = (1.0 - 0.5 * squared, squared * slope + 1.0);
            let weight = if cosine > 0.0 { cosine } else { 0.0 } / (falloff * falloff);
            sums[0][at] += weight * energy[0];
            sums[1][at] += weight * energy[1];
            sums[2][at] += weight * energy[2];
            sums[3][at] += weight * energy[3];
            sums[4][at] += weight * area;
        }
    }
    sums
}
