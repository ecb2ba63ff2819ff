//! Finds the layers of codes and scales among a model's tensors, and how each is decoded.

use std::collections::HashMap;

use halfcast::{Format, Scheme};
use serde_json::Value;

use super::config::{COMFY_MARKER, Described, OLD_COMFY_MARKER};
use crate::error::{Result, fail};
use crate::formats::checkpoint::{Dtype, Tensor};
use crate::limits::product;
use crate::tensors::scaled::matrix::{Codes, Matrix, Part, WHOLE, grid, padded};

/// What follows the name of a layer, or of a parameter, in the names of its scales.
const LAYER_SCALES: [&str; 5] =
    [".weight_scale_inv", ".weight_scale", ".scale_weight", ".qscale_weight", ".scale"];
const PARAMETER_SCALES: [&str; 2] = ["_scale_inv", "_scale"];
/// The same for what serves only to run a layer while it is quantised.
#[rustfmt::skip]
const BESIDES: [&str; 10] = [
    ".input_scale", ".scale_input", ".input_global_scale", ".input_zero_point", ".activation_scale", "_activation_scale",
    ".qscale_act", ".output_scale", ".weight_shape", ".comfy_quant",
];
/// And for what changes its values in a way that is not decoded.
const OBSTACLES: [&str; 5] = [
    ".weight_zero_point",
    ".weight_g_idx",
    ".pre_quant_scale",
    ".svdquant_lora_a",
    ".svdquant_lora_b",
];

/// A model's tensors by their names.
pub(crate) type Names<'a> = HashMap<&'a str, &'a Tensor>;

/// A layer that can be decoded.
pub(crate) struct Layer<'a> {
    /// The files of its parts are still to be set.
    pub matrix: Matrix,
    pub codes: &'a Tensor,
    /// All else that goes when it is decoded.
    pub rest: Vec<&'a Tensor>,
    /// Nothing states the size of its blocks, and the usual one fits.
    pub is_assumed: bool,
}

/// What names alone say of a layer.
pub(crate) struct Candidate<'a> {
    pub codes: &'a Tensor,
    /// The name of its layer, or its own if it is no layer's `weight`.
    pub stem: &'a str,
    /// The name that it has as plain values.
    pub name: String,
    pub scales: Option<&'a Tensor>,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Fp8(Format),
    /// Two codes in a byte.
    Packed,
    /// The same in gpt-oss's blocks, and whether its plain values are transposed.
    Blocks(bool),
}

fn is_bytes(tensor: &Tensor, words: &[&str]) -> bool {
    matches!(&tensor.dtype, Dtype::Named(word) if words.contains(&&word[..]))
}

fn is_e8m0(tensor: &Tensor) -> bool {
    is_bytes(tensor, &["U8", "F8_E8M0"])
}

fn part(tensor: &Tensor) -> Part {
    Part { file: None, tensor: tensor.clone() }
}

pub(crate) struct Finder<'a, 'b> {
    names: &'b Names<'a>,
    described: Described<'b>,
    method: Option<String>,
    blocks: Vec<(u64, u64)>,
    /// What the names of the layers in ComfyUI's older layout start with, and their codes' format.
    old_comfy: Vec<(&'a str, Option<Format>)>,
}

impl<'a, 'b> Finder<'a, 'b> {
    pub fn new(names: &'b Names<'a>, described: Described<'b>) -> Self {
        let markers = names.values().filter(|it| it.bytes <= 8);
        let old_comfy = markers
            .filter_map(|it| Some((it.name.strip_suffix(OLD_COMFY_MARKER)?, it.dtype.format())))
            .collect();
        Self { names, described, method: described.method(), blocks: described.blocks(), old_comfy }
    }

    fn beside(&self, stem: &str, end: &str) -> Option<&'a Tensor> {
        // A layer that is saved by itself has no name.
        let name = if stem.is_empty() {
            end.trim_start_matches('.').to_owned()
        } else {
            format!("{stem}{end}")
        };
        self.names.get(&name[..]).copied()
    }

