//! The JSON files that describe a model's weights: the index of its shards, and `config.json`.
//! One value in each is replaced, and every other byte stays.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Component, Path, PathBuf};

use halfcast::Format;
use serde_json::value::RawValue;

use crate::error::{Result, fail, invalid};
use crate::json::Members;
use crate::progress::Tracker;
use crate::run::{Outcome, Run};
use crate::sink::Sink;
use crate::source::Source;
use crate::tensors::safetensors::{Header, Tensor};
use crate::{Target, limits, unwatched};

/// JSON text, and how it was saved.
struct Document {
    /// With its byte-order mark, if it has one.
    text: String,
    /// The same as strict JSON, with every value in the same place.
    strict: String,
    /// For UTF-16, how a unit is stored.
    utf16: Option<fn(u16) -> [u8; 2]>,
}

impl Document {
    fn read(source: &Source<'_>) -> Result<Self> {
        let bytes = source.bytes(0, limits::HEADER.check(source.len)?, "the text")?;
        let utf16: Option<fn(u16) -> [u8; 2]> = match bytes[..] {
            [0xFF, 0xFE, ..] | [1..=255, 0, ..] => Some(u16::to_le_bytes),
            [0xFE, 0xFF, ..] | [0, 1..=255, ..] => Some(u16::to_be_bytes),
            _ => None,
        };
        let text = match (utf16, bytes.as_chunks()) {
            (Some(store), (pairs, [])) => {
                // Swapping bytes is its own inverse.
                let units: Vec<u16> = pairs
                    .iter()
                    .map(|&pair| u16::from_ne_bytes(store(u16::from_ne_bytes(pair))))
                    .collect();
                String::from_utf16(&units).ok()
            }
            (Some(_), _) => None,
            (None, _) => String::from_utf8(bytes).ok(),
        };
        let text = text.ok_or_else(|| invalid("it is neither UTF-8 nor UTF-16 text"))?;
        Ok(Self { strict: strict(&text), text, utf16 })
    }

    fn body(&self) -> &str {
        self.strict.trim_start_matches('\u{FEFF}')
    }

    /// Where a part of the body lies in the text.
    fn span(&self, part: &str) -> Range<usize> {
        let start = part.as_ptr().addr() - self.strict.as_ptr().addr();
        start..start + part.len()
    }

    /// Writes the text, with each of `spans`, which are in order, replaced.
    fn write(mut self, spans: &[Range<usize>], value: &str, sink: &Sink) -> Result<Outcome> {
        spans.iter().rev().for_each(|span| self.text.replace_range(span.clone(), value));
        let bytes = match self.utf16 {
            Some(store) => self.text.encode_utf16().flat_map(store).collect(),
            None => self.text.into_bytes(),
        };
        sink.write_at(0, &bytes)?;
        Ok(Outcome { copied: spans.is_empty(), ..Outcome::default() })
    }
}

/// Python writes `NaN` and `Infinity`, which JSON lacks. Each becomes a number of the same length.
fn strict(text: &str) -> String {
    let (mut strict, mut quoted, mut escaped) = (String::with_capacity(text.len()), false, false);
    for c in text.chars() {
        strict.push(c);
        quoted ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        if let Some(word) =
            ["NaN", "Infinity"].iter().find(|word| !quoted && strict.ends_with(**word))
        {
            strict.replace_range(strict.len() - word.len().., &"1".repeat(word.len()));
        }
    }
    strict
}

/// The text of the values of `object` under any of `keys`.
fn values<'a>(object: &'a str, keys: &[&str]) -> Result<Vec<&'a str>> {
    let Members::<&RawValue>(members) = serde_json::from_str(object)
        .map_err(|error| invalid(format!("it is not the JSON expected: {error}")))?;
    Ok(members
        .iter()
        .filter(|(key, _)| keys.contains(&key.as_str()))
        .map(|(_, value)| value.get())
        .collect())
}

/// Also for a variant's index, such as `model.safetensors.index.fp16.json`.
pub(crate) fn is_index(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.contains(".safetensors.index.") && name.ends_with(".json") && !name.starts_with("._")
}

