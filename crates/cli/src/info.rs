//! `halfcast info`: the CPU, the backends that run on it, and the build.

use halfcast::Backend;
use serde::Serialize;

use crate::machine::Machine;
use crate::options::BackendArgs;
use crate::{Failure, terminal};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    backend: BackendArgs,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Info {
    backend: &'static str,
    backends: Vec<&'static str>,
    #[serde(flatten)]
    machine: Machine,
}

impl Info {
    fn new(chosen: Backend) -> Self {
        let backends = Backend::available().map(Backend::name).collect();
        Self { backend: chosen.name(), backends, machine: Machine::this() }
    }
}

/// The object that `halfcast info --json` prints, with `chosen` as its backend.
pub fn info_json(chosen: Backend) -> serde_json::Value {
    serde_json::json!(Info::new(chosen))
}

pub fn run(args: Args) -> Result<(), Failure> {
    let info = Info::new(args.backend.get()?);
    if args.json {
        return terminal::print_json(&info);
    }
    let (backends, machine) = (info.backends.join(" "), info.machine.describe());
    terminal::print(format_args!("backend   {}\nbackends  {backends}\n{machine}", info.backend))
}
