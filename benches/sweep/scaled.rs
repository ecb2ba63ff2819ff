//! The calls on scaled matrices. `half` has no such formats, so the loop beside them does the least that
//! they do: it finds the peak, and converts each value over it to f16.

use std::hint::black_box;

use halfcast::{Converter, Format, Scaled, f16};

use crate::LENGTHS;
use crate::checks::scaled::{Encoding, PLAIN, check_decoding_by, choices, described, stored};
use crate::checks::to_codes;
use crate::plain::obvious;
use crate::reference::scaled::value_of;
use crate::results::Sweep;
use crate::support::{DEFAULT, Data, each, weights};

pub fn sweep(sweep: &mut Sweep, converter: Converter) {
    for (format, len) in PLAIN.into_iter().flat_map(|it| LENGTHS.map(|len| (it, len))) {
        let src = Data::Weights.bytes(format, format, len);
        let codes = to_codes(format, &src);
        let peak = codes.iter().map(|&code| value_of(format, code).abs()).fold(0.0, f32::max);
        assert_eq!(converter.peak(format, &src), Ok(peak));
        let ours = &mut || _ = black_box(converter.peak(black_box(format), &src));
        sweep.race(("peak", format.name(), len), ours, &mut obvious(Format::F32, Format::F16, len));

        let (singles, mut halves) = (weights::<f32>(len), vec![f16::ZERO; len]);
        let scaling = &mut || {
            let peak = black_box(&singles).iter().fold(0.0, |peak: f32, it| peak.max(it.abs()));
            each(|it: f32| f16::from_f32(it / peak))(&singles, black_box(&mut halves));
        };
        for (scheme, rule) in choices() {
            for columns in [len, 32, 1024]
                .into_iter()
                .enumerate()
                .filter(|&(at, it)| at == 0 || (it < len && len % it == 0))
                .map(|it| it.1)
            {
                if Scaled::new(scheme, len / columns, columns).is_err() {
                    continue;
                }
                let case = Encoding::new((scheme, rule), (format, &codes), columns, None);
                case.check_by(converter);
                let (mut codes, mut scales) = stored(&case.matrix);
                let shape = format!("{} rows of {columns}", len / columns);
                let ours = &mut || {
                    _ = black_box(converter.quantize(
                        format,
                        &src,
                        black_box(case.scaled),
                        &mut codes,
                        &mut scales,
                    ))
                };
                sweep.race(
                    ("quantize", &format!("{format} → {scheme}, {rule}, {shape}"), len),
                    ours,
                    scaling,
                );

                check_decoding_by(
                    converter,
                    &case.matrix,
                    format,
                    &case.matrix.dequantize(format, DEFAULT),
                );
                let (matrix, mut dst) = (described(&case.matrix), src.clone());
                let ours = &mut || {
                    _ = black_box(converter.dequantize(
                        black_box(matrix),
                        &codes,
                        &scales,
                        format,
                        &mut dst,
                    ))
                };
                sweep.race(
                    ("dequantize", &format!("{scheme} → {format}, {rule}, {shape}"), len),
                    ours,
                    scaling,
                );
            }
        }
    }
}
