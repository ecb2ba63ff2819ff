//! The calls that are compared: a group for each part of the public API. A group draws new lengths,
//! rules and values each time that it runs.

use halfcast::{
    Converter, Element, Endian, F8E4M3Fn, F8E4M3Fnuz, F8E5M2, F8E5M2Fnuz, Format, IntegerFormat,
    Rows, Scaled, Scales, Scheme, Texel, bf16, f16,
};

use crate::inputs::{Inputs, Mix};
use crate::judge::{Judge, Peers};

type Group = fn(&mut Judge, &mut Inputs);

pub const GROUPS: [(&str, Group); 6] = [
    ("buffers", buffers),
    ("casts", casts),
    ("rows", rows),
    ("pixels", pixels),
    ("scaled", scaled),
    ("integers", integers),
];

/// The formats that scaled matrices are made from and decoded to.
const WEIGHTS: [Format; 3] = [Format::F32, Format::F16, Format::Bf16];

fn pairs() -> impl Iterator<Item = (Format, Format)> {
    Format::ALL.iter().flat_map(|&from| Format::ALL.iter().map(move |&to| (from, to)))
}

/// Only a conversion to f16 uses the instruction that Bochs gets wrong.
fn peers(to: Format) -> Peers {
    if to == Format::F16 { Peers::F16c } else { Peers::F16cAndPortable }
}

/// Converts one buffer with counts, and again without.
fn buffer(
    judge: &mut Judge,
    inputs: &mut Inputs,
    (from, to): (Format, Format),
    (converter, endian): (Converter, Endian),
    (mix, count): (Mix, usize),
    peers: Peers,
) {
    // A few values are skipped, so that sources start at many alignments.
    let skipped = inputs.within(0..16);
    let src = &inputs.values(from, mix, endian, skipped + count)[skipped * from.size()..];
    let what = format_args!("{count} {mix:?} values from {from} to {to}");
    let (rules, bytes) = ((converter, peers), count * to.size());
    judge.compare(what, rules, bytes, |c, dst| c.convert_bytes(from, src, to, dst));
    judge.compare(format_args!("{what}, uncounted"), rules, bytes, |c, dst| {
        c.convert_bytes_uncounted(from, src, to, dst)
    });
}

fn buffers(judge: &mut Judge, inputs: &mut Inputs) {
    for pair in pairs() {
        // Every length up to a little over two registers, and then some of each longer kind.
        let mut cases: Vec<_> = (0..=66).map(|count| (inputs.pick(&Mix::ALL), count)).collect();
        for mix in Mix::ALL {
            let edge = inputs.pick(&[128, 256, 512, 1024]);
            let lengths = [67..128, 128..512, 128..512, edge - 1..edge + 2, 512..1500, 2049..5000];
            cases.extend(lengths.map(|range| (mix, inputs.within(range))));
        }
        for case in cases {
            let rules = inputs.rules();
            buffer(judge, inputs, pair, rules, case, peers(pair.1));
        }
    }
}

/// Buffers larger than the emulated CPU's caches, whose stores stream.
pub fn streamed(judge: &mut Judge, inputs: &mut Inputs, full: bool) {
    const BYTES: usize = 16 << 20;
    // The first has a direct loop, and the second goes by tiles.
    let few = [(Format::F16, Format::F32), (Format::Bf16, Format::F64)];
    // The 8-bit formats share their kernels, so one stands for all.
    let distinct = |format: Format| format.size() > 1 || format == Format::F8E4M3Fn;
    let chosen =
        |&(from, to): &_| few.contains(&(from, to)) || full && distinct(from) && distinct(to);
    for (from, to) in pairs().filter(chosen) {
        let count = BYTES / (from.size() + to.size()) + inputs.within(0..64);
        let rules = (Converter::new(), Endian::Little);
        buffer(judge, inputs, (from, to), rules, (Mix::Spiked, count), Peers::F16c);
    }
}

