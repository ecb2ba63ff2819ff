//! Texels: alpha, pitches, and the packed formats.

use halfcast::{Counts, Endian, Format, Rows, Texel};

use crate::buffers::large_case;
use crate::reference::{self, layout};
use crate::support::texels::{self, check};
use crate::support::*;

#[test]
fn every_layout_converts_to_every_other() {
    texels::every_layout_converts_to_every_other();
}

#[test]
fn alpha_is_added_and_dropped_at_every_width() {
    let (rgb, rgba) = (Texel::Rgb(Format::F32), Texel::Rgba(Format::F16));
    for width in 1..140 {
        check(rgb, &noise(Format::F32, width * 6, 15), rgba, DEFAULT, 2, Endian::Little);
        check(rgba, &noise(Format::F16, width * 8, 16), rgb, DEFAULT, 2, Endian::Little);
    }
}

#[test]
fn r11g11b10f_rounds_every_midpoint_by_every_rule() {
    texels::r11g11b10f_rounds_every_midpoint_by_every_rule();
}

#[test]
fn rgb9e5_follows_the_specification_at_every_midpoint() {
    texels::rgb9e5_follows_the_specification_at_every_midpoint();
}

#[test]
fn every_channel_code_is_decoded() {
    texels::every_channel_code_is_decoded();
}

/// Values worked out from the specifications' formulas, which pin the reference's bit order.
#[test]
fn known_texels() {
    let (single, counts) = (layout(Format::F32), &mut Counts::default());
    let rgb = |values: [f32; 3]| values.map(|value| value.to_bits().into());
    assert_eq!(
        reference::pack_r11g11b10f(single, rgb([1.0, 2.0, 0.5]), DEFAULT, counts),
        0x3C0 | 0x400 << 11 | 0x1C0 << 22
    );
    assert_eq!(
        reference::pack_rgb9e5(single, rgb([1.0, 0.5, -3.0]), counts),
        256 | 128 << 9 | 16 << 27
    );
    assert_eq!(
        reference::pack_rgb9e5(single, rgb([f32::INFINITY, 1e9, f32::NAN]), counts),
        511 | 511 << 9 | 31 << 27
    );
    assert_eq!((counts.negatives, counts.overflowed, counts.infinities, counts.nans), (1, 1, 1, 1));
}

#[test]
fn pixels_on_threads() {
    let (case, _) = large_case(Format::F32, Format::F16);
    let texels = case.bytes.len() / 6;
    let expected: Vec<u8> = case
        .bytes
        .chunks_exact(6)
        .flat_map(|rgb| [rgb[0], rgb[1], rgb[2], rgb[3], rgb[4], rgb[5], 0x00, 0x3C])
        .collect();
    let (from, to, mut dst) =
        (Texel::Rgb(Format::F32), Texel::Rgba(Format::F16), vec![0; 8 * texels]);
    let convert = || {
        halfcast::Converter::new().convert_pixels(
            from,
            &case.src,
            to,
            &mut dst,
            Rows::new(texels, 1),
            1.0,
        )
    };
    let counts =
        rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap().install(convert).unwrap();
    assert!(dst == expected && counts.values == 3 * texels as u64);
}
