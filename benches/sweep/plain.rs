//! The calls on plain values: slices, bytes and rows.

use std::hint::black_box;
use std::mem::MaybeUninit;

use bytemuck::{cast_slice, cast_slice_mut};
use halfcast::{
    Converter, Element, Endian, F8E4M3Fn, Format, Nan, Overflow, Rounding, Rows, bf16, f16,
};

use crate::LENGTHS;
use crate::checks::{in_order, padded};
use crate::reference::Rules;
use crate::results::Sweep;
use crate::support::{DEFAULT, check, each, weights};

const CASTS: usize = 1000;

pub const RULES: [(&str, Rules); 3] = [
    ("", DEFAULT),
    (", saturating", Rules(Rounding::NearestEven, Overflow::Saturate, Nan::Zero)),
    (", rounding up", Rules(Rounding::Up, Overflow::Standard, Nan::Preserve)),
];

pub const ORDERS: [(&str, Endian, Endian); 3] = [
    ("", Endian::Little, Endian::Little),
    (", from big-endian", Endian::Big, Endian::Little),
    (", to big-endian", Endian::Little, Endian::Big),
];

/// The obvious loop over a function of `half`, on so many values.
fn looping<S: Element, D: Element>(
    len: usize,
    convert: impl Fn(S) -> D + 'static,
) -> Box<dyn FnMut()> {
    let (src, mut dst, convert) = (weights::<S>(len), vec![D::zeroed(); len], each(convert));
    Box::new(move || convert(black_box(&src), black_box(&mut dst)))
}

/// That loop for the same pair if `half` has it, and else from f32 to f16.
pub fn obvious(from: Format, to: Format, len: usize) -> Box<dyn FnMut()> {
    match (from, to) {
        (Format::F64, Format::F16) => looping(len, f16::from_f64),
        (Format::F64, Format::Bf16) => looping(len, bf16::from_f64),
        (Format::F32, Format::Bf16) => looping(len, bf16::from_f32),
        (Format::F16, Format::F64) => looping(len, f16::to_f64),
        (Format::F16, Format::F32) => looping(len, f16::to_f32),
        (Format::Bf16, Format::F64) => looping(len, bf16::to_f64),
        (Format::Bf16, Format::F32) => looping(len, bf16::to_f32),
        _ => looping(len, f16::from_f32),
    }
}

pub fn sweep(sweep: &mut Sweep, converter: Converter) {
    // The 8-bit formats share their kernels, so one stands for all.
    fn from<S: Element>(sweep: &mut Sweep, converter: Converter) {
        let targets =
            [pair::<S, f64>, pair::<S, f32>, pair::<S, f16>, pair::<S, bf16>, pair::<S, F8E4M3Fn>];
        targets.iter().for_each(|pair| pair(sweep, converter));
    }
    let sources = [from::<f64>, from::<f32>, from::<f16>, from::<bf16>, from::<F8E4M3Fn>];
    sources.iter().for_each(|from| from(sweep, converter));
}

fn pair<S: Element, D: Element>(sweep: &mut Sweep, converter: Converter) {
    let (from, to) = (S::FORMAT, D::FORMAT);
    for (name, rules) in RULES {
        let converter = converter.rounding(rules.0).overflow(rules.1).nan(rules.2);
        let case = format!("{from} → {to}{name}");
        for len in LENGTHS {
            let src = weights::<S>(len);
            let expected = converter.to_vec::<S, D>(&src);
            check(from, cast_slice(&src), to, cast_slice(&expected), rules);
            let mut pair = Pair {
                sweep,
                converter,
                case: &case,
                from,
                to,
                src: cast_slice(&src),
                expected: cast_slice(&expected),
            };
            pair.typed::<S, D>();
            pair.bytes();
            if len == LENGTHS[LENGTHS.len() - 1] {
                pair.rows();
            }
        }
    }
}

/// An input, and what the reference makes of it.
struct Pair<'a> {
    sweep: &'a mut Sweep,
    converter: Converter,
    case: &'a str,
    from: Format,
    to: Format,
    src: &'a [u8],
    expected: &'a [u8],
}

