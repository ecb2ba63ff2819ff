//! Opens a model. The numbers of the fields are those of `onnx.proto`.

use std::ops::Range;

use super::graph::{
    Attribute, Constant, Data, FLOAT, Function, Graph, Model, Node, ValueInfo, format_of,
};
use super::wire::{BYTES, FIXED_32, Field, Fields, VARINT};
use crate::io::Source;
use crate::support::{Result, counted, fail, grouped, invalid, limits, product};

/// Longer strings of attributes are carried unread.
const WORD: u64 = 64;

#[derive(Default)]
struct Parser {
    model: Model,
    nodes: u64,
    parts: u64,
    text: u64,
    depth: u64,
}

pub(crate) fn open(source: &Source<'_>) -> Result<Model> {
    let (mut parser, mut has_graph) = (Parser::default(), false);
    Fields::new(source, 0).each(source.len, &mut |fields, field| {
        match (field.number, field.kind) {
            (7, BYTES) if !std::mem::replace(&mut has_graph, true) => {
                parser.model.graph = parser.graph(fields, field)?;
                return Ok(());
            }
            (25, BYTES) => {
                let function = parser.function(fields, field)?;
                parser.model.functions.push(function);
                return Ok(());
            }
            (7, BYTES) => {
                fail!(Invalid, "it has two graphs, as two ONNX models that were joined do")
            }
            (20, BYTES) => {
                fail!(Unsupported, "it has a graph for training, which is not converted")
            }
            (1, VARINT) => {
                parser.model.ir_version = field.value;
                return Ok(());
            }
            (8, BYTES) => {
                parser.model.opset = standard_version(fields, field)?.or(parser.model.opset)
            }
            _ => {}
        }
        fields.carry(field, &mut parser.model.rest)
    })?;
    // The imports are stored after the graph, so a file that was cut there lacks them.
    let is_standard = parser.model.graph.nodes.iter().any(|node| node.standard().is_some());
    if !has_graph {
        fail!(Invalid, "it has no graph, so it is no ONNX model; the download may be incomplete");
    } else if is_standard && parser.model.opset.is_none() && parser.model.ir_version >= 3 {
        fail!(Invalid, "it states no opset for its ONNX operators; the download may be incomplete");
    }
    // Before imports came, there was only the first.
    parser.model.opset = parser.model.opset.or(is_standard.then_some(1));
    Ok(parser.model)
}

/// The version of an import, if that is of the standard operators.
fn standard_version(fields: &mut Fields<'_>, import: Field) -> Result<Option<u64>> {
    let (mut domain, mut version) = (Node::default(), 0);
    fields.each(import.end, &mut |fields, field| {
        match (field.number, field.kind) {
            (1, BYTES) => domain.domain = fields.text(field)?,
            (2, VARINT) => version = field.value,
            _ => {}
        }
        Ok(())
    })?;
    Ok(domain.standard().map(|_| version))
}

impl Parser {
    /// Counts a part that is held in memory.
    fn count(&mut self, bytes: u64) -> Result<()> {
        (self.parts, self.text) = (self.parts + 1, self.text + bytes);
        limits::GRAPH_FIELDS.check(self.parts).and(limits::NAMES.check(self.text)).map(drop)
    }

    fn text(&mut self, fields: &mut Fields<'_>, field: Field) -> Result<String> {
        self.count(field.end - field.content).and_then(|()| fields.text(field))
    }

    fn graph(&mut self, fields: &mut Fields<'_>, whole: Field) -> Result<Graph> {
        let mut graph = Graph::default();
        self.depth += 1;
        limits::GRAPH_NESTING.check(self.depth)?;
        self.parts += 7;
        self.count(0)?;
        fields.each(whole.end, &mut |fields, field| {
            match (field.number, field.kind) {
                (1, BYTES) => graph.nodes.push(self.node(fields, field)?),
                (5, BYTES) => graph.initializers.push(self.tensor(fields, field)?),
                (11, BYTES) => graph.inputs.push(self.info(fields, field)?),
                (12, BYTES) => graph.outputs.push(self.info(fields, field)?),
                (13, BYTES) => graph.infos.push(self.info(fields, field)?),
                other => {
                    if other == (15, BYTES) {
                        graph.sparse.push(self.sparse(fields, field)?);
                    }
                    fields.carry(field, &mut graph.rest)?;
                }
            }
            Ok(())
        })?;
        self.depth -= 1;
        Ok(graph)
    }

