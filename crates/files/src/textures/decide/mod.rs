//! Decides what becomes of a texture, from its description alone.

mod alpha;
mod channels;
pub(super) mod image;
mod layer;
mod orientation;
pub(super) mod parts;
pub(super) mod pick;
mod protect;
pub(super) mod shape;
pub(super) mod source;
pub(super) mod target;
