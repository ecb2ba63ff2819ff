//! The one table of what names say: which part of a model a weight belongs to, which layers are fused,
//! and what is only the state of a training run.

use self::Match::*;
use super::config::ModelInfo;

/// What weights of two axes or more are, if they are not those of an ordinary linear layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    Embedding,
    Head,
    Router,
    Tower,
    Adapter,
    /// GPT-2 and its kin store their layers transposed, under names that others give to linear ones.
    Conv1D,
    /// All the experts of a block in one tensor.
    StackedExperts,
    Convolution,
    /// Any other parameter.
    NoLayer,
}

/// How a row's texts are compared with a layer's name, whose words are parted by dots. The last word is
/// the last that is no number.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Match {
    Last,
    LastStarts,
    LastEnds,
    LastHolds,
    LastHoldsInAnyCase,
    AnyWord,
    /// Underscores part words too.
    AnyPart,
    AnyPartStarts,
    NameStarts,
    NameHolds,
    /// These two hold only outside a model's numbered blocks.
    NameOutside,
    LastEndsOutside,
}

/// The first row that matches gives the role.
#[rustfmt::skip]
const ROLES: &[(Role, Match, &[&str])] = &[
    (Role::Head, AnyWord, &[
        "lm_head", "head", "shared_head", "embed_out", "output_layer", "output_projection", "final_layer", "cls", "classifier",
        "pre_classifier", "classification_head", "score", "qa_outputs", "pooler", "vocab_transform", "vocab_projector",
        "lm_loss", "generator_lm_head",
    ]),
    (Role::Head, LastEndsOutside, &["_head"]),
    (Role::Head, NameOutside, &["output", "proj_out", "unembedding"]),
    (Role::Embedding, LastHoldsInAnyCase, &["embed"]),
    (Role::Embedding, LastHolds, &["_bias"]),
    (Role::Embedding, LastEnds, &["_emb", "_token"]),
    (Role::Embedding, Last, &["wte", "wpe", "shared", "emb", "codebook", "tok"]),
    (Role::NoLayer, LastHolds, &["norm"]),
    (Role::NoLayer, LastStarts, &["ln"]),
    (Role::Router, Last, &["shared_expert_gate", "wg", "gate_weight", "block_inject_weight"]),
    (Role::Router, AnyWord, &["router", "gate", "modality_router"]),
    (Role::Adapter, AnyPartStarts, &["lora", "lokr", "lycoris"]),
    (Role::Adapter, AnyWord, &["ip_adapter", "to_k_ip", "to_v_ip", "adapter_down", "adapter_up"]),
    // PEFT saves whole layers beside its own under this parent too.
    (Role::Adapter, NameStarts, &["base_model.model."]),
    (Role::Tower, AnyPart, &[
        "vision", "visual", "vit", "vpm", "resampler", "projector", "mlp1", "merger", "connector", "audio", "vae",
        "first_stage_model",
    ]),
    (Role::Conv1D, Last, &["c_attn", "c_proj", "c_fc", "q_attn"]),
];

/// The models that have Conv1D layers. Others are told by the shape of the tensor that is named last.
const CONV1D: ([&str; 3], &str) = (["gpt2", "openai-gpt", "imagegpt"], "c_attn.weight");

/// The tensors by which AWQ divides an MLP's activations as it runs, and the layers beside them that it has
/// multiplied to make up for that.
pub(super) const SCALED_ACTIVATIONS: ([&str; 2], [&str; 4]) =
    ([".act.scales", ".gelu_impl.scales"], ["dense_4h_to_h", "down_proj", "c_proj", "fc_out"]);

/// Heads that are tied to an embedding, and so are in no file, by the types of model that have them.
#[rustfmt::skip]
const TIED_HEADS: &[(&[&str], &[&str])] = &[
    (&["bert", "big_bird", "ernie", "megatron-bert", "deberta", "deberta-v2", "roformer"], &["cls.predictions.decoder", "pooler.dense"]),
    (&["roberta", "xlm-roberta", "camembert", "mpnet", "longformer", "esm"], &["lm_head.decoder", "pooler.dense"]),
    (&["albert"], &["predictions.decoder"]),
    (&["modernbert"], &["decoder"]),
    (&["distilbert"], &["vocab_projector"]),
    (&["electra"], &["generator_lm_head"]),
    (&["whisper"], &["proj_out"]),
    (&["biogpt"], &["output_projection"]),
    (&["gpt_neox"], &["embed_out"]),
    (&["rwkv"], &["head"]),
];
/// What most models call their head.
pub(super) const USUAL_HEAD: &str = "lm_head";
/// How the names of tied heads end in the models that have no such one.
#[rustfmt::skip]
pub(super) const OTHER_HEADS: [&str; 9] = [
    "ctc_head", "decoder", "embed_out", "generator_lm_head", "lm_loss", "output_projection", "predictions.dense", "proj_out",
    "unembedding_projection",
];

