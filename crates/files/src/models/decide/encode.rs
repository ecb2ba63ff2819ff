//! Decides which layers are quantised, and how the output names and describes them.

use std::collections::{BTreeMap, HashMap, HashSet};

use halfcast::{Format, Scheme};
use serde_json::Value;

use super::decode::SPLIT;
use super::model::{Model, Place, Quantisation};
use crate::models::layouts::{self, Chosen, comfyui, gpt_oss};
use crate::models::loaders::{Output, Then};
use crate::models::quantised::{self, Layers};
use crate::models::roles::{Classifier, Role, fused_name, layer_of, stacked_experts};
use crate::request::{Layout, Request};
use crate::results::Notes;
use crate::support::{Result, counted, fail, some_of};
use crate::tensors::scaled::transform::LONGEST_ROW;
use crate::tensors::{Becomes, Declared, Encoding, Matrix, Operation, Step, block_of};

/// The plain format of a layer that was scaled and is not quantised anew.
pub(super) fn plain_format(model: &Model<'_>) -> Format {
    let stated =
        ["dtype", "torch_dtype"].iter().find_map(|key| model.info.get(key)?.as_str()?.parse().ok());
    stated.filter(|format: &Format| matches!(format.size(), 2 | 4)).unwrap_or(Format::Bf16)
}

/// A step's weights, if they are floats of two axes or more.
fn matrix_of(step: &Step) -> Option<Matrix> {
    let input = &step.input;
    let is_plain = step.operation == Operation::Keep
        && input.dtype.format().is_some()
        && input.shape.len() > 1
        && input.bytes > 0;
    let plain = || Matrix {
        name: input.name.clone(),
        shape: input.shape.clone(),
        is_transposed: false,
        codes: None,
    };
    step.matrix().cloned().or_else(|| is_plain.then(plain))
}

/// Why weights are not quantised.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reason {
    Role(Role),
    Width,
    NoExpert,
    Asked,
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
            Self::Role(Role::Convolution) => "convolutions",
            Self::Role(Role::NoLayer) => {
                "weights that are no linear layer's, such as stacked experts"
            }
            Self::Width => "layers that the blocks do not fit",
            Self::NoExpert => "all but the experts, in this layout",
            Self::Asked => "as asked",
        }
    }
}

/// The matrices that stay plain, by the reason.
type Plain<'a> = BTreeMap<Reason, Vec<&'a Matrix>>;

struct Chooser<'a> {
    request: &'a Request<'a>,
    classifier: Classifier,
    scheme: Scheme,
    layout: Layout,
    /// The output head is the embedding, and a loader would find it quantised too.
    is_tied: bool,
    leaves_ragged: bool,
}

impl Chooser<'_> {
    /// Why weights stay plain, or else their role if `--only` has overridden that.
    fn choose(
        &self,
        matrix: &mut Matrix,
        stored: &str,
    ) -> std::result::Result<Option<Role>, Reason> {
        let has_only = !self.request.options.only.is_empty();
        let mut role = self.classifier.role(&matrix.name, &matrix.shape);
        if self.layout == Layout::GptOss {
            matrix.is_transposed =
                stacked_experts(&matrix.name, &matrix.shape).ok_or(Reason::NoExpert)?;
            role = None;
        }
        let is_fixed = |role| match role {
            Role::Convolution | Role::NoLayer | Role::Conv1D => true,
            role => !has_only || (self.is_tied && role == Role::Embedding),
        };
        if role.is_some_and(is_fixed) || !self.request.chooses(&[&matrix.name, stored]) {
            return Err(role.map_or(Reason::Asked, Reason::Role));
        }
        let ((rows, columns), (_, width)) = (matrix.sides().1, block_of(self.scheme));
        let fits = match self.scheme {
            Scheme::Fp8Row => columns <= LONGEST_ROW,
            Scheme::Fp8Block if self.leaves_ragged && !has_only => {
                [rows, columns].iter().all(|&side| side < width || side % width == 0)
            }
            Scheme::Fp8Block | Scheme::Fp8Tensor => true,
            _ => columns % width == 0,
        };
        if fits { Ok(role) } else { Err(Reason::Width) }
    }
}

