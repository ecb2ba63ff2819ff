//! Amends the recipes of a model's shards by what only all its tensors together show.

use std::collections::HashSet;

use halfcast::Format;

use super::decode::{self, HINT};
use super::encode;
use super::model::{Model, Quantisation};
use crate::formats::{Dtype, Tensor, gguf};
use crate::models::quantised::{self, Layers};
use crate::request::{Request, Target};
use crate::results::Notes;
use crate::support::{Result, counted, fail, keep_options, some_of, sorted_set};
use crate::tensors::{Operation, Step};

/// Returns what is to be said of the model, and what its config is to say.
pub(crate) fn decide(
    request: &Request<'_>,
    model: &mut Model<'_>,
) -> Result<(Notes, Quantisation)> {
    let (mut notes, mut quantisation) = (Notes::default(), Quantisation::Unchanged);
    // A GGUF file's quantised tensors hold their own scales, and no config describes it.
    if model.shards.iter().any(|recipe| recipe.writes(&gguf::TYPE)) {
        state_file_type(request, model);
        tell_of_gguf(request, model, &mut notes);
    } else {
        let can_rescale = model.shards.iter().all(|recipe| recipe.can_rescale());
        let mut kept = HashSet::new();
        if let Some(to) = request.to.filter(|_| can_rescale) {
            (kept, quantisation) = rescale(request, model, to, &mut notes)?;
        } else if request.to.is_some() {
            refuse_undecoded(
                request,
                model,
                &kept,
                "and is decoded only on its way to safetensors",
            )?;
        }
        keep_quantised(request, model, &kept, &mut notes);
    }
    warn_of_narrowed_f32(model, &mut notes);
    Ok((notes, quantisation))
}

/// Decodes and encodes. Also returns the names of the tensors of scaled layers that stay.
fn rescale(
    request: &Request<'_>,
    model: &mut Model<'_>,
    to: Target,
    notes: &mut Notes,
) -> Result<(HashSet<String>, Quantisation)> {
    let plain = if let Target::Format(format) = to { format } else { encode::plain_format(model) };
    let kept = if model.info.may_have_float_codes() || request.options.dequantize {
        decode::decide(request, model, plain, notes)?
    } else {
        HashSet::new()
    };
    refuse_undecoded(request, model, &kept, "in a layout that is not decoded")?;
    let decoded = decode::conclude(model, &kept, notes);
    decode::tell(model, plain, notes);
    let Target::Scheme(scheme) = to else { return Ok((kept, decoded)) };
    Ok(match (encode::decide(request, model, scheme, &kept, notes)?, decoded) {
        (Quantisation::Unchanged, decoded)
        | (Quantisation::Undescribed, decoded @ Quantisation::Removed) => (kept, decoded),
        (encoded, _) => (kept, encoded),
    })
}

/// Under `--dequantize` no layer stays quantised unless the options keep it.
fn refuse_undecoded(
    request: &Request<'_>,
    model: &Model<'_>,
    kept: &HashSet<String>,
    why: &str,
) -> Result<()> {
    if !request.options.dequantize {
        return Ok(());
    }
    let layers = Layers::find(model.tensors(), model.info.config);
    let is_left = |step: &&Step| matches!(step.operation, Operation::Keep | Operation::Cast(..));
    let names =
        model.steps().filter(is_left).map(|step| &step.input.name).filter(|name| layers.hold(name));
    let unasked = names.clone().filter(|name| kept.contains(*name) || !request.chooses(&[name]));
    let unasked: HashSet<&str> = unasked.map(|name| quantised::layer_of(name)).collect();
    match names.map(|name| quantised::layer_of(name)).find(|layer| !unasked.contains(layer)) {
        Some(layer) => fail!(
            Unsupported,
            "layer {layer:?} is quantised{}, {why}; --keep leaves it",
            by_method(model)
        ),
        None => Ok(()),
    }
}

fn by_method(model: &Model<'_>) -> String {
    model.info.stated_method().map_or(String::new(), |method| format!(" by {method:?}"))
}

fn is_ggml(tensor: &Tensor) -> bool {
    matches!(tensor.dtype, Dtype::Quantised(_))
}

/// The first file of a split model states the type for all, and may itself have no tensors.
fn state_file_type(request: &Request<'_>, model: &mut Model<'_>) {
    let values = |format: Format| -> u64 {
        let has_it = |it: &Tensor| it.shape.len() > 1 && it.dtype.format() == Some(format);
        let outputs = model.steps().flat_map(Step::outputs);
        outputs.filter(has_it).map(|it| it.bytes / format.size() as u64).sum()
    };
    let most =
        Format::ALL.iter().copied().filter(|&it| values(it) > 0).max_by_key(|&it| values(it));
    let asked = request.to.filter(|_| !model.elsewhere.is_empty()).map(|to| to.name());
    let mostly = most.map(Format::name).or(asked);
    let is_dequantised =
        model.steps().any(|it| it.matrix().is_some()) && !model.tensors().any(is_ggml);
    for recipe in &mut model.shards {
        (recipe.mostly, recipe.is_dequantised) = (mostly.map(str::to_owned), is_dequantised);
    }
}

