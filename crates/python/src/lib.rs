//! `halfcast._native`: translates Python's arguments for the library, the files and the command.

#![allow(unsafe_code, reason = "this crate is the border to Python")]

mod array;
mod convert;
mod dlpack;
mod dtype;
mod files;
mod flat;
mod integers;
mod names;
mod ndarray;
mod options;
mod scaled;
mod tensor;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;
    use std::io::{self, Write};

    use halfcast::{BUILD, Backend};
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::convert::{convert, convert_counting};
    #[pymodule_export]
    use crate::files::{check_independent, convert_path, inspect_path, merge, plan, run_task};
    #[pymodule_export]
    use crate::flat::as_floats;
    #[pymodule_export]
    use crate::scaled::{Matrix, peak};

    #[pymodule_export]
    #[expect(non_upper_case_globals, reason = "Python's name")]
    const __version__: &str = BUILD.version;

    /// A panic that becomes a damaged file's error is not printed. The hook is this library's alone.
    #[pymodule_init]
    fn start(module: &Bound<'_, PyModule>) -> PyResult<()> {
        halfcast_files::internal::hush_expected_panics();
        crate::integers::add_to(module)
    }

    /// The JSON that `halfcast info --json` prints.
    #[pyfunction]
    fn info() -> String {
        halfcast_cli::info_json(Backend::best()).to_string()
    }

    /// `text` with the characters escaped that a terminal would obey.
    #[pyfunction]
    fn printable(text: &str) -> String {
        halfcast_files::internal::printable(text)
    }

    /// Runs the command and returns its exit status. The first argument is the program's name.
    #[pyfunction]
    fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        let status = py.detach(|| halfcast_cli::run(arguments));
        // A Rust program does this as it ends, and ignores a failure too.
        _ = io::stdout().flush();
        status
    }
}
