//! Decides which layers are quantised, and how the output names and describes them.

use std::collections::{BTreeMap, HashMap, HashSet};

use halfcast::{Format, Scales, Scheme};
use serde_json::Value;

use super::decode::{self, SPLIT};
use super::model::{Model, Place, Quantisation};
use crate::error::{Result, fail};
use crate::models::quantised::{self, Layers};
use crate::models::scaled::linear::{Classifier, Left, expert, fused_name, layer_of};
use crate::models::scaled::transformers;
use crate::models::scaled::written::{self, COMFY_LAYER};
use crate::options::Layout;
use crate::outcome::Notes;
use crate::request::Request;
use crate::tensors::recipe::{Operation, Step};
use crate::tensors::scaled::matrix::{Becomes, Encoding, Matrix, block_of};
use crate::tensors::scaled::mover::LONGEST_ROW;
use crate::text::{counted, some_of};

/// The plain format of a layer that was scaled and is not quantised anew.
pub(super) fn plain_format(model: &Model<'_>) -> Format {
    let stated = ["dtype", "torch_dtype"]
        .iter()
        .find_map(|key| model.described.get(key)?.as_str()?.parse().ok());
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

struct Chooser<'a> {
    request: &'a Request<'a>,
    classifier: Classifier,
    scheme: Scheme,
    layout: Layout,
    /// The output head is the embedding, and a loader would find it quantised too.
    is_tied: bool,
}

impl Chooser<'_> {
    /// Why weights are left, or else what they are if `--only` has overridden that.
    fn choose(&self, matrix: &mut Matrix, stored: &str) -> std::result::Result<Option<Left>, Left> {
        let (names, has_only) = ([&matrix.name[..], stored], !self.request.options.only.is_empty());
        let mut kind = self.classifier.left(&matrix.name, &matrix.shape);
        if self.layout == Layout::GptOss {
            matrix.is_transposed = expert(&matrix.name, &matrix.shape).ok_or(Left::NoExpert)?;
            kind = None;
        }
        match kind {
            Some(kind @ (Left::Convolution | Left::NoLayer | Left::Conv1D)) => return Err(kind),
            Some(kind) if !has_only || (self.is_tied && kind == Left::Embedding) => {
                return Err(kind);
            }
            _ if !self.request.chooses(&names) => return Err(kind.unwrap_or(Left::Asked)),
            _ => {}
        }
        let (rows, columns) = matrix.sides().1;
        let fits = match self.scheme {
            Scheme::Fp8Row => columns <= LONGEST_ROW,
            // transformers takes the size of a block from the shapes, and is wrong if it is ragged.
            Scheme::Fp8Block if self.layout == Layout::DeepSeek && !has_only => {
                [rows, columns].iter().all(|&side| side < 128 || side % 128 == 0)
            }
            Scheme::Fp8Block | Scheme::Fp8Tensor => true,
            scheme => columns % block_of(scheme).1 == 0,
        };
        if fits { Ok(kind) } else { Err(Left::Width) }
    }
}

