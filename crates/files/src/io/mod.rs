//! Bytes in and out: sources, atomic sinks, and the threads that work on them.

mod identity;
mod permissions;
mod sink;
mod source;
mod stamp;
mod workers;

pub(crate) use identity::*;
pub(crate) use permissions::*;
pub(crate) use sink::*;
pub(crate) use source::*;
pub(crate) use stamp::*;
pub(crate) use workers::*;
