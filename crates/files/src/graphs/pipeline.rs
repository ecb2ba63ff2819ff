//! Takes a model through Survey, Decide and Move. Its tensors go through the mover that all tensors do.

use std::path::Path;
use std::sync::Mutex;

use halfcast::{Endian, Format};

use super::data::Values;
use super::decide;
use crate::formats::onnx::{self, Data, Model, Piece, Written};
use crate::formats::{Dtype, Placed, ReadAnywhere};
use crate::io::{Sink, Source, for_each, is_same_file, output_exists};
use crate::request::{Existing, Request};
use crate::results::{Notes, Outcome};
use crate::support::{BLOCK, Result, fail, invalid, lock, room, sort_by_key};
use crate::tensors::mover::Mover;
use crate::tensors::{Operation, Step};
use crate::values::Caster;

/// protobuf reads no message of this size.
const LARGEST_MODEL: u64 = 1 << 31;
/// In a model that would reach it, tensors of so many bytes become external.
const EXTERNAL_FROM: u64 = 1024;
/// External tensors of a page or more start on one, so that they can be mapped.
const PAGE: u64 = 4096;

/// A model that is open. It is decided on only once its values have been surveyed.
pub(crate) struct Opened<'a> {
    source: &'a Source<'a>,
    model: Model,
    values: Values<'a>,
    to: Option<Format>,
}

impl<'a> Opened<'a> {
    pub fn new(request: &Request<'_>, path: &Path, source: &'a Source<'a>) -> Result<Self> {
        let model = onnx::open(source)?;
        let (to, mut values) =
            (decide::target(request, &model)?, Values::new(path, source, &model)?);
        // The tensor of a `Constant` goes by the name of that node's output.
        model.graph.each(&mut |graph| {
            for node in graph.nodes.iter().filter(|it| !it.outputs.is_empty()) {
                if let Some(&(_, at)) = node.attributes.iter().flat_map(|it| &it.tensors).next() {
                    values.tensors[at]
                        .iter_mut()
                        .for_each(|it| it.name.clone_from(&node.outputs[0]));
                }
            }
        });
        Ok(Self { source, model, values, to })
    }

    /// The names that `--keep` and `--only` can match.
    pub fn names(&self) -> Vec<String> {
        let mut names = Vec::from_iter(self.values.tensors.iter().flatten().map(|it| &it.name[..]));
        self.model.graph.each(&mut |graph| names.extend(graph.nodes.iter().map(|it| it.label())));
        let borders = self.model.graph.inputs.iter().chain(&self.model.graph.outputs);
        names.into_iter().chain(borders.map(|it| &it.name[..])).map(str::to_owned).collect()
    }

    /// The largest finite magnitude of each f32 tensor.
    fn peaks(&self, caster: Caster<'_>) -> Result<Vec<f32>> {
        let peaks = Mutex::new(vec![0_f32; self.model.tensors.len()]);
        let singles = || self.values.tensors.iter().flatten().filter(|it| it.dtype == Dtype::F32);
        let blocks = singles().flat_map(|it| (0..it.bytes).step_by(BLOCK).map(move |at| (it, at)));
        let threads = caster
            .threads
            .min(singles().map(|it| it.bytes).sum::<u64>().div_ceil(BLOCK as u64) as usize);
        for_each(threads, blocks, |buffer: &mut Vec<u8>, (tensor, at)| {
            let block = room(buffer, (tensor.bytes - at).min(BLOCK as u64) as usize)?;
            self.values.read_at(tensor, at, block)?;
            let found = caster.converter.peak(Format::F32, block)?;
            let peak = &mut lock(&peaks)[tensor.offset as usize];
            *peak = peak.max(found);
            Ok(())
        })?;
        Ok(std::mem::take(&mut *lock(&peaks)))
    }

