//! Decides what becomes of each tensor of a file.

mod carry;
mod llama;
mod steps;

pub(crate) use steps::recipe;
