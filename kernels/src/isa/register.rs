//! Unaligned loads and stores that check their bounds.

use crate::output::Byte;

/// Plain bytes in a register, or in an array of them.
///
/// # Safety
/// The type must have no padding, and every bit pattern must be valid.
pub(crate) unsafe trait Register: Copy {
    /// Reads one from the front of `src`.
    #[inline(always)]
    fn read(src: &[u8]) -> Self {
        // SAFETY: the slicing proves the length, and any bytes are a valid `Self`.
        unsafe { src[..size_of::<Self>()].as_ptr().cast::<Self>().read_unaligned() }
    }

    /// Writes it to the front of `dst`.
    #[inline(always)]
    fn write(self, dst: &mut [Byte]) {
        // SAFETY: the slicing proves the length, and every byte of `Self` is initialised.
        unsafe { dst[..size_of::<Self>()].as_mut_ptr().cast::<Self>().write_unaligned(self) }
    }
}

macro_rules! registers {
    ($($register:ty),*) => {$(
        // SAFETY: an integer, or a vector of numbers.
        unsafe impl $crate::isa::register::Register for $register {}
    )*};
}
#[allow(unused_imports, reason = "a CPU with only the portable backend has no use for it")]
pub(crate) use registers;

registers!(u8, u16, u32, u64);

// SAFETY: an array adds no padding to its elements.
unsafe impl<R: Register, const N: usize> Register for [R; N] {}
