//! Finds a matrix's scales and encodes it.

use super::choose::{BLOCKS, Chooser, Singles};
use super::passes::{Encoder, Passes, Scheme, place};
use super::tiles::{GROUP, Tiles};
use crate::conversion::Tally;
use crate::formats::scaled::borders::Block;
use crate::formats::scaled::codes::{Factors, TILE};
use crate::formats::scaled::peaks::Runs;
use crate::loops::shuffle::swap_bytes;
use crate::matrix::{Matrix, Plain, ScaleType, fp8_scale};
use crate::output::Output;
use crate::spec::{F32, Spec};

const WORD: usize = size_of::<f32>();
/// Fewer values are divided before their borders could be found.
const BORDERS_FROM: usize = 256;

pub(crate) struct Quantizer {
    passes: Passes,
    plain: Plain,
    tally: Tally,
}

impl Quantizer {
    /// The source is f32, f16 or bf16.
    pub fn new(passes: Passes, plain: Plain) -> Self {
        Self { passes, plain, tally: Tally::default() }
    }

    pub fn tally(&self) -> Tally {
        self.tally
    }

    /// The largest finite magnitude.
    pub fn peak(&self, src: &[u8]) -> f32 {
        self.peak_of_runs(src, src.len(), src.len())
    }

    /// The same among the first `len` of each `pitch` bytes.
    #[inline(always)]
    fn peak_of_runs(&self, src: &[u8], len: usize, pitch: usize) -> f32 {
        let Plain(format, swapped) = self.plain;
        let code = if swapped {
            self.swapped_peak(src, len, pitch)
        } else {
            self.peak_code(src, len, pitch)
        };
        match format {
            Spec::F16 => format.value(code.into()) as f32,
            _ => f32::from_bits(code << (F32.mantissa - format.fields().mantissa)),
        }
    }

    #[inline(always)]
    fn peak_code(&self, src: &[u8], len: usize, pitch: usize) -> u32 {
        self.passes.run(self.passes.0.peak, &Runs::new(self.plain.0, len, pitch), src, &mut [])
    }

    #[inline(never)]
    fn swapped_peak(&self, src: &[u8], len: usize, pitch: usize) -> u32 {
        let spare = &mut Singles::default();
        let runs = src.chunks(pitch.max(1)).map(|run| &run[..len.min(run.len())]);
        let tiles = runs.flat_map(|run| run.chunks(TILE * WORD));
        tiles
            .map(|src| self.peak_code(self.native(src, 1, spare), src.len(), src.len()))
            .max()
            .unwrap_or(0)
    }

    /// Encodes whole rows of blocks, and writes their scales.
    pub fn quantize(&mut self, matrix: &Matrix, src: &[u8], codes: &mut [u8], scales: &mut [u8]) {
        if matrix.scales != ScaleType::F32 {
            return self.small_blocks(matrix, src, codes, scales);
        }
        // As few rows at a time as make some tiles, so that they are still in the cache to be encoded.
        let (size, (height, width)) = (self.plain.0.size(), matrix.block);
        let (band, across) = (height * matrix.columns, matrix.columns.div_ceil(width));
        let bands = (4 * TILE).div_ceil(band);
        let pieces = src.chunks(bands * band * size).zip(codes.chunks_mut(bands * band));
        for ((src, codes), scales) in pieces.zip(scales.chunks_mut(bands * across * WORD)) {
            for (src, scales) in
                src.chunks(band * size).zip(scales.as_chunks_mut::<WORD>().0.chunks_mut(across))
            {
                for (left, scale) in (0..matrix.columns).step_by(width).zip(scales) {
                    let (len, pitch) = (width.min(matrix.columns - left), matrix.columns);
                    let peak = self.peak_of_runs(&src[left * size..], len * size, pitch * size);
                    *scale = fp8_scale(peak, matrix.best).to_le_bytes();
                }
            }
            self.encode(matrix, src, codes, scales);
        }
    }

    /// Encodes as E4M3, by f32 scales that are known.
    pub fn encode(&mut self, matrix: &Matrix, src: &[u8], codes: &mut [u8], scales: &[u8]) {
        if let Some(underflowed) = self.by_borders(matrix, src, codes, scales) {
            self.tally.underflowed += underflowed;
            return;
        }
        let (Plain(format, _), entries) = (self.plain, self.passes.0);
        let (size, mut tiles) = (format.size(), Tiles::new(matrix, scales, codes.len()));
        let (mut factors, mut spare) = ([0; _], Singles::default());
        while let Some(tile) = tiles.next(&mut factors) {
            let src = self.native(
                &src[tile.values.start * size..tile.values.end * size],
                GROUP,
                &mut spare,
            );
            let (encode, codes) =
                (entries.encode[place(format).unwrap_or(0)], &mut codes[tile.values]);
            if !self.store(encode, &factors, src, codes) {
                let mut scratch = Singles::default();
                self.store(entries.clip, &factors, self.finite(src, &mut scratch), codes);
                self.mark_specials(matrix, src, codes);
            }
        }
    }

