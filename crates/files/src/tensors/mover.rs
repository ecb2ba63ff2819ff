//! The one loop that moves tensors: it reads, converts and writes blocks that stay in the cache.

use std::path::Path;

use super::recipe::{Operation, Step};
use super::scaled::files::Files;
use super::scaled::transform::{Outputs, Slab, Transform};
use super::scaled::{self, survey};
use crate::formats::checkpoint::tile::Tile;
use crate::formats::{Placed, ReadAnywhere, ReadBlocks, WriteBlocks};
use crate::io::for_each;
use crate::support::{BLOCK, Result, fail, lock, room};
use crate::values::{Caster, Counter, Tally};

/// The blocks of all threads together stay under this, whatever the number of cores.
const MEMORY: usize = 36 << 20;
/// Bytes in a tile of a scattered tensor. The larger it is, the fewer and longer are the reads.
const TILE: u64 = 8 << 20;

#[derive(Default)]
struct Scratch {
    input: Vec<u8>,
    output: Vec<u8>,
    scaled: scaled::transform::Scratch,
}

/// The work of one thread at one time.
enum Piece<'a> {
    /// From this byte of a tensor.
    Block(u64),
    Tile(Tile),
    Slab(Transform<'a>, Slab),
}

pub(crate) struct Mover<'a> {
    pub caster: Caster<'a>,
    pub steps: &'a [Step],
    /// The other files that hold parts of scaled matrices.
    pub others: &'a [(&'a Path, &'a dyn ReadAnywhere)],
    /// Fail before writing a block that overflows, since a stream cannot be taken back.
    pub stops_at_overflow: bool,
}

/// The most bytes of input for which neither side of a block exceeds [`BLOCK`].
fn block(step: &Step) -> u64 {
    let (from, to) = step.sizes();
    BLOCK as u64 / from.max(to) * from
}

impl<'a> Mover<'a> {
    /// Moves every tensor, on all threads if both sides allow that.
    pub fn run(
        &self,
        reader: &mut dyn ReadBlocks,
        writer: &mut dyn WriteBlocks,
    ) -> Result<impl Iterator<Item = Tally> + use<>> {
        let counters: Vec<Counter> = self.steps.iter().map(|_| Counter::default()).collect();
        if let (Some(source), Some(placed)) = (reader.shared(), writer.shared()) {
            self.on_all_threads(&Files { own: source, others: self.others }, placed, &counters)?;
        } else {
            let mut scratch = Scratch::default();
            for (index, (step, counter)) in self.steps.iter().zip(&counters).enumerate() {
                let mut at = 0;
                loop {
                    let write = |at, block: &[u8]| writer.write(index, at, block);
                    let read = self.pass(step, counter, at, reader, write, &mut scratch);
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

    fn on_all_threads(
        &self,
        files: &Files<'_>,
        placed: &Placed<'_>,
        counters: &[Counter],
    ) -> Result<()> {
        let transform = |step: &'a Step| match &step.operation {
            Operation::Scaled(scaled) => {
                Some(Transform::new(files, self.caster, &step.input, &scaled.0, &scaled.1))
            }
            _ => None,
        };
        let tiles = self.steps.iter().filter_map(|step| step.input.scattered());
        let memory =
            self.steps.iter().filter_map(transform).map(|it| it.memory()).max().unwrap_or(0)
                + tiles.map(|it| it.bytes().min(TILE) as usize).max().unwrap_or(0)
                + 2 * BLOCK;
        let bytes: u64 = self.steps.iter().map(|step| step.input.bytes).sum();
        let threads = self
            .caster
            .threads
            .min(bytes.div_ceil(BLOCK as u64).min((MEMORY / memory).max(1) as u64) as usize);
        let peaks = survey::peaks(self.steps.iter().filter_map(transform), threads)?;

        // The index of each step's first output.
        let firsts = self
            .steps
            .iter()
            .scan(0, |next, step| Some(std::mem::replace(next, *next + step.outputs().len())));
        let pieces =
            self.steps.iter().zip(counters).zip(firsts).flat_map(|((step, counter), first)| {
                let is_wanted = step.input.dtype.format().is_some() || placed.sink.is_some();
                let is_moved =
                    is_wanted && matches!(step.operation, Operation::Keep | Operation::Cast(..));
                let scattered = step.input.scattered().filter(|_| is_moved);
                let len = if is_moved && scattered.is_none() { step.input.bytes } else { 0 };
                let tiles = scattered.into_iter().flat_map(|it| it.balanced(TILE)).map(Piece::Tile);
                let blocks = (0..len).step_by(block(step) as usize).map(Piece::Block);
                let slabs = transform(step)
                    .into_iter()
                    .flat_map(|it| it.slabs().map(move |slab| Piece::Slab(it, slab)));
                blocks
                    .chain(tiles)
                    .chain(slabs)
                    .map(move |piece| (step, Outputs { counter, placed, first }, piece))
            });
        for_each(threads, pieces, |scratch: &mut Scratch, (step, outputs, piece)| match piece {
            Piece::Block(at) => {
                let write = |at, block: &[u8]| outputs.put(0, at, block);
                self.pass(step, outputs.counter, at, &mut { files.own }, write, scratch).map(drop)
            }
            Piece::Tile(tile) => self.pass_tile(step, &tile, files.own, outputs, scratch),
            Piece::Slab(transform, slab) => {
                transform.run(slab, peaks.of(&transform), outputs, &mut scratch.scaled)
            }
        })
    }

    fn pass_tile(
        &self,
        step: &Step,
        tile: &Tile,
        reader: &dyn ReadAnywhere,
        outputs: Outputs<'_>,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let values = room(&mut scratch.input, tile.bytes() as usize)?;
        reader.read_tile(&step.input, tile, values)?;
        let ((len, starts), block) = (tile.runs(), block(step) as usize);
        for (run, start) in values.chunks(len as usize).zip(starts) {
            for (input, at) in run.chunks(block).zip((start..).step_by(block)) {
                let output = self.cast(step, outputs.counter, input, &mut scratch.output)?;
                outputs.put(0, step.new_offset(at), output)?;
            }
        }
        Ok(())
    }

    /// Moves the block from byte `at` of a step's input. Returns the bytes read.
    fn pass(
        &self,
        step: &Step,
        counter: &Counter,
        at: u64,
        reader: &mut dyn ReadBlocks,
        write: impl FnOnce(u64, &[u8]) -> Result<()>,
        scratch: &mut Scratch,
    ) -> Result<u64> {
        let input = room(&mut scratch.input, (step.input.bytes - at).min(block(step)) as usize)?;
        let len = reader.read(&step.input, at, input)?;
        let output = self.cast(step, counter, &input[..len], &mut scratch.output)?;
        write(step.new_offset(at), output).map(|()| len as u64)
    }

    /// What a block of a step's input becomes.
    fn cast<'b>(
        &self,
        step: &Step,
        counter: &Counter,
        input: &'b [u8],
        scratch: &'b mut Vec<u8>,
    ) -> Result<&'b [u8]> {
        let Some(from) = step.input.dtype.format() else { return Ok(input) };
        let to =
            if let Operation::Cast(to, order) = step.operation { Some((to, order)) } else { None };
        let output = self.caster.cast((from, step.input.order), to, counter, input, scratch)?;
        if self.stops_at_overflow
            && let Some(cause) = step.clone().into_subject().overflow(&lock(counter))
        {
            fail!(Overflow, "{cause}");
        }
        Ok(output)
    }
}
