//! Describes a layer of 8-bit or 4-bit float codes, for all the layouts that have such.

use halfcast::{Format, Scheme};
use serde_json::Value;

use super::layer::{Candidate, Layer, Lookup, Unscaled};
use crate::formats::{Dtype, Tensor};
use crate::models::config::COMFY_MARKER;
use crate::support::{Result, fail, product};
use crate::tensors::{Codes, FloatCodes, Matrix, Part, WHOLE, grid, padded};

/// What follows the name of a layer in the name of its scales.
pub(super) const LAYER_SCALES: [&str; 5] =
    [".weight_scale_inv", ".weight_scale", ".scale_weight", ".qscale_weight", ".scale"];
/// The same for NVFP4's scale of a whole tensor, which multiplies or divides.
pub(super) const TENSOR_SCALE: &str = ".weight_scale_2";
pub(super) const TENSOR_DIVISOR: &str = ".weight_global_scale";
/// The same for what serves only to run a layer while it is quantised.
#[rustfmt::skip]
pub(super) const RUN_TIME_PARTS: [&str; 11] = [
    ".input_scale", ".scale_input", ".input_global_scale", ".input_zero_point", ".activation_scale", "_activation_scale",
    ".qscale_act", ".output_scale", ".weight_shape", ".comfy_quant", ".input_scale_ub",
];
/// And for what changes its values in a way that is not decoded.
#[rustfmt::skip]
const OBSTACLES: [&str; 5] = [".weight_zero_point", ".weight_g_idx", ".pre_quant_scale", ".svdquant_lora_a", ".svdquant_lora_b"];
/// And for its codes, in any layout.
#[rustfmt::skip]
const CODES: [&str; 6] = [".weight", ".weight_packed", ".qweight", ".compressed", ".weight_quantized", "proj_blocks"];

/// How a layout stores its codes.
#[derive(Clone, Copy, Default)]
pub(super) struct Floats {
    /// That of 8-bit codes. None for E2M1, two in a byte.
    pub format: Option<Format>,
    /// The rows and the columns that share a scale, if the layout itself says.
    pub block: Option<(u64, u64)>,
    /// The last axis holds the bytes of one block.
    pub has_block_axis: bool,
    /// As in [`Matrix`] and [`FloatCodes`].
    pub is_transposed: bool,
    pub is_tiled: bool,
    /// NVFP4 has a [`TENSOR_DIVISOR`], and not a [`TENSOR_SCALE`].
    pub divides: bool,
    /// Nothing says which of the layouts it is that share these names.
    pub is_ambiguous: bool,
}

pub(super) fn is_e8m0(tensor: &Tensor) -> bool {
    matches!(tensor.dtype, Dtype::U8 | Dtype::E8M0)
}

pub(super) fn fp8_format(tensor: &Tensor) -> Option<Format> {
    tensor.dtype.format().filter(|it| it.size() == 1)
}