/// Layers that servers fuse into one, in this order. They share a tensor's scale.
#[rustfmt::skip]
const FUSED: &[&[&str]] = &[
    &["q_proj", "k_proj", "v_proj", "self_attn.gate_proj"], &["wq", "wk", "wv"], &["query", "key", "value"], &["to_q", "to_k", "to_v"], &["q", "k", "v"],
    &["gate_proj", "up_proj"], &["w1", "w3"],
    &["q_a_proj", "kv_a_proj_with_mqa"], &["wq_a", "wkv_a"],
    &["in_proj_qkv", "in_proj_z"], &["in_proj_b", "in_proj_a"],
];

/// Layers that are stored fused, and what their rows are made of.
#[rustfmt::skip]
const STORED_FUSED: [(&[&str], Parts); 3] = [
    (&["gate_up_proj", "input_linear", "gate_up_proj_adapter_list"], Parts::Halves),
    (&["qkv_proj", "gqkv_proj", "query_key_value", "Wqkv", "c_attn"], Parts::Heads),
    (&["in_proj"], Parts::States),
];

#[derive(Clone, Copy)]
enum Parts {
    Halves,
    /// Those of the queries, the keys and the values.
    Heads,
    /// A Mamba-2 mixer's, among them one for each state of each group.
    States,
}

/// What loaders call the module of a block's experts.
pub(super) const EXPERTS: &str = "experts";
/// How the names of stacked experts end, and the layers of an expert that each holds one after the other.
#[rustfmt::skip]
const STACKS: [(&str, &[&str]); 6] = [
    (".experts.gate_up_proj", &["gate_proj", "up_proj"]), (".experts.down_proj", &["down_proj"]),
    (".input_linear.weight", &[]), (".output_linear.weight", &[]), (".mlp1_weight", &[]), (".mlp2_weight", &[]),
];

/// How the names of the files start that hold the state of a training run.
pub(super) const TRAINING_FILES: [&str; 6] =
    ["training_args", "optimizer", "scheduler", "scaler", "rng_state", "random_states"];
/// The words, without a plural's `s`, that make a key in a checkpoint one for such state. With `true` it
/// is that only if it holds single numbers, since a loss or a callback can be a module too.
#[rustfmt::skip]
const TRAINING_KEYS: [(&str, bool); 12] = [
    ("optimizer", false), ("optimiser", false), ("optim", false), ("opt", false), ("rng", false), ("random", false),
    ("scheduler", true), ("sched", true), ("scaler", true), ("callback", true), ("loss", true), ("losse", true),
];
/// The other words that such a key may have. With any else, as in `loss_head`, it may be a layer's.
#[rustfmt::skip]
const TRAINING_QUALIFIERS: [&str; 19] = [
    "state", "dict", "lr", "grad", "amp", "train", "val", "best", "last", "history", "cuda", "cpu", "torch", "numpy", "np",
    "python", "g", "d", "",
];

impl Match {
    pub fn holds(self, layer: &str, texts: &[&str]) -> bool {
        let last = last_word(layer);
        let any = |test: &dyn Fn(&str) -> bool| texts.iter().any(|text| test(text));
        match self {
            Last => texts.contains(&last),
            LastStarts => any(&|text| last.starts_with(text)),
            LastEnds => any(&|text| last.ends_with(text)),
            LastHolds => any(&|text| last.contains(text)),
            LastHoldsInAnyCase => any(&|text| last.to_lowercase().contains(text)),
            AnyWord => layer.split('.').any(|word| texts.contains(&word)),
            AnyPartStarts => layer.split(['.', '_']).any(|it| any(&|text| it.starts_with(text))),
            NameHolds => any(&|text| layer.contains(text)),
            AnyPart => {
                layer.split('.').chain(layer.split(['.', '_'])).any(|it| texts.contains(&it))
            }
            NameStarts => any(&|text| layer.starts_with(text)),
            NameOutside => texts.contains(&layer),
            LastEndsOutside => !is_repeated(layer) && LastEnds.holds(layer, texts),
        }
    }
}

