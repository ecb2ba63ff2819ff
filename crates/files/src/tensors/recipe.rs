//! What is to be done with each tensor of a file.

use halfcast::{Endian, Format};
use serde::{Deserialize, Serialize};

use crate::cast::Tally;
use crate::formats::checkpoint::{Checkpoint, Dtype, Tensor};
use crate::formats::file_type::FileType;
use crate::formats::{gguf, pytorch, safetensors};
use crate::json;
use crate::outcome::{Notes, Outcome, Subject};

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
}

impl Step {
    pub fn new_format(&self) -> Option<Format> {
        if let Operation::Cast(to, _) = self.operation { Some(to) } else { None }
    }

    /// Bytes in a value before and after; one for what is not floats.
    pub fn sizes(&self) -> (u64, u64) {
        let from = self.input.dtype.format().map_or(1, Format::size);
        (from as u64, self.new_format().map_or(from, Format::size) as u64)
    }

    pub fn new_bytes(&self) -> u64 {
        self.input.bytes / self.sizes().0 * self.sizes().1
    }

    pub fn output(&self) -> Tensor {
        let input = self.input.clone();
        let Operation::Cast(to, order) = self.operation else { return input };
        Tensor { dtype: Dtype::Float(to), order, bytes: self.new_bytes(), converted: true, ..input }
    }

    pub fn into_subject(self) -> Subject {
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

    pub fn converts(&self) -> bool {
        self.steps.iter().any(|step| step.operation != Operation::Keep)
    }

    /// What the writer is to hold.
    pub fn output(&self) -> Checkpoint {
        Checkpoint {
            tensors: self.steps.iter().map(Step::output).collect(),
            metadata: self.metadata.clone(),
            left_out: Vec::new(),
            mostly: self.mostly.as_ref().and_then(|name| name.parse().ok()),
        }
    }

    pub fn outcome(self, tallies: impl Iterator<Item = Tally>) -> Outcome {
        let items = self.steps.into_iter().map(Step::into_subject).zip(tallies).collect();
        Outcome { items, notes: self.notes }
    }
}
