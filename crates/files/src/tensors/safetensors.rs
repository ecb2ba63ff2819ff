//! safetensors: a length, a JSON header, and the tensors' bytes with no gaps.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use halfcast::Format;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::spans::{self, Span};
use crate::error::{Result, fail, invalid};
use crate::gauge::Gauge;
use crate::json::Members;
use crate::limits::{self, product};
use crate::run::{Outcome, Run};
use crate::sink::Sink;
use crate::source::{Source, long_word};
use crate::text::{counted, grouped};

const METADATA: &str = "__metadata__";
/// Bytes in the length, and the widest alignment that a tensor needs.
const WORD: usize = 8;

const FLOATS: [(&str, Format); 8] = [
    ("F64", Format::F64),
    ("F32", Format::F32),
    ("F16", Format::F16),
    ("BF16", Format::Bf16),
    ("F8_E5M2", Format::F8E5M2),
    ("F8_E4M3", Format::F8E4M3Fn),
    ("F8_E4M3FNUZ", Format::F8E4M3Fnuz),
    ("F8_E5M2FNUZ", Format::F8E5M2Fnuz),
];

#[derive(Serialize, Deserialize)]
pub(crate) struct Tensor {
    #[serde(skip)]
    name: String,
    dtype: String,
    shape: Vec<u64>,
    data_offsets: [u64; 2],
    /// Keys that a later version of the format may add.
    #[serde(flatten)]
    others: BTreeMap<String, serde_json::Value>,
}

impl Tensor {
    pub fn format(&self) -> Option<Format> {
        FLOATS.iter().find(|(dtype, _)| *dtype == self.dtype).map(|&(_, format)| format)
    }

    pub fn len(&self) -> u64 {
        self.data_offsets[1] - self.data_offsets[0]
    }

    fn read(name: String, text: &str, (source, data_start): (&Source<'_>, u64)) -> Result<Self> {
        limits::TEXT_HEADER.check(text.len() as u64)?;
        let tensor: Self = serde_json::from_str(text)
            .map_err(|error| invalid(format!("its entry is malformed: {error}")))?;
        limits::DIMENSIONS.check(tensor.shape.len() as u64)?;
        let [start, end] = tensor.data_offsets;
        if end < start {
            fail!(Invalid, "it ends before it starts");
        }
        let size = match tensor.dtype.as_str() {
            "BOOL" | "U8" | "I8" | "F8_E8M0" => Some(1),
            "U16" | "I16" => Some(2),
            "U32" | "I32" => Some(4),
            "U64" | "I64" | "C64" => Some(8),
            _ => tensor.format().map(|format| format.size() as u64),
        };
        let values = product(&tensor.shape)?;
        if let Some(needed) =
            size.map(|size| size * values).filter(|&needed| needed != tensor.len())
        {
            fail!(
                Invalid,
                "its shape needs {}, but its offsets span {}",
                counted(needed, "byte"),
                grouped(tensor.len())
            );
        }
        source.require(data_start, end, "its data")?;
        Ok(Self { name, ..tensor })
    }
}

pub(crate) struct Header {
    pub tensors: Vec<Tensor>,
    metadata: Option<Box<RawValue>>,
    data_start: u64,
}

impl Header {
    pub fn read(source: &Source<'_>) -> Result<Self> {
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

        let mut header =
            Self { tensors: Vec::new(), metadata: None, data_start: (WORD + len) as u64 };
        for (name, value) in members {
            if name == METADATA {
                header.metadata = Some(value.to_owned());
            } else {
                let place = format!("tensor {name:?}");
                header.tensors.push(
                    Tensor::read(name, value.get(), (source, header.data_start))
                        .map_err(|error| error.within(place))?,
                );
            }
        }

        // Bytes that belong to no tensor would be lost, and the format forbids them.
        let mut by_offset: Vec<&Tensor> =
            header.tensors.iter().filter(|tensor| tensor.len() > 0).collect();
        by_offset.sort_by_key(|tensor| tensor.data_offsets);
        let mut covered = 0;
        for Tensor { name, data_offsets: [start, end], .. } in by_offset {
            if *start != covered {
                fail!(
                    Invalid,
                    "tensor {name:?} {} the one before it",
                    if *start < covered { "overlaps" } else { "leaves a gap after" }
                );
            }
            covered = *end;
        }
        match source.len - header.data_start - covered {
            0 => Ok(header),
            left => fail!(Invalid, "it has {} after its last tensor", counted(left, "byte")),
        }
    }

    /// The length and the JSON, padded with spaces so that the data starts aligned.
    fn to_bytes(&self) -> Result<Vec<u8>> {
        use serde::ser::{SerializeMap, Serializer};
        let mut bytes = vec![0; WORD];
        let mut serializer = serde_json::Serializer::new(&mut bytes);
        let mut write = || {
            let mut map = serializer.serialize_map(None)?;
            self.metadata
                .iter()
                .try_for_each(|metadata| map.serialize_entry(METADATA, metadata))?;
            self.tensors.iter().try_for_each(|tensor| map.serialize_entry(&tensor.name, tensor))?;
            map.end()
        };
        write().map_err(std::io::Error::from)?;
        bytes.resize(bytes.len().next_multiple_of(WORD), b' ');
        let len = (bytes.len() - WORD) as u64;
        bytes[..WORD].copy_from_slice(&len.to_le_bytes());
        Ok(bytes)
    }
}

/// The alignment that a tensor's new values need. For a dtype that is unknown, the sizes tell.
fn alignment(gauge: &Gauge) -> u64 {
    match product(&gauge.shape) {
        Ok(values @ 1..) if gauge.bytes.1.is_multiple_of(values) && gauge.bytes.1 > 0 => {
            1 << (gauge.bytes.1 / values).trailing_zeros().min(WORD.ilog2())
        }
        _ if gauge.bytes.1 == 0 => WORD as u64,
        _ => 1,
    }
}

pub(crate) fn convert(run: &Run<'_>, source: &Source<'_>, sink: &Sink) -> Result<Outcome> {
    let mut header = Header::read(source)?;
    let gauge = |tensor: &Tensor| match tensor.format() {
        Some(from) => run.tensor(&tensor.name, &tensor.shape, from),
        None => Ok(Gauge::other(
            &tensor.name,
            &tensor.shape,
            &tensor.dtype.to_lowercase(),
            tensor.len(),
        )),
    };
    let gauges = header.tensors.iter().map(gauge).collect::<Result<Vec<Gauge>>>()?;

    // With the widest values first, every tensor is aligned and no gap is needed.
    let mut order: Vec<usize> = (0..gauges.len()).collect();
    order.sort_by_cached_key(|&index| {
        (Reverse(alignment(&gauges[index])), header.tensors[index].data_offsets)
    });
    let mut spans: Vec<Span<'_>> = Vec::with_capacity(order.len());
    let mut written = 0;
    for index in order {
        let (gauge, tensor) = (&gauges[index], &mut header.tensors[index]);
        spans.push((gauge, header.data_start + tensor.data_offsets[0], written));
        tensor.data_offsets = [written, written + gauge.bytes.1];
        written += gauge.bytes.1;
        if let Some((dtype, _)) =
            FLOATS.iter().find(|(_, format)| Some(*format) == gauge.new_format())
        {
            (*dtype).clone_into(&mut tensor.dtype);
        }
    }

    let bytes = header.to_bytes()?;
    spans.iter_mut().for_each(|span| span.2 += bytes.len() as u64);
    spans::convert(run, source, &spans, sink)?;
    sink.write_at(0, &bytes)?;
    Ok(Outcome::of(gauges))
}
