//! The one list of kernels, and the choice among them for this CPU and this thread.

pub(crate) mod backend;
pub(crate) mod caches;
mod list;
mod scaled;
mod texels;
