//! Reads the values of a matrix by areas, be they plain or codes.

use bytemuck::cast_slice;
use halfcast::{Converter, Counts, Endian, Format, Overflow, Scaled, Scheme};
use halfcast_kernels::quantised::ggml;

use super::area::{Area, transpose};
use super::codes::{Codes, FloatCodes, IntegerCodes};
use super::files::{Files, Stored, floats, place};
use super::matrix::{Matrix, SCALE_TILE, SCALE_TILE_BYTES, bits_of, grid};
use super::{integers, table};
use crate::support::{Result, invalid, room};

/// What one thread holds of a matrix.
#[derive(Default)]
pub(super) struct Buffers {
    codes: Vec<u8>,
    /// A row of them for each row of codes, as the engine takes them.
    scales: Vec<u8>,
    tensor_scale: f32,
    spare: [Vec<u8>; 2],
    values: Vec<u8>,
    integers: integers::Loaded,
    table: table::Scratch,
    singles: Vec<f32>,
}

#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub files: &'a Files<'a>,
    pub matrix: &'a Matrix,
    /// Its values or its codes.
    pub stored: Stored<'a>,
    pub converter: Converter,
}

/// The same columns' scales, with a row for each row.
fn by_rows(area: Area, codes: &FloatCodes) -> Area {
    area.in_blocks((1, codes.block.1))
}

impl<'a> Reader<'a> {
    /// An area of its codes must start at a multiple of this column. None if any will do.
    pub fn column_unit(&self) -> Option<u64> {
        match self.matrix.codes.as_ref()? {
            Codes::Floats(own) => Some(own.block.1),
            Codes::Integers(_) => Some(integers::COLUMN_UNIT),
            Codes::Table(_) => None,
            Codes::Ggml(name) => Some(ggml::by_name(name)?.values as u64),
        }
    }

