//! Studies and fits with two or three covariates.

use std::sync::Arc;

use numpy::{IntoPyArray, PyReadonlyArray2};
use poolrs_core as core;
use pyo3::prelude::*;

use crate::convert::{NewFloats, NewTable, Pooling, Resamples, Scored, Search, Settings};
use crate::execute::execute;
use crate::memory::{SORTED_ROW, SURFACE_ROW, require_room, surface_row};

/// A study with a vector covariate.
#[pyclass(frozen, module = "poolrs._core")]
pub struct Cloud(Arc<core::Cloud>);

#[pymethods]
impl Cloud {
    #[new]
    fn new(py: Python<'_>, x: PyReadonlyArray2<f64>, pooling: Pooling) -> PyResult<Self> {
        require_room(x.as_array().nrows(), SURFACE_ROW)?;
        let (x, study) = (x.as_array(), pooling.study()?);
        execute(py, 1, x.nrows(), |runtime| core::Cloud::new(x, study, runtime))
            .map(Arc::new)
            .map(Self)
    }

    fn drawn_pools(&self, key: u64, number: u64) -> Vec<u32> {
        self.0.pooling().drawn_pools(key, number)
    }

    fn cross_validate(
        &self,
        py: Python<'_>,
        settings: Settings,
        search: Search,
        bandwidths: Option<Vec<Vec<f64>>>,
        threads: usize,
    ) -> PyResult<Scored<Vec<f64>>> {
        let (settings, search) = (settings.parse()?, search.parse()?);
        require_room(self.0.n_people(), surface_row(settings))?;
        let found = execute(py, threads, usize::MAX, |runtime| {
            core::cross_validate_surface(&self.0, settings, search, bandwidths, runtime)
        })?;
        Ok((found.bandwidths, found.scores, found.best))
    }
}

/// A fitted surface.
#[pyclass(frozen, module = "poolrs._core")]
pub struct Surface(core::Surface);

#[pymethods]
impl Surface {
    #[new]
    fn new(
        py: Python<'_>,
        cloud: &Cloud,
        settings: Settings,
        bandwidths: Vec<f64>,
        threads: usize,
    ) -> PyResult<Self> {
        let settings = settings.parse()?;
        require_room(cloud.0.n_people(), surface_row(settings))?;
        execute(py, threads, usize::MAX, |runtime| {
            core::Surface::new(&cloud.0, settings, &bandwidths, runtime)
        })
        .map(Self)
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        x: PyReadonlyArray2<f64>,
        threads: usize,
    ) -> PyResult<NewFloats<'py>> {
        require_room(x.as_array().nrows(), SORTED_ROW)?;
        let x = x.as_array();
        let work = x.nrows() * (1 + self.0.cloud().n_people() / 20);
        Ok(execute(py, threads, work, |runtime| self.0.predict(x, runtime))?.into_pyarray(py))
    }

    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        x: PyReadonlyArray2<f64>,
        run: Resamples,
        reselect: Option<Search>,
        threads: usize,
    ) -> PyResult<(NewTable<'py>, NewTable<'py>)> {
        require_room(self.0.cloud().n_people() * threads, SURFACE_ROW)?;
        let (x, resamples) = (x.as_array(), run.into());
        let reselect = reselect.as_ref().map(Search::parse).transpose()?;
        let (values, bandwidths) = execute(py, threads, usize::MAX, |runtime| {
            self.0.bootstrap(x, resamples, reselect, runtime)
        })?;
        Ok((values.into_pyarray(py), bandwidths.into_pyarray(py)))
    }
}
