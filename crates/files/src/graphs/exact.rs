//! Finds the edges that must stay f32, since a small error in them would become a large one.

use super::edges::{Edges, Wiring};
use super::functions::ExactInputs;
use super::operators::{self, Class};
use crate::formats::onnx::Node;

/// What must be exact needs its own inputs so, back to a product with a weight.
pub(super) fn edges(
    all: &Edges,
    nodes: &[&Node],
    functions: &ExactInputs<'_>,
    is_weight: &dyn Fn(usize) -> bool,
) -> Vec<bool> {
    // For each edge, the node that gives it.
    let (mut givers, mut found) = (vec![None; all.edges.len()], Vec::new());
    for (at, (node, wiring)) in nodes.iter().zip(&all.nodes).enumerate() {
        wiring.outputs.iter().flatten().for_each(|&edge| givers[edge] = Some(at));
        found.extend(inputs(wiring, functions.of(node)));
        if let (Some("CastLike"), &[input, Some(like)]) = (node.standard(), &wiring.inputs[..]) {
            found.extend(input.filter(|_| all.edges[like].kind.is_none_or(operators::rounds)));
        }
    }
    let (mut is_exact, mut is_passed) = (vec![false; all.edges.len()], vec![false; nodes.len()]);
    while let Some(edge) = found.pop() {
        if std::mem::replace(&mut is_exact[edge], true) {
            continue;
        }
        found.extend(&all.edges[edge].sources);
        let giver = givers[edge].filter(|&at| !std::mem::replace(&mut is_passed[at], true));
        let Some((node, wiring)) = giver.map(|at| (nodes[at], &all.nodes[at])) else { continue };
        let is_end = match wiring.operator.map(|it| it.class) {
            Some(Class::Product | Class::Layer) => wiring.float_inputs().any(is_weight),
            Some(Class::AnyType) => node.attribute("to").is_none(),
            class => class == Some(Class::Test),
        };
        let is_float = |slot| wiring.operator.is_none_or(|it| it.inputs.has(slot));
        found.extend(inputs(wiring, |slot| !is_end && is_float(slot)));
    }
    is_exact
}

fn inputs(wiring: &Wiring, takes: impl Fn(usize) -> bool) -> impl Iterator<Item = usize> {
    wiring.inputs.iter().enumerate().filter_map(move |(slot, edge)| edge.filter(|_| takes(slot)))
}
