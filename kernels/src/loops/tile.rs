//! The passes over a tile of any pair. A quick one stops at the first group that is beyond it.

use core::marker::PhantomData;

use crate::conversion::{Conversion, Direction, Tally};
use crate::formats::context::{Context, Path};
use crate::formats::encode::Rounded;
use crate::formats::fp8::{self, FP8_SIGN};
use crate::formats::rules::{Counters, underflows};
use crate::formats::source::Family;
use crate::formats::target::Target;
use crate::isa::lanes::V;
use crate::isa::{Isa, Pass, U16};
use crate::output::{Byte, pieces};
use crate::spec::{F32, Fields, Spec};

/// A tile is a whole number of groups of this many values, on every backend.
pub(crate) const GROUP: usize = 64;

/// What every pass is told.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub conversion: Conversion,
    /// Whether a result of zero needs a closer look: to be counted, or to be rounded away.
    pub minds_zeros: bool,
}

/// How far a pass got.
pub(crate) struct Verdict {
    /// Values whose bits and counts are right.
    pub done: usize,
    /// If it stopped short, the path that the next group needs at least.
    pub needs: Path,
    pub tally: Tally,
}

impl Verdict {
    #[inline(always)]
    fn quick(groups: usize, needs: Path, underflowed: u64) -> Self {
        Self { done: groups * GROUP, needs, tally: Tally { underflowed, ..Tally::default() } }
    }
}

/// How a pass rounds.
pub(crate) trait Rounding {
    const ROUNDS: bool = true;
    const DIRECTED: bool = false;

    #[inline(always)]
    fn context<I>(isa: I, source: Spec, direction: Direction, path: Path) -> Context<I> {
        Context::new(isa, source, if Self::DIRECTED { direction } else { Direction::Nearest }, path)
    }
}

/// Not at all, since the target holds every value of the source.
pub(crate) struct Exact;
pub(crate) struct Nearest;
/// In the direction that the conversion gives, whichever that is.
pub(crate) struct Directed;

impl Rounding for Exact {
    const ROUNDS: bool = false;
}
impl Rounding for Nearest {}
impl Rounding for Directed {
    const DIRECTED: bool = true;
}

/// Converts blocks as if all values were within the target's range, and watches for one that is not.
pub(crate) struct Watch<I: Isa, S, D: Target, R> {
    cx: Context<I>,
    target: Fields,
    /// The greatest magnitude among the results, and the greatest of [`Family::ranks`].
    peak: V<D::Lanes<I>>,
    source_peak: U16<I>,
    kinds: PhantomData<(S, R)>,
}

impl<I: Isa, S: Family, D: Target, R: Rounding> Watch<I, S, D, R> {
    /// A narrow source shows its special values more cheaply than the results, and one of 8 bits does
    /// not pass them on.
    const SOURCE: bool = S::SIZE == 1 || (S::SIZE < D::WIDTH && !R::ROUNDS);
    const RESULTS: bool = !Self::SOURCE || R::ROUNDS;

    #[inline(always)]
    pub fn new(cx: Context<I>, target: Spec) -> Self {
        let (peak, source_peak) = (D::zero(cx.isa), cx.isa.zero16());
        Self { cx, target: D::fields(target), peak, source_peak, kinds: PhantomData }
    }

    #[inline(always)]
    pub fn isa(&self) -> I {
        self.cx.isa
    }

    /// Converts one block. `less` is taken from each result's magnitude before it is watched.
    #[inline(always)]
    pub fn convert(&mut self, src: &[u8], dst: &mut [Byte], less: u32) -> Rounded<D::Lanes<I>> {
        let values = D::round::<I, S>(self.cx, src, self.target);
        if Self::SOURCE {
            self.source_peak = self.source_peak.max(S::ranks(self.cx, src));
        }
        if Self::RESULTS {
            self.peak = self.peak.max(values.magnitude - less);
        }
        D::store_code::<I, S>(self.cx, values.code, src, dst);
        values
    }

    #[inline(always)]
    fn has_special_source(&self) -> bool {
        Self::SOURCE && self.source_peak.gt(S::first_special(self.cx) - 1).any()
    }

    #[inline(always)]
    fn has_result_from(&self, code: u32) -> bool {
        Self::RESULTS && self.peak.gt(code - 1).any()
    }

    /// Whether an overflow, an infinity or a NaN was met, with [`Path::Counting`].
    #[inline(always)]
    pub fn needs_rules(&self) -> bool {
        self.has_special_source() || self.has_result_from(self.target.infinity)
    }
}

/// Converts from `S` to `D` with [`Path::Fast`], or with [`Path::Counting`] if it `COUNTS`.
pub(crate) struct Fast<S, D, R, const COUNTS: bool>(PhantomData<(S, D, R)>);

impl<S: Family, D: Target, R: Rounding, const COUNTS: bool> Pass for Fast<S, D, R, COUNTS> {
    type Context = Request;
    type Report = Verdict;

