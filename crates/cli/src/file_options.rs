//! The options that `convert` and `inspect` share.

use std::num::{NonZeroU32, NonZeroUsize};

use halfcast::{Endian, Format, Overflow, Scales};
use halfcast_files::{
    Activations, Channels, Compression, Container, Layout, OnOverflow, Options, Prefilter, Quality,
    Scope, Target, Transfer,
};

use crate::Failure;
use crate::options::{self, BackendArgs, Named, RuleArgs, named};

/// The parser of `--to`.
pub fn target() -> Named<Target> {
    named(Target::all().map(Target::name))
}

/// Its help: a sentence, and then its values in groups.
pub fn target_help(sentence: &str) -> String {
    let kind = |target: &Target| match target {
        Target::Format(_) => "floats",
        Target::Scheme(_) => "schemes with scales, for models",
        _ => "texels, for textures",
    };
    let targets = Vec::from_iter(Target::all());
    targets.chunk_by(|a, b| kind(a) == kind(b)).fold(sentence.to_owned(), |help, group| {
        let names = Vec::from_iter(group.iter().map(|it| it.name())).join(", ");
        format!("{help}\n- {}: {names}", kind(&group[0]))
    })
}

pub fn endian() -> Named<Endian> {
    named(Endian::ALL.iter().map(|order| order.name()))
}

const RULES: &str = "Rounding and special values";
const MODELS: &str = "Quantising, with --to a scheme";
const GRAPHS: &str = "ONNX models";
const TEXTURES: &str = "Textures";
pub const RAW: &str = "Raw data";
const MACHINE: &str = "Speed";

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("cubes").multiple(true))]
pub struct FileArgs {
    /// Leave the tensors, nodes, channels or parts whose whole name matches as they are; repeatable
    #[arg(long, value_name = "GLOB")]
    keep: Vec<String>,

    /// Convert only those whose whole name matches; repeatable, and --keep wins
    #[arg(long, value_name = "GLOB")]
    only: Vec<String>,

    /// Leave as it is any tensor or EXR channel that would overflow
    #[arg(long)]
    keep_overflowing: bool,

    /// Also decode GPTQ, AWQ, bitsandbytes, MLX, GGUF and other integer-quantised weights
    #[arg(long)]
    dequantize: bool,

    /// The container for a folder's textures; safetensors also converts its PyTorch weights, gguf its GGUF files, and onnx its ONNX models
    #[arg(long, value_parser = named::<Container>(Container::ALL.iter().map(|it| it.name())))]
    container: Option<Container>,

    /// What becomes of a value beyond the target's range; `error` fails and leaves no file
    #[arg(long, help_heading = RULES, value_name = "RULE", default_value = Overflow::SaturateKeepInf.name())]
    #[arg(value_parser = options::overflow())]
    overflow: OnOverflow,

    #[command(flatten, next_help_heading = RULES)]
    rules: RuleArgs,

    /// How a scheme's scales are chosen [default: best]
    #[arg(long, help_heading = MODELS, value_name = "RULE", value_parser = named::<Scales>(Scales::ALL.iter().map(|it| it.name())))]
    scales: Option<Scales>,

    /// How quantised layers are named and stored [default: compressed-tensors, or gpt-oss for that model]
    #[arg(long, help_heading = MODELS, value_parser = named::<Layout>(Layout::ALL.iter().map(|it| it.name())))]
    layout: Option<Layout>,

    /// Whether an FP8 model's config has servers multiply in FP8, with scales found as they run [default: dynamic if experts are quantised or the layout implies it]
    #[arg(long, help_heading = MODELS, value_name = "RULE", value_parser = named::<Activations>(Activations::ALL.iter().map(|it| it.name())))]
    activations: Option<Activations>,

    /// How much changes: how the weights are stored, also the arithmetic, or also the inputs and outputs [default: compute]
    #[arg(long, help_heading = GRAPHS, value_parser = named::<Scope>(Scope::ALL.iter().map(|it| it.name())))]
    scope: Option<Scope>,

    /// Leave the nodes of this type as they are; repeatable
    #[arg(long, help_heading = GRAPHS, value_name = "TYPE")]
    keep_op: Vec<String>,

    /// Build the whole mip chain from the top level
    #[arg(long, help_heading = TEXTURES)]
    mips: bool,

