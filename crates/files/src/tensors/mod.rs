//! One pipeline for every tensor container.

pub(crate) mod decide;
pub(crate) mod mover;
pub(crate) mod pipeline;
pub(crate) mod reader;
mod recipe;
pub(crate) mod scaled;

pub(crate) use recipe::*;
pub(crate) use scaled::codes::*;
pub(crate) use scaled::matrix::*;
