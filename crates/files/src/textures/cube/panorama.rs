//! Projects a panorama on a cube. A texel is the mean of what it covers, weighted by solid angle.
//!
//! The middle of the panorama faces +Z, with +X to its right. The two halves of a face mirror each other,
//! and so share their weights.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::footprint::{self, Canvas, Corner, Tap, View};
use crate::formats::exr::blocks::affordable;
use crate::formats::{Emit, Levels, Shape};
use crate::io::in_order;
use crate::support::Result;
use crate::textures::store::Store;
use crate::textures::values::{Values, as_texels};

/// Cells across and down that are worked on at once.
const TILE: (usize, usize) = (64, 32);

/// For each face, the quarters of the panorama's width that lie left of its middle, and whether it looks up
/// (1) or down (−1).
const FACES: [(usize, i8); 6] = [(3, 0), (1, 0), (2, 1), (2, -1), (2, 0), (4, 0)];

struct Projection<'a> {
    /// The panorama, as f32.
    store: &'a Store,
    borders: &'a [f64],
    width: usize,
    height: usize,
    /// Texels on the side of a face, and cells on the side of a texel.
    side: usize,
    cells: usize,
}

/// One thread's.
#[derive(Default)]
struct Buffers {
    canvas: Canvas,
    corners: Vec<Corner>,
    taps: Vec<Tap>,
    /// Where each cell's taps end.
    ends: Vec<usize>,
    window: Vec<f32>,
}

impl Projection<'_> {
    /// Finds the taps of a tile of cells, whose columns are counted from the middle of the face.
    fn cover(
        &self,
        view: &View<'_>,
        flips: bool,
        columns: &Range<usize>,
        rows: &Range<usize>,
        buffers: &mut Buffers,
    ) {
        let Buffers { canvas, corners, taps, ends, .. } = buffers;
        let (half, across) = ((self.side * self.cells / 2) as f64, columns.len() + 1);
        corners.clear();
        for row in rows.start..=rows.end {
            let down = if flips { half - row as f64 } else { row as f64 - half } / half;
            for column in columns.start..=columns.end {
                let left = corners.last().filter(|_| column > columns.start);
                corners.push(view.corner([column as f64 / half, down], left));
            }
        }
        taps.clear();
        ends.clear();
        for at in (0..rows.len()).flat_map(|row| (row * across..).take(columns.len())) {
            view.cover(
                [at, at + 1, at + across + 1, at + across].map(|at| &corners[at]),
                canvas,
                taps,
            );
            ends.push(taps.len());
        }
    }

    /// Makes `window` the pixels of `columns`, which wrap around, in each of `rows`.
    fn load<const N: usize>(
        &self,
        columns: Range<usize>,
        rows: impl ExactSizeIterator<Item = usize>,
        window: &mut Vec<f32>,
    ) -> Result<()> {
        window.resize(N * columns.len() * rows.len(), 0.0);
        for (pixels, row) in window.chunks_exact_mut(N * columns.len()).zip(rows) {
            let (mut rest, mut column) = (pixels, columns.start % self.width);
            while let Some(run) = rest
                .split_off_mut(..rest.len().min(N * (self.width - column)))
                .filter(|it| !it.is_empty())
            {
                let offset =
                    (row as u64 * self.width as u64 + column as u64) * size_of::<[f32; N]>() as u64;
                self.store.read(offset, cast_slice_mut(run))?;
                column = 0;
            }
        }
        Ok(())
    }

    /// Some rows of a face, with `N` channels.
    fn band<const N: usize>(
        &self,
        buffers: &mut Buffers,
        face: usize,
        texel_rows: Range<usize>,
    ) -> Result<Vec<f64>> {
        let ((quarters, pole), half) = (FACES[face], self.side * self.cells / 2);
        // In halves of a column, and a whole turn on, so that no column is below zero.
        let middle = quarters * self.width / 2 + 2 * self.width;
        let view = View {
            borders: self.borders,
            width: self.width,
            is_polar: pole != 0,
            offset: (middle % 2) as f64 / 2.0,
        };
        let mut sums = vec![[0.0; N]; self.side * texel_rows.len()];
        let mut weights = vec![0.0; sums.len()];
        let pieces = |all: Range<usize>, len| {
            all.clone().step_by(len).map(move |it| it..all.end.min(it + len))
        };
        let all_rows = texel_rows.start * self.cells..texel_rows.end * self.cells;
        for (rows, columns) in pieces(all_rows, TILE.1)
            .flat_map(|rows| pieces(0..half, TILE.0).map(move |it| (rows.clone(), it)))
        {
            // The face below is the one above, of a panorama that is upside down.
            self.cover(&view, pole < 0, &columns, &rows, buffers);
            let Buffers { taps, ends, window, .. } = &mut *buffers;
            let bounds =
                taps.iter().fold([u32::MAX, 0, u32::MAX, 0], |[left, right, top, bottom], tap| {
                    [
                        left.min(tap.column),
                        right.max(tap.column + 1),
                        top.min(tap.row),
                        bottom.max(tap.row + 1),
                    ]
                });
            let [left, right, top, bottom] = bounds.map(|it| it as usize);
            for is_mirrored in [false, true] {
                let first =
                    if is_mirrored { middle.div_ceil(2) - right } else { middle / 2 + left };
                let pixel_rows =
                    (top..bottom).map(|row| if pole < 0 { self.height - 1 - row } else { row });
                self.load::<N>(first..first + right - left, pixel_rows, window)?;
                let (pixels, mut start) = (window.as_chunks::<N>().0, 0);
                for (row, ends) in rows.clone().zip(ends.chunks_exact(columns.len())) {
                    let line = (row / self.cells - texel_rows.start) * self.side;
                    for (column, &end) in columns.clone().zip(ends) {
                        let column = if is_mirrored { half - 1 - column } else { half + column };
                        let at = line + if self.cells > 1 { column / self.cells } else { column };
                        let (mut sum, mut total) = (sums[at], weights[at]);
                        for &Tap { column, row, weight } in
                            &taps[std::mem::replace(&mut start, end)..end]
                        {
                            let across = if is_mirrored {
                                right - 1 - column as usize
                            } else {
                                column as usize - left
                            };
                            let pixel = pixels[(row as usize - top) * (right - left) + across];
                            sum = std::array::from_fn(|channel| {
                                sum[channel] + weight * f64::from(pixel[channel])
                            });
                            total += weight;
                        }
                        (sums[at], weights[at]) = (sum, total);
                    }
                }
            }
        }
        sums.iter_mut().zip(weights).for_each(|(sum, weight)| *sum = sum.map(|it| it / weight));
        Ok(sums.into_flattened())
    }
}

