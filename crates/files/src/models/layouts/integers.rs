//! What the layouts of integer codes share: finding a layer's parts, and checking that they fit.

use super::layer::{Candidate, Layer, Lookup, Unscaled};
use crate::formats::{Dtype, Tensor};
use crate::models::config::{MLX, Method};
use crate::models::contents::Content;
use crate::models::roles::is_conv1d;
use crate::support::{Result, fail, invalid, limits, product};
use crate::tensors::{Codes, IntegerCodes, Matrix, Packing, Part, WHOLE, Zeros};

pub(super) const WORDS: Dtype = Dtype::Signed(4);

/// `ends` follow the stem in the names of its parts, of which the first are its scales.
pub(super) fn candidate<'a>(
    lookup: &Lookup<'a>,
    codes: &'a Tensor,
    stem: &'a str,
    ends: &[&str],
    describe: impl Fn(&Lookup<'a>, &Candidate<'a>) -> Result<Layer<'a>> + 'a,
) -> Candidate<'a> {
    let name = if stem.is_empty() { "weight".to_owned() } else { format!("{stem}.weight") };
    let (scales, others) = (
        lookup.beside(stem, ends[0]),
        ends[1..].iter().filter_map(|end| lookup.beside(stem, end)).collect(),
    );
    Candidate {
        codes,
        stem,
        name,
        scales,
        others,
        unscaled: Unscaled::Damaged,
        describe: Box::new(describe),
    }
}

pub(super) fn required<'a>(
    lookup: &Lookup<'a>,
    layer: &Candidate<'a>,
    end: &str,
) -> Result<&'a Tensor> {
    let missing = || {
        invalid(format!(
            "its {end} is missing; if that is in another shard, convert the model's folder"
        ))
    };
    lookup.beside(layer.stem, end).ok_or_else(missing)
}

/// Fails if the config names another method. `told` is what only a config could tell of the layer.
pub(super) fn require_method(
    lookup: &Lookup<'_>,
    method: &Method,
    told: Option<&str>,
) -> Result<()> {
    match (&lookup.method, told) {
        (Some(other), _) if other != method.name => {
            fail!(
                Unsupported,
                "it has the names of {}, but is quantised by {other:?}, which is not decoded",
                method.name
            )
        }
        (None, Some(told)) => fail!(
            Unsupported,
            "only its config.json tells {told}, and none describes it; convert the model's folder"
        ),
        _ => Ok(()),
    }
}

/// The size of the groups that a row is cut into, if `count` of them fill it.
pub(super) fn even_groups(columns: u64, count: u64) -> u64 {
    if count > 0 && columns.is_multiple_of(count) { columns / count } else { WHOLE }
}

impl IntegerCodes {
    /// With a scale for each of so many columns of a row, and nothing else.
    pub(super) fn new(name: String, packing: Packing, scales: &Tensor, group: u64) -> Self {
        let (scales, zeros) = (Part::own(scales), Zeros::Constant(0));
        Self {
            name,
            packing,
            is_transposed: false,
            block: (1, group),
            groups: 0,
            scales,
            zeros,
            offsets: None,
            indices: None,
            is_over_127: false,
        }
    }

    /// Has each of `columns` take the group that `indices` gives it, of `count`.
    pub(super) fn index(
        &mut self,
        lookup: &Lookup<'_>,
        indices: &Tensor,
        columns: u64,
        count: u64,
    ) -> Result<()> {
        check(indices, indices.dtype == WORDS, &[columns])?;
        match *lookup.content(indices)? {
            Content::Indices(_, _, Some(size)) if columns.div_ceil(size) == count => {
                self.block.1 = size
            }
            Content::Indices(0.., greatest, _) if (greatest as u64) < count => {
                (self.indices, self.groups) = (Some(Part::own(indices)), count);
            }
            _ => fail!(
                Invalid,
                "{:?} has a group index that is out of range, for {count} groups",
                indices.name
            ),
        }
        Ok(())
    }

    /// Checks that every part fits values of this shape.
    pub(super) fn layer<'a>(
        mut self,
        lookup: &Lookup<'a>,
        layer: &Candidate<'a>,
        shape: Vec<u64>,
    ) -> Result<Layer<'a>> {
        let (&[ref stack @ .., rows, columns], 1..) = (&shape[..], product(&shape)?) else {
            fail!(Invalid, "its values would have the shape {shape:?}, which is no matrix")
        };
        if self.indices.is_none() {
            self.groups = columns.div_ceil(self.block.1);
        }
        limits::INDICES.check(self.groups)?;
        let grid = (rows.div_ceil(self.block.0), self.groups);
        let stored = |(rows, columns)| {
            [stack, &if self.is_transposed { [columns, rows] } else { [rows, columns] }].concat()
        };
        let check_packed = |tensor: &Tensor, packing: Packing, sides| {
            let is_right = match packing {
                Packing::SignedBytes => tensor.dtype == Dtype::I8,
                _ => tensor.dtype == WORDS || tensor.dtype == Dtype::Unsigned(4),
            };
            check(tensor, is_right, &stored(packing.sides(sides)))
        };
        check_packed(layer.codes, self.packing, (rows, columns))?;
        for Part { tensor, .. } in [&self.scales].into_iter().chain(&self.offsets) {
            check(tensor, is_wide_float(tensor), &stored(grid))?;
        }
        if let Zeros::Stored(part, packing) | Zeros::LessOne(part, packing) = &self.zeros {
            check_packed(&part.tensor, *packing, grid)?;
        }
        described(lookup, layer, shape, Codes::Integers(Box::new(self)))
    }
}

pub(super) fn is_wide_float(tensor: &Tensor) -> bool {
    tensor.dtype.format().is_some_and(|it| matches!(it.size(), 2 | 4))
}

/// Axes of one do not count in the shape.
pub(super) fn check(tensor: &Tensor, has_right_type: bool, needed: &[u64]) -> Result<()> {
    let (Tensor { name, dtype, shape, .. }, is_axis) = (tensor, |side: &&u64| **side != 1);
    let is_same = shape.iter().filter(is_axis).eq(needed.iter().filter(is_axis));
    if !has_right_type {
        fail!(
            Unsupported,
            "{name:?} is of the type {}, which its layout does not have there",
            dtype.name()
        );
    } else if !is_same || (shape.len() == needed.len() && shape != needed) {
        fail!(
            Invalid,
            "{name:?} has the shape {shape:?}, which does not fit the layer's other parts and its config; they need {needed:?}"
        );
    }
    Ok(())
}

pub(super) fn described<'a>(
    lookup: &Lookup<'a>,
    layer: &Candidate<'a>,
    mut shape: Vec<u64>,
    codes: Codes,
) -> Result<Layer<'a>> {
    let name = layer.name.clone();
    if name != layer.codes.name && lookup.names.contains_key(&name[..]) {
        fail!(Invalid, "there is a tensor {name:?} besides its codes");
    } else if lookup.info.has_transforms() {
        fail!(Unsupported, "the config has transforms or a rotation, which are not undone");
    }
    // Quantisers make a linear layer of a Conv1D, which is its transpose. MLX's model keeps that.
    let is_transposed =
        shape.len() == 2 && is_conv1d(layer.stem, lookup.info) && !lookup.is_by(&MLX);
    if is_transposed {
        shape.reverse();
    }
    let rest = layer.others.iter().copied().chain(layer.scales).collect();
    Ok(Layer {
        matrix: Matrix { name, shape, is_transposed, codes: Some(codes) },
        rest,
        is_assumed: false,
    })
}
