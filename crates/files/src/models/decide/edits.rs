//! Decides what the index and `config.json` say, from what the weights will be.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use halfcast::Format;

use super::model::Quantisation;
use crate::formats::Tensor;
use crate::models::config::DESCRIPTIONS;
use crate::models::document::{Document, Text, addition, indented, members, values};
use crate::models::names;
use crate::models::quantised::Layers;
use crate::request::{Request, Target};
use crate::results::Notes;
use crate::support::Result;

/// A file's new text, or none if it is to be copied.
pub(crate) type Edit = (Option<Text>, Notes);

const DTYPE: [&str; 2] = ["torch_dtype", "dtype"];
/// A loader builds the model in this type, which it cannot do in one of 8 bits.
const NAMES: [(Format, &str); 4] = [
    (Format::F64, "float64"),
    (Format::F32, "float32"),
    (Format::F16, "float16"),
    (Format::Bf16, "bfloat16"),
];

/// The tensors that a JSON file describes, as they will be written.
pub(crate) struct Weights<'a> {
    pub tensors: Vec<&'a Tensor>,
    /// The name of a file that loaders would take in their place, and that is not converted.
    pub unconverted: Option<String>,
}

impl Weights<'_> {
    /// Whether most of the floats outside quantised layers are `to`, of the tensors whose names have `word`.
    fn are_mostly(&self, to: Format, word: &str, layers: &Layers<'_>) -> Option<bool> {
        let (mut theirs, mut others) = (0, 0);
        for tensor in
            self.tensors.iter().filter(|it| it.name.contains(word) && !layers.hold(&it.name))
        {
            if let Some(format) = tensor.dtype.format() {
                *if format == to { &mut theirs } else { &mut others } +=
                    tensor.bytes / format.size() as u64;
            }
        }
        (theirs + others > 0).then_some(theirs > others)
    }

    /// The target and its name in a config, or why that may not be stated.
    fn dtype(
        &self,
        request: &Request<'_>,
        layers: &Layers<'_>,
    ) -> std::result::Result<(Format, &'static str), String> {
        let Some(&(to, name)) =
            NAMES.iter().find(|(format, _)| request.to == Some(Target::Format(*format)))
        else {
            return Err("models are not built in 8 bits".to_owned());
        };
        match &self.unconverted {
            Some(unconverted) => {
                Err(format!("the main weights, {unconverted:?}, are not converted"))
            }
            None if self.are_mostly(to, "", layers) == Some(true) => Ok((to, name)),
            None => Err(format!("no more than half of the weights are {name}")),
        }
    }
}

/// The dtypes of a config and of those within it, each with the first word of its own key.
fn dtypes<'a>(
    object: &'a str,
    word: &str,
    depth: u32,
    found: &mut Vec<(&'a str, String)>,
) -> Result<()> {
    for (key, value) in members(object)? {
        let is_float =
            value.trim_matches('"').trim_start_matches("torch.").parse::<Format>().is_ok();
        if DTYPE.contains(&&key[..])
            && (is_float || (depth == 0 && (value == "null" || value.starts_with('"'))))
        {
            found.push((value, word.to_owned()));
        } else if value.starts_with('{')
            && depth < 8
            && !key.contains("quant")
            && key != "compression_config"
        {
            let is_config = key.ends_with("_config") || !values(value, &["model_type"])?.is_empty();
            if is_config {
                dtypes(value, key.split('_').next().unwrap_or(""), depth + 1, found)?;
            }
        }
    }
    Ok(())
}

/// What becomes of an index's list of tensors and their shards.
pub(crate) enum Shards<'a> {
    Same,
    /// They were PyTorch's and become safetensors.
    Renamed,
    /// Tensors come or go.
    Anew(BTreeMap<&'a str, String>),
}

pub(crate) fn index(
    request: &Request<'_>,
    document: &Document,
    shards: Shards<'_>,
    weights: &Weights<'_>,
    config: Option<&serde_json::Value>,
) -> Result<Edit> {
    let total: u64 = weights.tensors.iter().map(|tensor| tensor.bytes).sum();
    let dtype = weights.dtype(request, &Layers::find(weights.tensors.iter().copied(), config)).ok();
    let mut changes = Vec::new();
    for (key, value) in values(document.body(), &["metadata"])?
        .into_iter()
        .flat_map(|it| members(it).unwrap_or_default())
    {
        match dtype {
            _ if key == "total_size" => changes.push((value, total.to_string())),
            Some((_, name)) if DTYPE.contains(&&key[..]) && value.starts_with('"') => {
                changes.push((value, format!("\"{name}\"")))
            }
            _ => {}
        }
    }
    for map in values(document.body(), &["weight_map"])? {
        if let Shards::Anew(new) = &shards {
            changes.push((map, indented(new)));
        }
        for (_, value) in if matches!(shards, Shards::Renamed) { members(map)? } else { Vec::new() }
        {
            let old: String = serde_json::from_str(value).unwrap_or_default();
            // The folders keep their spelling, which a path would change on Windows.
            let (folder, name) = old.split_at(old.rfind(['/', '\\']).map_or(0, |at| at + 1));
            let new = format!("{folder}{}", names::as_safetensors(Path::new(name)).display());
            changes.push((value, serde_json::Value::String(new).to_string()));
        }
    }
    Ok((document.replaced(changes), Notes::default()))
}

