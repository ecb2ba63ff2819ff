//! Decides on a model as a whole: on its weights, and then on what its JSON files say of them.

pub(crate) mod descriptions;
pub(crate) mod weights;
