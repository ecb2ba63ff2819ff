//! Decides which layers are quantised, and how the output names and describes them.

use std::collections::{HashMap, HashSet};

use halfcast::{Format, Scheme};
use serde_json::Value;

use super::choice::{Candidate, Choice, Chooser, Reason};
use super::decode::{self, SPLIT};
use super::model::{Model, Place, Quantisation};
use super::stacks;
use crate::models::layouts::{self, Chosen, comfyui, gpt_oss};
use crate::models::loaders::{Output, Then};
use crate::models::quantised::{self, Layers};
use crate::models::roles::{Classifier, Role, fused_name, layer_of, stack_of};
use crate::request::{Activations, Layout, Request};
use crate::results::Notes;
use crate::support::{Result, fail};
use crate::tensors::{Becomes, Declared, Encoding, FP8_SCHEMES, Matrix, Operation, Step};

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
        let (layer, hint) = (quantised::layer_of(name), decode::hint(request, model));
        fail!(
            Unsupported,
            "layer {layer:?} stays quantised as it is, and one config cannot describe that and {scheme} too{hint}"
        );
    }
    let (is_gpt_oss, asked) = (gpt_oss::is_model(info, model.tensors()), request.options.layout);
    if let Some(other) = info.model_type().filter(|_| asked == Some(Layout::GptOss) && !is_gpt_oss)
    {
        fail!(Unsupported, "the layout gpt-oss is for that model's experts, and this is {other:?}");
    }
    let usual = if is_gpt_oss && scheme == Scheme::Mxfp4 {
        Layout::GptOss
    } else {
        Layout::CompressedTensors
    };
    let (scales, given) = (request.options.scales.unwrap_or_default(), request.options.activations);
    let given = given.filter(|_| FP8_SCHEMES.contains(&scheme));
    let candidate = |(place, step): (Place, &Step)| {
        let (stored, choice) = (step.input.name.clone(), Choice::Quantised(None));
        Some(Candidate { place, matrix: matrix_of(step)?, stored, part: None, choice })
    };
    let stored: Vec<Candidate> = model.placed().filter_map(candidate).collect();
    let own = stored.iter().map(|it| (&it.matrix.name[..], &it.matrix.shape[..]));
    let classifier = &Classifier::new(
        own.chain(model.elsewhere.iter().map(|it| (&it.name[..], &it.shape[..]))),
        info,
    );

    // The layout and the activations follow from the layers that are chosen, and may rule some out.
    let choose = |layout, activations| {
        let quantised = &Vec::from_iter(stored.iter().map(Candidate::layer));
        let output = Output {
            info,
            encoding: Some((scheme, scales, layout)),
            activations,
            plain: &[],
            quantised,
        };
        let chooser =
            Chooser { request, classifier, info, scheme, layout, needs: output.consequences() };
        let split = |then: &&Then| match **then {
            Then::SplitStacks { is_transposed } => {
                Some(stacks::split(model, &stored, is_transposed))
            }
            _ => None,
        };
        let mut all = chooser.needs.iter().find_map(split).unwrap_or_else(|| stored.clone());
        chooser.choose(&mut all);
        stacks::rejoin(&stored, &mut all);
        (chooser, all)
    };
    let (mut layout, mut activations) =
        (asked.unwrap_or(usual), given.unwrap_or(Activations::None));
    let (mut chooser, mut all) = choose(layout, given);
    let quantised =
        &Vec::from_iter(all.iter().filter(|it| it.is_quantised()).map(Candidate::layer));
    for then in (Output {
        info,
        encoding: Some((scheme, scales, layout)),
        activations: given,
        plain: &[],
        quantised,
    })
    .consequences()
    {
        match then {
            Then::DefaultLayout(better) => layout = asked.unwrap_or(*better),
            Then::DynamicActivations => activations = given.unwrap_or(Activations::Dynamic),
            _ => {}
        }
    }
    if layout != chooser.layout || activations != given.unwrap_or(Activations::None) {
        (chooser, all) = choose(layout, Some(activations));
    }
    for then in &chooser.needs {
        if let Then::LeaveModel(why) = then {
            // Beside a model's main weights, its small modules are expected to stay.
            if layout == Layout::ComfyUi { &mut notes.warnings } else { &mut notes.notices }
                .push((*why).to_owned());
            return Ok(Quantisation::Unchanged);
        }
    }
    chooser.tell(&all, notes);
    if !all.iter().any(Candidate::is_quantised) {
        return Ok(Quantisation::Unchanged);
    }
    stacks::add_steps(model, &mut all)?;

    let (writer, marker) = (layouts::writer(layout), (layouts::writer(layout).marker)(scheme));
    let encoding = |Candidate { matrix, .. }: &Candidate| {
        let fused = layer_of(&matrix.name).filter(|_| scheme == Scheme::Nvfp4 && !writer.is_tiled);
        let group = fused.map_or_else(|| matrix.name.clone(), fused_name);
        let (outputs, is_tiled) =
            ((writer.outputs)(matrix, scheme), writer.is_tiled && scheme != Scheme::Fp8Tensor);
        Encoding {
            scheme,
            scales,
            outputs,
            marker: marker.clone(),
            is_tiled,
            group,
            others: Vec::new(),
        }
    };
    let (yes, no): (Vec<&Candidate>, Vec<_>) = all.iter().partition(|it| it.is_quantised());
    let mut chosen = Vec::from_iter(yes.iter().map(|it| (it.place, &it.matrix, encoding(it))));
    share_scales(model, &mut chosen)?;

    let quantised = &Vec::from_iter(yes.iter().map(|it| it.layer()));
    let matrices = no.iter().filter(|it| it.matrix.shape.len() == 2);
    let plain = &Vec::from_iter(matrices.filter_map(|it| layer_of(&it.matrix.name)));
    let stacks =
        Vec::from_iter(no.iter().filter_map(|it| stack_of(&it.matrix.name, &it.matrix.shape)));
    let stacks = &Vec::from_iter(stacks.iter().map(|it| &it.0[..]));
    let is_embedding =
        |it: &&&Candidate| it.choice == Choice::Quantised(Some(Reason::Role(Role::Embedding)));
    let embeddings = &Vec::from_iter(yes.iter().filter(is_embedding).map(|it| it.layer()));
    let output = Output {
        info,
        encoding: Some((scheme, scales, layout)),
        activations: Some(activations),
        plain,
        quantised,
    };
    output.tell(notes);
    let dequantize = output.needs(&Then::Dequantize);
    let description = (writer.description)(&Chosen {
        scheme,
        info,
        plain,
        quantised,
        embeddings,
        dequantize,
        activations,
        stacks,
    });
    if let Some(marker) = &marker {
        describe_in_metadata(model, marker, yes.iter().map(|it| (it.place.0, it.layer())));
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
    let mut by_shard = vec![serde_json::Map::new(); model.shards.len()];
    for (shard, layer) in layers {
        by_shard[shard].insert(layer.to_owned(), marker.clone());
    }
    for (shard, layers) in model.shards.iter_mut().zip(by_shard).filter(|it| !it.1.is_empty()) {
        shard.metadata = Some(comfyui::with_layers(shard.metadata.as_deref(), layers));
    }
}
