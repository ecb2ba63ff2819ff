//! Decodes a matrix of codes that stand for the entries of a table, as bitsandbytes' of 4 bits do.

use halfcast_kernels::quantised::{self, Groups, Nibbles};

use super::area::Area;
use super::codes::TableCodes;
use super::files::{Files, Stored, floats, place, read_floats};
use crate::support::{Result, invalid, room};

#[derive(Default)]
pub(super) struct Scratch {
    bytes: Vec<u8>,
    table: Vec<f32>,
    scales: [Vec<f32>; 2],
    shifted: Vec<f32>,
}

pub(super) struct Decoder<'a> {
    pub files: &'a Files<'a>,
    pub own: &'a TableCodes,
    pub codes: Stored<'a>,
    pub sides: (u64, u64),
}

/// The first of the blocks that a run touches, and how many it does.
fn blocks_of(start: u64, len: u64, block: u64) -> (u64, u64) {
    (start / block, (start + len).div_ceil(block) - start / block)
}

impl Decoder<'_> {
    pub fn decode(&self, strip: Area, scratch: &mut Scratch, mut dst: &mut [f32]) -> Result<()> {
        read_floats(self.files, &self.own.table, 0, 16, &mut scratch.table)?;
        let nibbles =
            Nibbles::new(scratch.table.first_chunk().ok_or_else(|| invalid("its table is short"))?);
        for (start, len) in strip.runs(self.sides, 8) {
            let values = dst.split_off_mut(..len).unwrap_or_default();
            let (first, count) = blocks_of(start, len as u64, 2);
            let bytes = room(&mut scratch.bytes, count as usize)?;
            self.files.read(self.codes, first, bytes)?;
            // In a matrix of an odd width, a run may start or end within a byte.
            if 2 * bytes.len() == len {
                nibbles.unpack(bytes, values);
            } else {
                nibbles.unpack(bytes, floats(&mut scratch.shifted, 2 * bytes.len()));
                values.copy_from_slice(&scratch.shifted[(start % 2) as usize..][..len]);
            }
            let (block, (first, count)) =
                (self.own.block, blocks_of(start, len as u64, self.own.block));
            let groups =
                Groups { scales: self.scales(first, count, scratch)?, ..Groups::default() };
            quantised::scale(values, (start % block) as usize, block as usize, groups);
        }
        Ok(())
    }

    fn scales<'b>(&self, start: u64, len: u64, scratch: &'b mut Scratch) -> Result<&'b [f32]> {
        let [scales, outer] = &mut scratch.scales;
        let Some(nested) = &self.own.nested else {
            return read_floats(self.files, &self.own.scales, start, len, scales)
                .map(|()| &scales[..]);
        };
        let codes = room(&mut scratch.bytes, len as usize)?;
        self.files.read(place(&self.own.scales), start, codes)?;
        read_floats(self.files, &nested.table, 0, 256, &mut scratch.table)?;
        scales.clear();
        scales.extend(codes.iter().map(|&code| scratch.table[usize::from(code)]));
        let (first, count) = blocks_of(start, len, nested.block);
        read_floats(self.files, &nested.scales, first, count, outer)?;
        let groups = Groups {
            scales: outer,
            zeros: &[],
            offsets: &vec![f32::from_bits(nested.offset); outer.len()],
        };
        quantised::scale(scales, (start % nested.block) as usize, nested.block as usize, groups);
        Ok(scales)
    }
}
