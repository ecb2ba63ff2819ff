//! The scaled formats.

use std::io::Write;

use halfcast::{Converter, Endian, Error, Format, Scaled, Scales, Scheme};

use crate::support::scaled::{self, *};
use crate::support::*;

#[test]
fn matrices_of_every_shape_there_and_back() {
    scaled::matrices_of_every_shape_there_and_back();
}

#[test]
fn every_bf16_under_many_scales() {
    scaled::every_bf16_under_many_scales();
}

#[test]
fn every_bf16_that_fits_e4m3_under_scales_all_through_a_binade() {
    scaled::every_bf16_that_fits_e4m3_under_scales_all_through_a_binade();
}

#[test]
fn every_code_with_every_scale() {
    scaled::every_code_with_every_scale();
}

#[test]
fn every_finite_e4m3_code_with_scales_of_every_size() {
    scaled::every_finite_e4m3_code_with_scales_of_every_size();
}

#[test]
fn blocks_of_any_shape_are_decoded() {
    scaled::blocks_of_any_shape_are_decoded();
}

/// Worked out by hand from the rules, which pins the reference's order of nibbles and its ties.
#[test]
fn known_blocks() {
    let mut values = [0.0_f32; 32];
    values[..8].copy_from_slice(&[7.5, -0.25, 0.75, 2.5, -5.0, f32::NAN, f32::NEG_INFINITY, 1.25]);
    let codes = values.map(|value| value.to_bits().into());
    let standard =
        Encoding::new((Scheme::Mxfp4, Scales::Standard), (Format::F32, &codes), 32, None);
    assert_eq!(
        (&stored(&standard.matrix).0[..4], standard.matrix.scales[0]),
        (&[0x87, 0x42, 0x0E, 0x2F][..], 127)
    );
    assert_eq!(
        (standard.counts.underflowed, standard.counts.nans, standard.counts.infinities),
        (1, 1, 1)
    );
    // Clipping 7.5 to 6 costs more than the coarser steps do.
    assert_eq!(
        Encoding::new((Scheme::Mxfp4, Scales::Best), (Format::F32, &codes), 32, None).matrix.scales,
        [128]
    );
    standard.check();
}

/// `best` searches only the blocks whose peak may clip, unless squares could underflow.
#[test]
fn mx_peaks_all_through_a_binade_beside_small_and_tiny_values() {
    for (scheme, exponent) in [Scheme::Mxfp4, Scheme::Mxfp8].into_iter().flat_map(|scheme| {
        [1_u64, 20, 31, 32, 33, 60, 127, 253, 254].map(|exponent| (scheme, exponent))
    }) {
        for below in [1, 3, 9, 18, 49, 51, 70, 126] {
            let block = |mantissa: u64| {
                let other = move |at: u64| {
                    (exponent.saturating_sub(below) << 7) | ((at * 37 + mantissa) % 128)
                };
                (1..32).map(other).chain([exponent << 7 | mantissa])
            };
            let values: Vec<u64> = (0..128).flat_map(block).collect();
            Encoding::new((scheme, Scales::Best), (Format::Bf16, &values), 64, None).check();
        }
    }
}

#[test]
fn threads_and_bands_give_the_bits_of_one_call() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    let (rows, columns) = (2200, 4128);
    let src = to_bytes(Format::Bf16, &stretches(Format::Bf16, 70_001, false, 1)).repeat(130);
    let (src, serial) = (&src[..2 * rows * columns], Converter::new().parallel(false));
    for &scheme in Scheme::ALL {
        let whole = Scaled::new(scheme, rows, columns).unwrap();
        let (mut codes, mut scales, mut back) =
            (vec![0; whole.code_bytes()], vec![0; whole.scale_bytes()], vec![0; src.len()]);
        let found = pool
            .install(|| {
                Converter::new().quantize(Format::Bf16, src, whole, &mut codes, &mut scales)
            })
            .unwrap();
        assert_eq!(
            found.tensor_scale,
            whole.tensor_scale_for(serial.peak(Format::Bf16, src).unwrap())
        );
        let with_scale = |matrix: Scaled| {
            found.tensor_scale.map_or(matrix, |scale| matrix.tensor_scale(scale).unwrap())
        };
        pool.install(|| {
            Converter::new().dequantize(with_scale(whole), &codes, &scales, Format::Bf16, &mut back)
        })
        .unwrap();

        let (mut all_codes, mut all_scales, mut all_back, mut counts) =
            (Vec::new(), Vec::new(), Vec::new(), Default::default());
        for src in src.chunks(2 * 256 * columns) {
            let band = with_scale(Scaled::new(scheme, src.len() / 2 / columns, columns).unwrap());
            let (mut codes, mut scales, mut back) =
                (vec![0; band.code_bytes()], vec![0; band.scale_bytes()], vec![0; src.len()]);
            counts =
                serial.quantize(Format::Bf16, src, band, &mut codes, &mut scales).unwrap().counts
                    + counts;
            serial.dequantize(band, &codes, &scales, Format::Bf16, &mut back).unwrap();
            all_codes.extend(codes);
            all_scales.extend(scales);
            all_back.extend(back);
        }
        assert!(
            all_codes == codes
                && all_scales.starts_with(&scales)
                && all_back == back
                && counts == found.counts,
            "{scheme}"
        );
    }
}

