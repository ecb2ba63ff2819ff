//! Runs the command.

use std::io::{Seek, Write};
use std::process::Command;

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn command(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_halfcast"));
    command.args(args).env_remove("HALFCAST_BACKEND");
    command
}

pub fn outcome(command: &mut Command) -> Outcome {
    // Under load, Wine now and then fails to start a program, before any of its code has run.
    const DLL_INIT_FAILED: i32 = 0xC000_0142_u32.cast_signed();
    let mut output = command.output().unwrap();
    if output.status.code() == Some(DLL_INIT_FAILED) {
        output = command.output().unwrap();
    }
    let [stdout, stderr] = [output.stdout, output.stderr].map(|s| String::from_utf8(s).unwrap());
    Outcome { status: output.status.code(), stdout, stderr }
}

pub fn run(args: &[&str]) -> Outcome {
    outcome(&mut command(args))
}

pub fn run_with_input(args: &[&str], input: impl AsRef<[u8]>) -> Outcome {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input.as_ref()).unwrap();
    file.rewind().unwrap();
    outcome(command(args).stdin(file))
}

/// A backend of another architecture.
pub const FOREIGN_BACKEND: &str = if cfg!(target_arch = "aarch64") { "avx512" } else { "neon" };

impl Outcome {
    /// Standard output, of a command that must have succeeded.
    #[track_caller]
    pub fn text(self) -> String {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.text()).unwrap()
    }

    #[track_caller]
    pub fn assert_refused(&self, status: i32, cause: &str) {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        assert!(self.stderr.contains(cause), "no {cause:?} in {:?}", self.stderr);
    }
}
