//! Moves tensors from their offsets in one file to their offsets in another, on all threads.

use crate::error::Result;
use crate::gauge::Gauge;
use crate::limits::resize;
use crate::run::Run;
use crate::sink::{BLOCK, Sink};
use crate::source::Source;
use crate::workers::for_each;

/// A tensor, with where it starts in the input and in the output.
pub(super) type Span<'a> = (&'a Gauge, u64, u64);

/// Each thread reads, converts and writes blocks that stay in its cache.
pub(super) fn convert(
    run: &Run<'_>,
    source: &Source<'_>,
    spans: &[Span<'_>],
    sink: &Sink,
) -> Result<()> {
    /// The blocks of all threads together stay under this, whatever the number of cores.
    const MEMORY: usize = 32 << 20;
    let end = spans.iter().map(|(gauge, _, written)| written + gauge.bytes.1).max();
    sink.reserve(end.unwrap_or(0))?;

    let wanted = spans.iter().filter(|(gauge, ..)| gauge.from.is_some() || !sink.discards());
    let blocks = wanted.flat_map(|span| {
        (0..span.0.bytes.0).step_by(span.0.block(BLOCK)).map(move |at| (span, at))
    });
    let threads =
        run.threads.min(MEMORY / (2 * BLOCK)).min(source.len.div_ceil(BLOCK as u64) as usize);
    for_each(
        threads,
        blocks,
        |(input, output): &mut (Vec<u8>, Vec<u8>), (&(gauge, read, written), at)| {
            let len = (gauge.bytes.0 - at).min(gauge.block(BLOCK) as u64) as usize;
            if input.len() < len {
                resize(input, len)?;
            }
            source.read_at(read + at, &mut input[..len])?;
            let (from, to) = gauge.sizes();
            sink.write_at(
                written + at / from as u64 * to as u64,
                gauge.pass(run, &input[..len], output)?,
            )
        },
    )
}
