//! safetensors: a length, a JSON header, and the tensors' bytes with no gaps.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use serde::ser::{SerializeMap, Serializer};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::formats::checkpoint::{Checkpoint, Dtype, Placed, Tensor, WriteBlocks};
use crate::formats::file_type::{Destination, FileType, Holds};
use crate::io::{Source, long_word};
use crate::support::json::Members;
use crate::support::{Result, counted, fail, grouped, invalid, limits, product, sort_by_key};

pub(crate) static TYPE: FileType = FileType {
    extension: "safetensors",
    aliases: &["sft"],
    sniff: |start| {
        let opens_object = start.len() > 9 && start[8] == b'{' && b"\"} \r\n".contains(&start[9]);
        opens_object && long_word(start, 0) <= limits::HEADER.0
    },
    holds: Holds::Tensors { open: |source, _| open(source), create },
};

pub(crate) const METADATA: &str = "__metadata__";
/// Bytes in the length, and the widest alignment that a tensor needs.
const WORD: usize = 8;

#[derive(Serialize, Deserialize)]
#[serde(rename = "Tensor", expecting = "struct Tensor")]
struct Entry {
    dtype: String,
    shape: Vec<u64>,
    data_offsets: [u64; 2],
    #[serde(flatten)]
    others: BTreeMap<String, serde_json::Value>,
}

fn read_entry(name: String, text: &str, source: &Source<'_>, data_start: u64) -> Result<Tensor> {
    limits::TEXT_HEADER.check(text.len() as u64)?;
    let Entry { dtype, shape, data_offsets: [start, end], others } = serde_json::from_str(text)
        .map_err(|error| invalid(format!("its entry is malformed: {error}")))?;
    limits::DIMENSIONS.check(shape.len() as u64)?;
    let bytes = end.checked_sub(start).ok_or_else(|| invalid("it ends before it starts"))?;
    let dtype = Dtype::from_word(&dtype);
    let values = product(&shape)?;
    if let Some(needed) = dtype.size().map(|size| size * values).filter(|&needed| needed != bytes) {
        fail!(
            Invalid,
            "its shape needs {}, but its offsets span {}",
            counted(needed, "byte"),
            grouped(bytes)
        );
    }
    source.require(data_start, end, "its data")?;
    Ok(Tensor {
        name,
        dtype,
        shape,
        bytes,
        offset: data_start + start,
        others,
        ..Tensor::default()
    })
}

fn open(source: &Source<'_>) -> Result<Checkpoint> {
    let len = long_word(&source.bytes(0, WORD, "the header's length")?, 0);
    let len = limits::HEADER
        .check(len)
        .map_err(|error| error.within("it does not look like safetensors"))?;
    let text = source.bytes(WORD as u64, len, "the header")?;
    let Members::<&RawValue>(members) = serde_json::from_slice(&text)
        .map_err(|error| invalid(format!("its header is malformed: {error}")))?;
    let mut names = HashSet::new();
    if let Some((name, _)) = members.iter().find(|(name, _)| !names.insert(name)) {
        fail!(Invalid, "the name {name:?} stands twice in its header");
    }

    let mut checkpoint =
        Checkpoint { tensors: Vec::with_capacity(members.len()), ..Checkpoint::default() };
    let mut covered = (WORD + len) as u64;
    for (name, value) in members {
        if name == METADATA {
            checkpoint.metadata = Some(value.get().to_owned());
        } else {
            let place = format!("tensor {name:?}");
            let tensor = read_entry(name, value.get(), source, covered);
            checkpoint.tensors.push(tensor.map_err(|error| error.within(place))?);
        }
    }

    // Bytes that belong to no tensor would be lost, and the format forbids them.
    let mut by_offset: Vec<&Tensor> = checkpoint.tensors.iter().filter(|it| it.bytes > 0).collect();
    sort_by_key(&mut by_offset, |tensor| (tensor.offset, tensor.bytes));
    for Tensor { name, offset, bytes, .. } in by_offset {
        if *offset != covered {
            let fault = if *offset < covered { "overlaps" } else { "leaves a gap after" };
            fail!(Invalid, "tensor {name:?} {fault} the one before it");
        }
        covered += bytes;
    }
    match source.len - covered {
        0 => Ok(checkpoint),
        left => fail!(Invalid, "it has {} after its last tensor", counted(left, "byte")),
    }
}

/// The alignment that a tensor's values need. For a dtype that is unknown, the sizes tell.
fn alignment(tensor: &Tensor) -> u64 {
    match product(&tensor.shape) {
        _ if tensor.bytes == 0 => WORD as u64,
        Ok(values @ 1..) if tensor.bytes.is_multiple_of(values) => {
            1 << (tensor.bytes / values).trailing_zeros().min(WORD.ilog2())
        }
        _ => 1,
    }
}

fn create(checkpoint: Checkpoint, to: Destination<'_>) -> Result<Box<dyn WriteBlocks + '_>> {
    let Checkpoint { tensors, metadata, .. } = checkpoint;
    // With the widest values first, every tensor is aligned and no gap is needed.
    let mut order: Vec<usize> = (0..tensors.len()).collect();
    sort_by_key(&mut order, |&at| {
        (Reverse(alignment(&tensors[at])), tensors[at].position(), tensors[at].bytes > 0)
    });
    let (mut offsets, mut len) = (vec![0; tensors.len()], 0);
    for index in order {
        (offsets[index], len) = (len, len + tensors[index].bytes);
    }

    let mut header = vec![0; WORD];
    let mut serializer = serde_json::Serializer::new(&mut header);
    let write = || {
        let mut map = serializer.serialize_map(None)?;
        if let Some(text) = metadata {
            map.serialize_entry(METADATA, &RawValue::from_string(text)?)?;
        }
        for (Tensor { name, dtype, shape, bytes, others, .. }, &start) in
            tensors.into_iter().zip(&offsets)
        {
            let dtype = dtype.word().unwrap_or_default().to_owned();
            map.serialize_entry(
                &name,
                &Entry { dtype, shape, data_offsets: [start, start + bytes], others },
            )?;
        }
        map.end()
    };
    write().map_err(std::io::Error::from)?;
    // Spaces bring the data to an aligned start.
    header.resize(header.len().next_multiple_of(WORD), b' ');
    let text = (header.len() - WORD) as u64;
    limits::HEADER.check(text).map_err(|error| error.within("as safetensors"))?;
    header[..WORD].copy_from_slice(&text.to_le_bytes());
    Placed::after(&header, offsets, len, to.sink)
}
