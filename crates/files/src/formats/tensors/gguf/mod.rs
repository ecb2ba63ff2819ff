//! GGUF, versions 2 and 3. It is written from another GGUF file, whose header keeps its length: only
//! the tensors' types and offsets change, and `general.file_type`.

mod header;

use std::ops::Range;

use halfcast::Format;

use self::header::{Header, MAGIC, Record};
use crate::formats::checkpoint::{Checkpoint, Dtype, LeftOut, Placed, Tensor, WriteBlocks};
use crate::formats::file_type::{Destination, FileType, Holds};
use crate::io::Source;
use crate::support::{BLOCK, Result, counted, fail, product, sort_by_key};

pub(crate) static TYPE: FileType = FileType {
    extension: "gguf",
    aliases: &[],
    sniff: |start| start.starts_with(MAGIC),
    holds: Holds::Tensors { open: |source, _| open(source), create },
};

pub(crate) const NEEDS_ORIGINAL: &str =
    "a GGUF file is written only from another, whose metadata describes the model";

/// The formats that llama.cpp computes with, and their numbers as a tensor's type and as a file's.
const FLOATS: [(Format, u32, u32); 3] =
    [(Format::F32, 0, 0), (Format::F16, 1, 1), (Format::Bf16, 30, 32)];

/// Number, name, values in a block, and bytes in a block.
#[rustfmt::skip]
const QUANTISED: [(u32, &str, u64, u64); 26] = [
    (2, "q4_0", 32, 18), (3, "q4_1", 32, 20), (6, "q5_0", 32, 22), (7, "q5_1", 32, 24), (8, "q8_0", 32, 34),
    (9, "q8_1", 32, 36), (10, "q2_k", 256, 84), (11, "q3_k", 256, 110), (12, "q4_k", 256, 144),
    (13, "q5_k", 256, 176), (14, "q6_k", 256, 210), (15, "q8_k", 256, 292), (16, "iq2_xxs", 256, 66),
    (17, "iq2_xs", 256, 74), (18, "iq3_xxs", 256, 98), (19, "iq1_s", 256, 50), (20, "iq4_nl", 32, 18),
    (21, "iq3_s", 256, 110), (22, "iq2_s", 256, 82), (23, "iq4_xs", 256, 136), (29, "iq1_m", 256, 56),
    (34, "tq1_0", 256, 54), (35, "tq2_0", 256, 66), (39, "mxfp4", 32, 17), (40, "nvfp4", 64, 36),
    (41, "q1_0", 128, 18),
];

pub(crate) fn computes_with(format: Format) -> bool {
    FLOATS.iter().any(|it| it.0 == format)
}

/// The type, and the values and the bytes in a block of it.
fn dtype(kind: u32) -> Option<(Dtype, u64, u64)> {
    let float = |format: Format| (Dtype::Float(format), 1, format.size() as u64);
    match kind {
        24..=27 => Some((Dtype::Signed(1 << (kind - 24)), 1, 1 << (kind - 24))),
        28 => Some(float(Format::F64)),
        _ => FLOATS.iter().find(|it| it.1 == kind).map(|it| float(it.0)).or_else(|| {
            let &(_, name, values, bytes) = QUANTISED.iter().find(|it| it.0 == kind)?;
            Some((Dtype::Quantised(name.to_owned()), values, bytes))
        }),
    }
}

fn describe(record: &Record, source: &Source<'_>, start: u64, alignment: u64) -> Result<Tensor> {
    let (name, shape) = (record.name.clone(), record.shape.clone());
    let Record { kind, offset, .. } = *record;
    let Some((dtype, values, size)) = dtype(kind) else {
        fail!(Unsupported, "its type, number {kind}, is not known")
    };
    if !shape.last().unwrap_or(&1).is_multiple_of(values) {
        fail!(Invalid, "its rows are not whole blocks of {}", dtype.name());
    } else if !offset.is_multiple_of(alignment) {
        fail!(Invalid, "its offset is not a multiple of the alignment, {alignment}");
    }
    let (offset, bytes) =
        (start.saturating_add(offset), product(&[product(&shape)? / values, size])?);
    source.require(offset, bytes, "its data")?;
    Ok(Tensor { name, dtype, shape, bytes, offset, ..Tensor::default() })
}

/// gguf-py gives a block of `q8_1` the 40 bytes that it had in early ggml. A tensor keeps those if it
/// has just the room for them.
fn allow_wide_q8_1(by_offset: &mut [&mut Tensor], alignment: u64, file_len: u64) {
    let mut next = file_len;
    for tensor in by_offset.iter_mut().rev() {
        let wide = tensor.bytes / 36 * 40;
        let ends = [tensor.offset + wide, (tensor.offset + wide).next_multiple_of(alignment)];
        if tensor.dtype.name() == "q8_1" && ends.contains(&next) {
            tensor.bytes = wide;
        }
        next = tensor.offset;
    }
}

