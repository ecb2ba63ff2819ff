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

mod detect;
mod error;
mod folder;
mod gauge;
mod inspection;
mod json;
mod limits;
mod measure;
mod model;
mod options;
mod plan;
mod progress;
mod report;
mod run;
mod sink;
mod slips;
mod source;
mod task;
mod tensors;
mod text;
mod textures;
mod workers;

use std::io::{Read, Write};
use std::path::Path;

pub use error::{Error, ErrorKind};
pub use inspection::{Bin, InspectedItem, Inspection, inspect};
pub use options::{Channels, Compression, Container, Existing, OnOverflow, Options, Target};
pub use plan::Plan;
pub use progress::{Progress, Watcher, unwatched};
pub use report::{Action, FileReport, Item, Report};
pub use task::Task;

/// **Internal.** For the command and the Python package, which pin this crate's version.
#[doc(hidden)]
pub mod internal {
    pub use crate::slips::warn_of_idle_options;
    pub use crate::text::{counted, grouped, printable, short};
    pub use crate::textures::exr::hush_expected_panics;
}

/// Converts a file, or a folder and all that is in it.
///
/// In a folder, a file that fails is listed in [`Report::errors`] and the others are still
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
    if tensors::raw::is_stream(input) || tensors::raw::is_stream(output) {
        return tensors::raw::convert_paths(input, output, options, watcher);
    }
    Plan::new(input, output, options)?.run(options, watcher)
}

/// Converts raw values of the format [`Options::from`], from a reader to a writer.
///
/// # Errors
/// If reading or writing fails, bytes are left over at the end, or `watcher` cancels. Under
/// [`OnOverflow::Error`] it stops before the block that overflows.
pub fn convert_stream(
    reader: impl Read,
    writer: impl Write,
    options: &Options,
    watcher: Watcher<'_>,
) -> Result<Report, Error> {
    tensors::raw::convert_stream(
        (reader, Path::new("input")),
        (writer, Path::new("output")),
        options,
        watcher,
    )
}
