//! Finds the part or the layer of an EXR that `--layer` names.

use crate::formats::exr::header::Part;
use crate::support::{Result, fail, some_of, sorted_set};

pub(super) fn layer_of(channel: &str) -> Option<&str> {
    channel.rsplit_once('.').map(|(layer, _)| layer)
}

/// The name that a part goes by.
pub(super) fn label(index: usize, part: &Part) -> String {
    if part.name.is_empty() { format!("part{index}") } else { part.name.clone() }
}

/// The index of the part, and those of its channels that are meant. A layer may be named by its last
/// words, or as `part/layer`.
pub(super) fn find(parts: &[Part], name: &str) -> Result<(usize, Vec<usize>)> {
    if let Some(index) =
        parts.iter().enumerate().position(|(index, part)| label(index, part) == name)
    {
        return Ok((index, (0..parts[index].channels.len()).collect()));
    }
    let layers = layers(parts);
    let full = |(index, layer): &(usize, String)| {
        if parts.len() > 1 {
            format!("{}/{layer}", label(*index, &parts[*index]))
        } else {
            layer.clone()
        }
    };
    let mut found: Vec<_> = layers.iter().filter(|it| it.1 == name || full(it) == name).collect();
    if found.is_empty() {
        found = layers
            .iter()
            .filter(|it| it.1.strip_suffix(name).is_some_and(|rest| rest.ends_with('.')))
            .collect();
    }
    match found[..] {
        [(index, layer)] => {
            let names = parts[*index].channel_names();
            Ok((
                *index,
                (0..names.len()).filter(|&at| layer_of(&names[at]) == Some(layer)).collect(),
            ))
        }
        [] => fail!(Unsupported, "it has no part or layer {name:?}; {}", choices(parts)),
        _ => fail!(
            Unsupported,
            "--layer {name:?} could be {}",
            some_of(&found.into_iter().map(full).collect::<Vec<_>>())
        ),
    }
}

fn layers(parts: &[Part]) -> Vec<(usize, String)> {
    let names = parts
        .iter()
        .enumerate()
        .flat_map(|(index, part)| part.channel_names().into_iter().map(move |it| (index, it)));
    sorted_set(names.filter_map(|(index, name)| Some((index, layer_of(&name)?.to_owned()))))
}

/// What `--layer` could name, in words.
pub(super) fn choices(parts: &[Part]) -> String {
    let mut names: Vec<String> = parts
        .iter()
        .enumerate()
        .filter(|_| parts.len() > 1)
        .map(|(at, part)| label(at, part))
        .collect();
    let layers = layers(parts).into_iter().map(|(_, layer)| layer);
    names.extend(sorted_set(layers.filter(|it| !names.contains(it))));
    if names.is_empty() {
        "it has only channels with no layer".to_owned()
    } else {
        format!("--layer takes one of {}", some_of(&names))
    }
}
