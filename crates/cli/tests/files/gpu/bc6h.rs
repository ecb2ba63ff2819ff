//! BC6H. `scripts/checks/outside_readers.py` decodes every mode with another decoder.

use super::picture;
use super::read::Ktx;
use crate::build::*;
use crate::desk::{Desk, assert_says};

#[test]
fn a_block_decodes_as_its_specification_says_and_changes_container_as_it_is() {
    // Mode 11, with two endpoints of 10 bits a channel. All texels but the second take the first.
    let ends = [100_u128, 200, 1000, 5, 6, 7];
    let block = ends
        .iter()
        .zip((5..).step_by(10))
        .fold(3 | 15 << 68, |bits, (end, at)| bits | end << at)
        .to_le_bytes();
    let unsigned = ends.map(|end| (((end << 16) + 0x8000) >> 10) * 31 / 64);
    let signed = ends.map(|end| {
        let (sign, end) = if end < 512 { (0, end) } else { (0x8000, 1024 - end) };
        sign | ((((end << 15) + 0x4000) >> 9) * 31 / 32)
    });
    for (dxgi, halves) in [(95, unsigned), (96, signed)] {
        let desk = Desk::with("in.dds", dds(dxgi, (2, 1), &block));
        desk.convert("in.dds out.ktx2 --to f16 --channels rgb");
        assert_eq!(Ktx::new(desk.read("out.ktx2")).level(0), shorts(&halves.map(|it| it as u16)));
        let report = desk.convert("in.dds again.ktx2 --to bc6h");
        let again = Ktx::new(desk.read("again.ktx2"));
        assert_eq!(
            (again.format(), again.level(0) == block, &report["negatives"]),
            (143, dxgi == 95, &(dxgi - 95).into())
        );
    }
}

#[test]
fn the_error_that_is_reported_is_the_one_that_decoding_finds_at_any_size() {
    let value = |x: u32, y: u32, channel: usize| {
        64.0 + (x + 2 * y + x * y % 3) as f32 * (1 + channel) as f32 / 4.0
    };
    for (width, height) in [(1, 1), (7, 10), (130, 131)] {
        let desk = Desk::with("in.dds", picture((width, height), value));
        let errors = ["fast", "best"].map(|quality| {
            let report =
                desk.convert(&format!("in.dds mid.ktx2 --to bc6h --force --quality {quality}"));
            desk.convert("mid.ktx2 out.ktx2 --to f32 --all-images --force");
            let found = Ktx::new(desk.read("out.ktx2")).values(0);
            assert_eq!(found.len() as u32, 3 * width * height);
            let pairs = (0..).zip(found).map(|(at, it)| {
                (it, f64::from(value(at / 3 % width, at / 3 / width, at as usize % 3)))
            });
            let (largest, sum) = pairs.fold((0.0, 0.0), |(most, sum), (a, b)| {
                ((a - b).abs().max(most), sum + (a - b).abs() / a.max(b))
            });
            let mean = 100.0 * sum / f64::from(3 * width * height);
            assert!(mean < 1.0, "{mean}");
            assert_says(&report["notices"], &format!("{mean:.2}% off"));
            let inspection =
                desk.run(&format!("inspect in.dds --to bc6h --quality {quality} --json")).json();
            let each = inspection["items"]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| it["max_error"].as_f64().unwrap());
            assert_eq!(each.fold(0.0, f64::max), largest);
            mean
        });
        assert!(width < 100 || errors[1] < errors[0], "{errors:?}");
    }
}

#[test]
fn what_bc6h_cannot_hold_is_clamped_and_counted_before_encoding() {
    let blocks = [1e6, f32::INFINITY, -1.0, -1e-30, f32::NAN, -0.0];
    let desk = Desk::with("in.dds", picture((24, 4), |x, _, _| blocks[x as usize / 4]));
    let report = desk.convert("in.dds mid.dds --to bc6h --overflow infinity");
    let counts =
        ["overflowed", "infinities", "negatives", "nans", "underflowed"].map(|key| &report[key]);
    assert_eq!(counts, [48, 48, 96, 48, 0]);
    desk.convert("mid.dds out.ktx2 --to f16 --channels rgb");
    let values = Ktx::new(desk.read("out.ktx2")).values(0);
    assert!(values[..24].iter().all(|it| (65000.0..=65504.0).contains(it)), "{values:?}");
    assert_eq!(values[24..72], [0.0; 48]);
    desk.refuses("in.dds out.exr --to bc6h", "write .ktx2 or .dds");
}
