//! Cuts a buffer into tiles for any pair on any backend: alignment, the tail, streaming stores,
//! and the path that each stretch gets.

use super::short::REFUSED;
use super::streams::Streams;
use super::tile::{GROUP, Request, Verdict};
use crate::conversion::{Conversion, Direction, Settings, Tally};
use crate::formats::context::Path;
use crate::isa::{Aligned, Entry, LINE};
use crate::output::{Byte, Output};

/// The most values for one pass. It must stay below 2¹⁶, so that counts fit in 16-bit lanes.
const TILE: usize = 16384;
/// Values in a tile that is streamed. Reading and writing take turns, so the turns must be short.
const STREAMED_TILE: usize = 256;
/// Shorter buffers gain less from aligned stores than a separate head costs.
const ALIGN_FROM: usize = 2048;
const WIDEST: usize = size_of::<f64>();

/// The pass for each [`Path`].
#[derive(Clone, Copy)]
pub(crate) struct Passes {
    pub fast: Entry<Request, Verdict>,
    pub counting: Entry<Request, Verdict>,
    pub general: Entry<Request, Verdict>,
}

/// The copy with streaming stores, and the fence that must follow it.
#[derive(Clone, Copy)]
pub(crate) struct Streaming {
    pub copy: Entry<(), ()>,
    pub fence: fn(),
}

/// How long a slower path is kept up after a faster one has stopped. A lone special value gets it for its own group. Where they
/// are dense each stop doubles the stretch, since stopping then costs more than it saves.
#[derive(Default)]
struct Backoff {
    stretch: usize,
    /// Values that are still to get this path.
    left: usize,
    /// Values since the last stretch ended.
    since: usize,
}

impl Backoff {
    /// Stops that are nearer than this are dense: for zeros, and for what needs the general pass.
    const DENSE_ZEROS: usize = 16 * GROUP;
    const DENSE_SPECIALS: usize = 4 * GROUP;

    #[inline(always)]
    fn advance(&mut self, values: usize) {
        self.since += values.saturating_sub(self.left);
        self.left = self.left.saturating_sub(values);
    }

    #[inline(always)]
    fn start(&mut self, dense: usize) {
        let stretch =
            if self.since < dense { (2 * self.stretch).clamp(GROUP, TILE) } else { GROUP };
        *self = Self { stretch, left: stretch, since: 0 };
    }
}

/// A conversion under way.
pub(crate) struct Driver {
    request: Request,
    passes: Passes,
    short: Entry<Settings, u32>,
    zeros: Backoff,
    specials: Backoff,
    tally: Tally,
}

impl Driver {
    /// # Safety
    /// The CPU must be able to run the passes.
    #[inline(always)]
    pub unsafe fn new(
        conversion: &Conversion,
        mut passes: Passes,
        short: Entry<Settings, u32>,
        count: bool,
    ) -> Self {
        let rounds_away = matches!(conversion.direction, Direction::Up | Direction::Down);
        let request = Request { conversion: *conversion, minds_zeros: count || rounds_away };
        // Underflow is everyday in 8 bits, so a pass that stops at it would not pay.
        if request.minds_zeros && conversion.target.size() == 1 {
            passes.fast = passes.counting;
        }
        let (zeros, specials) = Default::default();
        Self { request, passes, short, zeros, specials, tally: Tally::default() }
    }

    /// The base-2 logarithms of the bytes in a value of the source and of the target.
    #[inline(always)]
    fn shifts(&self) -> (u32, u32) {
        let Conversion { source, target, .. } = self.request.conversion;
        (source.size().trailing_zeros(), target.size().trailing_zeros())
    }

