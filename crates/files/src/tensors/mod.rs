//! One pipeline for every tensor container.

pub(crate) mod decide;
mod mover;
pub(crate) mod pipeline;
pub(crate) mod reader;
pub(crate) mod recipe;
pub(crate) mod scaled;
