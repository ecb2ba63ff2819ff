//! Locking for state that threads share.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex. Poison means a panic, which the scope passes on by itself.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
