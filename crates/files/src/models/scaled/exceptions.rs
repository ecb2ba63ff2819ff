//! The list of modules that a config tells a loader to leave plain.

use std::collections::{BTreeSet, HashSet};

use super::config::Described;
use super::linear::tower;

/// The ends of the names that other models give a tied head.
#[rustfmt::skip]
const OTHER_HEADS: [&str; 9] = [
    "ctc_head", "decoder", "embed_out", "generator_lm_head", "lm_loss", "output_projection", "predictions.dense", "proj_out",
    "unembedding_projection",
];

/// The output heads that are tied to an embedding, and so are in no file.
fn tied_heads(described: Described<'_>) -> &'static [&'static str] {
    match described.model_type().unwrap_or("") {
        "bert" | "big_bird" | "ernie" | "megatron-bert" | "deberta" | "deberta-v2" | "roformer" => {
            &["cls.predictions.decoder", "pooler.dense"]
        }
        "roberta" | "xlm-roberta" | "camembert" | "mpnet" | "longformer" | "esm" => {
            &["lm_head.decoder", "pooler.dense"]
        }
        "albert" => &["predictions.decoder"],
        "modernbert" => &["decoder"],
        "distilbert" => &["vocab_projector"],
        "electra" => &["generator_lm_head"],
        "whisper" => &["proj_out"],
        "biogpt" => &["output_projection"],
        "gpt_neox" => &["embed_out"],
        "rwkv" => &["head"],
        _ => &[],
    }
}

/// The ends of a name that start with a word and need no escape but for their dots, shortest first.
fn ends(layer: &str) -> impl Iterator<Item = &str> {
    let starts = layer.rmatch_indices('.').map(|(dot, _)| dot + 1).chain([0]);
    let is_word = |end: &&str| end.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_');
    let is_plain =
        |end: &&str| end.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '_'));
    starts.map(move |start| &layer[start..]).take_while(is_plain).filter(is_word)
}

/// The layers `left`, and heads that no file holds.
///
/// Loaders put the layers of a checkpoint under other parents, as `model.visual` for `visual`. So the
/// names are followed by a pattern for their ends, where those match none of the `quantised` layers.
pub(crate) fn list(
    left: &[&str],
    quantised: &[&str],
    described: Described<'_>,
    (start, end): (&str, &str),
) -> Vec<String> {
    let heads = tied_heads(described)
        .iter()
        .chain(&["lm_head"])
        .filter(|head| !quantised.iter().any(|it| it.ends_with(**head)));
    let names: BTreeSet<&str> =
        left.iter().chain(heads).copied().filter(|it| !it.is_empty()).collect();
    let has_head = left.iter().chain(quantised).any(|it| it.ends_with("lm_head"));
    // A loader may also call a gate a router.
    let has_gate = left.iter().any(|it| it.ends_with(".gate"));
    let unseen =
        || OTHER_HEADS.into_iter().filter(|_| !has_head).chain(has_gate.then_some("router"));

    let mut free: HashSet<&str> = names.iter().flat_map(|it| ends(it)).chain(unseen()).collect();
    quantised.iter().flat_map(|layer| ends(layer)).for_each(|end| _ = free.remove(end));
    let towers: HashSet<&str> = quantised.iter().filter_map(|layer| tower(layer)).collect();
    let choice = |layer: &&str| match tower(layer)
        .filter(|it| !towers.contains(it) && ends(it).next().is_some())
    {
        Some(tower) => Some(format!(r"{tower}(\..*)?")),
        None => ends(layer).find(|end| free.contains(end)).map(|own| own.replace('.', r"\.")),
    };
    let unseen = unseen().filter(|it| free.contains(it)).map(|it| it.replace('.', r"\."));
    let choices: BTreeSet<String> = names.iter().filter_map(choice).chain(unseen).collect();
    // One pattern for all, since a loader tries each on every module.
    let pattern = (!choices.is_empty())
        .then(|| format!(r"{start}(.*\.)?({}){end}", Vec::from_iter(choices).join("|")));
    names.into_iter().map(str::to_owned).chain(pattern).collect()
}

/// The key of a method's list of exceptions, and what goes before and after a pattern in it.
pub(crate) fn key(method: &str) -> (&'static str, (&'static str, &'static str)) {
    match method {
        "compressed-tensors" => ("ignore", ("re:", "$")),
        _ => ("modules_to_not_convert", ("", "$")),
    }
}
