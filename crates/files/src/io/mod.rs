//! Bytes in and out: sources, atomic sinks, and the threads that work on them.

pub(crate) mod sink;
pub(crate) mod source;
pub(crate) mod workers;