    fn function(&mut self, fields: &mut Fields<'_>, whole: Field) -> Result<Function> {
        let mut own = Function::default();
        self.parts += 11;
        self.count(0)?;
        fields.each(whole.end, &mut |fields, field| {
            match (field.number, field.kind) {
                (7, BYTES) => own.body.nodes.push(self.node(fields, field)?),
                (11, BYTES) => own.defaults.push(self.attribute(fields, field)?),
                (12, BYTES) => own.body.infos.push(self.info(fields, field)?),
                other => {
                    match other {
                        (1, BYTES) => own.name = self.text(fields, field)?,
                        (4, BYTES) => own.inputs.push(self.text(fields, field)?),
                        (9, BYTES) => own.opset = standard_version(fields, field)?.or(own.opset),
                        _ => {}
                    }
                    fields.carry(field, &mut own.body.rest)?;
                }
            }
            Ok(())
        })?;
        Ok(own)
    }

    fn node(&mut self, fields: &mut Fields<'_>, whole: Field) -> Result<Node> {
        let mut node = Node::default();
        self.nodes += 1;
        limits::NODES.check(self.nodes)?;
        fields.each(whole.end, &mut |fields, field| {
            match (field.number, field.kind) {
                (1, BYTES) => node.inputs.push(self.text(fields, field)?),
                (2, BYTES) => node.outputs.push(self.text(fields, field)?),
                (3, BYTES) => node.name = self.text(fields, field)?,
                (4, BYTES) => node.operator = self.text(fields, field)?,
                (5, BYTES) => node.attributes.push(self.attribute(fields, field)?),
                (7, BYTES) => node.domain = self.text(fields, field)?,
                _ => fields.carry(field, &mut node.rest)?,
            }
            Ok(())
        })?;
        node.attributes.shrink_to_fit();
        Ok(node)
    }

    fn attribute(&mut self, fields: &mut Fields<'_>, whole: Field) -> Result<Attribute> {
        let mut own = Attribute::default();
        // It takes several times the memory of a name.
        self.parts += 7;
        self.count(0)?;
        fields.each(whole.end, &mut |fields, field| {
            match (field.number, field.kind) {
                (1, BYTES) => own.name = self.text(fields, field)?,
                (2, FIXED_32) => own.float = Some(f32::from_le_bytes(fields.array()?)),
                (3, VARINT) => own.integer = Some(field.value),
                (4, BYTES) if field.end - field.content <= WORD => {
                    own.text = Some(fields.bytes(field.content, field.end)?)
                }
                (5 | 10, BYTES) => own.tensors.push((field.number, self.tensor(fields, field)?)),
                (6 | 11, BYTES) => own.graphs.push((field.number, self.graph(fields, field)?)),
                (14, BYTES) => self.stated(fields, field, own.stated.get_or_insert_default())?,
                (number, kind) => {
                    match (number, kind) {
                        (8, VARINT) => _ = own.first_integer.get_or_insert(field.value),
                        (8, BYTES) if field.end > field.content => {
                            _ = own.first_integer.get_or_insert(fields.varint()?)
                        }
                        (7, FIXED_32 | BYTES) => {
                            while fields.position + 4 <= field.end {
                                let size = f32::from_le_bytes(fields.array()?).abs();
                                let peak = own.peak.get_or_insert(0.0);
                                *peak = if size.is_finite() { peak.max(size) } else { *peak };
                            }
                        }
                        (21, BYTES) => own.reference = Some(self.text(fields, field)?.into()),
                        (22 | 23, BYTES) => _ = self.sparse(fields, field)?,
                        _ => {}
                    }
                    fields.carry(field, &mut own.rest)?;
                }
            }
            Ok(())
        })?;
        Ok(own)
    }

