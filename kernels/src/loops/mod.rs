//! The loops over whole buffers: tiles, heads and tails, and streaming.

pub(crate) mod direct;
pub(crate) mod driver;
pub(crate) mod scaled;
pub(crate) mod short;
pub mod shuffle;
pub(crate) mod steps;
mod streams;
pub(crate) mod tile;
