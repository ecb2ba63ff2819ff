//! What spans the files of a model: its shards, their index, and `config.json`.

pub(crate) mod decide;
pub(crate) mod document;
pub(crate) mod index;
pub(crate) mod summary;
