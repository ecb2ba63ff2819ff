//! DDS files as programs write them.

use super::assert_quiet;
use crate::build::*;
use crate::desk::{Desk, assert_says};
use crate::gpu::read::Ktx;

// Where the header has its words.
const SIZE: usize = 4;
const FLAGS: usize = 8;
const PITCH: usize = 20;
const DEPTH: usize = 24;
const LEVELS: usize = 28;
const FORMAT_SIZE: usize = 76;
const FORMAT_FLAGS: usize = 80;
const CAPS2: usize = 112;
const DIMENSION: usize = 132;
const MISC: usize = 136;
const LAYERS: usize = 140;

fn with(file: Vec<u8>, changes: &[(usize, u32)]) -> Vec<u8> {
    changes.iter().fold(file, |file, &(at, word)| patched(&file, at, &words(&[word])))
}

/// `len` values of R32F, said to be 2 × 2.
fn red(len: usize, changes: &[(usize, u32)]) -> Vec<u8> {
    with(dds(41, (2, 2), &ramp(len).0), changes)
}

#[test]
fn every_surface_is_found_whichever_mark_is_set() {
    // The sides are depth, layers, faces and levels.
    for (len, changes, sides, is_overruled) in [
        (24, &[(CAPS2, 0xFE00)][..], [0, 0, 6, 1], false),
        (24, &[(MISC, 4)], [0, 0, 6, 1], false),
        (24, &[(MISC, 4), (LAYERS, 6)], [0, 0, 6, 1], true),
        (48, &[(MISC, 4), (LAYERS, 12)], [0, 2, 6, 1], true),
        (4, &[(CAPS2, 0xFE00)], [0, 0, 1, 1], true),
        (12, &[(DEPTH, 3), (DIMENSION, 4)], [3, 0, 1, 1], false),
        (12, &[(DEPTH, 3), (CAPS2, 0x20_0000)], [3, 0, 1, 1], false),
        (12, &[(DEPTH, 3), (FLAGS, 0x80_1007)], [3, 0, 1, 1], false),
        (5, &[(LEVELS, 9)], [0, 0, 1, 2], false),
        (5, &[(LEVELS, 0)], [0, 0, 1, 2], true),
        (4, &[(LEVELS, 2)], [0, 0, 1, 1], true),
        (4, &[(SIZE, 24), (FORMAT_SIZE, 0), (FORMAT_FLAGS, 0)], [0, 0, 1, 1], false),
        (4, &[(DIMENSION, 2), (LAYERS, 0)], [0, 0, 1, 1], false),
    ] {
        let desk = Desk::with("in.dds", red(len, changes));
        let report = desk.convert("in.dds out.ktx2 --to f32");
        let texture = Ktx::new(desk.read("out.ktx2"));
        assert_eq!(texture.sides()[2..], sides, "{changes:?}");
        let levels: Vec<u8> =
            (0..sides[3] as usize).flat_map(|it| texture.level(it).to_vec()).collect();
        assert_eq!(levels, ramp(len).0, "{changes:?}");
        if is_overruled {
            assert_says(&report["warnings"], "does not fit")
        } else {
            assert_quiet(&report)
        }
    }
}

#[test]
fn padded_rows_are_not_sheared() {
    let rows = shorts(&[1, 2, 3, 0xEEEE, 4, 5, 6, 0xEEEE]);
    for changes in [&[(FLAGS, 0x100F), (PITCH, 8)][..], &[]] {
        let desk = Desk::with("in.dds", with(dds(54, (3, 2), &rows), changes));
        assert_quiet(&desk.convert("in.dds out.ktx2 --to f16"));
        assert_eq!(Ktx::new(desk.read("out.ktx2")).level(0), shorts(&[1, 2, 3, 4, 5, 6]));
    }
}

#[test]
fn floats_are_known_by_their_mask_and_as_depth() {
    let legacy = |format: [u32; 4]| {
        let file = patched(&red(4, &[]), FORMAT_FLAGS, &words(&format));
        [&file[..128], &file[DDS_HEADER..]].concat()
    };
    for (file, only) in [
        (legacy([0x40, 0, 32, u32::MAX]), "R"),
        (legacy([4, 82, 0, 0]), "depth"),
        (dds(40, (2, 2), &ramp(4).0), "depth"),
    ] {
        let desk = Desk::with("in.dds", file);
        desk.convert(&format!("in.dds out.ktx2 --to f16 --only {only}"));
        assert_eq!(Ktx::new(desk.read("out.ktx2")).level(0), ramp(4).1);
    }
}

#[test]
fn bytes_left_over_are_warned_of_and_a_folder_still_copies() {
    let desk = Desk::with("in.dds", red(7, &[]));
    assert_says(&desk.convert("in.dds out.ktx2 --to f16")["warnings"], "last 12 bytes");
    let slips = [(LEVELS, 9), (SIZE, 24), (LAYERS, 0)];
    let files = [("bc1.dds", dds(71, (4, 4), &[3; 27])), ("rgba.dds", dds(28, (1, 1), &[3; 4]))];
    let files = files.map(|(name, file)| (name, with(file, &slips)));
    files.iter().for_each(|(name, file)| desk.write(&format!("in/{name}"), file));
    desk.convert("in out --to f16");
    files.iter().for_each(|(name, file)| assert_eq!(&desk.read(&format!("out/{name}")), file));
}
