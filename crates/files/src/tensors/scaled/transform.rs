//! Surveys and moves a scaled matrix, a slab at a time.
//!
//! A slab is what is read or written of the codes at once. It is one strip, unless the plain values
//! are transposed: then it is large, so that each of its narrow strips is contiguous on their side. The
//! same holds where the codes are stored transposed.

use bytemuck::{cast_slice, cast_slice_mut};
use halfcast::{Converter, Endian, Format, Scaled, Scheme};

use super::area::{Area, transpose};
use super::codes::Codes;
use super::files::Files;
use super::matrix::{
    Becomes, Encoding, Matrix, SCALE_TILE, SCALE_TILE_BYTES, WHOLE, bits_of, block_of, grid,
};
use super::reader::{Buffers, Reader};
use crate::formats::{Placed, Tensor};
use crate::support::{Result, lock, room};
use crate::values::{Caster, Counter, Squares, measure_block};

/// Values in a strip, where blocks allow. Its copies then stay in the second-level cache.
const STRIP: u64 = 1 << 16;
/// The most values in a strip whose blocks span rows, or which is transposed.
const TALL_STRIP: u64 = 1 << 19;
/// The most values in a slab that is transposed. An expert of gpt-oss fits.
const SLAB: u64 = 1 << 24;
/// Values in a slab of integers that are stored transposed. The taller it is, the longer are the reads.
const PACKED_SLAB: u64 = 1 << 22;
/// The most values in a row that has one scale.
pub(crate) const LONGEST_ROW: u64 = 1 << 20;
/// Values whose error is measured at once.
const MEASURED: u64 = 1 << 13;

#[derive(Default)]
pub(crate) struct Scratch {
    read: Buffers,
    /// Those of a strip, and of a slab that has several.
    codes: [Vec<u8>; 2],
    scales: [Vec<u8>; 2],
    spare: [Vec<u8>; 2],
    singles: [Vec<f32>; 2],
}

/// Where the results of one step go.
#[derive(Clone, Copy)]
pub(crate) struct Outputs<'a> {
    pub counter: &'a Counter,
    pub placed: &'a Placed<'a>,
    /// The index of its first tensor among all that are written.
    pub first: usize,
}

impl Outputs<'_> {
    pub fn put(&self, tensor: usize, at: u64, bytes: &[u8]) -> Result<()> {
        self.placed.put(self.first + tensor, at, bytes)
    }
}

/// One matrix, and what becomes of it.
#[derive(Clone, Copy)]
pub(crate) struct Transform<'a> {
    reader: Reader<'a>,
    becomes: &'a Becomes,
    caster: Caster<'a>,
}

#[derive(Clone, Copy)]
pub(crate) struct Slab(Area);

impl<'a> Transform<'a> {
    pub fn new(
        files: &'a Files<'a>,
        caster: Caster<'a>,
        input: &'a Tensor,
        matrix: &'a Matrix,
        becomes: &'a Becomes,
    ) -> Self {
        Self {
            reader: Reader { files, matrix, stored: (None, input), converter: caster.converter },
            becomes,
            caster,
        }
    }

