//! One prevalence for each group of pools.

use numpy::IntoPyArray;
use poolrs_core::prevalence::{self, Accuracy, Tally};
use pyo3::prelude::*;

use crate::convert::{Floats, NewFloats};
use crate::execute::{execute, raise};

/// Each group's estimate and limits, one after another. `tallies` has a size, a count of pools
/// and a count of positives in turn, and `accuracy` the sensitivity and the specificity.
#[pyfunction]
pub fn prevalences<'py>(
    py: Python<'py>,
    tallies: Floats,
    starts: Vec<usize>,
    accuracy: (f64, f64),
    method: &str,
    confidence_level: f64,
    threads: usize,
) -> PyResult<NewFloats<'py>> {
    let (triples, _) = tallies.as_slice()?.as_chunks();
    let tallies: Vec<_> =
        triples.iter().map(|&[size, pools, positive]| Tally { size, pools, positive }).collect();
    let accuracy = Accuracy { sensitivity: accuracy.0, specificity: accuracy.1 };
    let method = method.parse().map_err(raise)?;
    let found = execute(py, threads, tallies.len(), |runtime| {
        prevalence::estimate(&tallies, &starts, accuracy, method, confidence_level, runtime)
    })?;
    Ok(found.into_flattened().into_pyarray(py))
}
