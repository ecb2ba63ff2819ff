//! Tells a model's linear layers from its other weights, by their names and shapes and its config.

use std::collections::HashSet;

use super::config::Described;

/// Why weights are not quantised.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Left {
    Embedding,
    Head,
    Router,
    Tower,
    Adapter,
    Conv1D,
    Convolution,
    NoLayer,
    /// The rest are linear layers.
    Width,
    NoExpert,
    Asked,
}

impl Left {
    pub fn words(self) -> &'static str {
        match self {
            Self::Embedding => "embeddings",
            Self::Head => "the output head",
            Self::Router => "routers",
            Self::Tower => "vision and audio towers",
            Self::Adapter => "adapters",
            Self::Conv1D => "Conv1D layers, which are not linear layers",
            Self::Convolution => "convolutions",
            Self::NoLayer => "weights that are no linear layer's, such as stacked experts",
            Self::Width => "layers that the blocks do not fit",
            Self::NoExpert => "all but the experts, in this layout",
            Self::Asked => "as asked",
        }
    }
}

#[rustfmt::skip]
const TOWERS: [&str; 12] = [
    "vision", "visual", "vit", "vpm", "resampler", "projector", "mlp1", "merger", "connector", "audio", "vae", "first_stage_model",
];
const EMBEDDINGS: [&str; 9] = [
    "wte",
    "wpe",
    "shared",
    "relative_attention_bias",
    "emb",
    "tokens_embed",
    "positions_embed",
    "codebook",
    "tok",
];
#[rustfmt::skip]
const HEADS: [&str; 18] = [
    "lm_head", "head", "shared_head", "embed_out", "output_layer", "output_projection", "final_layer", "cls", "classifier",
    "pre_classifier", "classification_head", "score", "qa_outputs", "pooler", "vocab_transform", "vocab_projector", "lm_loss",
    "generator_lm_head",
];
const ROUTERS: [&str; 6] =
    ["gate", "router", "shared_expert_gate", "wg", "gate_weight", "block_inject_weight"];

/// Layers that servers fuse into one, so that they must share a tensor's scale.
const FUSED: [&[&str]; 11] = [
    &["q_proj", "k_proj", "v_proj"],
    &["gate_proj", "up_proj"],
    &["w1", "w3"],
    &["wq", "wk", "wv"],
    &["q_a_proj", "kv_a_proj_with_mqa"],
    &["wq_a", "wkv_a"],
    &["query", "key", "value"],
    &["to_q", "to_k", "to_v"],
    &["q", "k", "v"],
    &["in_proj_qkv", "in_proj_z"],
    &["in_proj_b", "in_proj_a"],
];

/// The layer whose weight has this name. One that is saved by itself has no name.
pub(crate) fn layer_of(name: &str) -> Option<&str> {
    name.strip_suffix(".weight").or((name == "weight").then_some(""))
}

/// The same name for all the layers that are fused with this one.
pub(crate) fn fused_name(layer: &str) -> String {
    let (parent, own) = layer.rsplit_once('.').unwrap_or(("", layer));
    FUSED
        .iter()
        .find(|names| names.contains(&own))
        .map_or(layer.to_owned(), |names| format!("{parent}.{}", names[0]))
}

/// The word of a layer's name that makes it part of a tower.
pub(crate) fn tower(layer: &str) -> Option<&str> {
    layer
        .split('.')
        .find(|part| TOWERS.contains(part) || part.split('_').any(|word| TOWERS.contains(&word)))
}

/// Whether plain values of gpt-oss's experts have their axes the other way round than codes do.
pub(crate) fn expert(name: &str, shape: &[u64]) -> Option<bool> {
    let ends = |ends: [&str; 2]| shape.len() == 3 && ends.iter().any(|end| name.ends_with(end));
    ends([".experts.gate_up_proj", ".experts.down_proj"]).then_some(true).or(ends([
        ".mlp1_weight",
        ".mlp2_weight",
    ])
    .then_some(false))
}

pub(crate) struct Classifier {
    /// GPT-2 and its kin store their layers transposed, under the names that others give linear ones.
    has_conv1d: bool,
    /// The numbers of rows that only embeddings and heads have.
    vocabulary: Option<u64>,
    /// Otherwise a tower is the whole model.
    has_more_than_towers: bool,
}

