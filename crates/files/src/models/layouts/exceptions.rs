//! The list of modules that a config tells a loader to leave plain.

use std::collections::HashSet;

use crate::models::config::{Method, ModelInfo};
use crate::models::roles::{EXPERTS, OTHER_HEADS, USUAL_HEAD, expert_block, tied_heads, tower};
use crate::support::sorted_set;

/// The ends of a name that start with a word and need no escape but for their dots, shortest first.
fn ends(layer: &str) -> impl Iterator<Item = &str> {
    let starts = layer.rmatch_indices('.').map(|(dot, _)| dot + 1).chain([0]);
    let is_word = |end: &&str| end.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_');
    let is_plain =
        |end: &&str| end.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '_'));
    starts.map(move |start| &layer[start..]).take_while(is_plain).filter(is_word)
}

/// The `plain` layers, the modules of plain `stacks` of experts, and heads that no file holds.
///
/// Loaders put the layers of a checkpoint under other parents, as `model.visual` for `visual`. So the
/// names are followed by a pattern for their ends, where those match none of the `quantised` layers.
pub(crate) fn list(
    plain: &[&str],
    stacks: &[&str],
    quantised: &[&str],
    info: ModelInfo<'_>,
    method: &Method,
) -> Vec<String> {
    let heads = tied_heads(info.model_type().unwrap_or(""))
        .iter()
        .chain(&[USUAL_HEAD])
        .filter(|head| !quantised.iter().any(|it| it.ends_with(**head)));
    let names =
        sorted_set(plain.iter().chain(stacks).chain(heads).copied().filter(|it| !it.is_empty()));
    let has_head = plain.iter().chain(quantised).any(|it| it.ends_with(USUAL_HEAD));
    // A loader may also call a gate a router.
    let has_gate = plain.iter().any(|it| it.ends_with(".gate"));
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
    let mut choices: Vec<String> = names.iter().filter_map(choice).chain(unseen).collect();
    // vLLM asks about the first expert's layers, also where the checkpoint has only their stack.
    let is_all = !quantised.iter().any(|it| expert_block(it).is_some());
    let own = |stack: &str| if is_all { EXPERTS } else { stack }.replace('.', r"\.");
    choices.extend(stacks.iter().map(|stack| format!(r"{}(\..*)?", own(stack))));
    // One pattern for all, since a loader tries each on every module.
    let mark = method.pattern_mark.filter(|_| !choices.is_empty());
    let pattern = mark.map(|mark| format!(r"{mark}(.*\.)?({})$", sorted_set(choices).join("|")));
    names.into_iter().map(str::to_owned).chain(pattern).collect()
}
