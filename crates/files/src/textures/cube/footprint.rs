//! How much of each pixel of a panorama a cell of a cube's face covers.
//!
//! By longitude and by depth below the pole the sphere is a rectangle in which area is solid angle, and a
//! panorama is a grid on it. A cell is a polygon there. Neighbours share their edges, so each pixel is
//! handed out exactly once, however small it is. The functions of `libm` give the same bits everywhere.

use std::f64::consts::{PI, TAU};

/// An edge is halved until it spans no more longitude than this, and is straight enough.
const STRAIGHT: f64 = 1.0 / 32.0;

/// A share of a cell that is only the rounding error of the others.
const NOTHING: f64 = 1e-9;

/// The right half of a face, on a panorama.
pub(super) struct View<'a> {
    /// The depth of each row's top, and then of the last one's bottom: from 0 to 2.
    pub borders: &'a [f64],
    pub width: usize,
    /// The face looks up, and not at the horizon.
    pub is_polar: bool,
    /// How far into a column its middle lies.
    pub offset: f64,
}

pub(super) fn borders(height: usize) -> Vec<f64> {
    (0..=height).map(|row| 1.0 - libm::cos(PI * row as f64 / height as f64)).collect()
}

#[derive(Clone, Copy)]
pub(super) struct Corner {
    /// On the face: from 0 to 1 to the right, and from −1 to 1 downward.
    place: [f64; 2],
    /// In columns from the one with the face's middle. The pole has none, and so NaN.
    x: f64,
    depth: f64,
    row: usize,
}

/// A pixel, with its column counted as a corner's is, and the solid angle that a cell has of it.
#[derive(Clone, Copy)]
pub(super) struct Tap {
    pub column: u32,
    pub row: u32,
    pub weight: f64,
}

/// The pixels around one cell.
#[derive(Default)]
pub(super) struct Canvas {
    left: usize,
    top: usize,
    rows: usize,
    /// Column by column.
    weights: Vec<f64>,
}

impl View<'_> {
    /// Its row is looked for from that of a corner that is `near`.
    pub fn corner(&self, place @ [right, down]: [f64; 2], near: Option<&Corner>) -> Corner {
        let (up, ahead) = if self.is_polar { (1.0, down) } else { (-down, 1.0) };
        let longitude =
            if right == 0.0 && ahead == 0.0 { f64::NAN } else { libm::atan2(right, ahead) };
        let depth = 1.0 - up / (1.0 + right * right + down * down).sqrt();
        let is_above = |border: &f64| *border < depth;
        let bottoms = &self.borders[1..];
        let row = near.map_or_else(
            || bottoms.partition_point(is_above),
            |near| {
                let (upper, lower) = bottoms.split_at(near.row);
                near.row + lower.iter().take_while(|it| is_above(it)).count()
                    - upper.iter().rev().take_while(|it| !is_above(it)).count()
            },
        );
        Corner { place, x: longitude / TAU * self.width as f64 + self.offset, depth, row }
    }

    /// Appends the taps of a cell, from its corners in turn. It must not span the face's middle, so that
    /// its corners are its extremes.
    pub fn cover(&self, corners: [&Corner; 4], canvas: &mut Canvas, taps: &mut Vec<Tap>) {
        let (xs, rows) = (corners.map(|it| it.x), corners.map(|it| it.row));
        let (left, right) =
            (xs.into_iter().fold(f64::MAX, f64::min), xs.into_iter().fold(0.0, f64::max));
        (canvas.left, canvas.top) = (left as usize, rows.into_iter().fold(usize::MAX, usize::min));
        canvas.rows = rows.into_iter().fold(0, usize::max) + 1 - canvas.top;
        canvas.weights.clear();
        canvas.weights.resize((right as usize + 1 - canvas.left) * canvas.rows, 0.0);
        (0..4).for_each(|at| self.trace(corners[at], corners[(at + 1) % 4], canvas));

        let least = canvas.weights.iter().sum::<f64>().abs() * NOTHING;
        for (weights, column) in canvas.weights.chunks_exact(canvas.rows).zip(canvas.left as u32..)
        {
            let all = weights.iter().zip(canvas.top as u32..).map(|(it, row)| Tap {
                column,
                row,
                weight: it.abs(),
            });
            taps.extend(all.filter(|tap| tap.weight > least));
        }
    }

    /// Adds to each pixel what it has above an edge, or takes that away if the edge runs to the left.
    /// Around a cell, that leaves what is inside.
    fn trace(&self, from: &Corner, to: &Corner, canvas: &mut Canvas) {
        let run = to.x - from.x;
        // An edge on a meridian has nothing above it, and those to the pole are such.
        if run == 0.0 || run.is_nan() {
            return;
        } else if run.abs() > STRAIGHT / TAU * self.width as f64 {
            let middle = self
                .corner([0, 1].map(|axis| (from.place[axis] + to.place[axis]) / 2.0), Some(from));
            self.trace(from, &middle, canvas);
            return self.trace(&middle, to, canvas);
        }
        let (first, last) = if run > 0.0 { (from, to) } else { (to, from) };
        let (slope, mut x, mut depth) = ((to.depth - from.depth) / run, first.x, first.depth);
        let borders = &self.borders[canvas.top..][..=canvas.rows];
        let columns = canvas.weights.chunks_exact_mut(canvas.rows).zip(canvas.left..);
        for (weights, column) in columns.skip((x as usize).saturating_sub(canvas.left)) {
            let end = last.x.min((column + 1) as f64);
            let next = first.depth + slope * (end - first.x);
            let (low, high) = if depth < next { (depth, next) } else { (next, depth) };
            // By how much the edge lies below a border, on average over this column.
            let below = |border: f64| match border {
                _ if border >= high => 0.0,
                _ if border <= low => (low + high) / 2.0 - border,
                _ => (high - border) * (high - border) / (2.0 * (high - low)),
            };
            let (width, mut upper) = ((end - x).copysign(run), below(borders[0]));
            for (weight, &border) in weights.iter_mut().zip(&borders[1..]) {
                let lower = below(border);
                *weight += width * (upper - lower);
                upper = lower;
            }
            if end == last.x {
                break;
            }
            (x, depth) = (end, next);
        }
    }
}
