//! The thread's floating-point mode, which a host written in C may have changed.

use core::hint::black_box;

/// What the floating-point instructions of this thread do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mode {
    pub rounds_to_nearest: bool,
    /// Whether subnormals are kept, and NaNs and f16 are as IEEE 754 has them.
    pub is_otherwise_default: bool,
}

impl Mode {
    pub const DEFAULT: Self = Self { rounds_to_nearest: true, is_otherwise_default: true };

    #[inline(always)]
    pub fn get() -> Self {
        let bits = control::read();
        Self {
            rounds_to_nearest: bits & control::ROUNDING == 0,
            is_otherwise_default: bits & control::REST == 0,
        }
    }
}

/// Does `work` in the default mode, and then gives the thread its own back.
pub(crate) fn in_default_mode<T>(work: impl FnOnce() -> T) -> T {
    struct Restore(u32);
    impl Drop for Restore {
        fn drop(&mut self) {
            control::write(self.0);
        }
    }

    let own = control::read();
    let _restore = (own & (control::ROUNDING | control::REST) != 0).then(|| {
        control::write(own & !(control::ROUNDING | control::REST));
        Restore(own)
    });
    // The compiler knows of no mode, and must not move arithmetic out from between the writes.
    black_box(black_box(work)())
}

/// MXCSR.
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
mod control {
    use core::arch::asm;

    pub const ROUNDING: u32 = 0b11 << 13;
    /// Flush-to-zero and denormals-are-zero.
    pub const REST: u32 = 1 << 15 | 1 << 6;

    #[inline(always)]
    pub fn read() -> u32 {
        let mut bits = 0_u32;
        // SAFETY: stores the register in a local word, and changes nothing.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut bits, options(nostack, preserves_flags)) };
        bits
    }

    pub fn write(bits: u32) {
        // SAFETY: the bits were read from it, and give either the mode that Rust assumes or the one
        // that the caller had.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const bits, options(nostack)) };
    }
}

/// FPCR.
#[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
mod control {
    use core::arch::asm;

    pub const ROUNDING: u32 = 0b11 << 22;
    /// AHP, DN and FZ; FZ16; NEP, AH and FIZ.
    pub const REST: u32 = 0b111 << 24 | 1 << 19 | 0b111;

    #[inline(always)]
    pub fn read() -> u32 {
        let bits: u64;
        // SAFETY: reads a register that every level may read, and changes nothing.
        unsafe { asm!("mrs {}, fpcr", out(reg) bits, options(nomem, nostack, preserves_flags)) };
        bits as u32
    }

    pub fn write(bits: u32) {
        // SAFETY: the bits were read from it, and give either the mode that Rust assumes or the one
        // that the caller had. Its upper half is always zero.
        unsafe { asm!("msr fpcr, {}", in(reg) u64::from(bits), options(nostack)) };
    }
}

/// WebAssembly has one mode. Elsewhere the default is assumed, which only the scaled formats and
/// integer texels need.
#[cfg(not(any(
    all(target_arch = "x86_64", target_feature = "sse2"),
    all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"),
)))]
mod control {
    pub const ROUNDING: u32 = 1;
    pub const REST: u32 = 2;

    #[inline(always)]
    pub fn read() -> u32 {
        0
    }

    pub fn write(_: u32) {}
}