    /// Weight colours by their alpha in mip levels, as cut-outs need
    #[arg(long, help_heading = TEXTURES)]
    alpha_weighted: bool,

    /// Make a cube map from a 2:1 panorama, a 4:3 cross, a strip of six faces, or six files
    #[arg(long, help_heading = TEXTURES, group = "cubes")]
    cube: bool,

    /// Make a cube map that lights a scene: ggx for reflections, lambert for diffuse light
    #[arg(long, help_heading = TEXTURES, group = "cubes", value_name = "KIND", value_parser = named::<Prefilter>(Prefilter::ALL.iter().map(|it| it.name())))]
    prefilter: Option<Prefilter>,

    /// Put a flat image's bottom row first, as OpenGL and three.js expect
    #[arg(long, help_heading = TEXTURES)]
    flip_y: bool,

    /// Pixels on the side of a cube's face [default: a quarter of a panorama's width; at most 256 for ggx, and 32 for lambert]
    #[arg(long, help_heading = TEXTURES, value_name = "PIXELS", requires = "cubes")]
    face_size: Option<NonZeroU32>,

    /// How hard the BC6H encoder tries [default: normal]
    #[arg(long, help_heading = TEXTURES, value_parser = named::<Quality>(Quality::ALL.iter().map(|it| it.name())))]
    quality: Option<Quality>,

    /// What an image's values mean [default: as the file says, else srgb for 8-bit colour and linear for the rest]
    #[arg(long, help_heading = TEXTURES, value_name = "CURVE", value_parser = named::<Transfer>(Transfer::ALL.iter().map(|it| it.name())))]
    transfer: Option<Transfer>,

    /// A texture's channels [default: as they are, with alpha added where GPUs need it]
    #[arg(long, help_heading = TEXTURES, value_parser = named::<Channels>(Channels::ALL.iter().map(|it| it.name())))]
    channels: Option<Channels>,

    /// The one part or layer to take from an EXR
    #[arg(long, help_heading = TEXTURES, value_name = "NAME")]
    layer: Option<String>,

    /// A texture's compression [default: as it is if that is lossless, and otherwise zip in EXR]
    #[arg(long, help_heading = TEXTURES, value_name = "METHOD")]
    #[arg(value_parser = named::<Compression>(Compression::ALL.iter().map(|it| it.name())))]
    compression: Option<Compression>,

    /// In a folder, also convert PNG, TIFF, and integer and BC6H textures
    #[arg(long, help_heading = TEXTURES)]
    all_images: bool,

    /// The source format, for input that does not state it
    #[arg(long, help_heading = RAW, value_name = "FORMAT", value_parser = options::format())]
    from: Option<Format>,

    /// The byte order of raw input
    #[arg(long, help_heading = RAW, value_name = "ORDER", default_value_t, value_parser = endian())]
    from_endian: Endian,

    /// The most threads to use [default: one for each core]
    #[arg(long, help_heading = MACHINE, value_name = "COUNT")]
    #[arg(value_parser = |text: &str| text.parse::<NonZeroUsize>().or(Err("it must be a whole number from 1")))]
    threads: Option<NonZeroUsize>,

    #[command(flatten, next_help_heading = MACHINE)]
    backend: BackendArgs,
}

impl FileArgs {
    pub fn options(self, to: Option<Target>) -> Result<Options, Failure> {
        let mut options = Options::default();
        options.to = to;
        options.from = self.from;
        options.from_endian = self.from_endian;
        options.rounding = self.rules.rounding;
        options.overflow = self.overflow;
        options.nan = self.rules.nan;
        options.keep = self.keep;
        options.only = self.only;
        options.backend = Some(self.backend.get()?);
        options.threads = self.threads;
        options.channels = self.channels;
        options.compression = self.compression;
        options.container = self.container;
        options.layer = self.layer;
        (options.scope, options.keep_op) = (self.scope, self.keep_op);
        options.dequantize = self.dequantize;
        options.activations = self.activations;
        (options.scales, options.layout, options.keep_overflowing) =
            (self.scales, self.layout, self.keep_overflowing);
        (options.transfer, options.all_images, options.quality) =
            (self.transfer, self.all_images, self.quality);
        (options.mips, options.cube, options.face_size) = (self.mips, self.cube, self.face_size);
        (options.prefilter, options.flip_y, options.alpha_weighted) =
            (self.prefilter, self.flip_y, self.alpha_weighted);
        Ok(options)
    }
}
