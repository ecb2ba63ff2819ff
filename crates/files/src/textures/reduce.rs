//! Makes an image smaller, a row at a time. Each new value is the mean of those that it covers, weighted
//! by area. The weights are whole numbers and the division comes last, so that 1 stays exactly 1.

use multiversion::multiversion;

/// Along one axis, an old texel is `old` units long and a new one `new`.
#[derive(Clone, Copy)]
struct Ratio {
    old: u64,
    new: u64,
}

impl Ratio {
    fn new(from: u64, to: u64) -> Self {
        let (mut common, mut rest) = (from, to);
        while rest > 0 {
            (common, rest) = (rest, common % rest);
        }
        Self { old: to / common, new: from / common }
    }

    /// If the next old texel ends a new one of which `filled` units are done: its share of that one, and
    /// of the next.
    #[inline(always)]
    fn ends(self, filled: u64) -> Option<(f64, u64)> {
        let room = self.new - filled;
        self.old.checked_sub(room).map(|rest| (room as f64, rest))
    }
}

/// Sums rows, or slices of rows, along the axis on which they follow one another.
struct Fold {
    ratio: Ratio,
    filled: u64,
    /// One for each row of a step, and the one whose turn it is.
    sums: Vec<Vec<f64>>,
    turn: usize,
    done: Vec<f64>,
}

impl Fold {
    fn new(ratio: Ratio, rows: u64) -> Self {
        let sums = vec![Vec::new(); if ratio.new > 1 { rows as usize } else { 0 }];
        Self { ratio, filled: 0, sums, turn: 0, done: Vec::new() }
    }

    fn push<'a>(&'a mut self, row: &'a [f64]) -> Option<&'a [f64]> {
        let (turns, ends) = (self.sums.len(), self.ratio.ends(self.filled));
        let Some(sum) = self.sums.get_mut(self.turn) else { return Some(row) };
        sum.resize(row.len(), 0.0);
        add(sum, ends.map_or(self.ratio.old as f64, |it| it.0), row);
        if let Some((_, rest)) = ends {
            std::mem::swap(sum, &mut self.done);
            sum.clear();
            sum.extend(
                row.iter().take(if rest > 0 { row.len() } else { 0 }).map(|it| it * rest as f64),
            );
        }
        self.turn = (self.turn + 1) % turns;
        if self.turn == 0 {
            self.filled = (self.filled + self.ratio.old) % self.ratio.new;
        }
        ends.map(|_| &self.done[..])
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn add(sums: &mut [f64], weight: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
}

/// Sums along a row of texels of `N` channels.
fn narrow<const N: usize>(ratio: Ratio, row: &[f64], sums: &mut Vec<f64>) {
    let (mut sum, mut filled) = ([0.0; N], 0);
    sums.clear();
    for texel in row.as_chunks::<N>().0 {
        let ends = ratio.ends(filled);
        let weight = ends.map_or(ratio.old as f64, |it| it.0);
        (sum, filled) =
            (std::array::from_fn(|at| sum[at] + weight * texel[at]), filled + ratio.old);
        if let Some((_, rest)) = ends {
            sums.extend_from_slice(&sum);
            (sum, filled) =
                (if rest > 0 { texel.map(|it| it * rest as f64) } else { [0.0; N] }, rest);
        }
    }
}

pub(super) struct Reducer {
    channels: usize,
    across: Ratio,
    down: Fold,
    deep: Fold,
    narrowed: Vec<f64>,
    means: Vec<f64>,
}

impl Reducer {
    /// From one width, height and depth to others that are no greater.
    pub fn new(from: [u64; 3], to: [u64; 3], channels: usize) -> Self {
        let [across, down, deep] = std::array::from_fn(|axis| Ratio::new(from[axis], to[axis]));
        let (down, deep) = (Fold::new(down, 1), Fold::new(deep, to[1]));
        Self { channels, across, down, deep, narrowed: Vec::new(), means: Vec::new() }
    }

    /// Takes the next row, of one surface after another, and returns the new row if that ends one. From
    /// any row on, more may be joined to the end of each; they count as zeros in those before.
    pub fn push(&mut self, row: &[f64]) -> Option<&mut [f64]> {
        let area = (self.across.new * self.down.ratio.new * self.deep.ratio.new) as f64;
        let narrow = [narrow::<1>, narrow::<2>, narrow::<3>, narrow::<4>][self.channels - 1];
        narrow(self.across, self.down.push(row)?, &mut self.narrowed);
        let sums = self.deep.push(&self.narrowed)?;
        self.means.clear();
        self.means.extend(sums.iter().map(|sum| sum / area));
        Some(&mut self.means)
    }
}
