//! What crosses between Python and the core. Records are read by the names of their attributes.

use nalgebra::{DMatrix, DVector};
use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use poolrs_core::{self as core, Method, Study};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::execute::raise;

pub type Floats<'py> = PyReadonlyArray1<'py, f64>;
pub type Table<'py> = PyReadonlyArray2<'py, f64>;
pub type NewFloats<'py> = Bound<'py, PyArray1<f64>>;
pub type NewTable<'py> = Bound<'py, PyArray2<f64>>;
/// Bandwidths, their scores, and the position of the best.
pub type Scored<T> = (Vec<T>, Vec<f64>, Option<usize>);

/// Who is in which pool.
#[derive(FromPyObject)]
pub struct Pooling<'py> {
    /// Each person's pool, as a position in `results`.
    pools: PyReadonlyArray1<'py, i64>,
    results: Floats<'py>,
    volumes: Option<Floats<'py>>,
    weights: Option<Floats<'py>>,
}

impl Pooling<'_> {
    pub fn study(&self) -> PyResult<Study<'_>> {
        Ok(Study {
            pools: self.pools.as_slice()?,
            z: self.results.as_slice()?,
            volumes: self.volumes.as_ref().map(Floats::as_slice).transpose()?,
            weights: self.weights.as_ref().map(Floats::as_slice).transpose()?,
        })
    }
}

/// An estimator, apart from its bandwidth.
#[derive(FromPyObject)]
pub struct Settings {
    method: String,
    product_scaling: String,
    degree: usize,
    kernel: String,
}

impl Settings {
    pub fn parse(&self) -> PyResult<core::Settings> {
        let scaling = self.product_scaling.parse().map_err(raise)?;
        Ok(core::Settings {
            method: Method::named(&self.method, scaling).map_err(raise)?,
            degree: self.degree,
            kernel: self.kernel.parse().map_err(raise)?,
        })
    }
}

/// How bandwidths are judged.
#[derive(FromPyObject)]
pub struct Search {
    criterion: String,
    trim: f64,
    choose_degree: bool,
}

impl Search {
    pub fn parse(&self) -> PyResult<core::Search> {
        let criterion = self.criterion.parse().map_err(raise)?;
        Ok(core::Search {
            criterion,
            trim: self.trim,
            choose_degree: self.choose_degree,
            near: None,
        })
    }
}

/// A run of consecutive resamples.
#[derive(FromPyObject)]
pub struct Resamples {
    key: u64,
    first: u64,
    count: usize,
}

impl From<Resamples> for core::Resamples {
    fn from(Resamples { key, first, count }: Resamples) -> Self {
        Self { key, first, count }
    }
}

/// How sure some limits are to be, and whether at all points at once.
#[derive(FromPyObject)]
pub struct Level {
    pub confidence: f64,
    pub simultaneous: bool,
}

pub fn slices<'a>(arrays: &'a [Floats]) -> PyResult<Vec<&'a [f64]>> {
    Ok(arrays.iter().map(Floats::as_slice).collect::<Result<_, _>>()?)
}

pub fn new_table<'py>(py: Python<'py>, matrix: &DMatrix<f64>) -> PyResult<NewTable<'py>> {
    PyArray1::from_slice(py, matrix.transpose().as_slice()).reshape(matrix.shape())
}

pub fn vector(values: &Floats) -> DVector<f64> {
    DVector::from_vec(values.as_array().to_vec())
}

pub fn matrix(table: &Table) -> DMatrix<f64> {
    let table = table.as_array();
    DMatrix::from_row_iterator(table.nrows(), table.ncols(), table.iter().copied())
}

/// Makes one of the records in `poolrs._base.crossing` from a struct with the same fields.
pub fn record<'py>(
    py: Python<'py>,
    class: &str,
    fields: impl IntoPyObject<'py, Output = Bound<'py, PyDict>, Error = PyErr>,
) -> PyResult<Bound<'py, PyAny>> {
    py.import("poolrs._base.crossing")?.call_method(class, (), Some(&fields.into_pyobject(py)?))
}
