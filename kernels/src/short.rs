//! Moves a few bytes without masks, and without the cost of a call to `memcpy`.

use crate::output::Byte;

/// The first 16 bytes of `src`, padded with zeros. They are put together in registers, since a wide
/// load must wait for narrower stores to the same place.
#[inline(always)]
pub(crate) fn read(src: &[u8]) -> [u8; 16] {
    /// The first and the last `N` bytes, each in its place. Where they overlap they agree.
    #[inline(always)]
    fn ends<const N: usize>(src: &[u8]) -> [u8; 16] {
        let (mut first, mut last, rest) = ([0; 16], [0; 16], src.len() - N);
        first[..N].copy_from_slice(&src[..N]);
        last[..N].copy_from_slice(&src[rest..]);
        (u128::from_le_bytes(first) | u128::from_le_bytes(last) << (8 * rest)).to_le_bytes()
    }
    match src.len() {
        0 => [0; 16],
        1 => ends::<1>(src),
        2..4 => ends::<2>(src),
        4..8 => ends::<4>(src),
        8..16 => ends::<8>(src),
        16.. => ends::<16>(&src[..16]),
    }
}

/// Fills `dst` from the front of `src`.
#[inline(always)]
pub(crate) fn write(src: &[u8], dst: &mut [Byte]) {
    #[inline(always)]
    fn ends<const N: usize>(src: &[u8], dst: &mut [Byte]) {
        for at in [0, dst.len() - N] {
            dst[at..][..N].write_copy_of_slice(&src[at..][..N]);
        }
    }
    match dst.len() {
        2..4 => ends::<2>(src, dst),
        4..8 => ends::<4>(src, dst),
        8..16 => ends::<8>(src, dst),
        16..32 => ends::<16>(src, dst),
        len => _ = dst.write_copy_of_slice(&src[..len]),
    }
}
