//! `halfcast bench`: this CPU's throughput.

use std::hint::black_box;
use std::time::Instant;

use halfcast::f16;

use crate::{Failure, terminal};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> Result<(), Failure> {
    let (src, mut dst) = (vec![1.0_f32; 1 << 16], vec![f16::ZERO; 1 << 16]);
    let (calls, start) = (1000, Instant::now());
    for _ in 0..calls {
        halfcast::convert(black_box(&src), black_box(&mut dst)).map_err(Failure::failed)?;
    }
    let rate = (calls * src.len()) as f64 / start.elapsed().as_secs_f64();
    terminal::print(format_args!("f32 to f16: {rate:.3e} values/s\n"))
}