    /// With no sink, nothing is written. Also returns the file of external data, if there is one, which must
    /// get its name before the model does.
    pub fn run(
        mut self,
        request: &Request<'_>,
        caster: Caster<'_>,
        sink: Option<&Sink>,
    ) -> Result<(Outcome, Option<Sink>)> {
        let (mut notes, mut formats) = (Notes::default(), vec![None; self.model.tensors.len()]);
        if let Some(to) = self.to {
            let peaks = if to == Format::F32 { Vec::new() } else { self.peaks(caster)? };
            formats = decide::rewrite(request, &mut self.model, to, &peaks, &mut notes)?;
        }
        let mut steps = Vec::new();
        for ((own, input), to) in
            self.model.tensors.iter_mut().zip(&self.values.tensors).zip(formats)
        {
            own.kind = to.map_or(own.kind, onnx::kind_of);
            let operation = to.map_or(Operation::Keep, |to| Operation::Cast(to, Endian::Little));
            steps.extend(input.clone().map(|input| Step { input, operation }));
        }
        let data_path = onnx::data_path(sink.map_or(Path::new(""), Sink::path));
        let location = data_path.file_name().unwrap_or_default().to_str();
        let (mut written, mut pieces) =
            self.lay_out(&steps, u64::MAX, location.unwrap_or_default());
        if pieces.iter().map(Piece::len).sum::<u64>() >= LARGEST_MODEL {
            (written, pieces) = self.lay_out(&steps, EXTERNAL_FROM, location.unwrap_or_default());
        }

        let mut offsets = vec![0; written.len()];
        let len = pieces.iter().map(Piece::len).sum();
        if len >= LARGEST_MODEL {
            fail!(
                Unsupported,
                "even without its large tensors it would have 2 GiB, which no ONNX model may"
            );
        }
        sink.map_or(Ok(()), |sink| sink.reserve(len))?;
        let mut position = 0;
        for piece in &pieces {
            match (piece, sink) {
                (Piece::Values(at, _), _) => offsets[*at] = position,
                (Piece::Bytes(bytes), Some(sink)) => sink.write_at(position, bytes)?,
                (Piece::Input(range), Some(sink)) => {
                    sink.copy_range(self.source, range.clone(), position)?
                }
                _ => {}
            }
            position += piece.len();
        }
        drop(pieces);

        let mut data_len = None;
        for (written, place) in written.iter().zip(&mut offsets) {
            if let Written::External { offset, len } = *written {
                (*place, data_len) = (offset, Some(offset + len));
            }
        }
        let data = data_len.filter(|_| sink.is_some()).map(|len| {
            let name = location.ok_or_else(|| {
                invalid("a model cannot name external data whose name is not UTF-8")
            })?;
            notes
                .notices
                .push(format!("its external data is in {name:?}, which must stay beside it"));
            self.create_data(request, &data_path, len)
        });
        let data = data.transpose()?;
        let is_external =
            |step: &Step| matches!(written[step.input.offset as usize], Written::External { .. });
        sort_by_key(&mut steps, is_external);
        let (inline, external) = steps.split_at(steps.partition_point(|it| !is_external(it)));
        let mut tallies = Vec::new();
        for (steps, sink) in [(inline, sink), (external, data.as_ref())] {
            let offsets = steps.iter().map(|it| offsets[it.input.offset as usize]).collect();
            let mover = Mover { caster, steps, others: &[], stops_at_overflow: false };
            tallies.extend(
                mover
                    .run(&mut (&self.values as &dyn ReadAnywhere), &mut Placed { sink, offsets })?,
            );
        }
        self.values.check_unchanged()?;
        Ok((
            Outcome {
                items: steps.into_iter().map(Step::into_subject).zip(tallies).collect(),
                notes,
            },
            data,
        ))
    }

    /// Places the values of each tensor, and encodes the model around them. What was external stays so, and
    /// what has `external_from` bytes becomes so.
    fn lay_out(
        &self,
        steps: &[Step],
        external_from: u64,
        location: &str,
    ) -> (Vec<Written>, Vec<Piece>) {
        let (mut written, mut end) = (vec![Written::Unchanged; self.model.tensors.len()], 0_u64);
        for step in steps {
            let (at, len) = (step.input.offset as usize, step.new_bytes());
            let is_external = len >= external_from
                || matches!(self.model.tensors[at].data, Data::External { .. });
            written[at] = Written::Inline(len);
            if is_external && len > 0 {
                let offset = end.next_multiple_of(if len < PAGE { 64 } else { PAGE });
                (written[at], end) = (Written::External { offset, len }, offset + len);
            }
        }
        let pieces = onnx::encode(&self.model, &written, location);
        (written, pieces)
    }

    fn create_data(&self, request: &Request<'_>, path: &Path, len: u64) -> Result<Sink> {
        if self.values.files().any(|it| is_same_file(it, path)) {
            fail!(
                Exists,
                "its new external data would replace its old, {}; name another output",
                path.display()
            );
        } else if request.existing == Existing::Refuse && path.symlink_metadata().is_ok() {
            return Err(output_exists(path));
        }
        // It is as private as the data that it is made from.
        let first = self.values.files().next().map(Path::metadata).transpose()?;
        let sink = Sink::create(path, Some(first.as_ref().unwrap_or(&self.source.metadata)))?;
        sink.reserve(len).map(|()| sink)
    }
}