/// The tensors, and where the bytes lie that follow the last of them and its padding.
fn layout(source: &Source<'_>, header: &Header) -> Result<(Vec<Tensor>, Range<u64>)> {
    let start = header.len.next_multiple_of(header.alignment);
    let described = header.records.iter().map(|record| {
        describe(record, source, start, header.alignment)
            .map_err(|error| error.within(format_args!("tensor {:?}", record.name)))
    });
    let mut tensors: Vec<Tensor> = described.collect::<Result<_>>()?;

    let mut by_offset: Vec<&mut Tensor> = tensors.iter_mut().filter(|it| it.bytes > 0).collect();
    sort_by_key(&mut by_offset, |tensor| tensor.offset);
    allow_wide_q8_1(&mut by_offset, header.alignment, source.len);
    let mut end = header.len;
    for Tensor { name, offset, bytes, .. } in by_offset {
        if *offset != end.next_multiple_of(header.alignment) {
            let fault = if *offset < end { "overlaps" } else { "leaves a gap after" };
            fail!(Invalid, "tensor {name:?} {fault} the one before it");
        }
        end = *offset + *bytes;
    }
    // Some writers leave out the last padding, so what is there counts as that only if it is zero.
    let padded = end.next_multiple_of(header.alignment).min(source.len);
    let tail = if is_zero(source, end..padded)? { padded } else { end };
    Ok((tensors, tail..source.len))
}

fn is_zero(source: &Source<'_>, range: Range<u64>) -> Result<bool> {
    for at in range.clone().step_by(BLOCK) {
        let block = source.bytes(at, (range.end - at).min(BLOCK as u64) as usize, "its end")?;
        if block.iter().any(|&byte| byte != 0) {
            return Ok(false);
        }
    }
    Ok(true)
}

fn open(source: &Source<'_>) -> Result<Checkpoint> {
    let header = header::read(source)?;
    let ((tensors, tail), mut left_out) = (layout(source, &header)?, Vec::new());
    if header.keys > 0 {
        let name = format!("{} of GGUF metadata", counted(header.keys, "key"));
        left_out.push(LeftOut::new(name, true));
    }
    if !is_zero(source, tail.clone())? {
        let name = format!("{} after its last tensor", counted(tail.end - tail.start, "byte"));
        left_out.push(LeftOut::new(name, true));
    }
    Ok(Checkpoint { tensors, left_out, ..Checkpoint::default() })
}

fn create(checkpoint: Checkpoint, to: Destination<'_>) -> Result<Box<dyn WriteBlocks + '_>> {
    let Some(original) = to.original else { fail!(Unsupported, "{NEEDS_ORIGINAL}") };
    let header = header::read(original)?;
    let mut bytes = original.start(header.len)?;
    let mut set = |at: usize, field: &[u8]| bytes[at..at + field.len()].copy_from_slice(field);
    let numbers = |format| FLOATS.iter().find(|it| Some(it.0) == format);
    // A quantised file is still that, whatever its remaining floats become.
    let is_plain = |old| checkpoint.is_dequantised || FLOATS.iter().any(|it| it.2 == old);
    if let Some((at, _)) = header.file_type.filter(|old| is_plain(old.1))
        && let Some((_, _, new)) = numbers(checkpoint.mostly)
    {
        set(at, &new.to_le_bytes());
    }
    // llama.cpp needs the data in the order of the records.
    let padding = header.len.next_multiple_of(header.alignment) - header.len;
    let (mut offsets, mut len) = (Vec::new(), 0_u64);
    for (record, tensor) in header.records.iter().zip(&checkpoint.tensors) {
        set(
            record.place,
            &numbers(tensor.dtype.format()).map_or(record.kind, |it| it.1).to_le_bytes(),
        );
        set(record.place + 4, &len.to_le_bytes());
        offsets.push(padding + len);
        len += tensor.bytes.next_multiple_of(header.alignment);
    }
    if offsets.len() != checkpoint.tensors.len() {
        fail!(Invalid, "it has changed since the conversion was planned");
    }
    let tail = layout(original, &header)?.1;
    let rest = if len == 0 { tail.start - header.len } else { padding + len };
    let writer = Placed::after(&bytes, offsets, rest + (tail.end - tail.start), to.sink)?;
    // Bytes that are never written are zero, but the file must reach the end of its padding.
    if rest > 0 {
        to.sink.write_at(header.len + rest - 1, &[0])?;
    }
    to.sink.copy_range(original, tail, header.len + rest)?;
    Ok(writer)
}