fn last_word(layer: &str) -> &str {
    layer.rsplit('.').find(|word| word.parse::<u64>().is_err()).unwrap_or("")
}

/// Whether a name has a number among its words, as those in a model's repeated blocks do.
fn is_repeated(name: &str) -> bool {
    name.split('.').any(|word| word.parse::<u64>().is_ok())
}

/// The layer whose weight has this name. One that is saved by itself has no name.
pub(super) fn layer_of(name: &str) -> Option<&str> {
    name.strip_suffix(".weight").or((name == "weight").then_some(""))
}

fn fused_group(layer: &str) -> Option<&'static [&'static str]> {
    let is_it =
        |name: &&str| layer.strip_suffix(name).is_some_and(|it| it.is_empty() || it.ends_with('.'));
    FUSED.iter().copied().find(|names| names.iter().any(is_it))
}

/// The same name for all the layers that are fused with this one.
pub(super) fn fused_name(layer: &str) -> String {
    let parent = layer.rsplit_once('.').map_or("", |it| it.0);
    fused_group(layer).map_or(layer.to_owned(), |names| format!("{parent}.{}", names[0]))
}

/// The word of a layer's name that makes it part of a vision or audio tower.
pub(super) fn tower(layer: &str) -> Option<&str> {
    let rows = || ROLES.iter().filter(|row| row.0 == Role::Tower);
    layer.split('.').find(|word| rows().any(|(_, test, texts)| test.holds(word, texts)))
}

pub(super) fn tied_heads(model_type: &str) -> &'static [&'static str] {
    TIED_HEADS.iter().find(|row| row.0.contains(&model_type)).map_or(&[], |row| row.1)
}

/// If a tensor is stacked experts: their module, and its entry in [`STACKS`].
pub(super) fn stack_of(name: &str, shape: &[u64]) -> Option<(String, &'static [&'static str])> {
    let module = |(end, layers): &(&str, _)| {
        Some((format!("{}.{EXPERTS}", name.strip_suffix(end)?), *layers))
    };
    STACKS.iter().filter(|_| shape.len() == 3).find_map(module)
}

/// The block of a layer that is one numbered expert's.
pub(super) fn expert_block(layer: &str) -> Option<&str> {
    layer.split_once(".experts.").map(|it| it.0)
}

/// The same name for all the layers that a server takes only in one format: those that it fuses, and the
/// experts of a block.
pub(super) fn group_of(layer: &str) -> String {
    expert_block(layer).map_or_else(|| fused_name(layer), |block| format!("{block}.{EXPERTS}"))
}

