//! The lists of kernels, and the choice among them for this CPU and this thread.

pub(crate) mod backend;
pub(crate) mod caches;
#[cfg(feature = "limits")]
mod limits;
pub(crate) mod one;
pub(crate) mod pairs;
mod scaled;
mod texels;
