//! Times every public call over lengths, widths, pitches, byte orders and rules, beside the obvious loop
//! over `half`, and prints the worst ratios: `cargo bench --bench sweep`.
//!
//! A backend's name, as in `-- f16c`, forces that one. The names of calls leave out the others, and
//! `all` prints every case.

#[path = "../../tests/support/mod.rs"]
mod checks;
#[path = "../support/mod.rs"]
mod support;

mod plain;
mod results;
mod scaled;
mod texels;

use halfcast::{Backend, Converter};
use results::Sweep;
use support::reference;

/// Each side of every length at which a call may change its way.
const LENGTHS: [usize; 20] =
    [1, 2, 3, 7, 8, 15, 16, 17, 31, 32, 33, 63, 64, 100, 255, 513, 1000, 2049, 4096, 65536];

/// The methods of `Converter` that convert, from the list of what is public.
fn public_calls() -> impl Iterator<Item = &'static str> {
    let lines = include_str!("../../docs/surface.txt").lines();
    let calls = lines.filter_map(|line| line.strip_prefix("rust halfcast::Converter: pub fn "));
    calls.filter_map(|call| call.split(['(', '<']).next())
}

fn main() {
    let (mut converter, mut calls, mut prints_all) = (Converter::new(), Vec::new(), false);
    for word in std::env::args().skip(1).filter(|word| !word.starts_with('-')) {
        match public_calls().find(|&call| call == word) {
            Some(call) => calls.push(call),
            None if word == "all" => prints_all = true,
            None => {
                converter = converter
                    .backend(Backend::by_name(&word).unwrap_or_else(|error| panic!("{error}")))
            }
        }
    }
    if calls.is_empty() {
        calls.extend(public_calls());
    }
    let mut sweep = Sweep::new(calls);
    plain::sweep(&mut sweep, converter);
    texels::sweep(&mut sweep, converter);
    scaled::sweep(&mut sweep, converter);
    sweep.print(prints_all);
}