fn casts(judge: &mut Judge, inputs: &mut Inputs) {
    fn cast<S: Element, D: Element>(judge: &mut Judge, inputs: &mut Inputs) {
        let (from, to) = (S::FORMAT, D::FORMAT);
        for mix in Mix::ALL.repeat(2) {
            let src = inputs.values(from, mix, Endian::NATIVE, 16);
            let what = format_args!("casts of {src:02x?} from {from} to {to}");
            judge.compare(what, (inputs.rules().0, peers(to)), 16 * to.size(), |c, dst| {
                for (src, dst) in src.chunks(from.size()).zip(dst.chunks_mut(to.size())) {
                    let value: D = c.cast(bytemuck::pod_read_unaligned::<S>(src));
                    dst.copy_from_slice(bytemuck::bytes_of(&value));
                }
                Ok(())
            });
        }
    }
    macro_rules! every_pair {
        ($($type:ty),*) => {
            fn from<S: Element>(judge: &mut Judge, inputs: &mut Inputs) {
                $(cast::<S, $type>(judge, inputs);)*
            }
            $(from::<$type>(judge, inputs);)*
        };
    }
    every_pair!(f64, f32, f16, bf16, F8E5M2, F8E4M3Fn, F8E4M3Fnuz, F8E5M2Fnuz);
}

/// A rectangle of items of `sizes` bytes, and the bytes in its two buffers. The source's padding is a
/// multiple of `step`, so that its rows hold the values that were meant.
fn rectangle(
    inputs: &mut Inputs,
    width: usize,
    sizes: (usize, usize),
    step: usize,
) -> (Rows, usize, usize) {
    let height = inputs.within(1..3 + 400 / width.max(10));
    let (from, to) = (width * sizes.0, width * sizes.1);
    let source = from + step * inputs.pick(&[0, 0, 1, 5, 32]);
    let target = inputs.pick(&[to, to + 1, to + 24, to.next_multiple_of(256)]);
    let rows = Rows::new(width, height).source_pitch(source).target_pitch(target);
    (rows, (height - 1) * source + from, (height - 1) * target + to)
}

fn rows(judge: &mut Judge, inputs: &mut Inputs) {
    for (from, to) in pairs() {
        for mix in Mix::ALL {
            for widths in [1..5, 5..32, 32..70, 70..600] {
                let ((converter, endian), width) = (inputs.rules(), inputs.within(widths));
                let (rows, read, written) =
                    rectangle(inputs, width, (from.size(), to.size()), from.size());
                let src = inputs.values(from, mix, endian, read / from.size());
                let what = format_args!("{mix:?} {rows:?} from {from} to {to}");
                judge.compare(what, (converter, peers(to)), written, |c, dst| {
                    c.convert_rows(from, &src, to, dst, rows)
                });
            }
        }
    }
}

fn pixels(judge: &mut Judge, inputs: &mut Inputs) {
    let plain = Format::ALL.iter().flat_map(|&format| [Texel::Rgb(format), Texel::Rgba(format)]);
    let texels: Vec<_> = plain.chain([Texel::R11G11B10F, Texel::Rgb9E5]).collect();
    let channel = |texel| match texel {
        Texel::Rgb(format) | Texel::Rgba(format) => Some(format),
        _ => None,
    };
    for (&from, &to) in texels.iter().flat_map(|from| texels.iter().map(move |to| (from, to))) {
        for widths in [1..12, 12..70, 70..700] {
            let ((converter, endian), mix) = (inputs.rules(), inputs.pick(&Mix::ALL));
            let (width, step) = (inputs.within(widths), channel(from).map_or(4, Format::size));
            let (rows, read, written) = rectangle(inputs, width, (from.size(), to.size()), step);
            let src = match channel(from) {
                Some(format) => inputs.values(format, mix, endian, read / step),
                None => inputs.noise(read),
            };
            let alpha = inputs.pick(&[1.0, 0.3, -0.0, 1e9, f64::NAN]);
            let what = format_args!("{mix:?} {rows:?} from {from:?} to {to:?}, alpha {alpha}");
            let peers = channel(to).map_or(Peers::F16cAndPortable, peers);
            judge.compare(what, (converter, peers), written, |c, dst| {
                c.convert_pixels(from, &src, to, dst, rows, alpha)
            });
        }
    }
}

