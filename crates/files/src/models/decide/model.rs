//! A model while it is decided on, and what comes of that.

use std::collections::HashMap;
use std::path::Path;

use serde_json::Value;

use crate::formats::Tensor;
use crate::models::config::ModelInfo;
use crate::tensors::{Matrix, Operation, Part, Recipe, Step};

#[derive(Default)]
pub(crate) struct Model<'a> {
    pub shards: Vec<&'a mut Recipe>,
    /// Their paths, if there are several.
    pub paths: Vec<&'a Path>,
    /// The tensors of its shards that are not being converted.
    pub elsewhere: Vec<Tensor>,
    pub info: ModelInfo<'a>,
}

/// What becomes of the description of a model's quantisation.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Quantisation {
    #[default]
    Unchanged,
    /// Layers have changed, in a layout that no config describes.
    Undescribed,
    Removed,
    /// Some layers were decoded. These go into the list of exceptions, which has this key.
    Except(&'static str, Vec<String>),
    New(Value),
}

/// A step's shard, and its place there.
pub(super) type Place = (usize, usize);

impl Model<'_> {
    pub(super) fn steps(&self) -> impl Iterator<Item = &Step> + Clone {
        self.shards.iter().flat_map(|recipe| &recipe.steps)
    }

    /// Those of its tensors that are not decoded or encoded.
    pub(super) fn tensors(&self) -> impl Iterator<Item = &Tensor> + Clone {
        let is_plain =
            |step: &&Step| matches!(step.operation, Operation::Keep | Operation::Cast(..));
        self.steps().filter(is_plain).map(|step| &step.input).chain(&self.elsewhere)
    }

    pub(super) fn placed(&self) -> impl Iterator<Item = (Place, &Step)> + Clone {
        let shards = self.shards.iter().enumerate();
        shards.flat_map(|(shard, recipe)| {
            recipe.steps.iter().enumerate().map(move |(at, step)| ((shard, at), step))
        })
    }

    pub(super) fn places(&self) -> HashMap<&str, Place> {
        self.placed().map(|(place, step)| (&step.input.name[..], place)).collect()
    }

    /// A matrix of the shard `from`, as the recipe of the shard `to` must have it.
    pub(super) fn moved(&self, mut matrix: Matrix, from: usize, to: usize) -> Matrix {
        for part in matrix.parts_mut() {
            let path = part.file.take().unwrap_or_else(|| self.paths[from].to_owned());
            part.file = Some(path).filter(|path| path != self.paths[to]);
        }
        matrix
    }

    pub(super) fn input(&self, (shard, at): Place) -> &Tensor {
        &self.shards[shard].steps[at].input
    }

    /// A stored tensor, as the recipe of the shard `to` must have it.
    pub(super) fn part(&self, (shard, at): Place, to: usize) -> Part {
        Part {
            file: (shard != to).then(|| self.paths[shard].to_owned()),
            tensor: self.input((shard, at)).clone(),
        }
    }

    pub(super) fn amend(&mut self, changes: Vec<(Place, Operation)>) {
        for ((shard, at), operation) in changes {
            self.shards[shard].steps[at].operation = operation;
        }
    }
}
