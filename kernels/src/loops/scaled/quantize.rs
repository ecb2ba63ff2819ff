//! Finds a matrix's scales and encodes it.

use super::passes::{Passes, place};
use super::tiles::{GROUP, Tiles};
use crate::conversion::Tally;
use crate::formats::scaled::codes::{Factors, RUN, TILE};
use crate::formats::scaled::scales::{Blocks, Runs};
use crate::isa::{Aligned, Entry};
use crate::loops::shuffle::swap_bytes;
use crate::matrix::{Matrix, Plain, ScaleType, fp8_scale};
use crate::output::Output;
use crate::spec::F32;

const WORD: usize = size_of::<f32>();
/// Scales are chosen for whole groups of this many blocks.
const BLOCKS: usize = 32;

type Singles = Aligned<[u8; TILE * WORD]>;

pub(crate) struct Quantizer {
    passes: Passes,
    plain: Plain,
    /// The tile as finite f32 values, and room for two more.
    values: Singles,
    spare: [Singles; 2],
    tally: Tally,
}

impl Quantizer {
    /// The source is f32, f16 or bf16.
    #[inline(always)]
    pub fn new(passes: Passes, plain: Plain) -> Self {
        let empty = || Aligned([0; _]);
        Self { passes, plain, values: empty(), spare: [empty(), empty()], tally: Tally::default() }
    }

    pub fn tally(&self) -> Tally {
        self.tally
    }

    /// The largest finite magnitude.
    pub fn peak(&mut self, src: &[u8]) -> f32 {
        self.peak_of_runs(src, src.len(), src.len())
    }

    /// The same among the first `len` of each `pitch` bytes.
    fn peak_of_runs(&mut self, src: &[u8], len: usize, pitch: usize) -> f32 {
        let (Plain(format, swapped), spare) = (self.plain, &mut self.spare[0].0);
        let peak = |len, pitch, src: &[u8]| {
            self.passes.run(self.passes.0.peak, &Runs { format, len, pitch }, src, &mut [])
        };
        let code = if swapped {
            let runs = src.chunks(pitch.max(1)).map(|run| &run[..len.min(run.len())]);
            let peaks = runs.flat_map(|run| run.chunks(TILE * WORD)).map(|src| {
                swap_bytes(format.size(), src, Output::new(spare));
                peak(src.len(), src.len(), &spare[..src.len()])
            });
            peaks.max().unwrap_or(0)
        } else {
            peak(len, pitch, src)
        };
        format.value(code.into()) as f32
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
        let (size, mut tiles, mut factors) =
            (self.plain.0.size(), Tiles::new(matrix, scales, codes.len()), [0; _]);
        while let Some(tile) = tiles.next(&mut factors) {
            let src = &src[tile.values.start * size..tile.values.end * size];
            let has_specials = self.load(src, GROUP);
            self.store(
                matrix,
                (self.passes.0.encode, &factors),
                has_specials.then_some(src),
                &mut codes[tile.values],
            );
        }
    }

    fn small_blocks(&mut self, matrix: &Matrix, src: &[u8], codes: &mut [u8], scales: &mut [u8]) {
        let (passes, entries, width) = (self.passes, self.passes.0, matrix.block.1);
        let scheme = match (matrix.scales, matrix.codes) {
            (ScaleType::E4M3, _) => &entries.nvfp4,
            (_, None) => &entries.mxfp4,
            (_, Some(_)) => &entries.mxfp8,
        };
        let mut blocks = Blocks { count: 0, peaks: [0; _], tensor_scale: matrix.tensor_scale };
        let (mut chosen, mut factors): (_, Factors) = ([0; 2 * size_of::<Factors>()], [0; _]);
        let tiles =
            src.chunks(TILE * self.plain.0.size()).zip(codes.chunks_mut(matrix.code_bytes(TILE)));
        for ((src, codes), scales) in tiles.zip(scales.chunks_mut(TILE / width)) {
            let has_specials = self.load(src, BLOCKS * width);
            blocks.count = scales.len().next_multiple_of(BLOCKS);
            let (len, [first, second]) = (blocks.count * width * WORD, &mut self.spare);
            passes.run(scheme.peaks, &(), &self.values.0[..len], &mut blocks.peaks);
            let (mut turned, mut other) =
                (&mut first.0[..if matrix.best { len } else { 0 }], &mut second.0[..len]);
            if matrix.best {
                passes.run(entries.unzip, &(), &self.values.0[..len], turned);
                for _ in 1..width.ilog2() {
                    passes.run(entries.unzip, &(), turned, other);
                    (turned, other) = (other, turned);
                }
            }
            passes.run(scheme.choose, &blocks, turned, &mut chosen);

            let (own_factors, own_scales) = chosen.as_chunks().0.split_at(factors.len());
            scales
                .iter_mut()
                .zip(own_scales)
                .for_each(|(scale, &word)| *scale = u32::from_ne_bytes(word) as u8);
            let words = own_factors.iter().map(|&word| u32::from_ne_bytes(word));
            match width {
                RUN => factors.iter_mut().zip(words).for_each(|(factor, word)| *factor = word),
                _ => factors
                    .as_chunks_mut()
                    .0
                    .iter_mut()
                    .zip(words)
                    .for_each(|(two, word)| *two = [word; 2]),
            }
            self.store(matrix, (scheme.encode, &factors), has_specials.then_some(src), codes);
        }
    }

    /// Widens a tile, and pads it with zeros to a multiple of `group`. Returns whether it has values
    /// that are not finite.
    fn widen(&mut self, src: &[u8], group: usize) -> bool {
        let (Plain(format, swapped), spare, mut src) = (self.plain, &mut self.spare[0].0, src);
        let padded = src.len().next_multiple_of(group * format.size());
        if swapped || padded > src.len() {
            match swapped {
                true => swap_bytes(format.size(), src, Output::new(spare)),
                false => spare[..src.len()].copy_from_slice(src),
            }
            spare[src.len()..padded].fill(0);
            src = &spare[..padded];
        }
        self.passes.run(
            self.passes.0.load[place(format).unwrap_or(0)],
            &format,
            src,
            &mut self.values.0,
        )
    }

    /// The same, with zero in place of those values, so that they disturb no scale.
    fn load(&mut self, src: &[u8], group: usize) -> bool {
        let has_specials = self.widen(src, group);
        if has_specials {
            for value in &mut self.values.0.as_chunks_mut().0[..src.len() / self.plain.0.size()] {
                *value = if f32::from_ne_bytes(*value).is_finite() { *value } else { [0; WORD] };
            }
        }
        has_specials
    }

    /// Encodes the tile. If its source is given, that has values that are not finite.
    fn store(
        &mut self,
        matrix: &Matrix,
        (encode, factors): (Entry<Factors, u64>, &Factors),
        src: Option<&[u8]>,
        codes: &mut [u8],
    ) {
        let len = if matrix.codes.is_some() { codes.len() } else { 2 * codes.len() };
        let (values, spare) =
            (&self.values.0[..len.next_multiple_of(GROUP) * WORD], &mut self.spare[0].0);
        if len.is_multiple_of(GROUP) {
            self.tally.underflowed += self.passes.run(encode, factors, values, codes);
        } else {
            self.tally.underflowed += self.passes.run(encode, factors, values, spare);
            codes.copy_from_slice(&spare[..codes.len()]);
        }
        let Some(src) = src else { return };
        self.widen(src, GROUP);
        let values =
            self.values.0.as_chunks().0[..len].iter().map(|&bytes| u32::from_ne_bytes(bytes));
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
