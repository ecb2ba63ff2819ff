//! A model's JSON files, in which values are replaced while every other byte stays.

use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::io::Source;
use crate::request::Tracker;
use crate::support::json::Members;
use crate::support::{Error, Result, invalid, limits, sort_by_key};

/// Text, and how it was saved.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Text {
    /// With its byte-order mark, if it has one.
    text: String,
    /// For UTF-16, whether it is big-endian.
    utf16: Option<bool>,
}

impl Text {
    pub fn to_bytes(&self) -> Vec<u8> {
        let Some(big) = self.utf16 else { return self.text.clone().into_bytes() };
        self.text
            .encode_utf16()
            .flat_map(if big { u16::to_be_bytes } else { u16::to_le_bytes })
            .collect()
    }
}

pub(crate) struct Document {
    saved: Text,
    /// The same as strict JSON, with every value in the same place.
    strict: String,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self> {
        let source = Source::open(path, Tracker::unwatched())?;
        Self::new(source.bytes(0, limits::HEADER.check(source.len)?, "the text")?)
    }

    pub fn new(bytes: Vec<u8>) -> Result<Self> {
        let utf16 = match bytes[..] {
            [0xFF, 0xFE, ..] | [1..=255, 0, ..] => Some(false),
            [0xFE, 0xFF, ..] | [0, 1..=255, ..] => Some(true),
            _ => None,
        };
        let text = match (utf16, bytes.as_chunks()) {
            (Some(big), (pairs, [])) => {
                let units = pairs.iter().copied().map(if big {
                    u16::from_be_bytes
                } else {
                    u16::from_le_bytes
                });
                String::from_utf16(&units.collect::<Vec<u16>>()).ok()
            }
            (Some(_), _) => None,
            (None, _) => String::from_utf8(bytes).ok(),
        };
        let text = text.ok_or_else(|| invalid("it is neither UTF-8 nor UTF-16 text"))?;
        Ok(Self { strict: strict(&text), saved: Text { text, utf16 } })
    }

    pub fn body(&self) -> &str {
        self.strict.trim_start_matches('\u{FEFF}')
    }

    /// Where a part of the body lies in the text.
    fn span(&self, part: &str) -> Range<usize> {
        let start = part.as_ptr().addr() - self.strict.as_ptr().addr();
        start..start + part.len()
    }

    /// Its values, unless it is not JSON.
    pub fn value(&self) -> Option<Value> {
        serde_json::from_str(self.body()).ok()
    }

    /// Why there is no object in the file at `path`, if there is such a file.
    pub fn fault(path: &Path) -> Option<Error> {
        let read = || members(Self::read(path)?.body()).map(drop);
        Some(path.is_file().then(read)?.err()?.at(path))
    }

    /// The parts of the body to take out, so that an object in it loses the members with these keys.
    pub fn removals<'a>(
        &'a self,
        object: &'a str,
        is_unwanted: impl Fn(&str, &str) -> bool,
    ) -> Result<Vec<&'a str>> {
        let (mut parts, mut start, mut any_stays) =
            (Vec::new(), self.span(object).start + 1, false);
        for (key, value) in members(object)? {
            let mut end = self.span(value).end;
            if !is_unwanted(&key, value) {
                any_stays = true;
            } else {
                // Each takes the comma before it, or the one after it if none stays before it.
                let rest = &self.strict[end..];
                end += rest
                    .trim_start()
                    .strip_prefix(',')
                    .filter(|_| !any_stays)
                    .map_or(0, |after| rest.len() - after.len());
                parts.push(&self.strict[start..end]);
            }
            start = end;
        }
        Ok(parts)
    }

    /// The text with parts of the body replaced. None if there are none.
    pub fn replaced(&self, mut changes: Vec<(&str, String)>) -> Option<Text> {
        sort_by_key(&mut changes, |(part, _)| part.as_ptr());
        let (old, mut text, mut done) = (&self.saved.text, String::new(), 0);
        for (part, value) in &changes {
            let span = self.span(part);
            text.extend([&old[done..span.start], value]);
            done = span.end;
        }
        (!changes.is_empty()).then(|| Text { text: text + &old[done..], utf16: self.saved.utf16 })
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

/// The keys of an object, and the text of their values.
pub(super) fn members(object: &str) -> Result<Vec<(String, &str)>> {
    let Members::<&RawValue>(members) = serde_json::from_str(object)
        .map_err(|error| invalid(format!("it is not the JSON expected: {error}")))?;
    Ok(members.into_iter().map(|(key, value)| (key, value.get())).collect())
}

/// The text of the values of `object` under any of `keys`.
pub(super) fn values<'a>(object: &'a str, keys: &[&str]) -> Result<Vec<&'a str>> {
    Ok(members(object)?
        .into_iter()
        .filter(|(key, _)| keys.contains(&key.as_str()))
        .map(|it| it.1)
        .collect())
}

/// The change that adds a member at the end of an object. With `is_alone`, no other stays in it.
pub(super) fn addition<'a>(
    object: &'a str,
    is_alone: bool,
    key: &str,
    value: &Value,
) -> (&'a str, String) {
    let end = object.trim_end().strip_suffix('}').unwrap_or(object).trim_end().len();
    (
        &object[end..end],
        format!("{}\n  \"{key}\": {}", if is_alone { "" } else { "," }, indented(value)),
    )
}

/// A value as it stands in an object at the top of a file.
pub(super) fn indented(value: &impl Serialize) -> String {
    serde_json::to_string_pretty(value).unwrap_or_default().replace('\n', "\n  ")
}
