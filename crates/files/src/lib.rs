//! Converts checkpoints and HDR textures with `halfcast`: options in, a report out, and no printing.
//!
//! ```
//! use halfcast::Format;
//! use halfcast_files::{Options, convert, unwatched};
//!
//! # let folder = tempfile::tempdir()?;
//! # let (input, output) = (folder.path().join("in.raw"), folder.path().join("out.raw"));
//! std::fs::write(&input, [1.0_f32, 1e6].map(f32::to_le_bytes).as_flattened())?;
//! let mut options = Options::new(Format::F16);
//! options.from = Some(Format::F32);
//! let report = convert(&input, &output, &options, &unwatched)?;
//! assert_eq!((report.counts.values, report.counts.overflowed), (2, 1));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! An output appears whole or not at all. Work is spread over threads that end with the call, so it
//! is safe in a forked child.

// Each folder imports only those below it.
mod jobs;

mod models;

mod graphs;

mod tensors;
mod textures;

mod formats;

mod io;
mod results;

mod request;

mod values;

mod support;

use std::io::{Read, Write};
use std::path::Path;

pub use jobs::plan::Plan;
pub use jobs::task::Task;
use request::Request;
pub use request::{
    Activations, Channels, Compression, Container, Existing, Layout, OnOverflow, Options,
    Prefilter, Progress, Quality, Scope, Target, Transfer, Watcher, unwatched,
};
pub use results::{Action, Bin, FileReport, InspectedItem, Inspection, Item, Report};
pub use support::{Error, ErrorKind};

/// **Internal.** For the command and the Python package, which pin this crate's version.
#[doc(hidden)]
pub mod internal {
    use std::path::PathBuf;

    use super::{Error, Options, Path, Plan, Report, Request, Watcher};

    /// As [`Plan::new`]. Several inputs go into the folder `output`.
    pub fn plan(inputs: &[&Path], output: &Path, options: &Options) -> Result<Plan, Error> {
        Plan::of(&Request::to_convert(options)?, inputs, output)
    }

    /// Fails if one of these conversions would destroy an input or an output of another.
    pub fn check_independent(pairs: &[(PathBuf, PathBuf)], options: &Options) -> Result<(), Error> {
        crate::jobs::plan::check_independent(&Request::to_convert(options)?, pairs)
    }

    /// The rest of [`convert`](crate::convert), once the plan's warnings have been told.
    pub fn run(plan: Plan, options: &Options, watcher: Watcher<'_>) -> Result<Report, Error> {
        plan.run(&Request::to_convert(options)?, watcher)
    }

    pub use crate::formats::images::exr::codec::hush_expected_panics;
    pub use crate::support::{counted, grouped, printable, short};
}

/// Converts a file, or a folder and all that is in it.
///
/// A file whose output is a folder goes into it. In a folder, a file that fails is listed in [`Report::errors`] and the others are still
/// converted. The path `-` is the standard input or output, for raw data.
///
/// # Errors
/// If the options are wrong, a single file fails, a folder is found unfit before anything is
/// written, or `watcher` cancels.
pub fn convert(
    input: &Path,
    output: &Path,
    options: &Options,
    watcher: Watcher<'_>,
) -> Result<Report, Error> {
    let request = Request::to_convert(options)?;
    Plan::of(&request, &[input], output)?.run(&request, watcher)
}

/// Converts raw values of the format [`Options::from`], from a reader to a writer.
///
/// # Errors
/// If reading or writing fails, bytes are left over at the end, or `watcher` cancels. Under
/// [`OnOverflow::Error`] it stops before the block that overflows.
pub fn convert_stream(
    mut reader: impl Read,
    mut writer: impl Write,
    options: &Options,
    watcher: Watcher<'_>,
) -> Result<Report, Error> {
    jobs::stream::convert(&Request::to_convert(options)?, &mut reader, &mut writer, watcher)
}

/// Reads a file, a folder, or with `-` raw data from the standard input.
///
/// # Errors
/// If the options are wrong, a single file cannot be read, or `watcher` cancels.
pub fn inspect(input: &Path, options: &Options, watcher: Watcher<'_>) -> Result<Inspection, Error> {
    jobs::inspect::inspect(&Request::to_inspect(options)?, input, watcher)
}
