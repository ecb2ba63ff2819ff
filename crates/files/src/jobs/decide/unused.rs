//! The options that were given, and apply to nothing in the input.

use globset::{Glob, GlobMatcher};
use halfcast::{Format, Overflow};

use super::containers;
use crate::formats::{FileType, gguf, pytorch};
use crate::request::{Container, Layout, OnOverflow, Options, Request, Target};
use crate::results::Subject;
use crate::support::printable;
use crate::tensors::{FP8_SCHEMES, Recipe};

/// What has found no use so far.
pub(crate) struct UnusedOptions {
    from: Option<Format>,
    for_textures: Vec<&'static str>,
    for_graphs: Vec<&'static str>,
    dequantize: bool,
    /// What `--container` asks to have converted, and that in words.
    for_weights: Option<(&'static FileType, &'static str)>,
    /// Those that the target has no use for.
    for_others: Vec<(&'static str, &'static str)>,
    globs: Vec<(&'static str, GlobMatcher)>,
}

impl UnusedOptions {
    pub fn new(request: &Request<'_>) -> Self {
        let options = request.options;
        let for_textures = [
            options.channels.map(|_| "--channels"),
            options.compression.map(|_| "--compression"),
            containers::for_textures(request).map(|_| "--container"),
            options.layer.as_ref().map(|_| "--layer"),
            options.transfer.map(|_| "--transfer"),
            options.mips.then_some("--mips"),
            options.cube.then_some("--cube"),
            options.prefilter.map(|_| "--prefilter"),
            options.flip_y.then_some("--flip-y"),
            options.alpha_weighted.then_some("--alpha-weighted"),
            options.quality.map(|_| "--quality"),
            options.all_images.then_some("--all-images"),
        ];
        let globs = [("--keep", &options.keep), ("--only", &options.only)].into_iter().flat_map(
            |(option, patterns)| {
                patterns
                    .iter()
                    .filter_map(move |it| Some((option, Glob::new(it).ok()?.compile_matcher())))
            },
        );
        let is_scheme = matches!(options.to, Some(Target::Scheme(_)));
        let has_activations = matches!(options.to, Some(Target::Scheme(it)) if FP8_SCHEMES.contains(&it))
            && options.layout != Some(Layout::ComfyUi);
        let usual = Options::default();
        let for_others = [
            ("--scales", "a scheme", options.scales.is_some() && !is_scheme),
            ("--layout", "a scheme", options.layout.is_some() && !is_scheme),
            (
                "--activations",
                "fp8-tensor, fp8-row or fp8-block with a config",
                options.activations.is_some() && !has_activations,
            ),
            ("--rounding", "a plain format", is_scheme && options.rounding != usual.rounding),
            ("--nan", "a plain format", is_scheme && options.nan != usual.nan),
            (
                "--overflow",
                "a plain format",
                is_scheme && options.overflow == OnOverflow::Rule(Overflow::Infinity),
            ),
            (
                "--keep-overflowing",
                "a plain format",
                options.keep_overflowing && !request.surveys_overflows,
            ),
        ];
        Self {
            for_others: for_others.into_iter().filter(|it| it.2).map(|it| (it.0, it.1)).collect(),
            from: options.from,
            dequantize: options.dequantize && request.to.is_some(),
            for_graphs: [
                options.scope.map(|_| "--scope"),
                options.keep_op.first().map(|_| "--keep-op"),
                (options.container == Some(Container::Onnx)).then_some("--container"),
            ]
            .into_iter()
            .flatten()
            .collect(),
            for_textures: for_textures.into_iter().flatten().collect(),
            for_weights: match options.container {
                Some(Container::Safetensors) => Some((&pytorch::TYPE, "PyTorch weights")),
                Some(Container::Gguf) => Some((&gguf::TYPE, "GGUF files")),
                _ => None,
            },
            globs: globs.collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.from.is_none()
            && self.for_textures.is_empty()
            && self.for_weights.is_none()
            && self.for_graphs.is_empty()
            && !self.dequantize
            && self.globs.is_empty()
    }

    /// Strikes off the one that applies to a file of weights as a whole.
    pub fn meet_file(&mut self, recipe: &Recipe) {
        self.for_weights.take_if(|(from, _)| from.extension == recipe.containers[0]);
        self.dequantize &=
            recipe.steps.iter().all(|step| step.matrix().is_none_or(|it| it.codes.is_none()));
        self.globs
            .retain(|(_, glob)| !recipe.steps.iter().any(|step| glob.is_match(&step.input.name)));
    }

    /// Strikes off those that apply to an ONNX model, whose nodes and tensors have these names.
    pub fn meet_graph(&mut self, names: &[String]) {
        self.for_graphs.clear();
        self.globs.retain(|(_, glob)| !names.iter().any(|name| glob.is_match(name)));
    }

    /// Strikes off those that apply to a tensor or a channel.
    pub fn meet(&mut self, Subject { name, type_name, .. }: &Subject, in_texture: bool) {
        self.from.take_if(|from| from.name() == type_name);
        self.for_textures.retain(|_| !in_texture);
        // A channel of a part is reported as `part/channel`, and matches by either name too.
        self.globs.retain(|(_, glob)| {
            !name.splitn(2, '/').chain([&name[..]]).any(|name| glob.is_match(name))
        });
    }

    pub fn warnings(&self) -> Vec<String> {
        let from = self.from.map(|from| {
            format!("--from {from} has no effect, since the input states another type")
        });
        let for_textures = self
            .for_textures
            .iter()
            .map(|option| format!("{option} has no effect, since the input has no texture"));
        let for_weights = self.for_weights.map(|(_, kind)| {
            format!("--container has no effect, since the input has no {kind} to convert")
        });
        let for_others = self
            .for_others
            .iter()
            .map(|(option, needed)| format!("{option} has no effect, since --to is not {needed}"));
        // A glob that matches nothing would convert what was meant to stay.
        let globs = self.globs.iter().map(|(option, glob)| {
            printable(&format!(
                "{option} '{}' matches nothing; a glob must match the whole name",
                glob.glob()
            ))
        });
        from.into_iter()
            .chain(for_textures)
            .chain(for_weights)
            .chain(self.for_graphs.iter().map(|option| {
                format!("{option} has no effect, since the input has no ONNX model to convert")
            }))
            .chain(self.dequantize.then(|| {
                "--dequantize has no effect, since nothing quantised is converted".to_owned()
            }))
            .chain(for_others)
            .chain(globs)
            .collect()
    }
}
