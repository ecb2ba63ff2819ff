//! Converts items that lie at strides. Wide ones go to a kernel one by one. Narrow ones are gathered
//! into scratch space, converted there together, and scattered.

use halfcast_kernels::strided::{Axis, Rectangle, copy_rectangle, for_each_rectangle, simplify};
use halfcast_kernels::{Output, Scratch, Stores};

use crate::job::Job;
use crate::{Converter, Counts, Format, threads};

/// Bytes of scratch space on each side. Both together stay in the first-level cache.
const TILE: usize = 16 << 10;
/// So few items are converted before they could be gathered.
const FEW: usize = 3;
/// The most axes of more than one item that a count of values has room for.
const MOST_AXES: usize = usize::BITS as usize;

/// Converts items that lie together in both buffers.
pub(crate) trait Worker {
    /// From so many bytes, read and written, an item costs more to copy than a call does.
    const WIDE: usize;

    fn convert(&mut self, src: &[u8], dst: Output<'_>) -> Counts;
}

/// A job, and how it stores wide items.
struct Values(Job, Stores);

impl Worker for Values {
    const WIDE: usize = 320;

    #[inline(always)]
    fn convert(&mut self, src: &[u8], dst: Output<'_>) -> Counts {
        self.0.serial(src, dst, self.1)
    }
}

/// Items along axes that [`simplify`] could have given. All lie within their buffers.
pub(crate) struct Items<'a> {
    /// Bytes in one, in the source and in the target.
    pub sizes: [usize; 2],
    pub axes: &'a mut [Axis],
    /// The places of the first.
    pub firsts: [usize; 2],
}

impl Items<'_> {
    /// Bytes read and written.
    #[inline(always)]
    fn bytes(&self) -> usize {
        let each = self.sizes[0].saturating_add(self.sizes[1]);
        self.axes.iter().fold(each, |bytes, axis| bytes.saturating_mul(axis.len))
    }

    /// Converts them as values, by a job.
    #[inline(always)]
    pub fn convert_values(self, job: Job, src: &[u8], dst: &mut [u8]) -> Counts {
        if self.axes.is_empty() {
            let dst = &mut dst[self.firsts[1]..][..self.sizes[1]];
            return job.run(&src[self.firsts[0]..][..self.sizes[0]], Output::new(dst));
        }
        if let [axis @ Axis { len: ..=FEW, .. }] = *self.axes
            && self.bytes() <= TILE
        {
            let each = (0..axis.len).map(|at| {
                let [from, to] = axis.advance(self.firsts, at);
                let dst = Output::new(&mut dst[to..][..self.sizes[1]]);
                job.serial(&src[from..][..self.sizes[0]], dst, Stores::Cached)
            });
            return each.sum();
        }
        // Streaming stores end with a fence, which only a long item makes up for.
        let stores = if self.sizes[1] >= TILE { job.stores(self.bytes()) } else { Stores::Cached };
        self.convert(job.parallel, src, dst, || Values(job, stores))
    }

    /// Gives each band along the outermost axis to a worker of its own.
    #[inline(always)]
    pub fn convert<W: Worker>(
        self,
        parallel: bool,
        src: &[u8],
        dst: &mut [u8],
        new_worker: impl Fn() -> W + Sync,
    ) -> Counts {
        match (threads::piece_size(parallel, self.bytes()), &*self.axes) {
            (None, &[inner]) => {
                let rectangle = Rectangle { axes: [Axis::UNIT, inner], firsts: self.firsts };
                Mover::new(self.sizes, src, dst).convert(rectangle, &mut new_worker())
            }
            (Some(piece), [_, ..]) if self.has_bands() => {
                self.on_threads(piece, src, dst, new_worker)
            }
            _ => self.on_this_thread(src, dst, new_worker()),
        }
    }

    /// Whether each step along the outermost axis has a stretch of the target to itself.
    fn has_bands(&self) -> bool {
        let reach = |axis: &Axis| (axis.len - 1) * axis.target.unsigned_abs();
        self.axes[0].target.unsigned_abs()
            >= self.axes[1..].iter().map(reach).sum::<usize>() + self.sizes[1]
    }

    fn on_threads<W: Worker>(
        self,
        piece: usize,
        src: &[u8],
        dst: &mut [u8],
        new_worker: impl Fn() -> W + Sync,
    ) -> Counts {
        let (outer, sizes, own) = (self.axes[0], self.sizes, &*self.axes);
        let steps = (piece / (self.bytes() / outer.len)).clamp(1, outer.len);
        let stretches =
            dst[self.firsts[1]..].chunks_mut(steps.saturating_mul(outer.target.unsigned_abs()));
        threads::spread((0..outer.len).step_by(steps).zip(stretches), |(start, dst)| {
            let axes = &mut [Axis::UNIT; MOST_AXES][..own.len()];
            axes.copy_from_slice(own);
            axes[0].len = steps.min(outer.len - start);
            let firsts = [outer.advance(self.firsts, start)[0], 0];
            Items { sizes, axes, firsts }.on_this_thread(src, dst, new_worker())
        })
    }

    fn on_this_thread(self, src: &[u8], dst: &mut [u8], mut worker: impl Worker) -> Counts {
        let (mut mover, mut counts) = (Mover::new(self.sizes, src, dst), Counts::default());
        for_each_rectangle(self.axes, self.firsts, &mut |it| {
            counts += mover.convert(it, &mut worker)
        });
        counts
    }
}

