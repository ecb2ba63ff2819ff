//! Decides which scaled layers are decoded, and what goes with them.

use std::collections::HashSet;

use halfcast::Format;

use super::model::{Model, Place, Quantisation};
use crate::formats::Tensor;
use crate::models::config::OLD_COMFY_MARKER;
use crate::models::layouts::{self, Candidate, Lookup, Unscaled, comfyui, exceptions};
use crate::models::loaders::Output;
use crate::models::quantised::Layers;
use crate::models::roles::{group_of, layer_of};
use crate::request::Request;
use crate::results::Notes;
use crate::support::{Error, ErrorKind, Result, counted, fail, some_of, sorted_set};
use crate::tensors::{Becomes, Operation, Step};

/// The last words of what serves a quantised cache of keys and values.
#[rustfmt::skip]
const CACHE_SCALES: [&str; 10] = [
    ".k_scale", ".v_scale", ".q_scale", ".kv_scale", ".prob_scale", ".k_zero_point", ".v_zero_point", ".q_zero_point",
    ".k_proj.k_bias", ".v_proj.v_bias",
];
pub(super) const SPLIT: &str = "its parts are not all in this file; convert the model's folder";

pub(super) const HINT: &str = "; --dequantize decodes such weights";

/// What to add to a sentence on layers that stay quantised, if the option would decode some.
pub(super) fn hint(request: &Request<'_>, model: &Model<'_>) -> &'static str {
    let lookup = Lookup::new(model.tensors(), model.info);
    let has_integers = model.tensors().any(|it| layouts::of_integers(&lookup, it).is_some());
    if has_integers && !request.options.dequantize { HINT } else { "" }
}

pub(super) fn in_layer(layer: &str) -> impl Fn(Error) -> Error {
    move |error| error.within(format_args!("layer {layer:?}"))
}

/// Has each layer that the options choose decoded to `to`. Returns the names of the tensors that must
/// stay as they are, since they belong to the others.
pub(super) fn decide(
    request: &Request<'_>,
    model: &mut Model<'_>,
    to: Format,
    notes: &mut Notes,
) -> Result<HashSet<String>> {
    let (lookup, places) = (Lookup::new(model.tensors(), model.info), model.places());
    let has_floats = model.info.may_have_float_codes();
    let candidate = |tensor| {
        let integers = request.options.dequantize.then(|| layouts::of_integers(&lookup, tensor));
        integers.flatten().or_else(|| has_floats.then(|| layouts::of_floats(&lookup, tensor))?)
    };
    let candidates: Vec<Candidate<'_>> = model.tensors().filter_map(candidate).collect();
    let any_scales = candidates.iter().any(|it| it.scales.is_some());
    let has_codes = !candidates.is_empty();
    let is_here = |tensor: &Tensor| places.contains_key(&tensor.name[..]);
    let (mut changes, mut kept, mut is_assumed) = (Vec::new(), HashSet::new(), false);
    let is_asked = |it: &Candidate<'_>| {
        let parts = it.others.iter().copied().chain(it.scales).chain([it.codes]);
        request.chooses(&Vec::from_iter(parts.map(|it| &it.name[..]).chain([&it.name[..]])))
    };
    // Servers take the layers that they fuse only in one format, so one that is kept keeps the others.
    let unasked = candidates
        .iter()
        .filter(|it| lookup.method.is_some() && it.scales.is_some() && !is_asked(it));
    let kept_groups: HashSet<String> = unasked.map(|it| group_of(it.stem)).collect();
    let mut also_kept = Vec::new();
    for candidate in candidates {
        let (stem, codes, scales) = (candidate.stem, candidate.codes, candidate.scales);
        let is_plain = candidate.unscaled == Unscaled::Plain
            || (candidate.unscaled == Unscaled::Doubtful && !any_scales);
        if scales.is_none() && is_plain {
            continue;
        } else if !is_asked(&candidate) || kept_groups.contains(&group_of(stem)) {
            also_kept.extend(is_asked(&candidate).then_some(stem));
            kept.extend(
                [codes].into_iter().chain(scales).chain(candidate.others).map(|it| it.name.clone()),
            );
            continue;
        } else if !is_here(codes) && !scales.is_some_and(is_here) {
            continue;
        }
        let mut layer = (candidate.describe)(&lookup, &candidate).map_err(in_layer(stem))?;
        let place = |tensor: &Tensor| {
            places
                .get(&tensor.name[..])
                .copied()
                .ok_or_else(|| in_layer(stem)(Error::new(ErrorKind::Usage, SPLIT)))
        };
        let own = place(codes)?;
        for part in layer.matrix.parts_mut() {
            *part = model.part(place(&part.tensor)?, own.0);
        }
        changes.extend(layer.rest.iter().filter_map(|it| Some((place(it).ok()?, Operation::Drop))));
        changes.push((own, Operation::Scaled(Box::new((layer.matrix, Becomes::Plain(to))))));
        is_assumed |= layer.is_assumed;
    }
    let is_chosen = |step: &&Step| request.chooses(&[&step.input.name]);
    // In a model with no other sign of scales, a float may be named like one by chance.
    let is_scaled = has_floats && (has_codes || model.info.method_name().is_some());
    if let Some(stem) = model
        .steps()
        .filter(is_chosen)
        .find_map(|step| layouts::lacks_codes(&lookup, &step.input).filter(|_| is_scaled))
    {
        fail!(
            Invalid,
            "layer {stem:?}: it has scales, but its codes are missing; if they are in another shard, convert the model's folder"
        );
    }
    // ComfyUI reads the codes' format from the dtype of its old marker.
    let is_needed = |name: &&&str| {
        let start = name.strip_suffix(OLD_COMFY_MARKER);
        start.is_some_and(|start| kept.iter().any(|it| it.starts_with(start)))
    };
    let markers: Vec<String> =
        lookup.names.keys().filter(is_needed).map(|&it| it.to_owned()).collect();
    kept.extend(markers);
    if !also_kept.is_empty() {
        notes.notices.push(format!(
            "kept too, since servers fuse them with a layer that is kept: {}",
            some_of(&also_kept)
        ));
    }
    if is_assumed {
        notes.notices.push("no config states the size of its blocks; its scales fit the usual 128 × 128, which is taken".to_owned());
    }
    model.amend(changes);
    Ok(kept)
}