fn scaled(judge: &mut Judge, inputs: &mut Inputs) {
    for &scheme in Scheme::ALL {
        let block = (1..).find(|&columns| Scaled::new(scheme, 1, columns).is_ok()).unwrap();
        for &scales in Scales::ALL {
            for (from, mix) in WEIGHTS.iter().flat_map(|&from| Mix::ALL.map(|mix| (from, mix))) {
                // Besides a small shape: rows longer than a tile, or two blocks of 128 down or across.
                let large = match inputs.within(0..3) {
                    0 => (1..3, 2049..2400),
                    1 => (129..134, 1..20),
                    _ => (3..12, 129..400),
                };
                for (rows, columns) in [(1..5, 1..130), large] {
                    let rows = inputs.within(rows);
                    let columns = inputs.within(columns).next_multiple_of(block);
                    let matrix = Scaled::new(scheme, rows, columns).unwrap().scales(scales);
                    round_trip(judge, inputs, (from, mix), matrix, (scheme, rows * columns));
                }
            }
        }
    }
}

/// Finds a matrix's peak and encodes it. Then it decodes the result, and noise of the same shape.
fn round_trip(
    judge: &mut Judge,
    inputs: &mut Inputs,
    (from, mix): (Format, Mix),
    matrix: Scaled,
    (scheme, count): (Scheme, usize),
) {
    let (converter, endian) = inputs.rules();
    let (src, rules) =
        (inputs.values(from, mix, endian, count), (converter, Peers::F16cAndPortable));
    let what = format_args!("{mix:?} {from} as {matrix:?}");
    judge.compare(format_args!("the peak of {what}"), rules, 0, |c, _| {
        c.peak(from, &src).map(f32::to_bits)
    });

    let (cut, bytes) = (matrix.code_bytes(), matrix.code_bytes() + matrix.scale_bytes());
    let (quantized, encoded) =
        judge.compare(format_args!("quantizing {what}"), rules, bytes, |c, dst| {
            let (codes, scales) = dst.split_at_mut(cut);
            c.quantize(from, &src, matrix, codes, scales)
        });
    let matrix = match quantized.tensor_scale {
        Some(scale) if scheme == Scheme::Nvfp4 => matrix.tensor_scale(scale).unwrap(),
        _ => matrix,
    };
    for (name, encoded) in
        [("the codes", encoded.to_vec()), ("noise in place", inputs.noise(bytes))]
    {
        let (to, (codes, scales)) = (inputs.pick(&WEIGHTS), encoded.split_at(cut));
        let what = format_args!("dequantizing to {to} {name} of {what}");
        judge.compare(what, (converter, peers(to)), count * to.size(), |c, dst| {
            c.dequantize(matrix, codes, scales, to, dst)
        });
    }
}

fn integers(judge: &mut Judge, inputs: &mut Inputs) {
    for &integer in IntegerFormat::ALL {
        for &float in Format::ALL {
            for mix in Mix::ALL {
                // Whole texels of four values, which `Srgba8` needs.
                let longest = inputs.pick(&[8, 128, 700]);
                let count = 4 * inputs.within(0..longest);
                let (converter, endian) = inputs.rules();
                let src = inputs.values(float, mix, endian, count);
                let what = format_args!("{count} {mix:?} values from {float} to {integer}");
                judge.compare(
                    what,
                    (converter, Peers::F16cAndPortable),
                    count * integer.size(),
                    |c, dst| c.encode_integers(float, &src, integer, dst),
                );
                let src = inputs.noise(count * integer.size());
                let what = format_args!("{count} values from {integer} to {float}");
                judge.compare(what, (converter, peers(float)), count * float.size(), |c, dst| {
                    c.decode_integers(integer, &src, float, dst)
                });
            }
        }
    }
}
