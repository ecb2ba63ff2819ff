//! Images as GIS and paint programs save them, and the options that say how to take one.

use super::read::Ktx;
use super::{linear, picture};
use crate::build::*;
use crate::desk::{Desk, assert_says};

fn converted(file: Vec<u8>, options: &str) -> Ktx {
    let desk = Desk::with("in", file);
    desk.convert(&format!("in out.ktx2 --to f32{options}"));
    Ktx::new(desk.read("out.ktx2"))
}

/// A tag's type, count and bytes, which take the place of those that `tiff_with` wrote for it.
fn with_tag(file: Vec<u8>, tag: u16, kind: u16, count: u32, bytes: &[u8]) -> Vec<u8> {
    let at = after(&file, [tag.to_be_bytes(), [0, 3]].concat()) - 2;
    let value = if bytes.len() > 4 { &(file.len() as u32).to_be_bytes()[..] } else { bytes };
    [
        patched(&file, at, &[&kind.to_be_bytes()[..], &count.to_be_bytes(), value].concat()),
        bytes.to_vec(),
    ]
    .concat()
}

#[test]
fn holes_in_a_height_map_are_left_out_of_its_means() {
    let heights = [250_i16, -9999, -9999, -9999].map(i16::to_be_bytes).concat();
    let file = with_tag(tiff_with(4, [16, 2], &[(42_113, 0)], &heights), 42_113, 2, 6, b"-9999\0");
    let levels = converted(file.clone(), " --mips");
    assert_eq!([levels.values(1), levels.values(2)], [vec![250.0, -9999.0], vec![250.0]]);
    // A sparse file has no strip where all is a hole.
    let sparse = with_tag(with_tag(file, 273, 3, 1, &[0; 2]), 279, 3, 1, &[0; 2]);
    assert_eq!(converted(sparse, "").values(0), [-9999.0; 4]);
}

#[test]
fn a_palette_and_zstandard_are_read_and_logluv_is_named() {
    let frame = b"\x28\xB5\x2F\xFD\x20\x01\x09\0\0\x40";
    let file =
        with_tag(tiff_with(2, [1, 1], &[(259, 50_000), (320, 0)], frame), 262, 3, 1, &[0, 3]);
    let colours = [0xFFFF_u16, 0, 0, 0, 0, 0xFFFF].map(u16::to_be_bytes).concat();
    assert_eq!(
        converted(with_tag(file, 320, 3, 6, &colours), " --channels rgb").values(0),
        [1.0, 0.0, 0.0, 0.0, 0.0, 1.0]
    );
    let logluv = with_tag(tiff(1, [16, 2], &[0; 2]), 262, 3, 1, &32_845_u16.to_be_bytes());
    Desk::with("in.tif", logluv).refuses("in.tif out.exr --to f16", "LogLuv");
}

#[test]
fn a_thumbnail_gives_way_to_the_image_within_it() {
    let thumbnail = tiff_with(1, [8, 1], &[(254, 1), (330, 0)], &[7, 0]);
    let start = thumbnail.len() as u16;
    let full =
        with_tag(tiff(2, [8, 1], &[0; 2]), 273, 3, 1, &(start + 8 + 2 + 12 * 7 + 4).to_be_bytes());
    let thumbnail = with_tag(thumbnail, 330, 4, 1, &u32::from(start + 8).to_be_bytes());
    assert_eq!(converted([&thumbnail[..start.into()], &full].concat(), "").values(0), [0.0; 2]);
}

#[test]
fn curves_are_undone_for_floats_and_under_premultiplied_alpha() {
    let bent = tiff(2, [32, 3], &[0.5_f32, 2.0].map(f32::to_be_bytes).concat());
    assert_eq!(
        converted(bent, " --transfer srgb").values(0),
        [0.5, 2.0].map(|it| f64::from(linear(it) as f32))
    );
    let white = tiff_with(1, [8, 1], &[(277, 2), (338, 1)], &[51, 51]);
    assert_eq!(converted(white, " --transfer srgb").values(0), [f64::from(0.2_f32); 2]);
}

#[test]
fn a_cut_out_keeps_its_colour_if_that_is_weighted_by_alpha() {
    let texels =
        [[1.0, 0.5, 0.25, 1.0], [0.0; 4], [0.25, 0.25, 0.25, 0.0], [0.75, 0.75, 0.75, 0.0]];
    let file = dds(2, (4, 1), &floats(texels.as_flattened()));
    let weighted = converted(file.clone(), " --mips --alpha-weighted");
    assert_eq!(weighted.values(1), [1.0, 0.5, 0.25, 0.5, 0.5, 0.5, 0.5, 0.0]);
    assert_eq!(weighted.values(2), [1.0, 0.5, 0.25, 0.25]);
    assert_says(
        &Desk::with("in", file).convert("in out.ktx2 --to f32 --mips")["notices"],
        "--alpha-weighted",
    );
}

