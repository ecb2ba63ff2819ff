//! Reads an enum that C has passed.
//!
//! C may pass any integer for an enum, and Rust may never hold an invalid one. So they arrive as
//! `MaybeUninit`, which has the same ABI and which the header does not show.

use std::mem::{MaybeUninit, transmute_copy};

/// An enum of the header.
///
/// # Safety
/// It must be `repr(u32)`.
pub(crate) unsafe trait Enum: Copy + 'static {
    type Meaning: Copy;
    const MEANINGS: &[(Self, Self::Meaning)];
}

/// # Safety
/// `value` must hold an integer, though it need not be one of the enum's.
pub(crate) unsafe fn meaning<E: Enum>(value: MaybeUninit<E>) -> Option<E::Meaning> {
    // SAFETY: `E` is laid out as a `u32`, and the caller vouches that `value` is initialised.
    let number = |value: MaybeUninit<E>| unsafe { transmute_copy::<_, u32>(&value) };
    let found = E::MEANINGS.iter().find(|entry| number(MaybeUninit::new(entry.0)) == number(value));
    found.map(|entry| entry.1)
}
