//! Decides which container a file is read and written as, and which options have no effect.

pub(super) mod containers;
pub(super) mod faces;
pub(super) mod unused;
