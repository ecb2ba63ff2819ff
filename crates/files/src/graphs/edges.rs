//! Resolves the names of a model's graphs to edges, and finds their types as far as the table of operators
//! tells. Graphs beside each other may use one name for different edges.

use std::collections::HashMap;

use super::operators::{self, Class, Operator};
use crate::formats::onnx::{self, Graph, Model, Node, ValueInfo};
use crate::support::{Result, fail, invalid};

/// A value that flows from one node to others.
#[derive(Default)]
pub(super) struct Edge {
    pub name: String,
    /// How many graphs lie around its own.
    pub depth: usize,
    /// The type of a tensor's elements, if that is known.
    pub kind: Option<u64>,
    pub origin: Origin,
    /// Where it crosses the border of an inner graph, the edges on the other side whose values it takes.
    pub sources: Vec<usize>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Origin {
    #[default]
    Computed,
    Input,
    /// A stored tensor, by its place among the model's.
    Stored(usize),
    /// One that callers may replace, since it is an input too.
    Default(usize),
    /// Floats in an attribute, by their peak.
    Attribute(f32),
}

/// The edges of a node's slots.
pub(super) struct Wiring {
    pub inputs: Vec<Option<usize>>,
    pub outputs: Vec<Option<usize>>,
    pub operator: Option<Operator>,
    pub depth: usize,
}

impl Wiring {
    /// The inputs that are of the operator's float type.
    pub fn float_inputs(&self) -> impl Iterator<Item = usize> + Clone {
        let is_float = |slot| self.operator.is_some_and(|it| it.inputs.has(slot));
        self.inputs
            .iter()
            .enumerate()
            .filter_map(move |(slot, edge)| edge.filter(|_| is_float(slot)))
    }

    pub fn float_outputs(&self) -> impl Iterator<Item = usize> {
        let is_float = |slot| self.operator.is_some_and(|it| it.outputs.has(slot));
        self.outputs
            .iter()
            .enumerate()
            .filter_map(move |(slot, edge)| edge.filter(|_| is_float(slot)))
    }
}

/// The edges of one graph's own lists.
pub(super) struct Borders {
    pub inputs: Vec<usize>,
    pub initializers: Vec<usize>,
    pub outputs: Vec<usize>,
    pub infos: Vec<Option<usize>>,
}

/// Nodes and graphs each come after all those within them, so the main graph is the last.
#[derive(Default)]
pub(super) struct Edges {
    pub edges: Vec<Edge>,
    pub nodes: Vec<Wiring>,
    pub graphs: Vec<Borders>,
}

struct Resolver<'a> {
    model: &'a Model,
    found: Edges,
    nodes: Vec<&'a Node>,
    /// The edges by their names, for each graph around the node in hand.
    scopes: Vec<HashMap<&'a str, usize>>,
}

/// Also returns the nodes themselves, in the same order.
pub(super) fn resolve(model: &Model) -> Result<(Edges, Vec<&Node>)> {
    let mut resolver =
        Resolver { model, found: Edges::default(), nodes: Vec::new(), scopes: Vec::new() };
    resolver.graph(&model.graph)?;
    Ok((resolver.found, resolver.nodes))
}

fn kind(info: &ValueInfo) -> Option<u64> {
    info.kind().filter(|_| info.is_tensor)
}

impl<'a> Resolver<'a> {
    fn define(&mut self, name: &'a str, kind: Option<u64>, origin: Origin) -> Result<usize> {
        let (at, depth) = (self.found.edges.len(), self.scopes.len() - 1);
        if self.scopes[depth].insert(name, at).is_some() {
            fail!(Invalid, "two parts of one of its graphs give {name:?}");
        }
        self.found.edges.push(Edge {
            name: name.to_owned(),
            depth,
            kind,
            origin,
            sources: Vec::new(),
        });
        Ok(at)
    }

    fn find(&self, name: &str, user: &str) -> Result<usize> {
        let found = self.scopes.iter().rev().find_map(|scope| scope.get(name).copied());
        found.ok_or_else(|| {
            invalid(format!("{user:?} takes {name:?}, which nothing in the model gives"))
        })
    }

