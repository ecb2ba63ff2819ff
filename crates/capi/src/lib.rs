//! The C library of halfcast. It checks and translates arguments, and the `halfcast` crate does the
//! rest. `include/halfcast.h` is made from these sources, so their comments speak C.

#![allow(unsafe_code, reason = "this crate is the border to C")]
#![allow(non_camel_case_types, reason = "the types have their C names")]

mod buffers;
mod convert;
mod enums;
mod integers;
mod meaning;
mod options;
mod queries;
mod scaled;
mod status;
