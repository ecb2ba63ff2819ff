//! BC6H: blocks of 4 × 4 texels of three halves. The crate `bcdec_rs` decodes them.

mod encoder;

use bytemuck::cast_slice;
use halfcast::{Counts, Endian, Format, Nan, Overflow, Rows, Texel, f16};

use super::pieces::Cutter;
use super::planes::Planes;
use super::recipe::{ImageRecipe, Input, Origin};
use super::values::{EXACT, Values};
use crate::formats::{BLOCK_BYTES, BLOCK_SIDE, Levels, Place};
use crate::support::{Result, little_endian, lock, resize};
use crate::values::Drift;

/// Makes `rgb` the little-endian halves of whole rows of blocks.
fn decode<'a>(
    blocks: &[u8],
    (width, height): (usize, usize),
    signed: bool,
    rgb: &'a mut Vec<u8>,
) -> Result<&'a [u8]> {
    const ROW: usize = 3 * BLOCK_SIDE;
    let halves = resize(rgb, 3 * width * height * size_of::<f16>())?.as_chunks_mut().0;
    let rows_of_blocks = blocks.chunks_exact(width.div_ceil(BLOCK_SIDE) * BLOCK_BYTES);
    for (rows, blocks) in halves.chunks_mut(ROW * width).zip(rows_of_blocks) {
        for (number, block) in blocks.chunks_exact(BLOCK_BYTES).enumerate() {
            let mut texels = [0; ROW * BLOCK_SIDE];
            bcdec_rs::bc6h_half(block, &mut texels, ROW, signed);
            for (row, own) in rows.chunks_exact_mut(3 * width).zip(texels.chunks_exact(ROW)) {
                row[number * ROW..].iter_mut().zip(own).for_each(|(to, it)| *to = it.to_le_bytes());
            }
        }
    }
    Ok(rgb)
}

/// Levels of blocks as levels of RGB halves.
pub(super) fn decoded(read: Levels<'_>, Input { shape, signed, .. }: Input) -> Levels<'_> {
    Box::new(move |level, emit| {
        let [width, height, _] = shape.sides(level).map(|side| side as usize);
        let row = width.div_ceil(BLOCK_SIDE) * BLOCK_BYTES;
        let (mut cutter, mut tops) =
            (Cutter::of(row, row as u64), (0..height).step_by(BLOCK_SIDE).cycle());
        let mut halves = Vec::new();
        read(level, &mut |bytes| {
            cutter.push(bytes, |blocks| {
                let rows = BLOCK_SIDE.min(height - tops.next().unwrap_or(0));
                emit(decode(&blocks, (width, rows), signed, &mut halves)?)
            })
        })
    })
}

/// Makes each value with a sign +0, but for NaNs. Counts those that were below zero, and the infinite ones.
fn drop_signs(format: Format, values: &mut [u8]) -> Counts {
    let (size, mut counts) = (format.size(), Counts::default());
    let infinity = ((1_u64 << format.exponent_bits()) - 1) << format.mantissa_bits();
    for value in values.chunks_exact_mut(size).filter(|value| value[size - 1] >= 0x80) {
        let bits = little_endian(value);
        let magnitude = bits ^ (1 << (8 * size - 1));
        if magnitude <= infinity {
            counts.negatives += u64::from(magnitude > 0);
            counts.infinities += u64::from(magnitude == infinity);
            value.fill(0);
        }
    }
    counts
}

/// RGB halves as RGBA in whole blocks, which the last column and the last row fill up.
fn padded(rgb: &[u8], (width, height): (usize, usize)) -> Result<Vec<u8>> {
    let (from, to, mut rgba) = (Texel::Rgb(Format::F16), Texel::Rgba(Format::F16), Vec::new());
    let (texel, pitch) = (to.size(), width.next_multiple_of(BLOCK_SIDE) * to.size());
    let all = resize(&mut rgba, pitch * height.next_multiple_of(BLOCK_SIDE))?;
    let native = EXACT.target_endian(Endian::NATIVE);
    native.convert_pixels(from, rgb, to, all, Rows::new(width, height).target_pitch(pitch), 1.0)?;
    for row in all.chunks_exact_mut(pitch) {
        (width * texel..pitch).step_by(texel).for_each(|at| row.copy_within(at - texel..at, at));
    }
    (height * pitch..all.len()).step_by(pitch).for_each(|at| all.copy_within(at - pitch..at, at));
    Ok(rgba)
}

/// Encodes rows of RGB that start a row of blocks, and measures by decoding what that has cost.
pub(super) fn encode(
    planes: Planes<'_>,
    recipe: &ImageRecipe,
    level: u32,
    from: Format,
    rgb: &[u8],
) -> Result<Vec<u8>> {
    let (texels, width) =
        (rgb.len() / Texel::Rgb(from).size(), recipe.layout.shape.sides(level)[0] as usize);
    let (size, places) = ((width, texels / width), |format: Format| {
        Place::all(std::iter::repeat_n(format.size(), 3), 1)
    });
    let saturating = planes.caster.converter.overflow(Overflow::Saturate).nan(Nan::Zero);
    let ([mut halves, mut plane, mut narrow], mut counts) = ([const { Vec::new() }; 3], Vec::new());
    let (halves, narrow) = (
        resize(&mut halves, 3 * texels * size_of::<f16>())?,
        resize(&mut narrow, texels * size_of::<f16>())?,
    );
    for (place, new_place) in places(from).into_iter().zip(places(Format::F16)) {
        place.gather(rgb, &mut plane)?;
        counts.push(
            drop_signs(from, &mut plane)
                + saturating.convert_bytes(from, &plane, Format::F16, narrow)?,
        );
        new_place.scatter(narrow, halves);
    }

    let whole = [size.0, size.1].map(|side| side.next_multiple_of(BLOCK_SIDE) as u32);
    let blocks = encoder::encode(&padded(halves, size)?, whole, recipe.quality)?;

    let (mut before, mut after, mut drift) = (Vec::new(), Vec::new(), Drift::default());
    Values::floats(3, Format::F16).read(halves, &mut before, &mut Vec::new())?;
    let mut decoded = Vec::new();
    let decoded = decode(&blocks, size, false, &mut decoded)?;
    Values::floats(3, Format::F16).read(decoded, &mut after, &mut Vec::new())?;
    drift.add(&before, &after);
    lock(&planes.counters[0]).drift.merge(drift);
    for (index, (place, new_place)) in places(from).into_iter().zip(places(Format::F32)).enumerate()
    {
        // Grey fills all three channels, and is counted once.
        if recipe.origins[index] == Origin::Channel(index) {
            let mut decoded = Vec::new();
            let old = ((from, Endian::Little), place.gather(rgb, &mut plane)?);
            let new = (
                (Format::F32, Endian::NATIVE),
                new_place.gather(cast_slice(&after), &mut decoded)?,
            );
            planes.caster.record(&planes.counters[index], counts[index], old, Some(new))?;
        }
    }
    Ok(blocks)
}
