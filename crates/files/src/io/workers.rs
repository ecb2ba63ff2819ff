//! Spreads work over threads that end with the call, so that a forked child inherits no pool.

use std::sync::{Condvar, Mutex};
use std::thread;

use crate::support::{Error, Result, lock};

/// Runs `body` on this thread and on up to `threads - 1` others; as many as the OS grants.
fn on_threads(threads: usize, body: &(dyn Fn() + Sync)) {
    thread::scope(|scope| {
        for _ in 1..threads {
            if thread::Builder::new().spawn_scoped(scope, body).is_err() {
                break;
            }
        }
        body();
    });
}

/// Does `work` on every job, each thread with scratch space of its own, until one fails.
pub(crate) fn for_each<J, S: Default>(
    threads: usize,
    jobs: impl Iterator<Item = J> + Send,
    work: impl Fn(&mut S, J) -> Result<()> + Sync,
) -> Result<()> {
    let shared: Mutex<(_, Option<Error>)> = Mutex::new((jobs, None));
    on_threads(threads, &|| {
        let mut scratch = S::default();
        let next = || match &mut *lock(&shared) {
            (jobs, None) => jobs.next(),
            (_, Some(_)) => None,
        };
        while let Some(job) = next() {
            if let Err(error) = work(&mut scratch, job) {
                lock(&shared).1.get_or_insert(error);
            }
        }
    });
    lock(&shared).1.take().map_or(Ok(()), Err)
}

/// As [`for_each`], and hands the results to `finish` in the order of the jobs. Only a few results
/// for each thread wait in memory.
pub(crate) fn in_order<J, S: Default, R: Send>(
    threads: usize,
    jobs: impl Iterator<Item = J> + Send,
    work: impl Fn(&mut S, J) -> Result<R> + Sync,
    finish: impl FnMut(R) -> Result<()> + Send,
) -> Result<()> {
    struct Queue<R, F> {
        waiting: Vec<(usize, R)>,
        next: usize,
        failed: bool,
        finish: F,
    }
    /// Wakes the others when a job ends, however it ends.
    struct Waker<'a, R, F>(&'a Mutex<Queue<R, F>>, &'a Condvar, bool);
    impl<R, F> Drop for Waker<'_, R, F> {
        fn drop(&mut self) {
            lock(self.0).failed |= !self.2;
            self.1.notify_all();
        }
    }

    let queue = Mutex::new(Queue { waiting: Vec::new(), next: 0, failed: false, finish });
    let moved = Condvar::new();
    for_each(threads, jobs.enumerate(), |scratch, (index, job)| {
        let too_far = |queue: &mut Queue<R, _>| !queue.failed && index > queue.next + 2 * threads;
        drop(moved.wait_while(lock(&queue), too_far));
        let mut waker = Waker(&queue, &moved, false);
        let result = work(scratch, job)?;
        let queue = &mut *lock(&queue);
        queue.waiting.push((index, result));
        while let Some(at) = queue.waiting.iter().position(|it| it.0 == queue.next) {
            (queue.finish)(queue.waiting.swap_remove(at).1)?;
            queue.next += 1;
        }
        waker.2 = true;
        Ok(())
    })
}
