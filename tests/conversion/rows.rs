//! Rows of any width and pitch, and arrays at any strides: no byte between the values is touched.

use halfcast::internal::{Axis, Strided, convert_strided};
use halfcast::{Converter, Counts, Error, Format, Rows};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::support::*;

pub fn check_rows(
    converter: Converter,
    case: &Case,
    (width, height): (usize, usize),
    padding: (usize, usize),
) {
    let (read, written) = (width * case.from.size(), width * case.to.size());
    // Padding of all ones would be counted as NaNs if it were read.
    let src = padded(&case.src, read, padding.0, 0xFF);
    let expected = padded(&case.bytes, written, padding.1, 0xC3);
    let mut dst = vec![0xC3; expected.len()];
    let rows =
        Rows::new(width, height).source_pitch(read + padding.0).target_pitch(written + padding.1);
    assert_eq!(converter.convert_rows(case.from, &src, case.to, &mut dst, rows), Ok(case.counts));
    assert!(dst == expected, "{} to {}, {rows:?}, {converter:?}", case.from, case.to);
}

#[test]
fn rows_leave_their_padding_alone() {
    for (from, to) in pairs() {
        for (width, height, padding) in
            [(1, 1, (0, 0)), (67, 5, (3, 13)), (130, 3, (0, 64)), (9, 40, (0, 0))]
        {
            let case = Case::new(from, &noise(from, width * height, 10), to, DEFAULT);
            for backend in backends() {
                check_rows(Converter::new().backend(backend), &case, (width, height), padding);
            }
        }
    }
}

#[test]
fn rows_that_do_not_fit_are_refused() {
    let attempt = |rows: Rows| {
        Converter::new().convert_rows(Format::F32, &[0; 40], Format::F16, &mut [0; 20], rows)
    };
    assert!(matches!(
        attempt(Rows::new(2, 2).source_pitch(7)),
        Err(Error::PitchTooSmall { pitch: 7, row: 8, .. })
    ));
    assert!(matches!(
        attempt(Rows::new(2, 2).target_pitch(17)),
        Err(Error::BufferTooSmall { needed: 21, bytes: 20, .. })
    ));
    assert_eq!(attempt(Rows::new(usize::MAX, 1)), Err(Error::SizeOverflow));
    assert_eq!(attempt(Rows::new(1, usize::MAX)), Err(Error::SizeOverflow));
    assert_eq!(attempt(Rows::new(1, 3).source_pitch(usize::MAX)), Err(Error::SizeOverflow));
    assert_eq!(
        attempt(Rows::new(1, 1).source_pitch(usize::MAX)).map(|counts| counts.values),
        Ok(1)
    );
    assert_eq!(attempt(Rows::new(0, usize::MAX).source_pitch(9)), Ok(Counts::default()));
    assert_eq!(attempt(Rows::new(5, 0)), Ok(Counts::default()));
}

#[test]
fn narrow_rows_of_every_width_at_many_pitches() {
    let paddings = [(0, 1), (1, 0), (20, 26), (7, 250), (0, 2), (4, 0)];
    for (index, (from, to)) in pairs().enumerate() {
        let inputs = [noise(from, 30_000, 20), calm_noise(from, to, 30_000, 21)];
        for width in (1..=42).chain([63, 64, 65, 129, 161]) {
            let height = [2, 3, 4, 5, 33, 30_000 / width][(index + width) % 6];
            let case = Case::new(from, &inputs[width / 6 % 2][..width * height], to, DEFAULT);
            for (turn, backend) in backends().into_iter().enumerate() {
                let padding = paddings[(index / 6 + width + turn) % 6];
                check_rows(Converter::new().backend(backend), &case, (width, height), padding);
            }
        }
    }
}

