//! Gives each tensor of a file its operation.

use std::collections::{HashMap, HashSet};

use halfcast::{Endian, Format};
use halfcast_kernels::quantised::ggml;

use super::carry::{carry, is_numpy};
use super::llama;
use crate::formats::{Checkpoint, Dtype, FileType, Tensor, gguf, npy, raw, safetensors};
use crate::request::{Request, Target};
use crate::results::Notes;
use crate::support::{Error, ErrorKind, Result, fail, json, some_of, sorted_set};
use crate::tensors::{Becomes, Codes, Matrix, Operation, Recipe, Step};

/// Gives a tensor the type that the caller names, where its file does not.
fn state_type(request: &Request<'_>, tensor: &mut Tensor, is_numpy: bool) -> Result<()> {
    match (&tensor.dtype, request.options.from) {
        (Dtype::Unstated, Some(from)) => {
            tensor.shape = vec![raw::values(from, tensor.bytes)?];
            (tensor.dtype, tensor.order) = (Dtype::Float(from), request.options.from_endian);
        }
        (Dtype::Unstated, None) => {
            fail!(
                Usage,
                "its format is not one that is recognised; if it is raw values, name theirs with --from"
            )
        }
        (&Dtype::Bare(size, _), Some(from)) if from.size() == usize::from(size) => {
            tensor.dtype = Dtype::Float(from)
        }
        // The usual way to get such a format through `numpy.save`.
        (&Dtype::Unsigned(size), Some(from))
            if is_numpy && from.size() == usize::from(size) && request.chooses(&[&tensor.name]) =>
        {
            tensor.dtype = Dtype::Float(from);
        }
        (Dtype::Bare(size, descr), _) if request.chooses(&[&tensor.name]) => {
            let likely = match size {
                2 => Format::Bf16,
                _ if descr.contains('f') => Format::F8E5M2,
                _ => Format::F8E4M3Fn,
            };
            fail!(
                Unsupported,
                "its type {descr:?} does not say which {size}-byte format it holds; name that with --from, as in --from {likely}"
            );
        }
        _ => {}
    }
    Ok(())
}

/// Whether a tensor is one of GGUF's quantised ones that is to be decoded.
fn decodes(request: &Request<'_>, tensor: &Tensor, to: &FileType) -> bool {
    matches!(tensor.dtype, Dtype::Quantised(_))
        && request.options.dequantize
        && tensor.bytes > 0
        && request.to.is_some_and(|it| !Target::TEXELS.contains(&it))
        && request.chooses(&[&tensor.name])
        && [&gguf::TYPE, &safetensors::TYPE].contains(&to)
}

fn step(
    request: &Request<'_>,
    input: Tensor,
    [from, to]: [&FileType; 2],
    order: Endian,
    notes: &mut Notes,
) -> Result<Step> {
    let is_free = *to != gguf::TYPE || llama::may_retype(&input);
    let operation = match (&input.dtype, request.options.to) {
        (Dtype::Float(_), Some(Target::Format(to)))
            if is_free && request.chooses(&[&input.name]) =>
        {
            Operation::Cast(to, order)
        }
        (Dtype::Quantised(kind), Some(target)) if decodes(request, &input, to) => {
            if ggml::by_name(kind).is_none() {
                let cause = format!(
                    "its type, {kind}, is not decoded; llama-quantize decodes it, and --keep leaves it"
                );
                return Err(input.locate(Error::new(ErrorKind::Unsupported, cause)));
            }
            let format = match target {
                _ if *to == gguf::TYPE && !llama::is_free(&input) => Format::F32,
                Target::Format(format) => format,
                _ => Format::Bf16,
            };
            let (name, shape, codes) =
                (input.name.clone(), input.shape.clone(), Some(Codes::Ggml(kind.clone())));
            Operation::Scaled(Box::new((
                Matrix { name, shape, is_transposed: false, codes },
                Becomes::Plain(format),
            )))
        }
        (Dtype::Float(_), Some(packed)) if Target::TEXELS.contains(&packed) => {
            let cause = format!(
                "{packed} is a texel format, for textures; tensors can go to f16, bf16 or 8 bits"
            );
            return Err(input.locate(Error::new(ErrorKind::Unsupported, cause)));
        }
        (Dtype::Foreign(_, Some(obstacle)), Some(_)) if input.member.is_none() && from == to => {
            fail!(Unsupported, "{obstacle}")
        }
        (Dtype::Foreign(_, Some(obstacle)), Some(_)) => {
            notes.warnings.push(format!("{:?} is copied as it is: {obstacle}", input.name));
            Operation::Keep
        }
        (Dtype::Pickled, Some(_)) => {
            notes.warnings.push(format!("{:?} is copied as it is: it is a pickle, which is never loaded, so any floats in it stay", input.name));
            Operation::Keep
        }
        _ => Operation::Keep,
    };
    Ok(Step { input, operation })
}