    /// The format that ComfyUI's description gives a layer. It is empty if that cannot be read.
    fn comfy(&self, stem: &str) -> Option<&'b str> {
        let own = self.described.comfy?.get(stem)?;
        Some(own.get("format").unwrap_or(own).as_str().unwrap_or(""))
    }

    /// Whether a tensor may be the codes of a float layout.
    pub fn candidate(&self, codes: &'a Tensor) -> Option<Candidate<'a>> {
        let name = &codes.name[..];
        let layer_of = |end: &str| name.strip_suffix(end).or((name == &end[1..]).then_some(""));
        let scale = |stem, ends: &[&str]| ends.iter().find_map(|end| self.beside(stem, end));
        let found = |stem, name: &str, scales, kind| {
            Some(Candidate { codes, stem, name: name.to_owned(), scales, kind })
        };
        let fp8 = codes.dtype.format().filter(|it| it.size() == 1).map(Kind::Fp8);
        if codes.shape.len() < 2
            || codes.bytes == 0
            || (codes.dtype.format().is_some() && fp8.is_none())
        {
            return None;
        } else if let Some(stem) = layer_of(".weight_packed")
            .filter(|_| is_bytes(codes, &["U8"]) && !self.described.has_six_bits())
        {
            return found(
                stem,
                name.trim_end_matches("_packed"),
                scale(stem, &[".weight_scale"]),
                Kind::Packed,
            );
        } else if let Some(stem) = layer_of(".weight") {
            let scales = scale(stem, &LAYER_SCALES);
            let has_packed_scales =
                scales.is_some_and(|it| it.dtype.format() == Some(Format::F8E4M3Fn));
            let kind = match self.comfy(stem) {
                Some("nvfp4") if is_bytes(codes, &["U8"]) => Kind::Packed,
                Some("float8_e4m3fn" | "mxfp8") if is_bytes(codes, &["U8"]) => {
                    Kind::Fp8(Format::F8E4M3Fn)
                }
                Some("float8_e5m2") if is_bytes(codes, &["U8"]) => Kind::Fp8(Format::F8E5M2),
                Some("float8_e4m3fn" | "float8_e5m2" | "mxfp8" | "") => fp8?,
                Some(_) => return None,
                None if is_bytes(codes, &["U8"])
                    && (has_packed_scales
                        || self.beside(stem, ".weight_scale_2").is_some()
                        || self.method.as_deref() == Some("modelopt")) =>
                {
                    Kind::Packed
                }
                // DeepSeek's experts.
                None if is_bytes(codes, &["I8"])
                    && self.method.as_deref() == Some("fp8")
                    && scales.is_none_or(is_e8m0) =>
                {
                    Kind::Packed
                }
                None => fp8?,
            };
            return found(stem, name, scales, kind);
        }
        for (blocks, scales, is_transposed) in
            [("_blocks", "_scales", true), (".blocks", ".scales", false)]
        {
            if let Some(stem) = name
                .strip_suffix(blocks)
                .filter(|_| is_bytes(codes, &["U8"]) && matches!(codes.shape[..], [_, .., _, 16]))
            {
                return found(stem, stem, scale(stem, &[scales]), Kind::Blocks(is_transposed));
            }
        }
        // Other parameters may well be bare beside scaled layers, and NVFP4's scales are FP8 too.
        let is_stack = codes.shape.len() > 2
            && name.split_once(".experts.").is_some_and(|(_, own)| !own.contains("scale"));
        let scales = scale(name, &PARAMETER_SCALES);
        found(name, name, scales, fp8.filter(|_| scales.is_some() || is_stack)?)
    }

    /// Whether codes that have no scales must have had some. `others` says that other layers have.
    pub fn needs_scales(
        &self,
        Candidate { stem, kind, codes, .. }: &Candidate<'_>,
        others: bool,
    ) -> bool {
        match kind {
            // ComfyUI takes a layer that it is told nothing of as plain.
            Kind::Fp8(_)
                if self.comfy(stem).is_none()
                    && self.described.comfy.is_some_and(|it| !it.is_empty()) =>
            {
                false
            }
            Kind::Fp8(_) if self.comfy(stem).is_none() && !self.old_comfy.is_empty() => {
                codes.shape.len() == 2 && self.old_comfy.iter().any(|it| stem.starts_with(it.0))
            }
            Kind::Fp8(_) => others || self.method.is_some() || self.comfy(stem).is_some(),
            Kind::Packed | Kind::Blocks(_) => {
                others
                    || self.method.is_some()
                    || self.comfy(stem).is_some()
                    || self
                        .beside(stem, ".weight_scale_2")
                        .or(self.beside(stem, ".weight_global_scale"))
                        .is_some()
            }
        }
    }

    /// The layer or parameter whose scales these are, if they are a float layout's and it has no codes.
    pub fn lacks_codes(&self, scales: &'a Tensor) -> Option<&'a str> {
        let ends = [".weight_scale_inv", ".weight_scale", ".scale_weight", "proj_scales"];
        let (stem, end) =
            ends.iter().find_map(|end| Some((scales.name.strip_suffix(end)?, *end)))?;
        let others = [
            ".weight",
            ".weight_packed",
            ".qweight",
            ".compressed",
            ".weight_quantized",
            "proj_blocks",
        ];
        others
            .iter()
            .all(|end| self.beside(stem, end).is_none())
            .then(|| if end.starts_with('.') { stem } else { &scales.name[..stem.len() + 4] })
    }

    /// Checks that a layer's parts fit each other and what is said of them.
    pub fn layer(
        &self,
        Candidate { codes, stem, name, scales, kind }: Candidate<'a>,
    ) -> Result<Layer<'a>> {
        let Some(scales) = scales else {
            fail!(
                Invalid,
                "its scales are missing; if they are in another shard, convert the model's folder"
            );
        };
        let mut rest: Vec<&Tensor> =
            BESIDES.iter().filter_map(|end| self.beside(stem, end)).chain([scales]).collect();
        for (end, tensor) in OBSTACLES.iter().filter_map(|end| Some((end, self.beside(stem, end)?)))
        {
            if !end.ends_with("zero_point") || !self.described.is_symmetric() {
                fail!(Unsupported, "it has {:?}, which is not decoded", tensor.name);
            }
            rest.push(tensor);
        }
        if self.described.has_transforms() {
            fail!(Unsupported, "the config has transforms, which are not undone");
        } else if LAYER_SCALES.iter().filter(|end| self.beside(stem, end).is_some()).count() > 1 {
            fail!(Invalid, "it has two tensors of scales");
        } else if self.comfy(stem) == Some("")
            || (self.comfy(stem).is_none()
                && self.beside(stem, &format!(".{COMFY_MARKER}")).is_some())
        {
            fail!(Invalid, "its description for ComfyUI cannot be read");
        } else if name != codes.name && self.names.contains_key(&name[..]) {
            fail!(Invalid, "there is a tensor {name:?} besides its codes");
        }

        let mut shape = codes.shape.clone();
        let packed = if matches!(kind, Kind::Blocks(_)) { shape.pop().unwrap_or(1) } else { 1 };
        shape.iter_mut().rev().take(1).for_each(|columns| {
            *columns *= if matches!(kind, Kind::Fp8(_)) { 1 } else { 2 * packed }
        });
        product(&shape)?;
        let unpadded = self.described.comfy.and_then(|it| it.get(stem)?.get("orig_shape"));
        if unpadded.is_some_and(|it| *it != Value::from(&shape[..])) {
            fail!(Unsupported, "its values are padded");
        }
        let mut matrix = Matrix { name, shape, is_transposed: false, codes: None };
        let format = if let Kind::Fp8(format) = kind { format } else { Format::F8E4M3Fn };
        let is_tiled = matches!(self.comfy(stem), Some("nvfp4" | "mxfp8"));
        let mut own = Codes {
            scheme: Scheme::Mxfp4,
            format,
            block: (1, 32),
            scales: part(scales),
            tensor_scale: None,
            is_tiled,
        };
        let is_float = scales.dtype.format().is_some_and(|it| it.size() > 1);
        let blocks = match kind {
            Kind::Fp8(_) if is_float || is_e8m0(scales) => {
                own.scheme = if is_float { Scheme::Fp8Block } else { Scheme::Mxfp8 };
                let plain = [
                    (WHOLE, WHOLE),
                    (1, WHOLE),
                    if is_float { (1, WHOLE) } else { (1, 32) },
                    (128, 128),
                ];
                if is_tiled {
                    vec![(1, 32)]
                } else if self.blocks.is_empty() || self.comfy(stem).is_some() {
                    plain.into()
                } else {
                    self.blocks.clone()
                }
            }
            Kind::Packed
                if scales.dtype.format() == Some(Format::F8E4M3Fn)
                    || (is_tiled && is_e8m0(scales)) =>
            {
                let (tensor, divides) = self.tensor_scale(stem, codes)?;
                rest.push(tensor);
                (own.scheme, own.tensor_scale) = (Scheme::Nvfp4, Some((part(tensor), divides)));
                vec![(1, 16)]
            }
            Kind::Packed | Kind::Blocks(_)
                if is_e8m0(scales) && self.beside(stem, ".weight_scale_2").is_none() =>
            {
                vec![(1, 32)]
            }
            _ => fail!(
                Unsupported,
                "its codes are {} and its scales {}, which is no layout that is known",
                codes.dtype.name(),
                scales.dtype.name()
            ),
        };
        let Some(&block) = blocks.iter().find(|&&block| fits(&matrix, &own, block)) else {
            let hint = if self.blocks.is_empty() && kind == Kind::Fp8(format) {
                "; a config.json beside it would state the size of its blocks"
            } else {
                ""
            };
            fail!(
                Invalid,
                "its scales have the shape {:?}, which does not fit values of the shape {:?}{hint}",
                scales.shape,
                matrix.shape
            );
        };
        own.block = block;
        if own.scheme == Scheme::Fp8Block && block.1 == WHOLE {
            own.scheme = if block.0 == 1 { Scheme::Fp8Row } else { Scheme::Fp8Tensor };
        }
        if kind == Kind::Blocks(true) {
            let axes = matrix.shape.len();
            matrix.shape.swap(axes - 2, axes - 1);
            matrix.is_transposed = true;
        }
        matrix.codes = Some(own);
        Ok(Layer {
            matrix,
            codes,
            rest,
            is_assumed: block == (128, 128) && !self.blocks.contains(&block),
        })
    }

    /// NVFP4's, and whether it divides.
    fn tensor_scale(&self, stem: &str, codes: &Tensor) -> Result<(&'a Tensor, bool)> {
        let divides = codes.name.ends_with("_packed");
        let end = if divides { ".weight_global_scale" } else { ".weight_scale_2" };
        let Some(tensor) = self.beside(stem, end) else {
            fail!(
                Invalid,
                "its {end} is missing; if that is in another shard, convert the model's folder"
            );
        };
        if tensor.dtype.format().is_none_or(|it| it.size() as u64 != tensor.bytes) {
            fail!(Invalid, "its {end} has the shape {:?}, and must be one float", tensor.shape);
        } else if !divides
            && self.comfy(stem).is_none()
            && self.method.as_deref() != Some("modelopt")
        {
            fail!(
                Unsupported,
                "ModelOpt and ComfyUI store NVFP4 under these names in different ways, and nothing says whose it is; ModelOpt's config.json must lie beside it"
            );
        }
        Ok((tensor, divides))
    }
}

/// Whether the scales have the shape that blocks of this size need. Axes of one do not count.
fn fits(matrix: &Matrix, codes: &Codes, block: (u64, u64)) -> bool {
    let (sides, is_narrow) = (matrix.sides().1, block == (1, 16) || block == (1, 32));
    let (rows, columns) =
        if codes.is_tiled { padded(grid(sides, block)) } else { grid(sides, block) };
    let needed = matrix.shape[..matrix.shape.len() - 2].iter().copied().chain([rows, columns]);
    let is_whole =
        !is_narrow || codes.scheme == Scheme::Fp8Block || sides.1.is_multiple_of(block.1);
    let found = &codes.scales.tensor.shape;
    // Those of a square matrix's columns would pass for its rows'.
    let is_across = block == (1, WHOLE) && matches!(found[..], [.., 1, columns] if columns > 1);
    is_whole
        && !is_across
        && needed.filter(|&it| it != 1).eq(found.iter().copied().filter(|&it| it != 1))
}
