//! Watches over work on files: the progress bar, Ctrl-C, and what is told at the end.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use halfcast_files::internal::{grouped, hush_expected_panics};
use halfcast_files::{Error, Progress, Watcher};
use indicatif::{ProgressBar, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::{Failure, terminal};

/// How long after a signal the work may take to stop by itself. It cannot while it waits on a pipe.
const GRACE: Duration = Duration::from_secs(1);

/// Does `work` with a progress bar, if standard error is a terminal. A signal lets it remove its
/// temporary files first, and then ends the process as that signal would have.
pub fn watched<T>(
    quiet: bool,
    work: impl FnOnce(Watcher<'_>) -> Result<T, Error>,
) -> Result<T, Failure> {
    let signal = Arc::new(AtomicUsize::new(0));
    for number in [SIGINT, SIGTERM] {
        // Without a handler the signal kills at once, which leaves the old output intact too.
        _ = signal_hook::flag::register_usize(number, Arc::clone(&signal), number as usize);
    }
    // With a handler, passing `ulimit -f` is an error from `write` and not a core dump.
    #[cfg(unix)]
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
    hush_expected_panics();

    let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {bytes_per_sec}");
    bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let signalled = || signal.load(Ordering::Relaxed);
    let die_if_signalled = || match signalled() {
        0 => {}
        number => _ = signal_hook::low_level::emulate_default_handler(number as i32),
    };
    // The watcher is called for every read, however short, so the bar is drawn by the thread below.
    let (bytes, total) = (AtomicU64::new(0), AtomicU64::new(0));
    let draw = || {
        bar.update(|state| {
            state.set_len(total.load(Ordering::Relaxed));
            state.set_pos(bytes.load(Ordering::Relaxed));
        })
    };
    let watcher = |progress: Progress| {
        total.store(progress.total.unwrap_or(progress.done), Ordering::Relaxed);
        bytes.store(progress.done, Ordering::Relaxed);
        if signalled() == 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };

    let (done, ended) = std::sync::mpsc::channel::<()>();
    let result = thread::scope(|scope| {
        _ = thread::Builder::new().spawn_scoped(scope, move || {
            let goes_on =
                |wait| ended.recv_timeout(wait) == Err(std::sync::mpsc::RecvTimeoutError::Timeout);
            while goes_on(GRACE / 10) {
                draw();
                if signalled() != 0 && goes_on(GRACE) {
                    die_if_signalled();
                }
            }
        });
        let _done = done;
        work(&watcher)
    });
    bar.finish_and_clear();
    die_if_signalled();
    Ok(result?)
}

/// Prints sentences to standard error, each after a label.
pub fn tell(label: &str, sentences: &[impl std::fmt::Display]) {
    sentences.iter().for_each(|sentence| terminal::note(format_args!("{label}: {sentence}\n")));
}

/// Prints the errors of a folder's files, and fails if there are any.
pub fn fail_on(errors: &[Error]) -> Result<(), Failure> {
    tell("error", errors);
    match errors.len() {
        0 => Ok(()),
        1 => Err(Failure::failed("1 file failed")),
        count => Err(Failure::failed(format!("{} files failed", grouped(count as u64)))),
    }
}
