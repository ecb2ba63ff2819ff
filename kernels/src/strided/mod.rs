//! Items that lie at strides in two buffers. An item is any number of bytes, and no byte between items
//! is read or written.

mod axes;
mod copy;

pub use axes::{Axis, Rectangle, for_each_rectangle, simplify};
pub use copy::copy_rectangle;

use crate::output::Output;

/// Copies values of `size` bytes along any number of axes. `firsts` are the places of the first value.
///
/// # Panics
/// If a value lies outside its buffer.
pub fn copy(size: usize, axes: &mut [Axis], mut firsts: [usize; 2], src: &[u8], dst: &mut [u8]) {
    if let Some((run, axes)) = simplify([size; 2], axes, &mut firsts) {
        let mut dst = Output::new(dst);
        for_each_rectangle(axes, firsts, &mut |it| copy_rectangle(run * size, it, src, &mut dst));
    }
}
