//! Decides on a model as a whole: on its weights, and then on what its JSON files say of them.

mod choice;
mod decode;
pub(crate) mod edits;
mod encode;
pub(crate) mod folder;
pub(crate) mod model;
mod stacks;
pub(crate) mod weights;
