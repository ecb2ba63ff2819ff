//! What a model's functions need of their calls. Their bodies stay as they are, unless the model is widened.

use std::collections::{HashMap, HashSet};

use super::operators::{self, Class};
use crate::formats::onnx::{Function, Node};
use crate::support::limits;

/// Also those of the graphs within it, which come last.
pub(super) fn nodes_of(function: &Function) -> Vec<&Node> {
    let mut nodes = Vec::new();
    function.body.each(&mut |graph| nodes.extend(&graph.nodes));
    nodes
}

/// For each function by its name, the slots of the inputs that must be exact.
#[derive(Default)]
pub(super) struct ExactInputs<'a>(HashMap<&'a str, HashSet<usize>>);

impl<'a> ExactInputs<'a> {
    pub fn new(functions: &'a [Function]) -> Self {
        let mut found = Self::default();
        // A function may call one that comes after it. Each round reaches a call further.
        for _ in 0..limits::GRAPH_NESTING.0 {
            let mut has_grown = false;
            for function in functions {
                let slots = found.of_body(function);
                let known = found.0.entry(&function.name).or_default();
                slots.into_iter().for_each(|slot| has_grown |= known.insert(slot));
            }
            if !has_grown {
                break;
            }
        }
        found
    }

    fn of_body(&self, function: &Function) -> Vec<usize> {
        let mut exact = HashSet::new();
        for node in nodes_of(function).into_iter().rev() {
            let class = operators::of(node).map(|it| it.class);
            let is_end = matches!(class, Some(Class::Product | Class::Layer | Class::Test));
            let passes_on = !is_end && node.outputs.iter().any(|it| exact.contains(it));
            let needs = self.of(node);
            let inputs = node.inputs.iter().enumerate().filter(|it| passes_on || needs(it.0));
            exact.extend(inputs.map(|it| it.1));
        }
        (0..function.inputs.len()).filter(|&slot| exact.contains(&function.inputs[slot])).collect()
    }

    /// Tells of each slot of any node whether its input must be exact.
    pub fn of(&self, node: &Node) -> impl Fn(usize) -> bool {
        let called = node.standard().is_none().then(|| self.0.get(&node.operator[..])).flatten();
        let slots = operators::exact_inputs(node);
        move |slot| slots.has(slot) || called.is_some_and(|it| it.contains(&slot))
    }
}

/// The names of the attributes by which calls give their functions a type.
pub(super) fn type_attributes(functions: &[Function]) -> HashSet<String> {
    let (mut found, mut passed) = (Vec::new(), HashMap::<&str, Vec<&str>>::new());
    for node in functions.iter().flat_map(nodes_of) {
        for (own, outer) in
            node.attributes.iter().filter_map(|it| Some((it, it.reference.as_deref()?)))
        {
            match node.standard() {
                Some(_) => found.extend(operators::names_a_type(node, own).then_some(outer)),
                None => passed.entry(&own.name).or_default().push(outer),
            }
        }
    }
    let mut names = HashSet::new();
    while let Some(name) = found.pop() {
        names.insert(name.to_owned());
        found.extend(passed.remove(name).unwrap_or_default());
    }
    names
}
