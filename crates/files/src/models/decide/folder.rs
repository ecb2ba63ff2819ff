//! Decides on the models of one folder together: which of them its config describes, and what is refused
//! or warned of where scales come or go. `jobs/json_files.rs` gathers the facts from the disk.

use std::path::Path;

use super::edits::Edit;
use super::model::Quantisation;
use crate::models::names;
use crate::results::{Notes, Report};
use crate::support::{Error, ErrorKind, Result, about};

/// One model of a folder.
pub(crate) struct Member<'a> {
    pub quantisation: &'a Quantisation,
    /// The input and the output of each shard.
    pub shards: Vec<(&'a Path, &'a Path)>,
    pub has_index: bool,
    /// It has shards that are not being converted.
    pub has_others: bool,
    /// The first input that is its own output, if scales come or go.
    pub in_place: Option<&'a Path>,
}

/// The places of the models that loaders would take, and that of the one which the config describes.
pub(crate) fn main_models(models: &[Member<'_>]) -> (Vec<usize>, usize) {
    let has_shard =
        |at: usize, test: fn(&Path) -> bool| models[at].shards.iter().any(|it| test(it.1));
    let is_main = |&at: &usize| models[at].has_index || has_shard(at, names::is_main_weights);
    let main: Vec<usize> = (0..models.len()).filter(is_main).collect();
    // Loaders that read a config look for `model` before other names.
    let usual = main.iter().find(|&&at| has_shard(at, |path| names::starts(path, "model")));
    let described = usual.or(main.first()).copied().unwrap_or(0);
    (main, described)
}

/// Of the files that are copied, with their sizes, the name of weights that loaders would take in place of
/// the `converted` bytes.
pub(crate) fn unconverted_weights(copied: &[(&Path, u64)], converted: u64) -> Option<String> {
    let mut weights = copied.iter().filter(|it| names::is_other_weights(it.0));
    let (path, _) = weights.find(|it| names::is_main_weights(it.0) || it.1 > converted)?;
    Some(path.file_name()?.to_string_lossy().into_owned())
}

/// `has_config` tells of the input, and `described` is what the output's config will say, if one is written.
/// `parameters` is the output of Mistral's `params.json`, if that describes a quantisation.
pub(crate) fn check_rescaled(
    models: &[Member<'_>],
    has_config: bool,
    described: Option<&Quantisation>,
    mut parameters: Option<&Path>,
    report: &mut Report,
) -> Result<()> {
    // Only the description of its quantisation led loaders to a name such as `gptq_model-4bit-128g`.
    let is_misnamed = described == Some(&Quantisation::Removed) && main_models(models).0.is_empty();
    for model in models.iter().filter(|it| *it.quantisation != Quantisation::Unchanged) {
        let has_config = has_config && *model.quantisation != Quantisation::Undescribed;
        let is_split = model.shards.len() > 1 || model.has_others || model.has_index;
        if let Some(input) = model.in_place.filter(|_| is_split || has_config) {
            let cause = "scales cannot be added or applied in place, since a stop between its files would lose the model; name another output";
            return Err(Error::new(ErrorKind::Usage, cause).at(input));
        }
        let sentence =
            "it is copied, and its \"quantization\" is untrue of the new weights; remove that key";
        report.warnings.extend(parameters.take().map(|path| about(path, sentence)));
        if matches!(model.quantisation, Quantisation::New(_))
            && described != Some(model.quantisation)
        {
            let sentence = "no config.json is written that describes its quantisation, which loaders need; convert a model's folder, or for ComfyUI use --layout comfyui";
            report.warnings.push(about(model.shards[0].1, sentence));
        }
        if is_misnamed {
            let sentence = "transformers looks for a plain model's weights in model.safetensors; give it that name";
            report.warnings.push(about(model.shards[0].1, sentence));
        }
    }
    Ok(())
}

/// A config that cannot be edited is copied, unless scales come or go.
pub(crate) fn copy_if_unfit(edit: Result<Edit>, quantisation: &Quantisation) -> Result<Edit> {
    match edit {
        Err(error) if *quantisation == Quantisation::Unchanged => {
            let warnings = vec![format!("copied with its dtype unchanged: {}", error.message)];
            Ok((None, Notes { warnings, ..Notes::default() }))
        }
        edit => edit,
    }
}

/// Whether a file that tells of nothing but the old quantisation is left out.
pub(crate) fn drops_side_file(
    path: &Path,
    quantisation: &Quantisation,
    report: &mut Report,
) -> bool {
    let is_gone = matches!(quantisation, Quantisation::Removed | Quantisation::New(_));
    let sentence = "left out, since the quantisation that it describes is gone";
    report.notices.extend(is_gone.then(|| about(path, sentence)));
    is_gone
}

/// For another model's weights or index in the output's folder. With scales they would make no model at all.
pub(crate) fn check_leftover(path: &Path, has_scales: bool, report: &mut Report) -> Result<()> {
    let cause = "it is not of this model, and a loader may take it in place of the new weights; remove it, or use another folder";
    report.warnings.push(about(path, cause));
    if has_scales { Err(Error::new(ErrorKind::Exists, cause).at(path)) } else { Ok(()) }
}
