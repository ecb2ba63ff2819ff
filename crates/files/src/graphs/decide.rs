//! Decides on a model by the options, rewrites its graph, and says what stays f32.

use halfcast::Format;

use super::functions::ExactInputs;
use super::names::Names;
use super::precision::{self, Given, Precision};
use super::{edges, narrow, order, shadows, widen};
use crate::formats::onnx::{self, Model};
use crate::request::{Request, Scope, Target};
use crate::results::Notes;
use crate::support::{Result, counted, fail, some_of};

/// The first opset whose `Cast` has bf16.
const BF16_OPSET: u64 = 13;

/// The format that a model goes to. None for an inspection without a target.
pub(super) fn target(request: &Request<'_>, model: &Model) -> Result<Option<Format>> {
    let (options, opset) = (request.options, model.any_opset().unwrap_or(BF16_OPSET));
    match request.to {
        Some(Target::Format(Format::Bf16)) if opset < BF16_OPSET => {
            fail!(
                Unsupported,
                "it has opset {opset}, and bf16 needs {BF16_OPSET}, or 22 for convolutions; use f16, or export it anew"
            )
        }
        Some(Target::Format(Format::F32))
            if options.scope == Some(Scope::Weights)
                || request.has_globs()
                || !options.keep_op.is_empty() =>
        {
            fail!(
                Usage,
                "--to f32 widens all of an ONNX model, so it takes no --scope weights, --keep, --keep-op or --only"
            )
        }
        Some(Target::Format(to @ (Format::F16 | Format::Bf16 | Format::F32))) => Ok(Some(to)),
        Some(other) => {
            fail!(Unsupported, "an ONNX model can go to f16, bf16 or f32, and not to {other}")
        }
        None => Ok(None),
    }
}

/// Returns the new format of each tensor that gets one. `peaks` has those of the f32 tensors.
pub(super) fn rewrite(
    request: &Request<'_>,
    model: &mut Model,
    to: Format,
    peaks: &[f32],
    notes: &mut Notes,
) -> Result<Vec<Option<Format>>> {
    let (scope, opset) =
        (request.options.scope.unwrap_or(Scope::Compute), model.require_opset(BF16_OPSET));
    let mut names = Names::new(model, opset);
    shadows::rename(model, &mut names);
    order::sort(&mut model.graph)?;
    let (all, nodes) = edges::resolve(model)?;
    if to == Format::F32 {
        let formats = widen::rewrite(model, &all, scope, &mut names)?;
        let sentence = "its inputs and outputs stay half; --scope io widens those too";
        notes.notices.extend((names.casts > 0).then(|| sentence.to_owned()));
        return Ok(formats);
    }
    let (chooses, kept_operators) =
        (&|names: &[&str]| request.chooses(names), &request.options.keep_op[..]);
    for unused in kept_operators.iter().filter(|kept| !nodes.iter().any(|it| it.operator == **kept))
    {
        notes.warnings.push(format!(
            "--keep-op {unused:?} matches no node; an operator is named as in MatMul"
        ));
    }
    let (tensors, functions) = (&model.tensors[..], ExactInputs::new(&model.functions));
    let given = Given { to, scope, opset, tensors, peaks, chooses, kept_operators, functions };
    let chosen = precision::choose(&given, &all, &nodes);
    let formats = narrow::rewrite(model, all, &chosen, to, &mut names);
    tell(&chosen, to, opset, names.casts, notes);
    let is_other = |it: &&onnx::Constant| {
        onnx::format_of(it.kind).is_some_and(|it| it != to && it != Format::F32)
    };
    if let count @ 1.. = model.tensors.iter().filter(is_other).count() as u64 {
        notes.notices.push(format!(
            "kept, since only f32 is narrowed: {} of other floats",
            counted(count, "tensor")
        ));
    }
    if to == Format::Bf16 && chosen.nodes.contains(&true) {
        notes.notices.push(
            "onnxruntime computes little in bf16 on a CPU; --scope weights runs there".to_owned(),
        );
    }
    Ok(formats)
}

fn tell(chosen: &Precision, to: Format, opset: u64, casts: u64, notes: &mut Notes) {
    let nodes = chosen.nodes.iter().filter(|it| **it).count() as u64;
    notes.notices.push(match chosen.edges.contains(&true) || casts > 0 {
        true => {
            format!("{} in {to}, with {} added", counted(nodes, "node"), counted(casts, "cast"))
        }
        false => format!("nothing in it becomes {to}"),
    });
    for (reason, (names, nodes, bytes)) in &chosen.kept {
        let (nodes, bytes, names) =
            (counted(*nodes, "node"), counted(*bytes, "byte"), some_of(names));
        notes
            .notices
            .push(format!("{nodes} and {bytes} stay f32, {}: {names}", reason.words(to, opset)));
    }
}
