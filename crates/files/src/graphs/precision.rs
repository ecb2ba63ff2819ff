//! Chooses the nodes that compute in half precision, and the tensors that are stored so.
//!
//! Without data no rule can exclude an overflow. These narrow the products, where the time and the bytes
//! are, and follow their results only through operators that keep values about as large as they were.

use std::collections::BTreeMap;

use halfcast::Format;

use super::edges::{Edges, Origin, Wiring};
use super::exact;
use super::functions::ExactInputs;
use super::operators::{self, Class, TRAPS, Trap};
use crate::formats::onnx::{self, Constant, Node};
use crate::request::Scope;
use crate::support::product;

/// A tensor of so many values is a weight. Smaller ones save nothing worth a cast.
const WEIGHT: u64 = 1024;

/// Why a node or a tensor stays f32.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reason {
    Asked,
    Unfit,
    Exact,
    Gated,
    Opset,
    Runtime,
    Default,
    Operator,
    Inputs,
}

impl Reason {
    pub fn words(self, to: Format, opset: u64) -> String {
        match self {
            Self::Asked => "as asked".to_owned(),
            Self::Unfit => {
                format!("since {to} cannot hold a constant without clamping or flushing it")
            }
            Self::Exact => {
                "as scales and divisors, and what feeds an angle, an exponent, a rounding or a quantiser"
                    .to_owned()
            }
            Self::Gated => "as the end of a gated feed-forward, whose values grow large".to_owned(),
            Self::Opset => format!("since in opset {opset} the operator has no {to}"),
            Self::Runtime => format!("since runtimes fail on this use of the operator in {to}"),
            Self::Default => "as defaults of inputs, which callers may replace".to_owned(),
            Self::Operator => {
                "as powers, sums and other operators that may overflow, or are not known".to_owned()
            }
            Self::Inputs => "between other nodes that stay so".to_owned(),
        }
    }
}

/// What the options and the values say.
pub(super) struct Given<'a> {
    pub to: Format,
    pub scope: Scope,
    pub opset: u64,
    pub tensors: &'a [Constant],
    /// The largest finite magnitude of each f32 tensor.
    pub peaks: &'a [f32],
    /// Whether what goes by any of these names is to be converted.
    pub chooses: &'a dyn Fn(&[&str]) -> bool,
    pub kept_operators: &'a [String],
    pub functions: ExactInputs<'a>,
}

impl Given<'_> {
    /// Where the peak is a normal number, nothing overflows and no error exceeds the peak's last place.
    fn fits(&self, peak: f32) -> bool {
        let normal =
            self.to.smallest() * f64::from(1 << self.to.mantissa_bits())..=self.to.largest();
        peak == 0.0 || peak.is_infinite() || peak.is_nan() || normal.contains(&peak.abs().into())
    }

    /// Whether a node fills its output with a value that does not fit, as `ConstantOfShape` and `Pad` may.
    fn fills_unfit(&self, node: &Node) -> bool {
        node.attribute("value").is_some_and(|value| {
            value
                .tensors
                .iter()
                .map(|it| self.peaks[it.1])
                .chain(value.float)
                .any(|it| !self.fits(it))
        })
    }

    fn values(&self, tensor: usize) -> u64 {
        product(&self.tensors[tensor].shape).unwrap_or(0)
    }
}

#[derive(Default)]
pub(super) struct Precision {
    /// For each node, whether it computes in half.
    pub nodes: Vec<bool>,
    /// For each edge, whether it is stored, given or computed as half.
    pub edges: Vec<bool>,
    /// The inputs and the outputs of the model that are half now.
    pub borders: Vec<usize>,
    /// What stays f32: the names of the nodes and the tensors, how many are nodes, and the tensors' bytes.
    pub kept: BTreeMap<Reason, (Vec<String>, u64, u64)>,
}

/// What is found out about an edge.
#[derive(Clone, Default)]
struct Facts<'a> {
    is_exact: bool,
    /// It goes, perhaps rearranged, where its smallest values count as much as its largest.
    is_fragile: bool,
    /// It holds constants that the target cannot, perhaps rearranged.
    is_unfit: bool,
    /// The operators that take it, and the names of their nodes.
    users: Vec<(&'a str, &'a str)>,
    /// The edge of the one product with a weight that it comes from.
    projection: Option<usize>,
    /// It is one such projection times another.
    is_gated: bool,
    is_taken_half: bool,
    /// Why the first node that takes it as f32 does so.
    taken_single: Option<Reason>,
}

