//! Describes the tensor that one of PyTorch's `_rebuild` functions would make of its arguments.

use std::collections::HashMap;

use halfcast::{Endian, Format};

use super::objects::{Object, Objects, Value};
use crate::formats::checkpoint::view::View;
use crate::formats::checkpoint::{Dtype, Member, Tensor};
use crate::support::{Error, Result, counted, fail, invalid, limits, product};

/// The types that are not [`Format`]s: PyTorch's name, safetensors' word, and bytes in a value.
#[rustfmt::skip]
const TYPES: [(&str, &str, u64); 12] = [
    ("bool", "BOOL", 1), ("uint8", "U8", 1), ("int8", "I8", 1), ("uint16", "U16", 2), ("int16", "I16", 2),
    ("uint32", "U32", 4), ("int32", "I32", 4), ("uint64", "U64", 8), ("int64", "I64", 8),
    ("complex64", "C64", 8), ("float8_e8m0fnu", "F8_E8M0", 1), ("float4_e2m1fn_x2", "F4", 1),
];

/// The classes of storages, and the types that they hold.
#[rustfmt::skip]
const STORAGES: [(&str, &str); 18] = [
    ("Double", "float64"), ("Float", "float32"), ("Half", "float16"), ("BFloat16", "bfloat16"),
    ("Long", "int64"), ("Int", "int32"), ("Short", "int16"), ("Char", "int8"), ("Byte", "uint8"),
    ("Bool", "bool"), ("ComplexFloat", "complex64"), ("ComplexDouble", "complex128"), ("Untyped", "uint8"),
    ("QInt8", "int8"), ("QUInt8", "uint8"), ("QInt32", "int32"), ("QUInt4x2", "uint8"), ("QUInt2x4", "uint8"),
];

fn dtype(name: &str) -> Option<(Dtype, u64)> {
    match TYPES.iter().find(|it| it.0 == name) {
        Some(&(_, word, size)) => Some((Dtype::from_word(word), size)),
        None if name == "complex128" => Some((Dtype::Foreign("c16".to_owned(), None), 16)),
        None => name.parse().ok().map(|it: Format| (Dtype::Float(it), it.size() as u64)),
    }
}

fn malformed() -> Error {
    invalid("its description in the pickle is damaged")
}

fn number(value: Value) -> Result<u64> {
    let number = if let Value::Integer(it) = value { it.try_into().ok() } else { None };
    number.ok_or_else(malformed)
}

/// A storage as the pickle describes it.
pub(super) struct Storage<'a> {
    pub key: &'a str,
    dtype: Dtype,
    /// Bytes in a value.
    pub size: u64,
    /// Values before the part that is meant, which only early releases can state.
    skipped: u64,
}

impl<'a> Storage<'a> {
    /// None for an object of another kind.
    pub fn of(objects: &'a Objects, object: &Object) -> Option<Result<Self>> {
        let Object::Persistent(id) = object else { return None };
        let &[kind, class, key, _, _, ref part @ ..] = objects.sequence(*id)? else { return None };
        let read = || {
            let class = objects.global(class).ok_or_else(malformed)?;
            let word = class.rsplit('.').next().and_then(|it| it.strip_suffix("Storage"));
            let known = STORAGES.iter().find(|it| Some(it.0) == word).and_then(|it| dtype(it.1));
            let (dtype, size) =
                known.ok_or_else(|| invalid(format!("the storage class {class:?} is unknown")))?;
            let skipped = match part.first().and_then(|&it| objects.sequence(it)) {
                Some(&[_, skipped, _]) => number(skipped)?,
                _ => 0,
            };
            Ok(Self { key: objects.text(key).ok_or_else(malformed)?, dtype, size, skipped })
        };
        (objects.text(kind) == Some("storage")).then(read)
    }
}

/// Where a storage's bytes are.
pub(super) struct Place {
    pub member: Option<Member>,
    pub offset: u64,
    pub bytes: u64,
}

