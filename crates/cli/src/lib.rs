//! The `halfcast` command as a library, so that the binary and the Python wheel share it.
//!
//! **Internal.** Any item here may change in any release; use the command or the `halfcast` crate.

mod bench;
mod convert;
mod failure;
mod file_options;
#[doc(hidden)]
pub mod fuzz;
mod histogram;
mod info;
mod inspect;
mod machine;
mod manual;
mod options;
mod terminal;
mod value;
mod watch;

use std::ffi::OsString;

use clap::{CommandFactory, Parser};

use failure::Failure;
pub use info::info_json;

/// Converts to and from half precision, bfloat16 and 8-bit floats: fast, and correctly rounded
#[derive(Parser)]
#[command(name = "halfcast", bin_name = "halfcast", version)]
#[command(after_help = "Exit status: 0 done, 1 failed, 2 wrong usage.")]
enum Command {
    /// Convert a checkpoint, a texture, a folder of them, or raw values
    // clap does not wrap its own line, which is too long for a narrow terminal.
    #[command(override_usage = "halfcast convert <INPUT>... <OUTPUT> --to <FORMAT>")]
    Convert(convert::Args),
    /// Show what is inside a file or folder, and what converting it would lose
    Inspect(inspect::Args),
    /// Show one number in a format: its bits, fields, stored value, error and neighbours
    Value(value::Args),
    /// Measure this CPU's throughput, or compare saved reports
    Bench(bench::Args),
    /// Show the CPU, the backends that run on it, and the build
    Info(info::Args),
    /// Print a shell's completion script
    Completions(manual::CompletionsArgs),
    /// Print the manual page, in roff
    Manual,
}

impl Command {
    fn run(self) -> Result<(), Failure> {
        match self {
            Self::Convert(args) => convert::run(args),
            Self::Inspect(args) => inspect::run(args),
            Self::Value(args) => value::run(args),
            Self::Bench(args) => bench::run(args),
            Self::Info(args) => info::run(args),
            Self::Completions(args) => manual::completions(args, Self::command()),
            Self::Manual => manual::page(Self::command()),
        }
    }
}

/// Runs the command and returns its exit status. The first argument is the program's name.
pub fn run(args: impl IntoIterator<Item = OsString>) -> u8 {
    match Command::try_parse_from(value::shield_negative_numbers(args)) {
        Ok(command) => command.run().map_or_else(Failure::report, |()| 0),
        Err(message) => failure::report_clap(&message),
    }
}