/// Layers that were scaled are already set to be decoded.
pub(super) fn decide(
    request: &Request<'_>,
    model: &mut Model<'_>,
    (scheme, kept): (Scheme, &HashSet<String>),
    notes: &mut Notes,
) -> Result<Quantisation> {
    let layers = Layers::find(model.tensors(), model.described.config);
    if let Some(step) = model.steps().find(|step| {
        step.operation == Operation::Keep
            && (layers.hold(&step.input.name) || kept.contains(&step.input.name))
    }) {
        let layer = quantised::layer_of(&step.input.name);
        fail!(
            Unsupported,
            "layer {layer:?} stays quantised as it is, and one config cannot describe that and {scheme} too"
        );
    } else if model.described.get("in_features").is_some() {
        notes.notices.push(
            "left as it is, since sentence-transformers loads its own layers only plain".to_owned(),
        );
        return Ok(Quantisation::Unchanged);
    }
    let mut matrices: Vec<(Place, Matrix)> =
        model.placed().filter_map(|(place, step)| Some((place, matrix_of(step)?))).collect();
    let all = matrices
        .iter()
        .map(|(_, it)| (&it.name[..], &it.shape[..]))
        .chain(model.elsewhere.iter().map(|it| (&it.name[..], &it.shape[..])));
    let kind = model.described.model_type();
    let is_gpt_oss = kind == Some("gpt_oss")
        || (kind.is_none() && model.tensors().any(|it| it.name.ends_with(".sinks")));
    let usual = if is_gpt_oss && scheme == Scheme::Mxfp4 {
        Layout::GptOss
    } else {
        Layout::CompressedTensors
    };
    let layout = request.options.layout.unwrap_or(usual);
    if layout == Layout::GptOss && !is_gpt_oss && kind.is_some() {
        fail!(
            Unsupported,
            "the layout gpt-oss is for that model's experts, and this is {:?}",
            kind.unwrap_or_default()
        );
    }
    let is_tied = model
        .described
        .get("tie_word_embeddings")
        .and_then(Value::as_bool)
        .unwrap_or(model.described.config.is_some());
    let chooser = Chooser {
        request,
        classifier: Classifier::new(all, model.described),
        scheme,
        layout,
        is_tied,
    };
    let choices: Vec<_> = matrices
        .iter_mut()
        .map(|((shard, at), matrix)| {
            chooser.choose(matrix, &model.shards[*shard].steps[*at].input.name)
        })
        .collect();

    let (mut left, mut chosen, mut forced) =
        (BTreeMap::<Left, Vec<&Matrix>>::new(), Vec::new(), Vec::new());
    let scales = request.options.scales.unwrap_or_default();
    for ((place, matrix), choice) in matrices.iter().zip(choices) {
        match choice {
            Err(why) => left.entry(why).or_default().push(matrix),
            Ok(kind) => {
                forced.extend(kind.map(|kind| (kind, layer_of(&matrix.name).unwrap_or(""))));
                chosen.push((*place, matrix, written::encoding(matrix, layout, (scheme, scales))));
            }
        }
    }
    tell(model, &left, (chosen.len(), &forced), (scheme, scales, layout), notes);
    if chosen.is_empty() {
        return Ok(Quantisation::Unchanged);
    }
    share_scales(model, &mut chosen)?;

    let quantised: Vec<&str> =
        chosen.iter().map(|(_, it, _)| layer_of(&it.name).unwrap_or(&it.name)).collect();
    let is_module = |it: &&&Matrix| it.shape.len() == 2;
    let mut plain: Vec<&str> =
        left.values().flatten().filter(is_module).filter_map(|it| layer_of(&it.name)).collect();
    plain.extend(
        left.values()
            .flatten()
            .filter(|it| expert(&it.name, &it.shape).is_some())
            .filter_map(|it| Some(it.name.rsplit_once('.')?.0)),
    );
    let layers = (&plain[..], &quantised[..]);
    notes.warnings.extend(transformers::warning((scheme, layout), layers, model.described));
    let targets: Vec<&str> =
        forced.iter().filter(|it| it.0 == Left::Embedding).map(|it| it.1).collect();
    let description = written::description(layout, scheme, layers, &targets, model.described);
    if layout == Layout::ComfyUi {
        describe_in_metadata(model, chosen.iter().map(|it| it.0.0).zip(quantised))?;
    }
    let changes = chosen.into_iter().map(|(place, matrix, encoding)| {
        (place, Operation::Scaled(Box::new((matrix.clone(), Becomes::Codes(encoding)))))
    });
    model.amend(changes.collect());
    Ok(description.map_or(Quantisation::Undescribed, Quantisation::New))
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
        } else if let Some((name, ..)) =
            encoding.outputs.iter().find(|it| it.0 != matrix.name && names.contains(&it.0[..]))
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
                (model.part(place, *shard), model.moved(other.clone(), (place.0, *shard)))
            })
            .collect();
    }
    Ok(())
}

/// Some versions of ComfyUI read the metadata, and others the markers.
fn describe_in_metadata<'a>(
    model: &mut Model<'_>,
    layers: impl Iterator<Item = (usize, &'a str)>,
) -> Result<()> {
    let (mut own, each) = (
        BTreeMap::<usize, serde_json::Map<_, _>>::new(),
        serde_json::from_str::<Value>(COMFY_LAYER).map_err(std::io::Error::from)?,
    );
    for (shard, layer) in layers {
        own.entry(shard).or_default().insert(layer.to_owned(), each.clone());
    }
    for (shard, layers) in own {
        let metadata = &mut model.shards[shard].metadata;
        *metadata = Some(decode::with_comfy_layers(metadata.as_deref(), layers));
    }
    Ok(())
}

fn tell(
    model: &Model<'_>,
    left: &BTreeMap<Left, Vec<&Matrix>>,
    (count, forced): (usize, &[(Left, &str)]),
    (scheme, scales, layout): (Scheme, Scales, Layout),
    notes: &mut Notes,
) {
    match count as u64 {
        0 if left.contains_key(&Left::Asked) => notes.warnings.push(format!(
            "nothing in it is quantised, since --keep and --only leave no linear layer that {scheme} fits"
        )),
        0 => notes.warnings.push(format!(
            "nothing in it is quantised, since it has no linear layer that {scheme} fits"
        )),
        count => notes.notices.push(format!(
            "quantised to {scheme}, in the layout {layout}: {}; norms and biases are left",
            counted(count, "layer")
        )),
    }
    for (why, matrices) in left {
        let names: Vec<&str> = matrices.iter().map(|it| &it.name[..]).collect();
        let sentence = format!("left, {}: {}", why.words(), some_of(&names));
        let is_much = matches!(why, Left::Width | Left::NoLayer)
            && matrices
                .iter()
                .any(|it| it.codes.is_some() || expert(&it.name, &it.shape).is_some());
        if is_much { &mut notes.warnings } else { &mut notes.notices }.push(sentence);
    }
    let unusual: Vec<&str> = forced
        .iter()
        .filter(|it| matches!(it.0, Left::Embedding | Left::Router))
        .map(|it| it.1)
        .collect();
    if !unusual.is_empty() {
        notes.warnings.push(format!(
            "quantised as --only asks, though a loader may not take them so: {}",
            some_of(&unusual)
        ));
    }
    if count > 0
        && layout == Layout::CompressedTensors
        && scales == Scales::Standard
        && scheme.name().starts_with("fp8")
    {
        notes.notices.push("transformers rounds these scales to the model's dtype; it holds those of --scales best exactly".to_owned());
    }
    if count > 0 && model.described.get("_class_name").is_some() {
        notes
            .warnings
            .push(format!("it is a model of diffusers, which does not load the layout {layout}"));
    }
}