    fn info(&mut self, fields: &mut Fields<'_>, whole: Field) -> Result<ValueInfo> {
        let mut info = ValueInfo::default();
        self.parts += 3;
        self.count(0)?;
        fields.each(whole.end, &mut |fields, field| {
            match (field.number, field.kind) {
                (1, BYTES) => info.name = self.text(fields, field)?,
                (2, BYTES) => self.stated(fields, field, &mut info)?,
                _ => fields.carry(field, &mut info.rest)?,
            }
            Ok(())
        })?;
        Ok(info)
    }

    /// Reads a type into `info`.
    fn stated(
        &mut self,
        fields: &mut Fields<'_>,
        field: Field,
        info: &mut ValueInfo,
    ) -> Result<()> {
        self.count(field.end - field.content)?;
        let element = find_element(fields, field, 0)?;
        info.element = element.map(|it| (it.0 - field.content) as usize);
        info.is_tensor = element.is_some_and(|it| it.1);
        info.stated = Some(fields.bytes(field.content, field.end)?);
        Ok(())
    }

    /// Returns its place among the model's tensors.
    fn tensor(&mut self, fields: &mut Fields<'_>, whole: Field) -> Result<usize> {
        let (mut own, mut is_external) = (Constant::default(), false);
        let (mut raw, mut coded, mut entries) = (None, Vec::<Range<u64>>::new(), Vec::new());
        // The content of the last field of floats, and how many fields hold numbers.
        let (mut floats, mut count) = (None, 0);
        fields.each(whole.end, &mut |fields, field| {
            match (field.number, field.kind) {
                (1, VARINT | BYTES) => fields.varints(field, &mut |side| {
                    own.shape.push(side);
                    limits::DIMENSIONS.check(own.shape.len() as u64).map(drop)
                })?,
                (2, VARINT) => own.kind = field.value,
                (4 | 5, _) => {
                    (floats, count) =
                        ((field.number == 4).then_some(field.content..field.end), count + 1);
                    match coded.last_mut().filter(|last| last.end == field.start) {
                        Some(last) => last.end = field.end,
                        None => self.count(0).map(|()| coded.push(field.start..field.end))?,
                    }
                }
                (8, BYTES) => own.name = self.text(fields, field)?,
                (9, BYTES) => raw = Some(field.content..field.end),
                (13, BYTES) => entries.push(self.entry(fields, field)?),
                (14, VARINT) => is_external = field.value == 1,
                _ => fields.carry(field, &mut own.rest)?,
            }
            Ok(())
        })?;
        let place = format!("tensor {:?}", own.name);
        own.data = match raw.or(floats.filter(|_| count == 1 && own.kind == FLOAT)) {
            _ if is_external => external(&entries).map_err(|error| error.within(&place))?,
            Some(range) => Data::Inline(range),
            None if coded.is_empty() => Data::Other,
            None => Data::Coded(coded),
        };
        check_size(&own).map_err(|error| error.within(&place))?;
        self.model.tensors.push(own);
        Ok(limits::TENSORS.check(self.model.tensors.len() as u64)? - 1)
    }

    /// A key and its value.
    fn entry(&mut self, fields: &mut Fields<'_>, whole: Field) -> Result<[String; 2]> {
        let mut entry: [String; 2] = Default::default();
        self.count(0)?;
        fields.each(whole.end, &mut |fields, field| {
            if let (number @ (1 | 2), BYTES) = (field.number, field.kind) {
                entry[number as usize - 1] = self.text(fields, field)?;
            }
            Ok(())
        })?;
        Ok(entry)
    }

