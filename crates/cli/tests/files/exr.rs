//! OpenEXR. `scripts/checks/textures.py` has tiles, levels and other programs' compression.

use crate::build::*;
use crate::desk::{Desk, assert_says};

#[test]
fn mattes_depth_and_integers_keep_every_bit_unless_named() {
    let (wide, narrow) = (floats(&VALUES), shorts(&HALVES));
    let names = ["Crypto.R", "Crypto00.R", "R", "Z", "scene.DEPTH"];
    let file = |halved: &[&str]| {
        let channel = |name| match halved.contains(&name) {
            true => (name, HALF, &narrow[..]),
            false => (name, FLOAT, &wide[..]),
        };
        exr(4, &[&names.map(channel)[..], &[("uid", UINT, &wide[..])]].concat())
    };
    let desk = Desk::with("in.exr", file(&[]));
    let report = desk.convert("in.exr out.exr --to f16");
    assert_eq!(desk.read("out.exr"), file(&["Crypto.R", "R"]));
    assert_says(&report["notices"], "Crypto00.R");
    assert_says(&report["notices"], "scene.DEPTH");
    assert_says(&report["warnings"], "\"R\": 1 value overflowed");
    desk.convert("in.exr named.exr --to f16 --only Z");
    assert_eq!(desk.read("named.exr"), file(&["Z"]));
    desk.refuses("in.exr out.ktx2 --to f16", "6 channels");
    desk.refuses("in.exr none.exr --to bf16", "use --to f16");
}

#[test]
fn every_compression_is_lossless() {
    let (wide, narrow) = ramp(2000);
    let desk = Desk::with("in.exr", exr(2000, &[("Y", FLOAT, &wide)]));
    for (number, method) in (1..).zip(["rle", "zips", "zip", "piz"]).chain([(13, "zstd")]) {
        desk.convert(&format!("in.exr a.exr --to f32 --force --compression {method}"));
        desk.convert("a.exr b.exr --to f16 --force");
        let file = desk.read("b.exr");
        assert_eq!(file[after(&file, "compression\0compression\0") + 4], number);
        desk.convert("b.exr c.exr --to f16 --force --compression none");
        assert!(desk.read("c.exr") == exr(2000, &[("Y", HALF, &narrow)]), "{method}");
    }
}

#[test]
fn a_lossy_method_gives_way_to_zip() {
    // A block of its full size is stored as it is, whatever the method.
    let file = exr(4, &[("Y", FLOAT, &floats(&VALUES))]);
    let at = after(&file, "compression\0compression\0") + 4;
    let desk = Desk::with("pxr24.exr", patched(&file, at, &[5]));
    assert_says(&desk.convert("pxr24.exr out.exr --to f16")["notices"], "lossy");
    assert_eq!(desk.read("out.exr")[at], 3);
}

#[test]
fn what_cannot_be_read_is_named_even_if_it_is_half() {
    let file = exr(4, &[("Y", HALF, &shorts(&HALVES))]);
    let deep = patched(&file, 5, &[0x08]);
    for (content, feature) in [
        (deep, "deep data"),
        (patched(&file, after(&file, "Y\0") + 8, &[2]), "subsampled"),
        (patched(&file, after(&file, "compression\0compression\0") + 4, &[10]), "HTJ2K"),
    ] {
        Desk::with("in.exr", content).refuses("in.exr out.exr --to f16", feature);
    }
}

#[test]
fn depth_stays_float_in_every_view() {
    let (wide, narrow) = (floats(&VALUES), shorts(&HALVES));
    let file = |kind, normal: &[u8]| {
        let file = exr(4, &[("N.Z", kind, normal), ("right.Z", FLOAT, &wide)]);
        let views = b"multiView\0stringvector\0\x11\0\0\0\x04\0\0\0left\x05\0\0\0right";
        // The offset of the one block, before its row, its length and its data, moves too.
        let table = file.len() - normal.len() - wide.len() - 16;
        let file = patched(&file, table, &words(&[(table + 8 + views.len()) as u32]));
        [&file[..8], views, &file[8..]].concat()
    };
    let desk = Desk::with("in.exr", file(FLOAT, &wide));
    desk.convert("in.exr out.exr --to f16");
    assert_eq!(desk.read("out.exr"), file(HALF, &narrow));
}

#[test]
fn a_texture_takes_the_main_colour_and_says_where_channels_go() {
    let values = VALUES.map(|value| floats(&[value]));
    let names = ["L.Combined.B", "L.Combined.G", "L.Combined.R", "L.Depth.Z"];
    let channels: Vec<_> =
        names.iter().zip(&values).map(|(name, value)| (*name, FLOAT, &value[..])).collect();
    let desk = Desk::with("in.exr", exr(1, &channels));
    desk.convert("in.exr out.dds --to f16 --channels rgba");
    assert_eq!(
        desk.read("out.dds")[DDS_HEADER..],
        shorts(&[HALVES[2], HALVES[1], HALVES[0], 0x3C00])
    );
    desk.write("grey.exr", exr(1, &[("A", FLOAT, &values[0]), ("Y", FLOAT, &values[1])]));
    assert_says(&desk.convert("grey.exr grey.dds --to f16")["notices"], "\"A\" is stored as G");
}
