//! What the names of a model's files and tensors say.

use std::path::{Path, PathBuf};

use halfcast::Format;

use super::roles::TRAINING_FILES;
use crate::formats::{foreign, gguf, list, pytorch, safetensors};
use crate::request::Target;

pub(crate) const CONFIG: &str = "config.json";

/// A file that is named as `model-00002-of-00005.safetensors` is.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Numbered {
    /// The path of the shard numbered zero, which all shards of one model share.
    pub series: PathBuf,
    pub number: u32,
    pub count: u32,
}

impl Numbered {
    pub fn of(path: &Path) -> Option<Self> {
        let (front, back) = path.file_name()?.to_str()?.rsplit_once("-of-")?;
        let stem = front.trim_end_matches(|c: char| c.is_ascii_digit());
        let count = back.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()?;
        Some(Self {
            series: path.with_file_name(format!("{stem}0-of-{back}")),
            number: front[stem.len()..].parse().ok()?,
            count,
        })
    }
}

/// Whether a file holds weights in a form that a folder's conversion leaves unless it is asked.
pub(crate) fn is_other_weights(path: &Path) -> bool {
    // macOS leaves a `._` file of attributes beside each file on a foreign disk.
    !TRAINING_FILES.iter().chain(&["._"]).any(|stem| starts(path, stem))
        && (list::has_extension(path, "bin")
            || list::by_name(path).is_some_and(|it| *it == pytorch::TYPE || *it == gguf::TYPE)
            || foreign::by_name(path).is_some_and(|it| it.holds_weights))
}

/// Whether a file has a name under which loaders look for a model's weights.
pub(crate) fn is_main_weights(path: &Path) -> bool {
    #[rustfmt::skip]
    let stems = ["model", "pytorch_model", "diffusion_pytorch_model", "consolidated", "tf_model", "flax_model", "weights"];
    stems.iter().any(|stem| starts(path, &format!("{stem}.")) || starts(path, &format!("{stem}-")))
}

/// The names under which loaders look for pickled weights, and for the same as safetensors.
const PICKLES: [(&str, &str); 4] = [
    ("pytorch_model", "model"),
    ("diffusion_pytorch_model", "diffusion_pytorch_model"),
    ("open_clip_pytorch_model", "open_clip_model"),
    ("adapter_model", "adapter_model"),
];

/// Whether a file is pickled weights that a loader would also find as safetensors.
pub(crate) fn is_loaders_pickle(path: &Path) -> bool {
    list::has_extension(path, "bin") && PICKLES.iter().any(|(stem, _)| starts(path, stem))
}

/// The path that a PyTorch file, or the index of such files, has as safetensors.
pub(crate) fn as_safetensors(path: &Path) -> PathBuf {
    let Some(name) = path.file_name().and_then(|name| name.to_str()) else {
        return path.with_extension(safetensors::TYPE.extension);
    };
    let renamed =
        PICKLES.iter().find_map(|(old, new)| Some(format!("{new}{}", name.strip_prefix(old)?)));
    let name = renamed.as_deref().unwrap_or(name);
    match name.split_once(".bin.index.") {
        Some((stem, rest)) => path.with_file_name(format!("{stem}.safetensors.index.{rest}")),
        None => path.with_file_name(name).with_extension(safetensors::TYPE.extension),
    }
}

/// Where the weights of a PyTorch file would be as safetensors: in the same form, whole, or in shards.
pub(crate) fn twins(path: &Path) -> [PathBuf; 3] {
    let own = as_safetensors(path);
    let name =
        own.file_stem().unwrap_or_default().to_string_lossy().replace(".safetensors.index", "");
    // What is left is a stem, perhaps a variant such as `.fp16`, and perhaps a shard's numbers.
    let whole = name.rsplit_once("-of-").map_or(&name[..], |(front, _)| {
        front.trim_end_matches(|c: char| c.is_ascii_digit()).trim_end_matches(['-', '_'])
    });
    let (stem, variant) = whole.split_at(whole.find('.').unwrap_or(whole.len()));
    let whole = path.with_file_name(format!("{whole}.safetensors"));
    [own, whole, path.with_file_name(format!("{stem}.safetensors.index{variant}.json"))]
}

pub(crate) fn starts(path: &Path, text: &str) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(text.as_bytes()))
}

/// The word of a file's name that states another format than `to`, as `fp16` may.
pub(crate) fn untrue_word(path: &Path, to: Target) -> Option<&str> {
    let mut words = path.file_stem()?.to_str()?.split(|c: char| !c.is_ascii_alphanumeric());
    let format = match to {
        Target::Format(format) => Some(format),
        _ => to.name().contains("fp8").then_some(Format::F8E4M3Fn),
    };
    let stated = |word: &str| match word.parse::<Target>() {
        Ok(Target::Format(stated)) if word.contains(|c: char| c.is_ascii_digit()) => {
            Some(Some(stated) == format)
        }
        Ok(stated @ Target::Scheme(_)) => Some(stated == to),
        _ => word.eq_ignore_ascii_case("fp8").then(|| format.is_some_and(|it| it.size() == 1)),
    };
    // A name such as `f32-to-f16` is true.
    if words.clone().any(|word| stated(word) == Some(true)) {
        None
    } else {
        words.find(|word| stated(word).is_some())
    }
}

/// A tensor's layer, and the rest of its name: `a.b` and `weight.absmax`.
pub(super) fn split(name: &str) -> (&str, &str) {
    let dot = [".weight.", ".quant_state."].iter().find_map(|inner| name.rfind(inner));
    match dot.or(name.rfind('.').filter(|_| !name.starts_with("weight."))) {
        Some(dot) => (&name[..dot], &name[dot + 1..]),
        None => ("", name),
    }
}