    fn encoding(&self) -> Option<&'a Encoding> {
        if let Becomes::Codes(encoding) = self.becomes { Some(encoding) } else { None }
    }

    /// Its group and the matrices to survey for that, if it needs a tensor's scale.
    pub fn to_survey(self) -> Option<(&'a str, impl Iterator<Item = Self> + Send)> {
        let encoding =
            self.encoding().filter(|it| matches!(it.scheme, Scheme::Nvfp4 | Scheme::Fp8Tensor))?;
        let others = encoding.others.iter().map(move |(part, matrix)| Self {
            reader: Reader { matrix, stored: (part.file.as_deref(), &part.tensor), ..self.reader },
            ..self
        });
        Some((&encoding.group, others.chain([self])))
    }

    /// The size of a slab, and of a strip.
    fn sizes(&self) -> [(u64, u64); 2] {
        let (matrix, to) = (self.reader.matrix, self.encoding().map(|it| it.scheme));
        let ((_, (rows, columns)), from) = (matrix.sides(), self.reader.column_unit());
        let (height, width) = to.filter(|&it| it != Scheme::Fp8Tensor).map_or((1, 2), block_of);
        let tile = if self.encoding().is_some_and(|it| it.is_tiled) { SCALE_TILE } else { (1, 1) };
        let (height, width) = (height * tile.0, width * tile.1);
        // A strip may end only where a block does, on either side.
        let unit = match (width, from.filter(|&it| it < columns)) {
            (WHOLE, _) => columns,
            (width, from) => from.map_or(width, |from| {
                (1..=width).map(|n| n * from).find(|it| it % width == 0).unwrap_or(columns)
            }),
        };
        let widest = |values: u64| {
            columns
                .div_ceil(columns.div_ceil(values.max(1)).max(1))
                .next_multiple_of(unit.max(1))
                .clamp(1, columns.max(1))
        };
        if matrix.is_transposed && matrix.codes.is_some() != to.is_some() {
            let width = widest(TALL_STRIP);
            let height = (SLAB / width).min(TALL_STRIP / unit).clamp(1, rows.max(1));
            return [(height, width), (height, widest(TALL_STRIP / 2 / height))];
        }
        let width = widest(TALL_STRIP / height);
        let strip = ((STRIP / width).max(1).next_multiple_of(height), width);
        let strips = match &matrix.codes {
            Some(Codes::Integers(own)) if own.is_transposed => {
                (PACKED_SLAB / width).min(rows).div_ceil(strip.0).max(1)
            }
            _ => 1,
        };
        [(strips * strip.0, width), strip]
    }

    /// About how many bytes a thread holds to move it.
    pub fn memory(&self) -> usize {
        let ([slab, strip], is_plain) = (self.sizes(), self.reader.matrix.codes.is_none());
        let size =
            if is_plain { self.reader.stored.1.dtype.format().map_or(4, Format::size) } else { 4 };
        // Integers are held twice while they are transposed, and their scales are widened.
        (slab.0 * slab.1 * if self.reader.has_integers() { 40 } else { 9 } / 16
            + strip.0 * strip.1 * (size as u64 + if slab == strip { 2 } else { 6 }))
            as usize
    }

    pub fn slabs(&self) -> impl Iterator<Item = Slab> + Send + use<> {
        let ((count, size), [slab, _]) = (self.reader.matrix.sides(), self.sizes());
        (0..count).flat_map(move |matrix| Area { matrix, start: (0, 0), size }.cut(slab)).map(Slab)
    }

    /// The largest finite magnitude in a slab.
    pub fn peak(&self, Slab(slab): Slab, scratch: &mut Scratch) -> Result<f32> {
        self.reader.load(slab, &mut scratch.read)?;
        slab.cut(self.sizes()[1]).try_fold(0.0_f32, |peak, strip| {
            let (format, values) = self.reader.values(slab, strip, &mut scratch.read)?;
            Ok(peak.max(self.caster.converter.peak(format, values)?))
        })
    }

    /// `peak` is that of its group.
    pub fn run(
        &self,
        Slab(slab): Slab,
        peak: f32,
        outputs: Outputs<'_>,
        scratch: &mut Scratch,
    ) -> Result<()> {
        self.reader.load(slab, &mut scratch.read)?;
        match self.becomes {
            Becomes::Codes(encoding) => self.encode(slab, encoding, peak, outputs, scratch),
            &Becomes::Plain(to) => slab
                .cut(self.sizes()[1])
                .try_for_each(|strip| self.decode(slab, strip, to, outputs, scratch)),
        }
    }

    fn decode(
        &self,
        slab: Area,
        strip: Area,
        to: Format,
        outputs: Outputs<'_>,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let counter = outputs.counter;
        let (single, wanted, [cast, transposed]) =
            ((Format::F32, Endian::Little), (to, Endian::Little), &mut scratch.spare);
        // The f32 values are needed only to measure them, or on the way to another format.
        let is_direct = matches!(to.size(), 2 | 4) && self.caster.histogram.is_none();
        let direct = (is_direct && !self.reader.has_integers())
            .then(|| self.reader.decode(slab, strip, to, &mut scratch.read));
        let mut values = match direct.transpose()? {
            Some((values, counts)) if counts.overflowed == 0 => self
                .caster
                .record(counter, counts, (single, &[]), Some((wanted, values)))
                .map(|()| values)?,
            _ if self.reader.has_integers() => {
                let singles = self.reader.singles(slab, strip, &mut scratch.read)?;
                self.caster.cast(
                    (Format::F32, Endian::NATIVE),
                    Some(wanted),
                    counter,
                    singles,
                    cast,
                )?
            }
            _ => {
                let reader = Reader {
                    converter: self.caster.converter.rounding(Default::default()),
                    ..self.reader
                };
                let (singles, first) =
                    reader.decode(slab, strip, Format::F32, &mut scratch.read)?;
                let own = Counter::default();
                let values = self.caster.cast(single, Some(wanted), &own, singles, cast)?;
                // What f32 could not hold overflowed there, and must not count twice.
                let (mut own, mut tally) = (*lock(&own), lock(counter));
                own.counts.overflowed = (own.counts.overflowed + own.counts.infinities
                    - first.infinities.min(own.counts.infinities))
                .max(first.overflowed);
                (own.counts.infinities, own.counts.nans) = (first.infinities, first.nans);
                tally.merge(&own);
                values
            }
        };
        let (mut area, mut sides) = (strip, self.reader.matrix.sides().1);
        if self.reader.matrix.is_transposed {
            values = transpose(values, strip.size.1, to.size(), transposed)?;
            (area, sides) = (strip.transposed(), (sides.1, sides.0));
        }
        area.scatter(sides, 8 * to.size() as u64, values, |at, run| outputs.put(0, at, run))
    }

    fn encode(
        &self,
        slab: Area,
        encoding: &Encoding,
        peak: f32,
        outputs: Outputs<'_>,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let counter = outputs.counter;
        let (scheme, sides) = (encoding.scheme, self.reader.matrix.sides().1);
        let (block, (code_bits, scale_bits)) = (block_of(scheme), bits_of(scheme));
        let tensor_scale =
            Scaled::new(scheme, 0, 0)?.scales(encoding.scales).tensor_scale_for(peak);
        let described = |area: Area| {
            let scaled = Scaled::new(scheme, area.size.0 as usize, area.size.1 as usize)?
                .scales(encoding.scales);
            tensor_scale.map_or(Ok(scaled), |scale| scaled.tensor_scale(scale))
        };
        let exact = Converter::new()
            .backend(self.caster.backend)
            .parallel(false)
            .target_endian(Endian::NATIVE);
        let ([codes, all_codes], [scales, all_scales]) = (&mut scratch.codes, &mut scratch.scales);
        let all_codes = room(all_codes, slab.bytes(code_bits))?;
        let all_scales = room(all_scales, slab.in_blocks(block).bytes(scale_bits))?;
        for strip in slab.cut(self.sizes()[1]) {
            let ((format, values), blocks) =
                (self.reader.values(slab, strip, &mut scratch.read)?, strip.in_blocks(block));
            let (codes, scales) = match strip == slab {
                true => (&mut *all_codes, &mut *all_scales),
                false => {
                    (room(codes, strip.bytes(code_bits))?, room(scales, blocks.bytes(scale_bits))?)
                }
            };
            let counts = self
                .caster
                .converter
                .quantize(format, values, described(strip)?, codes, scales)?
                .counts;

            // Decodes again to measure the error: a few rows at a time, which never span two rows of blocks.
            let (mut squares, mut unused) = (Squares::default(), Default::default());
            let [first, second, third]: &mut [Vec<u8>; 3] = &mut unused;
            for rows in
                strip.cut((1 << (MEASURED / strip.size.1).clamp(1, 128).ilog2(), strip.size.1))
            {
                let old = rows.taken_from(strip, values, 8 * format.size() as u64, first)?;
                let codes = rows.taken_from(strip, codes, code_bits, second)?;
                let scales = rows.in_blocks(block).taken_from(blocks, scales, scale_bits, third)?;
                let [singles, new] = &mut scratch.singles;
                singles.resize(rows.values() as usize, 0.0);
                new.resize(singles.len(), 0.0);
                exact.dequantize(
                    described(rows)?,
                    codes,
                    scales,
                    Format::F32,
                    cast_slice_mut(new),
                )?;
                // Sums of squares are quick, but only for finite values and without a histogram.
                if self.caster.histogram.is_none() && counts.nans + counts.infinities == 0 {
                    exact.convert_bytes_uncounted(
                        format,
                        old,
                        Format::F32,
                        cast_slice_mut(singles),
                    )?;
                    if squares.add(singles, new) {
                        continue;
                    }
                }
                let after = ((Format::F32, Endian::NATIVE), cast_slice(new));
                let statistics = measure_block(
                    ((format, Endian::Little), old),
                    Some(after),
                    self.caster.histogram,
                )?;
                lock(counter).statistics.merge(&statistics);
            }
            let bare = self.reader.stored.1.dtype.format();
            let bare = bare.filter(|it| it.size() == 1 && self.reader.matrix.codes.is_none());
            let reaches_largest = match bare {
                Some(bare) => {
                    f64::from(self.caster.converter.peak(format, values)?) == bare.largest()
                }
                None => false,
            };
            let mut tally = lock(counter);
            tally.reaches_largest |= reaches_largest;
            tally.counts += counts;
            tally.survivors += counts.values - counts.underflowed;
            tally.statistics.merge(&squares.statistics());
            drop(tally);
            if strip != slab {
                let (codes, scales) = (codes.to_vec(), scales.to_vec());
                strip.put_into(slab, all_codes, code_bits, &codes)?;
                blocks.put_into(slab.in_blocks(block), all_scales, scale_bits, &scales)?;
            }
        }
        if encoding.is_tiled && code_bits == 4 {
            all_codes.iter_mut().for_each(|two| *two = two.rotate_left(4));
        }
        slab.scatter(sides, code_bits, all_codes, |at, run| outputs.put(0, at, run))?;
        let (is_first, own) = ((slab.matrix, slab.start) == (0, (0, 0)), slab.in_blocks(block));
        let write = |at, run: &[u8]| outputs.put(1, at, run);
        if encoding.is_tiled {
            // A slab is whole tiles, but at the matrix's edges, where the padding is zero.
            let tiles = own.in_blocks(SCALE_TILE);
            let tiled = room(scales, tiles.bytes(8 * SCALE_TILE_BYTES))?;
            tiled.fill(0);
            for (scales, row) in all_scales.chunks_exact(own.size.1 as usize).zip(own.start.0..) {
                for (&scale, column) in scales.iter().zip(own.start.1..) {
                    tiled[tiles.place_in_tiles(row, column)] = scale;
                }
            }
            tiles.scatter(
                grid(grid(sides, block), SCALE_TILE),
                8 * SCALE_TILE_BYTES,
                tiled,
                write,
            )?;
        } else if is_first || scheme != Scheme::Fp8Tensor {
            own.scatter(grid(sides, block), scale_bits, all_scales, write)?;
        }
        if let Some(scale) = tensor_scale.filter(|_| is_first && scheme == Scheme::Nvfp4) {
            outputs.put(
                2,
                0,
                &if encoding.is_tiled { scale } else { scale.recip() }.to_le_bytes(),
            )?;
        }
        let marker = encoding.marker.as_ref().filter(|_| is_first);
        marker.map_or(Ok(()), |text| outputs.put(encoding.outputs.len() - 1, 0, text.as_bytes()))
    }
}
