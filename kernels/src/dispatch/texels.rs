//! The calls on packed texels. Their other side is three planes of f32, red, green and blue, which lie
//! one after the other. Each has whole groups of [`TEXEL_GROUP`](crate::TEXEL_GROUP) values.

use super::backend::{Backend, PerIsa, per_isa};
use crate::conversion::{Conversion, Tally};
use crate::formats::families::{Bf16, Double, Fp8, Half, Single};
use crate::formats::packed::{PackFloats, PackShared, Unpack, Widen};
use crate::isa::{Entry, Isa};
use crate::output::Output;
use crate::spec::Spec;

/// By [`Spec::family`].
static WIDEN: [PerIsa<Entry<Spec, ()>>; 5] = [
    per_isa!(I => I::enter::<Widen<Double>>),
    per_isa!(I => I::enter::<Widen<Single>>),
    per_isa!(I => I::enter::<Widen<Half>>),
    per_isa!(I => I::enter::<Widen<Bf16>>),
    per_isa!(I => I::enter::<Widen<Fp8>>),
];
static PACK_FLOATS: PerIsa<Entry<[Conversion; 2], Tally>> = per_isa!(I => I::enter::<PackFloats>);
static PACK_SHARED: PerIsa<Entry<(), Tally>> = per_isa!(I => I::enter::<PackShared>);
static UNPACK_FLOATS: PerIsa<Entry<(), ()>> = per_isa!(I => I::enter::<Unpack<false>>);
static UNPACK_SHARED: PerIsa<Entry<(), ()>> = per_isa!(I => I::enter::<Unpack<true>>);

impl Backend {
    /// Widens whole groups of values to f32s that pack just as the values themselves would.
    pub fn widen(self, source: Spec, src: &[u8], dst: Output<'_>) {
        self.run(&WIDEN[source.family()], &source, src, dst)
    }

    /// Packs planes as R11G11B10F, by the rules for its 11-bit and its 10-bit channels.
    pub fn pack_floats(
        self,
        conversions: &[Conversion; 2],
        planes: &[u8],
        dst: Output<'_>,
    ) -> Tally {
        self.run(&PACK_FLOATS, conversions, planes, dst)
    }

    /// Packs planes as RGB9E5.
    pub fn pack_shared(self, planes: &[u8], dst: Output<'_>) -> Tally {
        self.run(&PACK_SHARED, &(), planes, dst)
    }

    /// Unpacks R11G11B10F into planes.
    pub fn unpack_floats(self, src: &[u8], planes: Output<'_>) {
        self.run(&UNPACK_FLOATS, &(), src, planes)
    }

    /// Unpacks RGB9E5 into planes.
    pub fn unpack_shared(self, src: &[u8], planes: Output<'_>) {
        self.run(&UNPACK_SHARED, &(), src, planes)
    }
}
