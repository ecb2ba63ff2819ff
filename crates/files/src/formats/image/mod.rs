//! An image of up to four channels, as every container describes it, and how its levels are read and written.

pub(crate) mod colour;
mod pixel;
pub(crate) mod place;

use halfcast::Format;

use self::colour::Colour;
use crate::request::{Compression, Target};
use crate::results::Notes;
use crate::support::{Result, fail, limits, product};

pub(crate) use pixel::{BLOCK_BYTES, BLOCK_SIDE, Order, Pixel, emit_from, integers};

/// Takes the next texels of a level: whole ones, little-endian. Those of BC6H come as blocks.
pub(crate) type Emit<'a> = &'a mut (dyn FnMut(&[u8]) -> Result<()> + Send);

/// Gives all of a level to an [`Emit`], by layer, face, slice, and then rows from the top left.
pub(crate) type Levels<'a> = Box<dyn Fn(u32, Emit<'_>) -> Result<()> + Sync + 'a>;

/// As in KTX2, a side or a count that the texture lacks is zero.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Shape {
    pub width: u32,
    pub height: u32,
    pub depth: u32,
    pub layers: u32,
    /// One, or six for a cube.
    pub faces: u32,
    /// At least one.
    pub levels: u32,
}

impl Shape {
    pub fn flat(width: u32, height: u32) -> Self {
        Self { width, height, depth: 0, layers: 0, faces: 1, levels: 1 }
    }

    /// The levels of a whole mip chain.
    pub fn full_chain(self) -> u32 {
        self.width.max(self.height).max(self.depth).max(1).ilog2() + 1
    }

    /// Holds it to the limits, after which no product of its sides overflows.
    pub fn checked(self) -> Result<Self> {
        limits::SIDE.check(self.width.max(self.height).max(self.depth).into())?;
        limits::LAYERS.check(self.layers.into())?;
        limits::LEVELS.check(self.levels.into())?;
        if self.width == 0
            || !matches!(self.faces, 1 | 6)
            || (self.faces == 6 && (self.depth > 0 || self.width != self.height))
        {
            fail!(
                Invalid,
                "no texture is {} × {} × {} with {} faces",
                self.width,
                self.height,
                self.depth,
                self.faces
            );
        }
        if self.levels > self.full_chain() {
            fail!(
                Invalid,
                "it declares {} mip levels, more than its size has room for",
                self.levels
            );
        }
        let [width, height, depth] = self.sides(0);
        limits::IMAGE.check(product(&[width, height, depth, self.surfaces()])?)?;
        Ok(self)
    }

    /// A level's width, height and depth.
    pub fn sides(self, level: u32) -> [u64; 3] {
        [self.width, self.height, self.depth].map(|side| u64::from(side >> level).max(1))
    }

    /// How many whole mip chains there are.
    pub fn surfaces(self) -> u64 {
        u64::from(self.layers.max(1)) * u64::from(self.faces)
    }

    /// The texels in one surface of a level.
    pub fn texels(self, level: u32) -> u64 {
        self.sides(level).iter().product()
    }

    /// The sides that it has, slowest first.
    pub fn list(self) -> Vec<u64> {
        let faces = if self.faces > 1 { self.faces } else { 0 };
        [self.layers, faces, self.depth, self.height, self.width]
            .into_iter()
            .filter(|&side| side > 0)
            .map(u64::from)
            .collect()
    }
}

pub(crate) const RGBA: [&str; 4] = ["R", "G", "B", "A"];

/// A channel's name without that of its layer, and as one capital if it is a usual one.
pub(crate) fn plain_name(channel: &str) -> &str {
    const USUAL: [(&str, &str); 7] = [
        ("R", "red"),
        ("G", "green"),
        ("B", "blue"),
        ("A", "alpha"),
        ("Y", "luminance"),
        ("X", "x"),
        ("Z", "z"),
    ];
    let name = channel.rsplit_once('.').map_or(channel, |(_, name)| name);
    let usual = USUAL
        .iter()
        .find(|(short, long)| short.eq_ignore_ascii_case(name) || long.eq_ignore_ascii_case(name));
    usual.map_or(name, |usual| usual.0)
}

/// One of an image's channels.
pub(crate) struct Channel {
    pub name: String,
    /// What the file holds it in.
    pub stored: Target,
}

