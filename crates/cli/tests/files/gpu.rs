//! Textures that are ready for a GPU: integer images, mip levels, cube maps and BC6H.

mod bc6h;
mod cubes;
mod images;
mod inputs;
mod lighting;
mod mips;
mod outside;
pub mod read;

use crate::build::{dds, floats};

/// An RGB f32 image, from the value of each column, row and channel.
fn picture((width, height): (u32, u32), value: impl Fn(u32, u32, usize) -> f32) -> Vec<u8> {
    let places = (0..height)
        .flat_map(|y| (0..width).flat_map(move |x| (0..3).map(move |channel| (x, y, channel))));
    dds(
        6,
        (width, height),
        &floats(&places.map(|(x, y, channel)| value(x, y, channel)).collect::<Vec<_>>()),
    )
}

/// The sRGB curve.
fn linear(code: f64) -> f64 {
    if code <= 0.04045 { code / 12.92 } else { ((code + 0.055) / 1.055).powf(2.4) }
}
