//! The buffers that a pair of formats is timed on, and the check of what a conversion made of them.

use std::hint::black_box;

use halfcast::{Backend, Converter, Format};
use halfcast_kernels::{Output, Stores};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::selection::Pair;
use crate::Failure;
use crate::value::code::{Code, bias};

/// The input repeats after this many values. It is prime, so a misplaced tile cannot go unseen.
const PERIOD: usize = 65_537;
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
    /// One period of the right output.
    expected: Vec<u8>,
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
        while bytes.len() < start + len {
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
        Code::from_fields(format, negative, (bias(format) + exponent) as u64, mantissa).bytes()
    });
    bytes.concat()
}

fn portable((from, to): Pair, source: &[u8]) -> Result<Vec<u8>, halfcast::Error> {
    let mut target = vec![0; source.len() / from.size() * to.size()];
    let converter = Converter::new().backend(Backend::by_name("portable")?).parallel(false);
    converter.convert_bytes(from, source, to, &mut target)?;
    Ok(target)
}

impl Workload {
    /// Buffers for up to `values` values like a model's weights: around zero, with a deviation of 0.1.
    pub fn new(pair @ (from, to): Pair, values: usize) -> Result<Self, Failure> {
        let mut rng = StdRng::seed_from_u64(0);
        let mut weight = || (0..3).map(|_| rng.random_range(-0.1..0.1)).sum::<f64>();
        let weights: Vec<u8> = (0..PERIOD).flat_map(|_| weight().to_le_bytes()).collect();
        let mut period = portable((Format::F64, from), &weights).map_err(Failure::failed)?;
        let known = known_values(from);
        period[..known.len()].copy_from_slice(&known);

        let expected = portable(pair, &period).map_err(Failure::failed)?;
        if !expected.starts_with(&known_values(to)) {
            return Err(Failure::failed(format!("portable converts {from} to {to} wrongly")));
        }
        let source = Buffer::repeating(&period, values * from.size())?;
        let target = Buffer::repeating(&expected, values * to.size())?;
        Ok(Self { pair, source, target, expected })
    }

    /// Does `task` on the first `values` values, `calls` times over.
    pub fn run(&mut self, task: Task, values: usize, parallel: bool, calls: usize) {
        let (from, to) = self.pair;
        let src = &*self.source.front(values * from.size());
        let dst = self.target.front(values * to.size());
        match task {
            Task::Convert(backend) => {
                let converter = Converter::new().backend(backend).parallel(parallel);
                for _ in 0..calls {
                    converter
                        .convert_bytes_uncounted(from, black_box(src), to, black_box(&mut *dst))
                        .expect("the buffers hold equally many values");
                }
            }
            Task::Move(stores) => {
                let backend = halfcast_kernels::Backend::best();
                let move_only = |(src, dst): (&[u8], &mut [u8])| {
                    backend.move_only((from.size(), to.size()), src, Output::new(dst), stores);
                };
                for _ in 0..calls {
                    if parallel {
                        let pieces = dst.par_chunks_mut(PIECE * to.size());
                        src.par_chunks(PIECE * from.size()).zip(pieces).for_each(move_only);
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
        self.target.front(values * to.size()).fill(u8::MAX);
        self.run(Task::Convert(backend), values, parallel, 1);
        if self.is_right(values) {
            return Ok(());
        }
        Err(Failure::failed(format!(
            "{backend} converts {values} values from {from} to {to} wrongly"
        )))
    }

    fn is_right(&mut self, values: usize) -> bool {
        let output = self.target.front(values * self.pair.1.size());
        output.chunks(self.expected.len()).all(|period| self.expected.starts_with(period))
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
        let mut workload = Workload::new((Format::F32, Format::F16), values).unwrap();
        assert!(workload.check(Backend::best(), values, false).is_ok());
        // The sign of the last input.
        workload.source.front(4 * values)[4 * values - 1] ^= 0x80;
        assert!(workload.check(Backend::best(), values, false).is_err());
    }
}
