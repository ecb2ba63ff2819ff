//! What `run.mjs` calls in Node. A check that fails panics, and the message goes to the host.

#![cfg(target_arch = "wasm32")]
#![allow(unsafe_code, reason = "this is the border to JavaScript")]

#[path = "../reference/mod.rs"]
mod reference;
#[path = "../support/mod.rs"]
mod support;

use std::hint::black_box;

use half::slice::HalfFloatSliceExt;
use halfcast::{Backend, Converter, Format, bf16, f16};
use support::*;

#[link(wasm_import_module = "host")]
unsafe extern "C" {
    /// Prints a line of UTF-8.
    safe fn print(text: *const u8, len: usize);
    /// Milliseconds from some moment.
    safe fn now() -> f64;
}

fn say(line: &str) {
    print(line.as_ptr(), line.len());
}

/// Must be called first.
#[unsafe(no_mangle)]
extern "C" fn start() {
    std::panic::set_hook(Box::new(|panic| say(&panic.to_string())));
}

#[unsafe(no_mangle)]
extern "C" fn test_the_build_chooses_the_backend() {
    let expected = if cfg!(target_feature = "simd128") { "simd128" } else { "portable" };
    assert_eq!(Backend::best().name(), expected);
}

#[unsafe(no_mangle)]
extern "C" fn test_every_pair_and_rule() {
    Format::ALL.iter().copied().for_each(every_target_and_rule);
}

#[unsafe(no_mangle)]
extern "C" fn test_every_short_length() {
    for (from, to) in pairs() {
        let inputs = [noise(from, 2200, 5), calm_noise(from, to, 2200, 6)];
        for len in (0..=130).chain([255, 256, 257, 2047, 2048, 2199]) {
            Case::new(from, &inputs[len % 2][..len], to, DEFAULT).check();
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn test_texels() {
    texels::every_layout_converts_to_every_other();
    texels::r11g11b10f_rounds_every_midpoint_by_every_rule();
    texels::rgb9e5_follows_the_specification_at_every_midpoint();
    texels::every_channel_code_is_decoded();
}

#[unsafe(no_mangle)]
extern "C" fn test_scaled_formats() {
    scaled::matrices_of_every_shape_there_and_back();
    scaled::every_bf16_under_many_scales();
    scaled::every_bf16_that_fits_e4m3_under_scales_all_through_a_binade();
    scaled::every_code_with_every_scale();
    scaled::every_finite_e4m3_code_with_scales_of_every_size();
    scaled::blocks_of_any_shape_are_decoded();
}

/// These sizes ask for threads, which need what this target lacks.
#[unsafe(no_mangle)]
extern "C" fn test_large_buffers_need_no_process_clock_or_thread() {
    const ONE: u16 = 0x3C00;
    let mut singles = vec![1.0_f32; 8 << 20];
    let mut halves: Vec<f16> = halfcast::to_vec(&singles);
    assert!(halves.iter().all(|half| half.to_bits() == ONE));
    halves.fill(f16::ZERO);
    halfcast::convert(&singles, &mut halves).unwrap();
    assert!(halves.iter().all(|half| half.to_bits() == ONE));

    let (converter, rows) = (Converter::new(), halfcast::Rows::new(4096, 2048));
    let (src, dst) = (bytemuck::cast_slice(&singles), bytemuck::cast_slice_mut(&mut halves));
    let counts = converter.convert_rows(Format::F32, src, Format::Bf16, dst, rows).unwrap();
    assert!(counts.values == 8 << 20 && halves.iter().all(|half| half.to_bits() == 0x3F80));
    assert_eq!(converter.convert_in_place::<f32, f32>(&mut singles).unwrap().len(), 8 << 20);
    let in_place: &mut [f16] = converter.convert_in_place(&mut singles).unwrap();
    assert!(in_place.iter().all(|half| half.to_bits() == ONE));
}

/// Prints a row of the table: the median of turns taken on the same buffers.
fn race<S, D>(work: &str, (src, dst): (&[S], &mut [D]), theirs: impl Fn(&[S], &mut [D]))
where
    S: halfcast::Element,
    D: halfcast::Element,
{
    const CALLS: usize = 100;
    let ours = |src: &[S], dst: &mut [D]| halfcast::convert(src, dst).unwrap();
    let mut expected = dst.to_vec();
    theirs(src, &mut expected);
    ours(src, dst);
    assert!(bytemuck::cast_slice::<D, u8>(dst) == bytemuck::cast_slice(&expected));
    let mut time = |work: &dyn Fn(&[S], &mut [D])| {
        let start = now();
        (0..CALLS).for_each(|_| work(black_box(src), black_box(dst)));
        now() - start
    };
    let mut turns: Vec<(f64, f64)> = (0..21).map(|_| (time(&ours), time(&theirs))).collect();
    turns.sort_by(|a, b| (a.1 / a.0).total_cmp(&(b.1 / b.0)));
    let (ours, theirs) = turns[turns.len() / 2];
    let speed = (CALLS * src.len()) as f64 / ours / 1e6;
    say(&format!("| {work} | {speed:.2} | {:.2}× |", theirs / ours));
}

#[unsafe(no_mangle)]
extern "C" fn bench() {
    const LEN: usize = 64 << 10;
    let weight = |noise: u64| (noise as u32 as i32) as f32 / 2e10;
    let mut singles: Vec<f32> = noise(Format::F32, LEN, 1).into_iter().map(weight).collect();
    let (mut halves, mut bf16s) = (vec![f16::ZERO; LEN], vec![bf16::ZERO; LEN]);
    say(&format!("| 64 Ki on `{}` | 10⁹ values/s | To `half` |\n|---|--:|--:|", Backend::best()));
    race("f32 → f16", (&singles, &mut halves), |src, dst| dst.convert_from_f32_slice(src));
    race("f32 → bf16", (&singles, &mut bf16s), |src, dst| dst.convert_from_f32_slice(src));
    race("f16 → f32", (&halves, &mut singles), |src, dst| src.convert_to_f32_slice(dst));
}
