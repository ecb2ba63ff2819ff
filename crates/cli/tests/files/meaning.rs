//! What a texture means must survive, or its loss be told.

mod direct_draw;
mod open_exr;

use serde_json::{Value, json};

use crate::build::*;
use crate::desk::{Desk, assert_says};
use crate::gpu::read::Ktx;

#[track_caller]
pub fn assert_quiet(report: &Value) {
    assert_eq!(report["warnings"], json!([]));
}

/// Where the descriptor of a built KTX2 file has its primaries, and then its curve and its flags.
pub const COLOUR: usize = 80 + 24 + 13;

fn picture(line: &str) -> Vec<u8> {
    [b"#?RADIANCE\n", line.as_bytes(), b"\n\n-Y 1 +X 1\n\x80\x80\x80\x81"].concat()
}

#[test]
fn radiance_primaries_are_carried_and_its_scales_are_warned_of() {
    for (line, primaries, warning) in [
        ("PRIMARIES= 0.708 0.292 0.17 0.797 0.131 0.046 0.3127 0.329", 4, None),
        ("PRIMARIES= 0.64 0.33 0.29 0.6 0.15 0.06 0.3333 0.3333", 1, None),
        ("PRIMARIES=0 0 0 0 0 0 0 0", 1, None),
        ("PRIMARIES= 0.8 0.2 0.1 0.9 0.1 0.01 0.3 0.3", 0, Some("unspecified")),
        ("EXPOSURE=0.5\nEXPOSURE=2", 1, None),
        ("EXPOSURE=0.5\nEXPOSURE=0.25", 1, Some("0.125 times")),
        ("COLORCORR=1 2 1", 1, Some("COLORCORR")),
        ("PIXASPECT=2", 1, Some("aspect ratio")),
    ] {
        let desk = Desk::with("in.hdr", picture(line));
        let report = desk.convert("in.hdr out.ktx2 --to f16");
        let texture = Ktx::new(desk.read("out.ktx2"));
        assert_eq!((texture.colour()[0], texture.values(0)), (primaries, vec![1.0; 4]), "{line}");
        warning.map_or_else(|| assert_quiet(&report), |it| assert_says(&report["warnings"], it));
    }
}

#[test]
fn a_colour_space_goes_through_exr_and_back_and_dds_warns() {
    // Unspecified, BT.2020, ACEScg and Display P3; linear, sRGB and PQ.
    for colour in [[0, 1], [4, 1], [7, 1], [10, 2], [4, 10]] {
        let desk = Desk::with(
            "in.ktx2",
            patched(&ktx2(109, (1, 1), &[], &floats(&[1.0; 4])), COLOUR, &colour),
        );
        assert_quiet(&desk.convert("in.ktx2 mid.exr --to f16"));
        assert_quiet(&desk.convert("mid.exr out.ktx2 --to f16"));
        assert_eq!(Ktx::new(desk.read("out.ktx2")).colour()[..2], colour);
        let report = desk.convert("in.ktx2 out.dds --to f16");
        if colour[0] == 0 {
            assert_quiet(&report)
        } else {
            assert_says(&report["warnings"], "colour space")
        }
    }
}

#[test]
fn a_mark_of_premultiplied_alpha_goes_between_ktx2_and_dds() {
    let texture = ktx2(109, (1, 1), &[], &floats(&[1.0; 4]));
    let desk = Desk::with("in.ktx2", patched(&texture, COLOUR + 2, &[1]));
    assert_quiet(&desk.convert("in.ktx2 mid.dds --to f16"));
    assert_quiet(&desk.convert("mid.dds out.ktx2 --to f16"));
    assert_eq!((desk.read("mid.dds")[144], Ktx::new(desk.read("out.ktx2")).colour()[2]), (2, 1));
    assert_says(&desk.convert("in.ktx2 out.png --to srgb8")["warnings"], "premultiplied");
}

#[test]
fn keys_that_change_what_values_or_layers_mean_are_kept_or_warned_of() {
    for key in ["KTXmapRange", "KTXanimData", "KTXcubemapIncomplete"] {
        let desk = Desk::with(
            "in.ktx2",
            ktx2(109, (1, 1), &[&format!("{key}\0\x03")], &floats(&[1.0; 4])),
        );
        assert_says(&desk.convert("in.ktx2 out.dds --to f16")["warnings"], key);
        assert_quiet(&desk.convert("in.ktx2 out.ktx2 --to f16"));
        assert!(Ktx::new(desk.read("out.ktx2")).has(key));
    }
}

#[test]
fn depth_in_ktx2_stays_float_unless_it_is_named() {
    let desk = Desk::with("in.ktx2", ktx2(126, (1, 1), &[], &floats(&[0.1])));
    assert_says(&desk.convert("in.ktx2 kept.dds --to f16")["warnings"], "stays f32");
    desk.convert("in.ktx2 named.dds --to f16 --only depth");
    assert_eq!(desk.read("kept.dds")[DDS_HEADER..], floats(&[0.1]));
    assert_eq!(desk.read("named.dds")[DDS_HEADER..], shorts(&[0x2E66]));
}

#[test]
fn the_end_of_a_pfm_header_does_not_shift_the_values() {
    // The first starts with the byte of a line feed, and the second with that of a blank.
    for values in [[0x3F80_000A, 0x4000_0000], [0x3F80_0020, 0x4000_0000]].map(|it| words(&it)) {
        for header in
            ["Pf\n2 1\n-1.0\n", "Pf\n2 1\n-1.0 \n", "Pf\n2 1\n-1.0\t \r\n", "Pf\r\n2 1\r\n-1\r\n"]
        {
            let desk = Desk::with("in.pfm", pfm(header, &values));
            assert_quiet(&desk.convert("in.pfm out.dds --to f32"));
            assert_eq!(desk.read("out.dds")[DDS_HEADER..], values, "{header:?}");
        }
    }
    let cut = |header| Desk::with("in.pfm", pfm(header, &[1; 7]));
    cut("Pf\r\n2 1\r\n-1\r\n").refuses("in.pfm out.dds --to f32", "past the end");
    assert_says(&cut("Pf\n2 1\n-1 \n").convert("in.pfm out.dds --to f32")["warnings"], "cut short");
}

#[test]
fn a_pfm_scale_is_applied_and_bytes_left_over_are_warned_of() {
    let desk = Desk::with("in.pfm", pfm("Pf\n1 1\n-4\n", &floats(&[0.5, 9.0])));
    let report = desk.convert("in.pfm out.dds --to f32");
    assert_eq!(desk.read("out.dds")[DDS_HEADER..], floats(&[2.0]));
    assert_says(&report["warnings"], "scale of 4");
    assert_says(&report["warnings"], "4 bytes more");
}
