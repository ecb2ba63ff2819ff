//! The same bits whatever floating-point mode the host has set. A process of its own, since the
//! mode would disturb any other test.

#![allow(unsafe_code)]

mod reference;
mod support;

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod modes {
    use std::arch::asm;

    use halfcast::{Converter, Format, IntegerFormat, Nan, Overflow, Rounding};

    use crate::reference::{Rules, layout};
    use crate::support::*;

    /// MXCSR: flush-to-zero with denormals-are-zero, then each rounding, then both at once.
    #[cfg(target_arch = "x86_64")]
    const MODES: [u32; 5] = [0x8040, 0x2000, 0x4000, 0x6000, 0xC040];
    /// FPCR: FZ with FZ16, each rounding, then default NaN with alternative half precision.
    #[cfg(target_arch = "aarch64")]
    const MODES: [u32; 5] = [1 << 24 | 1 << 19, 1 << 22, 2 << 22, 3 << 22, 3 << 25];

    /// Sets this thread's mode, as a host written in C would. Zero is the default.
    fn set(mode: u32) {
        // SAFETY: Rust assumes the default mode, so this is sound only as far as the code that
        // runs under it ignores the mode, which is what is being tested. Traps stay masked.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            asm!("ldmxcsr [{}]", in(reg) &(mode | 0x1F80));
            #[cfg(target_arch = "aarch64")]
            asm!("msr fpcr, {}", in(reg) u64::from(mode));
        }
    }

    #[test]
    fn no_mode_changes_an_integer_texel() {
        let codes: Vec<u8> = (0..=u16::MAX).flat_map(u16::to_le_bytes).collect();
        for (&integers, &floats) in
            IntegerFormat::ALL.iter().flat_map(|it| std::iter::repeat(it).zip(&Format::ALL[..3]))
        {
            let len = codes.len() / integers.size();
            // Values from 0 to 2, the subnormal ones too.
            let step = ((1 << (8 * floats.size() - 2)) / len as u64) | 1;
            let values = to_bytes(floats, &(0..len as u64).map(|at| at * step).collect::<Vec<_>>());
            let under = |mode| {
                let (mut wide, mut narrow) = (values.clone(), codes.clone());
                set(mode);
                let decoded = Converter::new().decode_integers(integers, &codes, floats, &mut wide);
                let encoded =
                    Converter::new().encode_integers(floats, &values, integers, &mut narrow);
                set(0);
                (wide, narrow, decoded.unwrap(), encoded.unwrap())
            };
            assert!(MODES.iter().all(|&mode| under(mode) == under(0)), "{integers} and {floats}");
        }
    }

    #[test]
    fn no_mode_changes_a_bit_on_any_thread() {
        // The reference uses floats, so all that is expected is worked out first.
        let mut cases = Vec::new();
        for (from, to) in pairs() {
            let mut inputs = telling_inputs(from, layout(to));
            let lowest = inputs[..inputs.len().min(300)].to_vec();
            inputs =
                inputs.iter().copied().step_by((inputs.len() / 3000) | 1).chain(lowest).collect();
            for &rounding in Rounding::ALL {
                let rules = Rules(rounding, Overflow::Standard, Nan::Quiet);
                let calm: Vec<u64> = inputs
                    .iter()
                    .copied()
                    .filter(|&code| is_calm(from, code, to, rounding))
                    .collect();
                cases.extend(
                    [&calm, &among_nans(from, &inputs)]
                        .map(|codes| Case::new(from, codes, to, rules)),
                );
                // Short slices have a pass of their own. The last inputs are the lowest.
                let short = calm.rchunks(61).enumerate().filter(|(at, _)| *at < 6 || at % 5 == 0);
                cases.extend(short.map(|(_, codes)| Case::new(from, codes, to, rules)));
            }
        }
        let subnormals: Vec<u64> = (0..6 << 20).map(|index| (index % 2) << 31 | index).collect();
        let large = Case::new(
            Format::F32,
            &subnormals,
            Format::F16,
            Rules(Rounding::Up, Overflow::Standard, Nan::Quiet),
        );

        let matrices: Vec<_> = scaled::choices()
            .zip(scaled::PLAIN.into_iter().cycle())
            .map(|(choice, format)| {
                let codes = scaled::stretches(format, 160 * 128, true, 3);
                let case = scaled::Encoding::new(choice, (format, &codes), 160, None);
                (case.matrix.dequantize(format, DEFAULT), case)
            })
            .collect();

        for mode in MODES {
            set(mode);
            cases.iter().for_each(Case::check);
            for (back, case) in &matrices {
                case.check();
                for backend in backends() {
                    scaled::check_decoding_by(
                        converter(backend, DEFAULT),
                        &case.matrix,
                        case.from,
                        back,
                    );
                }
            }
            set(0);
            let pool =
                rayon::ThreadPoolBuilder::new().num_threads(2).start_handler(move |_| set(mode));
            pool.build().unwrap().install(|| large.check());
        }
    }
}