#[cfg(unix)]
#[test]
fn the_last_row_may_touch_a_guard_page() {
    use crate::guard::{ROOM, guarded};
    let (source, target) = (guarded(), guarded());
    for ((from, to), width) in pairs().flat_map(|pair| (1..=9).map(move |width| (pair, width))) {
        let case = Case::new(from, &calm_noise(from, to, 13 * width, 22), to, DEFAULT);
        let (read, written) = (width * from.size(), width * to.size());
        let (src, expected) =
            (padded(&case.src, read, 20, 0xFF), padded(&case.bytes, written, 6, 0));
        let rows = Rows::new(width, 13).source_pitch(read + 20).target_pitch(written + 6);
        for starts in [(0, 0), (ROOM - src.len(), ROOM - expected.len())] {
            let (input, dst) =
                (&mut source[starts.0..][..src.len()], &mut target[starts.1..][..expected.len()]);
            input.copy_from_slice(&src);
            for backend in backends() {
                dst.fill(0);
                Converter::new().backend(backend).convert_rows(from, input, to, dst, rows).unwrap();
                assert!(*dst == expected, "{from} to {to} on {backend}, {rows:?}");
            }
        }
    }
}

/// The axes in any order, each with gaps or backwards at random. Returns the strides in bytes, the place
/// of the first value, and the bytes in all.
fn random_layout(shape: &[usize], size: usize, rng: &mut StdRng) -> (Vec<isize>, usize, usize) {
    let mut order: Vec<usize> = (0..shape.len()).collect();
    order.shuffle(rng);
    let (mut strides, mut first, mut span) = (vec![0; shape.len()], 0, size);
    for axis in order {
        let stride = span + size * [0, 0, 1, 3][rng.random_range(0..4)];
        strides[axis] = stride as isize;
        if rng.random_ratio(1, 5) {
            (strides[axis], first) = (-strides[axis], first + stride * (shape[axis] - 1));
        }
        span += stride * (shape[axis] - 1);
    }
    (strides, first, span)
}

#[test]
fn arrays_at_any_strides() {
    let mut rng = StdRng::seed_from_u64(23);
    let shapes: [&[usize]; 9] = [
        &[],
        &[70],
        &[3, 500],
        &[33, 17],
        &[130, 150],
        &[2, 1, 3, 4],
        &[20, 9, 35],
        &[3, 2, 3, 2, 17],
        &[700, 600],
    ];
    for (index, (from, to)) in pairs().enumerate() {
        // The last is large enough for threads, and slow to check.
        for &shape in &shapes[..8 + usize::from(index % 9 == 1)] {
            let len: usize = shape.iter().product();
            let case = Case::new(from, &noise(from, len, 24), to, DEFAULT);
            let (source, target) = (
                random_layout(shape, from.size(), &mut rng),
                random_layout(shape, to.size(), &mut rng),
            );
            let spread =
                |tight: &[u8], (strides, first, span): &(Vec<isize>, usize, usize), filler| {
                    let mut bytes = vec![filler; *span];
                    for (mut rest, value) in tight.chunks(tight.len() / len).enumerate() {
                        let mut at = *first as isize;
                        for (side, stride) in shape.iter().zip(strides) {
                            (at, rest) = (at + (rest % side) as isize * stride, rest / side);
                        }
                        bytes[at as usize..][..value.len()].copy_from_slice(value);
                    }
                    bytes
                };
            let (src, expected) =
                (spread(&case.src, &source, 0xFF), spread(&case.bytes, &target, 0xC3));
            let mut dst = vec![0xC3; expected.len()];
            let mut axes: Vec<Axis> = (0..shape.len())
                .map(|at| Axis { len: shape[at], source: source.0[at], target: target.0[at] })
                .collect();
            let counts = convert_strided(
                &Converter::new(),
                Strided { format: from, bytes: &src, first: source.1 },
                Strided { format: to, bytes: &mut dst, first: target.1 },
                &mut axes,
                true,
            );
            assert!(dst == expected, "{from} to {to}, {shape:?} from {source:?} to {target:?}");
            assert_eq!(counts, case.counts);
        }
    }
}
