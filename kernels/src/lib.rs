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

#[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
mod aarch64;
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
mod x86;

mod backend;
mod caches;
mod direct;
mod driver;
mod encode;
mod isa;
mod lanes;
mod list;
mod output;
mod packed;
mod plan;
mod portable;
mod quarter;
mod settle;

pub mod shuffle;
mod source;
mod spec;
mod streams;
mod target;
mod tile;

pub use backend::Backend;
pub use caches::Caches;
pub use output::Output;
pub use packed::{PLANE, Planes};
pub use plan::{Direction, Plan, Stores, Tally};
pub use spec::{Spec, Specials};
