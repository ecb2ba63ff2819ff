//! Decodes a matrix of packed integers by areas.
//!
//! Parts that are stored transposed are turned round while they are still packed, and so smallest.

use halfcast_kernels::quantised::{self, Groups};

use super::area::{Area, transpose};
use super::codes::{IntegerCodes, Packing, Part, Zeros};
use super::files::{Files, Stored, floats, place, widen};
use crate::support::{Result, room};

/// An area must start at a multiple of this column, where every stream starts a word.
pub(super) const COLUMN_UNIT: u64 = 32;

/// What one thread holds of a slab. Scales, zeros and offsets are those of its whole rows.
#[derive(Default)]
pub(super) struct Loaded {
    codes: Vec<u8>,
    scales: Vec<f32>,
    zeros: Vec<f32>,
    offsets: Vec<f32>,
    indices: Vec<u8>,
    spare: [Vec<u8>; 2],
}

pub(super) struct Decoder<'a> {
    pub files: &'a Files<'a>,
    pub own: &'a IntegerCodes,
    pub codes: Stored<'a>,
    pub sides: (u64, u64),
}

fn word_size(packing: Packing) -> u64 {
    if packing == Packing::SignedBytes { 1 } else { 4 }
}

/// The words that hold the fields of an area.
fn words_of(packing: Packing, area: Area) -> Area {
    let start = match packing {
        Packing::SignedBytes => area.start,
        Packing::Rows(bits) => (area.start.0, area.start.1 * u64::from(bits) / 32),
        Packing::Columns(bits) => (area.start.0 * u64::from(bits) / 32, area.start.1),
        Packing::Interleaved => (area.start.0 / 8, area.start.1),
    };
    let end = packing.sides((area.start.0 + area.size.0, area.start.1 + area.size.1));
    Area { start, size: (end.0 - start.0, end.1 - start.1), ..area }
}

/// Unpacks the fields of `area`, out of the bytes of the words that hold `outer`.
fn unpack(packing: Packing, outer: Area, bytes: &[u8], area: Area, dst: &mut [f32]) {
    let (held, size) = (words_of(packing, outer), word_size(packing));
    let own = words_of(packing, area).within(held);
    let line = |row: u64| {
        let start = ((row - held.start.0) * held.size.1 + own.start.1) * size;
        &bytes[start as usize..][..(own.size.1 * size) as usize]
    };
    for (dst, row) in dst.chunks_exact_mut(area.size.1 as usize).zip(area.start.0..) {
        let (bits, field) = match packing {
            Packing::SignedBytes => {
                quantised::unpack_bytes(line(row), dst);
                continue;
            }
            Packing::Rows(bits) => {
                quantised::unpack_stream(bits, line(row), dst);
                continue;
            }
            Packing::Columns(bits) => (bits, row),
            Packing::Interleaved => (4, row / 8 * 8 + row % 2 * 4 + row % 8 / 2),
        };
        let (first, last) = (field * u64::from(bits), (field + 1) * u64::from(bits) - 1);
        quantised::unpack_across(bits, (first % 32) as u32, line(first / 32), line(last / 32), dst);
    }
}

