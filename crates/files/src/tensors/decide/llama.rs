//! Which tensors of a GGUF file llama.cpp can take in another float format.

use crate::formats::{Tensor, gguf};

/// Parts of the names of matrices that llama.cpp needs as they are, and that its own quantiser leaves.
#[rustfmt::skip]
const LEFT: &[&str] = &[
    "_norm.weight", "ffn_gate_inp.weight", "altup", "laurel", "per_layer_model_proj", "ssm_conv1d",
    "shortconv.conv.weight", "attn_rel_b.weight", ".position_embd", ".patch_embd", ".patch_merger", ".rel_pos",
    "sam.pos_embd", "sam.neck.", "sam.net_",
];

/// The same, for what follows RWKV's `time_mix_`.
#[rustfmt::skip]
const LEFT_OF_RWKV: &[&str] = &[
    "first", "w0", "w1", "w2", "v0", "v1", "v2", "a0", "a1", "a2", "g1", "g2", "decay_w1", "decay_w2", "lerp_fused",
];

pub(super) fn may_retype(tensor: &Tensor) -> bool {
    tensor.dtype.format().is_some_and(gguf::computes_with) && is_free(tensor)
}

/// Whether its name and its shape allow it any type.
pub(super) fn is_free(Tensor { name, shape, .. }: &Tensor) -> bool {
    // An adapter's two factors go as the matrix that they amend.
    let name = [".lora_a", ".lora_b"].iter().find_map(|it| name.strip_suffix(it)).unwrap_or(name);
    let of_rwkv = name.split_once("time_mix_").and_then(|it| it.1.strip_suffix(".weight"));
    shape.iter().filter(|&&side| side > 1).count() > 1
        && name.ends_with("weight")
        && !matches!(name, "position_embd.weight" | "token_types.weight")
        && !LEFT.iter().any(|part| name.contains(part))
        && !of_rwkv.is_some_and(|rest| LEFT_OF_RWKV.contains(&rest))
}
