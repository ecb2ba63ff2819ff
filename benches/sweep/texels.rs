//! The calls on pixels and on integer channels, beside a loop from f32 to f16 over as many values.

use std::hint::black_box;

use halfcast::{Converter, Endian, Format, IntegerFormat, Rows, Texel};

use crate::LENGTHS;
use crate::checks::{in_order, padded, texels, to_codes};
use crate::plain::{ORDERS, obvious};
use crate::results::Sweep;
use crate::support::{DEFAULT, Data};

pub fn sweep(sweep: &mut Sweep, converter: Converter) {
    let plain = [Format::F32, Format::F16].map(|format| [Texel::Rgb(format), Texel::Rgba(format)]);
    let layouts = [plain.as_flattened(), &[Texel::R11G11B10F, Texel::Rgb9E5]].concat();
    for (&from, &to) in layouts.iter().flat_map(|from| layouts.iter().map(move |to| (from, to))) {
        let narrow = [1, 2, 3, 4, 8, 17].into_iter().flat_map(|width| [(width, 6), (width, 500)]);
        for shape in LENGTHS.map(|len| (len, 1)).into_iter().chain(narrow) {
            pixels(sweep, converter, (from, to), shape);
        }
    }
    for &integers in IntegerFormat::ALL {
        for floats in [Format::F32, Format::F16, Format::F64] {
            LENGTHS.into_iter().for_each(|len| channels(sweep, converter, (integers, floats), len));
        }
    }
}

fn pixels(
    sweep: &mut Sweep,
    converter: Converter,
    (from, to): (Texel, Texel),
    (width, height): (usize, usize),
) {
    // Colours, which have no sign.
    let (texels, mut tight) = (width * height, vec![0; width * height * from.size()]);
    let mut colours = Data::Weights.bytes(Format::F32, Format::F32, 3 * texels);
    colours.iter_mut().skip(3).step_by(4).for_each(|byte| *byte &= 0x7F);
    converter
        .convert_pixels(
            Texel::Rgb(Format::F32),
            &colours,
            from,
            &mut tight,
            Rows::new(texels, 1),
            1.0,
        )
        .unwrap();
    texels::check(
        from,
        &to_codes(texels::words(from).0, &tight),
        to,
        DEFAULT,
        height,
        Endian::Little,
    );

    let (read, written, gap) = (width * from.size(), width * to.size(), 20);
    let (src, mut dst) = (padded(&tight, read, gap, 0), vec![0; height * (written + gap)]);
    let rows = Rows::new(width, height).source_pitch(read + gap).target_pitch(written + gap);
    let (case, mut row) = (
        format!("{from:?} → {to:?}, {height} rows of {width}"),
        obvious(Format::F32, Format::F16, 3 * width),
    );
    let ours = &mut || {
        _ = black_box(converter.convert_pixels(from, &src, to, &mut dst, black_box(rows), 1.0))
    };
    sweep
        .race(("convert_pixels", &case, 3 * texels), ours, &mut || (0..height).for_each(|_| row()));
}

fn channels(
    sweep: &mut Sweep,
    converter: Converter,
    (integers, floats): (IntegerFormat, Format),
    len: usize,
) {
    // Each code comes back from its float. f16 holds too few digits for all codes of 16 bits, but not for
    // these, which are near zero.
    let codes: Vec<u8> = (0..len)
        .flat_map(|at| ((at * 37 % 251) as u16).to_le_bytes().into_iter().take(integers.size()))
        .collect();
    let mut values = vec![0; len * floats.size()];
    if converter.decode_integers(integers, &codes, floats, &mut values).is_err() {
        return;
    }
    for (name, source, target) in ORDERS {
        let converter = converter.source_endian(source).target_endian(target);
        let theirs = &mut obvious(Format::F32, Format::F16, len);
        let (src, mut dst) = (in_order(source, integers.size(), &codes), vec![0; values.len()]);
        let ours = |dst: &mut [u8]| {
            _ = black_box(converter.decode_integers(black_box(integers), &src, floats, dst))
        };
        ours(&mut dst);
        assert!(dst == in_order(target, floats.size(), &values), "decode_integers is wrong");
        sweep.race(
            ("decode_integers", &format!("{integers} → {floats}{name}"), len),
            &mut || ours(&mut dst),
            theirs,
        );

        let (src, mut dst) = (in_order(source, floats.size(), &values), vec![0; codes.len()]);
        let ours = |dst: &mut [u8]| {
            _ = black_box(converter.encode_integers(floats, &src, black_box(integers), dst))
        };
        ours(&mut dst);
        assert!(
            dst == in_order(target, integers.size(), &codes),
            "{integers} does not come back from {floats}"
        );
        sweep.race(
            ("encode_integers", &format!("{floats} → {integers}{name}"), len),
            &mut || ours(&mut dst),
            theirs,
        );
    }
}
