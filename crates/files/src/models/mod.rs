//! What spans the files of a model: its shards, their index, `config.json`, and quantised layers.
//!
//! A new way of storing a layer goes into `layouts/`, a new kind of name into `roles.rs`, and a
//! loader's quirk into `loaders.rs`.

pub(crate) mod config;
pub(crate) mod contents;
pub(crate) mod decide;
pub(crate) mod document;
pub(crate) mod index;
pub(crate) mod layouts;
mod loaders;
pub(crate) mod names;
mod quantised;
pub(crate) mod roles;
pub(crate) mod summary;

pub(crate) use config::*;
pub(crate) use decide::model::{Model, Quantisation};
pub(crate) use document::Document;
