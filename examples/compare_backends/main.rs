//! Holds the `avx512` backend to the bits and the counts of the others, on seeded inputs.
//!
//! `scripts/checks/bochs` runs it in an emulator, so it uses no threads and no files. On a CPU with
//! AVX-512 it also runs by itself: `cargo run --example compare_backends -- quick`, or `full`.

mod cases;
mod inputs;
mod judge;

use inputs::Inputs;
use judge::Judge;

fn main() {
    let (rounds, full) = match std::env::args().nth(1).as_deref() {
        Some("quick") => (1, false),
        Some("full") => (10, true),
        _ => panic!("usage: compare_backends quick|full"),
    };
    let (mut judge, mut inputs) = (Judge::new(), Inputs::new());
    for (name, group) in cases::GROUPS {
        for _ in 0..rounds {
            group(&mut judge, &mut inputs);
        }
        judge.end_group(name);
    }
    cases::streamed(&mut judge, &mut inputs, full);
    judge.end_group("streamed");
    println!("all {} cases agree", judge.total());
}
