//! From packed codes to floats.

use multiversion::multiversion;

/// Fields of 1 to 8 `bits` that follow each other from the lowest bit of `src` on. Those past its end are zero.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn unpack_stream(bits: u32, src: &[u8], dst: &mut [f32]) {
    let (step, mask) = (bits as usize, (1 << bits) - 1);
    let (eights, rest) = dst.as_chunks_mut::<8>();
    // Eight fields take `bits` bytes. Each half of them lies within one word.
    let shifts = [0, bits, 2 * bits, 3 * bits];
    let eight = |wide: u64| -> [f32; 8] {
        let words = [wide as u32, (wide >> (4 * bits)) as u32];
        core::array::from_fn(|k| ((words[k / 4] >> shifts[k % 4]) & mask) as i32 as f32)
    };
    let wide_at = |at: usize| {
        let tail = src.get(at..).unwrap_or_default();
        match tail.first_chunk() {
            Some(bytes) => u64::from_le_bytes(*bytes),
            None => tail.iter().rfold(0, |wide, &byte| wide << 8 | u64::from(byte)),
        }
    };
    if bits == 4 && src.len() >= 4 * eights.len() {
        for (values, word) in eights.iter_mut().zip(src.as_chunks().0) {
            let word = u32::from_le_bytes(*word);
            *values = core::array::from_fn(|k| ((word >> (4 * k)) & 15) as i32 as f32);
        }
    } else {
        for (at, values) in eights.iter_mut().enumerate() {
            *values = eight(wide_at(at * step));
        }
    }
    let len = rest.len();
    rest.copy_from_slice(&eight(wide_at(eights.len() * step))[..len]);
}

/// One field out of each 32-bit word of `low`, from the bit `shift` on. What a word lacks of it comes from
/// the same word of `high`.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn unpack_across(bits: u32, shift: u32, low: &[u8], high: &[u8], dst: &mut [f32]) {
    let (words, mask) = (low.as_chunks().0.iter().zip(high.as_chunks().0), (1 << bits) - 1);
    for (value, (low, high)) in dst.iter_mut().zip(words) {
        let both =
            u32::from_le_bytes(*low) >> shift | u32::from_le_bytes(*high) << 1 << (31 - shift);
        *value = (both & mask) as i32 as f32;
    }
}

/// Signed bytes.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn unpack_bytes(src: &[u8], dst: &mut [f32]) {
    dst.iter_mut().zip(src).for_each(|(value, &code)| *value = f32::from(code as i8));
}

/// What each byte stands for that holds two codes of 4 bits, the high one first.
pub struct Nibbles([[f32; 2]; 256]);

impl Nibbles {
    /// `table` has the value of each code.
    pub fn new(table: &[f32; 16]) -> Self {
        Self(core::array::from_fn(|byte| [table[byte >> 4], table[byte & 15]]))
    }

    /// `dst` has room for two values for each byte.
    pub fn unpack(&self, src: &[u8], dst: &mut [f32]) {
        for (pair, &byte) in dst.as_chunks_mut().0.iter_mut().zip(src) {
            *pair = self.0[usize::from(byte)];
        }
    }
}