/// Layers that were scaled are already set to be decoded, but for the tensors that are `kept`.
pub(super) fn decide(
    request: &Request<'_>,
    model: &mut Model<'_>,
    scheme: Scheme,
    kept: &HashSet<String>,
    notes: &mut Notes,
) -> Result<Quantisation> {
    let (info, layers) = (model.info, Layers::find(model.tensors(), model.info.config));
    let stays = |name: &&String| layers.hold(name) || kept.contains(*name);
    let untouched = model.steps().filter(|step| step.operation == Operation::Keep);
    if let Some(name) = untouched.map(|step| &step.input.name).find(stays) {
        let layer = quantised::layer_of(name);
        fail!(
            Unsupported,
            "layer {layer:?} stays quantised as it is, and one config cannot describe that and {scheme} too"
        );
    }
    let is_gpt_oss = gpt_oss::is_model(info, model.tensors());
    let usual = if is_gpt_oss && scheme == Scheme::Mxfp4 {
        Layout::GptOss
    } else {
        Layout::CompressedTensors
    };
    let (layout, scales) =
        (request.options.layout.unwrap_or(usual), request.options.scales.unwrap_or_default());
    let output =
        Output { info, encoding: Some((scheme, scales, layout)), plain: &[], quantised: &[] };
    if let Some(notice) = output.why_left() {
        notes.notices.push(notice.to_owned());
        return Ok(Quantisation::Unchanged);
    } else if let Some(other) =
        info.model_type().filter(|_| layout == Layout::GptOss && !is_gpt_oss)
    {
        fail!(Unsupported, "the layout gpt-oss is for that model's experts, and this is {other:?}");
    }

    let mut matrices: Vec<(Place, Matrix)> =
        model.placed().filter_map(|(place, step)| Some((place, matrix_of(step)?))).collect();
    let own = matrices.iter().map(|(_, it)| (&it.name[..], &it.shape[..]));
    let all = own.chain(model.elsewhere.iter().map(|it| (&it.name[..], &it.shape[..])));
    let is_tied =
        info.get("tie_word_embeddings").and_then(Value::as_bool).unwrap_or(info.config.is_some());
    let (classifier, leaves_ragged) =
        (Classifier::new(all, info), output.needs(&Then::LeaveRaggedLayers));
    let (chooser, writer) = (
        Chooser { request, classifier, scheme, layout, is_tied, leaves_ragged },
        layouts::writer(layout),
    );
    let (mut left, mut chosen, mut forced) = (Plain::new(), Vec::new(), Vec::new());
    for (place, matrix) in &mut matrices {
        match (chooser.choose(matrix, &model.input(*place).name), &*matrix) {
            (Err(reason), matrix) => left.entry(reason).or_default().push(matrix),
            (Ok(role), matrix) => {
                let layer = layer_of(&matrix.name);
                forced.extend(role.map(|role| (role, layer.unwrap_or(""))));
                let fused = layer.filter(|_| scheme == Scheme::Nvfp4).map(fused_name);
                let (outputs, marker) =
                    ((writer.outputs)(matrix, scheme), writer.marker.map(str::to_owned));
                let group = fused.unwrap_or_else(|| matrix.name.clone());
                chosen.push((
                    *place,
                    matrix,
                    Encoding { scheme, scales, outputs, marker, group, others: Vec::new() },
                ));
            }
        }
    }
    chooser.tell(&left, chosen.len(), &forced, notes);
    if chosen.is_empty() {
        return Ok(Quantisation::Unchanged);
    }
    share_scales(model, &mut chosen)?;

    let quantised =
        &Vec::from_iter(chosen.iter().map(|(_, it, _)| layer_of(&it.name).unwrap_or(&it.name)));
    let plain = &Vec::from_iter(left.values().flatten().filter_map(|it| module_of(it)));
    let embeddings =
        &Vec::from_iter(forced.iter().filter(|it| it.0 == Role::Embedding).map(|it| it.1));
    let output = Output { plain, quantised, ..output };
    output.tell(notes);
    let dequantize = output.needs(&Then::Dequantize);
    let description =
        (writer.description)(&Chosen { scheme, info, plain, quantised, embeddings, dequantize });
    if let Some(marker) = writer.marker {
        describe_in_metadata(
            model,
            marker,
            chosen.iter().map(|it| it.0.0).zip(quantised.iter().copied()),
        );
    }
    let changes = chosen.into_iter().map(|(place, matrix, encoding)| {
        (place, Operation::Scaled(Box::new((matrix.clone(), Becomes::Codes(encoding)))))
    });
    model.amend(changes.collect());
    Ok(description.map_or(Quantisation::Undescribed, Quantisation::New))
}

