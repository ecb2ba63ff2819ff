//! Folders, plans and tasks: which files there are, and which pipeline each takes.

mod clashes;
mod decide;
mod existing;
mod external;
mod groups;
pub(crate) mod inspect;
mod job;
mod json_files;
mod leftovers;
mod listing;
mod model_info;
mod models;
mod pairs;
mod pickles;
pub(crate) mod plan;
pub(crate) mod stream;
mod survey;
pub(crate) mod task;
