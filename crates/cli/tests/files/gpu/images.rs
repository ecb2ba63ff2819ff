//! PNG, TIFF and integer textures. `scripts/checks/outside_readers.py` has other programs' files.

use super::read::Ktx;
use super::{linear, picture};
use crate::build::*;
use crate::desk::{Desk, assert_says};
use crate::meaning::{COLOUR, assert_quiet};

const RGBA: [u8; 3] = [8, 6, 0];

fn as_singles(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    values.into_iter().map(|it| f64::from(it as f32)).collect()
}

#[test]
fn every_kind_of_png_gives_its_codes() {
    let palette = [("PLTE", &[1, 2, 3, 4, 5, 6][..]), ("tRNS", &[7])];
    let wide = |codes: &[u16]| codes.iter().map(|it| it * 257).collect::<Vec<u16>>();
    for (file, codes) in [
        (png((2, 1), [1, 0, 0], &[], &[&[0x40]]), wide(&[0, 255])),
        (png((2, 1), [2, 0, 0], &[], &[&[0x60]]), wide(&[85, 170])),
        (png((2, 1), [4, 0, 0], &[], &[&[0x1E]]), wide(&[17, 238])),
        (png((2, 1), [8, 0, 0], &[("tRNS", &[0, 9])], &[&[9, 8]]), wide(&[9, 0, 8, 255])),
        (png((1, 1), [16, 4, 0], &[], &[&[1, 2, 3, 4]]), vec![0x102, 0x304]),
        (png((2, 1), [1, 3, 0], &palette, &[&[0x40]]), wide(&[1, 2, 3, 7, 4, 5, 6, 255])),
        (png((1, 1), [16, 2, 0], &[], &[&[1, 2, 3, 4, 5, 6]]), vec![0x102, 0x304, 0x506, 65535]),
        (png((3, 2), [8, 0, 1], &[], &[&[1], &[3], &[2], &[4, 5, 6]]), wide(&[1, 2, 3, 4, 5, 6])),
    ] {
        let desk = Desk::with("in.png", file);
        desk.convert("in.png out.ktx2 --to unorm16 --transfer linear");
        assert_eq!(Ktx::new(desk.read("out.ktx2")).level(0), shorts(&codes));
    }
}

/// A grey profile whose curve is a power, in 256ths.
fn profile(power: u16) -> Vec<u8> {
    let tags = [
        &[0, 0, 0, 1][..],
        b"kTRC",
        &[0, 0, 0, 144, 0, 0, 0, 14],
        b"curv\0\0\0\0\0\0\0\x01",
        &power.to_be_bytes(),
    ];
    [b"name\0\0", &zlib(&[patched(&[0; 128], 16, b"GRAY"), tags.concat()].concat())[..]].concat()
}

#[test]
fn what_the_file_says_of_its_curve_holds_and_an_assumption_is_told() {
    let (code, gamma) = (51.0 / 255.0, |it: u32| it.to_be_bytes());
    let colour = |more: &[(&str, &[u8])]| png((1, 1), RGBA, more, &[&[51; 4]]);
    let grey = |more: &[(&str, &[u8])]| png((1, 1), [16, 4, 0], more, &[&[51; 4]]);
    for (file, option, value, told) in [
        (colour(&[]), "", linear(code), Some(("notices", "taken as sRGB"))),
        (colour(&[]), " --transfer linear", code, None),
        (colour(&[("sRGB", &[0])]), "", linear(code), None),
        (colour(&[("gAMA", &gamma(45_455))]), "", linear(code), None),
        (colour(&[("gAMA", &gamma(100_000))]), "", code, None),
        (colour(&[("gAMA", &gamma(100_000))]), " --transfer srgb", linear(code), None),
        (colour(&[("gAMA", &gamma(50_000))]), "", code * code, Some(("notices", "gamma is 2,"))),
        (colour(&[("cICP", &[1, 8, 0, 1]), ("sRGB", &[0])]), "", code, None),
        (colour(&[("cICP", &[9, 16, 0, 1])]), "", code, Some(("warnings", "not applied"))),
        (grey(&[]), "", code, Some(("notices", "taken as linear"))),
        (grey(&[("sRGB", &[0])]), "", linear(code), Some(("notices", "says that"))),
        (grey(&[("iCCP", &profile(256))]), "", code, None),
        (grey(&[("iCCP", &profile(512))]), "", code * code, Some(("notices", "gamma is 2,"))),
        (grey(&[("iCCP", &profile(0))]), "", code, Some(("warnings", "ICC profile"))),
        (
            grey(&[("iCCP", &profile(0)), ("gAMA", &gamma(50_000))]),
            "",
            code * code,
            Some(("warnings", "ICC profile")),
        ),
    ] {
        let desk = Desk::with("in.png", file);
        let report = desk.convert(&format!("in.png out.ktx2 --to f32{option}"));
        let values = Ktx::new(desk.read("out.ktx2")).values(0);
        assert_eq!([values[0], values[values.len() - 1]], *as_singles([value, code]), "{report}");
        match told {
            Some((kind, words)) => assert_says(&report[kind], words),
            None => assert!(
                report["notices"][0].is_null() && report["warnings"][0].is_null(),
                "{report}"
            ),
        }
    }
}

