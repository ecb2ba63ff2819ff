//! What is to be done with a texture.

use halfcast::Format;

use crate::formats::colour::Curve;
use crate::formats::exr::header::Part;
use crate::formats::{Layout, Pixel, Shape};
use crate::request::{Prefilter, Quality, Target};

/// Where a channel of the output comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Origin {
    Channel(usize),
    Constant(f32),
}

/// What is read, and what it stands for.
#[derive(Clone, Copy)]
pub(super) struct Input {
    pub shape: Shape,
    pub pixel: Pixel,
    /// What integers lie on, but for those of the channel `alpha`.
    pub curve: Curve,
    pub alpha: Option<usize>,
    /// Its BC6H has a sign.
    pub signed: bool,
    /// Its values are taken off their curve as they are read, where a table of codes cannot do that.
    pub linearises: Option<Linearise>,
    /// As in [`Image`](crate::formats::Image).
    pub nodata: Option<[u8; 8]>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Linearise {
    Straight,
    /// Alpha is divided out first, and multiplied in again after.
    Premultiplied,
}

/// How each slice of the input is turned over as it is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flip {
    LeftToRight,
    TopToBottom,
}

/// How a flat image holds the faces of a cube.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unfolded {
    Panorama,
    /// As squares of `side` texels, each at a column and a row. The last may be upside down.
    Squares {
        side: u32,
        places: [(u32, u32); 6],
        turns_last: bool,
    },
}

/// What becomes of an image. The subjects that go with it are the input's channels.
pub(super) struct ImageRecipe {
    pub input: Input,
    pub cube: Option<Unfolded>,
    /// It is a cube that is put together, and so takes over nothing of its input's header.
    pub is_new: bool,
    /// The top level's texels are means of the input's.
    pub filters: bool,
    /// The levels below the top one are built from it.
    pub mips: bool,
    /// Those weight colours by alpha.
    pub weights_by_alpha: bool,
    /// The kind, and the side of the faces in which the sky is summed.
    pub prefilter: Option<(Prefilter, u32)>,
    pub flip: Option<Flip>,
    pub layout: Layout,
    /// For each channel of the layout: where it comes from, and what it is held in unless it is packed.
    pub origins: Vec<Origin>,
    pub formats: Vec<Target>,
    /// The texels pass as they are stored.
    pub is_kept: bool,
    pub quality: Quality,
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
