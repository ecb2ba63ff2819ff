//! What is to be done with each tensor of a file.

use std::path::Path;

use halfcast::{Endian, Format};
use serde::{Deserialize, Serialize};

use super::scaled::matrix::{Becomes, Matrix};
use crate::formats::{Checkpoint, Dtype, FileType, Tensor, gguf, pytorch, safetensors};
use crate::results::{Notes, Outcome, Subject};
use crate::support::{json, short, sorted_set};
use crate::values::Tally;

/// The containers in which a model can span files.
pub(crate) static SHARDED: [&FileType; 3] = [&safetensors::TYPE, &pytorch::TYPE, &gguf::TYPE];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Recipe {
    /// The extensions of the containers that are read and written.
    pub containers: [String; 2],
    pub steps: Vec<Step>,
    pub metadata: Option<String>,
    /// The name of the format that most of a GGUF model's weights will have.
    pub mostly: Option<String>,
    /// Whether that model was quantised, and is no more.
    pub is_dequantised: bool,
    pub notes: Notes,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Step {
    pub input: Tensor,
    pub operation: Operation,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Operation {
    Keep,
    Cast(#[serde(with = "json::named")] Format, #[serde(with = "json::named")] Endian),
    /// It holds the values or the codes of a matrix that is decoded or encoded.
    Scaled(Box<(Matrix, Becomes)>),
    /// It is not written, as the scales of a decoded matrix are not.
    Drop,
}

impl Step {
    pub fn new_format(&self) -> Option<Format> {
        if let Operation::Cast(to, _) = self.operation { Some(to) } else { None }
    }

    pub fn matrix(&self) -> Option<&Matrix> {
        if let Operation::Scaled(scaled) = &self.operation { Some(&scaled.0) } else { None }
    }

    /// Bytes in a value before and after; one for what is not floats.
    pub fn sizes(&self) -> (u64, u64) {
        let from = self.input.dtype.format().map_or(1, Format::size);
        (from as u64, self.new_format().map_or(from, Format::size) as u64)
    }

    pub fn new_bytes(&self) -> u64 {
        self.new_offset(self.input.bytes)
    }

    /// The place in the output of the value at byte `at` of the input.
    pub fn new_offset(&self, at: u64) -> u64 {
        at / self.sizes().0 * self.sizes().1
    }

    pub fn outputs(&self) -> Vec<Tensor> {
        match self.operation {
            Operation::Keep => vec![self.input.clone()],
            Operation::Cast(to, order) => vec![Tensor {
                dtype: Dtype::Float(to),
                order,
                bytes: self.new_bytes(),
                converted: true,
                ..self.input.clone()
            }],
            Operation::Scaled(ref scaled) => scaled.1.outputs(&scaled.0, &self.input),
            Operation::Drop => Vec::new(),
        }
    }

    pub fn into_subject(self) -> Subject {
        let new_bytes = || self.outputs().iter().map(|it| it.bytes).sum();
        if let Operation::Scaled(scaled) = &self.operation {
            let (matrix, becomes) = &**scaled;
            let bytes = (
                self.input.bytes + matrix.parts().map(|it| it.tensor.bytes).sum::<u64>(),
                new_bytes(),
            );
            let type_name = matrix
                .codes
                .as_ref()
                .map_or_else(|| self.input.dtype.name(), |it| it.name().to_owned());
            return Subject {
                name: matrix.name.clone(),
                shape: matrix.shape.clone(),
                type_name,
                from: None,
                to: Some(becomes.target()),
                bytes,
            };
        }
        let (to, bytes) = (self.new_format().map(Into::into), (self.input.bytes, self.new_bytes()));
        let Tensor { name, shape, dtype, .. } = self.input;
        Subject { name, shape, type_name: dtype.name(), from: dtype.format(), to, bytes }
    }
}

impl Recipe {
    /// Whether it can be one of several files of a model, and so is decided on with them.
    pub fn is_shard(&self) -> bool {
        SHARDED.iter().any(|it| it.extension == self.containers[0])
    }

    pub fn writes(&self, container: &FileType) -> bool {
        self.containers[1] == container.extension
    }

    /// Whether blocks can be read and written in any order, as scaled matrices need.
    pub fn can_rescale(&self) -> bool {
        let is_deflated = |step: &Step| step.input.is_deflated();
        self.is_shard() && self.writes(&safetensors::TYPE) && !self.steps.iter().any(is_deflated)
    }

    /// The other files that hold parts of its matrices.
    pub fn other_files(&self) -> Vec<&Path> {
        let mut parts = Vec::new();
        for step in &self.steps {
            let Operation::Scaled(scaled) = &step.operation else { continue };
            parts.extend(scaled.0.parts());
            if let Becomes::Codes(encoding) = &scaled.1 {
                parts.extend(
                    encoding.others.iter().flat_map(|(part, matrix)| matrix.parts().chain([part])),
                );
            }
        }
        sorted_set(parts.into_iter().filter_map(|part| part.file.as_deref()))
    }

    pub fn converts(&self) -> bool {
        self.steps.iter().any(|step| step.operation != Operation::Keep)
    }

    /// What the writer is to hold.
    pub fn output(&self) -> Checkpoint {
        Checkpoint {
            tensors: self.steps.iter().flat_map(Step::outputs).collect(),
            metadata: self.metadata.clone(),
            left_out: Vec::new(),
            is_dequantised: self.is_dequantised,
            mostly: self.mostly.as_ref().and_then(|name| name.parse().ok()),
        }
    }

    pub fn outcome(mut self, tallies: impl Iterator<Item = Tally>) -> Outcome {
        let tallies: Vec<Tally> = tallies.collect();
        self.notes.warnings.extend(self.warning_of_bare_codes(&tallies));
        let steps = self.steps.into_iter().zip(tallies);
        let steps = steps.filter(|(step, _)| step.operation != Operation::Drop);
        let items = steps.map(|(step, tally)| (step.into_subject(), tally)).collect();
        Outcome { items, notes: self.notes }
    }

    /// A scale maps a matrix's peak onto the largest code, which plain weights do not all reach.
    fn warning_of_bare_codes(&self, tallies: &[Tally]) -> Option<String> {
        let bare_format = |step: &Step| {
            let is_bare =
                step.new_format().is_some() || step.matrix().is_some_and(|it| it.codes.is_none());
            let is_matrix = step.input.shape.len() > 1 && step.input.bytes > 0;
            step.input.dtype.format().filter(|it| it.size() == 1 && is_bare && is_matrix)
        };
        let mut matrices = self
            .steps
            .iter()
            .zip(tallies)
            .filter_map(|(step, tally)| Some((bare_format(step)?, tally)));
        let (format, _) = matrices.clone().next()?;
        matrices.all(|(_, tally)| tally.reaches_largest).then(|| {
            format!("each of its {format} matrices peaks at exactly {}, so they are probably codes whose scales lie in another file; none is applied, and without them the weights are wrong", short(format.largest()))
        })
    }
}