fn tell_of_gguf(request: &Request<'_>, model: &Model<'_>, notes: &mut Notes) {
    if !model.elsewhere.is_empty() {
        notes.warnings.push(
            "it is part of a split model, whose other files are not read; their folder with --container gguf takes all"
                .to_owned(),
        );
    }
    let is_kept = |step: &&Step| is_ggml(&step.input) && step.matrix().is_none();
    let count = model.steps().filter(is_kept).count() as u64;
    if count > 0 && request.to.is_some() {
        let hint = if request.options.dequantize { "" } else { HINT };
        notes
            .notices
            .push(format!("kept byte for byte: {}{hint}", counted(count, "quantised tensor")));
    }
    if let Some(Target::Format(to)) = request.to {
        decode::tell(model, to, notes);
    }
}

fn keep_quantised(
    request: &Request<'_>,
    model: &mut Model<'_>,
    also: &HashSet<String>,
    notes: &mut Notes,
) {
    let layers = Layers::find(model.tensors(), model.info.config);
    let held: Vec<bool> = model
        .steps()
        .map(|step| {
            step.new_format().is_some()
                && (layers.hold(&step.input.name) || also.contains(&step.input.name))
        })
        .collect();
    let mut kept = Vec::new();
    for (step, _) in
        model.shards.iter_mut().flat_map(|recipe| &mut recipe.steps).zip(held).filter(|it| it.1)
    {
        step.operation = Operation::Keep;
        kept.push(quantised::layer_of(&step.input.name).to_owned());
    }
    let kept = sorted_set(kept);
    if !kept.is_empty() {
        let (method, hint) = (by_method(model), decode::hint(request, model));
        let (count, names) = (counted(kept.len() as u64, "layer"), some_of(&kept));
        notes.notices.push(format!(
            "kept byte for byte, with their scales: {count} quantised{method} ({names}){hint}"
        ));
    }
}

/// A model's makers leave a few tensors in f32 because they need it.
fn warn_of_narrowed_f32(model: &Model<'_>, notes: &mut Notes) {
    let bytes = |is_counted: fn(&Tensor) -> bool| {
        model
            .steps()
            .map(|it| &it.input)
            .chain(&model.elsewhere)
            .filter(|it| is_counted(it))
            .map(|it| it.bytes)
            .sum::<u64>()
    };
    let (wide, all) = (bytes(|it| it.dtype.format() == Some(Format::F32)), bytes(|_| true));
    let has_halves = bytes(|it| it.dtype.format().is_some_and(|format| format.size() == 2)) > 0;
    let is_narrowed = |step: &&Step| {
        step.input.dtype.format() == Some(Format::F32)
            && step.new_format().is_some_and(|to| to.size() < 4)
    };
    let names: Vec<&str> =
        model.steps().filter(is_narrowed).map(|step| &step.input.name[..]).collect();
    if has_halves && wide <= all / 4 && !names.is_empty() {
        let (them, keep) = (some_of(&names), keep_options(&names));
        notes.warnings.push(format!("f32 in a model that is otherwise narrower, perhaps on purpose, and narrowed too: {them}; {keep} saves that"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::checkpoint::Checkpoint;
    use crate::formats::tensors::safetensors;
    use crate::models::quantised::tests::tensors;
    use crate::request::Options;
    use crate::tensors::Recipe;

    /// The names of what goes to bf16, and what is said.
    fn to_bf16(shards: &[&str], elsewhere: &str) -> (Vec<String>, Notes) {
        let options = Options::new(Format::Bf16);
        let request = Request::to_convert(&options).unwrap();
        let recipe = |words: &&str| {
            let checkpoint = Checkpoint { tensors: tensors(words), ..Checkpoint::default() };
            crate::tensors::decide::recipe(&request, checkpoint, [&safetensors::TYPE; 2]).unwrap()
        };
        let mut recipes: Vec<Recipe> = shards.iter().map(recipe).collect();
        let shards = recipes.iter_mut().collect();
        let mut model = Model { shards, elsewhere: tensors(elsewhere), ..Model::default() };
        let (notes, _) = decide(&request, &mut model).unwrap();
        let cast = model.steps().filter(|step| step.new_format().is_some());
        (cast.map(|step| step.input.name.clone()).collect(), notes)
    }

    #[test]
    fn codes_stay_when_their_state_is_in_another_shard_even_one_that_is_not_converted() {
        let (codes, state) = ("q.weight:f16| norm.weight:f16", "q.weight.absmax:f32");
        for (cast, notes) in [to_bf16(&[codes, state], ""), to_bf16(&[codes], state)] {
            assert_eq!(cast, ["norm.weight"]);
            assert!(notes.notices[0].contains(r#"1 layer quantised ("q")"#), "{notes:?}");
        }
        assert_eq!(to_bf16(&[codes], "").0, ["q.weight", "norm.weight"]);
    }

    #[test]
    fn only_a_few_f32_tensors_among_narrower_ones_are_warned_of() {
        let (_, notes) = to_bf16(&["a.weight:f16", "gate.bias:f32|"], "");
        assert!(notes.warnings[0].contains("--keep 'gate.bias'"), "{notes:?}");
        for model in
            ["a.weight:f32 b.bias:f16|", "a.weight:f32", "a.weight:f16 q.weight:I8 q.SCB:f32|"]
        {
            assert_eq!(to_bf16(&[model], "").1.warnings, [""; 0], "{model}");
        }
    }
}
