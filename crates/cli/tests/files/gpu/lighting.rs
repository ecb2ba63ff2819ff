//! Prefiltered cubes, and cubes from six files. `scripts/checks/prefilter.py` has the integral over a real sky.

use super::picture;
use super::read::Ktx;
use crate::build::*;
use crate::desk::{Desk, assert_says};

fn prefiltered(desk: &Desk, options: &str) -> Ktx {
    desk.convert(&format!("in.dds out.ktx2 --force --channels rgb --prefilter {options}"));
    Ktx::new(desk.read("out.ktx2"))
}

#[test]
fn a_uniform_sky_stays_so_in_as_many_levels_as_its_size_asks_for() {
    let desk = Desk::with("in.dds", picture((96, 16), |_, _, channel| [0.3, 7.0, 1e5][channel]));
    for (options, side, levels) in [
        ("lambert", 32, 1),
        ("ggx", 16, 3),
        ("ggx --face-size 2", 2, 2),
        ("ggx --face-size 1", 1, 1),
    ] {
        let cube = prefiltered(&desk, &format!("{options} --to f32"));
        assert_eq!(cube.sides(), [side, side, 0, 0, 6, levels]);
        for level in 0..levels as usize {
            assert!(cube.values(level).chunks(3).all(|it| it == [0.3_f32.into(), 7.0, 1e5]));
        }
    }
    desk.refuses_with(1, "in.dds out.png --to srgb8 --prefilter ggx", "PNG has no levels");
    assert_eq!(
        desk.run("convert in.dds both.ktx2 --to f16 --prefilter ggx --mips").status,
        Some(2)
    );
}

#[test]
fn a_bright_upper_half_lights_a_surface_by_how_far_that_faces_up() {
    let desk = Desk::with("in.dds", picture((64, 32), |_, y, _| f32::from(y < 16)));
    let values = prefiltered(&desk, "lambert --to f32 --face-size 5").values(0);
    for (at, texel) in values.chunks(3).enumerate() {
        let [right, down] = [at % 5, at / 5 % 5].map(|it| (it as f64 - 2.0) * 0.4);
        let up = [-down, -down, 1.0, -1.0, -down, -down][at / 25]
            / (1.0 + right * right + down * down).sqrt();
        assert!((texel[0] - (1.0 + up) / 2.0).abs() < 2e-3, "{at}: {texel:?}");
    }
}

#[test]
fn the_top_level_is_the_plain_cube_and_the_threads_change_nothing() {
    let desk = Desk::with(
        "in.dds",
        picture((128, 64), |x, y, channel| ((x * 7 + y * y) % 11) as f32 + channel as f32),
    );
    assert_says(
        &desk.convert("in.dds plain.ktx2 --to f32 --channels rgb --cube --mips")["notices"],
        "--prefilter",
    );
    let (cube, plain) =
        (prefiltered(&desk, "ggx --to f32 --threads 1"), Ktx::new(desk.read("plain.ktx2")));
    assert!(cube.level(0) == plain.level(0) && cube.level(1) != plain.level(1));
    let again = prefiltered(&desk, "ggx --to f32 --threads 3");
    assert!((0..3).all(|level| cube.level(level) == again.level(level)));
    assert_says(&desk.convert("out.ktx2 lost.ktx2 --to f32 --mips")["warnings"], "prefiltered");
}

#[test]
fn six_files_are_faces_by_their_names_or_else_by_their_order() {
    for (names, order) in [
        ("f e d c b a", [0, 1, 2, 3, 4, 5]),
        ("nx ny nz px py pz", [3, 0, 4, 1, 5, 2]),
        ("sky_back sky_bottom sky_front sky_left sky_right sky_top", [4, 3, 5, 1, 2, 0]),
        ("NegX_4k NegY_4k NegZ_4k PosX_4k PosY_4k PosZ_4k", [3, 0, 4, 1, 5, 2]),
    ] {
        let (desk, names) =
            (Desk::new(), Vec::from_iter(names.split(' ').map(|it| format!("{it}.dds"))));
        for (at, name) in names.iter().enumerate() {
            desk.write(name, picture((1, 1), |_, _, _| at as f32));
        }
        let line = |output: &str| {
            format!("{} {output} --to f32 --cube --channels rgb --force", names.join(" "))
        };
        desk.convert(&line("out.ktx2"));
        assert_eq!(
            Ktx::new(desk.read("out.ktx2")).level(0),
            floats(order.map(|it| [it as f32; 3]).as_flattened())
        );
        desk.run(&format!("convert {}", line(&names[3]))).assert_refused(1, "own faces");
        desk.write(&names[2], picture((2, 2), |_, _, _| 0.0));
        desk.run(&format!("convert {}", line("other.ktx2"))).assert_refused(1, &names[2]);
    }
}

#[test]
fn faces_that_are_chosen_for_bc6h_are_whole_blocks() {
    let desk = Desk::with("in.dds", picture((40, 20), |_, _, _| 1.0));
    desk.convert("in.dds out.ktx2 --to bc6h --cube --quality fast");
    assert_eq!(Ktx::new(desk.read("out.ktx2")).sides()[0], 12);
}
