//! Prints the speed targets with today's ratios: `cargo bench --bench targets`.
//! With `-- pairs` it prints every pair on every backend, on ordinary and on hostile data.

mod support;

use std::hint::black_box;
use std::time::{Duration, Instant};

use bytemuck::{cast_slice, cast_slice_mut};
use half::slice::HalfFloatSliceExt;
use halfcast::{
    Backend, Converter, Element, Format, Nan, Overflow, Rounding, Rows, Texel, bf16, f16,
};
use support::reference::Rules;
use support::*;

const ROUNDS: usize = 21;
const SAMPLE: Duration = Duration::from_millis(4);

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// Seconds for one call, over `calls` of them.
fn time(calls: usize, mut work: impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..calls).for_each(|_| work());
    start.elapsed().as_secs_f64() / calls as f64
}

fn calls_per_sample(sample: Duration, mut work: impl FnMut()) -> usize {
    let mut calls = 1;
    while time(calls, &mut work) * (calls as f64) < sample.as_secs_f64() {
        calls *= 2;
    }
    calls
}

struct Row {
    work: &'static str,
    against: &'static str,
    target: f64,
    rules: Rules,
}

fn row(work: &'static str, against: &'static str, target: f64) -> Row {
    Row { work, against, target, rules: DEFAULT }
}

impl Row {
    /// Checks our output, then times both sides.
    fn run<S: Element, D: Element>(
        &self,
        len: usize,
        mut ours: impl FnMut(&[S], &mut [D]),
        theirs: impl FnMut(&[S], &mut [D]),
    ) {
        let (src, mut dst) = (weights::<S>(len), vec![D::zeroed(); len]);
        ours(&src, &mut dst);
        check(S::FORMAT, cast_slice(&src), D::FORMAT, cast_slice(&dst), self.rules);
        self.race(&src, &mut dst, ours, theirs);
    }

    /// Times both sides in turn, on the same buffers.
    fn race<S, D>(
        &self,
        src: &[S],
        dst: &mut [D],
        mut ours: impl FnMut(&[S], &mut [D]),
        mut theirs: impl FnMut(&[S], &mut [D]),
    ) {
        let calls = calls_per_sample(SAMPLE, || ours(black_box(src), black_box(dst)));
        let samples: Vec<(f64, f64)> = (0..ROUNDS)
            .map(|_| {
                (
                    time(calls, || ours(black_box(src), black_box(dst))),
                    time(calls, || theirs(black_box(src), black_box(dst))),
                )
            })
            .collect();
        let ratio = median(samples.iter().map(|(ours, theirs)| theirs / ours).collect());
        let speed =
            src.len() as f64 / median(samples.iter().map(|sample| sample.0).collect()) / 1e9;
        let len = match src.len() {
            len if len % MI == 0 => format!("{} Mi", len / MI),
            len if len % KI == 0 => format!("{} Ki", len / KI),
            len => len.to_string(),
        };
        let Self { work, against, target, .. } = self;
        let verdict = if ratio >= *target { "" } else { " **missed**" };
        println!("| {work} | {len} | {speed:.1} | {against} | {ratio:.2}×{verdict} | {target}× |");
    }
}

fn by<S: Element, D: Element>(converter: Converter) -> impl Fn(&[S], &mut [D]) + Copy {
    move |src, dst| converter.convert(src, dst).unwrap()
}

