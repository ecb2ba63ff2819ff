//! What spans the files of a model: its shards, their index, `config.json`, and quantised layers.

pub(crate) mod decide;
pub(crate) mod document;
pub(crate) mod index;
pub(crate) mod names;
mod quantised;
pub(crate) mod summary;
