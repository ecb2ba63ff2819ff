//! Makes all that is half precision in a model f32. Nothing is lost, so nothing needs choosing.

use std::collections::{HashMap, HashSet};

use halfcast::Format;

use super::edges::Edges;
use super::names::Names;
use super::{functions, operators};
use crate::formats::onnx::{self, Attribute, Graph, Model, Node, ValueInfo};
use crate::request::Scope;
use crate::support::{Result, fail};

fn half(kind: Option<u64>) -> Option<Format> {
    onnx::format_of(kind?).filter(|it| it.size() == 2)
}

/// Returns the new format of each tensor that gets one.
pub(super) fn rewrite(
    model: &mut Model,
    all: &Edges,
    scope: Scope,
    names: &mut Names,
) -> Result<Vec<Option<Format>>> {
    let mut formats =
        Vec::from_iter(model.tensors.iter().map(|it| half(Some(it.kind)).map(|_| Format::F32)));
    let mut has_bit_cast = false;
    for graph in model.functions.iter().map(|it| &it.body).chain([&model.graph]) {
        graph.each(&mut |graph| {
            has_bit_cast |= graph.nodes.iter().any(|it| it.standard() == Some("BitCast"))
        });
    }
    if has_bit_cast || model.sparse.iter().any(|&kind| half(Some(kind)).is_some()) {
        fail!(
            Unsupported,
            "it has a BitCast, or a sparse tensor in half precision, which cannot be widened"
        );
    }
    let graph = &mut model.graph;
    // Before version 4 every initializer had to be listed among the inputs, and is none.
    let stored: HashMap<&str, usize> =
        graph.initializers.iter().map(|&at| (&model.tensors[at].name[..], at)).collect();
    let is_border = |info: &ValueInfo| {
        scope != Scope::Io
            && half(info.kind()).is_some()
            && (model.ir_version >= 4 || !stored.contains_key(&info.name[..]))
    };
    if let Some(info) =
        graph.inputs.iter().chain(&graph.outputs).find(|it| is_border(it) && !it.is_tensor)
    {
        fail!(
            Unsupported,
            "{:?} is no plain tensor, so it cannot stay half; --scope io widens it too",
            info.name
        );
    }

    // An input or an output that stays half gets a twin, which the nodes use.
    let (mut renamed, mut before, mut after) = (HashMap::new(), Vec::new(), Vec::new());
    let (mut inputs, mut outputs) =
        (std::mem::take(&mut graph.inputs), std::mem::take(&mut graph.outputs));
    for (info, is_input) in
        inputs.iter_mut().map(|it| (it, true)).chain(outputs.iter_mut().map(|it| (it, false)))
    {
        let Some(format) = half(info.kind()).filter(|_| !renamed.contains_key(&info.name)) else {
            continue;
        };
        if !is_border(info) {
            info.set_format(Format::F32);
            continue;
        }
        let (twin, at) = (names.fresh(&info.name, "f32"), stored.get(&info.name[..]));
        at.into_iter().for_each(|&at| formats[at] = None);
        match is_input || at.is_some() {
            true => before.push(names.cast(&info.name, &twin, Format::F32)),
            false => after.push(names.cast(&twin, &info.name, format)),
        }
        renamed.insert(info.name.clone(), twin);
    }
    let needed =
        outputs.iter().map(|it| renamed.get(&it.name).unwrap_or(&it.name).clone()).collect();
    let is_float = |edge: usize| {
        all.edges[edge].kind == Some(onnx::FLOAT) || half(all.edges[edge].kind).is_some()
    };
    let mut takes_floats =
        all.nodes.iter().map(|it| matches!(it.inputs[..], [Some(edge)] if is_float(edge)));
    let calls = Calls {
        functions: model.functions.iter().map(|it| it.name.clone()).collect(),
        types: functions::type_attributes(&model.functions),
    };
    retype(graph, &calls, &mut renamed, needed, &mut takes_floats);
    graph.nodes = before.into_iter().chain(std::mem::take(&mut graph.nodes)).chain(after).collect();
    (graph.inputs, graph.outputs) = (inputs, outputs);
    for function in &mut model.functions {
        let (renamed, needed) = (&mut HashMap::new(), HashSet::new());
        retype(&mut function.body, &calls, renamed, needed, &mut std::iter::empty());
        for attribute in &mut function.defaults {
            widen_attribute(attribute, calls.types.contains(&attribute.name));
        }
    }
    Ok(formats)
}

/// The names of the model's functions, and of the attributes that give them a type.
struct Calls {
    functions: HashSet<String>,
    types: HashSet<String>,
}

fn widen_info(info: &mut ValueInfo) {
    half(info.kind()).into_iter().for_each(|_| info.set_format(Format::F32));
}

fn widen_attribute(attribute: &mut Attribute, names_a_type: bool) {
    attribute.stated.as_deref_mut().into_iter().for_each(widen_info);
    if names_a_type && half(attribute.named_type()).is_some() {
        attribute.set_type(Format::F32);
    }
}

/// Widens a graph, and drops the casts that then do nothing, unless their outputs are `needed`.
/// `takes_floats` tells for each node, in the order of [`Edges`], whether its one input is known to be such.
fn retype(
    graph: &mut Graph,
    calls: &Calls,
    renamed: &mut HashMap<String, String>,
    mut needed: HashSet<String>,
    takes_floats: &mut dyn Iterator<Item = bool>,
) {
    needed.extend(graph.outputs.iter().map(|it| it.name.clone()));
    let mut dropped = Vec::new();
    for mut node in std::mem::take(&mut graph.nodes) {
        node.graphs_mut()
            .for_each(|inner| retype(inner, calls, renamed, HashSet::new(), takes_floats));
        for name in node.inputs.iter_mut().chain(&mut node.outputs) {
            renamed.get(name).into_iter().for_each(|new| name.clone_from(new));
        }
        let is_call = node.standard().is_none() && calls.functions.contains(&node.operator);
        for at in 0..node.attributes.len() {
            let names_a_type = match is_call {
                true => calls.types.contains(&node.attributes[at].name),
                false => operators::names_a_type(&node, &node.attributes[at]),
            };
            widen_attribute(&mut node.attributes[at], names_a_type);
        }
        let is_idle = takes_floats.next() == Some(true) && casts_to_single(&node);
        match (&node.inputs[..], &node.outputs[..]) {
            ([input], [output]) if is_idle && !needed.contains(output) => {
                renamed.insert(output.clone(), input.clone());
                dropped.push(output.clone());
            }
            _ => graph.nodes.push(node),
        }
    }
    graph.infos.retain(|info| !renamed.contains_key(&info.name));
    for info in graph.inputs.iter_mut().chain(&mut graph.outputs).chain(&mut graph.infos) {
        renamed.get(&info.name).into_iter().for_each(|new| info.name.clone_from(new));
        widen_info(info);
    }
    // A graph beside this one may use the same names.
    dropped.iter().for_each(|name| _ = renamed.remove(name));
}

fn casts_to_single(node: &Node) -> bool {
    node.standard() == Some("Cast")
        && node.attribute("to").and_then(|it| it.named_type()) == Some(onnx::FLOAT)
}