#[test]
fn a_height_map_is_rounded_once_and_inspect_shows_the_loss() {
    // By way of f32, 65519/65535 would reach the middle of two halves and go up to 1.
    let desk = Desk::with("in.png", png((2, 1), [16, 0, 0], &[], &[&[0xFF, 0xEF, 0, 1]]));
    assert_says(
        &desk.convert("in.png out.dds --to f16 --transfer linear")["notices"],
        "11 significant bits",
    );
    assert_eq!(desk.read("out.dds")[DDS_HEADER..], shorts(&[0x3BFF, 0x0100]));
    let item = &desk.run("inspect in.png --to f16 --json").json()["items"][0];
    assert!(item["from"] == "unorm16" && item["to"] == "f16", "{item}");
    assert_eq!(item["max_error"], 65519.0 / 65535.0 - 2047.0 / 2048.0);
    // A texture shows the same, but not in a folder, whose conversion would copy it.
    desk.write("in/map.dds", dds(56, (2, 1), &shorts(&[65519, 1])));
    let items =
        |input: &str| desk.run(&format!("inspect {input} --to f16 --json")).json()["items"].clone();
    assert_eq!(items("in/map.dds")[0]["max_error"], item["max_error"]);
    assert!(items("in")[0].is_null() && items("in --all-images")[0]["to"] == "f16");
}

#[test]
fn floats_get_the_nearest_codes_in_every_container_and_clamping_is_told() {
    let desk = Desk::with(
        "in.dds",
        dds(2, (2, 1), &floats(&[0.5, -1.0, 7.0, 0.5, f32::NAN, 0.2, 1.0, 0.2])),
    );
    for (to, format, codes) in [
        ("srgb8", 43, vec![188, 0, 255, 128, 0, 124, 255, 51]),
        ("unorm8", 37, vec![128, 0, 255, 128, 0, 51, 255, 51]),
        ("unorm16", 91, shorts(&[32768, 0, 65535, 32768, 0, 13107, 65535, 13107])),
    ] {
        for container in ["png", "dds"] {
            let report = desk
                .convert(&format!("in.dds mid.{container} --to {to} --force --overflow infinity"));
            for words in
                ["largest magnitude is 7; saturated", "1 negative value", "1 NaN became zero"]
            {
                assert_says(&report["warnings"], words);
            }
            assert_quiet(&desk.convert(&format!("mid.{container} out.ktx2 --to {to} --force")));
            let texture = Ktx::new(desk.read("out.ktx2"));
            assert_eq!((texture.format(), texture.level(0)), (format, &codes[..]));
            assert_eq!(texture.colour()[1], if to == "srgb8" { 2 } else { 1 });
        }
    }
    desk.convert("in.dds in.exr --to f32");
    desk.refuses("in.exr none.jpg --to srgb8", "name it .png");
    desk.refuses("in.dds none.png --to f16", "PNG cannot hold f16");
    desk.refuses("in.dds none.png --to srgb8 --mips", "no mip levels");
    desk.refuses("in.dds none.png --to srgb8 --overflow error", "overflowed");
}

#[test]
fn grey_alpha_stays_linear_on_a_gpu_and_a_second_colour_does_not_become_alpha() {
    let desk = Desk::with("in.png", png((1, 1), [8, 4, 0], &[("sRGB", &[0])], &[&[51, 52]]));
    desk.convert("in.png out.ktx2 --to srgb8");
    assert_eq!(Ktx::new(desk.read("out.ktx2")).level(0), [51, 51, 51, 52]);
    assert_says(&desk.convert("in.png dark.ktx2 --to unorm8")["warnings"], "dark ones merge");
    desk.write("two.dds", dds(49, (1, 1), &[5, 6]));
    desk.convert("two.dds two.png --to unorm8");
    desk.convert("two.png two.ktx2 --to unorm8");
    assert_eq!(Ktx::new(desk.read("two.ktx2")).level(0), [5, 6, 0, 255]);
}