#[test]
fn either_byte_order() {
    for (choice, from) in choices().zip(PLAIN.into_iter().cycle()) {
        let mut case =
            Encoding::new(choice, (from, &stretches(from, 3 * 4128, true, 2)), 4128, None);
        case.src = in_order(Endian::Big, from.size(), &case.src);
        case.check_by(Converter::new().source_endian(Endian::Big));
        let (results, counts) = case.matrix.dequantize(from, DEFAULT);
        let swapped =
            to_codes(from, &in_order(Endian::Big, from.size(), &to_bytes(from, &results)));
        check_decoding_by(
            Converter::new().target_endian(Endian::Big),
            &case.matrix,
            from,
            &(swapped, counts),
        );
    }
}

#[test]
fn what_does_not_fit_is_refused_with_what_would() {
    let message = |error: Error| error.to_string();
    assert!(message(Scaled::new(Scheme::Mxfp4, 2, 40).unwrap_err()).contains("32 or 64"));
    assert_eq!(Scaled::new(Scheme::Fp8Row, usize::MAX, 2), Err(Error::SizeOverflow));
    let (matrix, converter) = (Scaled::new(Scheme::Nvfp4, 1, 16).unwrap(), Converter::new());
    let encode = |from, matrix, codes: usize| {
        converter.quantize(from, &[0; 32], matrix, &mut vec![0; codes], &mut [0]).map_err(message)
    };
    assert!(encode(Format::Bf16, matrix, 16).unwrap_err().contains("needs 8 bytes of codes"));
    assert!(encode(Format::F8E5M2, matrix, 8).unwrap_err().contains("f32, f16 and bf16"));
    assert!(
        encode(Format::Bf16, matrix.tensor_divisor(2.0).unwrap(), 8)
            .unwrap_err()
            .contains("only decoded")
    );
    for scale in [0.0, -1.0, f32::NAN, 1e38, 1e-40] {
        assert!(encode(Format::Bf16, matrix.tensor_scale(scale).unwrap(), 8).is_err());
    }
    assert!(
        message(
            converter.dequantize(matrix, &[0; 8], &[0], Format::F16, &mut [0; 32]).unwrap_err()
        )
        .contains("tensor's scale")
    );
}

#[test]
fn an_empty_matrix_has_scales_of_one() {
    for (&scheme, (rows, columns)) in
        Scheme::ALL.iter().flat_map(|it| [(it, (0, 32)), (it, (3, 0))])
    {
        let matrix = Scaled::new(scheme, rows, columns).unwrap();
        let mut scales = vec![0; matrix.scale_bytes()];
        assert_eq!(
            Converter::new()
                .quantize(Format::F32, &[], matrix, &mut [], &mut scales)
                .unwrap()
                .counts
                .values,
            0
        );
        assert!(scales.chunks(4).all(|scale| scale == 1_f32.to_le_bytes()));
    }
}

#[test]
#[ignore = "run by scripts/checks/scaled.py"]
fn export_matrices() {
    let mut file = std::fs::File::create(std::env::var_os("EXPORT_TO").unwrap()).unwrap();
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    for (seed, (scheme, scales)) in choices().flat_map(|choice| [choice; 3]).enumerate() {
        let case = Encoding::new(
            (scheme, scales),
            (Format::F32, &stretches(Format::F32, 130 * 160, false, seed as u64)),
            160,
            None,
        );
        let (matrix, back) =
            (&case.matrix, to_bytes(Format::F32, &case.matrix.dequantize(Format::F32, DEFAULT).0));
        let buffers = [
            &case.src,
            &matrix.codes,
            &stored(matrix).1,
            &matrix.tensor_scale.to_le_bytes().into(),
            &back,
        ]
        .map(|it| hex(it));
        writeln!(file, "{scheme} {scales} {}", buffers.join(" ")).unwrap();
    }
}
