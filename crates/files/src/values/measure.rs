//! Measures values and their errors: the range, the spread of magnitudes, and what a conversion moved.

use std::sync::Mutex;

use bytemuck::cast_slice_mut;
use halfcast::{Converter, Counts, Endian, Format};
use multiversion::multiversion;

use crate::support::{Result, lock};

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
    /// The root mean square. A sum of squares would overflow or vanish for some f64.
    pub rms: f64,
    pub max_error: f64,
    pub rms_error: f64,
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
            rms: 0.0,
            max_error: 0.0,
            rms_error: 0.0,
        }
    }
}

impl Statistics {
    pub fn merge(&mut self, other: &Self) {
        if other.finite() > 0 {
            let total = (self.finite() + other.finite()) as f64;
            let [ours, theirs] = [self.finite(), other.finite()].map(|n| (n as f64 / total).sqrt());
            self.rms = (self.rms * ours).hypot(other.rms * theirs);
            self.rms_error = (self.rms_error * ours).hypot(other.rms_error * theirs);
        }
        self.values += other.values;
        self.nans += other.nans;
        self.infinities += other.infinities;
        self.min = self.min.min(other.min);
        self.max = self.max.max(other.max);
        self.max_error = self.max_error.max(other.max_error);
    }

    /// The root mean square of the errors, over that of the values.
    pub fn relative_error(&self) -> f64 {
        if self.rms_error == 0.0 { 0.0 } else { self.rms_error / self.rms }
    }

    pub fn finite(&self) -> u64 {
        self.values - self.nans - self.infinities
    }

    /// The largest finite magnitude.
    pub fn peak(&self) -> f64 {
        self.max.max(-self.min).max(0.0)
    }
}

/// The sums that a relative error needs, taken quickly in f32.
#[derive(Default)]
pub(crate) struct Squares {
    values: u64,
    old: f64,
    errors: f64,
}

impl Squares {
    /// Adds finite values and their results, unless f32 lacks the range for their squares.
    pub fn add(&mut self, old: &[f32], new: &[f32]) -> bool {
        let [squares, errors] = squares(old, new).map(|lanes| f64::from(lanes.iter().sum::<f32>()));
        let is_safe = (1e-24..1e36).contains(&squares) && errors.is_finite();
        if is_safe {
            *self = Self {
                values: self.values + old.len() as u64,
                old: self.old + squares,
                errors: self.errors + errors,
            };
        }
        is_safe
    }

