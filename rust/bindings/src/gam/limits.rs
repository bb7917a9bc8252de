//! Limits from the likelihood.

use numpy::{IntoPyArray, PyArray1, PyArrayMethods};
use poolrs_core::gam;
use pyo3::prelude::*;

use crate::convert::{Floats, NewTable, Table, matrix};
use crate::execute::execute;

/// What the results are like, beside their means.
#[derive(FromPyObject)]
pub struct Noise {
    sensitivity: f64,
    specificity: f64,
    /// If people are log-normal.
    spread: Option<[f64; 2]>,
    dispersion: f64,
}

impl From<Noise> for gam::Noise {
    fn from(Noise { sensitivity, specificity, spread, dispersion }: Noise) -> Self {
        spread.map_or(Self::Outcomes { sensitivity, specificity }, |spread| Self::LogNormal {
            spread,
            dispersion,
        })
    }
}

/// See the core's. The tables have a row for each estimate, or each part.
#[derive(FromPyObject)]
struct Estimates<'py> {
    gradients: Table<'py>,
    errors: Floats<'py>,
    critical_values: Floats<'py>,
    furthest: Table<'py>,
    rows: Table<'py>,
    shares: Floats<'py>,
    rooms: Floats<'py>,
    starts: Vec<usize>,
    are_differences: bool,
}

/// A fit's penalised likelihood.
#[pyclass(frozen, module = "poolrs._core")]
pub struct Profile(pub gam::Profile);

#[pymethods]
impl Profile {
    /// A row for each estimate: the distances down and up, and then the local margins.
    fn reaches<'py>(
        &self,
        py: Python<'py>,
        all: Estimates,
        threads: usize,
    ) -> PyResult<NewTable<'py>> {
        let all = gam::Estimates {
            gradients: matrix(&all.gradients).transpose(),
            errors: all.errors.as_slice()?,
            critical_values: all.critical_values.as_slice()?,
            furthest: all.furthest.as_slice()?.as_chunks().0,
            rows: matrix(&all.rows).transpose(),
            shares: all.shares.as_slice()?,
            rooms: all.rooms.as_slice()?,
            starts: &all.starts,
            are_differences: all.are_differences,
        };
        let work = all.errors.len() * 2000;
        let found = execute(py, threads, work, |runtime| self.0.reaches(&all, runtime))?;
        let columns = found.iter().flat_map(|[a, b]| [a.distance, b.distance, a.local, b.local]);
        Vec::from_iter(columns).into_pyarray(py).reshape([found.len(), 4])
    }
}

/// Each row of `errors` has one person's, in eight draws.
#[pyfunction]
fn classes<'py>(
    py: Python<'py>,
    errors: Table,
    most: usize,
) -> PyResult<Bound<'py, PyArray1<u32>>> {
    let errors = errors.as_slice()?.as_chunks().0;
    let found = execute(py, 1, errors.len(), |runtime| gam::classes(errors, most, runtime))?;
    Ok(found.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(classes, module)?)?;
    module.add_class::<Profile>()
}
