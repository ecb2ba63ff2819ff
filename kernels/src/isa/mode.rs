//! Reads the thread's floating-point mode, which a host written in C may have changed.

/// What the floating-point instructions of this thread do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mode {
    pub rounds_to_nearest: bool,
    /// Whether subnormals are kept, and NaNs and f16 are as IEEE 754 has them.
    pub is_otherwise_default: bool,
}

impl Mode {
    pub const DEFAULT: Self = Self { rounds_to_nearest: true, is_otherwise_default: true };

    /// From MXCSR.
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    #[inline(always)]
    pub fn get() -> Self {
        const ROUNDING: u32 = 0b11 << 13;
        // Flush-to-zero and denormals-are-zero.
        const REST: u32 = 1 << 15 | 1 << 6;
        let mut mxcsr = 0_u32;
        // SAFETY: stores the register in a local word, and changes nothing.
        unsafe {
            core::arch::asm!("stmxcsr [{}]", in(reg) &raw mut mxcsr, options(nostack, preserves_flags))
        };
        Self { rounds_to_nearest: mxcsr & ROUNDING == 0, is_otherwise_default: mxcsr & REST == 0 }
    }

    /// From FPCR.
    #[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
    #[inline(always)]
    pub fn get() -> Self {
        const ROUNDING: u64 = 0b11 << 22;
        // AHP, DN and FZ; FZ16; NEP, AH and FIZ.
        const REST: u64 = 0b111 << 24 | 1 << 19 | 0b111;
        let fpcr: u64;
        // SAFETY: reads a register that every level may read, and changes nothing.
        unsafe {
            core::arch::asm!("mrs {}, fpcr", out(reg) fpcr, options(nomem, nostack, preserves_flags))
        };
        Self { rounds_to_nearest: fpcr & ROUNDING == 0, is_otherwise_default: fpcr & REST == 0 }
    }

    /// WebAssembly has one mode, and the portable kernels do not depend on any.
    #[cfg(not(any(
        all(target_arch = "x86_64", target_feature = "sse2"),
        all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"),
    )))]
    #[inline(always)]
    pub fn get() -> Self {
        Self::DEFAULT
    }
}
