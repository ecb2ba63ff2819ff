//! A model as plain data. In each part, `rest` has the fields that are carried unread.

use std::ops::Range;

use halfcast::Format;

use super::wire::Pieces;

/// ONNX's numbers for the types that are told apart here.
pub(crate) const FLOAT: u64 = 1;
pub(crate) const BOOL: u64 = 9;
/// Each with its name in the attribute `to` before opset 6.
const FLOATS: [(u64, Format, &str); 4] = [
    (FLOAT, Format::F32, "FLOAT"),
    (10, Format::F16, "FLOAT16"),
    (11, Format::F64, "DOUBLE"),
    (16, Format::Bf16, "BFLOAT16"),
];

pub(crate) fn format_of(kind: u64) -> Option<Format> {
    FLOATS.iter().find(|it| it.0 == kind).map(|it| it.1)
}

pub(crate) fn kind_of(format: Format) -> u64 {
    FLOATS.iter().find(|it| it.1 == format).map_or(0, |it| it.0)
}

#[derive(Default)]
pub(crate) struct Model {
    pub ir_version: u64,
    /// The version of the standard operators, if it uses those.
    pub opset: Option<u64>,
    pub graph: Graph,
    pub functions: Vec<Function>,
    /// Those of all its graphs, which refer to them by their places here.
    pub tensors: Vec<Constant>,
    /// The types of its sparse tensors, which are carried unread.
    pub sparse: Vec<u64>,
    pub(super) rest: Pieces,
}

impl Model {
    /// The version of the standard operators that it or its functions use.
    pub fn any_opset(&self) -> Option<u64> {
        self.opset.or_else(|| self.functions.iter().find_map(|it| it.opset))
    }

    /// Has it import the standard operators, in the version `usual` if nothing in it uses them. Returns that.
    pub fn require_opset(&mut self, usual: u64) -> u64 {
        let version = self.any_opset().unwrap_or(usual);
        if self.opset.replace(version).is_none() {
            let mut import = Pieces::default();
            import.number(2, version);
            self.rest.message(8, import);
        }
        version
    }
}

/// An operator that the model itself defines, by other operators.
#[derive(Default)]
pub(crate) struct Function {
    /// These three are in its body's `rest` too, and are written from there.
    pub name: String,
    pub inputs: Vec<String>,
    pub opset: Option<u64>,
    /// The values of the attributes that a call leaves out.
    pub defaults: Vec<Attribute>,
    /// It holds only nodes and infos.
    pub body: Graph,
}

#[derive(Default)]
pub(crate) struct Graph {
    pub nodes: Vec<Node>,
    pub initializers: Vec<usize>,
    pub inputs: Vec<ValueInfo>,
    pub outputs: Vec<ValueInfo>,
    pub infos: Vec<ValueInfo>,
    /// The names of its sparse initializers.
    pub sparse: Vec<String>,
    pub(super) rest: Pieces,
}

impl Graph {
    /// Calls `visit` with itself, and with each graph within it.
    pub fn each<'a>(&'a self, visit: &mut dyn FnMut(&'a Self)) {
        visit(self);
        self.nodes.iter().flat_map(Node::graphs).for_each(|inner| inner.each(visit));
    }
}

#[derive(Default)]
pub(crate) struct Node {
    /// An empty name stands for a slot that is not used.
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    pub name: String,
    pub operator: String,
    pub domain: String,
    pub attributes: Vec<Attribute>,
    pub(super) rest: Pieces,
}

impl Node {
    pub fn cast(name: String, input: String, output: String, to: Format, opset: u64) -> Self {
        let (mut attribute, word) =
            (Attribute { name: "to".into(), ..Attribute::default() }, opset < 6);
        attribute.rest.number(20, if word { 3 } else { 2 });
        attribute.text = word.then(Vec::new);
        attribute.set_type(to);
        let (inputs, outputs, attributes) = (vec![input], vec![output], vec![attribute]);
        Self { inputs, outputs, name, operator: "Cast".into(), attributes, ..Self::default() }
    }

