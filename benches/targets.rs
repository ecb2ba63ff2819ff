//! Prints the speed targets with today's ratios: `cargo bench --bench targets`.
//! With `-- pairs` it prints every pair on every backend, on ordinary and on hostile data.
//! A backend's name, as in `-- f16c`, forces that one.

mod support;

use std::hint::black_box;
use std::time::Duration;

use bytemuck::{cast_slice, cast_slice_mut};
use half::slice::HalfFloatSliceExt;
use halfcast::{
    Backend, Converter, Element, Endian, F8E4M3Fn, Format, Nan, Overflow, Rounding, Rows, Texel,
    bf16, f16,
};
use halfcast_kernels::Stores;
use support::reference::Rules;
use support::timing::{calls_per_sample, median, time};
use support::*;

const ROUNDS: usize = 21;
const SAMPLE: Duration = Duration::from_millis(4);

struct Row {
    work: &'static str,
    against: &'static str,
    target: Option<f64>,
    rules: Rules,
}

fn row(work: &'static str, against: &'static str, target: impl Into<Option<f64>>) -> Row {
    Row { work, against, target: target.into(), rules: DEFAULT }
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
        let verdict = if target.is_some_and(|target| ratio < target) { " **missed**" } else { "" };
        let target = target.map_or(String::new(), |target| format!("{target}×"));
        println!("| {work} | {len} | {speed:.1} | {against} | {ratio:.2}×{verdict} | {target} |");
    }
}

fn by<S: Element, D: Element>(converter: Converter) -> impl Fn(&[S], &mut [D]) + Copy {
    move |src, dst| converter.convert(src, dst).unwrap()
}

/// The loads and stores alone, which are the limit of the cache or the memory that holds the buffers.
fn bare<S: Element, D: Element>(stores: Stores) -> impl Fn(&[S], &mut [D]) {
    let sizes = (size_of::<S>(), size_of::<D>());
    move |src, dst| limit(sizes, cast_slice(src), cast_slice_mut(dst), stores)
}

/// Counting with a few infinities among the values, against counting without.
fn sparse<D: Element>(work: &'static str, converter: Converter) {
    let (clean, mut dst) = (weights::<f32>(64 * KI), vec![D::zeroed(); 64 * KI]);
    let src = typed::<f32>(Data::Sparse, 64 * KI);
    let count = |src: &[f32], dst: &mut [D]| converter.convert_counting(src, dst).unwrap();
    assert_eq!(count(&src, &mut dst).infinities, 16);
    check(Format::F32, cast_slice(&src), D::FORMAT, cast_slice(&dst), DEFAULT);
    row(work, "the same on clean data", 0.75).race(
        &src,
        &mut dst,
        |src, dst| _ = black_box(count(src, dst)),
        |_, dst| _ = black_box(count(black_box(&clean), dst)),
    );
}

