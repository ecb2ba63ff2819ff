//! The calls on packed texels.

use super::backend::Backend;
use crate::conversion::{Conversion, Tally};
use crate::formats::packed::Planes;
use crate::output::Output;
use crate::spec::Spec;

impl Backend {
    /// Widens the values of a plane of texels to f32s that pack just as the values themselves would.
    pub fn widen(self, source: Spec, src: &[u8], dst: Output<'_>) {
        // SAFETY: `self` proves that the CPU can run its table.
        unsafe { self.table_for_this_thread().widen(source)(&source, src, dst.0) }
    }

    /// Packs a plane of texels as R11G11B10F, by the rules for its 11-bit and its 10-bit channels.
    pub fn pack_floats(
        self,
        conversions: &[Conversion; 2],
        planes: &Planes,
        dst: Output<'_>,
    ) -> Tally {
        // SAFETY: as above.
        unsafe { (self.table_for_this_thread().pack_floats)(conversions, planes, dst.0) }
    }

    /// Packs a plane of texels as RGB9E5.
    pub fn pack_shared(self, planes: &Planes, dst: Output<'_>) -> Tally {
        // SAFETY: as above.
        unsafe { (self.table_for_this_thread().pack_shared)(&(), planes, dst.0) }
    }

    /// Unpacks a plane of texels of R11G11B10F.
    pub fn unpack_floats(self, src: &[u8], planes: &mut Planes) {
        // SAFETY: as above.
        unsafe { (self.table_for_this_thread().unpack_floats)(&(), src, Output::new(planes).0) }
    }

    /// Unpacks a plane of texels of RGB9E5.
    pub fn unpack_shared(self, src: &[u8], planes: &mut Planes) {
        // SAFETY: as above.
        unsafe { (self.table_for_this_thread().unpack_shared)(&(), src, Output::new(planes).0) }
    }
}
