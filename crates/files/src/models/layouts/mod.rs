//! The ways of storing a quantised layer. Each has a module that recognises its layers and describes
//! them, and that also names a layer's parts if the layout is written.

mod awq;
mod bitsandbytes;
pub(crate) mod comfyui;
mod compressed_integers;
mod compressed_tensors;
mod deepseek;
pub(super) mod exceptions;
mod fbgemm;
mod floats;
mod fp8;
pub(super) mod gpt_oss;
mod gptq;
mod integers;
mod layer;
mod mlx;
mod modelopt;
mod writer;

use crate::formats::Tensor;
use crate::request::Layout;

pub(super) use floats::lacks_codes;
pub(super) use layer::{Candidate, Lookup, Unscaled};
pub(super) use writer::{Chosen, Writer};

/// Tells whether a tensor may be the codes of a layer. They may be of any type.
type Recogniser = for<'a> fn(&Lookup<'a>, &'a Tensor) -> Option<Candidate<'a>>;

/// The first that recognises a tensor has it.
static INTEGERS: &[Recogniser] = &[
    bitsandbytes::recognise,
    compressed_integers::recognise,
    awq::recognise,
    gptq::recognise,
    mlx::recognise,
];
static FLOATS: &[Recogniser] = &[
    compressed_tensors::recognise,
    comfyui::recognise,
    modelopt::recognise,
    deepseek::recognise,
    gpt_oss::recognise,
    fbgemm::recognise,
    fp8::recognise,
];

fn first_of<'a>(
    all: &[Recogniser],
    lookup: &Lookup<'a>,
    codes: &'a Tensor,
) -> Option<Candidate<'a>> {
    let is_matrix = codes.shape.len() > 1 && codes.bytes > 0;
    is_matrix.then(|| all.iter().find_map(|recognise| recognise(lookup, codes)))?
}

pub(super) fn of_floats<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    first_of(FLOATS, lookup, codes)
}

pub(super) fn of_integers<'a>(lookup: &Lookup<'a>, codes: &'a Tensor) -> Option<Candidate<'a>> {
    first_of(INTEGERS, lookup, codes)
}

pub(super) fn writer(layout: Layout) -> Writer {
    match layout {
        Layout::CompressedTensors => compressed_tensors::WRITER,
        Layout::DeepSeek => deepseek::WRITER,
        Layout::GptOss => gpt_oss::WRITER,
        Layout::ComfyUi => comfyui::WRITER,
    }
}