    /// Its operator, if that is a standard one.
    pub fn standard(&self) -> Option<&str> {
        matches!(&self.domain[..], "" | "ai.onnx").then_some(&self.operator)
    }

    pub fn attribute(&self, name: &str) -> Option<&Attribute> {
        self.attributes.iter().find(|it| it.name == name)
    }

    pub fn graphs(&self) -> impl Iterator<Item = &Graph> {
        self.attributes.iter().flat_map(|it| &it.graphs).map(|it| &it.1)
    }

    pub fn graphs_mut(&mut self) -> impl Iterator<Item = &mut Graph> {
        self.attributes.iter_mut().flat_map(|it| &mut it.graphs).map(|it| &mut it.1)
    }

    /// What messages call it. Many nodes have no name.
    pub fn label(&self) -> &str {
        [&self.name]
            .into_iter()
            .chain(&self.outputs)
            .find(|it| !it.is_empty())
            .unwrap_or(&self.operator)
    }
}

#[derive(Default)]
pub(crate) struct Attribute {
    pub name: String,
    pub integer: Option<u64>,
    pub float: Option<f32>,
    /// Only if it is short.
    pub text: Option<Vec<u8>>,
    /// The first of a list of integers, which itself is in `rest`.
    pub first_integer: Option<u64>,
    /// The largest finite magnitude in a list of floats, likewise.
    pub peak: Option<f32>,
    /// In a function, the attribute of the call that it takes its value from, likewise.
    pub reference: Option<Box<str>>,
    /// A whole type, such as that of an `Optional` with no input.
    pub stated: Option<Box<ValueInfo>>,
    /// Each with the number of its field, since one may stand alone or in a list.
    pub tensors: Vec<(u32, usize)>,
    pub graphs: Vec<(u32, Graph)>,
    pub(super) rest: Pieces,
}

impl Attribute {
    /// The type that it names, by a number or by a word.
    pub fn named_type(&self) -> Option<u64> {
        let by_word = || FLOATS.iter().find(|it| self.text.as_deref() == Some(it.2.as_bytes()));
        self.integer.or_else(|| Some(by_word()?.0))
    }

    pub fn set_type(&mut self, format: Format) {
        match (&mut self.text, FLOATS.iter().find(|it| it.1 == format)) {
            (Some(text), Some(row)) => *text = row.2.into(),
            _ => self.integer = Some(kind_of(format)),
        }
    }
}

#[derive(Default)]
pub(crate) struct ValueInfo {
    pub name: String,
    /// Its type, as it is stored.
    pub(super) stated: Option<Vec<u8>>,
    /// Where in that the type of its elements lies, which takes one byte.
    pub(super) element: Option<usize>,
    /// Otherwise it is a sequence, a map or the like.
    pub is_tensor: bool,
    pub(super) rest: Pieces,
}

impl ValueInfo {
    pub fn kind(&self) -> Option<u64> {
        Some(self.stated.as_ref()?[self.element?].into())
    }

    pub fn set_format(&mut self, format: Format) {
        if let (Some(stated), Some(at)) = (&mut self.stated, self.element) {
            stated[at] = kind_of(format) as u8;
        }
    }
}

/// A stored tensor.
#[derive(Default)]
pub(crate) struct Constant {
    pub name: String,
    pub shape: Vec<u64>,
    pub kind: u64,
    pub data: Data,
    pub(super) rest: Pieces,
}

#[derive(Clone, Default)]
pub(crate) enum Data {
    /// It has no values, or has them in a field that is carried unread.
    #[default]
    Other,
    /// Bare little-endian values, in the model's file.
    Inline(Range<u64>),
    /// Fields of the model's file that hold them as numbers of protobuf.
    Coded(Vec<Range<u64>>),
    External {
        location: String,
        offset: u64,
        len: Option<u64>,
    },
}
