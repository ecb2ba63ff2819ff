//! How other programs name, store and describe layers of codes and scales.

pub(crate) mod config;
pub(crate) mod exceptions;
pub(crate) mod linear;
pub(crate) mod stored;
pub(crate) mod transformers;
pub(crate) mod written;
