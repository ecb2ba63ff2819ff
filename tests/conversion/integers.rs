//! Integer texels against arithmetic on whole numbers.

use std::cmp::Ordering;

use halfcast::IntegerFormat::{Srgb8, Srgba8, Unorm8, Unorm16};
use halfcast::{Converter, Counts, Endian, Error, Format, IntegerFormat, Rounding};

use crate::reference::{Value, layout};
use crate::support::*;

/// The product of `factors` and 2^`shift`, in words from the highest down.
fn product(factors: impl Iterator<Item = u64>, shift: u32) -> Vec<u64> {
    let mut words = vec![1];
    for factor in factors.chain([1 << (shift % 64)]) {
        let mut carry = 0;
        for word in &mut words {
            carry += u128::from(*word) * u128::from(factor);
            (*word, carry) = (carry as u64, carry >> 64);
        }
        words.extend((carry > 0).then_some(carry as u64));
    }
    words.reverse();
    words.resize(words.len() + shift as usize / 64, 0);
    words
}

/// How a value from 0 to 2 compares with the exact one that lies `halves` half codes up.
fn compare(value: f64, format: IntegerFormat, halves: u64) -> Ordering {
    if halves == 0 || value < 1e-9 {
        return if halves == 0 { value.total_cmp(&0.0) } else { Ordering::Less };
    }
    compare_parts(parts(value).0, parts(value).1, format, halves)
}

/// A normal value as a whole number, and the power of two that divides it.
fn parts(value: f64) -> (u64, u32) {
    (value.to_bits() & ((1 << 52) - 1) | 1 << 52, 1075 - (value.to_bits() >> 52) as u32)
}

fn compare_parts(significand: u64, shift: u32, format: IntegerFormat, halves: u64) -> Ordering {
    // The exact value is (top/bottom)^(power/root).
    let (top, bottom, power, root) = match format {
        Unorm8 => (halves, 510, 1, 1),
        Unorm16 => (halves, 131_070, 1, 1),
        _ if halves * 100_000 <= 4045 * 510 => (halves * 100, 510 * 1292, 1, 1),
        _ => (halves * 1000 + 55 * 510, 1055 * 510, 12, 5),
    };
    let times = std::iter::repeat_n;
    let left = product(times(significand, root).chain(times(bottom, power)), 0);
    let right = product(times(top, power), shift * root as u32);
    (left.len(), left).cmp(&(right.len(), right))
}

fn largest(format: IntegerFormat) -> u64 {
    (1 << (8 * format.size())) - 1
}

fn bytes_of(format: IntegerFormat, codes: impl Iterator<Item = u64>) -> Vec<u8> {
    codes.flat_map(|code| code.to_le_bytes().into_iter().take(format.size())).collect()
}

fn decoded(converter: Converter, from: IntegerFormat, src: &[u8], to: Format) -> (Vec<u8>, Counts) {
    let mut dst = vec![0xA5; src.len() / from.size() * to.size()];
    let counts = converter.decode_integers(from, src, to, &mut dst).unwrap();
    (dst, counts)
}

fn encoded(converter: Converter, from: Format, src: &[u8], to: IntegerFormat) -> (Vec<u8>, Counts) {
    let mut dst = vec![0xA5; src.len() / from.size() * to.size()];
    let counts = converter.encode_integers(from, src, to, &mut dst).unwrap();
    (dst, counts)
}

fn finite(format: Format, code: u64) -> f64 {
    match layout(format).decode(code) {
        (false, Value::Finite(value)) => value,
        _ => panic!("{code:#X} is no positive {format}"),
    }
}

#[test]
fn every_code_is_rounded_once_in_every_format_and_direction() {
    for (from, &to) in
        [Unorm8, Unorm16, Srgb8].into_iter().flat_map(|it| std::iter::repeat(it).zip(Format::ALL))
    {
        let src = bytes_of(from, 0..=largest(from));
        let [down, zero, up, nearest] =
            [Rounding::Down, Rounding::TowardZero, Rounding::Up, Rounding::NearestEven].map(|it| {
                let converter = Converter::new().rounding(it);
                let (bytes, counts) = decoded(converter, from, &src, to);
                for backend in backends() {
                    assert!(decoded(converter.backend(backend), from, &src, to).0 == bytes);
                }
                let codes = to_codes(to, &bytes);
                let zeros = codes.iter().filter(|&&code| code == 0).count() as u64;
                assert_eq!((counts.values, counts.underflowed), (largest(from) + 1, zeros - 1));
                codes
            });
        assert!(down == zero);
        for code in 0..=largest(from) {
            let at = code as usize;
            let (low, high) = (finite(to, down[at]), finite(to, up[at]));
            if code == 0 || code == largest(from) {
                assert_eq!([low, high, finite(to, nearest[at])], [code.min(1) as f64; 3]);
                continue;
            }
            let sides = [low, high].map(|it| compare(it, from, 2 * code));
            assert_eq!(sides, [Ordering::Less, Ordering::Greater], "{from} {code} to {to}");
            assert_eq!(up[at], down[at] + 1, "{from} {code} to {to}");
            let is_low = match to {
                Format::F64 => is_nearer_low(low, from, code),
                _ => compare((low + high) / 2.0, from, 2 * code).is_gt(),
            };
            assert_eq!(
                nearest[at],
                if is_low { down[at] } else { up[at] },
                "{from} {code} to {to}"
            );
        }
    }
}