#[test]
fn blue_first_textures_come_out_red_first() {
    let masked = patched(&dds(0, (1, 1), &[]), 80, &words(&[0x40, 0, 24, 0xFF_0000, 0xFF00, 0xFF]));
    for (name, file, alpha) in [
        ("in.dds", dds(91, (1, 1), &[3, 2, 1, 4]), 4),
        ("in.dds", dds(93, (1, 1), &[3, 2, 1, 4]), 255),
        ("in.dds", [&masked[..128], &[3, 2, 1]].concat(), 255),
        ("in.ktx2", ktx2(50, (1, 1), &[], &[3, 2, 1, 4]), 4),
    ] {
        let desk = Desk::with(name, file);
        desk.convert(&format!("{name} mid.png --to srgb8"));
        desk.convert("mid.png out.dds --to srgb8");
        assert_eq!(desk.read("out.dds")[DDS_HEADER..], [1, 2, 3, alpha]);
    }
}

#[test]
fn tiff_gives_integers_and_floats_and_names_what_it_does_not_read() {
    for (kind, data, value) in [
        ([8, 1], &[51][..], 0.2),
        ([16, 1], &[1, 2], 258.0 / 65535.0),
        ([16, 3], &[0xC1, 0], -2.5),
        ([2, 1], &[0x80], 2.0 / 3.0),
        ([8, 2], &[0xFE], -2.0),
        ([16, 2], &(-430_i16).to_be_bytes(), -430.0),
        ([32, 2], &(-70_000_i32).to_be_bytes(), -70_000.0),
        ([32, 1], &[0x80, 0, 0, 0], 2_147_483_648.0),
        ([32, 3], &7.5_f32.to_be_bytes(), 7.5),
    ] {
        let desk = Desk::with("in.tif", tiff(1, kind, data));
        desk.convert("in.tif out.ktx2 --to f32");
        assert_eq!(Ktx::new(desk.read("out.ktx2")).values(0), as_singles([value]));
    }
    Desk::with("in.tif", tiff(1, [64, 6], &[0; 8])).refuses("in.tif out.exr --to f16", "complex");
    Desk::with("in.tif", tiff(900, [8, 1], &[0; 2]))
        .refuses("in.tif out.exr --to f16", "too few bytes");
}

#[test]
fn a_grey_tiffs_marked_alpha_is_no_colour_and_a_volume_is_refused() {
    let desk = Desk::with("in.tif", tiff_with(1, [8, 1], &[(277, 3), (338, 2)], &[1, 2, 3]));
    let report = desk.convert("in.tif out.ktx2 --to unorm8 --channels rgba");
    assert_says(&report["warnings"], "left out: 1 channel");
    assert_eq!(Ktx::new(desk.read("out.ktx2")).level(0), [1, 1, 1, 2]);
    assert_says(&desk.convert("in.tif out.exr --to f16")["notices"], "not in this TIFF");
    Desk::with("in.tif", tiff_with(1, [8, 1], &[(32_997, 4)], &[0; 4]))
        .refuses("in.tif out.exr --to f16", "volume of 4 slices");
}

#[test]
fn a_pngs_orientation_is_warned_of() {
    let big = tiff_with(1, [8, 1], &[(274, 6)], &[]);
    let little = shorts(&[0x4949, 42, 8, 0, 1, 274, 3, 1, 0, 6, 0, 0, 0]);
    for exif in [big, little] {
        let desk = Desk::with("in.png", png((1, 1), RGBA, &[("eXIf", &exif)], &[&[0; 4]]));
        assert_says(&desk.convert("in.png out.dds --to f16")["warnings"], "Orientation of 6");
    }
}

#[test]
fn values_that_a_gpu_may_take_for_others_are_told_of() {
    let desk = Desk::with("in.dds", dds(28, (1, 1), &[51; 4]));
    assert_says(&desk.convert("in.dds out.png --to srgb8")["notices"], "--transfer srgb");
    desk.write("in.ktx2", patched(&ktx2(109, (1, 1), &[], &floats(&[0.5; 4])), COLOUR, &[1, 2]));
    for (to, kind) in [("f16", "notices"), ("bc6h", "warnings"), ("unorm8", "warnings")] {
        let report = desk.convert(&format!("in.ktx2 {to}.ktx2 --to {to}"));
        assert_says(&report[kind], "stay on the sRGB curve");
    }
}

