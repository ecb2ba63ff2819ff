//! Decompresses PIZ. The `exr` crate searches a list for each long code, which noisy floats are full of,
//! and so takes several times as long. It still compresses.

mod huffman;
mod wavelet;

use super::header::Part;

/// Fills the lines of a block of `width` × `height` pixels. None if it is damaged.
pub(super) fn decompress(
    part: &Part,
    (width, height): (usize, usize),
    mut stored: &[u8],
    words: &mut Vec<u16>,
    lines: &mut [u8],
) -> Option<()> {
    let (table, greatest) = words_in_use(&mut stored)?;
    let (len, stream) = stored.split_first_chunk()?;
    words.try_reserve((lines.len() / 2).saturating_sub(words.len())).ok()?;
    words.resize(lines.len() / 2, 0);
    huffman::decode(stream.get(..u32::from_le_bytes(*len) as usize)?, words)?;

    // The words have a plane for each channel, and a line has a run for each.
    let (mut words, lines) = (&mut words[..], lines.as_chunks_mut::<2>().0);
    let (line, mut offset) = (lines.len() / height, 0);
    for channel in &part.channels {
        let run = width * channel.size() / 2;
        let plane = words.split_off_mut(..run * height)?;
        let decode = if run == width { wavelet::decode::<1> } else { wavelet::decode::<2> };
        decode(plane, width, greatest);
        for (ranks, line) in plane.chunks_exact(run).zip(lines.chunks_exact_mut(line)) {
            let pairs = line[offset..].iter_mut().zip(ranks);
            pairs.for_each(|(word, &rank)| *word = table[usize::from(rank)].to_le_bytes());
        }
        offset += run;
    }
    Some(())
}

/// A block stores each word's rank among those that it uses, which a bitmap lists. Returns the word of
/// each rank, and the greatest rank. Zero always counts as used.
fn words_in_use(stored: &mut &[u8]) -> Option<(Box<[u16; 1 << 16]>, usize)> {
    let range = stored.split_off(..4)?;
    let [first, last] =
        [0, 2].map(|at| usize::from(u16::from_le_bytes([range[at], range[at + 1]])));
    let bitmap = stored.split_off(..(last + 1).saturating_sub(first))?;
    let (mut table, mut greatest) = (Box::<[u16; 1 << 16]>::try_from(vec![0; 1 << 16]).ok()?, 0);
    for (at, byte) in (first..).zip(bitmap) {
        for word in (8 * at..8 * at + 8).filter(|&word| word > 0 && byte >> (word % 8) & 1 == 1) {
            greatest += 1;
            *table.get_mut(greatest)? = word.try_into().ok()?;
        }
    }
    Some((table, greatest))
}