/// The change that adds names to a list of exceptions, which the object may lack.
fn excepted<'a>(object: &'a str, key: &str, names: &[String]) -> Result<(&'a str, String)> {
    let old = values(object, &[key, "ignored_layers"])?.into_iter().min_by_key(|&it| it == "null");
    let mut all: Vec<String> = old.and_then(|it| serde_json::from_str(it).ok()).unwrap_or_default();
    let known: HashSet<String> = all.iter().cloned().collect();
    all.extend(names.iter().filter(|name| !known.contains(*name)).cloned());
    Ok(match old {
        Some(old) => (old, indented(&all)),
        None => addition(object, members(object)?.is_empty(), key, &all.into()),
    })
}

/// The changes to a config's description of its quantisation, and to that of its text model.
fn requantised<'a>(
    document: &'a Document,
    quantisation: &Quantisation,
) -> Result<Vec<(&'a str, String)>> {
    let is_description = |key: &str, value: &str| {
        DESCRIPTIONS.contains(&key) && (value.starts_with('{') || key == DESCRIPTIONS[0])
    };
    let (top, mut changes) = (document.body().trim(), Vec::new());
    for object in
        values(top, &["text_config"])?.into_iter().filter(|it| it.starts_with('{')).chain([top])
    {
        match quantisation {
            Quantisation::Unchanged | Quantisation::Undescribed => {}
            Quantisation::Except(key, names) => {
                for own in
                    values(object, &DESCRIPTIONS)?.into_iter().filter(|it| it.starts_with('{'))
                {
                    changes.push(excepted(own, key, names)?);
                    // MLX has an entry for each layer that differs from the rest, and false for a plain one.
                    let plain: HashSet<&String> = names.iter().collect();
                    let entries = members(own)?.into_iter().filter(|it| plain.contains(&it.0));
                    changes.extend(entries.map(|it| (it.1, "false".to_owned())));
                }
            }
            _ => changes.extend(
                document
                    .removals(object, is_description)?
                    .into_iter()
                    .map(|part| (part, String::new())),
            ),
        }
    }
    if let Quantisation::New(new) = quantisation {
        let is_alone = members(top)?.iter().all(|(key, value)| is_description(key, value));
        changes.push(addition(top, is_alone, DESCRIPTIONS[0], new));
    }
    Ok(changes)
}

/// ModelOpt's own file, with more layers that are not quantised.
pub(crate) fn modelopt(document: &Document, layers: &[String]) -> Result<Edit> {
    let changes = values(document.body(), &["quantization"])?
        .into_iter()
        .map(|it| excepted(it, "exclude_modules", layers));
    Ok((document.replaced(changes.collect::<Result<_>>()?), Notes::default()))
}

/// An older model's own file, with more layers that are not quantised.
pub(crate) fn old_config(document: &Document, key: &str, layers: &[String]) -> Result<Edit> {
    Ok((document.replaced(vec![excepted(document.body().trim(), key, layers)?]), Notes::default()))
}

pub(crate) fn config(
    request: &Request<'_>,
    document: &Document,
    weights: &Weights<'_>,
    quantisation: &Quantisation,
) -> Result<Edit> {
    let (mut found, mut notes) = (Vec::new(), Notes::default());
    dtypes(document.body(), "", 0, &mut found)?;
    let layers = Layers::find(weights.tensors.iter().copied(), document.value().as_ref());
    let mut changes = requantised(document, quantisation)?;
    match weights.dtype(request, &layers) {
        _ if matches!(request.to, Some(Target::Scheme(_))) => {}
        Ok((to, name)) => {
            for (value, word) in found {
                // Vision towers are called `vision_tower`, `vision_model` or `visual`.
                if weights.are_mostly(to, if word == "vision" { "vis" } else { &word }, &layers)
                    == Some(false)
                {
                    notes.notices.push(format!(
                        "the dtype of its {word:?} part is unchanged, since most of that was kept"
                    ));
                } else {
                    changes.push((value, format!("\"{name}\"")));
                }
            }
        }
        Err(why) if !found.is_empty() => {
            notes.notices.push(format!("its dtype is unchanged, since {why}"))
        }
        Err(_) => {}
    }
    Ok((document.replaced(changes), notes))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::models::quantised::tests::tensors;
    use crate::request::Options;

    /// What a config becomes under `--to f16`, if it changes.
    fn edited(text: &str, weights: &str, unconverted: Option<&str>) -> Option<String> {
        let (options, tensors) = (Options::new(Format::F16), tensors(weights));
        let weights =
            Weights { tensors: tensors.iter().collect(), unconverted: unconverted.map(Into::into) };
        let document = Document::new(text.into()).unwrap();
        let (new, _) = config(
            &Request::to_convert(&options).unwrap(),
            &document,
            &weights,
            &Quantisation::Unchanged,
        )
        .unwrap();
        new.map(|text| String::from_utf8(text.to_bytes()).unwrap())
    }

    #[test]
    fn the_dtype_follows_most_of_the_weights_that_are_not_quantised() {
        let (old, new) = (r#"{"dtype": "float32"}"#, Some(r#"{"dtype": "float16"}"#.to_owned()));
        assert_eq!(edited(old, "a.weight:f16 norm.weight:f32|", None), new);
        assert_eq!(edited(old, "a.weight:f16| q.weight:f32 q.weight.absmax:f32", None), new);
        assert_eq!(edited(old, "a.weight:f32 norm.weight:f16|", None), None);
        assert_eq!(edited(old, "a.weight:f16", Some("pytorch_model.bin")), None);
    }

    #[test]
    fn each_nested_config_follows_its_own_part_and_the_quantisation_stays() {
        let old = r#"{"text_config": {"dtype": "float32"}, "vision_config": {"dtype": "float32"},
            "quantization_config": {"quant_method": "gptq", "dtype": "float32"}}"#;
        let new = edited(old, "text.weight:f16 visual.weight:f32|", None);
        assert_eq!(new, Some(old.replacen("float32", "float16", 1)));
    }
}
