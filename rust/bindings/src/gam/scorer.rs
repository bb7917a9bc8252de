//! A model compiled for scoring.

use numpy::{Element, IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use poolrs_core::{Runtime, gam};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use super::predictor::{Link, Predictor};
use crate::convert::{Floats, NewFloats};
use crate::execute::{execute, raise};

/// Rows that take about as long as one local fit.
const ROWS_PER_FIT: usize = 8;

enum Numbers<'py> {
    F64(Floats<'py>),
    I64(PyReadonlyArray1<'py, i64>),
    I8(PyReadonlyArray1<'py, i8>),
    I32(PyReadonlyArray1<'py, i32>),
    F32(PyReadonlyArray1<'py, f32>),
    I16(PyReadonlyArray1<'py, i16>),
}

impl<'py> Numbers<'py> {
    /// A derived conversion would word an error for each type that it tried, which is slow.
    fn of(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        fn typed<'py, T: Element>(array: &Bound<'py, PyAny>) -> Option<PyReadonlyArray1<'py, T>> {
            array.cast::<PyArray1<T>>().ok()?.try_readonly().ok()
        }
        (typed(array).map(Self::F64))
            .or_else(|| typed(array).map(Self::I64))
            .or_else(|| typed(array).map(Self::I32))
            .or_else(|| typed(array).map(Self::I8))
            .or_else(|| typed(array).map(Self::F32))
            .or_else(|| typed(array).map(Self::I16))
            .ok_or_else(|| PyTypeError::new_err("A column must be a flat array of numbers."))
    }

    fn view(&self) -> PyResult<gam::Numbers<'_>> {
        Ok(match self {
            Self::F64(all) => gam::Numbers::F64(all.as_slice()?),
            Self::F32(all) => gam::Numbers::F32(all.as_slice()?),
            Self::I64(all) => gam::Numbers::I64(all.as_slice()?),
            Self::I32(all) => gam::Numbers::I32(all.as_slice()?),
            Self::I16(all) => gam::Numbers::I16(all.as_slice()?),
            Self::I8(all) => gam::Numbers::I8(all.as_slice()?),
        })
    }
}

#[derive(FromPyObject)]
struct Bounds {
    clipped: (f64, f64),
    usual: (f64, f64),
    near: (f64, f64),
}

#[derive(FromPyObject)]
struct ByGroup<'py> {
    columns: Vec<(usize, u32)>,
    shifts: Floats<'py>,
    ranges: Option<(usize, Vec<(f64, f64)>)>,
}

#[derive(FromPyObject)]
struct Plan<'py> {
    bounds: Vec<Option<Bounds>>,
    inputs: Vec<Option<(usize, Option<String>)>>,
    groups: Vec<ByGroup<'py>>,
    offset: f64,
    variance: f64,
}

impl Plan<'_> {
    fn parse(self, link: gam::Link) -> poolrs_core::Result<gam::Plan> {
        let bounds = |Bounds { clipped, usual, near }| gam::Bounds { clipped, usual, near };
        let input = |(column, function): (usize, Option<String>)| {
            Ok((column, function.map(|name| name.parse()).transpose()?))
        };
        let groups = self.groups.into_iter().map(|ByGroup { columns, shifts, ranges }| {
            gam::ByGroup { columns, shifts: shifts.as_array().to_vec(), ranges }
        });
        Ok(gam::Plan {
            bounds: self.bounds.into_iter().map(|each| each.map(bounds)).collect(),
            inputs: (self.inputs.into_iter().map(|each| each.map(input).transpose()))
                .collect::<poolrs_core::Result<_>>()?,
            groups: groups.collect(),
            offset: self.offset,
            variance: self.variance,
            link,
        })
    }
}

/// A model, ready to score.
#[pyclass(frozen, module = "poolrs._core")]
struct CompiledModel(gam::Scorer);

#[pymethods]
impl CompiledModel {
    #[new]
    fn new(
        predictor: &Predictor,
        blocks: Vec<usize>,
        coefficients: Floats,
        plan: Plan,
        link: &Link,
    ) -> PyResult<Self> {
        let plan = plan.parse(link.0).map_err(raise)?;
        gam::Scorer::new(&predictor.0, &blocks, coefficients.as_slice()?, plan)
            .map(Self)
            .map_err(raise)
    }

    /// One row's result, or None if the row is unsettled.
    fn one(&self, values: Vec<f64>) -> PyResult<Option<f64>> {
        let column = |value| gam::Column { numbers: gam::Numbers::F64(value), listed: None };
        let (columns, mut out) = (Vec::from_iter(values.chunks(1).map(column)), [0.0]);
        let unsettled = self.0.score(&columns, &mut out, Runtime::INLINE).map_err(raise)?;
        Ok(unsettled.is_empty().then_some(out[0]))
    }

    /// Every row's result, and the unsettled rows.
    fn many<'py>(
        &self,
        py: Python<'py>,
        columns: Vec<(Bound<'py, PyAny>, Option<Floats>)>,
        rows: usize,
        threads: usize,
    ) -> PyResult<(NewFloats<'py>, Bound<'py, PyArray1<i64>>)> {
        let arrays = columns.iter().map(|each| Numbers::of(&each.0));
        let arrays = arrays.collect::<PyResult<Vec<_>>>()?;
        let columns = arrays.iter().zip(&columns).map(|(numbers, (_, listed))| {
            let listed = listed.as_ref().map(Floats::as_slice).transpose()?;
            Ok(gam::Column { numbers: numbers.view()?, listed })
        });
        let columns = columns.collect::<PyResult<Vec<_>>>()?;
        // NumPy's own call raises MemoryError where there is no room.
        let result: NewFloats = py.import("numpy")?.call_method1("empty", (rows,))?.cast_into()?;
        let mut writer = result.readwrite();
        let out = writer.as_slice_mut()?;
        let unsettled = execute(py, threads, rows / ROWS_PER_FIT, |runtime| {
            self.0.score(&columns, out, runtime)
        })?;
        Ok((result, Vec::from_iter(unsettled.into_iter().map(|row| row as i64)).into_pyarray(py)))
    }
}

/// The first row that has each of the positions under `count`, or -1 if none has.
#[pyfunction]
fn first_rows<'py>(
    py: Python<'py>,
    places: Bound<'py, PyAny>,
    count: usize,
) -> PyResult<Bound<'py, PyArray1<i64>>> {
    let places = Numbers::of(&places)?;
    let places = places.view()?;
    Ok(py.detach(|| places.first_rows(count)).into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<CompiledModel>()?;
    module.add_function(wrap_pyfunction!(first_rows, module)?)
}
