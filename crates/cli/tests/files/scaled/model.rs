//! Small models, and the values of codes from the formats' definitions.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use crate::build::{floats, safetensors};
use crate::desk::Desk;

/// A dtype, a shape and data, by name.
pub type Tensors = BTreeMap<String, (String, Vec<usize>, Vec<u8>)>;

pub fn tensors<const N: usize>(all: [(&str, &str, &[usize], Vec<u8>); N]) -> Tensors {
    all.into_iter()
        .map(|(name, dtype, shape, data)| (name.into(), (dtype.into(), shape.into(), data)))
        .collect()
}

pub fn file(tensors: &Tensors) -> Vec<u8> {
    safetensors(&Vec::from_iter(
        tensors.iter().map(|(name, it)| (&name[..], &it.0[..], &it.1[..], &it.2[..])),
    ))
}

pub fn header(file: &[u8]) -> (Map<String, Value>, &[u8]) {
    let (header, data) = file[8..].split_at(u64::from_le_bytes(file.as_chunks().0[0]) as usize);
    (serde_json::from_slice(header).unwrap(), data)
}

pub fn read(file: &[u8]) -> Tensors {
    let (mut header, data) = header(file);
    header.remove("__metadata__");
    let entry = |(name, entry): (String, Value)| {
        let (shape, [start, end]): (_, [usize; 2]) =
            serde_json::from_value(json!([entry["shape"], entry["data_offsets"]])).unwrap();
        (name, (entry["dtype"].as_str().unwrap().to_owned(), shape, data[start..end].to_vec()))
    };
    header.into_iter().map(entry).collect()
}

pub fn singles(bytes: &[u8]) -> Vec<f32> {
    bytes.as_chunks().0.iter().map(|&it| f32::from_le_bytes(it)).collect()
}

/// Bytes below `end`, in no short pattern.
pub fn noise(len: usize, end: u64) -> Vec<u8> {
    (0..len as u64)
        .map(|at| (((at + 1).pow(2).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40) % end) as u8)
        .collect()
}

/// Values from −`size` to `size`.
pub fn weights(len: usize, size: f32) -> Vec<u8> {
    floats(&Vec::from_iter(
        noise(len, 255).iter().map(|&it| (f32::from(it) - 127.0) / 127.0 * size),
    ))
}

/// Of a finite code.
pub fn e4m3(code: u8) -> f32 {
    let (exponent, mantissa) = (i32::from(code >> 3 & 15), f32::from(code & 7));
    let magnitude =
        if exponent == 0 { mantissa / 512.0 } else { (8.0 + mantissa) * 2_f32.powi(exponent - 10) };
    if code < 128 { magnitude } else { -magnitude }
}

/// The code at an index, of those packed with the first in the low bits.
pub fn e2m1(codes: &[u8], at: usize) -> f32 {
    let code = codes[at / 2] >> (4 * (at % 2));
    [0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0][usize::from(code & 7)]
        * if code & 8 == 0 { 1.0 } else { -1.0 }
}

pub fn e8m0(scale: u8) -> f32 {
    2_f32.powi(i32::from(scale) - 127)
}

/// A folder `m` with these shards, their index and a config.
pub fn model(shards: &[Tensors], config: &Value) -> Desk {
    let (desk, mut map) = (Desk::with("m/config.json", format!("{config:#}")), Map::new());
    for (number, tensors) in shards.iter().enumerate() {
        let name = format!("model-{}-of-{}.safetensors", number + 1, shards.len());
        desk.write(&format!("m/{name}"), file(tensors));
        map.extend(tensors.keys().map(|key| (key.clone(), json!(name))));
    }
    let size: usize = shards.iter().flat_map(Tensors::values).map(|it| it.2.len()).sum();
    desk.write(
        "m/model.safetensors.index.json",
        json!({"metadata": {"total_size": size}, "weight_map": map}).to_string(),
    );
    desk
}

/// The tensors and the config of a folder, whose index must be right.
#[track_caller]
pub fn load(desk: &Desk, folder: &str) -> (Tensors, Value) {
    let json = |name: &str| {
        serde_json::from_slice::<Value>(&desk.read(&format!("{folder}/{name}"))).unwrap()
    };
    let (mut all, mut map) = (Tensors::new(), Map::new());
    for name in desk.list(folder).iter().filter(|name| name.ends_with(".safetensors")) {
        let own = read(&desk.read(&format!("{folder}/{name}")));
        map.extend(own.keys().map(|key| (key.clone(), json!(name))));
        all.extend(own);
    }
    let size: usize = all.values().map(|it| it.2.len()).sum();
    assert_eq!(
        json("model.safetensors.index.json"),
        json!({"metadata": {"total_size": size}, "weight_map": map})
    );
    (all, json("config.json"))
}

/// A model whose fused layers lie in two shards.
pub fn plain_model() -> Desk {
    let layer = |name, rows: &'static [usize], size| (name, "F32", rows, weights(64 * 64, size));
    let first = tensors([
        layer("embed_tokens.weight", &[64, 64], 1.0),
        layer("l.0.q_proj.weight", &[64, 64], 0.1),
        layer("l.0.o_proj.weight", &[64, 64], 0.1),
    ]);
    let second = tensors([
        layer("l.0.k_proj.weight", &[64, 64], 24.0),
        layer("l.0.mlp.gate.weight", &[64, 64], 1.0),
        layer("l.0.narrow.weight", &[512, 8], 1.0),
        layer("l.0.norm.weight", &[4096], 1.0),
    ]);
    model(&[first, second], &json!({"model_type": "llama", "dtype": "float32"}))
}
