//! Reduces any number of axes to as few and as long as can be, and those to rectangles.

/// One direction through two buffers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Axis {
    /// Items along it.
    pub len: usize,
    /// Bytes from one to the next in the source.
    pub source: isize,
    /// The same in the target.
    pub target: isize,
}

impl Axis {
    /// An axis that adds nothing.
    pub const UNIT: Self = Self { len: 1, source: 0, target: 0 };

    /// The places in both buffers that lie so many `steps` along it from `firsts`.
    #[inline(always)]
    pub fn advance(self, firsts: [usize; 2], steps: usize) -> [usize; 2] {
        let offset = |stride: isize| stride.wrapping_mul(steps as isize);
        [
            firsts[0].wrapping_add_signed(offset(self.source)),
            firsts[1].wrapping_add_signed(offset(self.target)),
        ]
    }

    /// Whether one step along it is just the whole of `inner`, in both buffers.
    fn continues(self, inner: Self) -> bool {
        let whole = |stride: isize| stride.checked_mul(inner.len as isize);
        (Some(self.source), Some(self.target)) == (whole(inner.source), whole(inner.target))
    }
}

/// Items along two axes.
#[derive(Clone, Copy, Debug)]
pub struct Rectangle {
    /// The outer one, and the inner.
    pub axes: [Axis; 2],
    /// The places of the first item, in the source and in the target.
    pub firsts: [usize; 2],
}

/// Rearranges the axes of values of `sizes` bytes, so that the target is passed through forwards.
///
/// Returns how many values lie together in both buffers, and so make one item, and the axes of those
/// items, outermost first. None if there are no values.
pub fn simplify<'a>(
    sizes: [usize; 2],
    axes: &'a mut [Axis],
    firsts: &mut [usize; 2],
) -> Option<(usize, &'a mut [Axis])> {
    for axis in &mut *axes {
        let last = axis.len.checked_sub(1)?;
        if axis.target < 0 {
            *firsts = axis.advance(*firsts, last);
            (axis.source, axis.target) = (axis.source.wrapping_neg(), axis.target.wrapping_neg());
        }
    }
    axes.sort_unstable_by_key(|axis| axis.target);
    let mut run = Axis { len: 1, source: sizes[0] as isize, target: sizes[1] as isize };
    let mut kept = 0;
    for at in 0..axes.len() {
        let axis = axes[at];
        let inner = axes[..kept].last_mut().unwrap_or(&mut run);
        if axis.continues(*inner) {
            inner.len *= axis.len;
        } else if axis.len > 1 {
            (axes[kept], kept) = (axis, kept + 1);
        }
    }
    axes[..kept].reverse();
    Some((run.len, &mut axes[..kept]))
}

/// Cuts the items along axes that [`simplify`] gave into rectangles. Each has the axis that is densest in
/// the target and the one that is densest in the source, so that both are met a cache line at a time.
pub fn for_each_rectangle(axes: &mut [Axis], firsts: [usize; 2], visit: &mut dyn FnMut(Rectangle)) {
    fn walk(axes: &[Axis], firsts: [usize; 2], visit: &mut dyn FnMut(Rectangle)) {
        match *axes {
            [] => visit(Rectangle { axes: [Axis::UNIT; 2], firsts }),
            [inner] => visit(Rectangle { axes: [Axis::UNIT, inner], firsts }),
            [outer, inner] => visit(Rectangle { axes: [outer, inner], firsts }),
            [first, ref rest @ ..] => {
                (0..first.len).for_each(|at| walk(rest, first.advance(firsts, at), visit))
            }
        }
    }
    if let Some((inner, outer)) = axes.split_last_mut() {
        let stride = |axis: &Axis| axis.source.unsigned_abs();
        let densest = (0..outer.len()).min_by_key(|&at| stride(&outer[at]));
        if let Some(at) = densest.filter(|&at| stride(&outer[at]) < stride(inner)) {
            outer[at..].rotate_left(1);
        }
    }
    walk(axes, firsts, visit);
}
