//! What the module of a layout is given to recognise a layer, and what it gives back.

use std::collections::HashMap;

use serde_json::Value;

use crate::formats::Tensor;
use crate::models::config::{Method, ModelInfo, OLD_COMFY_MARKER};
use crate::models::contents::Content;
use crate::support::{Result, invalid};
use crate::tensors::Matrix;

/// A model's tensors by their names, and what else describes them.
pub(crate) struct Lookup<'a> {
    pub names: HashMap<&'a str, &'a Tensor>,
    pub info: ModelInfo<'a>,
    /// These are taken from `info` and `names` once, since every layer asks for them.
    pub method: Option<String>,
    pub blocks: Vec<(u64, u64)>,
    pub old_comfy_markers: Vec<&'a Tensor>,
}

impl<'a> Lookup<'a> {
    pub fn new(tensors: impl Iterator<Item = &'a Tensor>, info: ModelInfo<'a>) -> Self {
        let names: HashMap<_, _> = tensors.map(|it| (&it.name[..], it)).collect();
        let is_marker = |it: &&Tensor| it.bytes <= 8 && it.name.ends_with(OLD_COMFY_MARKER);
        let old_comfy_markers = names.values().copied().filter(is_marker).collect();
        Self { names, info, method: info.method_name(), blocks: info.blocks(), old_comfy_markers }
    }

    pub(super) fn is_by(&self, method: &Method) -> bool {
        self.method.as_deref() == Some(method.name)
    }

    /// The tensor whose name is `stem` and then `end`. A layer that is saved by itself has no stem.
    pub fn beside(&self, stem: &str, end: &str) -> Option<&'a Tensor> {
        let end = if stem.is_empty() { end.trim_start_matches('.') } else { end };
        self.names.get(&format!("{stem}{end}")[..]).copied()
    }

    pub fn first_beside(&self, stem: &str, ends: &[&str]) -> Option<&'a Tensor> {
        ends.iter().find_map(|end| self.beside(stem, end))
    }

    pub fn content(&self, tensor: &Tensor) -> Result<&'a Content> {
        let content = self.info.contents.and_then(|it| it.get(&tensor.name));
        content.ok_or_else(|| {
            invalid(format!(
                "{:?} is not of integers, or lies in another shard; convert the model's folder",
                tensor.name
            ))
        })
    }

    /// What the config's description has under the first of these keys.
    pub fn stated(&self, keys: &[&str]) -> Option<&'a Value> {
        let description = self.info.quantisation()?;
        keys.iter().find_map(|key| description.get(key).filter(|it| !it.is_null()))
    }

    /// The format that ComfyUI's description gives a layer. It is empty if that cannot be read.
    pub fn comfy_format(&self, stem: &str) -> Option<&'a str> {
        let own = self.info.comfy?.get(stem)?;
        Some(own.get("format").unwrap_or(own).as_str().unwrap_or(""))
    }
}

/// The reverse of [`Lookup::beside`], for an end that starts with a dot.
pub(super) fn stem_of<'a>(tensor: &'a Tensor, end: &str) -> Option<&'a str> {
    tensor.name.strip_suffix(end).or((tensor.name == end[1..]).then_some(""))
}

/// What names and types alone say of a layer.
pub(crate) struct Candidate<'a> {
    pub codes: &'a Tensor,
    /// The name of its layer, or its own if it is no layer's `weight`.
    pub stem: &'a str,
    /// The name that it has as plain values.
    pub name: String,
    pub scales: Option<&'a Tensor>,
    /// Its further parts, such as zero points.
    pub others: Vec<&'a Tensor>,
    /// What it is if it has no scales.
    pub unscaled: Unscaled,
    /// Checks that its parts fit each other and what is said of them.
    pub describe: Describe<'a>,
}

type Describe<'a> = Box<dyn Fn(&Lookup<'a>, &Candidate<'a>) -> Result<Layer<'a>> + 'a>;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Unscaled {
    Plain,
    /// Plain values, unless other layers of the model have scales.
    Doubtful,
    /// Codes that have lost their scales.
    Damaged,
}

/// A layer that can be decoded.
pub(crate) struct Layer<'a> {
    /// The files of its parts are still to be set.
    pub matrix: Matrix,
    /// All that goes when it is decoded, besides its codes.
    pub rest: Vec<&'a Tensor>,
    /// Nothing states the size of its blocks, and the usual one fits.
    pub is_assumed: bool,
}
