//! What every step needs: errors, limits, JSON, sorting and the words of messages.

mod error;
pub(crate) mod json;
pub(crate) mod limits;
mod locks;
mod numbers;
mod sort;
mod text;

pub use error::*;
pub(crate) use limits::{BLOCK, product, resize, room};
pub(crate) use locks::*;
pub(crate) use numbers::*;
pub(crate) use sort::*;
pub use text::*;
