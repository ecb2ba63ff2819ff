//! Makes names that a model does not have yet, and casts that bear such.

use std::collections::{HashMap, HashSet};

use halfcast::Format;

use crate::formats::onnx::{Model, Node};

pub(super) struct Names {
    taken: HashSet<String>,
    /// For each name that was wanted twice, the last number that was tried after it.
    numbers: HashMap<String, u64>,
    opset: u64,
    pub casts: u64,
}

impl Names {
    pub fn new(model: &Model, opset: u64) -> Self {
        let mut taken: HashSet<String> = model.tensors.iter().map(|it| it.name.clone()).collect();
        model.graph.each(&mut |graph| {
            let infos =
                graph.inputs.iter().chain(&graph.outputs).chain(&graph.infos).map(|it| &it.name);
            let nodes = graph.nodes.iter().flat_map(|it| it.outputs.iter().chain([&it.name]));
            taken.extend(infos.chain(nodes).chain(&graph.sparse).cloned());
        });
        Self { taken, numbers: HashMap::new(), opset, casts: 0 }
    }

    pub fn fresh(&mut self, stem: &str, end: &str) -> String {
        let wanted = format!("{stem}_{end}");
        let mut name = wanted.clone();
        while !self.taken.insert(name.clone()) {
            let number = self.numbers.entry(wanted.clone()).or_insert(1);
            *number += 1;
            name = format!("{wanted}_{number}");
        }
        name
    }

    pub fn cast(&mut self, input: &str, output: &str, to: Format) -> Node {
        self.casts += 1;
        Node::cast(self.fresh(output, "cast"), input.to_owned(), output.to_owned(), to, self.opset)
    }
}