/// GGUF has NVFP4's scale for a whole tensor in a tensor of its own, which llama.cpp applies as it runs.
fn check_tensor_scales(steps: &[Step]) -> Result<()> {
    let stems: HashSet<&str> =
        steps.iter().filter_map(|it| it.input.name.strip_suffix(".scale")).collect();
    for Step { input, .. } in steps.iter().filter(|it| it.matrix().is_some()) {
        let stem = input.name.strip_suffix(".weight").filter(|it| stems.contains(it));
        if let Some(stem) = stem.filter(|_| input.dtype == Dtype::Quantised("nvfp4".into())) {
            let cause = format!(
                "its values are right only times \"{}.scale\", which only llama.cpp applies; name a .gguf output",
                stem.escape_debug()
            );
            return Err(input.locate(Error::new(ErrorKind::Unsupported, cause)));
        }
    }
    Ok(())
}

/// Tensors that are one in the input stay equal, so that a loader can tie them again.
fn keep_tied(steps: &mut [Step], notes: &mut Notes) {
    let mut alike: HashMap<_, Vec<usize>> = HashMap::new();
    for (at, Step { input, .. }) in steps.iter().enumerate().filter(|it| it.1.input.bytes > 0) {
        let member = input.member.as_ref().map(|it| it.start);
        let key = (member, input.offset, input.dtype.name(), &input.shape, &input.view);
        alike.entry(key).or_default().push(at);
    }
    let groups = sorted_set(alike.into_values().filter(|it| it.len() > 1));
    for group in &groups {
        if group.iter().any(|&at| steps[at].operation == Operation::Keep) {
            group.iter().for_each(|&at| steps[at].operation = Operation::Keep);
        }
    }
    let names: Vec<&str> = groups.iter().flatten().map(|&at| &steps[at].input.name[..]).collect();
    if !names.is_empty() {
        notes
            .notices
            .push(format!("tied, and written in full under each name: {}", some_of(&names)));
    }
}

