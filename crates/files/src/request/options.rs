//! What the caller asks for.

use std::fmt;
use std::num::{NonZeroU32, NonZeroUsize};
use std::str::FromStr;

use halfcast::{Backend, Endian, Format, Nan, Overflow, Rounding, Scales};

use super::target::Target;
use crate::support::{Error, Result, fail};

/// What to convert to, and how. Make one with [`Options::new`] and set its fields.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The target. Only [`inspect`](crate::inspect) can do without.
    pub to: Option<Target>,
    /// The source format, for input that does not state it.
    pub from: Option<Format>,
    /// The byte order of raw input.
    pub from_endian: Endian,
    /// The byte order of raw output.
    pub to_endian: Endian,
    /// The rounding.
    pub rounding: Rounding,
    /// What an overflow does; by default [`Overflow::SaturateKeepInf`].
    pub overflow: OnOverflow,
    /// The rule for NaNs.
    pub nan: Nan,
    /// Globs for tensors, channels or parts to leave as they are. They win over `only`.
    pub keep: Vec<String>,
    /// Globs for the only ones to convert.
    pub only: Vec<String>,
    /// The backend, or the best.
    pub backend: Option<Backend>,
    /// The most threads to use, or one for each core.
    pub threads: Option<NonZeroUsize>,
    /// What to do where an output exists.
    pub existing: Existing,
    /// Whether to wait until each output is on the disk, so that it survives a power cut.
    pub sync: bool,
    /// The channels of a texture's output, or the usual ones.
    pub channels: Option<Channels>,
    /// The compression of a texture's output, or the usual one.
    pub compression: Option<Compression>,
    /// The container for textures, where no output name gives one; or that of the weights that a folder
    /// would otherwise have copied.
    pub container: Option<Container>,
    /// The one part or layer to take from an EXR.
    pub layer: Option<String>,
    /// What an integer image's values mean, where the file does not say or is wrong.
    pub transfer: Option<Transfer>,
    /// Whether PNG, TIFF, and integer and BC6H textures are converted in a folder too.
    pub all_images: bool,
    /// Whether the whole mip chain is built from the top level.
    pub mips: bool,
    /// Whether a 2:1 panorama, a 4:3 cross or a strip of six faces becomes a cube map.
    pub cube: bool,
    /// Pixels on the side of a cube's face, or the input's own.
    pub face_size: Option<NonZeroU32>,
    /// How hard the BC6H encoder tries, or [`Quality::Normal`].
    pub quality: Option<Quality>,
    /// How a scheme's scales are chosen, or [`Scales::Best`].
    pub scales: Option<Scales>,
    /// How quantised layers are named and stored, or the usual way for the model.
    pub layout: Option<Layout>,
    /// Whether a tensor or an EXR channel that would overflow is left as it is.
    pub keep_overflowing: bool,
    /// Whether to convert only where the output is missing or older than an input that it is made from,
    /// and to replace it then. A change of options is not noticed. `existing` must be the default.
    pub update: bool,
    /// Whether an FP8 model's config asks for FP8 activations, or the usual way for the model.
    pub activations: Option<Activations>,
    /// How much of an ONNX model changes, or [`Scope::Compute`].
    pub scope: Option<Scope>,
    /// The types of ONNX nodes to leave as they are, such as `Softmax`.
    pub keep_op: Vec<String>,
    /// Also decode integer-quantised layers and GGUF's quantised tensors, which otherwise stay as they are.
    pub dequantize: bool,
    /// Make a cube map for image-based lighting. It implies `cube`.
    pub prefilter: Option<Prefilter>,
    /// Put a flat image's bottom row first.
    pub flip_y: bool,
    /// Have mip levels weight straight colour by its alpha.
    pub alpha_weighted: bool,
}

impl Options {
    /// The defaults, with this target.
    pub fn new(to: impl Into<Target>) -> Self {
        Self { to: Some(to.into()), ..Self::default() }
    }
}

/// What an overflow does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnOverflow {
    /// It follows a rule, and is warned of.
    Rule(Overflow),
    /// It fails the file. So does an infinity that the target cannot hold.
    Error,
}

impl Default for OnOverflow {
    fn default() -> Self {
        Self::Rule(Overflow::SaturateKeepInf)
    }
}