    pub fn statistics(&self) -> Statistics {
        let [rms, rms_error] =
            [self.old, self.errors].map(|sum| (sum / self.values.max(1) as f64).sqrt());
        Statistics { values: self.values, rms, rms_error, ..Statistics::default() }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn squares(old: &[f32], new: &[f32]) -> [[f32; 4 * LANES]; 2] {
    let [mut squares, mut errors] = [[0.0_f32; 4 * LANES]; 2];
    let mut step = |lane: usize, old: f32, new: f32| {
        squares[lane] += old * old;
        errors[lane] += (new - old) * (new - old);
    };
    let ((old, old_rest), (new, new_rest)) =
        (old.as_chunks::<{ 4 * LANES }>(), new.as_chunks::<{ 4 * LANES }>());
    old.iter()
        .zip(new)
        .for_each(|(old, new)| (0..4 * LANES).for_each(|lane| step(lane, old[lane], new[lane])));
    old_rest.iter().zip(new_rest).for_each(|(&old, &new)| step(0, old, new));
    [squares, errors]
}

/// How far a lossy encoding has moved values that are finite and not negative.
#[derive(Clone, Copy, Default)]
pub(crate) struct Drift {
    pub values: u64,
    /// The sum of the moves, each over the greater of the value and its result.
    pub relative: f64,
    pub squares: f64,
    pub largest: f64,
}

impl Drift {
    pub fn add(&mut self, old: &[f32], new: &[f32]) {
        for (old, new) in old.chunks(STRETCH).zip(new.chunks(STRETCH)) {
            let [relative, squares, largest] = drift(old, new).map(|lanes| lanes.map(f64::from));
            self.merge(Self {
                values: old.len() as u64,
                relative: relative.iter().sum(),
                squares: squares.iter().sum(),
                largest: largest.into_iter().fold(0.0, f64::max),
            });
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.values += other.values;
        self.relative += other.relative;
        self.squares += other.squares;
        self.largest = self.largest.max(other.largest);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn drift(old: &[f32], new: &[f32]) -> [[f32; LANES]; 3] {
    let [mut relative, mut squares, mut largest] = [[0.0_f32; LANES]; 3];
    let mut step = |lane: usize, old: f32, new: f32| {
        let error = (new - old).abs();
        relative[lane] += error / (if old > new { old } else { new } + f32::MIN_POSITIVE);
        squares[lane] += error * error;
        largest[lane] = if error > largest[lane] { error } else { largest[lane] };
    };
    let ((old, old_rest), (new, new_rest)) = (old.as_chunks::<LANES>(), new.as_chunks::<LANES>());
    old.iter()
        .zip(new)
        .for_each(|(old, new)| (0..LANES).for_each(|lane| step(lane, old[lane], new[lane])));
    old_rest.iter().zip(new_rest).for_each(|(&old, &new)| step(0, old, new));
    [relative, squares, largest]
}

/// A format and a byte order, and values in them.
pub(crate) type Stored<'a> = ((Format, Endian), &'a [u8]);

/// Measures a block, and its errors if it is given as converted too.
pub(crate) fn measure_block(
    before: Stored<'_>,
    after: Option<Stored<'_>>,
    histogram: Option<&Mutex<Histogram>>,
) -> Result<Statistics> {
    let (mut old, mut new, mut statistics) =
        ([0.0; STRETCH], [0.0; STRETCH], Statistics::default());
    let mut bins = histogram.map(|_| Histogram::default());
    let len = before.1.len() / before.0.0.size();
    for start in (0..len).step_by(STRETCH) {
        let count = STRETCH.min(len - start);
        // The padding is NaN, which no sum takes in.
        let widen = |((format, order), bytes): Stored<'_>, values: &mut [f64; STRETCH]| {
            let src = &bytes[start * format.size()..][..count * format.size()];
            values[count..].fill(f64::NAN);
            Converter::new().source_endian(order).target_endian(Endian::NATIVE).convert_bytes(
                format,
                src,
                Format::F64,
                cast_slice_mut(&mut values[..count]),
            )
        };
        let counts = widen(before, &mut old)?;
        after.map(|after| widen(after, &mut new)).transpose()?;
        let padded = count.next_multiple_of(LANES);
        let (old_padded, new) = (&old[..padded], if after.is_some() { &new } else { &old });
        let Counts { values, nans, infinities, .. } = counts;
        let counted = Statistics { values, nans, infinities, ..Statistics::default() };
        let mut stretch = measure(counted, old_padded, new, [1.0; 2]);
        let scales = [stretch.peak(), stretch.max_error].map(scale_for_squares);
        if scales != [1.0; 2] {
            stretch = measure(counted, old_padded, new, scales);
        }
        statistics.merge(&stretch);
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

/// A power of two that brings the square of `largest` well within f64's range.
fn scale_for_squares(largest: f64) -> f64 {
    const SAFE: f64 = 1e120;
    const SHIFT: i32 = 600;
    if largest > SAFE {
        2_f64.powi(-SHIFT)
    } else if largest > 0.0 && largest < 1.0 / SAFE {
        2_f64.powi(SHIFT)
    } else {
        1.0
    }
}

/// Completes `counted`. The values and the errors are multiplied by `scales` to be squared.
#[multiversion(targets("x86_64+avx2"))]
fn measure(counted: Statistics, old: &[f64], new: &[f64], scales: [f64; 2]) -> Statistics {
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
            squares[lane] += if finite { (value * scales[0]).powi(2) } else { 0.0 };
            max_error[lane] = if error > max_error[lane] { error } else { max_error[lane] };
            squared_errors[lane] += (error * scales[1]).powi(2);
        }
    }
    let rms = |squares: [f64; LANES], scale: f64| {
        (squares.iter().sum::<f64>() / counted.finite().max(1) as f64).sqrt() / scale
    };
    Statistics {
        min: min.into_iter().fold(f64::INFINITY, f64::min),
        max: max.into_iter().fold(f64::NEG_INFINITY, f64::max),
        rms: rms(squares, scales[0]),
        max_error: max_error.into_iter().fold(0.0, f64::max),
        rms_error: rms(squared_errors, scales[1]),
        ..counted
    }
}
