//! What transformers 5.27 needs to load a quantised model, and what it cannot load.

use std::collections::HashSet;

use halfcast::Scheme;

use super::config::Described;
use super::linear::tower;
use crate::options::Layout;
use crate::tensors::scaled::matrix::bits_of;

/// The models whose fused layers it splits as it loads them.
const SPLIT: [&str; 7] =
    ["gte", "hrm_text", "jina_embeddings_v3", "lara_mini", "nomic_bert", "param2moe", "sarvam_moe"];

fn has_experts(layers: &[&str]) -> bool {
    layers.iter().any(|layer| layer.contains(".experts."))
}

/// Whether some of the layers that it stacks into one tensor are plain, and others not.
fn has_mixed_experts(left: &[&str], quantised: &[&str]) -> bool {
    fn stack<'a>(layer: &&'a str) -> Option<(&'a str, &'a str)> {
        let (block, rest) = layer.split_once(".experts.")?;
        Some((block, rest.rsplit('.').next()?))
    }
    let plain: HashSet<_> = left.iter().filter_map(stack).collect();
    quantised.iter().filter_map(stack).any(|it| plain.contains(&it))
}

fn sentence(cause: &str, fault: &str, remedy: &str) -> String {
    format!("{cause}, and transformers 5.27 {fault}; for that loader use {remedy}")
}

/// The warning for a model whose plain experts it cannot load, if that is so. `decodes` is what
/// [`must_decode_on_loading`] has its config say.
pub(crate) fn warning_for_plain_experts(
    (left, quantised): (&[&str], &[&str]),
    decodes: bool,
) -> Option<String> {
    let remedy = match decodes {
        true if has_experts(left) => "--to fp8-row, or one format for all layers",
        _ if has_mixed_experts(left, quantised) => "one format for all experts of a block",
        _ => return None,
    };
    Some(sentence(
        "some of its experts are plain",
        "loads the experts wrongly or not at all",
        remedy,
    ))
}

/// Whether a compressed-tensors config must have it decode each weight as that is read, which needs
/// no list of exceptions. Otherwise it decodes at the first call.
pub(super) fn must_decode_on_loading(
    scheme: Scheme,
    (left, quantised): (&[&str], &[&str]),
    described: Described<'_>,
) -> bool {
    // It renames the modules of many models, such as ViT's `query` and many a tower, and an exception then
    // matches nothing. Those of a language model that is laid out as Llama is keep their names.
    let is_usual = quantised.iter().all(|it| it.starts_with("model.layers.") || *it == "lm_head")
        && !left.iter().any(|it| tower(it).is_some());
    let fails = has_experts(left) || described.model_type().is_some_and(|it| SPLIT.contains(&it));
    // At the first call MX and NVFP4 always become bf16, which fails for a model of another dtype, and for
    // one such as T5 that looks at its weights before that.
    bits_of(scheme).1 == 8 || !(is_usual || fails)
}

/// Where it would load the model wrongly or not at all, though the files are right.
pub(crate) fn warning(
    (scheme, layout): (Scheme, Layout),
    (left, quantised): (&[&str], &[&str]),
    described: Described<'_>,
) -> Option<String> {
    let (kind, is_compressed) =
        (described.model_type().unwrap_or(""), layout == Layout::CompressedTensors);
    let decodes = is_compressed && must_decode_on_loading(scheme, (left, quantised), described);
    let plain_experts = warning_for_plain_experts((left, quantised), decodes);
    let experts = || format!("its experts are {scheme}");
    let (cause, fault, remedy) = match scheme {
        _ if SPLIT.contains(&kind) && scheme != Scheme::Fp8Row => (
            "it has fused layers".to_owned(),
            "splits them without their scales, with or without an error",
            "--to fp8-row",
        ),
        _ if kind.starts_with("dinov2") || (is_compressed && kind == "ergo") => {
            (format!("it is {kind}"), "cannot load that rightly with scales", "a plain format")
        }
        _ if is_compressed && kind.starts_with("llama4") => (
            "its experts are stacked".to_owned(),
            "does not find them in this layout, with or without an error",
            "--to fp8-block --layout deepseek",
        ),
        _ if plain_experts.is_some() || !is_compressed => return plain_experts,
        // It stacks experts as it loads them, by code that knows only some schemes.
        _ if !has_experts(quantised) => return None,
        Scheme::Nvfp4 => (
            experts(),
            "loads them without their tensor's scale, and so wrongly, with no error",
            "--to mxfp4",
        ),
        Scheme::Fp8Block => (experts(), "cannot load them", "--layout deepseek"),
        Scheme::Mxfp8 => (experts(), "cannot load them", "--to fp8-row"),
        _ => return None,
    };
    Some(sentence(&cause, fault, remedy))
}
