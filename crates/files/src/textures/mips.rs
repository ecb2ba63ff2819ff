//! Builds a whole mip chain in f64 as the rows of its top level pass.
//!
//! The reducers take plain means. So a row is joined from parts, each as long as its values, whose means
//! together give what is shown: the values; with weights by alpha, the weighted values and those weights;
//! and once a hole has been met, how much of each value is missing.

use super::recipe::ImageRecipe;
use super::reduce::Reducer;
use super::values::{Values, as_texels, bounded};
use crate::support::Result;

pub(super) struct Chain<'a> {
    top: &'a Values,
    width: usize,
    /// Each makes the next level.
    reducers: Vec<Reducer>,
    /// The channel that weights the others.
    alpha: Option<usize>,
    /// For each channel, what marks a hole besides a NaN. It is empty if nothing does.
    nodata: Vec<f64>,
    has_holes: bool,
    /// The NaNs and infinities of each channel.
    pub specials: [u64; 4],
    row: Vec<f64>,
    shown: Vec<f64>,
    scratch: Vec<u8>,
}

impl<'a> Chain<'a> {
    pub fn new(recipe: &ImageRecipe, top: &'a Values) -> Result<Self> {
        let (shape, channels) = (recipe.layout.shape, top.pixel.channels);
        let reducer = |level| Reducer::new(shape.sides(level - 1), shape.sides(level), channels);
        let (width, reducers) = (shape.width as usize, (1..shape.levels).map(reducer).collect());
        let (row, shown, mut scratch, mut nodata) = Default::default();
        if let Some(stored) = recipe.input.nodata {
            let input = Values::new(recipe.input.pixel, recipe.input.curve, recipe.input.alpha)?;
            input.read(
                &stored[..input.pixel.size() / channels].repeat(channels),
                &mut nodata,
                &mut scratch,
            )?;
        }
        let alpha = recipe.input.alpha.filter(|_| recipe.weights_by_alpha);
        Ok(Self {
            top,
            width,
            reducers,
            alpha,
            nodata,
            has_holes: false,
            specials: [0; 4],
            row,
            shown,
            scratch,
        })
    }

    /// Takes whole rows of the top level, and gives each row that they complete, with its level.
    pub fn push(
        &mut self,
        texels: &[u8],
        mut emit: impl FnMut(u32, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (channels, len) = (self.top.pixel.channels, self.width * self.top.pixel.channels);
        for stored in texels.chunks(self.width * self.top.pixel.size()) {
            let counts = self.top.read(stored, &mut self.row, &mut self.scratch)?;
            self.has_holes |= counts.nans > 0 || !self.nodata.is_empty();
            let parts = 1 + 2 * usize::from(self.alpha.is_some()) + usize::from(self.has_holes);
            self.row.resize(parts * len, 0.0);
            if self.has_holes || counts.infinities > 0 {
                self.tame(len);
            }
            if let Some(alpha) = self.alpha {
                self.weigh(len, alpha);
            }
            let mut row = &self.row[..];
            for (level, reducer) in (1..).zip(&mut self.reducers) {
                let Some(means) = reducer.push(row) else { break };
                row = means;
                let len = row.len() / parts;
                self.shown.clear();
                self.shown.extend_from_slice(&row[..len]);
                if self.has_holes {
                    for (at, (value, missing)) in
                        self.shown.iter_mut().zip(&row[row.len() - len..]).enumerate()
                    {
                        // Where all is missing this would be 0/0, whose sign differs between CPUs.
                        let hole = || self.nodata.get(at % channels).copied().unwrap_or(f64::NAN);
                        *value = if *missing < 1.0 { *value / (1.0 - missing) } else { hole() };
                    }
                }
                if self.alpha.is_some() {
                    // Where all is transparent, the plain mean stays.
                    let weighted = self.shown.iter_mut().zip(&row[len..]).zip(&row[2 * len..]);
                    weighted
                        .filter(|it| *it.1 > 0.0)
                        .for_each(|((value, sum), weight)| *value = sum / weight);
                }
                emit(level, as_texels(&mut self.shown))?;
            }
        }
        Ok(())
    }

    /// Leaves holes out of the means. An infinity is most often a sun that overflowed half precision, and
    /// counts as the largest half.
    fn tame(&mut self, len: usize) {
        let (channels, missing) = (self.top.pixel.channels, self.row.len() - len);
        for at in 0..len {
            let value = self.row[at];
            if value.is_nan() || self.nodata.get(at % channels) == Some(&value) {
                (self.row[at], self.row[missing + at]) = (0.0, 1.0);
            } else {
                self.row[at] = bounded(value);
            }
            self.specials[at % channels] += u64::from(!value.is_finite());
        }
    }

    fn weigh(&mut self, len: usize, alpha: usize) {
        let channels = self.top.pixel.channels;
        for at in (0..len).filter(|at| at % channels != alpha) {
            let is_hole = self.has_holes && self.row[3 * len + at] > 0.0;
            let weight = if is_hole { 0.0 } else { self.row[at - at % channels + alpha].max(0.0) };
            (self.row[len + at], self.row[2 * len + at]) = (self.row[at] * weight, weight);
        }
    }
}
