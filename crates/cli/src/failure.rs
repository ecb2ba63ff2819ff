//! Why the command stopped early, and the exit status that says so.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use halfcast_files::ErrorKind;
use halfcast_files::internal::printable;

const FAILED: u8 = 1;
const WRONG_USAGE: u8 = 2;

#[derive(Debug)]
pub enum Failure {
    /// The work could not be done.
    Failed(String),
    /// The arguments make no sense.
    Usage(String),
    /// The reader of standard output has all it wants, as `head` does. That is no error.
    ClosedPipe,
}

impl Failure {
    pub fn failed(cause: impl Display) -> Self {
        Self::Failed(cause.to_string())
    }

    pub fn usage(cause: impl Display) -> Self {
        Self::Usage(cause.to_string())
    }

    /// A failure that names its file.
    pub fn in_file(path: &Path, cause: impl Display) -> Self {
        Self::Failed(format!("{}: {cause}", path.display()))
    }

    /// A failed write to standard output.
    pub fn of_stdout(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::Failed(format!("standard output: {error}")),
        }
    }

    /// Tells the user, and returns the exit status.
    pub fn report(self) -> u8 {
        let (cause, status) = match self {
            Self::Failed(cause) => (cause, FAILED),
            Self::Usage(cause) => (cause, WRONG_USAGE),
            Self::ClosedPipe => return 0,
        };
        // If this fails too, there is nobody left to tell.
        _ = io::stderr().write_all(format!("error: {}\n", printable(&cause)).as_bytes());
        status
    }
}

impl From<halfcast_files::Error> for Failure {
    fn from(error: halfcast_files::Error) -> Self {
        match error.kind {
            ErrorKind::ClosedPipe => Self::ClosedPipe,
            ErrorKind::Usage => Self::usage(error),
            _ => Self::failed(error),
        }
    }
}

/// Prints what clap has to say, which may be the help or the version, and returns the exit status.
pub fn report_clap(message: &clap::Error) -> u8 {
    let printed = message.print();
    if message.use_stderr() {
        return WRONG_USAGE;
    }
    printed.map_or_else(|error| Failure::of_stdout(error).report(), |()| 0)
}