struct Chooser<'a> {
    given: &'a Given<'a>,
    all: &'a Edges,
    facts: Vec<Facts<'a>>,
    chosen: Precision,
}

pub(super) fn choose<'a>(given: &'a Given<'a>, all: &'a Edges, nodes: &[&'a Node]) -> Precision {
    let chosen = Precision { edges: vec![false; all.edges.len()], ..Precision::default() };
    let mut chooser =
        Chooser { given, all, facts: vec![Facts::default(); all.edges.len()], chosen };
    let exact = exact::edges(all, nodes, &given.functions, &|edge| chooser.is_weight(edge));
    for (edge, is_exact) in exact.into_iter().enumerate() {
        let peak = match all.edges[edge].origin {
            Origin::Stored(at) | Origin::Default(at) => given.peaks[at],
            Origin::Attribute(peak) => peak,
            _ => 0.0,
        };
        let facts = &mut chooser.facts[edge];
        (facts.is_exact, facts.is_unfit) = (is_exact, !given.fits(peak));
    }
    nodes.iter().zip(&all.nodes).rev().for_each(|(node, wiring)| chooser.look_back(node, wiring));
    if given.scope == Scope::Io {
        chooser.choose_borders();
    }
    nodes.iter().zip(&all.nodes).for_each(|(node, wiring)| chooser.choose_node(node, wiring));
    for &edge in all.graphs.iter().flat_map(|it| &it.outputs) {
        chooser.facts[edge].taken_single.get_or_insert(Reason::Inputs);
    }
    (0..all.edges.len()).for_each(|edge| chooser.choose_tensor(edge));
    chooser.chosen
}

impl<'a> Chooser<'a> {
    fn is_single(&self, edge: usize) -> bool {
        self.all.edges[edge].kind == Some(onnx::FLOAT)
    }

    /// If an edge is a constant of f32, the number of its values. An attribute's count as one.
    fn constant(&self, edge: usize) -> Option<u64> {
        match self.all.edges[edge].origin {
            Origin::Stored(at) if self.is_single(edge) => Some(self.given.values(at)),
            Origin::Attribute(_) => Some(1),
            _ => None,
        }
    }

    fn is_weight(&self, edge: usize) -> bool {
        self.constant(edge).is_some_and(|values| values >= WEIGHT)
    }

    /// Only a constant's peak is known, which says nothing of its smallest value if it has several.
    fn is_fragile(&self, edge: usize) -> bool {
        self.facts[edge].is_fragile && self.constant(edge).is_some_and(|values| values > 1)
    }

    /// Whether the options leave a tensor or a border to be converted. Keeping a node keeps its weights.
    fn is_asked(&self, edge: usize) -> bool {
        let users = &self.facts[edge].users;
        let names = users.iter().map(|it| it.1).chain([&self.all.edges[edge].name[..]]);
        (self.given.chooses)(&Vec::from_iter(names)) && !users.iter().any(|it| self.is_kept(it.0))
    }

    fn is_kept(&self, operator: &str) -> bool {
        self.given.kept_operators.iter().any(|it| it == operator)
    }

    /// Notes who takes a node's inputs.
    fn look_back(&mut self, node: &'a Node, wiring: &Wiring) {
        let moves = wiring
            .operator
            .filter(|it| matches!(it.class, Class::Move | Class::Part | Class::Lookup));
        let moves = moves.filter(|_| wiring.float_outputs().any(|it| self.facts[it].is_fragile));
        let (fragile, label) = (operators::fragile_inputs(node), node.label());
        for (slot, edge) in wiring.inputs.iter().enumerate() {
            let Some(facts) = edge.map(|it| &mut self.facts[it]) else { continue };
            facts.is_fragile |= fragile.has(slot) || moves.is_some_and(|it| it.inputs.has(slot));
            facts.users.push((&node.operator, label));
        }
    }

