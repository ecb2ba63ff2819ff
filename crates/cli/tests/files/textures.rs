//! Radiance, PFM, DDS and KTX2.

use crate::build::*;
use crate::desk::{Desk, assert_says};

/// The width, the height and the f32 texels of an image, by way of DDS.
fn decoded(name: &str, content: Vec<u8>) -> (u8, u8, Vec<u8>) {
    let desk = Desk::with(name, content);
    desk.convert(&format!("{name} out.dds --to f32"));
    let file = desk.read("out.dds");
    (file[16], file[12], file[DDS_HEADER..].to_vec())
}

/// With the exponent 136, a mantissa is its own value.
fn rgbe(reds: &[u8]) -> Vec<u8> {
    reds.iter().flat_map(|&red| [red, 50, 60, 136]).collect()
}

fn rgb(reds: &[u8]) -> Vec<u8> {
    reds.iter().flat_map(|&red| floats(&[red.into(), 50.0, 60.0])).collect()
}

#[test]
fn radiance_comes_out_top_left_first_in_all_eight_orientations() {
    for (sizes, stored) in [
        ("-Y 2 +X 3", [1, 2, 3, 4, 5, 6]),
        ("-Y 2 -X 3", [3, 2, 1, 6, 5, 4]),
        ("+Y 2 +X 3", [4, 5, 6, 1, 2, 3]),
        ("+Y 2 -X 3", [6, 5, 4, 3, 2, 1]),
        ("+X 3 -Y 2", [1, 4, 2, 5, 3, 6]),
        ("+X 3 +Y 2", [4, 1, 5, 2, 6, 3]),
        ("-X 3 -Y 2", [3, 6, 2, 5, 1, 4]),
        ("-X 3 +Y 2", [6, 3, 5, 2, 4, 1]),
    ] {
        let found = decoded("in.hdr", hdr(sizes, &rgbe(&stored)));
        assert_eq!(found, (3, 2, rgb(&[1, 2, 3, 4, 5, 6])), "{sizes}");
    }
}

#[test]
fn radiance_has_two_run_length_forms() {
    let new = [2, 2, 0, 8, 3, 1, 2, 3, 128 + 5, 9, 128 + 8, 50, 128 + 8, 60, 128 + 8, 136];
    let old = [rgbe(&[1, 2, 3, 9]), vec![1, 1, 1, 4]].concat();
    let found = decoded("in.hdr", hdr("-Y 2 +X 8", &[&new, &old[..]].concat()));
    assert_eq!(found.2, rgb(&[1, 2, 3, 9, 9, 9, 9, 9]).repeat(2));
    let long = [rgbe(&[7]), vec![1, 1, 1, 2, 1, 1, 1, 1]].concat();
    assert_eq!(decoded("in.hdr", hdr("-Y 1 +X 259", &long)).2, rgb(&[7; 259]));
}

#[test]
fn pfm_is_stored_bottom_up_in_either_byte_order() {
    assert_eq!(decoded("in.pfm", pfm("PF\n1 2\n-1.0\n", &rgb(&[1, 2]))), (1, 2, rgb(&[2, 1])));
    let big = [1.0_f32, 2.0, 3.0, 4.0].map(f32::to_be_bytes).concat();
    assert_eq!(decoded("in.pfm", pfm("Pf\n2 2\n1\n", &big)).2, floats(&[3.0, 4.0, 1.0, 2.0]));
}

#[test]
fn rgb_gains_alpha_where_gpus_need_it() {
    let rgb = floats(&VALUES[..3]);
    let (three, four) = (shorts(&HALVES[..3]), shorts(&[0x3C00, 0xC100, 0x2E66, 0x3C00]));
    let desk = Desk::with("in.dds", dds(6, (1, 1), &rgb));
    desk.write("in.ktx2", ktx2(106, (1, 1), &[], &rgb));
    for (line, format, texel) in [
        ("in.dds a.dds", (128, 10), &four),
        ("in.dds b.ktx2", (12, 97), &four),
        ("in.dds c.ktx2 --channels rgb", (12, 90), &three),
        ("in.ktx2 d.ktx2", (12, 90), &three),
    ] {
        desk.convert(&format!("{line} --to f16"));
        let file = desk.read(line.split(' ').nth(1).unwrap());
        assert!(file[format.0] == format.1 && file.ends_with(texel), "{line}");
    }
    desk.refuses("in.dds none.dds --to f16 --channels rgb", "three channels");
    desk.refuses("in.dds none.hdr --to f16", ".exr, .ktx2 or .dds");
}

