//! Cuts a buffer into tiles for any pair on any backend: alignment, the tail, streaming stores,
//! and the choice between a quick pass and the careful one.

use crate::isa::{Aligned, Entry, LINE};
use crate::output::{Byte, Output};
use crate::tile::{CAREFUL, COUNTING, DIRECTED, GROUP, PLAIN, Verdict};
use crate::{Backend, Direction, Plan, Stores, Tally};

/// Values in a tile. A longer one spreads the cost of the call, but wastes more when a quick pass
/// must be done again. It must stay below 2¹⁶, so that counts fit in 16-bit lanes.
const TILE: usize = 4096;
/// Values in a tile that is streamed. Reading and writing take turns, so the turns must be short.
const STREAMED_TILE: usize = 256;
/// Shorter buffers gain less from aligned stores than a separate head costs.
const ALIGN_FROM: usize = 2048;
const WIDEST: usize = size_of::<f64>();

/// A conversion under way.
struct Run<'a> {
    plan: &'a Plan,
    quick: Entry<Plan, Verdict>,
    careful: Entry<Plan, Verdict>,
    /// Whether the last tile was calm. Special values come in runs, so after one that was not,
    /// the quick pass is not tried.
    calm: bool,
    tally: Tally,
}

impl Run<'_> {
    #[inline(always)]
    fn tile(&mut self, src: &[u8], dst: &mut [Byte]) {
        // SAFETY: both entries came from a `Backend`, which proves that the CPU can run them.
        let verdict = unsafe {
            let quick = self.calm.then(|| (self.quick)(self.plan, src, dst));
            match quick {
                Some(verdict) if verdict.calm => verdict,
                _ => (self.careful)(self.plan, src, dst),
            }
        };
        self.calm = verdict.calm;
        self.tally += verdict.tally;
    }

    /// Converts less than a group. It is padded with zeros, which add to no count.
    fn partial(&mut self, src: &[u8], dst: &mut [Byte]) {
        if !src.is_empty() {
            let mut input = Aligned([0; GROUP * WIDEST]);
            let mut output = Aligned([0; GROUP * WIDEST]);
            input.0[..src.len()].copy_from_slice(src);
            self.tile(&input.0[..GROUP * self.plan.source.size()], Output::new(&mut output.0).0);
            dst.write_copy_of_slice(&output.0[..dst.len()]);
        }
    }
}

impl Backend {
    /// Converts as many values as both buffers hold. Without `count`, the tally means nothing.
    pub fn convert(
        self,
        plan: &Plan,
        src: &[u8],
        dst: Output<'_>,
        count: bool,
        stores: Stores,
    ) -> Tally {
        let table = self.table_for_this_thread();
        let levels = &table.pair(plan.source, plan.target).tiles;
        let level = match plan.direction {
            Direction::Nearest if count => COUNTING,
            Direction::Nearest => PLAIN,
            _ => DIRECTED,
        };
        let (quick, careful) = (levels[usize::from(level)], levels[usize::from(CAREFUL)]);
        let mut run = Run { plan, quick, careful, calm: true, tally: Tally::default() };

        let (from, to) = (plan.source.size(), plan.target.size());
        let len = (src.len() >> from.ilog2()).min(dst.0.len() >> to.ilog2());
        let to_next_line = dst.0.as_ptr().addr().wrapping_neg() % LINE;
        let head = if len >= ALIGN_FROM { to_next_line >> to.ilog2() } else { 0 };
        let body = (len - head) / GROUP * GROUP;
        let (src_head, src) = src[..len * from].split_at(head * from);
        let (dst_head, dst) = dst.0[..len * to].split_at_mut(head * to);
        let (src, src_tail) = src.split_at(body * from);
        let (dst, dst_tail) = dst.split_at_mut(body * to);

        run.partial(src_head, dst_head);
        let aligned = len >= ALIGN_FROM && dst.as_ptr().addr().is_multiple_of(LINE);
        let can_stream = stores == Stores::Streaming && aligned;
        if let Some((stream_lines, fence)) = table.streaming.filter(|_| can_stream) {
            // A tile may be converted twice, but a line must be streamed only once.
            let mut output = Aligned([0; STREAMED_TILE * WIDEST]);
            let tiles = src.chunks(STREAMED_TILE * from).zip(dst.chunks_mut(STREAMED_TILE * to));
            for (src, dst) in tiles {
                run.tile(src, Output::new(&mut output.0).0);
                // SAFETY: the backend proves the CPU's support, and the fence follows the loop.
                unsafe { stream_lines(src, &output.0, dst) };
            }
            fence();
        } else {
            for (src, dst) in src.chunks(TILE * from).zip(dst.chunks_mut(TILE * to)) {
                run.tile(src, dst);
            }
        }
        run.partial(src_tail, dst_tail);
        run.tally
    }
}