    fn choose_borders(&mut self) {
        let Some(main) = self.all.graphs.last() else { return };
        let inputs = main.inputs.iter().filter(|&&it| self.all.edges[it].origin == Origin::Input);
        let outputs =
            main.outputs.iter().filter(|&&it| self.all.edges[it].origin == Origin::Computed);
        for &edge in
            inputs.chain(outputs).filter(|&&it| self.all.edges[it].kind == Some(onnx::FLOAT))
        {
            let (name, is_input) =
                (&self.all.edges[edge].name, self.all.edges[edge].origin == Origin::Input);
            let reason = match self.facts[edge].is_exact && is_input {
                _ if !(self.given.chooses)(&[name]) => Reason::Asked,
                true => Reason::Exact,
                false => {
                    self.chosen.edges[edge] = is_input;
                    self.chosen.borders.push(edge);
                    continue;
                }
            };
            self.chosen.kept.entry(reason).or_default().0.push(name.clone());
        }
    }

    fn takes_unfit(&self, node: &Node, wiring: &Wiring) -> bool {
        self.given.fills_unfit(node) || wiring.float_inputs().any(|it| self.facts[it].is_unfit)
    }

    /// Follows constants that do not fit through a node that gives its inputs' values as they are.
    fn follow_unfit(&mut self, node: &Node, wiring: &Wiring) {
        let is_unfit = match wiring.operator.map(|it| it.class) {
            Some(Class::Move | Class::Part | Class::Lookup) | None => {
                self.takes_unfit(node, wiring)
            }
            Some(Class::AnyType) => {
                node.attribute("to").is_some() && self.takes_unfit(node, wiring)
            }
            _ => false,
        };
        for &edge in wiring.outputs.iter().flatten() {
            let is_given = self.all.edges[edge].sources.iter().any(|&it| self.facts[it].is_unfit);
            self.facts[edge].is_unfit |= is_unfit || is_given;
        }
    }

    /// Follows projections through a node. Returns whether it multiplies two, or takes such a product.
    fn follow_gates(&mut self, node: &Node, wiring: &Wiring) -> bool {
        let class = wiring.operator.map(|it| it.class);
        let varying = wiring.float_inputs().filter(|&it| self.constant(it).is_none());
        let mut sources = varying.clone().filter_map(|it| self.facts[it].projection);
        let (first, was_gated) =
            (sources.next(), varying.clone().any(|it| self.facts[it].is_gated));
        let (are_two, is_mul) =
            (sources.any(|it| Some(it) != first), node.standard() == Some("Mul"));
        let has_weight = wiring.float_inputs().any(|it| self.is_weight(it));
        for &edge in wiring.outputs.iter().flatten() {
            (self.facts[edge].projection, self.facts[edge].is_gated) = match class {
                Some(Class::Product) => (has_weight.then_some(edge), false),
                // Both projections may come from one product.
                Some(Class::Part) => (first.map(|_| edge), was_gated),
                Some(Class::Move | Class::AnyType) => (first.filter(|_| !are_two), was_gated),
                Some(Class::Bounded | Class::Unbounded) => {
                    (first.filter(|_| !are_two), is_mul && (are_two || was_gated))
                }
                _ => (None, false),
            };
        }
        (is_mul && are_two) || (was_gated && has_weight && class == Some(Class::Product))
    }

    fn is_trap(&self, node: &Node, wiring: &Wiring) -> bool {
        let mut users = wiring.float_outputs().flat_map(|it| &self.facts[it].users);
        TRAPS.iter().filter(|it| it.0 == node.operator).any(|it| match it.1 {
            Trap::Attribute(name) => {
                node.attribute(name).is_some_and(|it| it.text.as_deref() != Some(b"none"))
            }
            Trap::MovesBatchInto(user) => {
                node.attribute("perm").is_none_or(|it| it.first_integer != Some(0))
                    && users.any(|it| it.0 == user)
            }
            Trap::Before(opset) => self.given.opset < opset,
            Trap::FloatMask(slot) => wiring
                .inputs
                .get(slot)
                .copied()
                .flatten()
                .is_some_and(|it| self.all.edges[it].kind != Some(onnx::BOOL)),
        })
    }

