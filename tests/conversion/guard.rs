//! Memory with a guard page at each end.

#![allow(unsafe_code)]

pub const ROOM: usize = 1 << 16;

/// Memory between two ranges that fault when touched. It is never freed.
pub fn guarded() -> &'static mut [u8] {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: a new mapping that nothing else knows of, whose middle third is made usable.
    unsafe {
        let all = libc::mmap(std::ptr::null_mut(), 3 * ROOM, libc::PROT_NONE, flags, -1, 0);
        assert_ne!(all, libc::MAP_FAILED);
        let middle = all.byte_add(ROOM);
        assert_eq!(libc::mprotect(middle, ROOM, libc::PROT_READ | libc::PROT_WRITE), 0);
        std::slice::from_raw_parts_mut(middle.cast(), ROOM)
    }
}
