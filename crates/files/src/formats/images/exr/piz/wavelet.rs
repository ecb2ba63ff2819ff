//! Undoes PIZ's two-dimensional Haar wavelet.

/// Undoes it on rows of `width` values of `N` words each. Each word of a value is a plane of its own.
/// `greatest` is the greatest word that was transformed, by which the writer chose its arithmetic.
pub(super) fn decode<const N: usize>(words: &mut [u16], width: usize, greatest: usize) {
    let values = words.as_chunks_mut::<N>().0;
    if greatest < 1 << 14 { levels(values, width, signed) } else { levels(values, width, modular) }
}

/// From a mean and a difference to the two words, where 14 bits leave room for a sign.
#[inline(always)]
fn signed(mean: u16, difference: u16) -> (u16, u16) {
    let first = mean.wrapping_add(difference & 1).wrapping_add_signed(difference as i16 >> 1);
    (first, first.wrapping_sub(difference))
}

/// The same modulo 2¹⁶.
#[inline(always)]
fn modular(mean: u16, difference: u16) -> (u16, u16) {
    let second = mean.wrapping_sub(difference >> 1);
    (difference.wrapping_add(second) ^ 0x8000, second)
}

#[inline(always)]
fn levels<const N: usize>(
    values: &mut [[u16; N]],
    width: usize,
    step: impl Fn(u16, u16) -> (u16, u16),
) {
    let depth = width.min(values.len() / width).ilog2();
    let pair = |first: &mut [u16; N], second: &mut [u16; N]| {
        first.iter_mut().zip(second).for_each(|(a, b)| (*a, *b) = step(*a, *b));
    };
    // Pairs values that are `gap` apart: down the columns, then along the rows. An odd one out is left.
    let mut level = |gap: usize| {
        for rows in values.chunks_exact_mut(2 * gap * width) {
            let (upper, lower) = rows.split_at_mut(gap * width);
            let columns = upper[..width].chunks_exact_mut(gap).zip(lower.chunks_exact_mut(gap));
            columns.for_each(|(a, b)| pair(&mut a[0], &mut b[0]));
        }
        for rows in values.chunks_exact_mut(gap * width) {
            for two in rows[..width].chunks_exact_mut(2 * gap) {
                let (left, right) = two.split_at_mut(gap);
                pair(&mut left[0], &mut right[0]);
            }
        }
    };
    (0..depth).rev().for_each(|it| level(1 << it));
}
