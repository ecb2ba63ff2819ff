//! The `halfcast` command.

fn main() -> std::process::ExitCode {
    halfcast_cli::run(std::env::args_os()).into()
}
