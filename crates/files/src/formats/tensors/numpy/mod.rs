//! NumPy's arrays and archives.

mod descr;
mod literal;
pub(crate) mod npy;
pub(crate) mod npz;
