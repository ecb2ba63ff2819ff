//! Mip chains against means taken the slow way.

use super::read::Ktx;
use super::{linear, picture};
use crate::build::*;
use crate::desk::{Desk, assert_says};

/// The next level of one channel: each old texel is cut into as many parts as the new level has texels.
fn halved(values: &[f64], old: [usize; 3]) -> (Vec<f64>, [usize; 3]) {
    let new = old.map(|side| (side / 2).max(1));
    let overlap = |axis: usize, from: usize, to: usize| {
        ((from + 1) * new[axis])
            .min((to + 1) * old[axis])
            .saturating_sub((from * new[axis]).max(to * old[axis]))
    };
    let place = |at: usize, [width, height, _]: [usize; 3]| {
        [at % width, at / width % height, at / width / height]
    };
    let mean = |to: usize| {
        let weight = |from| {
            (0..3)
                .map(|axis| overlap(axis, place(from, old)[axis], place(to, new)[axis]))
                .product::<usize>()
        };
        values.iter().enumerate().map(|(from, value)| value * weight(from) as f64).sum::<f64>()
            / values.len() as f64
    };
    ((0..new.iter().product()).map(mean).collect(), new)
}

#[test]
fn each_level_is_the_mean_of_the_unrounded_one_above_for_any_shape() {
    for ([width, height, depth], surfaces, changes) in [
        ([13_usize, 7, 1], 1, &[][..]),
        ([1, 37, 1], 1, &[]),
        ([130, 35, 1], 1, &[]),
        ([5, 6, 1], 3, &[(140, 3)]),
        ([6, 6, 1], 12, &[(136, 4), (140, 2)]),
        ([7, 4, 11], 1, &[(24, 11), (132, 4)]),
    ] {
        let top: Vec<f32> = (0..width * height * depth * surfaces)
            .map(|at| (at * at % 1009) as f32 / 7.0)
            .collect();
        let file = dds(41, (width as u32, height as u32), &floats(&top));
        let desk = Desk::with(
            "in.dds",
            changes.iter().fold(file, |file, &(at, byte)| patched(&file, at, &[byte])),
        );
        desk.convert("in.dds out.ktx2 --to f32 --mips");
        let (texture, mut sides) = (Ktx::new(desk.read("out.ktx2")), [width, height, depth]);
        let (mut wanted, count): (Vec<f64>, _) =
            (top.into_iter().map(f64::from).collect(), width.max(height).max(depth).ilog2() + 1);
        assert_eq!(texture.sides()[5], count);
        for level in 0..count as usize {
            // A tie may fall either way, by the last bits of the two sums.
            let is_nearest = |(found, wanted): (f64, &f64)| {
                [1.0 - 1e-14, 1.0 + 1e-14].iter().any(|it| found == f64::from((wanted * it) as f32))
            };
            assert_eq!(texture.values(level).len(), wanted.len());
            assert!(texture.values(level).into_iter().zip(&wanted).all(is_nearest), "{sides:?}");
            let next: Vec<_> =
                wanted.chunks(wanted.len() / surfaces).map(|it| halved(it, sides)).collect();
            (sides, wanted) = (next[0].1, next.into_iter().flat_map(|it| it.0).collect());
        }
    }
}

#[test]
fn a_sun_that_saturates_still_counts_whole() {
    let desk = Desk::with(
        "in.dds",
        picture((5, 3), |x, y, _| if (x, y) == (4, 2) { 15.0 * 8192.0 } else { 0.0 }),
    );
    desk.convert("in.dds out.ktx2 --to f16 --mips");
    assert_eq!(Ktx::new(desk.read("out.ktx2")).values(2), [8192.0, 8192.0, 8192.0, 1.0]);
}

#[test]
fn srgb_is_averaged_as_light_and_alpha_as_it_is() {
    let desk =
        Desk::with("in.dds", dds(29, (3, 1), &[0, 9, 255, 0, 0, 9, 255, 0, 255, 9, 255, 255]));
    let report = desk.convert("in.dds out.ktx2 --to srgb8 --mips");
    assert!((linear(155.5 / 255.0)..linear(156.5 / 255.0)).contains(&(1.0 / 3.0)));
    assert_eq!(Ktx::new(desk.read("out.ktx2")).level(1), [156, 9, 255, 85]);
    assert_eq!(report["overflowed"], 0);
}

#[test]
fn a_nan_is_left_out_and_an_infinity_does_not_spread() {
    let (nan, infinity) = (f32::NAN, f32::INFINITY);
    let rows = [[3.0; 4], [3.0; 4], [nan, 6.0, nan, nan], [6.0, 12.0, nan, nan]];
    let desk = Desk::with("holes.dds", dds(41, (4, 4), &floats(&rows.concat())));
    desk.write("sun.dds", dds(41, (2, 1), &floats(&[infinity, 0.0])));
    assert_says(&desk.convert("holes.dds holes.ktx2 --to f16 --mips")["warnings"], "in 5 values");
    assert_says(&desk.convert("sun.dds sun.ktx2 --to f16 --mips")["warnings"], "in 1 value;");
    let (holes, sun) = (Ktx::new(desk.read("holes.ktx2")), Ktx::new(desk.read("sun.ktx2")));
    assert!(holes.values(1)[..3] == [3.0, 3.0, 8.0] && holes.values(1)[3].is_nan());
    assert!((holes.values(2)[0] - 48.0 / 11.0).abs() < 0.002);
    assert_eq!([sun.values(0)[0], sun.values(1)[0]], [f64::INFINITY, 32752.0]);
}

#[test]
fn old_levels_are_replaced_and_any_container_compression_and_thread_count_agrees() {
    let top = picture((300, 150), |x, y, channel| (x * y % 97) as f32 + channel as f32);
    let desk = Desk::with("in.dds", [patched(&top, 28, &[2]), vec![0x42; 150 * 75 * 12]].concat());
    desk.write("top.dds", top);
    desk.convert("top.dds wanted.dds --to f16 --mips --threads 1");
    for middle in ["a.ktx2", "b.ktx2 --compression zstd", "c.ktx2 --compression zlib", "d.exr"] {
        desk.convert(&format!("in.dds {middle} --to f16 --mips --threads 3"));
        desk.convert(&format!("{} out.dds --to f16 --force", middle.split(' ').next().unwrap()));
        assert!(desk.read("out.dds") == desk.read("wanted.dds"), "{middle}");
    }
}
