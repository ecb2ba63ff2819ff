//! The one table of what the programs that load our outputs need, and of what they cannot load.

use std::collections::HashSet;

use halfcast::Scales;
use halfcast::Scheme::{self, Fp8Block, Fp8Row, Mxfp4, Mxfp8, Nvfp4};

use self::Fact::*;
use self::Then::*;
use super::config::{GPTQ, MLX, ModelInfo};
use super::roles::Match::{self, AnyPart, AnyWord, Last, NameHolds};
use super::roles::{USUAL_HEAD, tower};
use crate::request::Activations;
use crate::request::Layout::{self, ComfyUi, CompressedTensors, DeepSeek};
use crate::results::Notes;
use crate::tensors::FP8_SCHEMES;

/// What a model is to become.
#[derive(Clone, Copy)]
pub(super) struct Output<'a> {
    pub info: ModelInfo<'a>,
    /// None where quantised layers only stay as they are.
    pub encoding: Option<(Scheme, Scales, Layout)>,
    /// None until that has been decided.
    pub activations: Option<Activations>,
    /// The names of its layers. Until they have been chosen, all that may be quantised count as such.
    pub plain: &'a [&'a str],
    pub quantised: &'a [&'a str],
}

/// Something that is true of an [`Output`] or not.
enum Fact {
    Not(&'static Fact),
    /// These two hold for a language model within it too.
    ModelIs(&'static [&'static str]),
    ModelStarts(&'static str),
    ConfigHas(&'static str),
    /// The input was quantised by this.
    MethodIs(&'static str),
    HasLayer(Match, &'static [&'static str]),
    HasPlain(Match, &'static [&'static str]),
    SchemeIs(&'static [Scheme]),
    ScalesAre(Scales),
    LayoutIs(&'static [Layout]),
    ActivationsAre(Activations),
    /// Its config has transformers decode each weight as that is read, and not at the first call.
    Dequantizes,
    /// It has a tower, or its quantised layers are named otherwise than Llama's.
    UnlikeLlama,
    /// It was quantised, and nothing of it is any more.
    Decoded,
    PlainExperts,
    QuantisedExperts,
    /// Of the experts that a loader stacks into one tensor, some are plain and others not.
    MixedExperts,
}

/// What follows. In texts, `{model}`, `{scheme}` and `{layout}` stand for the output's.
#[derive(PartialEq)]
pub(super) enum Then {
    /// Unless `--only` is given, the layers whose names match stay plain, or those that do not. The last
    /// text says what they are.
    Leave(Match, &'static [&'static str], &'static str),
    LeaveAllBut(Match, &'static [&'static str], &'static str),
    /// Layers that are fused, and the experts of a block, are all quantised or all plain.
    WholeGroups,
    /// A layer stays plain unless this is a multiple of its blocks' width.
    WholeBlocksAt(Side),
    /// Stacked experts are written as a tensor for each layer of each expert.
    SplitStacks {
        is_transposed: bool,
    },
    /// These hold where the options do not say.
    DefaultLayout(Layout),
    DynamicActivations,
    /// Nothing is quantised, and this says why.
    LeaveModel(&'static str),
    /// Unless `--only` is given, a layer is left whose sides are neither whole blocks nor under one.
    LeaveRaggedLayers,
    /// The config gets `"dequantize": true`.
    Dequantize,
    /// The cause, what the loader then does, and the options that help. Only a loader's first is told.
    Fails(&'static str, &'static str, &'static str),
    Warning(&'static str),
    Notice(&'static str),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Rows,
    Columns,
    /// The rows at which it is joined to another layer.
    Joints,
}

const TRANSFORMERS: &str = "transformers 5.27";
const VLLM: &str = "vLLM 0.35";
const COMFYUI: &str = "ComfyUI 0.29";

/// The models whose fused layers transformers splits as it loads them.
#[rustfmt::skip]
const SPLITS: Fact = ModelIs(&["gte", "hrm_text", "jina_embeddings_v3", "lara_mini", "nomic_bert", "param2moe", "sarvam_moe"]);
/// The models whose experts it takes one by one, as `experts.0.gate_proj`.
#[rustfmt::skip]
const STACKS_ITSELF: Fact = ModelIs(&[
    "afmoe", "axk1", "beam", "cohere2_moe", "deepseek_v2", "deepseek_v3", "deepseek_v32", "dots1", "ernie4_5_moe", "exaone_moe",
    "flex_olmo", "glm4_moe", "glm4_moe_lite", "glm4v_moe", "glm_moe_dsa", "hunyuan_v1_moe", "hy_v3", "jamba", "kolibri1", "laguna",
    "mellum", "olmoe", "qwen2_moe", "qwen3_5_moe_text", "qwen3_moe", "qwen3_next", "qwen4_exp_text", "qwen4_moe_text", "solar_open",
]);
const LLAMA4: Fact = ModelStarts("llama4");
const COMPRESSED: Fact = LayoutIs(&[CompressedTensors]);
const SERVED: Fact = LayoutIs(&[CompressedTensors, DeepSeek]);
const COMFY: Fact = LayoutIs(&[ComfyUi]);
const WRITTEN: Fact = SchemeIs(Scheme::ALL);
const FP8: Fact = SchemeIs(&FP8_SCHEMES);
const BLOCKS: Fact = SchemeIs(&[Fp8Block]);

/// The loader and the version in which it was seen, the facts that must all hold, and what follows.
#[rustfmt::skip]
static RULES: &[(&str, &[Fact], Then)] = &[
    ("sentence-transformers", &[ConfigHas("in_features")], LeaveModel("left as it is, since sentence-transformers loads its own layers only plain")),
    ("diffusers", &[WRITTEN, ConfigHas("_class_name")], Warning("it is a model of diffusers, which does not load the layout {layout}")),

    // It takes the size of a block from the shapes.
    (TRANSFORMERS, &[LayoutIs(&[DeepSeek])], LeaveRaggedLayers),
    // It rounds activations in whole groups.
    (TRANSFORMERS, &[COMPRESSED, BLOCKS, ActivationsAre(Activations::Dynamic)], WholeBlocksAt(Side::Columns)),
    (TRANSFORMERS, &[SERVED, STACKS_ITSELF], SplitStacks { is_transposed: false }),
    // In this layout it takes Llama 4's experts as ordinary layers, and only so.
    (TRANSFORMERS, &[COMPRESSED, LLAMA4], SplitStacks { is_transposed: true }),
    // It keeps these in f32, or joins them without their scales.
    (TRANSFORMERS, &[SERVED], Leave(NameHolds, &["indexer.weights_proj", "indexer.wk"], "the keys and weights of attention's indexers, which loaders take only plain")),
    // At the first call these always become bf16. That fails for a model of another dtype, and for one such
    // as T5 that looks at its weights before.
    (TRANSFORMERS, &[COMPRESSED, SchemeIs(&[Mxfp8, Mxfp4, Nvfp4])], Dequantize),
    // It renames the modules of many models, such as ViT's `query`, so that the config's list of plain layers
    // matches nothing. Decoding as it reads needs no such list, but fails on plain experts and on split layers.
    (TRANSFORMERS, &[COMPRESSED, UnlikeLlama, Not(&PlainExperts), Not(&SPLITS)], Dequantize),
    // It keeps the head in f32, and would not at the first call.
    (TRANSFORMERS, &[COMPRESSED, ModelIs(&["hy_v4"])], Dequantize),
    // It stacks experts as it loads them, by code that in compressed-tensors knows only some schemes.
    (TRANSFORMERS, &[BLOCKS, QuantisedExperts, Not(&LLAMA4), Not(&ActivationsAre(Activations::None))], DefaultLayout(DeepSeek)),
    (TRANSFORMERS, &[WRITTEN, SPLITS, Not(&SchemeIs(&[Fp8Row]))], Fails("it has fused layers", "splits them without their scales, with or without an error", "--to fp8-row")),
    (TRANSFORMERS, &[ModelIs(&["olmo_hybrid"]), SchemeIs(&[Mxfp4, Nvfp4])], Fails("it is {model}", "cannot load that with packed weights", "--to fp8-row")),
    (TRANSFORMERS, &[Decoded, LLAMA4, PlainExperts], Fails("its experts are a tensor each", "takes them so only while they are quantised", "the model that has them stacked")),
    (TRANSFORMERS, &[SERVED, ModelStarts("dinov2")], Fails("it is {model}", "cannot load that rightly with scales", "a plain format")),
    (TRANSFORMERS, &[COMPRESSED, ModelIs(&["ergo"])], Fails("it is {model}", "cannot load that rightly with scales", "a plain format")),
    (TRANSFORMERS, &[COMPRESSED, LLAMA4, Not(&QuantisedExperts)], Fails("its experts are stacked", "does not find them in this layout, with or without an error", "--to fp8-block --layout deepseek")),
    (TRANSFORMERS, &[Dequantizes, PlainExperts, Not(&Decoded), Not(&LLAMA4)], Fails("some of its experts are plain", "loads the experts wrongly or not at all", "--to fp8-row, or one format for all layers")),
    (TRANSFORMERS, &[MixedExperts], Fails("some of its experts are plain", "loads the experts wrongly or not at all", "one format for all experts of a block")),
    (TRANSFORMERS, &[COMPRESSED, QuantisedExperts, Not(&LLAMA4), SchemeIs(&[Nvfp4])], Fails("its experts are {scheme}", "loads them without their tensor's scale, and so wrongly, with no error", "--to mxfp4")),
    (TRANSFORMERS, &[COMPRESSED, QuantisedExperts, Not(&LLAMA4), BLOCKS], Fails("its experts are {scheme}", "cannot load them", "--layout deepseek")),
    (TRANSFORMERS, &[COMPRESSED, QuantisedExperts, Not(&LLAMA4), SchemeIs(&[Mxfp8])], Fails("its experts are {scheme}", "cannot load them", "--to fp8-row")),
    (TRANSFORMERS, &[COMPRESSED, FP8, ScalesAre(Scales::Standard)], Notice("transformers rounds these scales to the model's dtype; it holds those of --scales best exactly")),

    // mlx-lm stacks and renames experts, moves the axes of convolutions, and nests a vision model's parts anew.
    (TRANSFORMERS, &[FROM_MLX, HasLayer(AnyWord, &["switch_mlp", "switch_glu", "experts", "mixer", "mamba", "linear_attn", "conv"])], MLX_NAMES),
    (TRANSFORMERS, &[FROM_MLX, ConfigHas("vision_config")], MLX_NAMES),
    (TRANSFORMERS, &[FROM_MLX, ConfigHas("audio_config")], MLX_NAMES),
    (TRANSFORMERS, &[FROM_MLX, ModelIs(&["gpt2", "gpt_neox", "recurrent_gemma", "whisper"])], MLX_NAMES),
    (TRANSFORMERS, &[MethodIs(GPTQ.name), Not(&WRITTEN), Not(&Decoded)], Fails("only some of its GPTQ layers are decoded", "takes all for quantised", "one format for all layers")),

    (VLLM, &[SERVED], WholeGroups),
    (VLLM, &[SERVED, BLOCKS], WholeBlocksAt(Side::Joints)),
    (VLLM, &[SERVED], Leave(Last, &["eh_proj"], "the inputs of draft layers, which vLLM takes only plain")),
    (VLLM, &[SERVED, HasLayer(Last, &["x_proj"])], Leave(AnyWord, &["mamba", "mixer"], "Mamba-1 mixers, which vLLM takes only plain")),
    (VLLM, &[SERVED], Leave(AnyWord, &["altup"], "Gemma 3n's coefficients, which vLLM takes only plain")),
    // It reorders the rows of these, and their scales as if each row had one.
    (VLLM, &[COMPRESSED, LLAMA4, BLOCKS], Leave(Last, &["q_proj", "k_proj"], REORDERED)),
    (VLLM, &[ModelIs(&["bloom"]), SchemeIs(&[Scheme::Fp8Tensor, Nvfp4])], Leave(Last, &["query_key_value"], REORDERED)),
    // In this layout it compares whole names, and its own for these layers are others.
    (VLLM, &[LayoutIs(&[DeepSeek]), HasPlain(AnyWord, &["mamba"]), Not(&HasLayer(Last, &["x_proj"]))], Fails("a layer of its mixers is plain", "takes that for quantised, with no error", "--layout compressed-tensors")),
    (VLLM, &[SERVED, ModelIs(&["minicpm3"]), HasPlain(Last, &["q_a_proj"])], Fails("its q_a_proj is plain", "takes that for quantised, with no error", "--to fp8-row for all layers")),
    (VLLM, &[LayoutIs(&[DeepSeek])], DynamicActivations),
    (VLLM, &[COMPRESSED, FP8, QuantisedExperts], DynamicActivations),
    (VLLM, &[COMPRESSED, FP8, QuantisedExperts, ActivationsAre(Activations::None)], Fails("its experts are FP8 and their activations are not", "has no method for that", "--activations dynamic")),
    (VLLM, &[COMPRESSED, FP8, Not(&QuantisedExperts), ActivationsAre(Activations::None)], Notice("only its weights are FP8; with --activations dynamic vLLM also multiplies in FP8, which is faster and needs no data")),

    // It renames the weights of these as it loads them, and leaves their scales behind.
    (COMFYUI, &[COMFY, HasLayer(AnyWord, &["single_transformer_blocks", "joint_transformer_blocks", "down_blocks"])], LeaveModel(DIFFUSERS_NAMES)),
    (COMFYUI, &[COMFY, HasLayer(NameHolds, &["pos_embed.proj", "noise_refiner.0.attention.to_k"])], LeaveModel(DIFFUSERS_NAMES)),
    (COMFYUI, &[COMFY, HasLayer(AnyWord, &["control_model", "controlnet_blocks", "controlnet_x_embedder", "input_hint_block"])], LeaveModel("left as it is, since ComfyUI loads a ControlNet without scales")),
    (COMFYUI, &[COMFY], Leave(AnyPart, &["clip", "text_model", "vision_model", "resblocks", "conditioner", "cond_stage_model"], "CLIP encoders, whose scales ComfyUI ignores")),
    // Its FP8 product clips a layer's input at 448, which a text encoder's output exceeds.
    (COMFYUI, &[COMFY], Leave(NameHolds, &["attn2.to_k", "attn2.to_v"], "input layers, whose input ComfyUI would clip")),
    (COMFYUI, &[COMFY], LeaveAllBut(AnyWord, &[
        "double_blocks", "single_blocks", "joint_blocks", "double_layers", "single_layers", "double_stream_blocks", "single_stream_blocks",
        "input_blocks", "middle_block", "output_blocks", "transformer_blocks", "vace_blocks", "blocks", "block", "layers",
        "noise_refiner", "context_refiner",
    ], "input and output layers, and others that ComfyUI is not known to apply scales to")),
    // It would want them padded.
    (COMFYUI, &[COMFY, SchemeIs(&[Mxfp8, Nvfp4])], WholeBlocksAt(Side::Rows)),
];
const FROM_MLX: Fact = MethodIs(MLX.name);
const MLX_NAMES: Then = Fails(
    "its tensors have MLX's names and order of axes",
    "misses or misreads some",
    "the model that it was made from; mlx-lm loads this one",
);
const REORDERED: &str = "layers whose rows vLLM reorders, which it cannot do with these scales";
const DIFFUSERS_NAMES: &str = "left as it is, since it has diffusers' names, and ComfyUI renames those without their scales; convert the file that has its makers' names";

/// The block and the kind of an expert's layer, which together name the stack that it goes into.
fn stack<'a>(layer: &&'a str) -> Option<(&'a str, &'a str)> {
    let (block, rest) = layer.split_once(".experts.")?;
    Some((block, rest.rsplit('.').next()?))
}

impl Output<'_> {
    fn has(&self, fact: &Fact) -> bool {
        let (mut models, mut plain) = (self.info.model_types(), self.plain.iter());
        match (fact, self.encoding) {
            (Not(fact), _) => !self.has(fact),
            (ModelIs(types), _) => models.any(|it| types.contains(&it)),
            (ModelStarts(start), _) => models.any(|it| it.starts_with(start)),
            (HasLayer(test, texts), _) => {
                plain.chain(self.quantised).any(|it| test.holds(it, texts))
            }
            (HasPlain(test, texts), _) => plain.any(|it| test.holds(it, texts)),
            (ActivationsAre(activations), _) => self.activations == Some(*activations),
            (MethodIs(name), _) => self.info.method_name().as_deref() == Some(name),
            (ConfigHas(key), _) => self.info.get(key).is_some(),
            (SchemeIs(schemes), encoding) => encoding.is_some_and(|it| schemes.contains(&it.0)),
            (ScalesAre(scales), encoding) => encoding.is_some_and(|it| it.1 == *scales),
            (LayoutIs(layouts), encoding) => encoding.is_some_and(|it| layouts.contains(&it.2)),
            (Dequantizes, Some(_)) => self.needs(&Dequantize),
            (Dequantizes, None) => {
                self.info.quantisation().is_some_and(|it| it["dequantize"] == true)
            }
            (UnlikeLlama, _) => {
                let is_like = |it: &&str| it.starts_with("model.layers.") || *it == USUAL_HEAD;
                !self.quantised.iter().all(is_like) || plain.any(|it| tower(it).is_some())
            }
            (Decoded, encoding) => encoding.is_none() && self.quantised.is_empty(),
            (PlainExperts, _) => plain.any(|it| stack(it).is_some()),
            (QuantisedExperts, _) => self.quantised.iter().any(|it| stack(it).is_some()),
            (MixedExperts, _) => {
                let plain: HashSet<_> = plain.filter_map(stack).collect();
                self.quantised.iter().filter_map(stack).any(|it| plain.contains(&it))
            }
        }
    }

    fn has_all(&self, facts: &[Fact]) -> bool {
        facts.iter().all(|fact| self.has(fact))
    }

    /// Whether any loader needs this.
    pub fn needs(&self, then: &Then) -> bool {
        RULES.iter().any(|rule| rule.2 == *then && self.has_all(rule.1))
    }

    /// All that follows for it.
    pub fn consequences(&self) -> Vec<&'static Then> {
        RULES.iter().filter(|rule| self.has_all(rule.1)).map(|rule| &rule.2).collect()
    }

    /// Tells where a loader would take the model wrongly or not at all, though its files are right.
    pub fn tell(&self, notes: &mut Notes) {
        let (scheme, layout) = self.encoding.map_or(("", ""), |it| (it.0.name(), it.2.name()));
        let model = self.info.model_type().unwrap_or("");
        let fill = |text: &str| {
            text.replace("{scheme}", scheme).replace("{layout}", layout).replace("{model}", model)
        };
        let (mut failures, mut failing) = (Vec::new(), HashSet::new());
        for (loader, _, then) in RULES.iter().filter(|rule| self.has_all(rule.1)) {
            match then {
                Fails(cause, fault, remedy) if failing.insert(loader) => failures.push(fill(
                    &format!("{cause}, and {loader} {fault}; for that loader use {remedy}"),
                )),
                Warning(text) => notes.warnings.push(fill(text)),
                Notice(text) => notes.notices.push(fill(text)),
                _ => {}
            }
        }
        notes.warnings.extend(failures);
    }
}
