//! Writes small ONNX models, and finds fields in them. The numbers are those of `onnx.proto`.

pub const FLOAT: u64 = 1;
pub const HALF: u64 = 10;
/// A field that no version of ONNX has.
pub const UNKNOWN: u64 = 99;

fn varint(value: u64) -> Vec<u8> {
    match value {
        ..0x80 => vec![value as u8],
        _ => [vec![value as u8 | 0x80], varint(value >> 7)].concat(),
    }
}

pub fn number(field: u64, value: u64) -> Vec<u8> {
    [varint(field << 3), varint(value)].concat()
}

pub fn bytes(field: u64, content: impl AsRef<[u8]>) -> Vec<u8> {
    let content = content.as_ref();
    [&varint(field << 3 | 2)[..], &varint(content.len() as u64), content].concat()
}

/// It has 32 × 32 values, in the fields `stored`.
pub fn tensor(name: &str, kind: u64, stored: &[u8]) -> Vec<u8> {
    [&number(1, 32), &number(1, 32), &number(2, kind), &bytes(8, name), stored].concat()
}

pub fn external(name: &str, location: &str, offset: u64) -> Vec<u8> {
    let entry = |key, value| bytes(13, [bytes(1, key), bytes(2, value)].concat());
    let offset = offset.to_string();
    tensor(
        name,
        FLOAT,
        &[entry("location", location), entry("offset", &offset), number(14, 1)].concat(),
    )
}

pub fn node(operator: &str, inputs: &str, output: &str) -> Vec<u8> {
    let inputs = inputs.split(' ').flat_map(|name| bytes(1, name));
    inputs.chain(bytes(2, output)).chain(bytes(4, operator)).collect()
}

/// It takes `x` and gives `y`.
pub fn model(opset: u64, nodes: &[Vec<u8>], tensors: &[Vec<u8>]) -> Vec<u8> {
    let info = |name| [bytes(1, name), bytes(2, bytes(1, number(1, FLOAT)))].concat();
    let parts = nodes.iter().map(|it| bytes(1, it)).chain(tensors.iter().map(|it| bytes(5, it)));
    let graph = Vec::from_iter(parts.chain([bytes(11, info("x")), bytes(12, info("y"))]).flatten());
    [number(1, 8), bytes(UNKNOWN, "kept"), bytes(7, graph), bytes(8, number(2, opset))].concat()
}

fn take_varint(rest: &mut &[u8]) -> u64 {
    let len = rest.iter().position(|&byte| byte < 0x80).unwrap() + 1;
    rest.split_off(..len).unwrap().iter().rfold(0, |sum, &byte| sum << 7 | u64::from(byte & 0x7F))
}

/// The contents of all fields at the end of a path of fields.
pub fn fields<'a>(mut message: &'a [u8], path: &[u64]) -> Vec<&'a [u8]> {
    let ([first, rest @ ..], mut found) = (path, Vec::new()) else { return vec![message] };
    while !message.is_empty() {
        let (tag, value) = (take_varint(&mut message), take_varint(&mut message));
        let content = message.split_off(..if tag & 7 == 2 { value as usize } else { 0 }).unwrap();
        if tag >> 3 == *first {
            found.extend(fields(content, rest));
        }
    }
    found
}

pub fn operators_of(model: &[u8]) -> String {
    String::from_utf8(fields(model, &[7, 1, 4]).join(&b' ')).unwrap()
}
