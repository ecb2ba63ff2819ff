"""Makes a tiny model of any text architecture of transformers, with random weights."""

from pathlib import Path
from typing import Any

import torch
import transformers as hf

# Each config takes the keys that it has. The sizes are whole blocks in every scheme.
SIZES = {
    384: "vocab_size vocab_size_per_layer_input",
    256: "hidden_size n_embd d_model embed_dim word_embed_proj_dim embedding_size"
    " max_position_embeddings n_positions max_seq_len lru_width",
    128: "intermediate_size intermediate_size_mlp ffn_dim n_inner ffn_hidden_size head_dim"
    " moe_intermediate_size shared_expert_intermediate_size shared_intermediate_size kv_channels"
    " moe_shared_expert_intermediate_size expert_ffn_hidden_size dense_intermediate_size"
    " prefix_dense_intermediate_size q_lora_rank kv_lora_rank hidden_size_per_layer_input"
    " mamba_head_dim mamba_d_head linear_key_head_dim linear_value_head_dim global_head_dim",
    2: "num_hidden_layers n_layer n_layers num_layers num_attention_heads n_head n_heads"
    " num_key_value_heads num_kv_heads num_experts_per_tok"
    " moe_topk moe_k top_k_experts linear_num_key_heads linear_num_value_heads index_n_heads"
    " num_experts num_local_experts n_routed_experts moe_num_experts zero_expert_num",
    4: "mamba_n_heads mamba_num_heads num_heads",
    1: "n_group topk_group first_k_dense_replace num_dense_layers n_groups mamba_n_groups"
    " n_shared_experts num_shared_experts bos_token_id eos_token_id",
    0: "pad_token_id num_kv_shared_layers num_nextn_predict_layers",
}
# By the model's type: what those sizes leave inconsistent, and keys of published configs that only
# vLLM reads.
DENSE_FIRST = {"first_k_dense_replace": 1}
SPECIAL: dict[str, dict[str, Any]] = {
    "afmoe": {"score_func": "sigmoid", "route_norm": True, "n_group": 1, "topk_group": 1},
    "bamba": {"attn_layer_indices": [1]},
    "deepseek_v3": {"topk_method": "noaux_tc"},
    "falcon": {"ffn_hidden_size": 1024},
    "falcon_h1": {"mamba_d_ssm": 512},
    "gemma3n_text": {"activation_sparsity_pattern": [0.0, 0.0], "intermediate_size": 128},
    "gemma4_text": {"enable_moe_block": True},
    "glm4_moe": {"head_dim": 128},
    "glm4_moe_lite": DENSE_FIRST | {"topk_method": "noaux_tc"},
    "gpt2": {"activation_function": "gelu"},
    "granitemoehybrid": {"layer_types": ["mamba", "attention"]},
    "hy_v3": DENSE_FIRST | {"expert_hidden_dim": 128, "route_norm": True},
    "jamba": {"attn_layer_period": 2, "attn_layer_offset": 1},
    "lfm2": {"layer_types": ["conv", "full_attention"], "conv_dim": 256, "block_dim": 256},
    "lfm2_moe": {"layer_types": ["conv", "full_attention"]},
    "minimax_m2": {"rotary_dim": 64, "scoring_func": "sigmoid", "use_routing_bias": True},
    "nemotron_h": {"layers_block_type": ["mamba", "attention", "mlp"]},
    "zamba2": {"layers_block_type": ["mamba", "hybrid"], "hybrid_layer_ids": [1]},
    "zaya": {"num_experts_per_tok": 1},
}
MOST_PARAMETERS = 40_000_000


def shrunk(config: Any, ragged: bool) -> dict[str, Any]:
    """The arguments of a small config of the same class."""
    old = config.to_dict()
    new: dict[str, Any] = {}
    layers = getattr(config, "num_hidden_layers", None)
    for key, value in old.items():
        if isinstance(value, list) and len(value) == layers and value[0] is not None:
            # A layer of the first kind, and one of another if there is such.
            other = next((it for it in value if it != value[0]), value[0])
            new[key] = [2, 2] if "heads" in key else [value[0], other]
        elif key in config.sub_configs and isinstance(value, dict):
            inner = getattr(config, key)
            new[key] = {"model_type": inner.model_type} | shrunk(inner, ragged)
    for whole, keys in SIZES.items():
        size = whole * 5 // 4 if ragged and whole >= 128 else whole
        new |= {key: size for key in keys.split() if key in old and not isinstance(old[key], list)}
    if "qk_rope_head_dim" in old:
        new.pop("head_dim", None)
    return new | SPECIAL.get(config.model_type, {})


def make(architecture: str, folder: Path, ragged: bool) -> None:
    """With `ragged` its sizes are not whole blocks of 128."""
    kind = getattr(hf, architecture)
    config = kind.config_class(**shrunk(kind.config_class(), ragged))
    with torch.device("meta"):
        if (count := kind(config).num_parameters()) > MOST_PARAMETERS:
            raise ValueError(f"it still has {count:,} parameters")
    torch.manual_seed(1)
    model = kind(config).to(torch.bfloat16)
    for parameter in model.parameters():
        # Some are left zero or empty, and their rows could then not be told apart.
        if parameter.ndim > 1 and min(parameter.shape[-2:]) > 16:
            parameter.data.normal_(0, 0.02)
    model.save_pretrained(folder)
