//! Checkpoints with scales, in and out. Codes and scales are made up, and what they mean is worked out here.

mod decoding;
mod encoding;
mod integers;
mod loaders;
mod model;
mod outputs;
