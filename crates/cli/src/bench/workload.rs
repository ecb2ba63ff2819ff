//! The buffers that a pair of formats is timed on, and the check of what a conversion made of them.

use std::hint::black_box;

use halfcast::{Backend, Converter, Format};
use halfcast_kernels::{Output, Stores};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::side::{COLUMNS, Pair, Side};
use crate::Failure;
use crate::value::code::Code;
use crate::value::kind::Kind;

/// The input repeats after this many values. It is prime, so a misplaced tile cannot go unseen.
const PERIOD: usize = 65_537;
/// The same for a scheme: whole blocks of any.
const SCALED_PERIOD: usize = 128 * COLUMNS;
/// The largest magnitude among the values, which are otherwise far smaller.
const PEAK: f32 = 2.0;
/// Buffers start on a cache line, so that figures do not vary with the allocator.
const LINE: usize = 64;
/// Values that one thread moves at a time, when several share a bare move.
pub const PIECE: usize = 1 << 16;

/// Something to time.
#[derive(Clone, Copy, PartialEq)]
pub enum Task {
    Convert(Backend),
    /// The loads and stores of the conversion and no more: the machine's limit.
    Move(Stores),
}

pub struct Workload {
    pair: Pair,
    source: Buffer,
    target: Buffer,
    /// Read or written, if the pair has a scheme.
    scales: Buffer,
    /// One period of the right output, and of its scales.
    expected: (Vec<u8>, Vec<u8>),
}

struct Buffer {
    bytes: Vec<u8>,
    start: usize,
}

impl Buffer {
    fn repeating(period: &[u8], len: usize) -> Result<Self, Failure> {
        let mut bytes = Vec::<u8>::new();
        bytes.try_reserve_exact(len + LINE).map_err(|_| {
            Failure::failed(format!("cannot allocate {} MiB; choose a smaller --size", len >> 20))
        })?;
        let start = bytes.as_ptr().addr().wrapping_neg() % LINE;
        bytes.resize(start, 0);
        while bytes.len() < start + len && !period.is_empty() {
            bytes.extend_from_slice(&period[..period.len().min(start + len - bytes.len())]);
        }
        Ok(Self { bytes, start })
    }

    fn front(&mut self, len: usize) -> &mut [u8] {
        &mut self.bytes[self.start..][..len]
    }
}

/// 1, −2 and 0.375, which every format holds, put together from their fields.
fn known_values(format: Format) -> Vec<u8> {
    let half = 1 << (format.mantissa_bits() - 1);
    let fields = [(false, 0, 0), (true, 1, 0), (false, -2, half)];
    let bytes = fields.map(|(negative, exponent, mantissa)| {
        let format = Kind::Plain(format);
        Code::from_fields(format, negative, (format.bias() + exponent) as u64, mantissa).bytes()
    });
    bytes.concat()
}

fn scale_bytes((from, to): Pair, values: usize) -> usize {
    from.matrix(values).or(to.matrix(values)).map_or(0, |matrix| matrix.scale_bytes())
}

fn convert(
    (from, to): Pair,
    converter: Converter,
    values: usize,
    (src, dst, scales): (&[u8], &mut [u8], &mut [u8]),
) -> Result<(), halfcast::Error> {
    match (from, to, from.matrix(values).or(to.matrix(values))) {
        (Side::Plain(from), Side::Plain(to), _) => {
            converter.convert_bytes_uncounted(from, src, to, dst)
        }
        (Side::Plain(from), _, Some(matrix)) => {
            converter.quantize(from, src, matrix, dst, scales).map(drop)
        }
        (_, Side::Plain(to), Some(matrix)) => {
            let matrix = matrix
                .tensor_scale_for(PEAK)
                .map_or(Ok(matrix), |scale| matrix.tensor_scale(scale))?;
            converter.dequantize(matrix, src, scales, to, dst).map(drop)
        }
        _ => Err(halfcast::Error::SizeOverflow),
    }
}

fn portable(
    pair: Pair,
    values: usize,
    source: &[u8],
    scales: &mut Vec<u8>,
) -> Result<Vec<u8>, Failure> {
    let mut target = vec![0; pair.1.bytes(values)];
    scales.resize(scale_bytes(pair, values), 0);
    let converter = Converter::new()
        .backend(Backend::by_name("portable").map_err(Failure::failed)?)
        .parallel(false);
    convert(pair, converter, values, (source, &mut target, scales)).map_err(Failure::failed)?;
    Ok(target)
}

/// Values like a model's weights: around zero, with a deviation of 0.1.
fn weights(format: Format, values: usize) -> Result<Vec<u8>, Failure> {
    let mut rng = StdRng::seed_from_u64(0);
    let mut weight = || (0..3).map(|_| rng.random_range(-0.1..0.1)).sum::<f64>();
    let doubles: Vec<u8> = (0..values).flat_map(|_| weight().to_le_bytes()).collect();
    let mut weights = portable(
        (Side::Plain(Format::F64), Side::Plain(format)),
        values,
        &doubles,
        &mut Vec::new(),
    )?;
    // Each block of the first row holds the peak, so that scales do not depend on the number of rows.
    let known = known_values(format);
    weights[..COLUMNS * format.size()]
        .chunks_mut(128 * format.size())
        .for_each(|block| block[..known.len()].copy_from_slice(&known));
    Ok(weights)
}

