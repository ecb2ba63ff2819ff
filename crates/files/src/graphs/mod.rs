//! ONNX models: which nodes and tensors change their format, and where casts go.
//!
//! Deciding is a pure function of the graph, the options and the peak of each tensor. `edges.rs` says what
//! flows where, `precision.rs` chooses, and `narrow.rs` or `widen.rs` rewrites the graph.

pub(crate) mod data;
mod decide;
mod edges;
mod exact;
mod functions;
mod names;
mod narrow;
mod operators;
mod order;
pub(crate) mod pipeline;
mod precision;
mod shadows;
mod widen;
