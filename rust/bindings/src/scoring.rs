//! The scorer's table.

use numpy::{Element, PyArray1, PyReadonlyArray1, PyReadwriteArray1};
use poolrs_core::scorer::{self, Float};
use pyo3::prelude::*;

use crate::convert::{Floats, NewFloats};
use crate::execute::{execute, raise};

/// Look-ups that take about as long as one local fit.
const LOOKUPS_PER_FIT: usize = 25;

#[derive(FromPyObject)]
enum Input<'py> {
    Double(PyReadonlyArray1<'py, f64>),
    Single(PyReadonlyArray1<'py, f32>),
}

#[derive(FromPyObject)]
enum Output<'py> {
    Double(PyReadwriteArray1<'py, f64>),
    Single(PyReadwriteArray1<'py, f32>),
}

/// A curve as a table with constant-time look-up.
#[pyclass(frozen, module = "poolrs._core")]
pub struct Table(pub scorer::Table);

#[pymethods]
impl Table {
    #[new]
    fn new(range: (f64, f64), top: usize, cells: Floats) -> PyResult<Self> {
        scorer::Table::new(range, top, cells.as_slice()?.as_chunks().0.to_vec())
            .map(Self)
            .map_err(raise)
    }

    #[getter]
    fn range(&self) -> (f64, f64) {
        self.0.range()
    }

    #[getter]
    fn top(&self) -> usize {
        self.0.top()
    }

    fn cells<'py>(&self, py: Python<'py>) -> NewFloats<'py> {
        PyArray1::from_slice(py, self.0.cells().as_flattened())
    }

    fn at(&self, x: f64, clip: bool) -> f64 {
        self.0.at(x, clip)
    }

    fn score(
        &self,
        py: Python<'_>,
        x: Input,
        clip: bool,
        out: Output,
        threads: usize,
    ) -> PyResult<()> {
        match (x, out) {
            (Input::Double(x), Output::Double(out)) => self.run(py, x, clip, out, threads),
            (Input::Double(x), Output::Single(out)) => self.run(py, x, clip, out, threads),
            (Input::Single(x), Output::Double(out)) => self.run(py, x, clip, out, threads),
            (Input::Single(x), Output::Single(out)) => self.run(py, x, clip, out, threads),
        }
    }
}

impl Table {
    fn run<X: Float + Element, Y: Float + Element>(
        &self,
        py: Python<'_>,
        x: PyReadonlyArray1<X>,
        clip: bool,
        mut out: PyReadwriteArray1<Y>,
        threads: usize,
    ) -> PyResult<()> {
        let (x, out) = (x.as_slice()?, out.as_slice_mut()?);
        execute(py, threads, x.len() / LOOKUPS_PER_FIT, |runtime| {
            self.0.score(x, clip, out, runtime)
        })
    }
}