impl Floats {
    pub fn candidate<'a>(
        self,
        lookup: &Lookup<'a>,
        codes: &'a Tensor,
        stem: &'a str,
        scales: Option<&'a Tensor>,
    ) -> Candidate<'a> {
        let has_tensor_scale =
            || lookup.first_beside(stem, &[TENSOR_SCALE, TENSOR_DIVISOR]).is_some();
        let is_stated = lookup.method.is_some()
            || lookup.comfy_format(stem).is_some()
            || (self.format.is_none() && has_tensor_scale());
        let unscaled = if is_stated { Unscaled::Damaged } else { Unscaled::Doubtful };
        let describe = Box::new(move |lookup: &_, it: &_| self.describe(lookup, it));
        Candidate {
            codes,
            stem,
            name: codes.name.clone(),
            scales,
            others: Vec::new(),
            unscaled,
            describe,
        }
    }

    fn describe<'a>(self, lookup: &Lookup<'a>, candidate: &Candidate<'a>) -> Result<Layer<'a>> {
        let (&Candidate { codes, stem, .. }, name) = (candidate, candidate.name.clone());
        let (scales, mut rest) = other_parts(lookup, candidate)?;
        let mut shape = codes.shape.clone();
        let packed = if self.has_block_axis { shape.pop().unwrap_or(1) } else { 1 };
        if let (Some(columns), None) = (shape.last_mut(), self.format) {
            *columns *= 2 * packed;
        }
        product(&shape)?;
        let unpadded = lookup.info.comfy.and_then(|it| it.get(stem)?.get("orig_shape"));
        if unpadded.is_some_and(|it| *it != Value::from(&shape[..])) {
            fail!(Unsupported, "its values are padded");
        }

        let mut matrix = Matrix { name, shape, is_transposed: false, codes: None };
        let mut own = FloatCodes {
            scheme: Scheme::Mxfp4,
            format: self.format.unwrap_or(Format::F8E4M3Fn),
            block: (1, 32),
            scales: Part::own(scales),
            tensor_scale: None,
            is_tiled: self.is_tiled,
        };
        let is_float = scales.dtype.format().is_some_and(|it| it.size() > 1);
        let is_e4m3 =
            fp8_format(scales) == Some(Format::F8E4M3Fn) || (self.is_tiled && is_e8m0(scales));
        let blocks = match self.format {
            Some(_) if is_float || is_e8m0(scales) => {
                own.scheme = if is_float { Scheme::Fp8Block } else { Scheme::Mxfp8 };
                let narrow = (1, if is_float { WHOLE } else { 32 });
                match &lookup.blocks[..] {
                    _ if self.is_tiled => vec![(1, 32)],
                    _ if self.block.is_some() => Vec::from_iter(self.block),
                    stated @ [_, ..] if lookup.comfy_format(stem).is_none() => stated.to_vec(),
                    _ => vec![(WHOLE, WHOLE), (1, WHOLE), narrow, (128, 128)],
                }
            }
            None if is_e4m3 && !self.has_block_axis => {
                let tensor = self.tensor_scale(lookup, stem)?;
                rest.push(tensor);
                (own.scheme, own.tensor_scale) =
                    (Scheme::Nvfp4, Some((Part::own(tensor), self.divides)));
                vec![(1, 16)]
            }
            None if is_e8m0(scales) && lookup.beside(stem, TENSOR_SCALE).is_none() => vec![(1, 32)],
            _ => {
                let (codes, scales) = (codes.dtype.name(), scales.dtype.name());
                fail!(
                    Unsupported,
                    "its codes are {codes} and its scales {scales}, which is no layout that is known"
                )
            }
        };
        let Some(&block) = blocks.iter().find(|&&block| fits(&matrix, &own, block)) else {
            let is_unstated = lookup.blocks.is_empty() && self.format.is_some();
            let hint = if is_unstated {
                "; a config.json beside it would state the size of its blocks"
            } else {
                ""
            };
            let (scales, values) = (&scales.shape, matrix.shape);
            fail!(
                Invalid,
                "its scales have the shape {scales:?}, which does not fit values of the shape {values:?}{hint}"
            );
        };
        own.block = block;
        if own.scheme == Scheme::Fp8Block && block.1 == WHOLE {
            own.scheme = if block.0 == 1 { Scheme::Fp8Row } else { Scheme::Fp8Tensor };
        }
        if self.is_transposed {
            let axes = matrix.shape.len();
            matrix.shape.swap(axes - 2, axes - 1);
        }
        (matrix.is_transposed, matrix.codes) =
            (self.is_transposed, Some(Codes::Floats(Box::new(own))));
        Ok(Layer {
            matrix,
            rest,
            is_assumed: block == (128, 128) && !lookup.blocks.contains(&block),
        })
    }

    fn tensor_scale<'a>(self, lookup: &Lookup<'a>, stem: &str) -> Result<&'a Tensor> {
        let end = if self.divides { TENSOR_DIVISOR } else { TENSOR_SCALE };
        let Some(tensor) = lookup.beside(stem, end) else {
            fail!(
                Invalid,
                "its {end} is missing; if that is in another shard, convert the model's folder"
            );
        };
        if tensor.dtype.format().is_none_or(|it| it.size() as u64 != tensor.bytes) {
            fail!(Invalid, "its {end} has the shape {:?}, and must be one float", tensor.shape);
        } else if self.is_ambiguous {
            fail!(
                Unsupported,
                "ModelOpt and ComfyUI store NVFP4 under these names in different ways, and nothing says whose it is; ModelOpt's config.json must lie beside it"
            );
        }
        Ok(tensor)
    }
}

/// A layer's scales, and all that goes when it is decoded. Fails if there is more to it than that.
fn other_parts<'a>(
    lookup: &Lookup<'a>,
    candidate: &Candidate<'a>,
) -> Result<(&'a Tensor, Vec<&'a Tensor>)> {
    let (Candidate { name, codes, stem, .. }, Some(scales)) = (candidate, candidate.scales) else {
        fail!(
            Invalid,
            "its scales are missing; if they are in another shard, convert the model's folder"
        );
    };
    let beside = |end: &&str| lookup.beside(stem, end);
    let mut rest: Vec<&Tensor> = RUN_TIME_PARTS.iter().filter_map(beside).chain([scales]).collect();
    for tensor in OBSTACLES.iter().filter_map(beside) {
        if !tensor.name.ends_with("zero_point") || !lookup.info.is_symmetric() {
            fail!(Unsupported, "it has {:?}, which is not decoded", tensor.name);
        }
        rest.push(tensor);
    }
    let has_marker = || lookup.beside(stem, &format!(".{COMFY_MARKER}")).is_some();
    if lookup.info.has_transforms() {
        fail!(Unsupported, "the config has transforms, which are not undone");
    } else if LAYER_SCALES.iter().filter_map(beside).count() > 1 {
        fail!(Invalid, "it has two tensors of scales");
    } else if lookup.comfy_format(stem).map_or_else(has_marker, str::is_empty) {
        fail!(Invalid, "its description for ComfyUI cannot be read");
    } else if *name != codes.name && lookup.names.contains_key(&name[..]) {
        fail!(Invalid, "there is a tensor {name:?} besides its codes");
    }
    Ok((scales, rest))
}

/// The layer or parameter whose scales these are, if it has no codes.
pub(crate) fn lacks_codes<'a>(lookup: &Lookup<'_>, scales: &'a Tensor) -> Option<&'a str> {
    let ends = [".weight_scale_inv", ".weight_scale", ".scale_weight", "proj_scales"];
    let stem = ends.iter().find_map(|end| scales.name.strip_suffix(end))?;
    let owner = scales.name.strip_suffix("_scales").unwrap_or(stem);
    lookup.first_beside(stem, &CODES).is_none().then_some(owner)
}

/// Whether the scales have the shape that blocks of this size need. Axes of one do not count.
fn fits(matrix: &Matrix, codes: &FloatCodes, block: (u64, u64)) -> bool {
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
