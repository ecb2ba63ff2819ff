//! One pipeline for every texture container. EXR to EXR goes block by block and keeps everything;
//! every other pair meets in an image of up to four channels.

mod decide;
mod exr_blocks;
mod exr_levels;
mod mover;
pub(crate) mod pipeline;
mod planes;
mod recipe;
pub(crate) mod routing;
