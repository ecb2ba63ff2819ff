//! Chooses the layers to quantise, by their roles, the options, and what loaders need.

use std::collections::{BTreeMap, HashMap, HashSet};

use halfcast::Scheme;
use serde_json::Value;

use super::model::Place;
use crate::models::config::ModelInfo;
use crate::models::layouts::gpt_oss;
use crate::models::loaders::{Side, Then};
use crate::models::roles::{Classifier, Role, expert_block, group_of, joints, layer_of};
use crate::request::{Layout, Request};
use crate::results::Notes;
use crate::support::{counted, some_of};
use crate::tensors::scaled::transform::LONGEST_ROW;
use crate::tensors::{Matrix, block_of};

/// Why weights are not quantised.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reason {
    Role(Role),
    /// What the layers are, in the words of a loader's rule.
    Loader(&'static str),
    Width,
    NoExpert,
    Asked,
    Group,
}

impl Reason {
    fn words(self) -> &'static str {
        match self {
            Self::Role(Role::Embedding) => "embeddings",
            Self::Role(Role::Head) => "the output head",
            Self::Role(Role::Router) => "routers",
            Self::Role(Role::Tower) => "vision and audio towers",
            Self::Role(Role::Adapter) => "adapters",
            Self::Role(Role::Conv1D) => "Conv1D layers, which are not linear layers",
            Self::Role(Role::StackedExperts) => "stacked experts",
            Self::Role(Role::Convolution) => "convolutions",
            Self::Role(Role::NoLayer) => "weights that are no linear layer's",
            Self::Loader(words) => words,
            Self::Width => "layers that the blocks do not fit",
            Self::NoExpert => "all but the experts, in this layout",
            Self::Asked => "as asked",
            Self::Group => "layers that servers fuse with one that is left",
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Choice {
    Plain(Reason),
    /// With the reason that `--only` has overridden, if any.
    Quantised(Option<Reason>),
}

/// Weights of two axes or more, and what becomes of them.
#[derive(Clone)]
pub(super) struct Candidate {
    pub place: Place,
    pub matrix: Matrix,
    /// The name of the tensor that holds them.
    pub stored: String,
    /// If they are one part of that tensor: the number of values before them, and their strides.
    pub part: Option<(u64, [u64; 2])>,
    pub choice: Choice,
}

impl Candidate {
    pub fn layer(&self) -> &str {
        layer_of(&self.matrix.name).unwrap_or(&self.matrix.name)
    }

    pub fn is_quantised(&self) -> bool {
        matches!(self.choice, Choice::Quantised(_))
    }
}

pub(super) struct Chooser<'a> {
    pub request: &'a Request<'a>,
    pub classifier: &'a Classifier,
    pub info: ModelInfo<'a>,
    pub scheme: Scheme,
    pub layout: Layout,
    /// What the loaders need of this output.
    pub needs: Vec<&'static Then>,
}

impl Chooser<'_> {
    pub fn choose(&self, all: &mut [Candidate]) {
        let mut members: HashMap<String, usize> = HashMap::new();
        all.iter().for_each(|it| *members.entry(group_of(it.layer())).or_default() += 1);
        for it in &mut *all {
            let has_siblings = members[&group_of(it.layer())] > 1;
            it.choice = self.by_itself(&mut it.matrix, &it.stored, has_siblings);
        }
        if self.needs.contains(&&Then::WholeGroups) {
            let is_member =
                |it: &&Candidate| it.matrix.shape.len() == 2 && layer_of(&it.matrix.name).is_some();
            let plain = all.iter().filter(is_member).filter(|it| !it.is_quantised());
            let plain: HashSet<String> = plain.map(|it| group_of(it.layer())).collect();
            for it in all
                .iter_mut()
                .filter(|it| it.is_quantised() && plain.contains(&group_of(it.layer())))
            {
                it.choice = Choice::Plain(Reason::Group);
            }
        }
    }

    fn by_itself(&self, matrix: &mut Matrix, stored: &str, has_siblings: bool) -> Choice {
        let (mut role, has_only) = (
            self.classifier.role(&matrix.name, &matrix.shape),
            !self.request.options.only.is_empty(),
        );
        if self.layout == Layout::GptOss {
            let Some(is_transposed) = gpt_oss::is_transposed(matrix) else {
                return Choice::Plain(Reason::NoExpert);
            };
            (matrix.is_transposed, role) = (is_transposed, None);
        }
        let layer = layer_of(&matrix.name).unwrap_or(&matrix.name);
        let by_loader = |then: &&Then| match **then {
            Then::Leave(test, texts, words) if test.holds(layer, texts) => {
                Some(Reason::Loader(words))
            }
            Then::LeaveAllBut(test, texts, words) if !test.holds(layer, texts) => {
                Some(Reason::Loader(words))
            }
            _ => None,
        };
        let reason = role.map(Reason::Role).or_else(|| self.needs.iter().find_map(by_loader));
        let is_fixed = match role {
            Some(Role::StackedExperts | Role::Convolution | Role::NoLayer | Role::Conv1D) => true,
            // If the head is tied to it, a loader would find that quantised too.
            Some(Role::Embedding) if self.is_tied() => true,
            _ => reason.is_some() && !has_only,
        };
        if is_fixed || !self.request.chooses(&[&matrix.name, stored]) {
            Choice::Plain(reason.unwrap_or(Reason::Asked))
        } else if self.fits(layer, matrix.sides().1, has_siblings) {
            Choice::Quantised(reason)
        } else {
            Choice::Plain(Reason::Width)
        }
    }

