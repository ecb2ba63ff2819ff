//! The one table of what the programs that load our outputs need, and of what they cannot load.

use std::collections::HashSet;

use halfcast::Scales;
use halfcast::Scheme::{self, Fp8Block, Fp8Row, Fp8Tensor, Mxfp4, Mxfp8, Nvfp4};

use self::Fact::*;
use self::Then::*;
use super::config::ModelInfo;
use super::roles::{USUAL_HEAD, tower};
use crate::request::Layout::{self, CompressedTensors, DeepSeek};
use crate::results::Notes;

/// What a model is to become.
#[derive(Clone, Copy)]
pub(super) struct Output<'a> {
    pub info: ModelInfo<'a>,
    /// None where quantised layers only stay as they are.
    pub encoding: Option<(Scheme, Scales, Layout)>,
    /// The names of its layers, once those have been chosen.
    pub plain: &'a [&'a str],
    pub quantised: &'a [&'a str],
}

/// Something that is true of an [`Output`] or not.
enum Fact {
    Not(&'static Fact),
    ModelIs(&'static [&'static str]),
    ModelStarts(&'static str),
    ConfigHas(&'static str),
    SchemeIs(&'static [Scheme]),
    ScalesAre(Scales),
    LayoutIs(Layout),
    /// Its config has transformers decode each weight as that is read, and not at the first call.
    Dequantizes,
    /// It has a tower, or its quantised layers are named otherwise than Llama's.
    UnlikeLlama,
    PlainExperts,
    QuantisedExperts,
    /// Of the experts that a loader stacks into one tensor, some are plain and others not.
    MixedExperts,
}

/// What follows. In texts, `{model}`, `{scheme}` and `{layout}` stand for the output's.
#[derive(PartialEq)]
pub(super) enum Then {
    /// Nothing is quantised, and this notice says why.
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

const TRANSFORMERS: &str = "transformers 5.27";

/// The models whose fused layers transformers splits as it loads them.
#[rustfmt::skip]
const SPLITS: Fact = ModelIs(&["gte", "hrm_text", "jina_embeddings_v3", "lara_mini", "nomic_bert", "param2moe", "sarvam_moe"]);
const COMPRESSED: Fact = LayoutIs(CompressedTensors);
const WRITTEN: Fact = SchemeIs(Scheme::ALL);

/// The loader and the version in which it was seen, the facts that must all hold, and what follows.
#[rustfmt::skip]
static RULES: &[(&str, &[Fact], Then)] = &[
    ("sentence-transformers", &[ConfigHas("in_features")], LeaveModel("left as it is, since sentence-transformers loads its own layers only plain")),
    // It takes the size of a block from the shapes.
    (TRANSFORMERS, &[LayoutIs(DeepSeek)], LeaveRaggedLayers),
    // At the first call these always become bf16. That fails for a model of another dtype, and for one such
    // as T5 that looks at its weights before.
    (TRANSFORMERS, &[COMPRESSED, SchemeIs(&[Mxfp8, Mxfp4, Nvfp4])], Dequantize),
    // It renames the modules of many models, such as ViT's `query`, so that the config's list of plain layers
    // matches nothing. Decoding as it reads needs no such list, but fails on plain experts and on split layers.
    (TRANSFORMERS, &[COMPRESSED, UnlikeLlama, Not(&PlainExperts), Not(&SPLITS)], Dequantize),
    (TRANSFORMERS, &[WRITTEN, SPLITS, Not(&SchemeIs(&[Fp8Row]))], Fails("it has fused layers", "splits them without their scales, with or without an error", "--to fp8-row")),
    (TRANSFORMERS, &[WRITTEN, ModelStarts("dinov2")], Fails("it is {model}", "cannot load that rightly with scales", "a plain format")),
    (TRANSFORMERS, &[COMPRESSED, ModelIs(&["ergo"])], Fails("it is {model}", "cannot load that rightly with scales", "a plain format")),
    (TRANSFORMERS, &[COMPRESSED, ModelStarts("llama4")], Fails("its experts are stacked", "does not find them in this layout, with or without an error", "--to fp8-block --layout deepseek")),
    (TRANSFORMERS, &[Dequantizes, PlainExperts], Fails("some of its experts are plain", "loads the experts wrongly or not at all", "--to fp8-row, or one format for all layers")),
    (TRANSFORMERS, &[MixedExperts], Fails("some of its experts are plain", "loads the experts wrongly or not at all", "one format for all experts of a block")),
    // It stacks experts as it loads them, by code that knows only some schemes.
    (TRANSFORMERS, &[COMPRESSED, QuantisedExperts, SchemeIs(&[Nvfp4])], Fails("its experts are {scheme}", "loads them without their tensor's scale, and so wrongly, with no error", "--to mxfp4")),
    (TRANSFORMERS, &[COMPRESSED, QuantisedExperts, SchemeIs(&[Fp8Block])], Fails("its experts are {scheme}", "cannot load them", "--layout deepseek")),
    (TRANSFORMERS, &[COMPRESSED, QuantisedExperts, SchemeIs(&[Mxfp8])], Fails("its experts are {scheme}", "cannot load them", "--to fp8-row")),
    (TRANSFORMERS, &[COMPRESSED, SchemeIs(&[Fp8Tensor, Fp8Row, Fp8Block]), ScalesAre(Scales::Standard)], Notice("transformers rounds these scales to the model's dtype; it holds those of --scales best exactly")),
    ("diffusers", &[WRITTEN, ConfigHas("_class_name")], Warning("it is a model of diffusers, which does not load the layout {layout}")),
];

/// The block and the kind of an expert's layer, which together name the stack that it goes into.
fn stack<'a>(layer: &&'a str) -> Option<(&'a str, &'a str)> {
    let (block, rest) = layer.split_once(".experts.")?;
    Some((block, rest.rsplit('.').next()?))
}

impl Output<'_> {
    fn has(&self, fact: &Fact) -> bool {
        let (model, mut plain) = (self.info.model_type().unwrap_or(""), self.plain.iter());
        match (fact, self.encoding) {
            (Not(fact), _) => !self.has(fact),
            (ModelIs(types), _) => types.contains(&model),
            (ModelStarts(start), _) => model.starts_with(start),
            (ConfigHas(key), _) => self.info.get(key).is_some(),
            (SchemeIs(schemes), encoding) => encoding.is_some_and(|it| schemes.contains(&it.0)),
            (ScalesAre(scales), encoding) => encoding.is_some_and(|it| it.1 == *scales),
            (LayoutIs(layout), encoding) => encoding.is_some_and(|it| it.2 == *layout),
            (Dequantizes, Some(_)) => self.needs(&Dequantize),
            (Dequantizes, None) => {
                self.info.quantisation().is_some_and(|it| it["dequantize"] == true)
            }
            (UnlikeLlama, _) => {
                let is_like = |it: &&str| it.starts_with("model.layers.") || *it == USUAL_HEAD;
                !self.quantised.iter().all(is_like) || plain.any(|it| tower(it).is_some())
            }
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

    /// The notice, if the model must stay as it is.
    pub fn why_left(&self) -> Option<&'static str> {
        RULES.iter().find_map(|(_, facts, then)| match *then {
            LeaveModel(notice) if self.has_all(facts) => Some(notice),
            _ => None,
        })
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