/// The shards that an index names, all of which exist and lie within its folder.
pub(crate) fn shards(index: &Path) -> Result<BTreeSet<PathBuf>> {
    let document = Document::read(&Source::open(index, &Tracker::new(&unwatched, None))?)?;
    let [map] = values(document.body(), &["weight_map"])?[..] else {
        fail!(Invalid, "it has no single \"weight_map\"")
    };
    let Members::<PathBuf>(members) = serde_json::from_str(map)
        .map_err(|error| invalid(format!("its \"weight_map\" is malformed: {error}")))?;
    let shards: BTreeSet<PathBuf> = members.into_iter().map(|(_, shard)| shard).collect();
    for shard in &shards {
        if !shard.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
        {
            fail!(Invalid, "the shard {shard:?} lies outside the model's folder");
        }
        if !index.with_file_name(shard).is_file() {
            fail!(Invalid, "the shard {shard:?} is missing; the download may be incomplete");
        }
    }
    Ok(shards)
}

/// Calls `visit` for each tensor of outputs that other tasks have written.
fn each_tensor(outputs: &[PathBuf], mut visit: impl FnMut(&Tensor)) -> Result<()> {
    let tracker = Tracker::new(&unwatched, None);
    for path in outputs {
        let Ok(header) = Source::open(path, &tracker).and_then(|source| Header::read(&source))
        else {
            fail!(Invalid, "not written, since it describes {}, which was not", path.display());
        };
        header.tensors.iter().for_each(&mut visit);
    }
    Ok(())
}

pub(crate) fn write_index(source: &Source<'_>, shards: &[PathBuf], sink: &Sink) -> Result<Outcome> {
    let mut total = 0;
    each_tensor(shards, |tensor| total += tensor.len())?;
    let document = Document::read(source)?;
    let metadata = values(document.body(), &["metadata"])?;
    let sizes =
        metadata.into_iter().flat_map(|object| values(object, &["total_size"]).unwrap_or_default());
    let spans: Vec<Range<usize>> = sizes.map(|value| document.span(value)).collect();
    document.write(&spans, &total.to_string(), sink)
}

pub(crate) fn write_config(
    run: &Run<'_>,
    source: &Source<'_>,
    weights: &[PathBuf],
    sink: &Sink,
) -> Result<Outcome> {
    let (mut converted, mut others) = (false, false);
    each_tensor(weights, |tensor| match tensor.format().map(Target::Format) {
        format if format == run.options.to => converted = true,
        format => others |= format.is_some(),
    })?;
    // A loader builds the model in this type, which it cannot do in one of 8 bits.
    let name = match run.options.to {
        Some(Target::Format(Format::F64)) => Some("float64"),
        Some(Target::Format(Format::F32)) => Some("float32"),
        Some(Target::Format(Format::F16)) => Some("float16"),
        Some(Target::Format(Format::Bf16)) => Some("bfloat16"),
        _ => None,
    };

    let found = Document::read(source).and_then(|document| {
        let spans: Vec<Range<usize>> = values(document.body(), &["torch_dtype", "dtype"])?
            .iter()
            // An object gives a type for each of a model's parts.
            .filter(|value| value.starts_with('"') || **value == "null")
            .map(|value| document.span(value))
            .collect();
        Ok((document, spans))
    });
    let mut outcome = Outcome { copied: true, ..Outcome::default() };
    match (found, name) {
        (Ok((document, spans)), Some(name)) if converted && !others => {
            return document.write(&spans, &format!("\"{name}\""), sink);
        }
        (Ok((_, spans)), _) if spans.is_empty() => {}
        (Ok(_), Some(name)) => outcome
            .notices
            .push(format!("its dtype is unchanged, since not all the weights are {name}")),
        (Ok(_), None) => outcome
            .notices
            .push("its dtype is unchanged, since models are not built in 8 bits".to_owned()),
        (Err(error), _) => {
            outcome.warnings.push(format!("copied with its dtype unchanged: {}", error.message))
        }
    }
    sink.copy(source)?;
    Ok(outcome)
}