fn targets() {
    println!(
        "| Work | Values | 10⁹ values/s | Against | Ratio | Target |\n|---|--:|--:|---|--:|--:|"
    );
    let serial = Converter::new().parallel(false);
    let default = |src: &[f32], dst: &mut [f16]| halfcast::convert(src, dst).unwrap();
    let half = |src: &[f32], dst: &mut [f16]| dst.convert_from_f32_slice(src);
    for len in [3, 16, 67] {
        row("f32 → f16, `convert`", "`half`", 1.0).run(len, default, half);
    }
    for len in [4 * KI, 64 * KI] {
        row("f32 → f16, one thread", "`half`", 3.0).run(len, by(serial), half);
    }
    if let Some(Magetypes { narrow, widen }) = Magetypes::get() {
        for (len, narrowing, widening) in
            [(4 * KI, 0.95, 1.15), (64 * KI, 0.95, 1.15), (128 * MI, 1.25, 1.5)]
        {
            row("f32 → f16, one thread", "`magetypes`", narrowing).run(len, by(serial), narrow);
            row("f16 → f32, one thread", "`magetypes`", widening).run(len, by(serial), widen);
        }
    }
    row("f32 → f16, all threads", "loads and streaming stores", 0.9).run(
        128 * MI,
        default,
        parallel_limit,
    );
    for len in [4 * KI, 256 * KI, 2 * MI, 6 * MI, 32 * MI] {
        row("f32 → f16, the default", "our serial call", 0.9).run(len, default, by(serial));
    }

    let len = 64 * KI;
    row("f32 → bf16, one thread", "`half`", 4.0).run(
        len,
        by(serial),
        |src: &[f32], dst: &mut [bf16]| dst.convert_from_f32_slice(src),
    );
    row("f64 → f16, one thread", "`half`", 1.3).run(
        len,
        by(serial),
        |src: &[f64], dst: &mut [f16]| dst.convert_from_f64_slice(src),
    );
    let counting = |src: &[f32], dst: &mut [f16]| _ = black_box(serial.convert_counting(src, dst));
    row("f32 → f16, counting", "our plain call", 0.8).run(len, counting, by(serial));
    let rules = Rules(Rounding::TowardZero, Overflow::Saturate, Nan::Quiet);
    Row { rules, ..row("f32 → f16, `TowardZero` + `Saturate`", "our plain call", 0.6) }
        .run::<f32, f16>(len, by(serial.rounding(rules.0).overflow(rules.1)), by(serial));
    let portable = serial.backend(Backend::by_name("portable").unwrap());
    row("f32 → f16, `portable`", "`f16::from_f32_const`", 3.0).run(
        len,
        by(portable),
        |src: &[f32], dst: &mut [f16]| {
            dst.iter_mut().zip(src).for_each(|(half, &value)| *half = f16::from_f32_const(value));
        },
    );
    pixels(serial, len);
}

fn pixels(serial: Converter, texels: usize) {
    let (src, mut dst) = (weights::<f32>(3 * texels), vec![f16::ZERO; 4 * texels]);
    let ours = |src: &[f32], dst: &mut [f16]| {
        let (from, to) = (Texel::Rgb(Format::F32), Texel::Rgba(Format::F16));
        serial
            .convert_pixels(
                from,
                cast_slice(src),
                to,
                cast_slice_mut(dst),
                Rows::new(texels, 1),
                1.0,
            )
            .unwrap();
    };
    let mut padded = vec![[0.0; 4]; texels];
    let mut theirs = |src: &[f32], dst: &mut [f16]| {
        padded
            .iter_mut()
            .zip(src.as_chunks().0)
            .for_each(|(rgba, &[r, g, b])| *rgba = [r, g, b, 1.0]);
        dst.convert_from_f32_slice(padded.as_flattened());
    };
    let mut expected = dst.clone();
    ours(&src, &mut dst);
    theirs(&src, &mut expected);
    assert!(dst == expected, "the pixels are wrong");
    row("RGB f32 → RGBA f16, one thread", "padding, then `half`", 2.0)
        .race(&src, &mut dst, ours, theirs);
}

/// 10⁹ values/s at 64 Ki: for each kind of data plainly, then counting, then rounding up.
fn pairs() {
    println!(
        "| Backend | Pair | Weights | Subnormals | NaNs | Overflows | Counting | Counting NaNs | Up |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|--:|");
    // The 8-bit formats share their kernels, so one stands for all.
    let formats = [Format::F64, Format::F32, Format::F16, Format::Bf16, Format::F8E4M3Fn];
    let up = Rules(Rounding::Up, Overflow::Saturate, Nan::Zero);
    let columns = Data::ALL.map(|data| (data, DEFAULT, false));
    let more =
        [(Data::Weights, DEFAULT, true), (Data::Nans, DEFAULT, true), (Data::Weights, up, true)];
    for backend in Backend::available() {
        for (from, to) in formats.into_iter().flat_map(|from| formats.map(|to| (from, to))) {
            print!("| {backend} | {from} → {to} |");
            for &(data, rules, count) in columns.iter().chain(&more) {
                let converter = Converter::new()
                    .backend(backend)
                    .rounding(rules.0)
                    .overflow(rules.1)
                    .nan(rules.2);
                let (src, mut dst) = (data.bytes(from, to, 64 * KI), vec![0; 64 * KI * to.size()]);
                let convert = |dst: &mut [u8]| match count {
                    true => _ = black_box(converter.convert_bytes(from, &src, to, dst)),
                    false => converter.convert_bytes_uncounted(from, &src, to, dst).unwrap(),
                };
                convert(&mut dst);
                check(from, &src, to, &dst, rules);
                let seconds = median((0..9).map(|_| time(20, || convert(&mut dst))).collect());
                print!(" {:.1} |", (64 * KI) as f64 / seconds / 1e9);
            }
            println!();
        }
    }
}

fn main() {
    if std::env::args().any(|argument| argument == "pairs") { pairs() } else { targets() }
}
