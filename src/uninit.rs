//! Conversion into memory that is not yet initialised.

#![allow(unsafe_code, reason = "the compiler cannot see that a kernel fills its output")]

use core::mem::MaybeUninit;

use bytemuck::cast_slice;
use halfcast_kernels::Output;

use crate::converter::same_length;
use crate::{Converter, Element, Error};

impl Converter {
    /// Converts `src` into uninitialised memory, and returns that memory, now initialised.
    ///
    /// # Errors
    /// If the lengths differ.
    ///
    /// ```
    /// use halfcast::{Converter, f16};
    /// use std::mem::MaybeUninit;
    ///
    /// let mut room = [MaybeUninit::<f16>::uninit(); 2];
    /// assert_eq!(Converter::new().convert_uninit(&[1.0_f32, 0.0], &mut room)?, [f16::ONE, f16::ZERO]);
    /// # Ok::<(), halfcast::Error>(())
    /// ```
    #[inline]
    pub fn convert_uninit<'a, S: Element, D: Element>(
        &self,
        src: &[S],
        dst: &'a mut [MaybeUninit<D>],
    ) -> Result<&'a mut [D], Error> {
        same_length(src.len(), dst.len())?;
        self.typed_job::<S, D>(false).run(cast_slice(src), Output::uninit(dst));
        // SAFETY: a job writes every value of an output as long as its input, and any bits are a `D`.
        Ok(unsafe { dst.assume_init_mut() })
    }

    /// Converts `src` into a new vector.
    #[cfg(feature = "std")]
    pub fn to_vec<S: Element, D: Element>(&self, src: &[S]) -> std::vec::Vec<D> {
        let mut result = std::vec::Vec::with_capacity(src.len());
        let room = &mut result.spare_capacity_mut()[..src.len()];
        #[cfg(target_os = "linux")]
        ask_for_huge_pages(room);
        // The OS zeroes each new page just before it is written, which leaves it in the cache.
        let job = crate::job::Job { may_stream: false, ..self.typed_job::<S, D>(false) };
        job.run(cast_slice(src), Output::uninit(room));
        // SAFETY: the capacity suffices, and the job wrote that many values.
        unsafe { result.set_len(src.len()) };
        result
    }
}

/// Page faults cost more than the conversion, and a huge page takes one for 512 small ones.
#[cfg(all(feature = "std", target_os = "linux"))]
fn ask_for_huge_pages<T>(room: &mut [MaybeUninit<T>]) {
    use core::ffi::{c_int, c_void};

    unsafe extern "C" {
        fn madvise(address: *mut c_void, length: usize, advice: c_int) -> c_int;
    }
    const MADV_HUGEPAGE: c_int = 14;
    const HUGE_PAGE: usize = 2 << 20;

    let start = room.as_mut_ptr().cast::<u8>();
    let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
    let length = size_of_val(room).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if length > HUGE_PAGE {
        // SAFETY: the range lies within `room`, and this advice changes no contents. It is only a
        // hint, so a failure does not matter.
        unsafe { madvise(start.add(skipped).cast(), length, MADV_HUGEPAGE) };
    }
}