#[test]
fn several_named_images_are_converted_to_a_container_and_copying_them_is_told() {
    let desk = Desk::new();
    of_each_kind().iter().for_each(|(name, file)| desk.write(&format!("in/{name}"), file));
    desk.convert("in/a.png in/b.tif in/c.dds named/ --to f16 --container ktx2");
    assert_eq!(desk.list("named"), ["a.ktx2", "b.ktx2", "c.ktx2"]);
    assert_says(&desk.convert("in/a.png in/b.tif left/ --to f16")["warnings"], "--all-images");
    assert_says(&desk.convert("in mixed --to f16")["notices"], "2 images only copied");
}

fn of_each_kind() -> [(&'static str, Vec<u8>); 5] {
    [
        ("a.png", png((1, 1), RGBA, &[], &[&[51; 4]])),
        ("b.tif", tiff(1, [32, 3], &[0; 4])),
        ("c.dds", dds(28, (1, 1), &[51; 4])),
        ("d.dds", dds(95, (4, 4), &[3; 16])),
        ("e.ktx2", ktx2(37, (1, 1), &[], &[51; 4])),
    ]
}

#[test]
fn a_folder_and_their_own_container_leave_them_unless_all_images_are_asked_for() {
    let desk = Desk::with("in/sky.dds", picture((1, 1), |_, _, _| 1.0));
    of_each_kind().iter().for_each(|(name, file)| desk.write(&format!("in/{name}"), file));
    for (line, folder) in
        [("in own --to f16", "own"), ("in other --to f16 --container ktx2", "other")]
    {
        desk.convert(line);
        of_each_kind()
            .iter()
            .for_each(|(name, file)| assert_eq!(&desk.read(&format!("{folder}/{name}")), file));
    }
    desk.convert("in all --to f16 --container ktx2 --all-images");
    assert_eq!(desk.list("all"), ["a", "b", "c", "d", "e", "sky"].map(|it| format!("{it}.ktx2")));
    assert_eq!(Ktx::new(desk.read("all/e.ktx2")).format(), 97);
    for (to, names) in [("f16", ["a.exr", "b.exr"]), ("unorm16", ["a.png", "b.png"])] {
        desk.convert(&format!("in {to} --to {to} --all-images"));
        assert_eq!(desk.list(to)[..2], names);
    }

    assert_says(&desk.convert("in/a.png same.png --to unorm16")["warnings"], "--all-images");
    assert_says(&desk.convert("in/c.dds same.dds --to f16 --mips")["warnings"], "--all-images");
    assert_eq!(desk.read("same.png"), desk.read("in/a.png"));
    desk.convert("in/a.png wide.png --to unorm16 --all-images");
    assert_eq!(desk.read("wide.png")[24], 16);
}

#[test]
fn a_cut_image_is_refused_and_a_damaged_one_gives_an_output_or_an_error() {
    let interlaced = (
        "f.png",
        png((3, 2), [8, 0, 1], &[("iCCP", &profile(256))], &[&[1], &[3], &[2], &[4, 5, 6]]),
    );
    for (name, file) in of_each_kind().into_iter().chain([interlaced]) {
        let desk = Desk::new();
        for at in 0..file.len() {
            desk.write(&format!("cut/{at}{name}"), &file[..at]);
            desk.write(&format!("damaged/{at}{name}"), patched(&file, at, &[!file[at]]));
        }
        for folder in ["cut", "damaged"] {
            let line = format!(
                "convert {folder} {folder}-out --to f16 --container dds --all-images --json --threads 1"
            );
            let outcome = desk.run_limited("ulimit -v 400000 2>/dev/null", &line);
            assert_eq!(outcome.status, Some(1), "{name}: {}", outcome.stderr);
            let report: serde_json::Value = serde_json::from_str(&outcome.stdout).unwrap();
            let written = desk.list(&format!("{folder}-out")).len();
            assert_eq!(report["errors"].as_array().unwrap().len() + written, file.len(), "{name}");
            assert!(folder != "cut" || written == 0, "{name}");
        }
    }
    let vast = Desk::with("in.png", png((50_000, 50_000), [8, 6, 1], &[], &[]));
    vast.refuses("in.png out.ktx2 --to f16", "too few bytes");
}
