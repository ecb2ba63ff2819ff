//! What CPUID says beyond the features: the cache sizes and the make of CPU.

use core::arch::x86_64::{__cpuid, __cpuid_count};
use core::sync::atomic::{AtomicU8, Ordering};

fn field(word: u32, low: u32, bits: u32) -> u32 {
    (word >> low) & ((1 << bits) - 1)
}

/// Bytes in the data caches of levels 1 to 3, or zero where CPUID does not say.
pub(crate) fn cache_levels() -> [usize; 3] {
    // Intel and AMD describe a cache in the same way, under different leaves.
    const LEAVES: [u32; 2] = [4, 0x8000_001D];
    const EXTENDED: u32 = 0x8000_0000;
    const NONE: u32 = 0;
    const INSTRUCTIONS: u32 = 2;

    let mut levels = [0; 3];
    for leaf in LEAVES.into_iter().filter(|&leaf| __cpuid(leaf & EXTENDED).eax >= leaf) {
        let caches = (0..8).map(|index| __cpuid_count(leaf, index));
        for cache in caches.take_while(|cache| field(cache.eax, 0, 5) != NONE) {
            let (kind, level) = (field(cache.eax, 0, 5), field(cache.eax, 5, 3) as usize);
            let (ways, partitions) = (field(cache.ebx, 22, 10), field(cache.ebx, 12, 10));
            let factors = [ways, partitions, field(cache.ebx, 0, 12), cache.ecx];
            if kind != INSTRUCTIONS && (1..=3).contains(&level) {
                levels[level - 1] =
                    factors.iter().fold(1, |size: usize, &n| size.saturating_mul(n as usize + 1));
            }
        }
    }
    levels
}

/// Whether this is an AMD CPU of family 26 or above. It is found once, since asking traps to the
/// hypervisor in a virtual machine.
pub(crate) fn is_zen_5_or_later() -> bool {
    const UNKNOWN: u8 = 2;
    static FOUND: AtomicU8 = AtomicU8::new(UNKNOWN);
    if FOUND.load(Ordering::Relaxed) == UNKNOWN {
        let (vendor, version) = (__cpuid(0), __cpuid(1).eax);
        let name = [vendor.ebx, vendor.edx, vendor.ecx].map(u32::to_le_bytes);
        let family = field(version, 8, 4) + field(version, 20, 8);
        let found = name.as_flattened() == b"AuthenticAMD" && family >= 26;
        FOUND.store(found.into(), Ordering::Relaxed);
    }
    FOUND.load(Ordering::Relaxed) == 1
}
