//! `halfcast value`: one number in a format.

use std::ffi::OsString;

use halfcast::{Converter, Format};

use crate::options::{self, RuleArgs};
use crate::{Failure, terminal};

#[derive(clap::Args)]
pub struct Args {
    /// The bits of an f64, after 0x
    bits: String,

    /// The format to show it in
    #[arg(long, value_name = "FORMAT", default_value = "f16", value_parser = options::format())]
    to: Format,

    #[command(flatten)]
    rules: RuleArgs,
}

/// Puts a space before each negative number of `halfcast value`, so that clap sees no option in it.
pub fn shield_negative_numbers(args: impl IntoIterator<Item = OsString>) -> Vec<OsString> {
    let mut args: Vec<OsString> = args.into_iter().collect();
    if args.get(1).is_some_and(|subcommand| subcommand == "value") {
        for arg in &mut args[2..] {
            if let Some(text) = arg.to_str().filter(|text| text.parse::<f64>().is_ok()) {
                *arg = format!(" {text}").into();
            }
        }
    }
    args
}

pub fn parse(text: &str) -> Result<u64, Failure> {
    u64::from_str_radix(text.trim_start_matches("0x"), 16).map_err(Failure::usage)
}

pub fn run(args: Args) -> Result<(), Failure> {
    let (source, mut bits) = (parse(&args.bits)?.to_le_bytes(), [0; 8]);
    let converter: Converter = args.rules.converter();
    converter
        .convert_bytes(Format::F64, &source, args.to, &mut bits[..args.to.size()])
        .map_err(Failure::failed)?;
    terminal::print(format_args!("{:#X}\n", u64::from_le_bytes(bits)))
}
