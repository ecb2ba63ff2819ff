//! Holds every backend to the reference on texels, here and in WebAssembly.

use halfcast::{Counts, Endian, Format, Nan, Overflow, Rounding, Rows, Texel};

use super::*;
use crate::reference::{F10, F11};

const ALPHA: f64 = 0.75;

/// The format and number of the words in a texel.
pub fn words(texel: Texel) -> (Format, usize) {
    match texel {
        Texel::Rgb(format) => (format, 3),
        Texel::Rgba(format) => (format, 4),
        _ => (Format::F32, 1),
    }
}

/// The reference's result for one texel.
fn one_texel(from: Texel, codes: &[u64], to: Texel, rules: Rules, counts: &mut Counts) -> Vec<u64> {
    let (single, double) = (layout(Format::F32), layout(Format::F64));
    let uncounted =
        |from, code, to, rules| reference::convert(from, code, to, rules, &mut Counts::default());
    let keep = Rules(Rounding::NearestEven, Overflow::Standard, Nan::Preserve);
    let (source, codes): (_, Vec<u64>) = match from {
        Texel::R11G11B10F => {
            let channels =
                [(F11, codes[0] & 0x7FF), (F11, codes[0] >> 11 & 0x7FF), (F10, codes[0] >> 22)];
            (single, channels.map(|(channel, code)| uncounted(channel, code, single, keep)).into())
        }
        Texel::Rgb9E5 => (
            single,
            reference::unpack_rgb9e5(codes[0] as u32)
                .map(|value| (value as f32).to_bits().into())
                .into(),
        ),
        _ => (layout(words(from).0), codes.into()),
    };
    let rgb = [codes[0], codes[1], codes[2]];
    // From a format to itself, `Quiet` copies the bits of a NaN.
    let rules = if from == to && rules.2 == Nan::Quiet {
        Rules(rules.0, rules.1, Nan::Preserve)
    } else {
        rules
    };
    match to {
        Texel::R11G11B10F => vec![reference::pack_r11g11b10f(source, rgb, rules, counts).into()],
        Texel::Rgb9E5 => vec![reference::pack_rgb9e5(source, rgb, counts).into()],
        _ => {
            let (target, channels) = (layout(words(to).0), words(to).1);
            let mut results: Vec<u64> = codes
                .iter()
                .take(channels)
                .map(|&code| reference::convert(source, code, target, rules, counts))
                .collect();
            results.resize(channels, uncounted(double, ALPHA.to_bits(), target, rules));
            results
        }
    }
}

pub fn check(from: Texel, codes: &[u64], to: Texel, rules: Rules, height: usize, order: Endian) {
    let ((source, per_texel), target) = (words(from), words(to).0);
    let width = codes.len() / per_texel / height;
    let (codes, mut counts) = (&codes[..width * height * per_texel], Counts::default());
    let results: Vec<u64> = codes
        .chunks(per_texel)
        .flat_map(|texel| one_texel(from, texel, to, rules, &mut counts))
        .collect();

    let (read, written) = (width * from.size(), width * to.size());
    let src = padded(&in_order(order, source.size(), &to_bytes(source, codes)), read, 5, 0xFF);
    let expected =
        padded(&in_order(order, target.size(), &to_bytes(target, &results)), written, 3, 0xC3);
    let rows = Rows::new(width, height).source_pitch(read + 5).target_pitch(written + 3);
    for backend in backends() {
        let converter = converter(backend, rules).source_endian(order).target_endian(order);
        let mut dst = vec![0xC3; expected.len()];
        let found = converter.convert_pixels(from, &src, to, &mut dst, rows, ALPHA).unwrap();
        let wrong = (dst != expected).then(|| (0..dst.len()).find(|&at| dst[at] != expected[at]));
        assert_eq!(
            (wrong, found),
            (None, counts),
            "{from:?} to {to:?} on {backend}, {rules:?}, {rows:?}"
        );
    }
}

fn texels() -> Vec<Texel> {
    let plain = Format::ALL.iter().flat_map(|&format| [Texel::Rgb(format), Texel::Rgba(format)]);
    plain.chain([Texel::R11G11B10F, Texel::Rgb9E5]).collect()
}

pub fn every_layout_converts_to_every_other() {
    for from in texels() {
        let (format, per_texel) = words(from);
        for to in texels() {
            for (width, height, order) in [
                (1, 1, Endian::Little),
                (1, 70, Endian::Little),
                (3, 21, Endian::Big),
                (257, 2, Endian::Big),
                (2600, 1, Endian::Little),
            ] {
                check(
                    from,
                    &noise(format, width * height * per_texel, 14),
                    to,
                    DEFAULT,
                    height,
                    order,
                );
            }
        }
    }
}

pub fn r11g11b10f_rounds_every_midpoint_by_every_rule() {
    for from in [Format::F64, Format::F32] {
        let inputs = [telling_inputs(from, F11), telling_inputs(from, F10)].concat();
        let grey: Vec<u64> = inputs.iter().flat_map(|&code| [code; 3]).collect();
        for rules in all_rules() {
            // The rules for special values need fewer inputs than the roundings.
            let whole = (rules.1, rules.2) == (Overflow::Standard, Nan::Quiet);
            check(
                Texel::Rgb(from),
                if whole { &grey } else { &inputs[inputs.len() / 2..] },
                Texel::R11G11B10F,
                rules,
                1,
                Endian::Little,
            );
        }
    }
}

pub fn rgb9e5_follows_the_specification_at_every_midpoint() {
    for from in [Format::F64, Format::F32] {
        let code = |value: f64| {
            if from == Format::F64 { value.to_bits() } else { (value as f32).to_bits().into() }
        };
        let mut codes = Vec::new();
        for step in (-26..9).map(reference::power_of_two) {
            for point in (1..=1024).map(|halves| code(f64::from(halves) * step / 2.0)) {
                codes.extend([point - 1, 0, 0, 0, point, 0, 0, 0, point + 1]);
                codes.extend([
                    point - 1,
                    point,
                    code(300.0 * step),
                    code(511.0 * step),
                    point + 1,
                    point,
                ]);
            }
        }
        codes.extend(telling_inputs(from, F10));
        check(Texel::Rgb(from), &codes, Texel::Rgb9E5, DEFAULT, 1, Endian::Little);
    }
}

pub fn every_channel_code_is_decoded() {
    let floats: Vec<u64> =
        (0..2048).map(|code| code | (2047 - code) << 11 | (code % 1024) << 22).collect();
    let shared: Vec<u64> = (0..32 * 512)
        .map(|i| (i / 512) << 27 | (i % 512) | (!i % 512) << 9 | ((i + 7) % 512) << 18)
        .collect();
    for &nan in Nan::ALL {
        let rules = Rules(Rounding::NearestEven, Overflow::Standard, nan);
        for to in [Texel::Rgb(Format::F32), Texel::Rgba(Format::F16), Texel::R11G11B10F] {
            check(Texel::R11G11B10F, &floats, to, rules, 1, Endian::Little);
            check(Texel::Rgb9E5, &shared, to, rules, 1, Endian::Little);
        }
    }
}