    /// Encodes large blocks of ordinary bf16, and returns how many values underflowed. For any others it
    /// returns none, and what was written means nothing.
    fn by_borders(
        &self,
        matrix: &Matrix,
        src: &[u8],
        codes: &mut [u8],
        scales: &[u8],
    ) -> Option<u64> {
        let (pitch, (height, width)) = (matrix.columns.min(codes.len()), matrix.block);
        let suits = matches!(self.plain, Plain(Spec::BF16, false))
            && height * width.min(pitch) >= BORDERS_FROM
            && [pitch, width.min(pitch)].iter().all(|it| it.is_multiple_of(Block::GROUP));
        let pass = self.passes.0.encode_by_borders.filter(|_| suits)?;
        let (mut index, mut underflowed) = (0, 0);
        for (src, codes) in src.chunks(2 * height * pitch).zip(codes.chunks_mut(height * pitch)) {
            let mut left = 0;
            while left < pitch {
                let factor =
                    Some(matrix.factor(scales, index)).filter(|it| Block::FACTORS.contains(it))?;
                let block = Block { factor, len: width.min(pitch - left), pitch };
                underflowed +=
                    self.passes.run(pass, &block, &src[2 * left..], &mut codes[left..])?;
                (index, left) = (index + 1, left + block.len);
            }
        }
        Some(underflowed)
    }

    fn small_blocks(&mut self, matrix: &Matrix, src: &[u8], codes: &mut [u8], scales: &mut [u8]) {
        let (Plain(format, _), width) = (self.plain, matrix.block.1);
        let (mut chooser, mut factors, mut spare) =
            (Chooser::new(self.passes, matrix), [0; _], Singles::default());
        let Scheme { encode, clip, .. } = *chooser.scheme;
        let tiles = src.chunks(TILE * format.size()).zip(codes.chunks_mut(matrix.code_bytes(TILE)));
        for ((src, codes), scales) in tiles.zip(scales.chunks_mut(TILE / width)) {
            let src = self.native(src, BLOCKS * width, &mut spare);
            if chooser.find_peaks(format, src) {
                chooser.choose(format, src, scales, &mut factors);
                self.store(encode[place(format).unwrap_or(0)], &factors, src, codes);
            } else {
                let mut scratch = Singles::default();
                let finite = self.finite(src, &mut scratch);
                chooser.find_peaks(Spec::F32, finite);
                chooser.choose(Spec::F32, finite, scales, &mut factors);
                self.store(clip, &factors, finite, codes);
                self.mark_specials(matrix, src, codes);
            }
        }
    }

    /// A tile in the CPU's byte order, padded with zeros to a multiple of `group` values, a power of two.
    #[inline(always)]
    fn native<'a>(&self, src: &'a [u8], group: usize, scratch: &'a mut Singles) -> &'a [u8] {
        let Plain(format, swapped) = self.plain;
        let padding = src.len().wrapping_neg() & (group * format.size() - 1);
        if !swapped && padding == 0 {
            return src;
        }
        let copy = scratch.take(src.len() + padding);
        swap_bytes(if swapped { format.size() } else { 1 }, src, Output::new(copy));
        copy[src.len()..].fill(0);
        copy
    }

    fn widen<'a>(&self, src: &[u8], scratch: &'a mut Singles) -> &'a mut [[u8; WORD]] {
        let Plain(format, _) = self.plain;
        let singles = scratch.take(src.len() / format.size() * WORD);
        self.passes.run(self.passes.0.load[place(format).unwrap_or(0)], &format, src, singles);
        singles.as_chunks_mut().0
    }

    /// The values as f32, with zero in place of those that are not finite, so that they disturb no scale.
    #[inline(never)]
    fn finite<'a>(&self, src: &[u8], scratch: &'a mut Singles) -> &'a [u8] {
        let singles = self.widen(src, scratch);
        for value in &mut *singles {
            *value = if f32::from_ne_bytes(*value).is_finite() { *value } else { [0; WORD] };
        }
        singles.as_flattened()
    }

    /// Encodes a padded tile. Returns false if a value is beyond the encoder.
    fn store(&mut self, encode: Encoder, factors: &Factors, src: &[u8], codes: &mut [u8]) -> bool {
        let whole = codes.len().next_multiple_of(GROUP);
        let underflowed = if whole == codes.len() {
            self.passes.run(encode, factors, src, codes)
        } else {
            let mut scratch = Singles::default();
            let padded = scratch.take(whole);
            let underflowed = self.passes.run(encode, factors, src, padded);
            codes.copy_from_slice(&padded[..codes.len()]);
            underflowed
        };
        self.tally.underflowed += underflowed.unwrap_or(0);
        underflowed.is_some()
    }

    /// Counts the values that are not finite, and gives them their codes.
    #[inline(never)]
    fn mark_specials(&mut self, matrix: &Matrix, src: &[u8], codes: &mut [u8]) {
        let mut scratch = Singles::default();
        let values = self.widen(src, &mut scratch).iter().map(|&bytes| u32::from_ne_bytes(bytes));
        for (at, bits) in
            values.enumerate().filter(|(_, bits)| bits & F32.magnitude >= F32.infinity)
        {
            let (is_nan, sign) = (bits & F32.magnitude > F32.infinity, (bits >> 24) as u8 & 0x80);
            *if is_nan { &mut self.tally.nans } else { &mut self.tally.infinities } += 1;
            match matrix.codes {
                Some(format) => codes[at] = sign | (format.largest() as u8 + u8::from(is_nan)),
                // Their codes are zero so far.
                None if is_nan => {}
                None => codes[at / 2] |= (sign >> 4 | 7) << (4 * (at % 2)),
            }
        }
    }
}