    fn is_tied(&self) -> bool {
        let stated = self.info.get("tie_word_embeddings").and_then(Value::as_bool);
        stated.unwrap_or(self.info.config.is_some())
    }

    fn fits(&self, layer: &str, (rows, columns): (u64, u64), has_siblings: bool) -> bool {
        let is_whole = |side: u64| side.is_multiple_of(block_of(self.scheme).1);
        let suits = |then: &&Then| match then {
            Then::WholeBlocksAt(Side::Rows) => is_whole(rows),
            Then::WholeBlocksAt(Side::Columns) => is_whole(columns),
            Then::WholeBlocksAt(Side::Joints) => {
                joints(layer, (rows, columns), has_siblings, self.info).into_iter().all(is_whole)
            }
            Then::LeaveRaggedLayers if self.request.options.only.is_empty() => [rows, columns]
                .into_iter()
                .all(|side| side < block_of(self.scheme).1 || is_whole(side)),
            _ => true,
        };
        let can_encode = match self.scheme {
            Scheme::Fp8Row => columns <= LONGEST_ROW,
            Scheme::Fp8Block | Scheme::Fp8Tensor => true,
            _ => is_whole(columns),
        };
        can_encode && self.needs.iter().all(suits)
    }

    /// Says what is quantised, and what is not and why.
    pub fn tell(&self, all: &[Candidate], notes: &mut Notes) {
        let (Self { scheme, layout, .. }, mut left) =
            (self, BTreeMap::<Reason, Vec<&Candidate>>::new());
        for it in all {
            if let Choice::Plain(reason) = it.choice {
                left.entry(reason).or_default().push(it);
            }
        }
        let values = |it: &Candidate| it.matrix.shape.iter().product::<u64>() as f64;
        let quantised = || all.iter().filter(|it| it.is_quantised());
        // An empty sum is −0.
        let share = 100.0 * quantised().map(values).sum::<f64>().abs()
            / all.iter().map(values).sum::<f64>();
        if let count @ 1.. = quantised().count() as u64 {
            let count = counted(count, "layer");
            notes.notices.push(format!(
                "quantised to {scheme}, in the layout {layout}: {count}; norms and biases are left"
            ));
        } else {
            let cause = if left.contains_key(&Reason::Asked) {
                "--keep and --only leave"
            } else {
                "it has"
            };
            let loadable = if left.keys().any(|it| matches!(it, Reason::Loader(_) | Reason::Group))
            {
                " and loaders take so"
            } else {
                ""
            };
            notes.warnings.push(format!("nothing in it is quantised, since {cause} no linear layer that {scheme} fits{loadable}"));
        }
        for (reason, these) in left {
            let names = Vec::from_iter(these.iter().map(|it| &it.matrix.name));
            let sentence = format!("left, {}: {}", reason.words(), some_of(&names));
            let has_experts = these.iter().any(|it| expert_block(it.layer()).is_some());
            let had_codes = these.iter().any(|it| it.matrix.codes.is_some());
            match reason {
                Reason::Role(Role::StackedExperts) => notes.warnings.push(format!(
                    "only {share:.0}% of its weights are quantised, since loaders take this model's stacked experts only plain, or not in this form: {}",
                    some_of(&names)
                )),
                Reason::Width if has_experts => notes.warnings.push(format!("{sentence}; so only {share:.0}% of its weights are quantised")),
                Reason::Width | Reason::Role(Role::NoLayer) if had_codes => notes.warnings.push(sentence),
                _ => notes.notices.push(sentence),
            }
        }
        let is_unusual = |it: &&Candidate| {
            matches!(
                it.choice,
                Choice::Quantised(Some(
                    Reason::Role(Role::Embedding | Role::Router) | Reason::Loader(_)
                ))
            )
        };
        if let unusual @ [_, ..] =
            &Vec::from_iter(all.iter().filter(is_unusual).map(Candidate::layer))[..]
        {
            let names = some_of(unusual);
            notes.warnings.push(format!(
                "quantised as --only asks, though a loader may not take them so: {names}"
            ));
        }
    }
}
