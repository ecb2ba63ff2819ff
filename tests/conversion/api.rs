//! The typed calls, the names, and the errors.

use std::mem::MaybeUninit;

use bytemuck::{cast_slice, cast_slice_mut};
use halfcast::{
    Backend, Converter, Element, Endian, Error, F8E4M3Fn, Format, Nan, Overflow, Rounding, f16,
};

use crate::buffers::large_case;
use crate::reference::{Kind, Rules, Value, layout};
use crate::support::*;

/// Typed values lie in the host's byte order, and a case's bytes are little-endian on every host.
fn typed<S: Element>(bytes: &[u8]) -> Vec<S> {
    let mut values = vec![S::zeroed(); bytes.len() / size_of::<S>()];
    cast_slice_mut(&mut values).copy_from_slice(&in_order(Endian::NATIVE, size_of::<S>(), bytes));
    values
}

fn check_typed_calls<S: Element, D: Element>(case: &Case, backend: Backend) {
    // Byte orders are for buffers of bytes, and must not reach typed slices.
    let foreign = if Endian::NATIVE == Endian::Big { Endian::Little } else { Endian::Big };
    let converter = converter(backend, case.rules).source_endian(foreign).target_endian(foreign);
    let compare = |results: &[D], how: &str| {
        case.compare(backend, &in_order(Endian::NATIVE, size_of::<D>(), cast_slice(results)), how);
    };
    let mut src: Vec<S> = typed(&case.src);
    let mut dst = vec![D::zeroed(); src.len()];
    assert_eq!(converter.convert_counting(&src, &mut dst), Ok(case.counts));
    compare(&dst, "convert_counting");
    compare(&converter.to_vec::<S, D>(&src), "to_vec");
    let mut room = vec![MaybeUninit::<D>::uninit(); src.len()];
    compare(converter.convert_uninit(&src, &mut room).unwrap(), "uninit");
    for (index, &value) in src.iter().enumerate().take(20) {
        dst[index] = converter.cast(value);
    }
    compare(&dst, "cast");
    match converter.convert_in_place::<S, D>(&mut src) {
        Ok(results) => compare(results, "in place"),
        Err(error) => assert!(error == Error::WiderInPlace && size_of::<D>() > size_of::<S>()),
    }
}

#[test]
fn every_typed_call_agrees_with_the_reference() {
    for (from, to) in pairs() {
        for (len, rules) in [
            (0, DEFAULT),
            (77, DEFAULT),
            (20_011, Rules(Rounding::Up, Overflow::Saturate, Nan::Zero)),
        ] {
            let case = Case::new(from, &noise(from, len, 13), to, rules);
            for backend in backends() {
                with_types!(from, to, check_typed_calls(&case, backend));
            }
        }
    }
}

#[test]
fn in_place_on_threads_never_overwrites_unread_input() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
    pool.install(|| {
        check_typed_calls::<f32, f16>(&large_case(Format::F32, Format::F16).0, Backend::best());
        check_typed_calls::<halfcast::bf16, f16>(
            &large_case(Format::Bf16, Format::F16).0,
            Backend::best(),
        );
    });
}

#[test]
fn the_free_functions_use_the_default_rules() {
    let src = [1.0_f32, 65520.0, -0.0];
    let mut dst = [f16::ZERO; 3];
    halfcast::convert(&src, &mut dst).unwrap();
    assert_eq!(dst.map(f16::to_bits), [0x3C00, 0x7C00, 0x8000]);
    assert_eq!(halfcast::to_vec::<f32, f16>(&src), dst);
    assert_eq!(halfcast::cast::<f32, F8E4M3Fn>(448.0).to_bits(), 0x7E);
    assert_eq!(F8E4M3Fn::from_bits(0x7E).to_string(), "448");
    assert_ne!(F8E4M3Fn::from_bits(0x7F), F8E4M3Fn::from_bits(0x7F));
}

#[test]
fn unequal_lengths_are_an_error_and_write_nothing() {
    let mut dst = [f16::ONE; 2];
    let result = halfcast::convert(&[0.0_f32; 3], &mut dst);
    assert!(matches!(result, Err(Error::LengthMismatch { source: 3, target: 2, .. })));
    assert_eq!(dst, [f16::ONE; 2]);
    let result = Converter::new().convert_bytes(Format::F32, &[0; 7], Format::F16, &mut [0; 2]);
    assert_eq!(result.unwrap_err().to_string(), "7 bytes are not a whole number of f32 values");
}

#[test]
fn names_are_read_in_any_case_and_usual_spelling() {
    for (name, format) in [
        ("HALF", Format::F16),
        ("fp16", Format::F16),
        ("BFloat16", Format::Bf16),
        ("float8_e4m3fn", Format::F8E4M3Fn),
        ("torch.bfloat16", Format::Bf16),
        ("np.float16", Format::F16),
    ] {
        assert_eq!(name.parse(), Ok(format));
    }
    // `ml_dtypes` has a format of this name, with infinities, and it is not one of ours.
    for unclear in ["float8_e4m3", "e4m3", "fp8"] {
        let message = unclear.parse::<Format>().unwrap_err().to_string();
        assert!(
            message.contains("several") && message.contains("f8e4m3fn, f8e4m3fnuz"),
            "{message}"
        );
    }
    assert_eq!(
        "sideways".parse::<Rounding>().unwrap_err().to_string(),
        "unknown rounding; use one of nearest-even, toward-zero, up, down"
    );
    assert!(matches!(Backend::by_name("mmx"), Err(Error::UnknownName { .. })));
    let foreign = if cfg!(target_arch = "aarch64") { "avx512" } else { "neon" };
    assert!(matches!(Backend::by_name(foreign), Err(Error::BackendUnavailable { .. })));
    assert_eq!(backends().last().unwrap().name(), "portable");
    if cfg!(target_arch = "aarch64") {
        assert_eq!(Backend::best().name(), "neon");
    }
}

#[test]
fn formats_describe_themselves() {
    for &format in Format::ALL {
        let layout = layout(format);
        assert_eq!(
            (format.exponent_bits(), format.mantissa_bits()),
            (layout.exponent_bits, layout.mantissa_bits)
        );
        assert_eq!(
            (format.largest(), format.has_infinity()),
            (layout.largest, layout.kind == Kind::Ieee)
        );
        assert_eq!(Value::Finite(format.smallest()), layout.decode(1).1);
    }
}
