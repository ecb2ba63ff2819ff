//! Cuts a buffer into tiles for any pair on any backend: alignment, the tail, streaming stores,
//! and the effort that each tile gets.

use crate::isa::{Aligned, LINE};
use crate::list::Efforts;
use crate::output::{Byte, Output};
use crate::streams::Streams;
use crate::tile::{Effort, GROUP};
use crate::{Backend, Direction, Plan, Stores, Tally};

/// Values in a tile. A longer one spreads the cost of the call, but wastes more when a pass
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
    passes: Efforts,
    /// Whether a zero result needs a closer look: to be counted, or to be rounded away.
    minds_zeros: bool,
    /// What the last tile needed. Special values come in runs, so the next starts with that.
    effort: Effort,
    tally: Tally,
}

impl Run<'_> {
    #[inline(always)]
    fn tile(&mut self, src: &[u8], dst: &mut [Byte]) {
        loop {
            let tried = self.effort;
            // SAFETY: the passes came from a `Backend`, which proves that the CPU can run them.
            let verdict = unsafe { self.passes[tried as usize](self.plan, src, dst) };
            let harmless = verdict.needs == Effort::Counting && !self.minds_zeros;
            self.effort = if harmless { Effort::Plain } else { verdict.needs };
            if self.effort <= tried {
                self.tally += verdict.tally;
                return;
            }
        }
    }

    /// Converts less than a group. It is padded with zeros, which add to no count.
    fn partial(&mut self, src: &[u8], dst: &mut [Byte]) {
        if !src.is_empty() {
            let mut input = Aligned([0; GROUP * WIDEST]);
            let mut output = Aligned([0; GROUP * WIDEST]);
            input.0[..src.len()].copy_from_slice(src);
            // The padding must not make the next tile expect zeros.
            let before = self.effort;
            self.tile(&input.0[..GROUP * self.plan.source.size()], Output::new(&mut output.0).0);
            self.effort = before;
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
        let directed = plan.direction != Direction::Nearest;
        #[allow(unused_mut)]
        let mut passes = table.pair(plan.source, plan.target).tiles[usize::from(directed)];
        // On x86 the instructions from and to f64 obey the floating-point mode, and the careful pass
        // does without them.
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        if matches!((plan.source.size(), plan.target.size()), (8, 4) | (..8, 8))
            && !crate::x86::mode_is_default()
        {
            passes = [passes[Effort::Careful as usize]; 3];
        }
        let minds_zeros = count || plan.direction.grows().contains(&true);
        // A short buffer is padded with zeros, and 8 bits have many: a plain pass would be wasted.
        let has_zeros = src.len() < TILE || plan.target.size() == 1;
        let effort = if minds_zeros && has_zeros { Effort::Counting } else { Effort::Plain };
        let mut run = Run { plan, passes, minds_zeros, effort, tally: Tally::default() };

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
            let tiles = body.div_ceil(STREAMED_TILE);
            let streams = Streams::new(tiles, STREAMED_TILE);
            for start in (0..tiles).map(|turn| streams.piece(turn) * STREAMED_TILE) {
                let end = body.min(start + STREAMED_TILE);
                let (src, dst) = (&src[start * from..end * from], &mut dst[start * to..end * to]);
                streams.prefetch(src);
                run.tile(src, Output::new(&mut output.0).0);
                // SAFETY: the backend proves the CPU's support, and the fence follows the loop.
                unsafe { stream_lines(&(), &output.0, dst) };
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
