//! Decides what becomes of each tensor of a file.

use halfcast::{Endian, Format};

use super::recipe::{Operation, Recipe, Step};
use crate::error::{Error, ErrorKind, Result, fail};
use crate::formats::checkpoint::{Checkpoint, Dtype, Tensor};
use crate::formats::file_type::FileType;
use crate::formats::{npy, npz, raw};
use crate::json;
use crate::outcome::Notes;
use crate::request::Request;
use crate::target::Target;
use crate::text::some_of;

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
        (Dtype::Named(word), Some(from))
            if is_numpy
                && *word == format!("U{}", 8 * from.size())
                && request.chooses(&[&tensor.name]) =>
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

fn step(
    request: &Request<'_>,
    mut input: Tensor,
    [from, to]: [&FileType; 2],
    notes: &mut Notes,
) -> Result<Step> {
    let order = if *to == raw::TYPE { request.options.to_endian } else { Endian::Little };
    state_type(request, &mut input, *from == npy::TYPE || *from == npz::TYPE)
        .map_err(|error| input.locate(error))?;
    let operation = match (&input.dtype, request.options.to) {
        (Dtype::Float(_), Some(Target::Format(to))) if request.chooses(&[&input.name]) => {
            Operation::Cast(to, order)
        }
        (Dtype::Float(_), Some(packed)) if Target::TEXELS.contains(&packed) => {
            let cause = format!(
                "{packed} is a texel format, for textures; tensors can go to f16, bf16 or 8 bits"
            );
            return Err(input.locate(Error::new(ErrorKind::Unsupported, cause)));
        }
        (Dtype::Foreign(_, Some(obstacle)), Some(_)) if input.member.is_none() => {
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

/// The recipe for a checkpoint that goes from one container to another.
pub(crate) fn recipe(
    request: &Request<'_>,
    checkpoint: Checkpoint,
    [from, to]: [&FileType; 2],
) -> Result<Recipe> {
    let mut notes = Notes::default();
    let steps =
        checkpoint.tensors.into_iter().map(|tensor| step(request, tensor, [from, to], &mut notes));
    let steps: Vec<Step> = steps.collect::<Result<_>>()?;
    if *to == npy::TYPE {
        notes.copied = steps[0].operation == Operation::Keep;
        if matches!(steps[0].input.dtype, Dtype::Named(_) | Dtype::Foreign(..))
            && !request.inspecting
        {
            notes.notices.push("it holds no floats, so it is copied as it is".to_owned());
        }
    }
    let containers = [from, to].map(|it| it.extension.to_owned());
    let metadata = checkpoint
        .metadata
        .map(|text| if request.inspecting { text } else { without_hashes(text, &mut notes) });
    Ok(Recipe { containers, steps, metadata, notes })
}

/// Drops the hashes of the file's own data. Those of other files, such as a LoRA's base model, stay.
fn without_hashes(metadata: String, notes: &mut Notes) -> String {
    let is_own = |key: &str| {
        let key = key.to_lowercase();
        key.starts_with("modelspec.hash")
            || (key.starts_with("sshs_") && key.ends_with("hash"))
            || matches!(
                &key[..],
                "hash"
                    | "model_hash"
                    | "sha256"
                    | "hash_sha256"
                    | "blake3"
                    | "md5"
                    | "crc32"
                    | "checksum"
            )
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
    use crate::formats::safetensors;
    use crate::options::Options;

    fn decide(options: &Options, tensors: &[(&str, Dtype)]) -> Result<Vec<Operation>> {
        let tensor = |(name, dtype): &(&str, Dtype)| Tensor {
            name: (*name).into(),
            dtype: dtype.clone(),
            ..Tensor::default()
        };
        let checkpoint =
            Checkpoint { tensors: tensors.iter().map(tensor).collect(), metadata: None };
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
        let (single, integer) = (Dtype::Float(Format::F32), Dtype::Named("I32".into()));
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