/// The storages of a file.
pub(super) struct Stored {
    pub places: HashMap<String, Place>,
    pub order: Endian,
}

/// Whether a value is an array of any kind, even one that cannot be read.
pub(super) fn is_tensor(objects: &Objects, value: Value) -> bool {
    let is_storage = |object| Storage::of(objects, object).is_some();
    objects.get(value).is_some_and(is_storage)
        || objects.call(value).is_some_and(|(name, arguments)| {
            (name.starts_with("torch.") && name.contains("._rebuild_"))
                || (name == "torch.nn.parameter.Parameter" && !arguments.is_empty())
                || (name.starts_with("numpy.")
                    && (name.ends_with("._reconstruct") || name.ends_with("._frombuffer")))
        })
}

/// Whether a value is a tensor that may have several values, or a parameter of any size.
pub(super) fn is_array(objects: &Objects, value: Value) -> bool {
    let Some((name, arguments)) = objects.call(value) else { return false };
    let shape = arguments.get(2).filter(|_| name.contains("._rebuild_tensor"));
    let is_scalar = shape.and_then(|&it| objects.sequence(it)).is_some_and(<[Value]>::is_empty);
    is_tensor(objects, value) && !is_scalar
}

pub(super) fn is_quantised(objects: &Objects, tensor: Value) -> bool {
    objects.call(tensor).is_some_and(|(name, _)| name.ends_with("._rebuild_qtensor"))
}

/// The tensor, without its name. One whose values cannot be read has no bytes, and a type that says why.
pub(super) fn tensor(objects: &Objects, value: Value, stored: &Stored) -> Result<Tensor> {
    let unread = |dtype| Ok(Tensor { dtype, ..Tensor::default() });
    let foreign = |what: &str| unread(Dtype::Foreign(what.to_owned(), None));
    let Some(mut call) = objects.call(value) else { return foreign("bare storage") };
    // The type that a tensor from another device is given as it is loaded.
    let mut loaded_type = None;
    for _ in 0..limits::NESTING.0 {
        let function = call.0.rsplit('.').next().unwrap_or_default();
        let inner = match (function.trim_start_matches("_rebuild_"), call.1) {
            ("tensor" | "tensor_v2", arguments) => {
                return loaded_as(
                    strided(objects, arguments, None, arguments.get(6), stored)?,
                    loaded_type,
                );
            }
            ("tensor_v3", arguments @ [_, _, _, _, _, _, dtype, ..]) => {
                return loaded_as(
                    strided(objects, arguments, Some(*dtype), arguments.get(7), stored)?,
                    loaded_type,
                );
            }
            ("device_tensor_from_cpu_tensor", &[data, dtype, ..]) if loaded_type.is_none() => {
                loaded_type = Some(objects.global(dtype).ok_or_else(malformed)?);
                objects.call(data)
            }
            ("Parameter" | "parameter" | "parameter_with_state", &[data, ..]) => objects.call(data),
            ("from_type" | "from_type_v2", &[function, _, arguments, _]) => {
                objects.global(function).zip(objects.sequence(arguments))
            }
            ("qtensor", _) => return unread(Dtype::Quantised("quantised tensor".to_owned())),
            ("wrapper_subclass", _) => {
                return unread(Dtype::Quantised("tensor subclass".to_owned()));
            }
            ("sparse_tensor", _) => return foreign("sparse tensor"),
            ("nested_tensor", _) => return foreign("nested tensor"),
            ("meta_tensor_no_storage", _) => return foreign("tensor without data"),
            ("_reconstruct" | "_frombuffer" | "device_tensor_from_numpy", _) => {
                return foreign("pickled array");
            }
            _ => fail!(Unsupported, "it is made by {:?}, which is not known", call.0),
        };
        call = inner.ok_or_else(malformed)?;
    }
    Err(malformed())
}