/// The buffers, and one thread's scratch space.
struct Mover<'a> {
    sizes: [usize; 2],
    src: &'a [u8],
    dst: Output<'a>,
    input: Scratch<TILE>,
    output: Scratch<TILE>,
}

impl<'a> Mover<'a> {
    #[inline(always)]
    fn new(sizes: [usize; 2], src: &'a [u8], dst: &'a mut [u8]) -> Self {
        Self {
            sizes,
            src,
            dst: Output::new(dst),
            input: Scratch::default(),
            output: Scratch::default(),
        }
    }

    #[inline(always)]
    fn convert<W: Worker>(
        &mut self,
        Rectangle { axes: [outer, inner], firsts }: Rectangle,
        worker: &mut W,
    ) -> Counts {
        let ([from, to], mut counts) = (self.sizes, Counts::default());
        // A power of two, since a division would show in a short call.
        let most =
            if from + to < W::WIDE { TILE >> from.max(to).next_power_of_two().ilog2() } else { 1 };
        // A tile that is transposed is about square, so that both sides have whole cache lines.
        let is_transposed =
            outer.len > 1 && outer.source.unsigned_abs() < inner.source.unsigned_abs();
        let width = inner.len.min(if is_transposed {
            most >> outer.len.ilog2().min(most.ilog2() / 2)
        } else {
            most
        });
        let height = most >> width.next_power_of_two().ilog2();

        let mut row = 0;
        while row < outer.len {
            let mut column = 0;
            while column < inner.len {
                let axes = [
                    Axis { len: height.min(outer.len - row), ..outer },
                    Axis { len: width.min(inner.len - column), ..inner },
                ];
                let firsts = inner.advance(outer.advance(firsts, row), column);
                counts += self.convert_tile(Rectangle { axes, firsts }, worker);
                column += width;
            }
            row += height;
        }
        counts
    }

    /// A side on which the tile's items lie together needs no scratch space.
    #[inline(always)]
    fn convert_tile(
        &mut self,
        Rectangle { axes: [outer, inner], firsts }: Rectangle,
        worker: &mut impl Worker,
    ) -> Counts {
        let ([from, to], count) = (self.sizes, outer.len * inner.len);
        let packed = |size: usize| [(inner.len * size) as isize, size as isize];
        let is_packed = |strides: [isize; 2], size: usize| {
            (outer.len == 1 || strides[0] == packed(size)[0])
                && (inner.len == 1 || strides[1] == packed(size)[1])
        };
        let src = if is_packed([outer.source, inner.source], from) {
            &self.src[firsts[0]..][..count * from]
        } else {
            let (input, strides) = (self.input.take(count * from), packed(from));
            let axes = [Axis { target: strides[0], ..outer }, Axis { target: strides[1], ..inner }];
            copy_rectangle(
                from,
                Rectangle { axes, firsts: [firsts[0], 0] },
                self.src,
                &mut Output::new(input),
            );
            input
        };
        let is_direct = is_packed([outer.target, inner.target], to);
        let output = match is_direct {
            true => self.dst.part(firsts[1]..firsts[1] + count * to),
            false => Output::new(self.output.take(count * to)),
        };
        let counts = worker.convert(src, output);
        if !is_direct {
            let (output, strides) = (self.output.take(count * to), packed(to));
            let axes = [Axis { source: strides[0], ..outer }, Axis { source: strides[1], ..inner }];
            copy_rectangle(to, Rectangle { axes, firsts: [0, firsts[1]] }, output, &mut self.dst);
        }
        counts
    }
}

/// One side of [`convert_strided`].
pub struct Strided<B> {
    /// The format of its values.
    pub format: Format,
    /// The bytes from its lowest value to the end of its highest.
    pub bytes: B,
    /// The place among them of the value whose indices are all zero.
    pub first: usize,
}

/// Converts an array with any number of axes and any strides. Without `count`, the result means nothing.
///
/// # Panics
/// If a value lies outside its buffer.
pub fn convert_strided(
    converter: &Converter,
    src: Strided<&[u8]>,
    dst: Strided<&mut [u8]>,
    axes: &mut [Axis],
    count: bool,
) -> Counts {
    let (sizes, mut firsts) = ([src.format.size(), dst.format.size()], [src.first, dst.first]);
    let Some((run, axes)) = simplify(sizes, axes, &mut firsts) else { return Counts::default() };
    let items = Items { sizes: sizes.map(|size| run * size), axes, firsts };
    items.convert_values(converter.job(src.format, dst.format, count), src.bytes, dst.bytes)
}