/// The numbers of rows at which a server joins a layer to another, or cuts one that is stored fused.
/// It `has_siblings` if the model has other layers of its group.
pub(super) fn joints(
    layer: &str,
    (rows, columns): (u64, u64),
    has_siblings: bool,
    info: ModelInfo<'_>,
) -> Vec<u64> {
    let (own, size) = (last_word(layer), |key| info.get(key)?.as_u64());
    let heads = size("num_attention_heads").unwrap_or(1).clamp(1, 1 << 20);
    let shared = size("num_key_value_heads").unwrap_or(heads).min(1 << 20);
    match STORED_FUSED.iter().find(|row| row.0.contains(&own)).map(|row| row.1) {
        Some(Parts::Halves) => vec![rows / 2],
        Some(Parts::Heads) => {
            let head = rows / (heads + 2 * shared);
            vec![head * heads, head * shared, columns]
        }
        Some(Parts::States) => {
            let first = |keys: [&'static str; 3]| keys.into_iter().find_map(size).unwrap_or(0);
            let groups = first(["mamba_n_groups", "mamba_ngroups", "n_groups"]);
            vec![
                columns,
                groups.saturating_mul(first(["mamba_d_state", "ssm_state_size", "state_size"])),
            ]
        }
        _ if !has_siblings => Vec::new(),
        _ if expert_block(layer).is_some() => vec![rows],
        _ if fused_group(layer).is_some_and(|names| !layer.ends_with(names[names.len() - 1])) => {
            vec![rows]
        }
        _ => Vec::new(),
    }
}

/// Whether what a checkpoint holds under `key`, beside its model, is the state of its training.
pub(crate) fn is_training_state(key: &str, has_arrays: bool) -> bool {
    let (key, mut needs_scalars) = (key.to_lowercase(), None);
    for word in key.split(|c: char| !c.is_ascii_alphabetic()) {
        let singular = word.strip_suffix('s').filter(|_| word != "loss").unwrap_or(word);
        match TRAINING_KEYS.iter().find(|row| row.0 == singular) {
            Some(row) => needs_scalars = needs_scalars.or(Some(row.1)),
            None if TRAINING_QUALIFIERS.contains(&singular) => {}
            None => return false,
        }
    }
    needs_scalars.is_some_and(|needs_scalars| !(needs_scalars && has_arrays))
}

/// Whether a layer is a Conv1D, as far as its name and the model's type tell.
pub(super) fn is_conv1d(layer: &str, info: ModelInfo<'_>) -> bool {
    info.model_types().any(|it| CONV1D.0.contains(&it))
        && ROLES.iter().any(|row| row.0 == Role::Conv1D && row.1.holds(layer, row.2))
}

/// Gives roles, by what only a whole model shows.
pub(super) struct Classifier {
    /// The roles that no layer of this model has, whatever its name.
    absent: Vec<Role>,
    /// The number of rows that only embeddings and heads have.
    vocabulary: Option<u64>,
}

impl Classifier {
    pub fn new<'a>(
        weights: impl Iterator<Item = (&'a str, &'a [u64])>,
        info: ModelInfo<'_>,
    ) -> Self {
        let mut has_conv1d = info.model_type().is_some_and(|it| CONV1D.0.contains(&it));
        let (mut has_tower, mut has_more) = (false, false);
        for (name, shape) in weights {
            let &[rows, columns] = shape else { continue };
            has_conv1d |= name.ends_with(CONV1D.1) && columns == 3 * rows;
            if is_repeated(name) {
                *if tower(name).is_some() { &mut has_tower } else { &mut has_more } = true;
            }
        }
        // Where a tower is the whole model, it is what is to be quantised.
        let absent = [(Role::Conv1D, !has_conv1d), (Role::Tower, has_tower && !has_more)];
        Self {
            absent: absent.into_iter().filter(|it| it.1).map(|it| it.0).collect(),
            vocabulary: info.get("vocab_size").and_then(|it| it.as_u64()),
        }
    }

    /// For weights of two axes or more. None for those of an ordinary linear layer.
    pub fn role(&self, name: &str, shape: &[u64]) -> Option<Role> {
        if stack_of(name, shape).is_some() {
            return Some(Role::StackedExperts);
        }
        let Some(layer) = layer_of(name) else { return Some(Role::NoLayer) };
        let mut rows = ROLES.iter().filter(|row| !self.absent.contains(&row.0));
        match rows.find(|(_, test, texts)| test.holds(layer, texts)).map(|row| row.0) {
            _ if shape.len() > 2 => Some(Role::Convolution),
            Some(Role::Head) => Some(Role::Head),
            _ if !is_repeated(layer) && Some(shape[0]) == self.vocabulary => Some(Role::Embedding),
            role => role,
        }
    }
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
            ("model.embed_tokens", Some(Role::Embedding)),
            (
                "encoder.block.0.layer.0.SelfAttention.relative_attention_bias",
                Some(Role::Embedding),
            ),
            ("bert.embeddings.token_type_embeddings", Some(Role::Embedding)),
            ("lm_head", Some(Role::Head)),
            ("cls.predictions.transform.dense", Some(Role::Head)),
            ("model.layers.0.block_sparse_moe.gate", Some(Role::Router)),
            ("vision_tower.encoder.layers.0.mlp.fc1", Some(Role::Tower)),
            ("model.layers.0.self_attn.q_proj.lora_A", Some(Role::Adapter)),
            ("base_model.model.model.layers.0.mlp.down_proj", Some(Role::Adapter)),
        ];
        let names = cases.map(|(layer, _)| format!("{layer}.weight"));
        let classifier = Classifier::new(
            names.iter().map(|name| (&name[..], &[64, 64][..])),
            ModelInfo::default(),
        );
        assert_eq!(names.map(|name| classifier.role(&name, &[64, 64])), cases.map(|case| case.1));
    }

    #[test]
    fn conv1d_is_told_by_its_shape() {
        for (shape, role) in [([64, 192], Some(Role::Conv1D)), ([192, 64], None)] {
            let classifier = Classifier::new(
                [("h.0.attn.c_attn.weight", &shape[..])].into_iter(),
                ModelInfo::default(),
            );
            assert_eq!(classifier.role("h.0.mlp.c_proj.weight", &[256, 64]), role);
        }
    }
}