/// A tensor as it is once PyTorch has cast it to the type with this name.
fn loaded_as(stored: Tensor, name: Option<&str>) -> Result<Tensor> {
    let Some(name) = name else { return Ok(stored) };
    let loaded = dtype(name.trim_start_matches("torch.")).map(|it| it.0);
    match (stored.dtype.format(), loaded.as_ref().and_then(Dtype::format)) {
        _ if loaded.as_ref() == Some(&stored.dtype) => Ok(stored),
        (Some(from), Some(to)) => Ok(Tensor {
            dtype: Dtype::Float(to),
            bytes: stored.bytes / from.size() as u64 * to.size() as u64,
            cast_from: Some(Box::new(stored.clone())),
            ..stored
        }),
        _ => fail!(
            Unsupported,
            "it is stored as {} and loaded as {name}, and such a cast is made only between floats",
            stored.dtype.name()
        ),
    }
}

fn strided(
    objects: &Objects,
    arguments: &[Value],
    own_type: Option<Value>,
    flags: Option<&Value>,
    stored: &Stored,
) -> Result<Tensor> {
    let &[storage, first, shape, strides, ..] = arguments else { return Err(malformed()) };
    let storage = objects.get(storage).and_then(|it| Storage::of(objects, it));
    let storage = storage.ok_or_else(malformed)??;
    let (dtype, size) = match own_type.map(|it| objects.global(it).ok_or_else(malformed)) {
        None => (storage.dtype, storage.size),
        Some(name) => {
            let name = name?.trim_start_matches("torch.");
            let Some(known) = dtype(name) else {
                let dtype = Dtype::Foreign(format!("torch.{name}"), None);
                return Ok(Tensor { dtype, ..Tensor::default() });
            };
            known
        }
    };
    let numbers = |value| -> Result<Vec<u64>> {
        let items = objects.sequence(value).ok_or_else(malformed)?;
        limits::DIMENSIONS.check(items.len() as u64)?;
        items.iter().map(|&it| number(it)).collect()
    };
    let (mut shape, strides) = (numbers(shape)?, numbers(strides)?);
    if shape.len() != strides.len() {
        return Err(malformed());
    }
    let bytes = product(&[product(&shape)?, size])?;
    let is_set = |key| {
        let mut flags = flags.into_iter().flat_map(|&it| objects.entries(it)).take(8);
        flags.any(|[name, flag]| objects.text(name) == Some(key) && flag == Value::Integer(1))
    };
    let mut view = View::new(size, &shape, &strides)?;
    view.is_complex = matches!(&dtype.name()[..], "c64" | "c16");
    view.is_integer = dtype.name().starts_with(['i', 'u']);
    (view.negated, view.conjugated) = (is_set("neg"), is_set("conj") && view.is_complex);
    view.big_endian[0] = stored.order == Endian::Big;
    if view.negated && size == 1 && !view.is_integer {
        fail!(Invalid, "it is marked as negated, which {} cannot be", dtype.name());
    }

    let Some(place) = stored.places.get(storage.key) else {
        fail!(Invalid, "its storage, {:?}, is not in the file", storage.key)
    };
    let first = if bytes == 0 { 0 } else { product(&[number(first)? + storage.skipped, size])? };
    let end = first + if bytes == 0 { 0 } else { view.span(bytes) };
    if end > place.bytes {
        fail!(
            Invalid,
            "it ends {} past the end of its storage",
            counted(end - place.bytes, "byte")
        );
    }
    if place.member.as_ref().is_some_and(|it| it.deflated) && view.steps_back() {
        fail!(Unsupported, "it overlaps itself in a compressed storage; save the file again");
    }
    // PyTorch counts pairs of 4-bit values, and safetensors the values.
    if dtype.name() == "f4" {
        match shape.last_mut() {
            Some(side) => *side *= 2,
            None => shape.push(2),
        }
    }
    let (member, view) = (place.member.clone().map(Box::new), view.unless_plain());
    Ok(Tensor {
        dtype,
        shape,
        bytes,
        offset: place.offset + first,
        member,
        view,
        ..Tensor::default()
    })
}
