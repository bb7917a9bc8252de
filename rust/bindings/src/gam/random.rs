//! Random effects.

use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use poolrs_core::gam;
use pyo3::prelude::*;

use crate::convert::{Floats, NewFloats, NewTable, Table, new_table, record};
use crate::execute::execute;

/// Each row's level, and the number of levels.
pub type Grouping<'py> = (PyReadonlyArray1<'py, i64>, usize);

#[derive(IntoPyObject)]
struct Component {
    mean: f64,
    deviation: f64,
    standard_error: f64,
    low: f64,
    high: f64,
    p_value: f64,
    edf: f64,
}

pub fn new_components<'py>(
    py: Python<'py>,
    terms: &[gam::Component],
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let each = |&gam::Component { mean, deviation, standard_error, low, high, p_value, edf }| {
        record(
            py,
            "Component",
            Component { mean, deviation, standard_error, low, high, p_value, edf },
        )
    };
    terms.iter().map(each).collect()
}

/// The errors of the levels' effects.
#[pyclass(frozen, module = "poolrs._core")]
pub struct LevelErrors(pub gam::LevelErrors);

fn level_slopes<'a>(
    levels: &'a PyReadonlyArray2<i64>,
    slopes: &'a Table,
) -> PyResult<gam::LevelSlopes<'a>> {
    let width = levels.as_array().ncols();
    Ok(gam::LevelSlopes { levels: levels.as_slice()?, slopes: slopes.as_slice()?, width })
}

#[pymethods]
impl LevelErrors {
    fn gradients<'py>(
        &self,
        py: Python<'py>,
        levels: PyReadonlyArray2<i64>,
        slopes: Table,
    ) -> PyResult<NewTable<'py>> {
        let slopes = level_slopes(&levels, &slopes)?;
        new_table(py, &execute(py, 1, 0, |_| self.0.gradients(slopes))?.transpose())
    }

    fn drawn<'py>(
        &self,
        py: Python<'py>,
        change: Floats,
        normals: Floats,
    ) -> PyResult<NewFloats<'py>> {
        let (change, normals) = (change.as_slice()?, normals.as_slice()?);
        Ok(execute(py, 1, 0, |_| self.0.drawn(change, normals))?.into_pyarray(py))
    }

    fn covariances<'py>(
        &self,
        py: Python<'py>,
        levels: PyReadonlyArray2<i64>,
        slopes: Table,
    ) -> PyResult<NewTable<'py>> {
        let slopes = level_slopes(&levels, &slopes)?;
        let found =
            execute(py, 1, slopes.levels.len(), |runtime| self.0.covariances(slopes, runtime))?;
        found.concat().into_pyarray(py).reshape([found.len(), 2])
    }
}
