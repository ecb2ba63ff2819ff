//! The one loop that moves tensors: it reads, converts and writes blocks that stay in the cache.

use super::recipe::{Operation, Step};
use crate::cast::{Caster, Counter, Tally, room};
use crate::error::{Result, fail};
use crate::formats::checkpoint::{ReadBlocks, WriteBlocks};
use crate::io::workers::for_each;
use crate::limits::BLOCK;
use crate::locks::lock;

/// The blocks of all threads together stay under this, whatever the number of cores.
const MEMORY: usize = 32 << 20;

#[derive(Default)]
struct Scratch {
    input: Vec<u8>,
    output: Vec<u8>,
}

pub(crate) struct Mover<'a> {
    pub caster: Caster<'a>,
    pub steps: &'a [Step],
    /// Fail before writing a block that overflows, since a stream cannot be taken back.
    pub stops_at_overflow: bool,
}

/// The most bytes of input for which neither side of a block exceeds [`BLOCK`].
fn block(step: &Step) -> u64 {
    let (from, to) = step.sizes();
    BLOCK as u64 / from.max(to) * from
}

impl Mover<'_> {
    /// Moves every tensor, on all threads if both sides allow that.
    pub fn run(
        &self,
        reader: &mut dyn ReadBlocks,
        writer: &mut dyn WriteBlocks,
    ) -> Result<impl Iterator<Item = Tally> + use<>> {
        let counters: Vec<Counter> = self.steps.iter().map(|_| Counter::default()).collect();
        if let (Some(source), Some(placed)) = (reader.shared(), writer.shared()) {
            let wanted = |(_, step): &(usize, &Step)| {
                step.input.dtype.format().is_some() || placed.sink.is_some()
            };
            let blocks = self.steps.iter().enumerate().filter(wanted).flat_map(|(index, step)| {
                (0..step.input.bytes).step_by(block(step) as usize).map(move |at| (index, at))
            });
            let bytes: u64 = self.steps.iter().map(|step| step.input.bytes).sum();
            let most = bytes.div_ceil(BLOCK as u64).min((MEMORY / (2 * BLOCK)) as u64);
            let threads = self.caster.threads.min(most as usize);
            for_each(threads, blocks, |scratch, (index, at)| {
                let write = |at, block: &[u8]| placed.put(index, at, block);
                self.pass(
                    (&self.steps[index], &counters[index], at),
                    &mut { source },
                    write,
                    scratch,
                )
                .map(drop)
            })?;
        } else {
            let mut scratch = Scratch::default();
            for (index, (step, counter)) in self.steps.iter().zip(&counters).enumerate() {
                let mut at = 0;
                loop {
                    let write = |at, block: &[u8]| writer.write(index, at, block);
                    let read = self.pass((step, counter, at), reader, write, &mut scratch);
                    let read = read.map_err(|error| step.input.locate(error))?;
                    at += read;
                    if read == 0 || at == step.input.bytes {
                        break;
                    }
                }
            }
        }
        reader.finish()?;
        writer.finish()?;
        Ok(counters.into_iter().map(|counter| *lock(&counter)))
    }

    /// Moves the block from byte `at` of a step's input. Returns the bytes read.
    fn pass(
        &self,
        (step, counter, at): (&Step, &Counter, u64),
        reader: &mut dyn ReadBlocks,
        write: impl FnOnce(u64, &[u8]) -> Result<()>,
        scratch: &mut Scratch,
    ) -> Result<u64> {
        let input = room(&mut scratch.input, (step.input.bytes - at).min(block(step)) as usize)?;
        let len = reader.read(&step.input, at, input)?;
        let mut output = &input[..len];
        if let Some(from) = step.input.dtype.format() {
            let to = if let Operation::Cast(to, order) = step.operation {
                Some((to, order))
            } else {
                None
            };
            output = self.caster.cast(
                ((from, step.input.order), to),
                counter,
                output,
                &mut scratch.output,
            )?;
        }
        if self.stops_at_overflow
            && let Some(cause) = step.clone().into_subject().overflow(&lock(counter))
        {
            fail!(Overflow, "{cause}");
        }
        write(at / step.sizes().0 * step.sizes().1, output).map(|()| len as u64)
    }
}