fn targets(forced: Option<Backend>) {
    println!(
        "| Work | Values | 10⁹ values/s | Against | Ratio | Target |\n|---|--:|--:|---|--:|--:|"
    );
    let parallel = forced.map_or(Converter::new(), |backend| Converter::new().backend(backend));
    let serial = parallel.parallel(false);
    let default = |src: &[f32], dst: &mut [f16]| match forced {
        None => halfcast::convert(src, dst).unwrap(),
        Some(_) => parallel.convert(src, dst).unwrap(),
    };
    let half = |src: &[f32], dst: &mut [f16]| dst.convert_from_f32_slice(src);
    for len in [3, 16, 67] {
        row("f32 → f16, `convert`", "`half`", 1.0).run(len, default, half);
    }
    for len in [4 * KI, 64 * KI] {
        row("f32 → f16, one thread", "`half`", 3.0).run(len, by(serial), half);
    }
    if let Some(Magetypes { narrow, widen }) = Magetypes::get() {
        for (len, narrowing, widening) in
            [(4 * KI, Some(0.95), Some(1.15)), (64 * KI, Some(0.95), None), (128 * MI, None, None)]
        {
            row("f32 → f16, one thread", "`magetypes`", narrowing).run(len, by(serial), narrow);
            row("f16 → f32, one thread", "`magetypes`", widening).run(len, by(serial), widen);
        }
    }
    row("f16 → f32, one thread", "loads and stores", 0.9).run::<f16, f32>(
        64 * KI,
        by(serial),
        bare(Stores::Cached),
    );
    let (len, against) = (128 * MI, "loads and streaming stores");
    row("f32 → f16, one thread", against, 0.9).run::<f32, f16>(
        len,
        by(serial),
        bare(Stores::Streaming),
    );
    row("f16 → f32, one thread", against, 0.9).run::<f16, f32>(
        len,
        by(serial),
        bare(Stores::Streaming),
    );
    row("f32 → f16, all threads", against, 0.9).run(len, default, parallel_limit);
    row("f16 → f32, all threads", against, 0.9).run::<f16, f32>(len, by(parallel), parallel_limit);
    for len in [4 * KI, 256 * KI, 2 * MI, 6 * MI, 32 * MI] {
        row("f32 → f16, the default", "our serial call", 0.9).run(len, default, by(serial));
    }

    let len = 64 * KI;
    let wide = forced.unwrap_or_else(Backend::best).name() == "avx512";
    row("f32 → bf16, one thread", "`half`", if wide { 4.0 } else { 3.2 }).run(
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
    sparse::<f16>("f32 → f16, counting, one −∞ in 4,096", serial);
    sparse::<bf16>("f32 → bf16, counting, one −∞ in 4,096", serial);
    let rules = Rules(Rounding::TowardZero, Overflow::Saturate, Nan::Quiet);
    Row { rules, ..row("f32 → f16, `TowardZero` + `Saturate`", "our plain call", 0.6) }
        .run::<f32, f16>(len, by(serial.rounding(rules.0).overflow(rules.1)), by(serial));
    let portable = serial.backend(Backend::by_name("portable").unwrap());
    row("f32 → f16, `portable`", "`f16::from_f32_const`", 3.0).run(
        len,
        by(portable),
        each(f16::from_f32_const),
    );
    pixels(serial, len);
    match forced {
        // As users write it, with settings that the compiler knows.
        None => short_calls(Converter::new),
        Some(_) => short_calls(|| parallel),
    }
    vertices(serial);
    big_endian(serial, len);
}

fn short_calls(converter: impl Fn() -> Converter + Copy) {
    let half = |src: &[f32], dst: &mut [f16]| dst.convert_from_f32_slice(src);
    let rules = Rules(Rounding::TowardZero, Overflow::Saturate, Nan::Zero);
    let other = move || converter().rounding(rules.0).overflow(rules.1).nan(rules.2);
    for len in [16, 100] {
        row("bf16 → f32", "`half`", 1.0).run(
            len,
            |src, dst| converter().convert(src, dst).unwrap(),
            |src: &[bf16], dst: &mut [f32]| src.convert_to_f32_slice(dst),
        );
        row("f64 → f16", "`half`", 0.8).run(
            len,
            |src, dst| converter().convert(src, dst).unwrap(),
            |src: &[f64], dst: &mut [f16]| dst.convert_from_f64_slice(src),
        );
        row("f32 → f16, counting", "`half`", 0.5).run(
            len,
            |src, dst| _ = black_box(converter().convert_counting(src, dst).unwrap()),
            half,
        );
        Row { rules, ..row("f32 → f16, other rules", "`half`", 0.5) }.run(
            len,
            |src, dst| other().convert(src, dst).unwrap(),
            half,
        );
        let halves = &mut vec![f16::ZERO; len][..];
        row("f32 → f8e4m3fn", "`half` to f16", 0.5).run(
            len,
            |src, dst: &mut [F8E4M3Fn]| converter().convert(src, dst).unwrap(),
            |src, _| half(src, black_box(&mut *halves)),
        );
    }
    let len = 4 * KI;
    row("`cast` to f16", "`f16::from_f32`", 0.9).run(
        len,
        each(|it| converter().cast(it)),
        each(f16::from_f32),
    );
    row("`cast` to bf16", "`bf16::from_f32`", 0.9).run(
        len,
        each(|it| converter().cast(it)),
        each(bf16::from_f32),
    );
    Row { rules, ..row("`cast` to f16, other rules", "`f16::from_f32`", 0.5) }.run(
        len,
        each(|it| other().cast(it)),
        each(f16::from_f32),
    );
}

/// An attribute of 1 to 4 values, from vertices of 32 bytes into a stream of its own.
fn vertices(serial: Converter) {
    fn attribute<const WIDTH: usize>(serial: Converter, work: &'static str, target: f64) {
        let (vertices, count) = (weights::<f32>(8 * 768), 768);
        let packed: Vec<f32> = vertices.chunks(8).flat_map(|it| &it[..WIDTH]).copied().collect();
        let rows = Rows::new(WIDTH, count).source_pitch(32);
        // The packed values serve the check and the count, and neither side reads them.
        let ours = |_: &[f32], dst: &mut [f16]| {
            let (src, dst) = (cast_slice(black_box(&vertices)), cast_slice_mut(dst));
            black_box(serial.convert_rows(Format::F32, src, Format::F16, dst, rows).unwrap());
        };
        let mut dst = vec![f16::ZERO; packed.len()];
        ours(&packed, &mut dst);
        check(Format::F32, cast_slice(&packed), Format::F16, cast_slice(&dst), DEFAULT);
        row(work, "a loop of `f16::from_f32`", target).race(&packed, &mut dst, ours, |_, dst| {
            let vertices = black_box(&vertices).as_chunks::<8>().0;
            for (vertex, dst) in vertices.iter().zip(dst.as_chunks_mut::<WIDTH>().0) {
                each(f16::from_f32)(vertex, dst);
            }
        });
    }
    attribute::<1>(serial, "`convert_rows`, 1 value in each 32 bytes", 2.0);
    attribute::<2>(serial, "`convert_rows`, 2 values in each 32 bytes", 3.0);
    attribute::<3>(serial, "`convert_rows`, 3 values in each 32 bytes", 4.0);
    attribute::<4>(serial, "`convert_rows`, 4 values in each 32 bytes", 4.0);
}

fn big_endian(serial: Converter, len: usize) {
    let (little, mut dst) = (weights::<f32>(len), vec![f16::ZERO; len]);
    let big: Vec<u32> = little.iter().map(|it| it.to_bits().swap_bytes()).collect();
    let convert = |order, src: &[u8], dst: &mut [f16]| {
        let (converter, dst) = (serial.source_endian(order), cast_slice_mut(dst));
        black_box(converter.convert_bytes(Format::F32, src, Format::F16, dst).unwrap());
    };
    convert(Endian::Big, cast_slice(&big), &mut dst);
    check(Format::F32, cast_slice(&little), Format::F16, cast_slice(&dst), DEFAULT);
    row("f32 → f16, big-endian input", "little-endian", 0.5).race(
        &big,
        &mut dst,
        |src, dst| convert(Endian::Big, cast_slice(src), dst),
        |_, dst| convert(Endian::Little, cast_slice(black_box(&little)), dst),
    );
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
fn pairs(forced: Option<Backend>) {
    println!(
        "| Backend | Pair | Weights | Subnormals | Sparse −∞ | NaNs | Overflows | Counting | Counting NaNs | Up |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    // The 8-bit formats share their kernels, so one stands for all.
    let formats = [Format::F64, Format::F32, Format::F16, Format::Bf16, Format::F8E4M3Fn];
    let up = Rules(Rounding::Up, Overflow::Saturate, Nan::Zero);
    let columns = Data::ALL.map(|data| (data, DEFAULT, false));
    let more =
        [(Data::Weights, DEFAULT, true), (Data::Nans, DEFAULT, true), (Data::Weights, up, true)];
    for backend in Backend::available().filter(|&backend| forced.is_none_or(|only| only == backend))
    {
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
    let words: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let name = words.iter().find(|&word| word != "pairs");
    let forced = name.map(|name| Backend::by_name(name).unwrap_or_else(|error| panic!("{error}")));
    if words.iter().any(|word| word == "pairs") { pairs(forced) } else { targets(forced) }
}