#[test]
fn rows_are_flipped_once_and_marked_so() {
    let flipped = converted(picture((1, 4), |_, y, _| y as f32), " --channels rgb --flip-y --mips");
    assert_eq!(flipped.values(0), [3.0, 2.0, 1.0, 0.0].map(|it| [it; 3]).as_flattened());
    assert_eq!(flipped.values(1), [[2.5; 3], [0.5; 3]].as_flattened());
    assert!(flipped.has("KTXorientation\0ru\0"));
    let desk = Desk::with("in.dds", picture((1, 2), |_, y, _| y as f32));
    desk.convert("in.dds once.ktx2 --to f32 --flip-y");
    desk.convert("once.ktx2 twice.ktx2 --to f32 --flip-y");
    assert_eq!(desk.read("once.ktx2"), desk.read("twice.ktx2"));
}

#[test]
fn typeless_and_masked_dds_are_read() {
    assert_eq!(converted(dds(27, (1, 1), &[0, 255, 0, 255]), "").values(0), [0.0, 1.0, 0.0, 1.0]);
    assert_eq!(converted(dds(85, (1, 1), &shorts(&[0xF81F])), "").values(0), [1.0, 0.0, 1.0, 1.0]);
    // A legacy header with 10 bits for each colour and 2 for alpha.
    let masks = words(&[0x41, 0, 32, 0x3FF, 0xF_FC00, 0x3FF0_0000, 0xC000_0000]);
    let header = patched(&dds(28, (1, 1), &[]), 80, &masks);
    let file = [&header[..128], &words(&[0x400F_FC00])].concat();
    assert_eq!(converted(file, "").values(0), [0.0, 1.0, 0.0, f64::from(1.0_f32 / 3.0)]);
}

#[test]
fn legacy_masks_are_read_as_directxtex_reads_them() {
    let legacy = |format: [u32; 7], texels: &[u8]| {
        [&patched(&dds(28, (1, 1), &[]), 80, &words(&format))[..128], texels].concat()
    };
    let grey = legacy([0x2_0001, 0, 8, 0xFF, 0, 0, 0xFF00], &[0, 255]);
    assert_eq!(converted(grey, "").values(0), [0.0, 1.0]);
    let reversed =
        legacy([0x41, 0, 32, 0x3FF0_0000, 0xF_FC00, 0x3FF, 0xC000_0000], &words(&[0xC000_03FF]));
    assert_eq!(converted(reversed.clone(), "").values(0), [1.0, 0.0, 0.0, 1.0]);
    let unflagged = legacy([0x40, 0, 32, 0xFF_0000, 0xFF00, 0xFF, 0xFF00_0000], &[0; 4]);
    for (file, doubt) in [(reversed, "red and blue"), (unflagged, "--channels rgb")] {
        assert_says(&Desk::with("in", file).convert("in out.ktx2 --to f16")["warnings"], doubt);
    }
    let too_wide = legacy([0x2_0000, 0, 8, 0xFFFF, 0, 0, 0], &[0; 2]);
    assert_eq!(Desk::with("in", too_wide).run("convert in out.ktx2 --to f16").status, Some(1));
}

#[test]
fn a_tiff_that_bends_the_rules_is_read_as_libtiff_reads_it() {
    let indexed = with_tag(tiff_with(1, [1, 1], &[(320, 0)], &[0x80]), 262, 3, 1, &[0, 3]);
    let narrow = [0_u16, 255, 0, 0, 0, 255].map(u16::to_be_bytes).concat();
    let colours = converted(with_tag(indexed, 320, 3, 6, &narrow), " --channels rgb");
    assert_eq!(colours.values(0), [1.0, 0.0, 1.0]);

    let inverted = with_tag(tiff_with(1, [8, 1], &[(277, 3)], &[0; 3]), 262, 3, 1, &[0; 2]);
    assert_eq!(converted(inverted, " --channels rgb").values(0), [1.0; 3]);

    let bands = tiff_with(1, [8, 1], &[(277, 4), (338, 0)], &[51; 4]);
    let white = with_tag(bands, 338, 3, 3, &[0, 0, 0, 0, 0, 1]);
    assert_eq!(converted(white, " --transfer srgb").values(0), [f64::from(0.2_f32); 4]);

    let empty = with_tag(with_tag(tiff(1, [8, 1], &[9]), 273, 3, 1, &[0; 2]), 279, 3, 1, &[0; 2]);
    let report = Desk::with("in", empty).convert("in out.exr --to f16");
    assert_says(&report["warnings"], "leaves out 1 of its 1 strips");
}

#[test]
fn what_a_ktx2_file_repeats_of_its_input_is_valid() {
    let input = |entry| ktx2(109, (1, 1), &[entry], &[0; 16]);
    assert!(
        converted(input("KTXorientation\0S=r,T=u\0"), " --mips --channels rgb")
            .has("KTXorientation\0ru\0")
    );
    Desk::with("in.ktx2", input("KTXmapRange\0\0\0\0\x40\0\0\0\0"))
        .refuses("in.ktx2 out.ktx2 --to srgb8", "KTXmapRange");
}
