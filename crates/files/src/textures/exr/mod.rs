//! OpenEXR. The `exr` crate supplies the codecs and the sizes of levels. Headers are carried as raw
//! attributes, so that none is lost or reordered, and ZIP goes through libdeflate, for speed.

mod blocks;
mod codec;
mod export;
mod header;
mod import;
mod protect;
mod rewrite;

pub use codec::hush_expected_panics;
pub(super) use export::read;
pub(super) use import::write;
pub(super) use protect::choose;
pub(super) use rewrite::rewrite;

pub(crate) const MAGIC: &[u8] = b"\x76\x2F\x31\x01";