#[test]
fn packed_formats_count_what_they_cannot_hold() {
    let values = [1.0, 0.5, 2.0, -1.0, f32::NAN, 1e6, -0.0, f32::NEG_INFINITY, -f32::NAN];
    let desk = Desk::with("in.dds", dds(6, (3, 1), &floats(&values)));
    for (to, texels) in [
        ("r11g11b10f", [0x3C0 | 0x380 << 11 | 0x200 << 22, 0x7E0 << 11 | 0x3DF << 22, 0x3F0 << 22]),
        ("rgb9e5", [128 | 64 << 9 | 256 << 18 | 17 << 27, 511 << 18 | 31 << 27, 0]),
    ] {
        let report = desk.convert(&format!("in.dds out.dds --force --to {to}"));
        assert_eq!(desk.read("out.dds")[DDS_HEADER..], words(&texels), "{to}");
        let counts = ["negatives", "nans", "overflowed", "underflowed"].map(|key| &report[key]);
        assert_eq!(counts, [2, 2, 1, 0], "{to}");
        desk.refuses(&format!("in.dds out.exr --to {to}"), "write .ktx2 or .dds");
    }
}

#[test]
fn r11g11b10f_rounds_to_nearest_or_as_direct3d_does() {
    let desk = Desk::with("in.dds", dds(6, (1, 1), &floats(&[1.999, 0.0, 0.0])));
    for (rounding, red) in [("nearest-even", 0x400), ("toward-zero", 0x3FF)] {
        desk.convert(&format!("in.dds out.dds --force --to r11g11b10f --rounding {rounding}"));
        assert_eq!(desk.read("out.dds")[DDS_HEADER..], words(&[red]));
    }
}

#[test]
fn a_cube_with_mips_survives_ktx2_and_its_compression() {
    let (wide, narrow) = ramp(6 * (4 + 1) * 4);
    let cube = patched(&patched(&dds(2, (2, 2), &wide), 28, &[2]), 136, &[4]);
    let desk = Desk::with("in.dds", cube);
    for method in ["none", "zstd", "zlib"] {
        desk.convert(&format!("in.dds mid.ktx2 --to f16 --force --compression {method}"));
        desk.convert("mid.ktx2 out.dds --to f16 --force");
        assert_eq!(desk.read("out.dds")[DDS_HEADER..], narrow, "{method}");
    }
    desk.refuses("in.dds out.exr --to f16", "cube");
}

#[test]
fn ktx2_keeps_its_keys_but_for_those_about_its_last_writer() {
    let keys =
        ["KTXorientation\0ru\0", "KTXwriter\0other\0", "KTXwriterScParams\0--zstd 9\0", "mine\0x"];
    let desk = Desk::with("in.ktx2", ktx2(109, (1, 1), &keys, &floats(&VALUES)));
    desk.convert("in.ktx2 out.ktx2 --to f16");
    let file = desk.read("out.ktx2");
    assert!([keys[0], "KTXwriter\0halfcast", keys[3]].map(|key| after(&file, key)).is_sorted());
    assert!(!String::from_utf8_lossy(&file).contains("ScParams"));
    assert_says(&desk.convert("in.ktx2 out.dds --to f16")["warnings"], "KTXorientation");
}

#[test]
fn a_texture_with_nothing_to_convert_is_copied() {
    for (name, content) in [
        ("half.exr", exr(4, &[("Y", HALF, &shorts(&HALVES))])),
        ("half.dds", dds(10, (1, 1), &shorts(&HALVES))),
        ("bc1.dds", dds(71, (4, 4), &[3; 8])),
        ("unorm.ktx2", ktx2(37, (1, 1), &[], &[3; 4])),
    ] {
        let desk = Desk::with(name, &content);
        assert_says(&desk.convert(&format!("{name} out --to f16"))["notices"], "copied unchanged");
        assert_eq!(desk.read("out"), content);
    }
}
