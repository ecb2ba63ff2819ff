//! MLX's affine quantisation.

use super::integers::{self, require_method, required};
use super::layer::{Candidate, Layer, Lookup, stem_of};
use crate::formats::{Dtype, Tensor};
use crate::models::config::{MLX, side};
use crate::support::{Result, fail};
use crate::tensors::{IntegerCodes, Packing, Part};

pub(super) fn recognise<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    let stem = stem_of(codes, ".weight").filter(|_| codes.dtype == Dtype::Unsigned(4))?;
    Some(integers::candidate(lookup, codes, stem, &[".scales", ".biases"], describe))
}

fn describe<'a>(lookup: &Lookup<'a>, layer: &Candidate<'a>) -> Result<Layer<'a>> {
    require_method(lookup, &MLX, Some("how many bits MLX's codes have"))?;
    // A layer's own entry takes the place of the model's, and its mode is not inherited.
    let own = lookup.stated(&[layer.stem]).filter(|it| it.is_object());
    let mode = own.or(lookup.info.quantisation()).and_then(|it| it["mode"].as_str());
    if let Some(other) = mode.filter(|&it| it != "affine") {
        fail!(Unsupported, "it is in MLX's mode {other:?}, and only \"affine\" is decoded");
    }
    let number = |key| own.and_then(|it| it.get(key)).or(lookup.stated(&[key])).and_then(side);
    let (Some(bits @ ..=8), Some(group)) = (number("bits"), number("group_size")) else {
        fail!(Invalid, "its config states no group_size, or no bits from 1 to 8")
    };
    let (scales, offsets) =
        (required(lookup, layer, ".scales")?, required(lookup, layer, ".biases")?);
    let mut shape = layer.codes.shape.clone();
    shape.last_mut().into_iter().for_each(|columns| *columns = *columns * 32 / bits);
    let own =
        IntegerCodes::new(format!("mlx-int{bits}"), Packing::Rows(bits as u32), scales, group);
    IntegerCodes { offsets: Some(Part::own(offsets)), ..own }.layer(lookup, layer, shape)
}
