//! Small PyTorch and GGUF files, written from the descriptions of their layouts.

use serde_json::{Value, json};

use crate::build::{npz, words};

/// A safetensors tensor's dtype and shape, and its data.
#[track_caller]
pub fn stored(file: &[u8], name: &str) -> (Value, Vec<u8>) {
    let (header, data) = split(file);
    let entry = &header[name];
    let at = |end: usize| entry["data_offsets"][end].as_u64().unwrap() as usize;
    (json!([entry["dtype"], entry["shape"]]), data[at(0)..at(1)].to_vec())
}

/// The names of its tensors, sorted.
pub fn names(file: &[u8]) -> Vec<String> {
    let mut names: Vec<String> = split(file).0.as_object().unwrap().keys().cloned().collect();
    names.retain(|name| name != "__metadata__");
    names.sort();
    names
}

fn split(file: &[u8]) -> (Value, &[u8]) {
    let (header, data) = file[8..].split_at(u64::from_le_bytes(file.as_chunks().0[0]) as usize);
    (serde_json::from_slice(header).unwrap(), data)
}

pub fn text(text: &str) -> Vec<u8> {
    [b"X", &words(&[text.len() as u32])[..], text.as_bytes()].concat()
}

fn integer(number: u32) -> Vec<u8> {
    [b"J", &words(&[number])[..]].concat()
}

pub fn dictionary(entries: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let entries: Vec<u8> =
        entries.iter().flat_map(|it| [text(it.0), it.1.clone()].concat()).collect();
    [b"}(", &entries[..], b"u"].concat()
}

/// A call of `function`, whose module and name a line feed parts.
pub fn call(function: &str, arguments: &[Vec<u8>]) -> Vec<u8> {
    [format!("c{function}\n(").as_bytes(), &arguments.concat(), b"tR"].concat()
}

/// A tensor in a pickle.
#[derive(Clone, Copy)]
pub struct Pickled<'a> {
    pub class: &'a str,
    pub storage: u32,
    pub offset: u32,
    pub shape: &'a [u32],
    pub strides: &'a [u32],
    pub negated: bool,
    pub is_legacy: bool,
}

impl<'a> Pickled<'a> {
    pub fn new(shape: &'a [u32], strides: &'a [u32]) -> Self {
        Self {
            class: "Float",
            storage: 0,
            offset: 0,
            shape,
            strides,
            negated: false,
            is_legacy: false,
        }
    }

    pub fn bytes(self) -> Vec<u8> {
        let tuple = |all: &[u32]| {
            [b"(".into(), all.iter().flat_map(|&it| integer(it)).collect(), vec![b't']].concat()
        };
        let id = [
            b"(".into(),
            text("storage"),
            format!("ctorch\n{}Storage\n", self.class).into(),
            text(&self.storage.to_string()),
            text("cuda:0"),
            integer(4),
            if self.is_legacy { b"NtQ".into() } else { b"tQ".into() },
        ];
        let flags = if self.negated { dictionary(&[("neg", vec![0x88])]) } else { Vec::new() };
        let hooks = call("collections\nOrderedDict", &[]);
        let view = [integer(self.offset), tuple(self.shape), tuple(self.strides)].concat();
        call("torch._utils\n_rebuild_tensor_v2", &[id.concat(), view, vec![0x89], hooks, flags])
    }
}

fn whole(pickle: &[u8]) -> Vec<u8> {
    [b"\x80\x02", pickle, b"."].concat()
}

pub fn zipped_with(pickle: &[u8], members: &[(&str, &[u8])], deflated: bool) -> Vec<u8> {
    npz(&[&[("m/data.pkl", &whole(pickle)[..])], members].concat(), deflated)
}

pub fn zipped(pickle: &[u8], storages: &[&[u8]], deflated: bool) -> Vec<u8> {
    let members = ["m/data/0", "m/data/1"].into_iter().zip(storages.iter().copied());
    zipped_with(pickle, &Vec::from_iter(members), deflated)
}

/// Each storage comes with its count of values.
pub fn legacy(pickle: &[u8], storages: &[(u32, &[u8])]) -> Vec<u8> {
    let keys: Vec<u8> = (0..storages.len()).flat_map(|key| text(&key.to_string())).collect();
    let keys = [b"](", &keys[..], b"e"].concat();
    let pickles = [&b"\x8A\x0Al\xFC\x9CF\xF9 j\xA8P\x19"[..], b"M\xE9\x03", b"}", pickle, &keys];
    let data = storages.iter().flat_map(|(count, data)| [&words(&[*count, 0])[..], data].concat());
    pickles.into_iter().flat_map(whole).chain(data).collect()
}

/// A name, a type's number, sides from the fastest, and data.
pub type Record<'a> = (&'a str, u32, &'a [u32], &'a [u8]);

pub fn gguf(file_type: u32, alignment: u32, tensors: &[Record<'_>]) -> Vec<u8> {
    let string = |text: &str| [&words(&[text.len() as u32, 0])[..], text.as_bytes()].concat();
    let pad =
        |bytes: &mut Vec<u8>| bytes.resize(bytes.len().next_multiple_of(alignment as usize), 0);
    let mut file = [
        b"GGUF".into(),
        words(&[3, tensors.len() as u32, 0, 3, 0]),
        [string("tokens"), words(&[9, 8, 2, 0]), string("a"), string("bc")].concat(),
        [string("general.file_type"), words(&[4, file_type])].concat(),
        [string("general.alignment"), words(&[4, alignment])].concat(),
    ]
    .concat();
    let mut data = Vec::new();
    for (name, kind, sides, bytes) in tensors {
        file.extend([string(name), words(&[sides.len() as u32])].concat());
        file.extend(sides.iter().flat_map(|&side| words(&[side, 0])));
        file.extend(words(&[*kind, data.len() as u32, 0]));
        data.extend_from_slice(bytes);
        pad(&mut data);
    }
    pad(&mut file);
    [file, data].concat()
}
