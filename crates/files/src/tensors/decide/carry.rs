//! Decides how tensors pass into a container of another kind, and says what cannot.

use std::collections::HashSet;

use halfcast::Endian;

use crate::formats::checkpoint::view::View;
use crate::formats::{Checkpoint, Dtype, FileType, Tensor, npy, npz, pytorch, raw, safetensors};
use crate::results::Notes;
use crate::support::{Result, counted, fail, limits, product, some_of};

pub(super) fn is_numpy(container: &FileType) -> bool {
    *container == npy::TYPE || *container == npz::TYPE
}

fn has_type_for(to: &FileType, tensor: &Tensor) -> bool {
    if is_numpy(to) { npy::descr(tensor).is_some() } else { tensor.dtype.word().is_some() }
}

/// Has a tensor read in the byte order of its new container, and by rows unless that is NumPy's.
fn arrange(tensor: &mut Tensor, to: &FileType, order: Endian) -> Result<()> {
    let size = tensor.bytes.checked_div(product(&tensor.shape)?).unwrap_or(0);
    let is_transposed = tensor.column_major && !is_numpy(to);
    // The types that only NumPy has state their own byte order.
    let is_swapped = tensor.order != order && !matches!(tensor.dtype, Dtype::Foreign(..));
    if size > 0 && (is_transposed || is_swapped) {
        let side = |stride: &mut u64, side: &u64| Some(std::mem::replace(stride, *stride * side));
        let strides: Vec<u64> =
            tensor.shape.iter().scan(1, side).filter(|_| is_transposed).collect();
        let mut view = match tensor.view.take() {
            Some(view) => *view,
            None => View::new(size, &tensor.shape, &strides)?,
        };
        view.is_complex |= tensor.dtype == Dtype::Complex64;
        view.big_endian = [view.big_endian[0] || tensor.order == Endian::Big, order == Endian::Big];
        tensor.order = order;
        tensor.view = view.unless_plain();
    }
    tensor.column_major &= !is_transposed;
    Ok(())
}

/// Leaves in `checkpoint` what the container `to` can hold, as it is or once it is decoded.
pub(super) fn carry(
    checkpoint: &mut Checkpoint,
    to: &FileType,
    order: Endian,
    is_decoded: &dyn Fn(&Tensor) -> bool,
    notes: &mut Notes,
) -> Result<()> {
    let (container, mut lost) = (to.extension, Vec::new());
    for mut tensor in std::mem::take(&mut checkpoint.tensors) {
        if matches!(&tensor.dtype, Dtype::Foreign(code, _) if code == "c8") {
            tensor.dtype = Dtype::Complex64;
        }
        let (name, kind) = (&tensor.name, tensor.dtype.name());
        if is_decoded(&tensor) {
            checkpoint.tensors.push(tensor);
        } else if has_type_for(to, &tensor) {
            arrange(&mut tensor, to, order)?;
            checkpoint.tensors.push(tensor);
        } else if matches!(tensor.dtype, Dtype::Foreign(..) | Dtype::Pickled) {
            lost.push(format!("{name} ({kind})"));
        } else {
            // A model is of no use without its codes and their scales.
            let is_ggml = matches!(tensor.dtype, Dtype::Quantised(_));
            let hint =
                if is_ggml { "; --dequantize decodes it, to .gguf or .safetensors" } else { "" };
            fail!(
                Unsupported,
                "{name:?} is of the type {kind:?}, which .{container} cannot hold{hint}"
            );
        }
    }
    if !lost.is_empty() {
        let lost = some_of(&lost);
        if checkpoint.tensors.is_empty() {
            fail!(Unsupported, ".{container} can hold nothing of it: {lost}");
        }
        notes.warnings.push(format!("left out, since .{container} has no such type: {lost}"));
    }
    check_fit(&checkpoint.tensors, to)?;
    tell_of_the_rest(checkpoint, to, notes);
    Ok(())
}

fn check_fit(tensors: &[Tensor], to: &FileType) -> Result<()> {
    if (*to == npy::TYPE || *to == raw::TYPE) && tensors.len() != 1 {
        fail!(
            Unsupported,
            "it has {}, and .{} holds one; name the output .safetensors or .npz",
            counted(tensors.len() as u64, "tensor"),
            to.extension
        );
    }
    let mut names = HashSet::new();
    for Tensor { name, .. } in tensors {
        limits::NAME.check(name.len() as u64)?;
        if !names.insert(name) {
            fail!(Unsupported, "two of its tensors would both be named {name:?}");
        } else if *to == safetensors::TYPE && name == safetensors::METADATA {
            fail!(
                Unsupported,
                "safetensors keeps the name {name:?} for itself; name the output .npz"
            );
        }
    }
    Ok(())
}

/// Tells of what the input holds besides its tensors' values, and the output will not.
fn tell_of_the_rest(checkpoint: &mut Checkpoint, to: &FileType, notes: &mut Notes) {
    for (may_be_weights, sentences, what) in [
        (true, &mut notes.warnings, "left out, though the model may need it"),
        (false, &mut notes.notices, "left out, as no part of the weights"),
    ] {
        let these = checkpoint.left_out.iter().filter(|it| it.may_be_weights == may_be_weights);
        let names: Vec<&str> = these.map(|it| &it.name[..]).collect();
        sentences.extend((!names.is_empty()).then(|| format!("{what}: {}", some_of(&names))));
    }
    let metadata = checkpoint.metadata.take_if(|_| *to != safetensors::TYPE);
    let says_more = |text: String| {
        !["{}", "null", pytorch::METADATA]
            .contains(&&text.split_whitespace().collect::<String>()[..])
    };
    if metadata.is_some_and(says_more) {
        notes.warnings.push(format!("its metadata is left out, since .{} has none", to.extension));
    }
    if let (true, [Tensor { shape, .. }]) = (*to == raw::TYPE, &checkpoint.tensors[..]) {
        notes.notices.push(format!("raw data states neither its type nor its shape, {shape:?}"));
    }
}