impl Classifier {
    pub fn new<'a>(
        weights: impl Iterator<Item = (&'a str, &'a [u64])> + Clone,
        described: Described<'_>,
    ) -> Self {
        let model = described.model_type();
        let is_conv1d = |(name, shape): (&str, &[u64])| {
            name.ends_with("c_attn.weight")
                && matches!(shape, [rows, columns] if *columns == 3 * rows)
        };
        let in_blocks =
            weights.clone().filter(|(name, shape)| shape.len() == 2 && is_repeated(name));
        let kinds: HashSet<bool> = in_blocks.map(|(name, _)| tower(name).is_some()).collect();
        Self {
            has_conv1d: matches!(model, Some("gpt2" | "openai-gpt" | "imagegpt"))
                || weights.clone().any(is_conv1d),
            vocabulary: described.get("vocab_size").and_then(|it| it.as_u64()),
            has_more_than_towers: kinds.contains(&false) || !kinds.contains(&true),
        }
    }

    /// What weights of two axes or more are, unless a linear layer's.
    pub fn left(&self, name: &str, shape: &[u64]) -> Option<Left> {
        let Some(layer) = layer_of(name) else { return Some(Left::NoLayer) };
        let own = layer.rsplit('.').find(|part| part.parse::<u64>().is_err()).unwrap_or("");
        let has = |names: &[&str]| layer.split('.').any(|part| names.contains(&part));
        let is_outside = !is_repeated(layer);
        Some(match own {
            _ if shape.len() > 2 => Left::Convolution,
            _ if has(&HEADS)
                || (is_outside
                    && (own.ends_with("_head")
                        || matches!(layer, "output" | "proj_out" | "unembedding"))) =>
            {
                Left::Head
            }
            _ if own.to_lowercase().contains("embed")
                || own.ends_with("_emb")
                || own.ends_with("_token")
                || EMBEDDINGS.contains(&own)
                || own.contains("_bias") =>
            {
                Left::Embedding
            }
            _ if is_outside && Some(shape[0]) == self.vocabulary => Left::Embedding,
            _ if own.contains("norm") || own.starts_with("ln") => Left::NoLayer,
            _ if ROUTERS.contains(&own) || has(&["router"]) => Left::Router,
            _ if layer.split('.').any(|part| part.starts_with("lora")) => Left::Adapter,
            // PEFT saves whole layers beside its own under this parent too.
            _ if layer.starts_with("base_model.model.") => Left::Adapter,
            _ if self.has_more_than_towers && tower(layer).is_some() => Left::Tower,
            "c_attn" | "c_proj" | "c_fc" | "q_attn" if self.has_conv1d => Left::Conv1D,
            _ => return None,
        })
    }
}

/// Whether a name has a number among its words, as those in a model's repeated blocks do.
fn is_repeated(name: &str) -> bool {
    name.split('.').any(|part| part.parse::<u64>().is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_from_published_models_are_told_apart() {
        let cases = [
            ("model.layers.0.mlp.gate_proj", None),
            ("model.layers.3.mlp.experts.7.down_proj", None),
            ("bert.encoder.layer.0.attention.output.dense", None),
            ("double_blocks.0.img_mlp.2", None),
            ("transformer.h.0.mlp.c_fc", None),
            ("model.embed_tokens", Some(Left::Embedding)),
            (
                "encoder.block.0.layer.0.SelfAttention.relative_attention_bias",
                Some(Left::Embedding),
            ),
            ("bert.embeddings.token_type_embeddings", Some(Left::Embedding)),
            ("lm_head", Some(Left::Head)),
            ("cls.predictions.transform.dense", Some(Left::Head)),
            ("model.layers.0.block_sparse_moe.gate", Some(Left::Router)),
            ("vision_tower.encoder.layers.0.mlp.fc1", Some(Left::Tower)),
            ("model.layers.0.self_attn.q_proj.lora_A", Some(Left::Adapter)),
            ("base_model.model.model.layers.0.mlp.down_proj", Some(Left::Adapter)),
        ];
        let names = cases.map(|(layer, _)| format!("{layer}.weight"));
        let classifier = Classifier::new(
            names.iter().map(|name| (&name[..], &[64, 64][..])),
            Described::default(),
        );
        assert_eq!(names.map(|name| classifier.left(&name, &[64, 64])), cases.map(|case| case.1));
    }

    #[test]
    fn conv1d_is_told_by_its_shape() {
        for (shape, left) in [([64, 192], Some(Left::Conv1D)), ([192, 64], None)] {
            let classifier = Classifier::new(
                [("h.0.attn.c_attn.weight", &shape[..])].into_iter(),
                Described::default(),
            );
            assert_eq!(classifier.left("h.0.mlp.c_proj.weight", &[256, 64]), left);
        }
    }
}
