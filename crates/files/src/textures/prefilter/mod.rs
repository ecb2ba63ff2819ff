//! Makes a cube map for image-based lighting: each texel is a weighted mean of the whole sky.
//!
//! The sky is summed, and not sampled at random, so a sun gives no speckles. The sums use only operations
//! that IEEE 754 defines, in a fixed order, so the bytes depend on neither the CPU nor the threads.

mod lobe;
mod pyramid;

use std::sync::OnceLock;

use self::lobe::{Lobe, TILE};
use self::pyramid::{Builder, Pyramid};
use super::pieces::Cutter;
use super::values::{Values, as_texels};
use crate::formats::{Emit, Levels, Shape};
use crate::io::in_order;
use crate::request::Prefilter;
use crate::support::Result;

/// Gives the plain cube with faces of a side, and what its texels stand for.
type Faces<'a> = Box<dyn Fn(u32) -> (Levels<'a>, &'a Values) + Sync + 'a>;

pub(super) struct Sky<'a> {
    pub faces: Faces<'a>,
    /// That of the faces which are summed.
    pub side: u32,
}

/// The direction of a point on a face, whose coordinates go from −1 to 1. It is not of unit length.
fn direction(face: usize, right: f64, down: f64) -> [f64; 3] {
    match face {
        0 => [1.0, -down, -right],
        1 => [-1.0, -down, right],
        2 => [right, 1.0, down],
        3 => [right, -1.0, -down],
        4 => [right, -down, 1.0],
        _ => [-right, -down, -1.0],
    }
}

/// Where the middle of one of `count` texels lies on its face.
fn middle(index: usize, count: usize) -> f64 {
    (2 * index + 1) as f64 / count as f64 - 1.0
}

/// Also returns the length that it had.
fn normalised(vector: [f64; 3]) -> ([f64; 3], f64) {
    let length = vector.iter().map(|it| it * it).sum::<f64>().sqrt();
    (vector.map(|it| it / length), length)
}

impl Sky<'_> {
    /// Gives each row of the plain cube to `take`.
    fn rows(
        &self,
        side: u32,
        take: &mut (dyn FnMut(&mut [f64]) -> Result<()> + Send),
    ) -> Result<()> {
        let (read, values) = (self.faces)(side);
        let len = side as usize * values.pixel.size();
        let (mut cutter, mut row, mut scratch) =
            (Cutter::of(len, len as u64), Vec::new(), Vec::new());
        read(0, &mut |bytes| {
            cutter.push(bytes, |texels| {
                values.read(&texels, &mut row, &mut scratch).and_then(|_| take(&mut row))
            })
        })
    }
}

/// The texels are f64. `found` is told of each channel's NaNs and infinities.
pub(super) fn levels<'a>(
    sky: Sky<'a>,
    kind: Prefilter,
    shape: Shape,
    threads: usize,
    found: impl Fn([u64; 4]) + Sync + 'a,
) -> Levels<'a> {
    let pyramid = OnceLock::new();
    let lobe = move |level: u32| match kind {
        Prefilter::Ggx => Lobe::ggx(f64::from(level) / f64::from(shape.levels - 1)),
        Prefilter::Lambert => Lobe::LAMBERT,
    };
    Box::new(move |level, emit| {
        let is_plain = kind == Prefilter::Ggx && level == 0;
        let is_summed =
            pyramid.get().is_none() && (!is_plain || (shape.levels > 1 && sky.side == shape.width));
        if is_summed {
            let mut builder = Builder::new(sky.side as usize, lobe(1).finest_cells());
            sky.rows(sky.side, &mut |row| {
                builder.push(row);
                if is_plain { emit(as_texels(row)) } else { Ok(()) }
            })?;
            found(builder.specials);
            _ = pyramid.set(builder.finish());
        } else if is_plain {
            sky.rows(shape.width, &mut |row| emit(as_texels(row)))?;
        }
        let filtered = pyramid.get().filter(|_| !is_plain);
        filtered.map_or(Ok(()), |pyramid| {
            filter(pyramid, lobe(level), shape.sides(level)[0] as usize, threads, emit)
        })
    })
}

fn filter(
    pyramid: &Pyramid,
    lobe: Lobe,
    side: usize,
    threads: usize,
    emit: Emit<'_>,
) -> Result<()> {
    let bands = (0..6).flat_map(|face| (0..side).step_by(TILE).map(move |top| (face, top)));
    let band = |cells: &mut Vec<_>, (face, top): (usize, usize)| {
        let channels = pyramid.channels;
        let mut rows = vec![0.0; TILE.min(side - top) * side * channels];
        for left in (0..side).step_by(TILE) {
            // A tile that hangs over the edge repeats the last texels.
            let place =
                |at: usize| ((left + at % TILE).min(side - 1), (top + at / TILE).min(side - 1));
            let normals = std::array::from_fn(|at| {
                normalised(direction(face, middle(place(at).0, side), middle(place(at).1, side))).0
            });
            for (at, mean) in lobe.means(pyramid, &normals, cells).iter().enumerate() {
                let (x, y) = place(at);
                rows[((y - top) * side + x) * channels..][..channels]
                    .copy_from_slice(&mean[..channels]);
            }
        }
        Ok(rows)
    };
    in_order(threads.min(6 * side.div_ceil(TILE)), bands, band, |mut rows| {
        emit(as_texels(&mut rows))
    })
}
