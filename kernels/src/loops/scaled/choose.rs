//! Chooses the scales of a tile's small blocks.

use super::passes::{Passes, Scheme, place};
use crate::formats::scaled::codes::{Factors, MX, RUN, TILE};
use crate::formats::scaled::encode::LEAST_PEAK;
use crate::formats::scaled::peaks::Runs;
use crate::formats::scaled::scales::Blocks;
use crate::matrix::{Matrix, ScaleType};
use crate::output::Scratch;
use crate::spec::{F32, Spec};

const WORD: usize = size_of::<f32>();
/// Scales are chosen for whole groups of this many blocks.
pub(super) const BLOCKS: usize = 32;

/// Room for a tile of f32.
pub(super) type Singles = Scratch<{ TILE * WORD }>;

/// The factors of a tile's blocks, and then their scales, a word each.
type Choice = [u8; 2 * size_of::<Factors>()];

pub(super) struct Chooser<'a> {
    passes: Passes,
    matrix: &'a Matrix,
    pub scheme: &'static Scheme,
    blocks: Blocks,
    choice: Choice,
    spare: [Singles; 2],
}

impl<'a> Chooser<'a> {
    #[inline(always)]
    pub fn new(passes: Passes, matrix: &'a Matrix) -> Self {
        let scheme = match (matrix.scales, matrix.codes) {
            (ScaleType::E4M3, _) => &passes.0.nvfp4,
            (_, None) => &passes.0.mxfp4,
            (_, Some(_)) => &passes.0.mxfp8,
        };
        let blocks = Blocks { count: 0, peaks: [0; _], tensor_scale: matrix.tensor_scale };
        Self {
            passes,
            matrix,
            scheme,
            blocks,
            choice: [0; _],
            spare: [Singles::default(), Singles::default()],
        }
    }

    /// Chooses for the blocks whose peaks were found, which must be finite. Writes as many scales as there
    /// is room for.
    pub fn choose(&mut self, format: Spec, src: &[u8], scales: &mut [u8], factors: &mut Factors) {
        let (passes, width) = (self.passes, self.matrix.block.1);
        if self.matrix.best && width == RUN {
            self.choice = self.search(format, src);
        } else {
            passes.run(self.scheme.choose, &self.blocks, &[], &mut self.choice);
            if self.matrix.best {
                self.search_where_clipped(format, src);
            }
        }

        let (own_factors, own_scales) = self.choice.as_chunks().0.split_at(factors.len());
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
    }

    /// Finds the peaks of whole groups of [`BLOCKS`]. Returns whether the tile is ordinary: all its values
    /// are finite, and no block is too tiny for the quick encoders.
    pub fn find_peaks(&mut self, format: Spec, src: &[u8]) -> bool {
        let (passes, width) = (self.passes, self.matrix.block.1);
        let [first, second] = &mut self.spare;
        let mut peaks;
        if format == Spec::F32 && width == RUN {
            let mut other = second.take(src.len() / 4);
            peaks = first.take(src.len() / 2);
            passes.run(passes.0.halve, &(), src, peaks);
            for _ in 1..width.ilog2() {
                passes.run(passes.0.halve, &(), peaks, other);
                let len = peaks.len() / 2;
                (peaks, other) = (&mut other[..len], peaks);
            }
        } else {
            peaks = first.take(src.len() >> width.ilog2());
            passes.run(passes.0.block_peaks[width * format.size() / 64], &(), src, peaks);
        }
        self.blocks.count = peaks.len() >> format.size().ilog2();
        let load = passes.0.load[place(format).unwrap_or(0)];
        if passes.run(load, &format, peaks, &mut self.blocks.peaks) {
            return false;
        }
        let peaks = self.blocks.peaks.as_chunks().0[..self.blocks.count].iter();
        // A loop that does not stop early is vectorised.
        let is_tiny = |peak: &[u8; WORD]| (1..LEAST_PEAK).contains(&u32::from_ne_bytes(*peak));
        width != MX || !peaks.fold(false, |any, peak| any | is_tiny(peak))
    }

    /// Tries each scale that the rule allows, on the blocks whose peaks were found.
    fn search(&mut self, format: Spec, src: &[u8]) -> Choice {
        let (passes, width, [first, second]) = (self.passes, self.matrix.block.1, &mut self.spare);
        let len = self.blocks.count * width * WORD;
        let (mut transposed, mut other) = (first.take(len), second.take(len));
        let unzip = passes.0.unzip[format.size() / WORD];
        passes.run(unzip, &(), src, transposed);
        for _ in 1..width.ilog2() {
            passes.run(unzip, &(), &transposed[..src.len()], other);
            (transposed, other) = (other, transposed);
        }
        if format != Spec::F32 {
            let load = passes.0.load[place(format).unwrap_or(0)];
            passes.run(load, &format, &transposed[..src.len()], other);
            transposed = other;
        }
        let mut choice = [0; _];
        passes.run(self.scheme.choose, &self.blocks, transposed, &mut choice);
        choice
    }

    /// The next power of two has no value within the standard one's range that the standard one lacks.
    /// So it can win only where a block's peak is nearer to the end of that binade than to the largest
    /// code, or where the squares of errors underflow. Only those blocks are searched.
    fn search_where_clipped(&mut self, format: Spec, src: &[u8]) {
        // 464 for E4M3 and 7 for E2M1, without their exponents.
        let midway =
            if self.matrix.codes.is_some() { 464_f32 } else { 7_f32 }.to_bits() & F32.fraction;
        let peaks = &mut self.blocks.peaks.as_chunks_mut().0[..self.blocks.count];
        let greatest = peaks.iter().map(|&peak| u32::from_ne_bytes(peak)).fold(0, u32::max);
        let runs = Runs::new(format, src.len(), src.len());
        let least = self.passes.run(self.passes.0.least, &runs, src, &mut []);
        // Exponents within 50 of each other keep every square normal. A subnormal hides its own.
        let exponent = (least >> format.mantissa) + F32.bias - format.fields().bias;
        if least != 0 && (exponent == 0 || exponent + 50 < greatest >> F32.mantissa) {
            self.choice = self.search(format, src);
            return;
        }

        let (mut clipped, mut count) = ([0; TILE / MX + 1], 0);
        for at in 0..peaks.len() {
            (clipped[count], peaks[count]) = (at as u8, peaks[at]);
            count += usize::from(u32::from_ne_bytes(peaks[count]) & F32.fraction > midway);
        }
        if count == 0 {
            return;
        }
        // What fills the last group is searched in vain.
        self.blocks.count = count.next_multiple_of(self.passes.0.lanes.max(8));
        let (mut scratch, unit) = (Singles::default(), 2 * MX);
        let (units, gathered) =
            (format.size() / 2, scratch.take(self.blocks.count * MX * format.size()));
        for (at, &block) in clipped[..count].iter().enumerate() {
            for part in 0..units {
                gathered[(at * units + part) * unit..][..unit]
                    .copy_from_slice(&src[(usize::from(block) * units + part) * unit..][..unit]);
            }
        }
        let found = self.search(format, gathered);
        let (found, choice) = (found.as_chunks::<WORD>().0, self.choice.as_chunks_mut().0);
        for (at, &block) in clipped[..count].iter().enumerate() {
            for half in [0, TILE / RUN] {
                choice[half + usize::from(block)] = found[half + at];
            }
        }
    }
}