    /// Converts whole groups.
    #[inline(always)]
    fn groups(&mut self, src: &[u8], dst: &mut [Byte]) {
        let (from, to) = self.shifts();
        let (mut at, len) = (0, src.len() >> from);
        while at < len {
            let (pass, most) = match (self.specials.left, self.zeros.left) {
                (0, 0) => (self.passes.fast, TILE),
                (0, left) => (self.passes.counting, left),
                (left, _) => (self.passes.general, left),
            };
            let end = len.min(at + most);
            let (src, dst) = (&src[at << from..end << from], &mut dst[at << to..end << to]);
            // SAFETY: the promise made to `new`.
            let Verdict { done, needs, tally } = unsafe { pass(&self.request, src, dst) };
            at += done;
            self.tally += tally;
            self.zeros.advance(done);
            self.specials.advance(done);
            match needs {
                _ if at == end => {}
                Path::General => self.specials.start(Backoff::DENSE_SPECIALS),
                _ => self.zeros.start(Backoff::DENSE_ZEROS),
            }
        }
    }

    /// Converts less than a group.
    #[inline(always)]
    fn partial(&mut self, src: &[u8], dst: &mut [Byte]) {
        if !src.is_empty() {
            // SAFETY: the promise made to `new`.
            match unsafe { (self.short)(&(&self.request.conversion).into(), src, dst) } {
                REFUSED => self.partial_by_rules(src, dst),
                underflowed => self.tally.underflowed += u64::from(underflowed),
            }
        }
    }

    /// It is padded with zeros, which add to no count.
    #[inline(never)]
    fn partial_by_rules(&mut self, src: &[u8], dst: &mut [Byte]) {
        let (mut input, mut output) = (Aligned([0; GROUP * WIDEST]), Aligned([0; GROUP * WIDEST]));
        input.0[..src.len()].copy_from_slice(src);
        let padded = &input.0[..GROUP << self.shifts().0];
        // SAFETY: the promise made to `new`.
        self.tally +=
            unsafe { (self.passes.general)(&self.request, padded, Output::new(&mut output.0).0) }
                .tally;
        dst.write_copy_of_slice(&output.0[..dst.len()]);
    }

    /// Converts as many values as both buffers hold.
    ///
    /// # Safety
    /// The CPU must be able to run `streaming`.
    #[inline(always)]
    pub unsafe fn convert(
        mut self,
        src: &[u8],
        dst: &mut [Byte],
        streaming: Option<Streaming>,
    ) -> Tally {
        let (from, to) = self.shifts();
        let len = (src.len() >> from).min(dst.len() >> to);
        let to_next_line = dst.as_ptr().addr().wrapping_neg() % LINE;
        let head = if len >= ALIGN_FROM { to_next_line >> to } else { 0 };
        let body = (len - head) / GROUP * GROUP;
        let (src_head, src) = src[..len << from].split_at(head << from);
        let (dst_head, dst) = dst[..len << to].split_at_mut(head << to);
        let (src, src_tail) = src.split_at(body << from);
        let (dst, dst_tail) = dst.split_at_mut(body << to);

        self.partial(src_head, dst_head);
        let aligned = len >= ALIGN_FROM && dst.as_ptr().addr().is_multiple_of(LINE);
        if let Some(Streaming { copy, fence }) = streaming.filter(|_| aligned) {
            // A group may be converted twice, but a line must be streamed only once.
            let mut output = Aligned([0; STREAMED_TILE * WIDEST]);
            let tiles = body.div_ceil(STREAMED_TILE);
            let streams = Streams::new(tiles, STREAMED_TILE);
            for start in (0..tiles).map(|turn| streams.piece(turn) * STREAMED_TILE) {
                let end = body.min(start + STREAMED_TILE);
                let src = &src[start << from..end << from];
                streams.prefetch(src);
                self.groups(src, Output::new(&mut output.0).0);
                // SAFETY: the caller's promise, and the fence follows the loop.
                unsafe { copy(&(), &output.0, &mut dst[start << to..end << to]) };
            }
            fence();
        } else {
            self.groups(src, dst);
        }
        self.partial(src_tail, dst_tail);
        self.tally
    }
}
