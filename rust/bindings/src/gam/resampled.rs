//! A model's means in many resamples.

use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1};
use poolrs_core::gam;
use pyo3::prelude::*;

use super::predictor::Predictor;
use crate::convert::{Floats, NewTable, Table, slices};
use crate::execute::{execute, raise};

/// A row for each resample, with each group's sum of weight times mean.
#[pyfunction]
#[expect(clippy::too_many_arguments)]
pub fn resampled_sums<'py>(
    predictor: &Predictor,
    link: &str,
    parts: Vec<(Vec<usize>, Vec<Floats>)>,
    weights: Floats,
    groups: PyReadonlyArray1<i64>,
    n_groups: usize,
    coefficients: Table<'py>,
    offsets: Table,
    threads: usize,
) -> PyResult<NewTable<'py>> {
    let (py, count) = (coefficients.py(), coefficients.as_array().nrows());
    let parts = parts.iter().map(|(blocks, inputs)| Ok((blocks.clone(), slices(inputs)?)));
    let (weights, groups) = (weights.as_slice()?, groups.as_slice()?);
    let rows =
        gam::GroupedRows { parts: parts.collect::<PyResult<_>>()?, weights, groups, n_groups };
    let (link, own) =
        (link.parse().map_err(raise)?, (coefficients.as_slice()?, offsets.as_slice()?));
    let sums = execute(py, threads, count * weights.len() / 8, |runtime| {
        predictor.0.resampled_sums(rows, link, own, runtime)
    })?;
    sums.into_pyarray(py).reshape([count, n_groups])
}