/// Whether a code's value lies below the middle of an f64 and the next, which has 54 bits.
fn is_nearer_low(low: f64, format: IntegerFormat, code: u64) -> bool {
    compare_parts(2 * parts(low).0 + 1, parts(low).1 + 1, format, 2 * code).is_gt()
}

/// Encodes `codes` of a float format, and holds each result to lie between its two borders.
fn check_nearest(from: Format, codes: &[u64], to: IntegerFormat) {
    let (bytes, counts) = encoded(Converter::new(), from, &to_bytes(from, codes), to);
    let mut wanted = Counts::default();
    for (&code, found) in codes.iter().zip(bytes.chunks(to.size())) {
        let found = found.iter().rfold(0, |sum, &byte| sum << 8 | u64::from(byte));
        let (negative, value) = layout(from).decode(code);
        let is_right = match value {
            Value::Nan(_) => {
                wanted.nans += 1;
                found == 0
            }
            Value::Finite(0.0) => found == 0,
            _ if negative => {
                wanted.negatives += 1;
                found == 0
            }
            Value::Finite(value) if value <= 1.0 => {
                wanted.underflowed += u64::from(found == 0);
                (found == 0 || compare(value, to, 2 * found - 1).is_ge())
                    && (found == largest(to) || compare(value, to, 2 * found + 1).is_lt())
            }
            _ => {
                wanted.overflowed += u64::from(value != Value::Infinite);
                found == largest(to)
            }
        };
        assert!(is_right, "{from} {code:#X} became {found} in {to}");
        wanted.infinities += u64::from(value == Value::Infinite);
        wanted.values += 1;
    }
    assert_eq!(counts, wanted, "{from} to {to}");
}

#[test]
fn every_narrow_float_gets_the_nearest_code() {
    for &from in Format::ALL.iter().filter(|format| format.size() <= 2) {
        let codes: Vec<u64> = (0..1 << (8 * from.size())).collect();
        [Unorm8, Unorm16, Srgb8].into_iter().for_each(|to| check_nearest(from, &codes, to));
    }
}

#[test]
fn wide_floats_get_the_nearest_code_on_both_sides_of_every_border() {
    for (from, to) in [Format::F32, Format::F64]
        .into_iter()
        .flat_map(|from| [Unorm8, Unorm16, Srgb8].map(|to| (from, to)))
    {
        let mut codes = noise(from, 5000, 3);
        for code in 0..largest(to) {
            let mut border = (code as f64 + 0.5) / largest(to) as f64;
            if to == Srgb8 {
                border =
                    if code < 10 { border / 12.92 } else { ((border + 0.055) / 1.055).powf(2.4) };
            }
            let bits = if from == Format::F64 {
                border.to_bits()
            } else {
                (border as f32).to_bits().into()
            };
            // That power is a few last places out.
            let reach = if to == Srgb8 { 16 } else { 1 };
            codes.extend(bits - reach..=bits + reach);
        }
        check_nearest(from, &codes, to);
    }
}

#[test]
fn alpha_is_linear_at_any_length_in_either_byte_order_and_on_threads() {
    let big = Converter::new().source_endian(Endian::Big).target_endian(Endian::Big);
    for len in [0, 1, 3, 4, 7, 1023, 1024, 1029, 12_000_003] {
        let (src, to) = ((0..len).map(|at| (at % 251) as u8).collect::<Vec<u8>>(), Format::F32);
        let table = |from| decoded(Converter::new(), from, &Vec::from_iter(0..=255), to).0;
        let tables = [table(Srgb8), table(Unorm8)];
        let (found, _) = decoded(Converter::new(), Srgba8, &src, to);
        for (at, (&code, value)) in src.iter().zip(found.chunks(4)).enumerate() {
            assert!(value == &tables[usize::from(at % 4 == 3)][4 * usize::from(code)..][..4]);
        }
        assert!(encoded(Converter::new(), to, &found, Srgba8).0 == src, "{len}");
    }
    let src = bytes_of(Unorm16, 0..3000);
    for to in [Format::F16, Format::F32, Format::F64] {
        let (little, _) = decoded(Converter::new(), Unorm16, &src, to);
        let swapped = in_order(Endian::Big, to.size(), &little);
        assert!(decoded(big, Unorm16, &in_order(Endian::Big, 2, &src), to).0 == swapped);
        let (back, _) = encoded(Converter::new(), to, &little, Unorm16);
        assert!(encoded(big, to, &swapped, Unorm16).0 == in_order(Endian::Big, 2, &back));
    }
}

#[test]
fn lengths_that_disagree_are_refused() {
    let converter = Converter::new();
    let short = converter.decode_integers(Unorm8, &[0; 3], Format::F16, &mut [0; 4]);
    assert!(matches!(short, Err(Error::LengthMismatch { source: 3, target: 2, .. })));
    let odd = converter.encode_integers(Format::F16, &[0; 2], Unorm16, &mut [0; 3]);
    assert!(matches!(odd, Err(Error::BufferTooSmall { .. })));
    assert_eq!("sRGBA8".parse(), Ok(Srgba8));
}