impl Decoder<'_> {
    /// Leaves in `buffer` an area of a part whose items have `size` bytes, by rows.
    fn gather(
        &self,
        part: Stored<'_>,
        sides: (u64, u64),
        area: Area,
        size: u64,
        buffer: &mut Vec<u8>,
        spare: &mut Vec<u8>,
    ) -> Result<()> {
        let read = |at, run: &mut [u8]| self.files.read(part, at, run);
        if self.own.is_transposed {
            let stored = area.transposed().gather((sides.1, sides.0), 8 * size, spare, read)?;
            transpose(stored, area.size.0, size as usize, buffer)?;
        } else {
            area.gather(sides, 8 * size, buffer, read)?;
        }
        buffer.truncate(area.bytes(8 * size));
        Ok(())
    }

    /// The groups of a slab's whole rows.
    fn groups_of(&self, slab: Area) -> Area {
        let rows = slab.in_blocks((self.own.block.0, 1));
        Area { start: (rows.start.0, 0), size: (rows.size.0, self.own.groups), ..slab }
    }

    pub fn load(&self, slab: Area, loaded: &mut Loaded) -> Result<()> {
        let (own, groups, [stored, spare]) = (self.own, self.groups_of(slab), &mut loaded.spare);
        let grid = (self.sides.0.div_ceil(own.block.0), own.groups);
        let (sides, words) = (own.packing.sides(self.sides), words_of(own.packing, slab));
        self.gather(self.codes, sides, words, word_size(own.packing), &mut loaded.codes, spare)?;

        let mut load_floats = |part: &Part, singles: &mut Vec<f32>| {
            self.gather(
                place(part),
                grid,
                groups,
                part.tensor.dtype.size().unwrap_or(4),
                stored,
                spare,
            )?;
            widen(part, stored, singles)
        };
        load_floats(&own.scales, &mut loaded.scales)?;
        loaded.offsets.clear();
        own.offsets.iter().try_for_each(|part| load_floats(part, &mut loaded.offsets))?;
        if let Some(part) = &own.indices {
            let indices = room(&mut loaded.indices, 4 * slab.size.1 as usize)?;
            self.files.read(place(part), 4 * slab.start.1, indices)?;
        }

        let zeros = floats(&mut loaded.zeros, groups.values() as usize);
        let (part, packing) = match &own.zeros {
            Zeros::Stored(part, packing) | Zeros::LessOne(part, packing) => (part, *packing),
            Zeros::Constant(zero) => {
                zeros.fill(f32::from(*zero));
                return Ok(());
            }
        };
        self.gather(
            place(part),
            packing.sides(grid),
            words_of(packing, groups),
            word_size(packing),
            stored,
            spare,
        )?;
        // The packer took one from each field of a whole word at once, so that a zero borrowed from the next
        // field. At 3 bits it took one from each field by itself.
        let less_one = match own.zeros {
            Zeros::LessOne(_, Packing::Columns(bits)) => Some(bits),
            _ => None,
        };
        if let Some(bits) = less_one.filter(|&bits| bits != 3) {
            for word in stored.as_chunks_mut().0 {
                *word = u32::from_le_bytes(*word)
                    .wrapping_add(u32::MAX / ((1 << bits) - 1))
                    .to_le_bytes();
            }
        }
        unpack(packing, groups, stored, groups, zeros);
        if less_one == Some(3) {
            zeros.iter_mut().for_each(|zero| *zero = f32::from((*zero as u8 + 1) % 8));
        }
        Ok(())
    }

    /// Decodes a strip of the slab that was loaded.
    pub fn decode(&self, slab: Area, strip: Area, loaded: &Loaded, dst: &mut [f32]) {
        let (own, first, len) = (self.own, self.groups_of(slab).start.0, self.own.groups as usize);
        unpack(own.packing, slab, &loaded.codes, strip, dst);
        for (values, row) in dst.chunks_exact_mut(strip.size.1 as usize).zip(strip.start.0..) {
            let start = (row / own.block.0 - first) as usize * len;
            let [scales, zeros, offsets] = [&loaded.scales, &loaded.zeros, &loaded.offsets]
                .map(|it| it.get(start..start + len).unwrap_or_default());
            let groups = Groups { scales, zeros, offsets };
            if own.indices.is_some() {
                quantised::scale_indexed(
                    values,
                    &loaded.indices[4 * (strip.start.1 - slab.start.1) as usize..],
                    groups,
                );
            } else {
                quantised::scale(
                    values,
                    strip.start.1 as usize,
                    own.block.1.min(self.sides.1) as usize,
                    groups,
                );
            }
        }
        if own.is_over_127 {
            quantised::scale(
                dst,
                0,
                usize::MAX,
                Groups { scales: &[1.0 / 127.0], ..Groups::default() },
            );
        }
    }
}
