//! The ZSTD blocks of OpenEXR 3.5. After a prefix comes one frame, with a section for the rows of
//! 16-bit channels and one for those of 32. A section is its length, and then the first byte of each
//! value, the second of each, and so on. Each value may be given as its difference from the one before
//! it in its row.

use super::header::Part;
use crate::io::{long_word, word};
use crate::support::{Result, little_endian};

const MAGIC: &[u8] = b"zstd-exr";
/// The magic, a version, flags, and the frame's length.
const PREFIX: usize = 24;
const DIFFERENCES: u32 = 1;
const SIZES: [usize; 2] = [2, 4];

/// Where each row of values of `size` bytes starts in a block's lines.
fn rows(part: &Part, (width, height): (usize, usize), size: usize) -> Vec<usize> {
    let sizes = (0..height).flat_map(|_| part.channels.iter().map(|channel| channel.size()));
    let starts =
        sizes.scan(0, |next, own| Some((std::mem::replace(next, *next + own * width), own)));
    starts.filter(|&(_, own)| own == size).map(|(start, _)| start).collect()
}

/// None if it is damaged.
pub(super) fn decompress(
    part: &Part,
    block: (usize, usize),
    stored: &[u8],
    lines: &mut [u8],
) -> Option<()> {
    let (prefix, frame) = stored.strip_prefix(MAGIC).and(stored.split_at_checked(PREFIX))?;
    let differences = match (word(prefix, 8), word(prefix, 12)) {
        _ if long_word(prefix, 16) != frame.len() as u64 => return None,
        (1 | 2, 0) => false,
        (2, DIFFERENCES) => true,
        _ => return None,
    };
    let sections =
        zstd::bulk::decompress(frame, lines.len() + SIZES.len() * size_of::<u64>()).ok()?;
    let mut rest = &sections[..];
    for (size, rows) in
        SIZES.map(|size| (size, rows(part, block, size))).into_iter().filter(|it| !it.1.is_empty())
    {
        let (values, planes) = (rows.len() * block.0, rest.get(size_of::<u64>()..)?);
        rest =
            planes.get(values * size..).filter(|_| long_word(rest, 0) == (values * size) as u64)?;
        for (start, first) in rows.into_iter().zip((0..).step_by(block.0)) {
            let mut before = 0_u32;
            for (value, at) in lines[start..][..block.0 * size].chunks_exact_mut(size).zip(first..)
            {
                let own = (0..size)
                    .fold(0, |own, byte| own | u32::from(planes[byte * values + at]) << (8 * byte));
                before = if differences { before.wrapping_add(own) } else { own };
                value.copy_from_slice(&before.to_le_bytes()[..size]);
            }
        }
    }
    rest.is_empty().then_some(())
}

pub(super) fn compress(part: &Part, block: (usize, usize), lines: &[u8]) -> Result<Vec<u8>> {
    let mut sections = Vec::new();
    for (size, rows) in
        SIZES.map(|size| (size, rows(part, block, size))).into_iter().filter(|it| !it.1.is_empty())
    {
        let mut differences = Vec::with_capacity(rows.len() * block.0);
        for row in rows.into_iter().map(|start| &lines[start..][..block.0 * size]) {
            let values = row.chunks_exact(size).map(|value| little_endian(value) as u32);
            differences.extend(values.scan(0, |before, value| {
                Some(value.wrapping_sub(std::mem::replace(before, value)))
            }));
        }
        sections.extend(((differences.len() * size) as u64).to_le_bytes());
        (0..size).for_each(|byte| {
            sections.extend(differences.iter().map(|it| (it >> (8 * byte)) as u8))
        });
    }
    let frame = zstd::bulk::compress(&sections, zstd::DEFAULT_COMPRESSION_LEVEL)?;
    let stored = [
        MAGIC,
        &2_u32.to_le_bytes(),
        &DIFFERENCES.to_le_bytes(),
        &(frame.len() as u64).to_le_bytes(),
        &frame,
    ]
    .concat();
    Ok(if stored.len() < lines.len() { stored } else { lines.to_vec() })
}
