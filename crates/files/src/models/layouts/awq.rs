//! AWQ's `gemm`. It has GPTQ's names, but packs its codes the other way.

use serde_json::Value;

use super::integers::{self, even_groups, require_method, required};
use super::layer::{Candidate, Layer, Lookup, stem_of};
use crate::formats::Tensor;
use crate::models::config::{AWQ, side};
use crate::models::roles::SCALED_ACTIVATIONS;
use crate::support::{Result, fail};
use crate::tensors::{IntegerCodes, Packing, Part, WHOLE, Zeros};

pub(super) fn recognise<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    let stem = stem_of(codes, ".qweight")?;
    let is_narrower =
        || lookup.beside(stem, ".scales").is_some_and(|it| it.shape.last() > codes.shape.last());
    (lookup.is_by(&AWQ) || (lookup.method.is_none() && is_narrower()))
        .then(|| integers::candidate(lookup, codes, stem, &[".scales", ".qzeros"], describe))
}

fn describe<'a>(lookup: &Lookup<'a>, layer: &Candidate<'a>) -> Result<Layer<'a>> {
    require_method(lookup, &AWQ, None)?;
    let version =
        lookup.stated(&["version", "checkpoint_format", "format"]).and_then(Value::as_str);
    if let Some(other) = version.filter(|it| !it.eq_ignore_ascii_case("gemm")) {
        fail!(Unsupported, "it is AWQ packed as {other:?}, and only \"gemm\" is decoded");
    } else if let Some(bits) =
        lookup.stated(&["bits", "w_bit"]).and_then(side).filter(|&it| it != 4)
    {
        fail!(Unsupported, "it is AWQ of {bits} bits, and only 4 are decoded");
    }
    let (mlp, own) = layer.stem.rsplit_once('.').unwrap_or_default();
    let divisors = lookup.first_beside(mlp, &SCALED_ACTIVATIONS.0);
    if let Some(Tensor { name, .. }) = divisors.filter(|_| SCALED_ACTIVATIONS.1.contains(&own)) {
        fail!(
            Unsupported,
            "its weights are right only for activations that are divided by {name:?}, which a plain model does not do"
        );
    }
    let (scales, zeros) =
        (required(lookup, layer, ".scales")?, required(lookup, layer, ".qzeros")?);
    let (&[count, rows], &[columns, _]) = (&scales.shape[..], &layer.codes.shape[..]) else {
        fail!(Invalid, "its codes and scales are not both matrices")
    };
    let stated = lookup.stated(&["group_size", "q_group_size"]);
    let group = stated.map_or(even_groups(columns, count), |it| side(it).unwrap_or(WHOLE));
    let mut own = IntegerCodes::new("awq-int4".to_owned(), Packing::Interleaved, scales, group);
    (own.is_transposed, own.zeros) = (true, Zeros::Stored(Part::own(zeros), Packing::Interleaved));
    own.layer(lookup, layer, vec![rows, columns])
}
