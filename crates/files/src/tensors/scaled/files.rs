//! Reads the parts of a matrix, in whichever of a model's files they lie.

use std::path::Path;

use bytemuck::cast_slice_mut;
use halfcast::{Converter, Endian, Format};

use super::codes::Part;
use crate::formats::{ReadAnywhere, Tensor};
use crate::support::{At, Result, invalid, room};

/// A tensor, and its file unless that is the recipe's own.
pub(super) type Stored<'a> = (Option<&'a Path>, &'a Tensor);

/// The readers of a recipe's own file, and of the others that hold parts of its matrices.
pub(crate) struct Files<'a> {
    pub own: &'a dyn ReadAnywhere,
    /// In the order of their paths.
    pub others: &'a [(&'a Path, &'a dyn ReadAnywhere)],
}

impl Files<'_> {
    pub(super) fn read(&self, (file, tensor): Stored<'_>, at: u64, block: &mut [u8]) -> Result<()> {
        let Some(path) = file else { return self.own.read_at(tensor, at, block) };
        let reader = self
            .others
            .binary_search_by_key(&path, |it| it.0)
            .map_err(|_| invalid("it is not open"));
        reader.and_then(|index| self.others[index].1.read_at(tensor, at, block)).at(path)
    }
}

pub(super) fn place(part: &Part) -> Stored<'_> {
    (part.file.as_deref(), &part.tensor)
}

/// Stored floats of a part as f32, in `singles`.
pub(super) fn widen(part: &Part, stored: &[u8], singles: &mut Vec<f32>) -> Result<()> {
    let format = part.tensor.dtype.format().unwrap_or(Format::F32);
    let converter = Converter::new().parallel(false).target_endian(Endian::NATIVE);
    let singles = cast_slice_mut(floats(singles, stored.len() / format.size()));
    Ok(converter.convert_bytes_uncounted(format, stored, Format::F32, singles)?)
}

/// The same for `len` values from the one at `start`, which it reads.
pub(super) fn read_floats(
    files: &Files<'_>,
    part: &Part,
    start: u64,
    len: u64,
    singles: &mut Vec<f32>,
) -> Result<()> {
    let (size, mut stored) = (part.tensor.dtype.size().unwrap_or(4), Vec::new());
    files.read(place(part), start * size, room(&mut stored, (len * size) as usize)?)?;
    widen(part, &stored[..(len * size) as usize], singles)
}

/// Gives a buffer this length. Its values are whatever it held.
pub(super) fn floats(buffer: &mut Vec<f32>, len: usize) -> &mut [f32] {
    buffer.resize(len, 0.0);
    buffer
}
