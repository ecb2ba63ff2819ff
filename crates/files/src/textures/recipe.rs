//! What is to be done with a texture.

use halfcast::Format;

use crate::formats::exr::header::Part;
use crate::formats::image::{Layout, Pixel};

/// Where a channel of the output comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Origin {
    Channel(usize),
    Constant(f32, Format),
}

/// What becomes of an image. The subjects that go with it are the input's channels.
pub(super) struct ImageRecipe {
    pub source: Pixel,
    pub layout: Layout,
    /// For each channel of the layout.
    pub origins: Vec<Origin>,
}

/// What becomes of a part of an EXR that stays one.
pub(super) struct PartRecipe {
    /// The index of the input's part.
    pub old: usize,
    pub new: Part,
    /// For each new channel.
    pub origins: Vec<Origin>,
    /// Otherwise the blocks pass as they are stored.
    pub rewritten: bool,
}

/// The channels of an EXR's part that make an image, in the order of a texel.
pub(super) struct Picked {
    pub channels: Vec<(usize, Format)>,
    /// For each mip level, the index of its part and of the level in that.
    pub levels: Vec<(usize, usize)>,
    /// Its rows are the six faces of a cube, as EXR turns them.
    pub is_cube: bool,
}