/// The module that holds a matrix, if a loader might take that for one to quantise.
fn module_of(Matrix { name, shape, .. }: &Matrix) -> Option<&str> {
    match stacked_experts(name, shape) {
        Some(_) => Some(name.rsplit_once('.')?.0),
        None => layer_of(name).filter(|_| shape.len() == 2),
    }
}

/// Lets each layer survey those of its group that lie in other shards. Checks that names are free.
fn share_scales(model: &Model<'_>, chosen: &mut [(Place, &Matrix, Encoding)]) -> Result<()> {
    let mut groups: HashMap<String, Vec<(Place, &Matrix)>> = HashMap::new();
    for (place, matrix, encoding) in &*chosen {
        groups.entry(encoding.group.clone()).or_default().push((*place, matrix));
    }
    let absent: HashSet<String> =
        model.elsewhere.iter().filter_map(|it| layer_of(&it.name)).map(fused_name).collect();
    let names: HashSet<&str> = model.tensors().map(|it| &it.name[..]).collect();
    for ((shard, _), matrix, encoding) in chosen {
        if absent.contains(&encoding.group) {
            fail!(
                Usage,
                "{:?} shares a scale with layers that servers fuse it with, and {SPLIT}",
                matrix.name
            );
        } else if let Some(Declared { name, .. }) = encoding
            .outputs
            .iter()
            .find(|it| it.name != matrix.name && names.contains(&it.name[..]))
        {
            fail!(
                Invalid,
                "{:?} cannot be quantised, since there is already a tensor {name:?}",
                matrix.name
            );
        }
        let others = groups[&encoding.group].iter().filter(|(place, _)| place.0 != *shard);
        encoding.others = others
            .map(|&(place, other)| {
                (model.part(place, *shard), model.moved(other.clone(), place.0, *shard))
            })
            .collect();
    }
    Ok(())
}

/// Repeats the `marker` of each layer in the metadata of its shard.
fn describe_in_metadata<'a>(
    model: &mut Model<'_>,
    marker: &str,
    layers: impl Iterator<Item = (usize, &'a str)>,
) {
    let marker: Value = serde_json::from_str(marker).unwrap_or_default();
    let mut by_shard = BTreeMap::<usize, serde_json::Map<_, _>>::new();
    for (shard, layer) in layers {
        by_shard.entry(shard).or_default().insert(layer.to_owned(), marker.clone());
    }
    for (shard, layers) in by_shard {
        let metadata = &mut model.shards[shard].metadata;
        *metadata = Some(comfyui::with_layers(metadata.as_deref(), layers));
    }
}

impl Chooser<'_> {
    /// `count` layers are quantised, among them the `forced` ones that their roles would have kept plain.
    fn tell(&self, left: &Plain<'_>, count: usize, forced: &[(Role, &str)], notes: &mut Notes) {
        let Self { scheme, layout, .. } = self;
        if count > 0 {
            let count = counted(count as u64, "layer");
            notes.notices.push(format!(
                "quantised to {scheme}, in the layout {layout}: {count}; norms and biases are left"
            ));
        } else {
            let cause = if left.contains_key(&Reason::Asked) {
                "--keep and --only leave"
            } else {
                "it has"
            };
            notes.warnings.push(format!(
                "nothing in it is quantised, since {cause} no linear layer that {scheme} fits"
            ));
        }
        for (reason, matrices) in left {
            let names: Vec<&str> = matrices.iter().map(|it| &it.name[..]).collect();
            let sentence = format!("left, {}: {}", reason.words(), some_of(&names));
            let is_large =
                |it: &&Matrix| it.codes.is_some() || stacked_experts(&it.name, &it.shape).is_some();
            let is_much = matches!(reason, Reason::Width | Reason::Role(Role::NoLayer))
                && matrices.iter().any(is_large);
            if is_much { &mut notes.warnings } else { &mut notes.notices }.push(sentence);
        }
        let unusual = forced.iter().filter(|it| matches!(it.0, Role::Embedding | Role::Router));
        if let unusual @ [_, ..] = &Vec::from_iter(unusual.map(|it| it.1))[..] {
            let names = some_of(unusual);
            notes.warnings.push(format!(
                "quantised as --only asks, though a loader may not take them so: {names}"
            ));
        }
    }
}