    /// Why a node stays f32, if it does.
    fn reason(&self, node: &Node, wiring: &Wiring, is_gated: bool) -> Option<Reason> {
        let Some(operator) = wiring.operator else { return Some(Reason::Operator) };
        let (floats, class) = (wiring.float_inputs(), operator.class);
        let constants = floats.clone().filter(|&it| self.constant(it).is_some());
        let mut varying = floats.clone().filter(|&it| self.constant(it).is_none());
        // Inner graphs take the values of outer ones as those were.
        let is_half =
            |edge: usize| self.chosen.edges[edge] && self.all.edges[edge].depth == wiring.depth;
        let (has_half, has_weight) =
            (varying.clone().any(is_half), floats.clone().any(|it| self.is_weight(it)));
        let names = constants.clone().map(|it| &self.all.edges[it].name[..]).chain([node.label()]);
        let is_square =
            node.standard() == Some("Mul") && wiring.inputs.first() == wiring.inputs.last();
        let is_heavy = matches!(class, Class::Product | Class::Layer | Class::Lookup);
        let is_exact = wiring.float_outputs().any(|it| self.facts[it].is_exact)
            && !(has_weight && is_heavy && class != Class::Lookup);
        Some(match () {
            () if self.is_kept(&node.operator) || !(self.given.chooses)(&Vec::from_iter(names)) => {
                Reason::Asked
            }
            () if is_square
                || matches!(
                    class,
                    Class::Unbounded | Class::Exact | Class::Test | Class::AnyType
                ) =>
            {
                Reason::Operator
            }
            () if self.takes_unfit(node, wiring) => Reason::Unfit,
            () if is_exact || floats.clone().any(|it| self.is_fragile(it)) => Reason::Exact,
            () if is_gated => Reason::Gated,
            () if !(if is_heavy {
                has_half || has_weight
            } else {
                has_half && varying.all(is_half)
            }) =>
            {
                Reason::Inputs
            }
            () if self.given.to == Format::Bf16 && self.given.opset < operator.bf16 => {
                Reason::Opset
            }
            () if self.is_trap(node, wiring) => Reason::Runtime,
            () => return None,
        })
    }

    fn choose_node(&mut self, node: &Node, wiring: &Wiring) {
        self.follow_unfit(node, wiring);
        let is_gated = self.follow_gates(node, wiring);
        let reason = self.reason(node, wiring, is_gated);
        let reason = if self.given.scope == Scope::Weights {
            reason.or(Some(Reason::Inputs))
        } else {
            reason
        };
        let takes_any = wiring.operator.is_some_and(|it| it.class == Class::AnyType);
        for (slot, edge) in wiring.inputs.iter().enumerate() {
            let Some(facts) = edge.map(|it| &mut self.facts[it]) else { continue };
            match reason {
                None if wiring.operator.is_some_and(|it| it.inputs.has(slot)) => {
                    facts.is_taken_half = true
                }
                _ => _ = facts.taken_single.get_or_insert(reason.unwrap_or(Reason::Exact)),
            }
        }
        wiring.float_outputs().for_each(|edge| self.chosen.edges[edge] = reason.is_none());
        let has_singles =
            wiring.inputs.iter().flatten().any(|&it| self.is_single(it) || self.chosen.edges[it]);
        if let Some(reason) =
            reason.filter(|_| has_singles && !takes_any && self.given.scope != Scope::Weights)
        {
            let (names, nodes, _) = self.chosen.kept.entry(reason).or_default();
            names.push(node.label().to_owned());
            *nodes += 1;
        }
        self.chosen.nodes.push(reason.is_none());
    }

    fn choose_tensor(&mut self, edge: usize) {
        let (Origin::Stored(at) | Origin::Default(at), true) =
            (self.all.edges[edge].origin, self.is_single(edge))
        else {
            return;
        };
        let Facts { is_exact, is_unfit, is_taken_half, taken_single, .. } = self.facts[edge];
        let reason = match () {
            () if self.constant(edge).is_none() => Reason::Default,
            () if !self.is_asked(edge) => Reason::Asked,
            () if is_unfit => Reason::Unfit,
            () if is_exact || self.is_fragile(edge) => Reason::Exact,
            () if self.is_weight(edge) || (is_taken_half && taken_single.is_none()) => {
                self.chosen.edges[edge] = true;
                return;
            }
            () => taken_single.unwrap_or(Reason::Inputs),
        };
        // Small tensors are no weights, and that scope says nothing of them.
        let values = self.given.values(at);
        if self.given.scope != Scope::Weights || values >= WEIGHT {
            let (names, _, bytes) = self.chosen.kept.entry(reason).or_default();
            names.push(self.all.edges[edge].name.clone());
            *bytes += values * Format::F32.size() as u64;
        }
    }
}