    fn integers(&self, own: &'a IntegerCodes) -> integers::Decoder<'a> {
        integers::Decoder {
            files: self.files,
            own,
            codes: self.stored,
            sides: self.matrix.sides().1,
        }
    }

    /// A strip of the slab of integers that was loaded, as f32 in the CPU's byte order.
    pub fn singles<'b>(
        &self,
        slab: Area,
        strip: Area,
        buffers: &'b mut Buffers,
    ) -> Result<&'b [u8]> {
        let (dst, sides) =
            (floats(&mut buffers.singles, strip.values() as usize), self.matrix.sides().1);
        match &self.matrix.codes {
            None | Some(Codes::Floats(_)) => return Err(invalid("it has no integer codes")),
            Some(Codes::Integers(own)) => {
                self.integers(own).decode(slab, strip, &buffers.integers, dst)
            }
            Some(Codes::Table(own)) => {
                let decoder = table::Decoder { files: self.files, own, codes: self.stored, sides };
                decoder.decode(strip, &mut buffers.table, dst)?;
            }
            Some(Codes::Ggml(name)) => {
                let kind = ggml::by_name(name).ok_or_else(|| invalid("its type is not decoded"))?;
                let (block, read) = ((1, kind.values as u64), |at, run: &mut [u8]| {
                    self.files.read(self.stored, at, run)
                });
                kind.decode(
                    strip.in_blocks(block).gather(
                        grid(sides, block),
                        8 * kind.bytes as u64,
                        &mut buffers.codes,
                        read,
                    )?,
                    dst,
                );
            }
        }
        Ok(cast_slice(dst))
    }

    pub fn has_integers(&self) -> bool {
        !matches!(self.matrix.codes, None | Some(Codes::Floats(_)))
    }

    /// Reads the codes and the scales of a slab, if it has such. Its columns start with a block.
    pub fn load(&self, slab: Area, buffers: &mut Buffers) -> Result<()> {
        let (codes, sides) = match &self.matrix.codes {
            Some(Codes::Floats(own)) => (own, self.matrix.sides().1),
            Some(Codes::Integers(own)) => {
                return self.integers(own).load(slab, &mut buffers.integers);
            }
            _ => return Ok(()),
        };
        let bits = bits_of(codes.scheme).0;
        let bytes = slab.gather(sides, bits, &mut buffers.codes, |at, run| {
            self.files.read(self.stored, at, run)
        })?;
        if codes.is_tiled && bits == 4 {
            bytes.iter_mut().for_each(|two| *two = two.rotate_left(4));
        }
        if let Some((part, _)) = &codes.tensor_scale {
            let (format, mut stored, mut single) =
                (part.tensor.dtype.format().unwrap_or(Format::F32), [0; 8], [0; 4]);
            self.files.read(place(part), 0, &mut stored[..format.size()])?;
            Converter::new().convert_bytes(
                format,
                &stored[..format.size()],
                Format::F32,
                &mut single,
            )?;
            buffers.tensor_scale = f32::from_le_bytes(single);
        }
        self.load_scales(codes, slab, buffers)
    }

    fn load_scales(
        &self,
        codes: &FloatCodes,
        slab: Area,
        Buffers { scales, spare: [stored, singles], .. }: &mut Buffers,
    ) -> Result<()> {
        let (all, own) = (grid(self.matrix.sides().1, codes.block), slab.in_blocks(codes.block));
        let read = |at, run: &mut [u8]| self.files.read(place(&codes.scales), at, run);
        let size = bits_of(codes.scheme).1 as usize / 8;
        let line = own.size.1 as usize * size;
        let rows =
            room(scales, slab.size.0 as usize * line)?.chunks_exact_mut(line).zip(slab.start.0..);
        if codes.is_tiled {
            let tiles = own.in_blocks(SCALE_TILE);
            let stored = tiles.gather(grid(all, SCALE_TILE), 8 * SCALE_TILE_BYTES, stored, read)?;
            for (scales, row) in rows {
                for (scale, column) in scales.iter_mut().zip(own.start.1..) {
                    *scale = stored[tiles.place_in_tiles(row, column)];
                }
            }
            return Ok(());
        }
        let format = codes.scales.tensor.dtype.format().filter(|_| size > 1);
        let mut stored =
            &*own.gather(all, 8 * format.map_or(1, Format::size) as u64, stored, read)?;
        if let Some(format) = format {
            let singles = room(singles, own.bytes(32))?;
            Converter::new().parallel(false).convert_bytes_uncounted(
                format,
                stored,
                Format::F32,
                singles,
            )?;
            stored = singles;
        }
        for (scales, row) in rows {
            scales.copy_from_slice(
                &stored[(row / codes.block.0 - own.start.0) as usize * line..][..line],
            );
        }
        Ok(())
    }

    /// Decodes a strip of the slab of float codes that was loaded.
    pub fn decode<'b>(
        &self,
        slab: Area,
        strip: Area,
        to: Format,
        buffers: &'b mut Buffers,
    ) -> Result<(&'b [u8], Counts)> {
        let Some(Codes::Floats(codes)) = &self.matrix.codes else {
            return Err(invalid("it has no float codes"));
        };
        let ((code_bits, scale_bits), [first, second]) =
            (bits_of(codes.scheme), &mut buffers.spare);
        let (rows, columns) = (strip.size.0 as usize, strip.size.1 as usize);
        let mut scaled = Scaled::with_block(
            codes.scheme,
            rows,
            columns,
            (1, codes.block.1.min(strip.size.1) as usize),
        )?;
        scaled = match codes.tensor_scale {
            Some((_, true)) => scaled.tensor_divisor(buffers.tensor_scale)?,
            Some((_, false)) if codes.scheme == Scheme::Nvfp4 => {
                scaled.tensor_scale(buffers.tensor_scale)?
            }
            _ if code_bits == 8 => scaled.codes(codes.format)?,
            _ => scaled,
        };
        let stored = strip.taken_from(slab, &buffers.codes, code_bits, first)?;
        let scales = by_rows(strip, codes).taken_from(
            by_rows(slab, codes),
            &buffers.scales,
            scale_bits,
            second,
        )?;
        let dst = room(&mut buffers.values, rows * columns * to.size())?;
        let counts = self.converter.dequantize(scaled, stored, scales, to, dst)?;
        Ok((dst, counts))
    }

    /// A strip's values in a format that the engine encodes, little-endian, with rows as codes have them.
    pub fn values<'b>(
        &self,
        slab: Area,
        strip: Area,
        buffers: &'b mut Buffers,
    ) -> Result<(Format, &'b [u8])> {
        if self.has_integers() {
            self.singles(slab, strip, buffers)?;
            buffers.singles.iter_mut().for_each(|it| *it = f32::from_bits(it.to_bits().to_le()));
            return Ok((Format::F32, cast_slice(&buffers.singles)));
        }
        // What is beyond f32 then counts as infinite, and saturates as that does.
        let converter = self.converter.rounding(Default::default()).overflow(Overflow::Standard);
        let (None, Some(format)) = (&self.matrix.codes, self.stored.1.dtype.format()) else {
            return Ok((
                Format::F32,
                Self { converter, ..*self }.decode(slab, strip, Format::F32, buffers)?.0,
            ));
        };
        let (sides, transposed) = (self.matrix.sides().1, self.matrix.is_transposed);
        let (area, sides) =
            if transposed { (strip.transposed(), (sides.1, sides.0)) } else { (strip, sides) };
        let (read, [first, second]) =
            (|at, run: &mut [u8]| self.files.read(self.stored, at, run), &mut buffers.spare);
        let mut values =
            &*area.gather(sides, 8 * format.size() as u64, &mut buffers.values, read)?;
        if transposed {
            values = transpose(values, area.size.1, format.size(), first)?;
        }
        if matches!(format.size(), 2 | 4) && self.stored.1.order == Endian::Little {
            return Ok((format, values));
        }
        let singles = room(second, strip.bytes(32))?;
        converter.source_endian(self.stored.1.order).convert_bytes_uncounted(
            format,
            values,
            Format::F32,
            singles,
        )?;
        Ok((Format::F32, singles))
    }
}
