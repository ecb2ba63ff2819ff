//! The calls on files. Each returns JSON, in whose `errors` a failure is listed, so that reports and
//! failures travel between machines alike and become exceptions in one place.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{panic, thread};

use halfcast_files::{Error, Inspection, Plan, Report, Task, Watcher};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use serde::Serialize;

use crate::options;

/// Converts a file or a folder, and returns the report. `warn` gets the warnings that are known
/// before anything is written.
#[pyfunction]
pub fn convert_path(
    input: PathBuf,
    output: PathBuf,
    options: &Bound<'_, PyDict>,
    warn: &Bound<'_, PyAny>,
) -> PyResult<String> {
    let (py, options) = (options.py(), options::read(options)?);
    let plan = match py.detach(|| Plan::new(&input, &output, &options)) {
        Ok(plan) => plan,
        Err(error) => return to_json(&failed(error)),
    };
    warn.call1((&plan.report.warnings,))?;
    let work = |watcher: Watcher<'_>| halfcast_files::internal::run(plan, &options, watcher);
    to_json(&interruptible(py, work)?.unwrap_or_else(failed))
}

/// Returns the inspection of a file or a folder.
#[pyfunction]
pub fn inspect_path(input: PathBuf, options: &Bound<'_, PyDict>) -> PyResult<String> {
    let (py, options) = (options.py(), options::read(options)?);
    let found = interruptible(py, |watcher| halfcast_files::inspect(&input, &options, watcher))?;
    to_json(&found.unwrap_or_else(|error| {
        let mut inspection = Inspection::default();
        inspection.errors.push(error);
        inspection
    }))
}

/// Returns the report of the planning, the tasks that can run at once, and those that follow them.
#[pyfunction]
pub fn plan(
    input: PathBuf,
    output: PathBuf,
    options: &Bound<'_, PyDict>,
) -> PyResult<(String, Vec<String>, Vec<String>)> {
    let (py, options) = (options.py(), options::read(options)?);
    let each = |tasks: &[Task]| tasks.iter().map(to_json).collect::<PyResult<_>>();
    match py.detach(|| Plan::new(&input, &output, &options)) {
        Ok(plan) => Ok((to_json(&plan.report)?, each(&plan.tasks)?, each(&plan.last)?)),
        Err(error) => Ok((to_json(&failed(error))?, Vec::new(), Vec::new())),
    }
}

/// Returns a report, which has an error if one of these conversions would destroy another's files.
#[pyfunction]
pub fn check_independent(
    pairs: Vec<(PathBuf, PathBuf)>,
    options: &Bound<'_, PyDict>,
) -> PyResult<String> {
    let (py, options) = (options.py(), options::read(options)?);
    let checked = py.detach(|| halfcast_files::internal::check_independent(&pairs, &options));
    to_json(&checked.map_or_else(failed, |()| Report::default()))
}

/// Runs a task from `plan`, and returns its report.
#[pyfunction]
pub fn run_task(task: &str, options: &Bound<'_, PyDict>) -> PyResult<String> {
    let (py, options) = (options.py(), options::read(options)?);
    let task: Task = serde_json::from_str(task).map_err(json_error)?;
    to_json(&interruptible(py, |watcher| task.run(&options, watcher))?.unwrap_or_else(failed))
}

/// Returns the sum of the reports.
#[pyfunction]
pub fn merge(reports: Vec<String>) -> PyResult<String> {
    let mut sum = Report::default();
    for report in reports {
        sum.merge(serde_json::from_str(&report).map_err(json_error)?);
    }
    to_json(&sum)
}

fn failed(error: Error) -> Report {
    let mut report = Report::default();
    report.errors.push(error);
    report
}

fn to_json(value: &impl Serialize) -> PyResult<String> {
    serde_json::to_string(value).map_err(json_error)
}

fn json_error(error: serde_json::Error) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// Does `work` on a thread of its own, without the GIL. Only the calling thread can run Python's
/// signal handlers, so it does that meanwhile, and cancels the work if one raises.
fn interruptible<T: Send>(
    py: Python<'_>,
    work: impl FnOnce(Watcher<'_>) -> T + Send,
) -> PyResult<T> {
    const PATIENCE: Duration = Duration::from_millis(20);

    let cancelled = AtomicBool::new(false);
    let watcher = |_| match cancelled.load(Ordering::Relaxed) {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    };
    py.detach(|| {
        thread::scope(|scope| {
            // The channel closes when the work ends, however it ends.
            let (working, ended) = mpsc::channel::<()>();
            let worker = thread::Builder::new().spawn_scoped(scope, move || {
                let _working = working;
                work(&watcher)
            })?;
            while ended.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
                // On an error the scope still waits for the worker, which removes what it began.
                Python::attach(|py| py.check_signals())
                    .inspect_err(|_| cancelled.store(true, Ordering::Relaxed))?;
            }
            Ok(worker.join().unwrap_or_else(|payload| panic::resume_unwind(payload)))
        })
    })
}
