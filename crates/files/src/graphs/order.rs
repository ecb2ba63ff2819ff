//! Puts each node after those that it takes from. ONNX asks for that, but runtimes do without.

use std::collections::{HashMap, HashSet};

use crate::formats::onnx::{Graph, Node};
use crate::support::{Result, fail, sort_by_key};

/// The names that a node takes, also from within its graphs.
fn taken(node: &Node) -> Vec<&str> {
    let mut names = Vec::from_iter(node.inputs.iter().map(String::as_str));
    for graph in node.graphs() {
        let given = graph
            .nodes
            .iter()
            .flat_map(|it| &it.outputs)
            .chain(graph.inputs.iter().map(|it| &it.name));
        let own: HashSet<&str> = given.map(String::as_str).collect();
        let inner =
            graph.nodes.iter().flat_map(taken).chain(graph.outputs.iter().map(|it| &it.name[..]));
        names.extend(inner.filter(|name| !own.contains(name)));
    }
    names
}

/// Nodes that are in order stay so.
pub(super) fn sort(graph: &mut Graph) -> Result<()> {
    graph.nodes.iter_mut().flat_map(Node::graphs_mut).try_for_each(sort)?;
    let nodes = &graph.nodes;
    let outputs = nodes
        .iter()
        .enumerate()
        .flat_map(|(at, node)| node.outputs.iter().map(move |it| (&it[..], at)));
    let givers: HashMap<&str, usize> = outputs.filter(|it| !it.0.is_empty()).collect();
    // A search in depth. A node is met once to put what it takes on the stack, and again to be placed.
    let (mut places, mut is_met) = (vec![None; nodes.len()], vec![false; nodes.len()]);
    let (mut stack, mut placed) = (Vec::from_iter((0..nodes.len()).rev().map(|at| (at, false))), 0);
    while let Some((at, is_ready)) = stack.pop() {
        if is_ready {
            (places[at], placed) = (Some(placed), placed + 1);
        } else if !std::mem::replace(&mut is_met[at], true) {
            stack.push((at, true));
            stack.extend(
                taken(&nodes[at]).into_iter().filter_map(|name| Some((*givers.get(name)?, false))),
            );
        } else if places[at].is_none() {
            fail!(
                Invalid,
                "node {:?} takes from its own output, by a circle of nodes",
                nodes[at].label()
            );
        }
    }
    if !places.is_sorted() {
        let mut nodes = Vec::from_iter(places.into_iter().zip(std::mem::take(&mut graph.nodes)));
        sort_by_key(&mut nodes, |it| it.0);
        graph.nodes = nodes.into_iter().map(|it| it.1).collect();
    }
    Ok(())
}