impl Workload {
    /// Buffers for up to `values` values.
    pub fn new(pair @ (from, to): Pair, values: usize) -> Result<Self, Failure> {
        let mut scales = Vec::new();
        let (period, expected, is_right) = match pair {
            (Side::Plain(from), Side::Plain(to)) => {
                let period = weights(from, PERIOD)?;
                let expected = portable(pair, PERIOD, &period, &mut scales)?;
                let is_right = expected.starts_with(&known_values(to));
                (period, expected, is_right)
            }
            (plain @ Side::Plain(format), scheme) | (scheme, plain @ Side::Plain(format)) => {
                let weights = weights(format, SCALED_PERIOD)?;
                let codes = portable((plain, scheme), SCALED_PERIOD, &weights, &mut scales)?;
                let back = portable((scheme, plain), SCALED_PERIOD, &codes, &mut scales)?;
                let peak = Converter::new().peak(format, &back).map_err(Failure::failed)?;
                let is_right = (peak - PEAK).abs() < PEAK / 4.0;
                if from == plain { (weights, codes, is_right) } else { (codes, back, is_right) }
            }
            _ => return Err(Failure::usage("a pair needs a plain format")),
        };
        if !is_right {
            return Err(Failure::failed(format!("portable converts {from} to {to} wrongly")));
        }
        let source = Buffer::repeating(&period, from.bytes(values))?;
        let target = Buffer::repeating(&expected, to.bytes(values))?;
        Ok(Self {
            pair,
            source,
            target,
            scales: Buffer::repeating(&scales, scale_bytes(pair, values))?,
            expected: (expected, scales),
        })
    }

    /// Does `task` on the first `values` values, `calls` times over.
    pub fn run(&mut self, task: Task, values: usize, parallel: bool, calls: usize) {
        let (from, to) = self.pair;
        let (src, dst) =
            (&*self.source.front(from.bytes(values)), self.target.front(to.bytes(values)));
        let scales = self.scales.front(scale_bytes(self.pair, values));
        match task {
            Task::Convert(backend) => {
                let converter = Converter::new().backend(backend).parallel(parallel);
                for _ in 0..calls {
                    convert(
                        self.pair,
                        converter,
                        values,
                        black_box((src, &mut *dst, &mut *scales)),
                    )
                    .expect("the buffers hold equally many values");
                }
            }
            Task::Move(stores) => {
                let backend = halfcast_kernels::Backend::best();
                let move_only = |(src, dst): (&[u8], &mut [u8])| {
                    backend.move_only((from.bytes(2), to.bytes(2)), src, Output::new(dst), stores);
                };
                for _ in 0..calls {
                    if parallel {
                        let pieces = dst.par_chunks_mut(to.bytes(PIECE));
                        src.par_chunks(from.bytes(PIECE)).zip(pieces).for_each(move_only);
                    } else {
                        move_only(black_box((src, &mut *dst)));
                    }
                }
            }
        }
    }

    /// Converts over a spoilt target, and fails unless every byte comes out right.
    pub fn check(
        &mut self,
        backend: Backend,
        values: usize,
        parallel: bool,
    ) -> Result<(), Failure> {
        let (from, to) = self.pair;
        // All ones is a NaN or a huge value in every format, so no weight becomes it.
        self.target.front(to.bytes(values)).fill(u8::MAX);
        self.scales.front(scale_bytes((to, to), values)).fill(u8::MAX);
        self.run(Task::Convert(backend), values, parallel, 1);
        let repeats = |found: &[u8], period: &[u8]| {
            found.chunks(period.len().max(1)).all(|it| period.starts_with(it))
        };
        if repeats(self.target.front(to.bytes(values)), &self.expected.0)
            && repeats(self.scales.front(scale_bytes(self.pair, values)), &self.expected.1)
        {
            return Ok(());
        }
        Err(Failure::failed(format!(
            "{backend} converts {values} values from {from} to {to} wrongly"
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_known_values_are_those_named() {
        assert_eq!(known_values(Format::F32), [1.0, -2.0, 0.375].map(f32::to_le_bytes).concat());
        assert_eq!(known_values(Format::F64), [1.0, -2.0, 0.375].map(f64::to_le_bytes).concat());
        assert_eq!(known_values(Format::F8E4M3Fnuz), [0x40, 0xC8, 0x34]);
    }

    #[test]
    fn one_wrong_bit_fails_the_check() {
        let values = 2 * PERIOD + 5;
        let mut workload =
            Workload::new((Side::Plain(Format::F32), Side::Plain(Format::F16)), values).unwrap();
        assert!(workload.check(Backend::best(), values, false).is_ok());
        // The sign of the last input.
        workload.source.front(4 * values)[4 * values - 1] ^= 0x80;
        assert!(workload.check(Backend::best(), values, false).is_err());
    }
}