/// Gives faces of `side` texels to `emit`, as f64.
pub(super) fn project(
    read: &Levels<'_>,
    values: &Values,
    shape: Shape,
    side: u32,
    threads: usize,
    emit: Emit<'_>,
) -> Result<()> {
    let (width, height, side) = (shape.width as usize, shape.height as usize, side as usize);
    let channels = values.pixel.channels;
    let mut store = Store::new(shape.texels(0) * (channels * size_of::<f32>()) as u64)?;
    let (mut singles, mut scratch) = (Vec::<f32>::new(), Vec::new());
    read(0, &mut |texels| {
        values
            .read(texels, &mut singles, &mut scratch)
            .and_then(|_| store.push(cast_slice(&singles)))
    })?;

    // A cell covers a few pixels at most, which bounds a tile's window, and none spans a face's middle.
    let cells = width.div_ceil(8 * side).next_multiple_of(1 + side % 2);
    let projection = Projection {
        store: &store,
        borders: &footprint::borders(height),
        width,
        height,
        side,
        cells,
    };
    let band = [
        Projection::band::<1>,
        Projection::band::<2>,
        Projection::band::<3>,
        Projection::band::<4>,
    ][channels - 1];
    let rows = (TILE.1 / cells).max(1);
    let bands = (0..FACES.len())
        .flat_map(|face| (0..side).step_by(rows).map(move |top| (face, top..side.min(top + rows))));
    let threads = affordable(
        threads.min(FACES.len() * side.div_ceil(rows)),
        2 * TILE.1 * width / 4 * size_of::<[f64; 4]>(),
    );
    in_order(
        threads,
        bands,
        |buffers, (face, rows)| band(&projection, buffers, face, rows),
        |mut texels| emit(as_texels(&mut texels)),
    )
}
