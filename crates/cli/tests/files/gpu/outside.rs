//! DDS outputs as the `dds` crate reads them.

use std::io::Cursor;

use ::dds::{ColorFormat, Decoder, Format, ImageViewMut};

use super::{linear, picture};
use crate::desk::Desk;

#[test]
fn the_dds_crate_reads_each_face_and_level_of_every_format() {
    let value = |face: u32, channel: usize| (1 + face + channel as u32) as f32 / 8.0;
    let desk = Desk::with("in.dds", picture((5, 30), |_, y, channel| value(y / 5, channel)));
    for (to, format, tolerance) in [
        ("f16", Format::R16G16B16A16_FLOAT, 0.0),
        ("f32", Format::R32G32B32_FLOAT, 0.0),
        ("r11g11b10f", Format::R11G11B10_FLOAT, 0.0),
        ("rgb9e5", Format::R9G9B9E5_SHAREDEXP, 0.0),
        ("unorm8", Format::R8G8B8A8_UNORM, 0.002),
        ("unorm16", Format::R16G16B16A16_UNORM, 0.00001),
        ("srgb8", Format::R8G8B8A8_UNORM, 0.005),
        ("bc6h", Format::BC6H_UF16, 0.002),
    ] {
        desk.convert(&format!("in.dds out.dds --to {to} --cube --mips --force"));
        let file = desk.read("out.dds");
        let mut decoder = Decoder::new(Cursor::new(&file)).unwrap();
        assert_eq!((decoder.format(), decoder.header().is_srgb()), (format, to == "srgb8"));
        assert!(decoder.header().is_cube_map());
        for (face, side) in (0..6).flat_map(|face| [5, 2, 1].map(|side| (face, side))) {
            let (size, mut bytes) =
                (decoder.surface_info().unwrap().size(), vec![0; 12 * side * side]);
            decoder
                .read_surface(ImageViewMut::new(&mut bytes, size, ColorFormat::RGB_F32).unwrap())
                .unwrap();
            for (at, &found) in bytes.as_chunks().0.iter().enumerate() {
                let found = f64::from(f32::from_ne_bytes(found));
                let found = if to == "srgb8" { linear(found) } else { found };
                assert!(
                    (found - f64::from(value(face, at % 3))).abs() <= tolerance,
                    "{to} {face} {side}: {found}"
                );
            }
        }
        assert!(decoder.is_done());
        assert_eq!(decoder.into_reader().position(), file.len() as u64);
    }
}