pub(crate) struct Image {
    pub shape: Shape,
    pub pixel: Pixel,
    pub channels: Vec<Channel>,
    pub compression: Compression,
    pub colour: Colour,
    /// Whether the file says which curve its integers lie on.
    pub states_curve: bool,
    /// Its BC6H has a sign.
    pub signed: bool,
    /// Its integer colours were multiplied by alpha after they were put on their curve, as in TIFF.
    pub is_multiplied_on_curve: bool,
    /// The stored bytes of the value that marks a hole, and then zeros.
    pub nodata: Option<[u8; 8]>,
    /// It says that its bottom row is first.
    pub is_bottom_up: bool,
    /// It says that it is a panorama with +X left of its middle.
    pub is_mirrored: bool,
    /// The container's word for texels that are converted only on request.
    pub own_type: Option<String>,
    /// What is odd about the file.
    pub notes: Notes,
    /// What another container would lose, a sentence each.
    pub lost_elsewhere: Vec<String>,
}

impl Image {
    /// With the first channels of R, G, B and A. The shape must have been checked.
    pub fn new(shape: Shape, pixel: Pixel) -> Result<Self> {
        limits::IMAGE.check(pixel.bytes(shape, 0) * shape.surfaces())?;
        let channel = |name: &&str| Channel { name: (*name).to_owned(), stored: pixel.format };
        let channels = RGBA.iter().take(pixel.channels).map(channel).collect();
        Ok(Self {
            shape,
            pixel,
            channels,
            compression: Compression::None,
            colour: Colour::default(),
            states_curve: false,
            signed: false,
            is_multiplied_on_curve: false,
            nodata: None,
            is_bottom_up: false,
            is_mirrored: false,
            own_type: None,
            notes: Notes::default(),
            lost_elsewhere: Vec::new(),
        })
    }

    /// Gives the channels other names than R, G, B and A.
    pub fn rename(&mut self, names: &[&str]) {
        self.channels
            .iter_mut()
            .zip(names)
            .for_each(|(channel, name)| channel.name = (*name).to_owned());
    }

    /// Takes what it can of the colour from an ICC profile, and warns of the rest. Returns whether that
    /// included the curve.
    #[cfg(any(feature = "png", feature = "tiff"))]
    pub fn read_profile(&mut self, profile: &[u8]) -> bool {
        let (primaries, curve) = (colour::icc::primaries(profile), colour::icc::curve(profile));
        self.colour.primaries = primaries.unwrap_or(colour::Primaries::Unspecified);
        (self.colour.curve, self.states_curve) = (curve.unwrap_or_default(), curve.is_some());
        let warning = match (primaries, curve) {
            (Some(_), Some(_)) => return true,
            (None, Some(_)) => {
                "the primaries of its ICC profile are not known, so its colours may be wrong"
            }
            (_, None) => "its ICC profile is not applied, so its colours may be wrong",
        };
        self.notes.warnings.push(warning.to_owned());
        curve.is_some()
    }

    /// Notes something about the pixels that only their own container can say.
    pub fn lose(&mut self, what_is: &str) {
        self.lost_elsewhere.push(format!("{what_is} not carried over or applied"));
    }
}

/// What opening a file gives.
pub(crate) enum Texture<'a> {
    Read(Image, Levels<'a>),
    /// Texels of a kind that is not decoded, which have been checked to be all there.
    Other {
        type_name: String,
        shape: Vec<u64>,
        compression: Compression,
        notes: Notes,
    },
}

/// What a writer is to hold.
#[derive(Clone)]
pub(crate) struct Layout {
    pub shape: Shape,
    /// The texel, unless its channels differ in format, which only EXR allows.
    pub pixel: Pixel,
    /// Each channel's name, and its format before any packing.
    pub channels: Vec<(String, Format)>,
    pub colour: Colour,
    /// None for the container's usual one.
    pub compression: Option<Compression>,
    /// Its rows were asked to go from the bottom up.
    pub is_bottom_up: bool,
}

impl Layout {
    /// Whether it is luminance, with or without alpha.
    pub fn is_grey(&self) -> bool {
        self.channels.len() <= 2 && plain_name(&self.channels[0].0) == "Y"
    }
}

pub(crate) trait WriteLevels: Send {
    /// Takes the next texels of a level, in the order of [`Levels`]. Levels may take turns.
    fn write(&mut self, level: u32, texels: &[u8]) -> Result<()>;

    fn finish(self: Box<Self>) -> Result<()>;
}