    #[inline(always)]
    fn run<I: Isa>(isa: I, &request: &Request, src: &[u8], dst: &mut [Byte]) -> Verdict {
        let Request { conversion, minds_zeros } = request;
        let path = if COUNTS { Path::Counting } else { Path::Fast };
        let cx = R::context(isa, conversion.source, conversion.direction, path);
        // Less one, a zero is the greatest of all, so one maximum finds both ends of the range.
        let less = u32::from(R::ROUNDS && !COUNTS && D::WIDTH > 1 && minds_zeros);
        // An instruction that rounds toward zero gives the largest value for an overflow.
        let doubtful = D::fields(conversion.target).infinity - u32::from(R::DIRECTED && !COUNTS);

        let sizes = (S::SIZE, D::WIDTH);
        let (mut groups, mut needs, mut underflowed) = (0, Path::General, D::zero(isa));
        for (src, dst) in pieces(src, dst, sizes, GROUP) {
            let (mut watch, mut zeroed) =
                (Watch::<I, S, D, R>::new(cx, conversion.target), underflowed);
            for (src, dst) in pieces(src, dst, sizes, I::LANES) {
                let values = watch.convert(src, dst, less);
                if COUNTS {
                    zeroed = zeroed + underflows(values.class, values.magnitude);
                }
            }
            if watch.has_special_source() {
                break;
            } else if watch.has_result_from(doubtful - less) {
                if less > 0 && watch.peak.eq(u32::MAX).any() {
                    needs = Path::Counting;
                }
                break;
            }
            (groups, underflowed) = (groups + 1, zeroed);
        }
        Verdict::quick(groups, needs, if COUNTS { underflowed.sum() } else { 0 })
    }
}

/// [`Fast`] to nearest in 8 bits by [`fp8::nearest_by_addition`], which obeys the rounding mode.
pub(crate) struct FastByAddition<S, const COUNTS: bool>(PhantomData<S>);

impl<S: Family, const COUNTS: bool> Pass for FastByAddition<S, COUNTS> {
    type Context = Request;
    type Report = Verdict;

    #[inline(always)]
    fn run<I: Isa>(isa: I, request: &Request, src: &[u8], dst: &mut [Byte]) -> Verdict {
        match fp8::sign_lift(request.conversion.target.fields()) {
            // This saves two instructions in forty.
            FP8_SIGN if !COUNTS => Self::convert::<I, true>(isa, request, src, dst),
            _ => Self::convert::<I, false>(isa, request, src, dst),
        }
    }
}

impl<S: Family, const COUNTS: bool> FastByAddition<S, COUNTS> {
    #[inline(always)]
    fn convert<I: Isa, const SIGNED_ZERO: bool>(
        isa: I,
        request: &Request,
        src: &[u8],
        dst: &mut [Byte],
    ) -> Verdict {
        let path = if COUNTS { Path::Counting } else { Path::Fast };
        let cx = Nearest::context(isa, request.conversion.source, Direction::Nearest, path);
        let (target, sizes) = (request.conversion.target.fields(), (S::SIZE, 1));
        // A lane holds two bytes, and no sum carries from one to the other.
        let (signs, lifts) = (FP8_SIGN * 0x0101, fp8::sign_lift(target) * 0x0101);

        let (mut groups, mut underflowed) = (0, isa.zero16());
        for (src, dst) in pieces(src, dst, sizes, GROUP) {
            let (mut peak, mut zeroed) = (isa.zero32(), underflowed);
            for (src, dst) in pieces(src, dst, sizes, 2 * I::LANES) {
                let (mut codes, mut sign) = ([isa.zero16(); 2], [isa.zero16(); 2]);
                for block in 0..2 {
                    let bits = S::to_f32(cx, &src[block * I::LANES * S::SIZE..]);
                    let magnitude = bits & F32.magnitude;
                    peak = peak.max(magnitude);
                    codes[block] = fp8::nearest_by_addition(isa, magnitude, target);
                    sign[block] = isa.pack(bits);
                    if COUNTS {
                        zeroed = zeroed + underflows(isa.pack(magnitude), codes[block]);
                    }
                }
                let codes = isa.pack_bytes(codes[0], codes[1]);
                let sign = isa.pack_bytes(sign[0], sign[1]) & signs;
                let codes = codes | if SIGNED_ZERO { sign } else { sign & (codes + lifts) };
                isa.store16(isa.unshuffle_twice(codes), dst);
            }
            if peak.gt(fp8::least_doubtful(target) - 1).any() {
                break;
            }
            (groups, underflowed) = (groups + 1, zeroed);
        }
        Verdict::quick(groups, Path::General, if COUNTS { underflowed.sum() } else { 0 })
    }
}

/// Converts from `S` to `D` with [`Path::General`].
pub(crate) struct General<S, D, R>(PhantomData<(S, D, R)>);

impl<S: Family, D: Target, R: Rounding> Pass for General<S, D, R> {
    type Context = Request;
    type Report = Verdict;

    #[inline(always)]
    fn run<I: Isa>(isa: I, request: &Request, src: &[u8], dst: &mut [Byte]) -> Verdict {
        // The compiler sees that these are whole groups, and adds no loop for a remainder.
        let done = (src.len() / S::SIZE).min(dst.len() / D::WIDTH) / GROUP * GROUP;
        let (src, dst) = (&src[..done * S::SIZE], &mut dst[..done * D::WIDTH]);
        let tally = apply_rules::<I, S, D, R>(isa, &request.conversion, src, dst);
        Verdict { done, needs: Path::General, tally }
    }
}

/// Converts whole blocks with [`Path::General`].
#[inline(always)]
pub(crate) fn apply_rules<I: Isa, S: Family, D: Target, R: Rounding>(
    isa: I,
    &conversion: &Conversion,
    src: &[u8],
    dst: &mut [Byte],
) -> Tally {
    let cx = R::context(isa, conversion.source, conversion.direction, Path::General);
    let (target, mut counters) = (D::fields(conversion.target), Counters::new(D::zero(isa)));
    for (src, dst) in pieces(src, dst, (S::SIZE, D::WIDTH), I::LANES) {
        let values = D::round::<I, S>(cx, src, target);
        if R::ROUNDS {
            counters.count_underflows(values);
        }
        let codes = counters.apply_rules(values, target, &conversion, D::SKIP, R::ROUNDS);
        D::store::<I, S>(cx, (&conversion, target), codes, src, dst);
    }
    counters.tally()
}