    fn graph(&mut self, graph: &'a Graph) -> Result<()> {
        self.scopes.push(HashMap::new());
        let depth = self.scopes.len() - 1;
        let inputs = graph.inputs.iter().map(|it| self.define(&it.name, kind(it), Origin::Input));
        let (inputs, mut initializers) = (inputs.collect::<Result<_>>()?, Vec::new());
        for &at in &graph.initializers {
            let tensor = &self.model.tensors[at];
            initializers.push(match self.scopes[depth].get(&tensor.name[..]) {
                // Before version 4 every initializer had to be listed among the inputs.
                Some(&edge) if self.found.edges[edge].origin == Origin::Input => {
                    let is_default = self.model.ir_version >= 4;
                    self.found.edges[edge].origin =
                        if is_default { Origin::Default(at) } else { Origin::Stored(at) };
                    edge
                }
                _ => self.define(&tensor.name, Some(tensor.kind), Origin::Stored(at))?,
            });
        }
        for name in &graph.sparse {
            match self.scopes[depth].get(&name[..]) {
                // Its values are carried unread, so the input must keep its type.
                Some(&edge) => self.found.edges[edge].origin = Origin::Computed,
                None => _ = self.define(name, None, Origin::Computed)?,
            }
        }
        let stated = graph
            .infos
            .iter()
            .chain(&graph.outputs)
            .filter_map(|it| Some((&it.name[..], kind(it)?)));
        let stated: HashMap<&str, u64> = stated.collect();
        graph.nodes.iter().try_for_each(|node| self.node(node, &stated))?;
        let outputs = graph
            .outputs
            .iter()
            .map(|it| self.find(&it.name, "an output"))
            .collect::<Result<_>>()?;
        let scope = self.scopes.pop().unwrap_or_default();
        let infos = graph.infos.iter().map(|it| scope.get(&it.name[..]).copied()).collect();
        self.found.graphs.push(Borders { inputs, initializers, outputs, infos });
        Ok(())
    }

    fn node(&mut self, node: &'a Node, stated: &HashMap<&str, u64>) -> Result<()> {
        let inner = node.graphs().map(|it| self.graph(it).map(|()| self.found.graphs.len() - 1));
        let (inner, label) = (inner.collect::<Result<Vec<_>>>()?, node.label());
        let input = |name: &String| (!name.is_empty()).then(|| self.find(name, label)).transpose();
        let inputs = node.inputs.iter().map(input).collect::<Result<_>>()?;
        let (operator, depth) = (operators::of(node), self.scopes.len() - 1);
        let mut wiring = Wiring { inputs, outputs: Vec::new(), operator, depth };

        let attribute = node.attributes.first().filter(|_| node.standard() == Some("Constant"));
        let tensor = attribute.and_then(|it| it.tensors.first()).map(|it| it.1);
        let (origin, own) = match (tensor, attribute.and_then(|it| it.float.or(it.peak))) {
            (Some(at), _) => (Origin::Stored(at), Some(self.model.tensors[at].kind)),
            (_, Some(value)) => (Origin::Attribute(value), Some(onnx::FLOAT)),
            _ => (
                Origin::Computed,
                node.standard().and(node.attribute("to")).and_then(|it| it.named_type()),
            ),
        };
        // A norm's scale may be of another type than its input.
        let mut kinds = wiring.float_inputs().filter_map(|edge| self.found.edges[edge].kind);
        let shared = kinds.next().filter(|&first| kinds.all(|it| it == first));
        drop(kinds);
        for (slot, name) in node.outputs.iter().enumerate() {
            let kind = match operator {
                Some(it) if it.outputs.has(slot) => shared,
                Some(it) if it.class == Class::Test => Some(onnx::BOOL),
                _ => own,
            };
            let kind = kind.or(stated.get(&name[..]).copied());
            let origin = if slot == 0 { origin } else { Origin::Computed };
            wiring
                .outputs
                .push((!name.is_empty()).then(|| self.define(name, kind, origin)).transpose()?);
        }
        inner.into_iter().for_each(|graph| self.join(&wiring, graph));
        self.found.nodes.push(wiring);
        self.nodes.push(node);
        Ok(())
    }

    /// Notes how values pass between a node and one of its graphs. In `If`, `Loop` and `Scan` the last slots
    /// of the one are the last of the other.
    fn join(&mut self, wiring: &Wiring, graph: usize) {
        let Edges { edges, graphs, .. } = &mut self.found;
        let Borders { inputs, outputs, .. } = &graphs[graph];
        for (&inner, outer) in inputs.iter().rev().zip(wiring.inputs.iter().rev()) {
            edges[inner].sources.extend(outer);
        }
        for (outer, &inner) in wiring.outputs.iter().rev().zip(outputs.iter().rev()) {
            outer.iter().for_each(|&outer| edges[outer].sources.push(inner));
        }
        // A turn takes what the last one gave. A `Loop` has one more input before those: its count.
        let before = outputs.len().saturating_sub(wiring.outputs.len());
        for (&input, &output) in inputs.iter().skip(before).zip(outputs) {
            edges[input].sources.push(output);
        }
    }
}
