//! A temporary folder to run the command in.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{self, Outcome};

pub struct Desk(TempDir);

impl Desk {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        let desk = Self::new();
        desk.write(name, content);
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// What a folder holds, sorted.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let mut names: Vec<String> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The arguments are the words of `line`.
    pub fn command(&self, line: &str) -> Command {
        let mut command = support::command(&line.split(' ').collect::<Vec<_>>());
        command.current_dir(self.0.path());
        command
    }

    pub fn run(&self, line: &str) -> Outcome {
        support::outcome(&mut self.command(line))
    }

    /// Runs it after the shell commands `limits`, where there is such a shell.
    pub fn run_limited(&self, limits: &str, line: &str) -> Outcome {
        if !cfg!(unix) {
            return self.run(line);
        }
        let command = self.command(line);
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("{limits}; exec \"$0\" \"$@\"")]).arg(command.get_program());
        support::outcome(shell.args(command.get_args()).current_dir(self.0.path()))
    }

    /// The report of a conversion that must succeed.
    #[track_caller]
    pub fn convert(&self, line: &str) -> Value {
        self.run(&format!("convert {line} --json")).json()
    }

    /// The conversion fails with the input's name and `cause`, and leaves nothing behind.
    #[track_caller]
    pub fn refuses(&self, line: &str, cause: &str) {
        self.refuses_with(1, line, cause);
    }

    /// The same, with this exit status.
    #[track_caller]
    pub fn refuses_with(&self, status: i32, line: &str, cause: &str) {
        let before = self.list("");
        let outcome = self.run(&format!("convert {line}"));
        outcome.assert_refused(status, cause);
        outcome.assert_refused(status, line.split(' ').next().unwrap());
        assert_eq!(self.list(""), before);
    }
}

/// One of a report's `sentences` holds `words`.
#[track_caller]
pub fn assert_says(sentences: &Value, words: &str) {
    let mut each = sentences.as_array().unwrap().iter();
    assert!(each.any(|it| it.as_str().unwrap().contains(words)), "no {words:?} in {sentences}");
}
