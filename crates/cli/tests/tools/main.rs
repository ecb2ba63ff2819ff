//! `value`, `bench`, `info` and the help, run as a user would.

mod bench;
mod help;
mod info;
mod reports;
mod support;
mod value;
