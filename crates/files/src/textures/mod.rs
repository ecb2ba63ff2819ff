//! One pipeline for every texture container. EXR to EXR goes block by block and keeps everything;
//! every other pair meets in an image of up to four channels.

mod bc6h;
mod cube;
mod decide;
mod encoder;
mod exr_blocks;
mod exr_levels;
mod faces;
mod flip;
mod linear;
mod mips;
mod mover;
mod packed;
mod pieces;
pub(crate) mod pipeline;
mod planes;
mod prefilter;
mod recipe;
mod reduce;
pub(crate) mod routing;
mod store;
mod values;
