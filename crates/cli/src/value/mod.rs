//! `halfcast value`: takes numbers from the arguments, a prompt or a pipe, and shows each.

pub mod code;
mod describe;
pub mod kind;
mod number;

use std::ffi::OsString;
use std::io::{self, BufRead, IsTerminal, Read};

use halfcast::{Converter, Rounding};
use halfcast_files::OnOverflow;

use crate::options::{self, RuleArgs};
use crate::{Failure, terminal};
use describe::describe;
use kind::Kind;
use number::Number;

/// The most bytes in a line of standard input.
const LONGEST_LINE: u64 = 1 << 20;

#[derive(clap::Args)]
pub struct Args {
    /// A decimal, inf, nan, or 0x and bits. With none, it prompts, or reads lines from a pipe
    #[arg(value_name = "NUMBER")]
    numbers: Vec<String>,

    /// The format to store it in
    #[arg(long, value_name = "FORMAT", default_value = "f16", value_parser = kind())]
    to: Kind,

    /// The format of 0x bits [default: that of --to]
    #[arg(long, value_name = "FORMAT", value_parser = kind())]
    from: Option<Kind>,

    #[command(flatten)]
    rules: RuleArgs,

    /// What becomes of a value beyond the format's largest
    #[arg(long, value_name = "RULE", default_value = "standard")]
    #[arg(value_parser = options::overflow())]
    overflow: OnOverflow,
}

fn kind() -> options::Named<Kind> {
    options::named(Kind::all().map(Kind::name))
}

/// Puts a space before each negative number of `halfcast value`, so that clap sees no option in it.
/// Its own settings for that either miss `-inf` or take the options that follow for numbers.
pub fn shield_negative_numbers(args: impl IntoIterator<Item = OsString>) -> Vec<OsString> {
    let is_negative_number = |text: &&str| {
        let Some(rest) = text.strip_prefix('-') else { return false };
        rest.starts_with(|first: char| first.is_ascii_digit()) || text.parse::<f64>().is_ok()
    };
    let mut args: Vec<OsString> = args.into_iter().collect();
    if args.get(1).is_some_and(|subcommand| subcommand == "value") {
        for arg in &mut args[2..] {
            if let Some(text) = arg.to_str().filter(is_negative_number) {
                *arg = format!(" {text}").into();
            }
        }
    }
    args
}

pub fn run(args: Args) -> Result<(), Failure> {
    if args.numbers.is_empty() {
        return args.read_lines();
    }
    let blocks = args.numbers.iter().map(|text| {
        let number = args.parse(text.trim()).map_err(Failure::usage)?;
        args.show(text.trim(), &number).map_err(Failure::failed)
    });
    terminal::print(blocks.collect::<Result<Vec<_>, _>>()?.join("\n"))
}

impl Args {
    fn parse(&self, text: &str) -> Result<Number, String> {
        Number::parse(text, self.from.unwrap_or(self.to))
    }

    fn show(&self, text: &str, number: &Number) -> Result<String, String> {
        let to = self.to;
        let rule = if let OnOverflow::Rule(rule) = self.overflow { Some(rule) } else { None };
        let converter = self.rules.converter().overflow(rule.unwrap_or_default());
        let (code, counts) = number.round(converter, self.rules.rounding, to);
        let too_large = counts.overflowed > 0 || (counts.infinities > 0 && !to.has_infinity());
        if too_large && rule.is_none() {
            return Err(format!("{text} overflows {to}"));
        }
        Ok(describe(text, number, code, counts))
    }

    /// Shows every number on standard input. A bad one is reported, and the rest are still shown.
    fn read_lines(&self) -> Result<(), Failure> {
        let prompting = io::stdin().is_terminal();
        if prompting {
            let to = self.to;
            terminal::note(format_args!("Type a number to see it as {to}, or quit.\n"));
        }
        let (mut separator, mut refused) = ("", 0_u64);
        for line_number in 1_u64.. {
            if prompting {
                terminal::note("> ");
            }
            let place = format!("standard input, line {line_number}: ");
            let line = read_line().map_err(|cause| Failure::failed(format!("{place}{cause}")))?;
            if line.is_empty() || (prompting && ["quit", "exit", "q"].contains(&line.trim())) {
                break;
            }
            for text in line.trim_start_matches('\u{FEFF}').split_whitespace() {
                match self.parse(text).and_then(|number| self.show(text, &number)) {
                    Ok(block) => {
                        terminal::print(format_args!("{separator}{block}"))?;
                        separator = "\n";
                    }
                    Err(cause) => {
                        let place = if prompting { "" } else { &place };
                        Failure::failed(format!("{place}{cause}")).report();
                        refused += 1;
                    }
                }
            }
        }
        if refused > 0 && !prompting {
            return Err(Failure::failed(format!("{refused} of the numbers could not be shown")));
        }
        Ok(())
    }
}

/// The next line with its ending, or nothing at the end of the input.
fn read_line() -> io::Result<String> {
    let mut line = Vec::new();
    if io::stdin().lock().take(LONGEST_LINE).read_until(b'\n', &mut line)? as u64 == LONGEST_LINE {
        return Err(io::Error::other("a line must be shorter than 1 MiB"));
    }
    let text = String::from_utf8(line).ok().filter(|text| !text.contains('\0'));
    text.ok_or_else(|| io::Error::other("this is not UTF-8 text"))
}

/// Reads `bytes` as a number, and describes it in every format.
pub fn fuzz(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let rounding = Rounding::ALL[bytes.len() % Rounding::ALL.len()];
    for format in Kind::all() {
        if let Ok(number) = Number::parse(&text, format) {
            let (code, counts) = number.round(Converter::new(), rounding, format);
            std::hint::black_box(describe(&text, &number, code, counts));
        }
    }
}
