//! Decides what the index and `config.json` say, from what the weights will be.

use halfcast::Format;

use super::document::{Document, Text, values};
use super::summary::Summary;
use crate::error::Result;
use crate::outcome::Notes;
use crate::request::Request;
use crate::target::Target;

/// A file's new text, or none if it is to be copied.
pub(crate) type Edit = (Option<Text>, Notes);

pub(crate) fn index(document: &Document, shards: &[&Summary]) -> Result<Edit> {
    let metadata = values(document.body(), &["metadata"])?.into_iter();
    let sizes: Vec<&str> =
        metadata.flat_map(|object| values(object, &["total_size"]).unwrap_or_default()).collect();
    let total: u64 = shards.iter().map(|shard| shard.bytes).sum();
    Ok((document.replaced(&sizes, &total.to_string()), Notes::default()))
}

pub(crate) fn config(
    request: &Request<'_>,
    document: Result<&Document>,
    weights: &[&Summary],
) -> Edit {
    // A loader builds the model in this type, which it cannot do in one of 8 bits.
    let name = match request.options.to {
        Some(Target::Format(Format::F64)) => Some("float64"),
        Some(Target::Format(Format::F32)) => Some("float32"),
        Some(Target::Format(Format::F16)) => Some("float16"),
        Some(Target::Format(Format::Bf16)) => Some("bfloat16"),
        _ => None,
    };
    let mut formats = weights.iter().flat_map(|shard| &shard.formats).peekable();
    let to = request.options.to.map(Target::name);
    let all_converted = formats.peek().is_some() && formats.all(|format| Some(&format[..]) == to);

    let found = document.and_then(|document| {
        let mut dtypes = values(document.body(), &["torch_dtype", "dtype"])?;
        // An object gives a type for each of a model's parts.
        dtypes.retain(|value| value.starts_with('"') || *value == "null");
        Ok((document, dtypes))
    });
    let mut notes = Notes::default();
    match (found, name) {
        (Ok((document, dtypes)), Some(name)) if all_converted => {
            return (document.replaced(&dtypes, &format!("\"{name}\"")), notes);
        }
        (Ok((_, dtypes)), _) if dtypes.is_empty() => {}
        (Ok(_), Some(name)) => notes
            .notices
            .push(format!("its dtype is unchanged, since not all the weights are {name}")),
        (Ok(_), None) => notes
            .notices
            .push("its dtype is unchanged, since models are not built in 8 bits".to_owned()),
        (Err(error), _) => {
            notes.warnings.push(format!("copied with its dtype unchanged: {}", error.message))
        }
    }
    (None, notes)
}
