//! The SIMD kernels of `halfcast`: bit patterns in, bit patterns out.
//!
//! **Internal.** Any item here may change in any release; use the `halfcast` crate.
//!
//! A kernel knows nothing of threads, files or the names of rules. All buffers are in the CPU's
//! byte order and may have any alignment. Where two lengths disagree, the shorter one counts.

#![no_std]
#![allow(unsafe_code)]

#[cfg(feature = "std")]
extern crate std;

// Each folder imports only those below it, and the files at the end.
mod dispatch;

mod loops;

pub mod integers;
#[cfg(feature = "quantised")]
pub mod quantised;
pub mod strided;

mod formats;

mod isa;

mod conversion;
mod matrix;
mod output;
mod spec;

pub use conversion::{Conversion, Direction, Settings, Stores, Tally};
pub use dispatch::backend::Backend;
pub use dispatch::caches::Caches;
pub use dispatch::one::{FamilyType, convert_one};
pub use dispatch::pairs::Pair;
pub use formats::families;
pub use formats::packed::TEXEL_GROUP;
pub use loops::short::SHORT;
pub use loops::shuffle;
pub use matrix::{Matrix, Plain, ScaleType};
pub use output::{Output, Scratch};
pub use spec::{Spec, Specials};
