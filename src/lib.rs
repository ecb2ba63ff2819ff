//! Converts buffers to and from half precision and its relatives: at the speed of the memory, with
//! the same correctly rounded bits on every CPU, and with a count of what was lost.
//!
//! ```
//! use halfcast::{Converter, Overflow, f16};
//!
//! let sky = [0.25_f32, 1.0, 72704.0];
//! let mut halves = [f16::ZERO; 3];
//! halfcast::convert(&sky, &mut halves)?;
//! assert_eq!(halves[2], f16::INFINITY);
//!
//! let saturating = Converter::new().overflow(Overflow::Saturate);
//! let counts = saturating.convert_counting(&sky, &mut halves)?;
//! assert_eq!((halves[2], counts.overflowed), (f16::MAX, 1));
//! # Ok::<(), halfcast::Error>(())
//! ```
//!
//! Every pair of the eight [`Format`]s converts. The exact source value is rounded once, subnormals
//! are kept, and the floating-point mode of the thread plays no part. No input makes a call panic.
//!
//! # Features
//!
//! - `std` (default): chooses the [`Backend`] at run time, and adds [`to_vec`]. Without it the crate
//!   is `no_std`, and has only the backends that the build enables statically.
//! - `rayon` (default): spreads large buffers over the current rayon pool.

#![no_std]

#[cfg(feature = "std")]
extern crate std;

mod backend;
mod build_info;
mod converter;
mod counts;
mod element;
mod error;
mod format;
mod fp8;
mod in_place;
mod integers;
mod job;
mod names;
mod parse;
mod pixels;
mod quantize;
mod rows;
mod rules;
mod scaled;
mod scheme;
mod strided;
mod threads;
mod uninit;

pub use backend::Backend;
pub use build_info::{BUILD, Build};
pub use converter::Converter;
pub use counts::Counts;
pub use element::{Element, F8E4M3Fn, F8E4M3Fnuz, F8E5M2, F8E5M2Fnuz};
pub use error::Error;
pub use format::{Endian, Format};
pub use half::{bf16, f16};
pub use integers::IntegerFormat;
pub use pixels::Texel;
pub use quantize::Quantized;
pub use rows::Rows;
pub use rules::{Nan, Overflow, Rounding};
pub use scaled::Scaled;
pub use scheme::{Scales, Scheme};

/// **Internal.** For the Python package, which is built with this crate.
#[doc(hidden)]
pub mod internal {
    pub use halfcast_kernels::strided::Axis;

    pub use crate::strided::{Strided, convert_strided};
}

/// Converts `src` into `dst` by the default rules.
///
/// # Errors
/// If the lengths differ.
///
/// ```
/// let mut singles = [0.0_f32; 2];
/// halfcast::convert(&[halfcast::bf16::ONE, halfcast::bf16::NEG_ONE], &mut singles)?;
/// assert_eq!(singles, [1.0, -1.0]);
/// # Ok::<(), halfcast::Error>(())
/// ```
#[inline]
pub fn convert<S: Element, D: Element>(src: &[S], dst: &mut [D]) -> Result<(), Error> {
    Converter::DEFAULT.convert(src, dst)
}

/// Converts `src` into a new vector by the default rules.
///
/// ```
/// let halves: Vec<halfcast::f16> = halfcast::to_vec(&[1.0_f32, 0.1]);
/// assert_eq!(halves[1].to_bits(), 0x2E66);
/// ```
#[cfg(feature = "std")]
#[inline]
pub fn to_vec<S: Element, D: Element>(src: &[S]) -> std::vec::Vec<D> {
    Converter::DEFAULT.to_vec(src)
}

/// Converts one value by the default rules. For many, [`convert`] is far faster.
///
/// ```
/// let one: halfcast::f16 = halfcast::cast(1.0_f32);
/// assert_eq!(one.to_bits(), 0x3C00);
/// ```
#[inline(always)]
pub fn cast<S: Element, D: Element>(value: S) -> D {
    Converter::DEFAULT.cast(value)
}

/// Runs the Rust examples of the README and the manual as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/recipes.md")]
#[doc = include_str!("../docs/rust.md")]
#[doc = include_str!("../docs/rules.md")]
#[doc = include_str!("../docs/scaled.md")]
struct Manual;
