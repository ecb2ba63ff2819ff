//! The passes of the scaled formats, as compiled for one instruction set.

use crate::formats::scaled::borders::Block;
use crate::formats::scaled::codes::Factors;
use crate::formats::scaled::decode::{Products, Stretches, Tables};
use crate::formats::scaled::peaks::Runs;
use crate::formats::scaled::scales::Blocks;
use crate::isa::Entry;
use crate::output::Output;
use crate::spec::Spec;

pub(crate) type Encoder = Entry<Factors, Option<u64>>;

/// Where there are three, they are for f32, f16 and bf16.
pub(crate) struct Entries {
    pub lanes: usize,
    pub peak: Entry<Runs, u32>,
    pub least: Entry<Runs, u32>,
    /// For 16 values of 16 bits, for 32 of them, and for 32 of f32.
    pub block_peaks: [Entry<(), ()>; 3],
    pub halve: Entry<(), ()>,
    pub load: [Entry<Spec, bool>; 3],
    /// For 16 bits, and for f32.
    pub unzip: [Entry<(), ()>; 2],
    /// For given f32 scales: where no value is beyond the codes, and for any finite f32.
    pub encode: [Encoder; 3],
    pub clip: Encoder,
    pub encode_by_borders: Option<Entry<Block, Option<u64>>>,
    pub mxfp8: Scheme,
    pub mxfp4: Scheme,
    pub nvfp4: Scheme,
    pub unpack: Entry<(), ()>,
    pub multiply: [Entry<Products, bool>; 3],
    /// For blocks of 16 and of 32.
    pub look_up: [Entry<Tables, ()>; 2],
    pub look_up_e4m3: Option<Entry<Stretches, bool>>,
}

/// The passes that encode small blocks.
pub(crate) struct Scheme {
    pub choose: Entry<Blocks, ()>,
    /// For the tiles that `Chooser::choose` calls ordinary, and for any finite f32.
    pub encode: [Encoder; 3],
    pub clip: Encoder,
}

/// The place of a format among three entries.
pub(super) fn place(format: Spec) -> Option<usize> {
    [Spec::F32, Spec::F16, Spec::BF16].iter().position(|&known| known == format)
}

/// Entries that the CPU can run.
#[derive(Clone, Copy)]
pub(crate) struct Passes(pub(super) &'static Entries);

impl Passes {
    /// # Safety
    /// The CPU must be able to run them, and only they may be given to [`Self::run`].
    pub unsafe fn new(entries: &'static Entries) -> Self {
        Self(entries)
    }

    #[inline(always)]
    pub(super) fn run<C, R>(
        self,
        entry: Entry<C, R>,
        context: &C,
        src: &[u8],
        dst: &mut [u8],
    ) -> R {
        // SAFETY: the promise made to `new`. This module's callers take each entry from `self`.
        unsafe { entry(context, src, Output::new(dst).0) }
    }
}
