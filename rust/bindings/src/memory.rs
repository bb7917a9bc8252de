//! Raising `MemoryError` before a job that the process has no room for.
//!
//! Rust aborts when an allocation fails, and that cannot be caught. So each job first asks for all
//! that it will need, in the one way that can fail safely, and gives it back untouched.

use std::hint::black_box;

use poolrs_core::{Kernel, Method, Settings};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;

// The peak bytes for each row, measured on 300,000 people alone and in pools of four, and rounded
// up by about a half.
/// Sorting people, predicting at points, or coding a column of labels.
pub const SORTED_ROW: usize = 140;
/// A curve's search, fit or limits, or one thread's resamples.
pub const CURVE_ROW: usize = 370;
/// The same for several covariates.
pub const SURFACE_ROW: usize = 1700;

/// [`SURFACE_ROW`], allowing for the many moments that `backfit` keeps for the tricube kernel.
pub fn surface_row(settings: Settings) -> usize {
    let is_large = settings.method == Method::Backfit && settings.kernel == Kernel::Tricube;
    SURFACE_ROW * if is_large { 3 } else { 1 }
}

/// Smaller jobs are not checked: Python would run out as soon.
const SMALL: usize = 1 << 20;
/// For the threads' stacks, and the allocator's own arenas.
const SLACK: usize = 48 << 20;

pub fn require_room(rows: usize, bytes_each: usize) -> PyResult<()> {
    let bytes = rows.saturating_mul(bytes_each);
    let mut probe = Vec::<u8>::new();
    if bytes < SMALL || black_box(&mut probe).try_reserve_exact(bytes.saturating_add(SLACK)).is_ok()
    {
        black_box(probe.as_ptr());
        return Ok(());
    }
    Err(PyMemoryError::new_err(format!(
        "This needs about {} MB more memory than is in use, and the process may not have that \
         much. Free some memory, raise the process's limit, or use fewer rows.",
        bytes.saturating_add(SLACK).div_ceil(1_000_000)
    )))
}