/// The recipe for a checkpoint that goes from one container to another.
pub(crate) fn recipe(
    request: &Request<'_>,
    mut checkpoint: Checkpoint,
    [from, to]: [&FileType; 2],
) -> Result<Recipe> {
    let is_for_llama = |to| matches!(to, Target::Format(format) if gguf::computes_with(format));
    if let Some(target) =
        request.to.filter(|&it| *to == gguf::TYPE && !request.inspecting && !is_for_llama(it))
    {
        fail!(Unsupported, "a GGUF file's weights can go to f32, f16 or bf16, and not to {target}");
    }
    let mut notes = Notes::default();
    let order = if *to == raw::TYPE { request.options.to_endian } else { Endian::Little };
    for tensor in &mut checkpoint.tensors {
        state_type(request, tensor, is_numpy(from)).map_err(|error| tensor.locate(error))?;
    }
    let is_decoded = &|tensor: &Tensor| decodes(request, tensor, to);
    // An inspection lists even what no output could hold.
    if from != to && request.inspecting {
        _ = carry(&mut checkpoint.clone(), to, order, is_decoded, &mut notes)
            .map_err(|error| notes.warnings.push(error.message));
    } else if from != to {
        carry(&mut checkpoint, to, order, is_decoded, &mut notes)?;
    }
    let steps =
        checkpoint.tensors.into_iter().map(|it| step(request, it, [from, to], order, &mut notes));
    let mut steps: Vec<Step> = steps.collect::<Result<_>>()?;
    if from != to {
        check_tensor_scales(&steps)?;
        keep_tied(&mut steps, &mut notes);
        let mut formats = steps.iter().filter_map(|it| it.new_format().or(it.input.dtype.format()));
        if let Some(bare) = formats.find(|&it| is_numpy(to) && !npy::has_name_for(it)) {
            notes.notices.push(format!("NumPy has no {bare}, so it is written as bare bytes"));
        }
    } else if *to == npy::TYPE {
        notes.copied = steps[0].operation == Operation::Keep;
        if !matches!(steps[0].input.dtype, Dtype::Float(_) | Dtype::Bare(..) | Dtype::Pickled)
            && !request.inspecting
        {
            notes.notices.push("it holds no floats, so it is copied as it is".to_owned());
        }
    }
    let containers = [from, to].map(|it| it.extension.to_owned());
    let metadata = checkpoint
        .metadata
        .map(|text| if request.inspecting { text } else { without_hashes(text, &mut notes) });
    let recipe = Recipe { containers, steps, metadata, mostly: None, is_dequantised: false, notes };
    if let Some(Target::Scheme(scheme)) = request.to
        && !recipe.can_rescale()
    {
        fail!(
            Unsupported,
            "{scheme} is for a model's linear layers, from safetensors or PyTorch's files to safetensors"
        );
    }
    Ok(recipe)
}

/// Drops the hashes of the file's own data. Those of other files, such as a LoRA's base model, stay.
fn without_hashes(metadata: String, notes: &mut Notes) -> String {
    const KEYS: [&str; 8] =
        ["hash", "model_hash", "sha256", "hash_sha256", "blake3", "md5", "crc32", "checksum"];
    let is_own = |key: &str| {
        let key = key.to_lowercase();
        key.starts_with("modelspec.hash")
            || (key.starts_with("sshs_") && key.ends_with("hash"))
            || KEYS.contains(&&key[..])
    };
    let (text, dropped) = json::without(&metadata, is_own);
    if !dropped.is_empty() {
        notes.notices.push(format!(
            "{} of its metadata is dropped, since it was a hash of the old data",
            some_of(&dropped)
        ));
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::request::Options;

    fn decide(options: &Options, tensors: &[(&str, Dtype)]) -> Result<Vec<Operation>> {
        let tensor = |(name, dtype): &(&str, Dtype)| Tensor {
            name: (*name).into(),
            dtype: dtype.clone(),
            ..Tensor::default()
        };
        let checkpoint =
            Checkpoint { tensors: tensors.iter().map(tensor).collect(), ..Checkpoint::default() };
        let recipe = recipe(&Request::to_convert(options)?, checkpoint, [&safetensors::TYPE; 2])?;
        Ok(recipe.steps.into_iter().map(|step| step.operation).collect())
    }

    #[test]
    fn keep_wins_over_only_and_integers_stay() {
        let options = Options {
            keep: vec!["*norm".into()],
            only: vec!["a.*".into()],
            ..Options::new(Format::F16)
        };
        let (single, integer) = (Dtype::Float(Format::F32), Dtype::Signed(4));
        let tensors = [
            ("a.w", single.clone()),
            ("a.norm", single.clone()),
            ("b.w", single),
            ("a.ids", integer),
        ];
        let cast = Operation::Cast(Format::F16, Endian::Little);
        assert_eq!(
            decide(&options, &tensors).unwrap(),
            [cast, Operation::Keep, Operation::Keep, Operation::Keep]
        );
    }

    #[test]
    fn bare_bytes_need_a_format_of_their_size() {
        let bare = [("w", Dtype::Bare(2, "<V2".into()))];
        let from = |format| Options { from: Some(format), ..Options::new(Format::F32) };
        assert!(decide(&from(Format::F8E5M2), &bare).unwrap_err().message.contains("--from bf16"));
        assert_eq!(
            decide(&from(Format::Bf16), &bare).unwrap(),
            [Operation::Cast(Format::F32, Endian::Little)]
        );
    }
}
