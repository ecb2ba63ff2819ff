//! What callers give: the options, the target, and a watcher of the progress.

mod checked;
mod options;
mod progress;
mod target;

pub(crate) use checked::*;
pub use options::*;
pub use progress::*;
pub use target::*;
