//! Criterion benchmarks of every pair, backend and size, beside the peers and the machine's limit.
//! Choose with a filter: `cargo bench --bench throughput -- f32-f16/`.

mod support;

use std::hint::black_box;
use std::time::Duration;

use bytemuck::cast_slice;
use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, BenchmarkId, Criterion, Throughput};
use half::slice::HalfFloatSliceExt;
use halfcast::{Backend, Converter, Element, Format, bf16, f16};
use halfcast_kernels::Stores;
use support::*;

/// In the first-level cache, in the second, and in memory.
const SIZES: [usize; 3] = [4 * KI, 64 * KI, 32 * MI];

type Group<'a> = BenchmarkGroup<'a, WallTime>;

fn pair(group: &mut Group<'_>, from: Format, to: Format, len: usize) {
    // Made on first use, so that a filter skips the buffers too.
    let mut buffers = None;
    let new = || (Data::Weights.bytes(from, to, len), vec![1; len * to.size()]);
    for backend in Backend::available() {
        let converter = Converter::new().backend(backend).parallel(false);
        group.bench_function(BenchmarkId::new(backend.name(), len), |bencher| {
            let (src, dst) = buffers.get_or_insert_with(new);
            converter.convert_bytes_uncounted(from, src, to, dst).unwrap();
            check(from, src, to, dst, DEFAULT);
            bencher.iter(|| converter.convert_bytes_uncounted(from, black_box(src), to, dst));
        });
    }
    let stores = if len > MI { Stores::Streaming } else { Stores::Cached };
    group.bench_function(BenchmarkId::new("limit", len), |bencher| {
        let (src, dst) = buffers.get_or_insert_with(new);
        bencher.iter(|| limit((from.size(), to.size()), black_box(src), dst, stores));
    });
}

fn peer<S: Element, D: Element>(
    group: &mut Group<'_>,
    pair: (Format, Format),
    name: &str,
    len: usize,
    convert: fn(&[S], &mut [D]),
) {
    if pair == (S::FORMAT, D::FORMAT) {
        group.bench_function(BenchmarkId::new(name, len), |bencher| {
            let (src, mut dst) = (weights::<S>(len), vec![D::zeroed(); len]);
            convert(&src, &mut dst);
            // `half` rounds f64 twice, so that output cannot be held to the reference.
            if S::FORMAT != Format::F64 {
                check(S::FORMAT, cast_slice(&src), D::FORMAT, cast_slice(&dst), DEFAULT);
            }
            bencher.iter(|| convert(black_box(&src), &mut dst));
        });
    }
}

fn peers(group: &mut Group<'_>, pair: (Format, Format), len: usize) {
    peer(group, pair, "half", len, |src, dst: &mut [f16]| dst.convert_from_f32_slice(src));
    peer(group, pair, "half", len, |src, dst: &mut [f16]| dst.convert_from_f64_slice(src));
    peer(group, pair, "half", len, |src, dst: &mut [bf16]| dst.convert_from_f32_slice(src));
    peer(group, pair, "half", len, |src: &[f16], dst| src.convert_to_f32_slice(dst));
    if let Some(Magetypes { narrow, widen }) = Magetypes::get() {
        peer(group, pair, "magetypes", len, narrow);
        peer(group, pair, "magetypes", len, widen);
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(500))
        .configure_from_args();
    for (from, to) in
        Format::ALL.iter().flat_map(|&from| Format::ALL.iter().map(move |&to| (from, to)))
    {
        let mut group = criterion.benchmark_group(format!("{from}-{to}"));
        for len in SIZES {
            group.throughput(Throughput::Elements(len as u64));
            pair(&mut group, from, to, len);
            peers(&mut group, (from, to), len);
        }
    }
    criterion.final_summary();
}
