//! Tells the caller how far the work has come, and lets the caller stop it.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crate::support::{Result, fail};

/// How far the work has come, in bytes of input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Bytes read.
    pub done: u64,
    /// Bytes in all, unless the input is a stream.
    pub total: Option<u64>,
}

/// Called for every block, on any of the working threads. `Break` cancels the work, and the file
/// under way leaves no output.
pub type Watcher<'a> = &'a (dyn Fn(Progress) -> ControlFlow<()> + Sync);

/// The [`Watcher`] that does nothing.
pub fn unwatched(_: Progress) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

pub(crate) struct Tracker<'a> {
    watcher: Watcher<'a>,
    total: Option<u64>,
    done: AtomicU64,
    cancelled: AtomicBool,
}

impl<'a> Tracker<'a> {
    pub const fn new(watcher: Watcher<'a>, total: Option<u64>) -> Self {
        Self { watcher, total, done: AtomicU64::new(0), cancelled: AtomicBool::new(false) }
    }

    /// For reading that is no part of the work, as planning is.
    pub fn unwatched() -> &'static Tracker<'static> {
        static UNWATCHED: Tracker<'_> = Tracker::new(&unwatched, None);
        &UNWATCHED
    }

    /// Adds to the bytes done, and fails once the watcher has asked to stop.
    pub fn advance(&self, bytes: u64) -> Result<()> {
        let done = self.done.fetch_add(bytes, Ordering::Relaxed) + bytes;
        // Headers may be read twice.
        let progress = Progress { done: done.min(self.total.unwrap_or(done)), total: self.total };
        if self.cancelled.load(Ordering::Relaxed) || (self.watcher)(progress).is_break() {
            self.cancelled.store(true, Ordering::Relaxed);
            fail!(Cancelled, "interrupted");
        }
        Ok(())
    }
}