    /// Notes the type of a sparse tensor, and returns its name.
    fn sparse(&mut self, fields: &mut Fields<'_>, whole: Field) -> Result<String> {
        let mut name = String::new();
        fields.each(whole.end, &mut |fields, field| {
            if let (number @ (1 | 2), BYTES) = (field.number, field.kind) {
                self.tensor(fields, field)?;
                let part = self.model.tensors.pop().unwrap_or_default();
                if let Data::External { .. } = part.data {
                    fail!(
                        Unsupported,
                        "the sparse tensor {:?} has external data, which is not carried",
                        part.name
                    );
                } else if number == 1 {
                    self.model.sparse.push(part.kind);
                    name = part.name;
                }
            }
            Ok(())
        })?;
        self.count(0).map(|()| name)
    }
}

/// Where in the file a type states that of its elements, and whether it is a plain tensor's.
fn find_element(fields: &mut Fields<'_>, whole: Field, depth: u64) -> Result<Option<(u64, bool)>> {
    let mut found = None;
    limits::NESTING.check(depth)?;
    fields.each(whole.end, &mut |fields, form| {
        let end = if form.kind == BYTES { form.end } else { 0 };
        fields.each(end, &mut |fields, field| {
            match (form.number, field.number, field.kind) {
                // A tensor, dense or sparse. Every type's number takes one byte.
                (1 | 8, 1, VARINT) if field.end == field.start + 2 => {
                    found = Some((field.start + 1, depth == 0 && form.number == 1));
                }
                // A sequence, an optional value, and the values of a map.
                (4 | 9, 1, BYTES) | (5, 2, BYTES) => {
                    found = find_element(fields, field, depth + 1)?
                }
                _ => {}
            }
            Ok(())
        })
    })?;
    Ok(found)
}

fn external(entries: &[[String; 2]]) -> Result<Data> {
    let value = |key: &str| entries.iter().rfind(|it| it[0] == key).map(|it| &it[1]);
    let number = |key: &str| {
        let parse = |text: &String| {
            text.trim()
                .parse()
                .map_err(|_| invalid(format!("its {key} is {text:?}, and must be a number")))
        };
        value(key).map(parse).transpose()
    };
    let location = value("location").ok_or_else(|| invalid("its external data has no location"))?;
    Ok(Data::External {
        location: location.clone(),
        offset: number("offset")?.unwrap_or(0),
        len: number("length")?,
    })
}

fn check_size(Constant { shape, kind, data, .. }: &Constant) -> Result<()> {
    let Some(format) = format_of(*kind) else { return product(shape).map(drop) };
    let (values, size) = (product(shape)?, format.size() as u64);
    let found = match data {
        Data::Inline(range) => range.end - range.start,
        Data::External { len: Some(len), .. } => *len,
        // Each value takes a byte or more.
        Data::Coded(ranges) => {
            ranges.iter().map(|it| it.end - it.start).sum::<u64>().min(values) * size
        }
        Data::Other if size < 8 => 0,
        _ => return Ok(()),
    };
    if found != values * size {
        fail!(
            Invalid,
            "its shape needs {}, but it has {}",
            counted(values * size, "byte"),
            grouped(found)
        );
    }
    Ok(())
}

/// The `len` bytes of the values of [`Data::Coded`], each of `size` bytes.
pub(crate) fn decode_values(
    source: &Source<'_>,
    ranges: &[Range<u64>],
    size: usize,
    len: u64,
) -> Result<Vec<u8>> {
    let mut values = Vec::new();
    for range in ranges {
        Fields::new(source, range.start).each(range.end, &mut |fields, field| {
            while field.number == 4 && fields.position < field.end {
                values.extend(fields.array::<4>()?);
            }
            fields.varints(field, &mut |bits| {
                values.extend(&bits.to_le_bytes()[..size]);
                Ok(())
            })
        })?;
    }
    if values.len() as u64 != len {
        fail!(
            Invalid,
            "its shape needs {}, but it has {}",
            counted(len, "byte"),
            grouped(values.len() as u64)
        );
    }
    Ok(values)
}
