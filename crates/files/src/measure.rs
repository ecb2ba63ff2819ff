//! Measures values and their errors: the range, the spread of magnitudes, and what a conversion moved.

use std::sync::Mutex;

use bytemuck::cast_slice_mut;
use halfcast::{Converter, Endian, Format};
use multiversion::multiversion;

use crate::error::Result;
use crate::workers::lock;

/// Sums that are kept apart, so that the compiler may vectorise without reordering additions.
const LANES: usize = 8;
/// Values that are widened to f64 at once.
const STRETCH: usize = 1024;

/// How many values that are not zero have each f64 exponent field.
pub(crate) struct Histogram(pub [u64; 2048]);

impl Default for Histogram {
    fn default() -> Self {
        Self([0; 2048])
    }
}

/// All but the counts of special values are of finite values alone.
#[derive(Clone, Copy)]
pub(crate) struct Statistics {
    pub values: u64,
    pub nans: u64,
    pub infinities: u64,
    pub min: f64,
    pub max: f64,
    pub squares: f64,
    pub max_error: f64,
    pub squared_errors: f64,
}

impl Default for Statistics {
    fn default() -> Self {
        let (min, max) = (f64::INFINITY, f64::NEG_INFINITY);
        Self {
            values: 0,
            nans: 0,
            infinities: 0,
            min,
            max,
            squares: 0.0,
            max_error: 0.0,
            squared_errors: 0.0,
        }
    }
}

impl Statistics {
    pub fn merge(&mut self, other: &Self) {
        self.values += other.values;
        self.nans += other.nans;
        self.infinities += other.infinities;
        self.min = self.min.min(other.min);
        self.max = self.max.max(other.max);
        self.squares += other.squares;
        self.max_error = self.max_error.max(other.max_error);
        self.squared_errors += other.squared_errors;
    }

    pub fn finite(&self) -> u64 {
        self.values - self.nans - self.infinities
    }

    /// The largest finite magnitude.
    pub fn peak(&self) -> f64 {
        self.max.max(-self.min).max(0.0)
    }
}

/// Bytes, their format, and the converter that knows their order.
type Stored<'a> = (Converter, Format, &'a [u8]);

/// Measures a block, and its errors if it is given as converted too.
pub(crate) fn block(
    before: Stored<'_>,
    after: Option<Stored<'_>>,
    histogram: Option<&Mutex<Histogram>>,
) -> Result<Statistics> {
    let (mut old, mut new, mut statistics) =
        ([0.0; STRETCH], [0.0; STRETCH], Statistics::default());
    let mut bins = histogram.map(|_| Histogram::default());
    let len = before.2.len() / before.1.size();
    for start in (0..len).step_by(STRETCH) {
        let count = STRETCH.min(len - start);
        // The padding is NaN, which no sum takes in.
        let widen = |(converter, format, bytes): Stored<'_>, values: &mut [f64; STRETCH]| {
            let src = &bytes[start * format.size()..][..count * format.size()];
            values[count..].fill(f64::NAN);
            converter.target_endian(Endian::NATIVE).convert_bytes(
                format,
                src,
                Format::F64,
                cast_slice_mut(&mut values[..count]),
            )
        };
        let counts = widen(before, &mut old)?;
        after.map(|after| widen(after, &mut new)).transpose()?;
        let padded = count.next_multiple_of(LANES);
        let sums = sums(&old[..padded], if after.is_some() { &new } else { &old });
        statistics.merge(&Statistics {
            values: counts.values,
            nans: counts.nans,
            infinities: counts.infinities,
            ..sums
        });
        if let Some(Histogram(bins)) = &mut bins {
            for value in &old[..count] {
                bins[(value.to_bits() >> 52) as usize % bins.len()] += u64::from(*value != 0.0);
            }
        }
    }
    if let (Some(histogram), Some(Histogram(bins))) = (histogram, bins) {
        lock(histogram).0.iter_mut().zip(bins).for_each(|(total, count)| *total += count);
    }
    Ok(statistics)
}

#[multiversion(targets("x86_64+avx2"))]
fn sums(old: &[f64], new: &[f64]) -> Statistics {
    let (mut min, mut max) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
    let [mut squares, mut max_error, mut squared_errors] = [[0.0; LANES]; 3];
    for (old, new) in old.as_chunks::<LANES>().0.iter().zip(new.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            let (value, finite) = (old[lane], old[lane].is_finite());
            let error = (new[lane] - value).abs();
            // A finite value that became NaN is as wrong as one that became infinite.
            let error = if !finite {
                0.0
            } else if error.is_nan() {
                f64::INFINITY
            } else {
                error
            };
            min[lane] = if finite && value < min[lane] { value } else { min[lane] };
            max[lane] = if finite && value > max[lane] { value } else { max[lane] };
            squares[lane] += if finite { value * value } else { 0.0 };
            max_error[lane] = if error > max_error[lane] { error } else { max_error[lane] };
            squared_errors[lane] += error * error;
        }
    }
    Statistics {
        min: min.into_iter().fold(f64::INFINITY, f64::min),
        max: max.into_iter().fold(f64::NEG_INFINITY, f64::max),
        squares: squares.iter().sum(),
        max_error: max_error.into_iter().fold(0.0, f64::max),
        squared_errors: squared_errors.iter().sum(),
        ..Statistics::default()
    }
}