impl FromStr for OnOverflow {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.parse() {
            Ok(rule) => Ok(Self::Rule(rule)),
            Err(_) if text.eq_ignore_ascii_case("error") => Ok(Self::Error),
            Err(error) => fail!(Usage, "{error}, error"),
        }
    }
}

/// What to do where an output exists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Fail.
    #[default]
    Refuse,
    /// Replace it, once the new one is whole.
    Force,
    /// Leave it, and go on.
    Skip,
}

macro_rules! named_options {
    ($(#[doc = $doc:literal] $type:ident, $kind:literal { $(#[doc = $about:literal] $variant:ident = $name:literal,)* })*) => {$(
        #[doc = $doc]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $type {
            $(#[doc = $about] $variant,)*
        }

        impl $type {
            /// Every value. Later releases may add more.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        impl FromStr for $type {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                match Self::ALL.iter().find(|value| value.name().eq_ignore_ascii_case(text)) {
                    Some(&value) => Ok(value),
                    None => fail!(Usage, "unknown {}; use one of {}", $kind, [$($name),*].join(", ")),
                }
            }
        }
    )*};
}

named_options! {
    /// The channels of a texture.
    Channels, "channels" {
        /// Red, green and blue; alpha is dropped.
        Rgb = "rgb",
        /// With alpha, which is 1 where the input has none.
        Rgba = "rgba",
    }
    /// A lossless compression method for textures.
    Compression, "compression" {
        /// For any container.
        None = "none",
        /// EXR: run lengths.
        Rle = "rle",
        /// EXR: deflate, a line at a time.
        Zips = "zips",
        /// EXR: deflate, 16 lines at a time.
        Zip = "zip",
        /// EXR: wavelets.
        Piz = "piz",
        /// KTX2 and EXR: Zstandard.
        Zstd = "zstd",
        /// KTX2: deflate.
        Zlib = "zlib",
    }
    /// A container that can be written. Its name is its extension.
    Container, "container" {
        /// OpenEXR.
        Exr = "exr",
        /// KTX 2.0.
        Ktx2 = "ktx2",
        /// DirectDraw Surface.
        Dds = "dds",
        /// PNG, for integer texels.
        Png = "png",
        /// safetensors, which a folder's PyTorch weights then become.
        Safetensors = "safetensors",
        /// GGUF, whose files in a folder are then converted.
        Gguf = "gguf",
        /// ONNX, whose models in a folder are then converted.
        Onnx = "onnx",
    }
    /// How a checkpoint names, stores and describes its quantised layers.
    Layout, "layout" {
        /// For every scheme. transformers and vLLM read it.
        CompressedTensors = "compressed-tensors",
        /// For `fp8-block`, as DeepSeek and Qwen publish it.
        DeepSeek = "deepseek",
        /// For `mxfp4`, and that model's experts.
        GptOss = "gpt-oss",
        /// For `fp8-tensor`, `mxfp8` and `nvfp4`, in a file that needs no config.
        ComfyUi = "comfyui",
    }
    /// Whether a server multiplies an FP8 model's weights with activations that are FP8 too.
    Activations, "choice of activations" {
        /// Yes, with scales that it finds as it runs. That needs no calibration data.
        Dynamic = "dynamic",
        /// No: only the weights are quantised.
        None = "none",
    }
    /// How much of an ONNX model changes.
    Scope, "scope" {
        /// Only how its weights are stored.
        Weights = "weights",
        /// Also its arithmetic. Its inputs and outputs stay as they are.
        Compute = "compute",
        /// Also its inputs and outputs.
        Io = "io",
    }
    /// How a cube map for image-based lighting weights the sky around each direction.
    Prefilter, "prefilter" {
        /// For reflections: the levels go from smooth to rough.
        Ggx = "ggx",
        /// For diffuse light, in one level.
        Lambert = "lambert",
    }
    /// What an image's values mean.
    Transfer, "transfer function" {
        /// They lie on the sRGB curve, but for alpha.
        Srgb = "srgb",
        /// They are in proportion to light, or are data.
        Linear = "linear",
    }
    /// How hard the BC6H encoder tries.
    Quality, "quality" {
        /// The quickest.
        Fast = "fast",
        /// The default.
        Normal = "normal",
        /// The least error.
        Best = "best",
    }
}
