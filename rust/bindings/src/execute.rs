//! Running core jobs from Python: without the GIL, stoppable by Ctrl-C, and never with a panic.

use std::panic::{AssertUnwindSafe, catch_unwind};

use poolrs_core::{Error, Runtime};
use pyo3::prelude::*;

pyo3::import_exception!(poolrs._base.errors, PoolrsError);

/// Jobs with less work than this end sooner than threads would start.
const SMALL_JOB: usize = 20_000;

pub fn raise(error: Error) -> PyErr {
    PoolrsError::new_err(error.to_string())
}

/// Runs a job. `work` is roughly the number of local fits that it makes.
pub fn execute<T: Send>(
    py: Python<'_>,
    threads: usize,
    work: usize,
    job: impl FnOnce(Runtime<'_>) -> poolrs_core::Result<T> + Send,
) -> PyResult<T> {
    let mut signal = None;
    let outcome = py.detach(|| {
        catch_unwind(AssertUnwindSafe(|| {
            if work < SMALL_JOB {
                return job(Runtime::INLINE);
            }
            let should_stop = || {
                signal = Python::try_attach(|py| py.check_signals()).and_then(Result::err);
                signal.is_some()
            };
            Runtime::supervise(threads, should_stop, job)
        }))
    });
    match (signal, outcome) {
        (Some(error), _) => Err(error),
        (None, Ok(result)) => result.map_err(raise),
        (None, Err(panic)) => {
            let message = panic.downcast_ref::<String>().map(String::as_str);
            let message = message.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown");
            Err(PoolrsError::new_err(format!(
                "poolrs met a bug of its own ({message}). Please report it."
            )))
        }
    }
}
