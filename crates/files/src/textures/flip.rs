//! Turns each slice of an image over.

use super::pieces::Cutter;
use super::recipe::Flip;
use super::store::Store;
use crate::formats::{Levels, Shape};

/// Reverses the order of a row's texels, which have `size` bytes.
pub(super) fn mirror(row: &mut [u8], size: usize) {
    row.reverse();
    row.chunks_exact_mut(size).for_each(<[u8]>::reverse);
}

/// For texels of `size` bytes.
pub(super) fn flipped(read: Levels<'_>, shape: Shape, size: usize, flip: Flip) -> Levels<'_> {
    Box::new(move |level, emit| {
        let [width, height, _] = shape.sides(level);
        let (len, mut slice, mut rows) = (width * size as u64, None, 0);
        let mut cutter = Cutter::of(len as usize, len);
        read(level, &mut |bytes| {
            cutter.push(bytes, |mut row| {
                if flip == Flip::LeftToRight {
                    mirror(&mut row, size);
                    return emit(&row);
                }
                let mut store = slice.take().map_or_else(|| Store::new(len * height), Ok)?;
                store.push(&row)?;
                rows += 1;
                if rows % height != 0 {
                    slice = Some(store);
                    return Ok(());
                }
                (0..height)
                    .rev()
                    .try_for_each(|y| store.read(y * len, &mut row).and_then(|()| emit(&row)))
            })
        })
    })
}