impl Pair<'_> {
    fn typed<S: Element, D: Element>(&mut self) {
        let (converter, src, expected) =
            (self.converter, cast_slice::<u8, S>(self.src), self.expected);
        let (len, mut theirs) = (src.len(), obvious(self.from, self.to, src.len()));
        let mut race = |call, ours: &mut dyn FnMut(&[S], &mut [D])| {
            let mut dst = vec![D::zeroed(); len];
            ours(src, &mut dst);
            assert!(cast_slice::<D, u8>(&dst) == expected, "{call} is wrong");
            self.sweep.race(
                (call, self.case, len),
                &mut || ours(black_box(src), black_box(&mut dst)),
                &mut theirs,
            );
        };
        race("convert", &mut |src, dst| converter.convert(src, dst).unwrap());
        race("convert_counting", &mut |src, dst| {
            _ = black_box(converter.convert_counting(src, dst))
        });

        // Each call takes one value, so one length tells all.
        if len == CASTS {
            let (cast, mut dst) =
                (each(move |value| converter.cast(value)), vec![D::zeroed(); len]);
            cast(src, &mut dst);
            assert!(cast_slice::<D, u8>(&dst) == expected, "cast is wrong");
            let case = format!("{}, {CASTS} times", self.case);
            self.sweep.race(
                ("cast", &case, 1),
                &mut || cast(black_box(src), black_box(&mut dst)),
                &mut theirs,
            );
        }

        let mut room = vec![MaybeUninit::<D>::uninit(); len];
        assert!(cast_slice::<D, u8>(converter.convert_uninit(src, &mut room).unwrap()) == expected);
        let ours = &mut || _ = black_box(converter.convert_uninit(black_box(src), &mut room));
        self.sweep.race(("convert_uninit", self.case, len), ours, &mut theirs);
        // The loop needs a new vector too.
        self.sweep.race(
            ("to_vec", self.case, len),
            &mut || _ = black_box(converter.to_vec::<S, D>(black_box(src))),
            &mut || {
                black_box(Vec::<D>::with_capacity(len));
                theirs();
            },
        );

        // Both sides put back the input that a conversion in place destroys.
        let (mut own, mut other) = (src.to_vec(), src.to_vec());
        let Ok(results) = converter.convert_in_place::<S, D>(&mut own) else { return };
        assert!(cast_slice::<D, u8>(results) == expected);
        let theirs = &mut || {
            black_box(&mut other).copy_from_slice(src);
            theirs();
        };
        let ours = &mut || {
            own.copy_from_slice(src);
            _ = black_box(converter.convert_in_place::<S, D>(black_box(&mut own)));
        };
        self.sweep.race(("convert_in_place", self.case, len), ours, theirs);
        let (from, to, own) = (self.from, self.to, cast_slice_mut::<S, u8>(&mut own));
        for (name, source, target) in ORDERS {
            let (converter, src) = (
                converter.source_endian(source).target_endian(target),
                in_order(source, from.size(), self.src),
            );
            let ours = |own: &mut [u8]| {
                own.copy_from_slice(&src);
                _ = black_box(converter.convert_bytes_in_place(
                    black_box(from),
                    black_box(to),
                    own,
                ));
            };
            ours(own);
            assert!(own.starts_with(&in_order(target, to.size(), expected)));
            self.sweep.race(
                ("convert_bytes_in_place", &[self.case, name].concat(), len),
                &mut || ours(own),
                theirs,
            );
        }
    }

    fn bytes(&mut self) {
        let Self { from, to, .. } = *self;
        let len = self.src.len() / from.size();
        for (name, source, target) in ORDERS {
            let converter = self.converter.source_endian(source).target_endian(target);
            let (src, expected) = (
                in_order(source, from.size(), self.src),
                in_order(target, to.size(), self.expected),
            );
            type Convert<'a> = &'a mut dyn FnMut(Format, &[u8], Format, &mut [u8]);
            let mut race = |call, ours: Convert<'_>| {
                let mut dst = vec![0; expected.len()];
                ours(from, &src, to, &mut dst);
                assert!(dst == expected, "{call} is wrong");
                let ours = &mut || ours(from, &src, to, &mut dst);
                self.sweep.race(
                    (call, &[self.case, name].concat(), len),
                    ours,
                    &mut obvious(from, to, len),
                );
            };
            race("convert_bytes", &mut |from, src, to, dst| {
                _ = black_box(converter.convert_bytes(from, src, to, dst))
            });
            race("convert_bytes_uncounted", &mut |from, src, to, dst| {
                converter.convert_bytes_uncounted(from, src, to, dst).unwrap()
            });
        }
    }

    fn rows(&mut self) {
        let Self { converter, from, to, .. } = *self;
        for width in [1, 2, 3, 4, 5, 8, 13, 16, 33, 64, 100, 500] {
            let mut heights = vec![2, 16_usize.div_ceil(width).max(2), 4096 / width];
            heights.dedup();
            for (height, gaps) in heights
                .into_iter()
                .flat_map(|it| [(20, 0), (0, 6), (20, 26)].map(|gaps| (it, gaps)))
            {
                let (len, read, written) = (width * height, width * from.size(), width * to.size());
                let src = padded(&self.src[..height * read], read, gaps.0, 0);
                let expected = padded(&self.expected[..height * written], written, gaps.1, 0);
                let rows = Rows::new(width, height)
                    .source_pitch(read + gaps.0)
                    .target_pitch(written + gaps.1);
                let ours = |dst: &mut [u8]| {
                    _ = black_box(converter.convert_rows(from, &src, to, dst, black_box(rows)))
                };
                let mut dst = vec![0; expected.len()];
                ours(&mut dst);
                assert!(dst == expected, "convert_rows is wrong");
                // The loop is run for each row.
                let mut row = obvious(from, to, width);
                let case = format!(
                    "{}, {height} rows of {width}, gaps of {} and {}",
                    self.case, gaps.0, gaps.1
                );
                self.sweep.race(("convert_rows", &case, len), &mut || ours(&mut dst), &mut || {
                    (0..height).for_each(|_| row())
                });
            }
        }
    }
}
