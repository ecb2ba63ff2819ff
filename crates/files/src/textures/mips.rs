//! Builds a whole mip chain in f64 as the rows of its top level pass.

use halfcast::f16;

use super::reduce::Reducer;
use super::values::{Values, as_texels};
use crate::formats::Shape;
use crate::support::Result;

pub(super) struct Chain<'a> {
    top: &'a Values,
    width: usize,
    /// Each makes the next level.
    reducers: Vec<Reducer>,
    /// Once a NaN has been met, each row is followed by how much of each of its values is missing.
    has_holes: bool,
    /// The NaNs and infinities of each channel.
    pub specials: [u64; 4],
    row: Vec<f64>,
    shown: Vec<f64>,
    scratch: Vec<u8>,
}

impl<'a> Chain<'a> {
    pub fn new(shape: Shape, top: &'a Values) -> Self {
        let reducer =
            |level| Reducer::new(shape.sides(level - 1), shape.sides(level), top.pixel.channels);
        let (width, reducers) = (shape.width as usize, (1..shape.levels).map(reducer).collect());
        let (row, shown, scratch) = Default::default();
        Self { top, width, reducers, has_holes: false, specials: [0; 4], row, shown, scratch }
    }

    /// Takes whole rows of the top level, and gives each row that they complete, with its level.
    pub fn push(
        &mut self,
        texels: &[u8],
        mut emit: impl FnMut(u32, &[u8]) -> Result<()>,
    ) -> Result<()> {
        for stored in texels.chunks(self.width * self.top.pixel.size()) {
            let counts = self.top.read(stored, &mut self.row, &mut self.scratch)?;
            self.has_holes |= counts.nans > 0;
            if self.has_holes || counts.infinities > 0 {
                self.tame();
            }
            let mut row = &self.row[..];
            for (level, reducer) in (1..).zip(&mut self.reducers) {
                let Some(means) = reducer.push(row) else { break };
                row = means;
                self.shown.clear();
                if self.has_holes {
                    // Where all is missing this is 0/0, whose sign differs between CPUs.
                    let mean = |(sum, missing): (&f64, &f64)| {
                        if *missing < 1.0 { sum / (1.0 - missing) } else { f64::NAN }
                    };
                    let (sums, missing) = row.split_at(row.len() / 2);
                    self.shown.extend(sums.iter().zip(missing).map(mean));
                } else {
                    self.shown.extend_from_slice(row);
                }
                emit(level, as_texels(&mut self.shown))?;
            }
        }
        Ok(())
    }

    /// Leaves NaNs out of the means. An infinity is most often a sun that overflowed half precision, and
    /// counts as the largest half.
    fn tame(&mut self) {
        let len = self.row.len();
        self.row.resize(if self.has_holes { 2 * len } else { len }, 0.0);
        for at in 0..len {
            let value = self.row[at];
            if value.is_nan() {
                (self.row[at], self.row[len + at]) = (0.0, 1.0);
            } else if value.is_infinite() {
                self.row[at] = f16::MAX.to_f64().copysign(value);
            } else {
                continue;
            }
            self.specials[at % self.top.pixel.channels] += 1;
        }
    }
}
