//! Bytes in and out: sources, atomic sinks, and the threads that work on them.

pub(crate) mod identity;
pub(crate) mod permissions;
pub(crate) mod sink;
pub(crate) mod source;
pub(crate) mod stamp;
pub(crate) mod workers;
