//! Rewrites a model for the precision that was chosen.
//!
//! A name keeps its type, and its half twin gets a new one; only the model's own inputs and outputs may
//! change theirs. A cast is made once, just before its first use, in the graph that its edge belongs to.

use std::vec::IntoIter;

use halfcast::Format;

use super::edges::{Borders, Edge, Edges, Origin, Wiring};
use super::names::Names;
use super::operators::Class;
use super::precision::Precision;
use crate::formats::onnx::{Constant, Graph, Model, Node};

/// An edge in f32 and in half. Each has a name once it is needed, and is given once a node makes it.
#[derive(Clone, Default)]
struct Twins {
    names: [Option<String>; 2],
    is_given: [bool; 2],
}

struct Rewriter<'a> {
    to: Format,
    names: &'a mut Names,
    tensors: &'a mut [Constant],
    edges: &'a [Edge],
    chosen: &'a Precision,
    twins: Vec<Twins>,
    is_border: Vec<bool>,
    nodes: IntoIter<(Wiring, bool)>,
    /// The borders of the graphs, in the order in which they end.
    graphs: IntoIter<Borders>,
    /// The new nodes of each graph around the node in hand.
    done: Vec<Vec<Node>>,
}

/// Returns the new format of each tensor that gets one.
pub(super) fn rewrite(
    model: &mut Model,
    all: Edges,
    chosen: &Precision,
    to: Format,
    names: &mut Names,
) -> Vec<Option<Format>> {
    let (mut is_border, mut formats) =
        (vec![false; all.edges.len()], vec![None; model.tensors.len()]);
    chosen.borders.iter().for_each(|&edge| is_border[edge] = true);
    for (edge, &is_half) in all.edges.iter().zip(&chosen.edges) {
        if let Origin::Stored(at) = edge.origin {
            formats[at] = is_half.then_some(to);
        }
    }
    let twins = |&is_half: &bool| Twins { is_given: [!is_half, is_half], ..Twins::default() };
    let mut rewriter = Rewriter {
        to,
        names,
        tensors: &mut model.tensors,
        edges: &all.edges,
        chosen,
        twins: chosen.edges.iter().map(twins).collect(),
        is_border,
        nodes: Vec::from_iter(all.nodes.into_iter().zip(chosen.nodes.iter().copied())).into_iter(),
        graphs: all.graphs.into_iter(),
        done: Vec::new(),
    };
    rewriter.graph(&mut model.graph);
    formats
}

impl Rewriter<'_> {
    fn name(&mut self, edge: usize, is_half: bool) -> String {
        let (own, format) = (&self.edges[edge].name, if is_half { self.to } else { Format::F32 });
        let keeps_name = is_half == self.is_border[edge];
        let new = || if keeps_name { own.clone() } else { self.names.fresh(own, format.name()) };
        self.twins[edge].names[usize::from(is_half)].get_or_insert_with(new).clone()
    }

    /// The name under which an edge's own node, input or initializer gives it.
    fn own_name(&mut self, edge: usize) -> String {
        self.name(edge, self.chosen.edges[edge])
    }

    /// The name of an edge in one precision, which is cast to if need be.
    fn take(&mut self, edge: usize, is_half: bool) -> String {
        let name = self.name(edge, is_half);
        if !std::mem::replace(&mut self.twins[edge].is_given[usize::from(is_half)], true) {
            let (from, to) = (self.own_name(edge), if is_half { self.to } else { Format::F32 });
            self.done[self.edges[edge].depth].push(self.names.cast(&from, &name, to));
        }
        name
    }

    fn graph(&mut self, graph: &mut Graph) {
        self.done.push(Vec::new());
        for mut node in std::mem::take(&mut graph.nodes) {
            node.graphs_mut().for_each(|inner| self.graph(inner));
            self.node(node);
        }
        let Some(borders) = self.graphs.next() else { return };
        let is_main = self.done.len() == 1;
        for (info, &edge) in graph.outputs.iter_mut().zip(&borders.outputs) {
            let is_half = is_main && self.is_border[edge];
            info.name = self.take(edge, is_half);
            is_half.then(|| info.set_format(self.to));
        }
        for (&at, &edge) in graph.initializers.iter().zip(&borders.initializers) {
            self.tensors[at].name = self.own_name(edge);
        }
        let inputs = graph.inputs.iter_mut().zip(borders.inputs.into_iter().map(Some));
        for (info, edge) in inputs.chain(graph.infos.iter_mut().zip(borders.infos)) {
            let Some(edge) = edge else { continue };
            info.name = self.own_name(edge);
            self.chosen.edges[edge].then(|| info.set_format(self.to));
        }
        graph.nodes = self.done.pop().unwrap_or_default();
    }

    fn node(&mut self, mut node: Node) {
        let Some((wiring, is_half)) = self.nodes.next() else { return };
        for (slot, (name, edge)) in node.inputs.iter_mut().zip(wiring.inputs).enumerate() {
            *name = match (edge, wiring.operator) {
                (None, _) => continue,
                (Some(edge), Some(it)) if it.class == Class::AnyType => self.own_name(edge),
                (Some(edge), it) => {
                    self.take(edge, is_half && it.is_some_and(|it| it.inputs.has(slot)))
                }
            };
        }
        for (name, edge) in node.outputs.iter_mut().zip(wiring.outputs) {
            *name = edge.map(|edge| self.own_name(edge)).unwrap_or_default();
        }
        self.done[wiring.depth].push(node);
    }
}
