//! Makes one call on each backend, and panics unless they all agree.

use std::fmt::{Arguments, Debug};

use halfcast::{Backend, Converter, Error};

/// Bytes on each side of an output, which no call may change.
const MARGIN: usize = 128;
/// What an output and its margins hold before a call.
const UNWRITTEN: u8 = 0xA5;

/// The backends that `avx512` must agree with.
#[derive(Clone, Copy)]
pub enum Peers {
    /// For a call that may use `vcvtps2ph`. Bochs 2.7 rounds it wrongly, but alike at every width.
    F16c,
    F16cAndPortable,
}

pub struct Judge {
    /// `avx512`, and then its peers.
    backends: [Backend; 3],
    buffers: [Vec<u8>; 2],
    in_group: u64,
    total: u64,
}

impl Judge {
    pub fn new() -> Self {
        let backends = ["avx512", "f16c", "portable"]
            .map(|name| Backend::by_name(name).unwrap_or_else(|error| panic!("{error}")));
        assert_eq!(Backend::best(), backends[0], "avx512 is not the default");
        Self { backends, buffers: Default::default(), in_group: 0, total: 0 }
    }

    /// Compares what `call` returns, and the `bytes` that it writes. Returns those of `avx512`.
    pub fn compare<T: PartialEq + Debug>(
        &mut self,
        what: Arguments<'_>,
        (converter, peers): (Converter, Peers),
        bytes: usize,
        call: impl Fn(Converter, &mut [u8]) -> Result<T, Error>,
    ) -> (T, &[u8]) {
        self.in_group += 1;
        // Half of the outputs start on a cache line, and the rest anywhere within one. The largest
        // start on a whole value, or their stores could not stream.
        let hash =
            ((self.total + self.in_group).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 57) as usize;
        let offset = if bytes > 1 << 20 { hash & 0x38 } else { hash.saturating_sub(64) };
        let fail = |backend: Backend, how: Arguments<'_>| -> ! {
            panic!("{what}, at offset {offset}, by {converter:?}: {backend} {how}")
        };
        let run = |backend: Backend, buffer: &mut Vec<u8>| {
            buffer.clear();
            buffer.resize(bytes + 2 * MARGIN + 128, UNWRITTEN);
            let start = MARGIN + buffer.as_ptr().addr().wrapping_neg() % 64 + offset;
            let range = start..start + bytes;
            let result =
                call(converter.backend(backend).parallel(false), &mut buffer[range.clone()])
                    .unwrap_or_else(|error| fail(backend, format_args!("refused: {error}")));
            if [start - MARGIN, range.end]
                .iter()
                .any(|&at| buffer[at..][..MARGIN] != [UNWRITTEN; MARGIN])
            {
                fail(backend, format_args!("wrote outside its output"));
            }
            (result, range)
        };

        let [ours, theirs] = &mut self.buffers;
        let (result, range) = run(self.backends[0], ours);
        let ours = &ours[range];
        let peers = match peers {
            Peers::F16c => &self.backends[1..2],
            Peers::F16cAndPortable => &self.backends[1..],
        };
        for &peer in peers {
            let (expected, range) = run(peer, theirs);
            let theirs = &theirs[range];
            if ours != theirs {
                let at = ours.iter().zip(theirs).take_while(|(a, b)| a == b).count();
                let (a, b) = (ours[at], theirs[at]);
                fail(peer, format_args!("wrote {b:#04x} at byte {at}, and avx512 {a:#04x}"));
            }
            if result != expected {
                fail(peer, format_args!("returned {expected:?}, and avx512 {result:?}"));
            }
        }
        (result, ours)
    }

    pub fn end_group(&mut self, name: &str) {
        assert!(self.in_group > 0, "{name} has no cases");
        println!("ok {name}: {} cases", self.in_group);
        self.total += std::mem::take(&mut self.in_group);
    }

    pub fn total(&self) -> u64 {
        self.total
    }
}
