//! What the parts, layers and attributes of an EXR mean.

use serde_json::Value;

use super::assert_quiet;
use crate::build::*;
use crate::desk::{Desk, assert_says};
use crate::gpu::read::Ktx;

/// Its name or "", its channels in the order of their names, and more attributes.
type Part<'a> = (&'a str, &'a [&'a str], &'a [(&'a str, &'a [u8])]);

/// Uncompressed scan lines of floats, which `value` gives by part, channel and pixel.
fn file(
    (width, height): (u32, u32),
    parts: &[Part<'_>],
    value: impl Fn(usize, usize, u32) -> f32,
) -> Vec<u8> {
    let is_multi = parts.len() > 1;
    let (mut head, mut blocks) =
        (words(&[20_000_630, if is_multi { 0x1002 } else { 2 }]), Vec::new());
    for (index, &(name, channels, more)) in parts.iter().enumerate() {
        let describe = |name: &&str| [name.as_bytes(), &[0], &words(&[FLOAT, 0, 1, 1])].concat();
        let (list, window) = (
            channels.iter().flat_map(describe).chain([0]).collect::<Vec<u8>>(),
            words(&[0, 0, width - 1, height - 1]),
        );
        let count = words(&[height]);
        let mut attributes = vec![
            ("channels\0chlist", &list[..]),
            ("compression\0compression", &[0]),
            ("dataWindow\0box2i", &window),
            ("displayWindow\0box2i", &window),
        ];
        attributes.extend((!name.is_empty()).then_some(("name\0string", name.as_bytes())));
        if is_multi {
            attributes
                .extend([("type\0string", &b"scanlineimage"[..]), ("chunkCount\0int", &count)]);
        }
        for (name, value) in attributes.iter().chain(more) {
            head.extend([name.as_bytes(), &[0], &words(&[value.len() as u32]), value].concat());
        }
        head.push(0);
        for row in 0..height {
            let places = (0..channels.len())
                .flat_map(|channel| (0..width).map(move |x| (channel, row * width + x)));
            let line =
                floats(&places.map(|(channel, at)| value(index, channel, at)).collect::<Vec<_>>());
            blocks.push(
                [
                    &words(&[index as u32, row, line.len() as u32])[if is_multi { 0 } else { 4 }..],
                    &line,
                ]
                .concat(),
            );
        }
    }
    head.extend(is_multi.then_some(0));
    let mut at = head.len() + 8 * blocks.len();
    for block in &blocks {
        head.extend((at as u64).to_le_bytes());
        at += block.len();
    }
    [head, blocks.concat()].concat()
}

/// One pixel, whose channels are 1, 2, … and in the next part 11, 12, …
fn pixel(parts: &[Part<'_>]) -> Desk {
    Desk::with("in.exr", file((1, 1), parts, |part, channel, _| (10 * part + channel + 1) as f32))
}

fn kept(report: &Value) -> Vec<&str> {
    let items = report["items"].as_array().unwrap().iter();
    items.filter(|it| it["to"] == "f32").map(|it| it["name"].as_str().unwrap()).collect()
}

const RGB: &[&str] = &["B", "G", "R"];

#[test]
fn a_colour_space_is_labelled_as_what_it_is() {
    let xy = |red: f32| floats(&[red, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329]);
    let ap0 = floats(&[0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767]);
    let (id, primaries) = ("colorInteropID\0string", "chromaticities\0chromaticities");
    for (attribute, number, warning) in [
        ((id, &b"lin_ap1_scene"[..]), 7, None),
        ((id, b"lin_rec2020_scene"), 4, None),
        ((id, b"data"), 0, None),
        ((id, b"studio:lin_private_scene"), 0, Some("lin_private_scene")),
        ((primaries, &ap0), 6, None),
        ((primaries, &xy(0.64)), 1, None),
        ((primaries, &xy(0.7)), 0, Some("unspecified")),
    ] {
        let desk = pixel(&[("", RGB, &[attribute])]);
        let report = desk.convert("in.exr out.ktx2 --to f16");
        assert_eq!(Ktx::new(desk.read("out.ktx2")).colour()[0], number, "{attribute:?}");
        warning.map_or_else(|| assert_quiet(&report), |it| assert_says(&report["warnings"], it));
    }
}

#[test]
fn mattes_and_ids_stay_float_and_the_z_of_a_vector_does_not() {
    let matte = [("cryptomatte/0a1b2c3/name\0string", &b"Things"[..])];
    for (parts, wanted) in [
        (&[("Things00", RGB, &matte[..])][..], RGB),
        (
            &[("", &["L.IndexOB.X", "R", "grid.R", "material_id", "objectId.R"], &[])],
            &["L.IndexOB.X", "material_id", "objectId.R"],
        ),
        (&[("normal", &["X", "Y", "Z"], &[]), ("main", &["R", "Z"], &[])], &["main/Z"]),
    ] {
        assert_eq!(kept(&pixel(parts).convert("in.exr out.exr --to f16")), wanted);
    }
    let desk =
        Desk::with("in.exr", file((2, 1), &[("", &["pass"], &[])], |_, _, at| 4096.0 + at as f32));
    assert_says(&desk.convert("in.exr out.exr --to f16")["warnings"], "--keep 'pass'");
}

#[test]
fn a_format_that_was_not_written_is_warned_of() {
    for output in ["out.exr", "out.ktx2"] {
        let report = pixel(&[("", &["Z"], &[])]).convert(&format!("in.exr {output} --to f16"));
        assert_says(&report["warnings"], "stays f32");
    }
}

#[test]
fn channels_map_in_any_usual_spelling_and_grey_stays_grey() {
    for (names, more, values, swizzle) in [
        (&["bake.blue", "bake.green", "bake.red"][..], "", &[3.0, 2.0, 1.0, 1.0][..], None),
        (&["a", "b", "g", "r"], "", &[4.0, 3.0, 2.0, 1.0], None),
        (&["layer.Y"], "", &[1.0], Some("rrr1")),
        (&["A", "Y"], "", &[2.0, 1.0], Some("rrrg")),
        (&["A", "Y"], " --channels rgba", &[2.0, 2.0, 2.0, 1.0], None),
    ] {
        let desk = pixel(&[("", names, &[])]);
        assert_quiet(&desk.convert(&format!("in.exr out.ktx2 --to f16{more}")));
        let texture = Ktx::new(desk.read("out.ktx2"));
        assert_eq!(texture.values(0), values, "{names:?}");
        assert_eq!(["rrr1", "rrrg"].into_iter().find(|it| texture.has(it)), swizzle);
    }
}

#[test]
fn layer_takes_one_part_or_one_layer() {
    let layers = ["L.Diffuse.B", "L.Diffuse.G", "L.Diffuse.R", "L.Mist.Y"];
    let desk = pixel(&[("beauty", RGB, &[]), ("passes", &layers, &[])]);
    for (layer, values) in [
        ("beauty", &[3.0, 2.0, 1.0, 1.0][..]),
        ("Diffuse", &[13.0, 12.0, 11.0, 1.0]),
        ("passes/L.Mist", &[14.0]),
    ] {
        desk.convert(&format!("in.exr direct.ktx2 --to f16 --force --layer {layer}"));
        desk.convert(&format!("in.exr one.exr --to f16 --force --layer {layer}"));
        desk.convert("one.exr by.ktx2 --to f16 --force");
        for name in ["direct.ktx2", "by.ktx2"] {
            assert_eq!(Ktx::new(desk.read(name)).values(0), values, "{layer}");
        }
    }
    desk.refuses("in.exr none.ktx2 --to f16", "--layer takes one of \"beauty\"");
    desk.refuses("in.exr none.ktx2 --to f16 --layer gloss", "no part or layer");
}

#[test]
fn an_envmap_cube_becomes_a_cube_with_its_faces_turned() {
    let cube = |height| {
        Desk::with(
            "in.exr",
            file((2, height), &[("", &["Y"], &[("envmap\0envmap", &[1])])], |_, _, at| at as f32),
        )
    };
    let desk = cube(12);
    desk.convert("in.exr out.ktx2 --to f16");
    let texture = Ktx::new(desk.read("out.ktx2"));
    let faces = [
        [1, 0, 3, 2],
        [5, 4, 7, 6],
        [10, 11, 8, 9],
        [14, 15, 12, 13],
        [17, 16, 19, 18],
        [21, 20, 23, 22],
    ];
    assert_eq!(texture.sides(), [2, 2, 0, 0, 6, 1]);
    assert_eq!(texture.values(0), faces.concat().into_iter().map(f64::from).collect::<Vec<_>>());
    assert_says(&cube(11).convert("in.exr out.ktx2 --to f16")["warnings"], "stays flat");
}

#[test]
fn mip_levels_that_are_written_are_read_back_whole_or_not() {
    for (levels, len) in [(8, 130 * 3 + 65 + 32 + 16 + 8 + 4 + 2 + 1), (2, 130 * 3 + 65)] {
        let (wide, narrow) = ramp(4 * len);
        let desk = Desk::with("in.dds", patched(&dds(2, (130, 3), &wide), 28, &[levels]));
        desk.convert("in.dds mid.exr --to f16");
        desk.convert("mid.exr out.dds --to f16");
        assert!(desk.read("out.dds")[DDS_HEADER..] == narrow, "{levels}");
    }
}

#[test]
fn a_stale_type_is_ignored_and_put_right() {
    for stale in ["tiledimage", "deepscanline"] {
        let desk = pixel(&[("", RGB, &[("type\0string", stale.as_bytes())])]);
        desk.convert("in.exr out.exr --to f16");
        assert!(String::from_utf8_lossy(&desk.read("out.exr")).contains("scanlineimage"));
    }
}

#[test]
fn a_vector_of_two_is_not_grey() {
    let desk = pixel(&[("", &["v.X", "v.Y"], &[])]);
    desk.convert("in.exr out.ktx2 --to f32 --channels rgba");
    assert_eq!(Ktx::new(desk.read("out.ktx2")).values(0), [1.0, 2.0, 0.0, 1.0]);
}
