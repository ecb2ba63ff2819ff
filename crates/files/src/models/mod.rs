//! What spans the files of a model: its shards, their index, `config.json`, and quantised layers.

pub(crate) mod decide;
pub(crate) mod document;
pub(crate) mod index;
pub(crate) mod names;
pub(crate) mod quantised;
pub(crate) mod scaled;
pub(crate) mod summary;
