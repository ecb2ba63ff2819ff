//! Cube maps, by the directions that Vulkan gives their texels.

use std::f64::consts::{PI, TAU};

use super::picture;
use super::read::Ktx;
use crate::build::*;
use crate::desk::{Desk, assert_says};

fn cube(file: Vec<u8>, more: &str) -> (usize, Vec<f64>) {
    let desk = Desk::with("in.dds", file);
    desk.convert(&format!("in.dds out.ktx2 --to f32 --cube --channels rgb{more}"));
    let texture = Ktx::new(desk.read("out.ktx2"));
    assert_eq!(texture.sides()[4], 6);
    (texture.sides()[0] as usize, texture.values(0))
}

/// Where on its face a texel's point lies, from −1 to 1.
fn on_face(at: usize, side: usize, (right, down): (f64, f64)) -> (f64, f64) {
    let scale = |it: f64| 2.0 * it / side as f64 - 1.0;
    (scale((at % side) as f64 + right), scale((at / side % side) as f64 + down))
}

fn solid_angle(at: usize, side: usize) -> f64 {
    let corner = |point| {
        let (s, t) = on_face(at, side, point);
        (s * t).atan2((1.0 + s * s + t * t).sqrt())
    };
    corner((0.0, 0.0)) + corner((1.0, 1.0)) - corner((0.0, 1.0)) - corner((1.0, 0.0))
}

#[test]
fn every_texel_has_the_colour_of_its_direction() {
    for (height, more, side) in
        [(128, "", 64), (127, "", 63), (128, " --face-size 21", 21), (128, " --face-size 150", 150)]
    {
        let panorama = picture((2 * height, height), |x, y, channel| {
            let (turn, fall) = (
                ((f64::from(x) + 0.5) / f64::from(2 * height) - 0.5) * TAU,
                (f64::from(y) + 0.5) / f64::from(height) * PI,
            );
            [fall.sin() * turn.sin(), fall.cos(), fall.sin() * turn.cos()][channel] as f32
        });
        let (found, values) = cube(panorama, more);
        assert_eq!(found, side);
        for (at, colour) in values.chunks(3).enumerate() {
            let (s, t) = on_face(at, side, (0.5, 0.5));
            let faces = [
                [1.0, -t, -s],
                [-1.0, -t, s],
                [s, 1.0, t],
                [s, -1.0, -t],
                [s, -t, 1.0],
                [-s, -t, -1.0],
            ];
            let wanted = faces[at / side / side].map(|it| it / (1.0 + s * s + t * t).sqrt());
            // Half a pixel, where a texel is the smaller.
            let most = if side == 21 { 0.004 } else { 0.0175 };
            assert!(
                colour.iter().zip(wanted).all(|(a, b)| (a - b).abs() < most),
                "{side} {at}: {colour:?}, not {wanted:?}"
            );
        }
    }
}

#[test]
fn a_sun_of_one_pixel_keeps_its_energy_at_the_poles_the_wrap_and_the_corners() {
    for (height, more) in [
        (64, ""),
        (63, ""),
        (64, " --face-size 1"),
        (64, " --face-size 7"),
        (64, " --face-size 90"),
    ] {
        let last = (2 * height - 1, height - 1);
        for suns in [
            [(5, 0), (77, last.1), (0, 30)],
            [(last.0, 9), (16, 19), (64, 32)],
            [(40, 2), (111, 44), (32, 16)],
        ] {
            let (side, values) = cube(
                picture((2 * height, height), |x, y, channel| f32::from((x, y) == suns[channel])),
                more,
            );
            for (channel, (_, row)) in suns.into_iter().enumerate() {
                let border = |row: u32| (f64::from(row) / f64::from(height) * PI).cos();
                let wanted = (border(row) - border(row + 1)) * PI / f64::from(height);
                let found: f64 = values
                    .chunks(3)
                    .enumerate()
                    .map(|(at, it)| it[channel] * solid_angle(at, side))
                    .sum();
                assert!(
                    (found / wanted - 1.0).abs() < 0.005,
                    "{side} {suns:?} {channel}: {}",
                    found / wanted
                );
            }
            assert!(values.iter().all(|&it| it >= 0.0));
        }
    }
}

#[test]
fn an_even_panorama_of_any_size_has_no_seam() {
    for height in [1, 2, 3, 5, 200] {
        let (_, values) = cube(picture((2 * height, height), |_, _, _| 0.1), "");
        assert!(values.iter().all(|&it| it == f64::from(0.1_f32)), "{height}");
    }
}

#[test]
fn crosses_and_strips_are_cut_exactly() {
    // Each letter is a face, from +X on; the capital is upside down.
    for rows in [
        &[".c..", "beaf", ".d.."][..],
        &[".c.", "bea", ".d.", ".F."],
        &["abcdef"],
        &["a", "b", "c", "d", "e", "f"],
    ] {
        let file = picture((2 * rows[0].len() as u32, 2 * rows.len() as u32), |x, y, channel| {
            let (letter, within) =
                (rows[y as usize / 2].as_bytes()[x as usize / 2], y % 2 * 2 + x % 2);
            let within = if letter == b'F' { 3 - within } else { within };
            (3 * (4 * u32::from(letter % 32 - 1) + within)) as f32 + channel as f32
        });
        assert_eq!(cube(file.clone(), ""), (2, (0..72).map(f64::from).collect()), "{rows:?}");
        let means = (0..18).map(|at| f64::from(at / 3 * 12 + at % 3) + 4.5).collect();
        assert_eq!(cube(file, " --face-size 1"), (1, means), "{rows:?}");
    }
}

#[test]
fn what_is_no_cube_is_refused() {
    let desk = Desk::with("square.dds", picture((4, 4), |_, _, _| 1.0));
    desk.write("strip.dds", picture((6, 1), |_, _, _| 1.0));
    desk.write("array.dds", patched(&dds(41, (2, 1), &[0; 16]), 140, &[2]));
    desk.refuses("square.dds out.ktx2 --to f16 --cube", "2:1 panorama");
    desk.refuses("array.dds out.ktx2 --to f16 --cube", "one flat image");
    desk.refuses("strip.dds out.ktx2 --to f16 --cube --face-size 2", "smaller");
    desk.refuses("strip.dds out.exr --to f16 --cube", "cube");
}

#[test]
fn a_nan_that_spreads_is_warned_of() {
    for (size, side) in [((8, 4), 2), ((12, 2), 1)] {
        let image = picture(size, |x, y, _| if (x, y) == (1, 1) { f32::NAN } else { 1.0 });
        let line = format!("in.dds out.ktx2 --to f16 --cube --face-size {side}");
        assert_says(&Desk::with("in.dds", image).convert(&line)["warnings"], "has spread");
    }
}
