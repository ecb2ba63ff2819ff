//! Decodes a matrix, each tile in the quickest way that is right for it.

use super::passes::{Passes, place};
use super::tiles::{GROUP, Tiles};
use crate::conversion::{Conversion, Direction, Tally};
use crate::formats::scaled::codes::{E2M1, RUN, TILE};
use crate::formats::scaled::decode::{Products, Stretches, Tables};
use crate::isa::Entry;
use crate::loops::shuffle::swap_bytes;
use crate::matrix::{Matrix, ScaleType};
use crate::output::{Output, Scratch};
use crate::spec::{Spec, Specials};

const WORD: usize = size_of::<f32>();
/// Fewer values are decoded before the tables could be made.
const TABLES_FROM: usize = 8 * TILE;

/// Converts plain values with counts.
pub(crate) type Convert<'a> = &'a dyn Fn(&Conversion, &[u8], &mut [u8]) -> Tally;

pub(crate) struct Dequantizer<'a> {
    pub passes: Passes,
    pub matrix: &'a Matrix,
    /// From f32.
    pub conversion: &'a Conversion,
    pub convert: Convert<'a>,
}

impl Dequantizer<'_> {
    /// With `swapped`, the results get the other byte order.
    pub fn run(&self, codes: &[u8], scales: &[u8], dst: &mut [u8], swapped: bool) -> Tally {
        let size = self.conversion.target.size();
        let tally = if self.has_tables() && dst.len() / size >= TABLES_FROM {
            self.by_tables(codes, scales, dst)
        } else if let Some((pass, len)) = self.stretches(codes.len()) {
            self.by_stretches(pass, len, codes, scales, dst)
        } else {
            self.by_products(self.matrix, codes, scales, dst)
        };
        if swapped {
            let mut copy = [0; TILE];
            for piece in dst.chunks_mut(TILE) {
                copy[..piece.len()].copy_from_slice(piece);
                swap_bytes(size, &copy[..piece.len()], Output::new(piece));
            }
        }
        tally
    }

    /// The magnitudes of the factors, as bits, under which no code overflows or underflows.
    fn calm_factors(&self) -> (u32, u32) {
        let (target, codes) = (self.conversion.target, self.matrix.codes);
        let (least, largest) =
            codes.map_or((0.5, 6.0), |codes| (codes.value(1), codes.value(codes.largest())));
        let most = (target.value(target.largest()) / largest) as f32;
        // A product that is below f32's range is a source value of zero.
        (
            if target == Spec::F32 { 0 } else { ((target.value(1) / least) as f32).to_bits() },
            most.to_bits().saturating_sub(1),
        )
    }

    fn has_tables(&self) -> bool {
        let Matrix { columns, block: (height, width), codes, scales, .. } = *self.matrix;
        codes.is_none()
            && scales != ScaleType::F32
            && (height, self.conversion.target.size()) == (1, 2)
            && matches!(width, 16 | 32)
            && columns.is_multiple_of(width)
            && self.conversion.direction == Direction::Nearest
    }

    /// With a scale of one byte there are only so many results, and a byte shuffle finds them.
    fn by_tables(&self, codes: &[u8], scales: &[u8], dst: &mut [u8]) -> Tally {
        let (width, (least, most)) = (self.matrix.block.1, self.calm_factors());
        let (all, mut products): ([u8; 256], _) =
            (core::array::from_fn(|scale| scale as u8), [[[0; WORD]; 8]; 256]);
        let is_wild: [bool; 256] = core::array::from_fn(|scale| {
            let factor = self.matrix.factor(&all, scale);
            let is_wild = factor != 0.0 && !(least..=most).contains(&factor.abs().to_bits());
            let factor = if is_wild { 1.0 } else { factor };
            products[scale] = [0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0]
                .map(|code: f32| (code * factor).to_ne_bytes());
            is_wild
        });
        let mut results = [[[0; 2]; 8]; 256];
        (self.convert)(
            self.conversion,
            products.as_flattened().as_flattened(),
            results.as_flattened_mut().as_flattened_mut(),
        );
        let mut tables = Tables {
            results: results.map(|digits| digits.map(u16::from_ne_bytes)),
            scales: [0; _],
        };

        // A test of range is vector code, where looking up each scale is not.
        let (mut usual, mut first) = (0..0, 0);
        for run in is_wild[..255].chunk_by(bool::eq) {
            if !run[0] && run.len() > usual.len() {
                usual = first..first + run.len() as u8;
            }
            first += run.len() as u8;
        }
        let are_calm = |scales: &[u8]| {
            let farthest = scales.iter().fold(0, |most, it| it.wrapping_sub(usual.start).max(most));
            usize::from(farthest) < usual.len()
                || scales.iter().all(|&it| !is_wild[usize::from(it)])
        };

        // Every row is whole blocks, so any stretch of blocks is a matrix too.
        let (stretch, mut tally) = (Matrix { columns: width, ..*self.matrix }, Tally::default());
        for ((codes, scales), dst) in codes
            .chunks(TILE / 2)
            .zip(scales[..2 * codes.len() / width].chunks(TILE / width))
            .zip(dst.chunks_mut(2 * TILE))
        {
            if (2 * codes.len()).is_multiple_of(GROUP) && are_calm(scales) {
                tables.scales[..scales.len()].copy_from_slice(scales);
                self.passes.run(
                    self.passes.0.look_up[usize::from(width == 32)],
                    &tables,
                    codes,
                    dst,
                );
            } else {
                tally += self.by_products(&stretch, codes, scales, dst);
            }
        }
        tally
    }

    /// The pass for `len` codes, if they come in stretches that suit it, and the length of those.
    fn stretches(&self, len: usize) -> Option<(Entry<Stretches, bool>, usize)> {
        let Conversion { target, direction, .. } = *self.conversion;
        let columns = self.matrix.columns.min(len);
        let width = self.matrix.block.1.min(columns);
        let suits = (self.matrix.codes, target, direction)
            == (Some(Spec::E4M3), Spec::BF16, Direction::Nearest)
            && width > 0
            && [columns, width].iter().all(|it| it.is_multiple_of(Stretches::GROUP));
        let stretch = if columns.is_multiple_of(width) { width } else { Stretches::GROUP };
        self.passes.0.look_up_e4m3.filter(|_| suits).map(|pass| (pass, stretch))
    }

    fn by_stretches(
        &self,
        pass: Entry<Stretches, bool>,
        len: usize,
        codes: &[u8],
        scales: &[u8],
        dst: &mut [u8],
    ) -> Tally {
        let Matrix { columns, block: (height, width), .. } = *self.matrix;
        let across = columns.div_ceil(width);
        let mut blocks = (0..).flat_map(|row| {
            (0..columns).step_by(len).map(move |left| row / height * across + left / width)
        });
        let least = f32::MIN_POSITIVE / Spec::E4M3.value(1) as f32;
        let calm = least.to_bits()..=self.calm_factors().1;

        // Any run of stretches is a matrix too.
        let rows = Matrix { columns: len, block: (1, len), scales: ScaleType::F32, ..*self.matrix };
        let (mut stretches, mut tally) =
            (Stretches { len, factors: [[0; _]; _] }, Tally::default());
        let most = len.saturating_mul(Stretches::MOST);
        for (codes, dst) in codes.chunks(most).zip(dst.chunks_mut(most.saturating_mul(2))) {
            let mut is_calm = true;
            for (slot, block) in stretches.factors[..codes.len() / len].iter_mut().zip(&mut blocks)
            {
                let factor = self.matrix.factor(scales, block);
                is_calm &= calm.contains(&factor.abs().to_bits());
                *slot = factor.to_le_bytes();
            }
            if !is_calm || self.passes.run(pass, &stretches, codes, dst) {
                tally += self.by_products(&rows, codes, stretches.factors.as_flattened(), dst);
            }
        }
        tally
    }

    #[inline(never)]
    fn by_products(&self, matrix: &Matrix, codes: &[u8], scales: &[u8], dst: &mut [u8]) -> Tally {
        let (passes, Conversion { target, direction, .. }) = (self.passes, *self.conversion);
        let fused =
            place(target).filter(|_| direction == Direction::Nearest || target == Spec::F32);
        let (size, (least, most), mut tally) =
            (target.size(), self.calm_factors(), Tally::default());
        let mut products =
            Products { codes: matrix.codes.unwrap_or(E2M1::AS_BYTE), factors: [0; _] };
        let (mut padded, mut unpacked, mut singles) = (
            Scratch::<TILE>::default(),
            Scratch::<TILE>::default(),
            Scratch::<{ TILE * WORD }>::default(),
        );
        let mut tiles = Tiles::new(matrix, scales, dst.len() / size);
        while let Some(tile) = tiles.next(&mut products.factors) {
            let (len, dst) =
                (tile.values.len(), &mut dst[tile.values.start * size..tile.values.end * size]);
            let mut codes =
                &codes[matrix.code_bytes(tile.values.start)..matrix.code_bytes(tile.values.end)];
            let whole = len.next_multiple_of(GROUP);
            if whole > len {
                let padded = padded.take(whole);
                padded[..codes.len()].copy_from_slice(codes);
                padded[codes.len()..whole].fill(0);
                codes = &padded[..matrix.code_bytes(whole)];
            }
            if matrix.codes.is_none() {
                let unpacked = unpacked.take(whole);
                passes.run(passes.0.unpack, &(), codes, unpacked);
                codes = unpacked;
            }

            let is_calm = whole == len && tile.extremes.0 >= least && tile.extremes.1 <= most;
            if fused.is_some_and(|place| {
                is_calm && !passes.run(passes.0.multiply[place], &products, codes, dst)
            }) {
                continue;
            }
            let singles = singles.take(whole * WORD);
            let has_special_codes = passes.run(passes.0.multiply[0], &products, codes, singles);
            let found = (self.convert)(self.conversion, &singles[..len * WORD], dst);
            tally += if has_special_codes || found.nans + found.infinities > 0 {
                self.one_by_one(&products, &codes[..len], dst)
            } else {
                found
            };
        }
        tally
    }

    /// Where products are not finite. A CPU's NaNs are its own, and an overflow is no infinity, so this
    /// goes by way of f64.
    #[cold]
    fn one_by_one(&self, products: &Products, codes: &[u8], dst: &mut [u8]) -> Tally {
        let mut doubles = [[0; size_of::<f64>()]; TILE];
        for (at, (&code, double)) in codes.iter().zip(&mut doubles).enumerate() {
            let (value, factor) =
                (code_value(products.codes, code), f32::from_bits(products.factors[at / RUN]));
            let product = value * factor;
            *double = f64::to_ne_bytes(match product {
                _ if product.is_nan() => f64::from_bits(Spec::F64.infinity() | Spec::F64.quiet()),
                _ if product.is_infinite() && value.is_finite() && factor.is_finite() => {
                    f64::MAX.copysign(product.into())
                }
                _ => product.into(),
            });
        }
        (self.convert)(
            &Conversion { source: Spec::F64, ..*self.conversion },
            doubles[..codes.len()].as_flattened(),
            dst,
        )
    }
}

fn code_value(format: Spec, code: u8) -> f32 {
    let (magnitude, code) = (u64::from(code) & (format.sign() - 1), u64::from(code));
    let value = match format.specials {
        Specials::FiniteUnsignedZero if code == format.sign() => f32::NAN,
        Specials::Ieee if magnitude == format.infinity() => f32::INFINITY,
        _ if magnitude > format.largest() => f32::NAN,
        _ => format.value(magnitude) as f32,
    };
    if code == magnitude { value } else { -value }
}
