//! Encodes a model, with gaps for the values of its tensors.

use super::graph::{Attribute, Constant, Data, Function, Graph, Model, Node, ValueInfo};
use super::wire::{Piece, Pieces};

/// Where a tensor's values are to be.
#[derive(Clone, Copy)]
pub(crate) enum Written {
    /// In the fields that they were in.
    Unchanged,
    /// So many bytes, within the model.
    Inline(u64),
    External {
        offset: u64,
        len: u64,
    },
}

struct Encoder<'a> {
    tensors: &'a [Constant],
    written: &'a [Written],
    /// The name of the file of external data.
    location: &'a str,
}

pub(crate) fn encode(model: &Model, written: &[Written], location: &str) -> Vec<Piece> {
    let (encoder, mut fields) =
        (Encoder { tensors: &model.tensors, written, location }, Pieces::default());
    // As other writers have it: the version first, which programs look for, and the imports after the graph.
    fields.number(1, model.ir_version);
    fields.message(7, encoder.graph(&model.graph));
    model.functions.iter().for_each(|function| fields.message(25, encoder.function(function)));
    fields.append(model.rest.clone());
    fields.0
}

fn info(own: &ValueInfo) -> Pieces {
    let mut fields = Pieces::default();
    fields.bytes(1, &own.name[..]);
    own.stated.iter().for_each(|stated| fields.bytes(2, &stated[..]));
    fields.append(own.rest.clone());
    fields
}

impl Encoder<'_> {
    fn graph(&self, graph: &Graph) -> Pieces {
        let mut fields = graph.rest.clone();
        graph.nodes.iter().for_each(|node| fields.message(1, self.node(node)));
        graph.initializers.iter().for_each(|&at| fields.message(5, self.tensor(at)));
        for (number, all) in [(11, &graph.inputs), (12, &graph.outputs), (13, &graph.infos)] {
            all.iter().for_each(|it| fields.message(number, info(it)));
        }
        fields
    }

    fn function(&self, Function { body, defaults, .. }: &Function) -> Pieces {
        let mut fields = body.rest.clone();
        body.nodes.iter().for_each(|node| fields.message(7, self.node(node)));
        defaults.iter().for_each(|it| fields.message(11, self.attribute(it)));
        body.infos.iter().for_each(|it| fields.message(12, info(it)));
        fields
    }

    fn node(&self, node: &Node) -> Pieces {
        let mut fields = Pieces::default();
        node.inputs.iter().for_each(|name| fields.bytes(1, &name[..]));
        node.outputs.iter().for_each(|name| fields.bytes(2, &name[..]));
        for (number, text) in [(3, &node.name), (4, &node.operator), (7, &node.domain)] {
            if !text.is_empty() {
                fields.bytes(number, &text[..]);
            }
        }
        node.attributes.iter().for_each(|it| fields.message(5, self.attribute(it)));
        fields.append(node.rest.clone());
        fields
    }

    fn attribute(&self, own: &Attribute) -> Pieces {
        let mut fields = Pieces::default();
        fields.bytes(1, &own.name[..]);
        own.float.iter().for_each(|&value| fields.float(2, value));
        own.integer.iter().for_each(|&value| fields.number(3, value));
        own.text.iter().for_each(|text| fields.bytes(4, &text[..]));
        own.stated
            .iter()
            .flat_map(|it| &it.stated)
            .for_each(|stated| fields.bytes(14, &stated[..]));
        own.tensors.iter().for_each(|&(number, at)| fields.message(number, self.tensor(at)));
        own.graphs.iter().for_each(|(number, graph)| fields.message(*number, self.graph(graph)));
        fields.append(own.rest.clone());
        fields
    }

    fn tensor(&self, at: usize) -> Pieces {
        let (own, mut fields) = (&self.tensors[at], Pieces::default());
        own.shape.iter().for_each(|&side| fields.number(1, side));
        fields.number(2, own.kind);
        if !own.name.is_empty() {
            fields.bytes(8, &own.name[..]);
        }
        match (self.written[at], &own.data) {
            (Written::Inline(len), _) => fields.message(9, Pieces(vec![Piece::Values(at, len)])),
            (Written::External { offset, len }, _) => {
                for (key, value) in [
                    ("location", self.location),
                    ("offset", &offset.to_string()),
                    ("length", &len.to_string()),
                ] {
                    let mut entry = Pieces::default();
                    entry.bytes(1, key);
                    entry.bytes(2, value);
                    fields.message(13, entry);
                }
                fields.number(14, 1);
            }
            (Written::Unchanged, Data::Coded(ranges)) => {
                ranges.iter().for_each(|it| fields.push(Piece::Input(it.clone())))
            }
            (Written::Unchanged, _) => {}
        }
        fields.append(own.rest.clone());
        fields
    }
}
