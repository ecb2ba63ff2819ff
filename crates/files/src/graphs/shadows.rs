//! Renames what an inner graph calls by the name of something in a graph around it. A name then means one
//! thing wherever it can be seen, so that later steps can add and drop casts by names alone.

use std::collections::{HashMap, HashSet};

use super::names::Names;
use crate::formats::onnx::{Constant, Graph, Model, Node};

struct Renamer<'a> {
    names: &'a mut Names,
    tensors: &'a mut [Constant],
    /// For each graph around the one in hand: the names that it gives, and the new ones of those that get one.
    scopes: Vec<(HashSet<String>, HashMap<String, String>)>,
}

pub(super) fn rename(model: &mut Model, names: &mut Names) {
    if model.graph.nodes.iter().any(|node| node.graphs().next().is_some()) {
        Renamer { names, tensors: &mut model.tensors, scopes: Vec::new() }.graph(&mut model.graph);
    }
}

impl Renamer<'_> {
    fn graph(&mut self, graph: &mut Graph) {
        let stored = graph.initializers.iter().map(|&at| &self.tensors[at].name);
        let given = graph.nodes.iter().flat_map(|it| &it.outputs).chain(stored);
        let (mut own, mut renamed) = (HashSet::new(), HashMap::new());
        let is_outer = |name: &String| self.scopes.iter().any(|it| it.0.contains(name));
        for name in given.chain(graph.inputs.iter().map(|it| &it.name)).filter(|it| !it.is_empty())
        {
            if own.insert(name.clone()) && is_outer(name) {
                renamed.insert(name.clone(), self.names.fresh(name, "inner"));
            }
        }
        // What it repeats of the type of an outer value would become untrue.
        graph.infos.retain(|it| own.contains(&it.name) || !is_outer(&it.name));
        self.scopes.push((own, renamed));

        graph.nodes.iter_mut().flat_map(Node::graphs_mut).for_each(|inner| self.graph(inner));
        let rename = |name: &mut String| {
            let scope = self.scopes.iter().rfind(|it| it.0.contains(name));
            scope.and_then(|it| it.1.get(name)).into_iter().for_each(|new| name.clone_from(new));
        };
        for node in &mut graph.nodes {
            node.inputs.iter_mut().chain(&mut node.outputs).for_each(rename);
        }
        let infos = graph.inputs.iter_mut().chain(&mut graph.outputs).chain(&mut graph.infos);
        infos.for_each(|it| rename(&mut it.name));
        graph.initializers.iter().for_each(|&at| rename(&mut self.tensors[at].name));
        self.scopes.pop();
    }
}
