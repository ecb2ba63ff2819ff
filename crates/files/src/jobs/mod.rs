//! Folders, plans and tasks: which files there are, and which pipeline each takes.

mod decide;
mod folder;
pub(crate) mod inspect;
mod job;
mod listing;
pub(crate) mod plan;
pub(crate) mod stream;
pub(crate) mod task;