/// Takes away what told of the layers that are decoded, and returns what the config is to say.
pub(super) fn conclude(
    model: &mut Model<'_>,
    kept: &HashSet<String>,
    notes: &mut Notes,
) -> Quantisation {
    let decoded: HashSet<String> = model
        .steps()
        .filter_map(Step::matrix)
        .map(|it| layer_of(&it.name).unwrap_or(&it.name).to_owned())
        .collect();
    if decoded.is_empty() {
        return Quantisation::Unchanged;
    }
    let is_cache = |tensor: &Tensor| {
        let is_vector = tensor.shape.iter().filter(|&&side| side > 1).count() < 2;
        is_vector && CACHE_SCALES.iter().any(|end| tensor.name.ends_with(end))
    };
    let layers = Layers::find(model.tensors().filter(|it| !is_cache(it)), model.info.config);
    let is_held = |tensor: &&Tensor| layers.hold(&tensor.name) || kept.contains(&tensor.name);
    let held: Vec<&str> = model.tensors().filter(is_held).map(|it| &it.name[..]).collect();
    let is_stale = |input: &Tensor| match input.name.strip_suffix(OLD_COMFY_MARKER) {
        Some(start) => input.bytes <= 8 && !held.iter().any(|name| name.starts_with(start)),
        None => held.is_empty() && model.info.method_name().is_some() && is_cache(input),
    };
    let fate = |(place, Step { input, .. }): (Place, &Step)| match is_stale(input) {
        true => Some((place, Operation::Drop)),
        // Its dtype is what it says.
        false => input.name.ends_with(OLD_COMFY_MARKER).then_some((place, Operation::Keep)),
    };
    let changes = model.placed().filter_map(fate).collect();

    let quantisation = match model.info.method() {
        None => Quantisation::Undescribed,
        Some(method) => {
            let matrices = model.tensors().filter(|it| it.shape.len() == 2 && !is_held(it));
            // The module of stacked experts holds both their tensors.
            let modules = decoded.iter().map(|it| {
                it.strip_suffix(".gate_up_proj").filter(|it| it.ends_with("experts")).unwrap_or(it)
            });
            let plain =
                &Vec::from_iter(matrices.filter_map(|it| layer_of(&it.name)).chain(modules));
            let quantised =
                &Vec::from_iter(held.iter().map(|it| it.rsplit_once('.').map_or("", |it| it.0)));
            Output { info: model.info, encoding: None, activations: None, plain, quantised }
                .tell(notes);
            let except = || {
                Quantisation::Except(
                    method.plain_key,
                    exceptions::list(plain, &[], quantised, model.info, method),
                )
            };
            if held.is_empty() { Quantisation::Removed } else { except() }
        }
    };
    model.amend(changes);
    comfyui::forget(
        model.shards.iter_mut().filter_map(|recipe| recipe.metadata.as_mut()),
        &decoded,
    );
    quantisation
}

/// Says what is decoded.
pub(super) fn tell(model: &Model<'_>, to: Format, notes: &mut Notes) {
    let schemes =
        sorted_set(model.steps().filter_map(|step| Some(step.matrix()?.codes.as_ref()?.name())));
    let count = model.steps().filter_map(Step::matrix).count() as u64;
    if count > 0 {
        notes.notices.push(format!(
            "decoded with their scales: {} of {}",
            counted(count, "layer"),
            schemes.join(" and ")
        ));
    }
    if count > 0 && to.size() == 1 {
        notes.warnings.push(format!("its scales are applied and then dropped, since {to} is a bare format; a scheme such as --to fp8-row keeps them"));
    }
}
