//! Samples, bandwidth selection and curves.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyArrayMethods};
use poolrs_core::{self as core, Design, Method};
use pyo3::prelude::*;

use crate::convert::{
    Floats, Level, NewFloats, NewTable, Pooling, Resamples, Scored, Search, Settings,
};
use crate::execute::execute;
use crate::memory::{CURVE_ROW, SORTED_ROW, require_room};
use crate::scoring::Table;

/// The noise's curve, as `Sample.estimate_noise` gives it.
#[derive(FromPyObject)]
struct Noise {
    nodes: Vec<f64>,
    log_spreads: Vec<f64>,
}

fn noise_on(sample: &core::Sample, noise: Option<Noise>) -> core::Result<Option<Arc<core::Noise>>> {
    noise
        .map(|noise| core::Noise::new(sample, noise.nodes, noise.log_spreads).map(Arc::new))
        .transpose()
}

/// A study, sorted by its covariate.
#[pyclass(frozen, module = "poolrs._core")]
pub struct Sample(pub Arc<core::Sample>);

#[pymethods]
impl Sample {
    #[new]
    fn new(
        py: Python<'_>,
        x: Floats,
        pooling: Pooling,
        terms: Floats,
        threads: usize,
    ) -> PyResult<Self> {
        require_room(x.len()? + terms.len()? / 4, SORTED_ROW)?;
        let (x, study, terms) = (x.as_slice()?, pooling.study()?, terms.as_slice()?);
        let sample = execute(py, threads, x.len() / 2, |runtime| {
            core::Sample::new(x, study, terms, runtime)
        })?;
        Ok(Self(Arc::new(sample)))
    }

    #[getter]
    fn n_pools(&self) -> usize {
        self.0.n_pools()
    }

    #[getter]
    fn n_values(&self) -> usize {
        self.0.n_values()
    }

    #[getter]
    fn largest_pool(&self) -> usize {
        self.0.largest_pool()
    }

    #[getter]
    fn range(&self) -> (f64, f64) {
        self.0.range()
    }

    fn design(&self, py: Python<'_>) -> PyResult<&'static str> {
        require_room(self.0.n_people(), SORTED_ROW)?;
        execute(py, 1, 0, |_| Ok(Design::of(&self.0).name()))
    }

    fn drawn_pools(&self, key: u64, number: u64) -> Vec<u32> {
        self.0.drawn_pools(key, number)
    }

    /// The nodes and the log spreads, unless the noise looks constant.
    fn estimate_noise(
        &self,
        py: Python<'_>,
        settings: Settings,
        threads: usize,
    ) -> PyResult<Option<[Vec<f64>; 2]>> {
        require_room(self.0.n_people(), CURVE_ROW)?;
        let settings = settings.parse()?;
        let found =
            execute(py, threads, 10 * self.0.n_people() + dense_work(settings), |runtime| {
                core::Noise::estimate(&self.0, settings, runtime)
            })?;
        Ok(found.map(|noise| <[_; 2]>::from(noise.curve()).map(<[f64]>::to_vec)))
    }

    /// The degree, with the scores that belong to it.
    fn cross_validate(
        &self,
        py: Python<'_>,
        settings: Settings,
        search: Search,
        bandwidths: Option<Vec<f64>>,
        noise: Option<Noise>,
        threads: usize,
    ) -> PyResult<(usize, Scored<f64>)> {
        require_room(self.0.n_people(), CURVE_ROW)?;
        let (settings, search) = (settings.parse()?, search.parse()?);
        let work = self.0.n_people().max(100) * bandwidths.as_ref().map_or(40, Vec::len)
            + dense_work(settings);
        let found = execute(py, threads, work, |runtime| {
            core::cross_validate(
                &self.0,
                settings,
                search,
                bandwidths.as_deref(),
                noise_on(&self.0, noise)?,
                runtime,
            )
        })?;
        Ok((found.degree, (found.bandwidths, found.scores, found.best)))
    }
}

/// A fitted curve.
#[pyclass(frozen, module = "poolrs._core")]
pub struct Curve(pub core::Curve);

#[pymethods]
impl Curve {
    #[new]
    fn new(
        py: Python<'_>,
        sample: &Sample,
        settings: Settings,
        bandwidth: f64,
        noise: Option<Noise>,
        threads: usize,
    ) -> PyResult<Self> {
        require_room(sample.0.n_people(), CURVE_ROW)?;
        let (sample, settings) = (&sample.0, settings.parse()?);
        execute(
            py,
            threads,
            sample.n_people() * if settings.method == Method::Backfit { 10 } else { 1 },
            |runtime| {
                core::Curve::new(sample, settings, bandwidth, noise_on(sample, noise)?, runtime)
            },
        )
        .map(Self)
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        x: Floats,
        derivative: usize,
        threads: usize,
    ) -> PyResult<NewFloats<'py>> {
        require_room(x.len()? + self.0.sample().n_people(), SORTED_ROW)?;
        let x = x.as_slice()?;
        let result = PyArray1::zeros(py, x.len(), false);
        let mut writer = result.readwrite();
        let out = writer.as_slice_mut()?;
        // A point that falls back to its rows can cost a pass over the data.
        let work = x.len() * (1 + self.0.sample().n_people() / 200);
        execute(py, threads, work, |runtime| self.0.predict(x, derivative, out, runtime))?;
        Ok(result)
    }

    fn bandwidth_at(&self, x: f64) -> f64 {
        self.0.bandwidth_at(x)
    }

    fn widened(&self) -> Vec<(f64, f64)> {
        self.0.widened()
    }

    fn coefficients(&self) -> Vec<f64> {
        self.0.coefficients()
    }

    /// The limits and standard errors of the coefficients.
    fn coefficient_intervals<'py>(
        &self,
        py: Python<'py>,
        confidence: f64,
        threads: usize,
    ) -> PyResult<LimitColumns<'py>> {
        require_room(self.0.sample().n_people(), CURVE_ROW)?;
        let work = 20 * self.0.sample().n_people();
        let limits =
            execute(py, threads, work, |runtime| self.0.coefficient_limits(confidence, runtime))?;
        Ok(limit_columns(py, &limits))
    }

    /// The limits and standard errors of a derivative of the curve.
    #[expect(clippy::too_many_arguments)]
    fn interval<'py>(
        &self,
        py: Python<'py>,
        x: Floats,
        derivative: usize,
        terms: Floats,
        level: Level,
        is_blurred: bool,
        threads: usize,
    ) -> PyResult<LimitColumns<'py>> {
        require_room(x.len()? + self.0.sample().n_people(), CURVE_ROW)?;
        let (x, terms) = (x.as_slice()?, terms.as_slice()?);
        let work = (x.len() + 20) * self.0.sample().n_people();
        let level = (level.confidence, level.simultaneous);
        let limits = execute(py, threads, work, |runtime| {
            self.0.limits(x, derivative, terms, level, is_blurred, runtime)
        })?;
        Ok(limit_columns(py, &limits))
    }

    /// A few pools that may move the curve by `least`, each with the curve that is left without it.
    fn leave_out_strongest(
        &self,
        py: Python<'_>,
        x: Floats,
        least: f64,
        threads: usize,
    ) -> PyResult<Vec<(u32, Vec<f64>)>> {
        require_room(self.0.sample().n_people(), CURVE_ROW)?;
        let (x, work) = (x.as_slice()?, 40 * self.0.sample().n_people());
        let found =
            execute(py, threads, work, |runtime| self.0.leave_out_strongest(x, least, runtime))?;
        Ok(found.into_iter().map(|each| (each.pool, each.curve)).collect())
    }

    /// The curves and bandwidths of a run of resamples.
    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        x: Floats,
        run: Resamples,
        reselect: Option<Search>,
        threads: usize,
    ) -> PyResult<(NewTable<'py>, NewTable<'py>)> {
        require_room(self.0.sample().n_people() * threads, CURVE_ROW)?;
        let (x, resamples) = (x.as_slice()?, run.into());
        let reselect = reselect.as_ref().map(Search::parse).transpose()?;
        let (curves, bandwidths) = execute(py, threads, usize::MAX, |runtime| {
            self.0.bootstrap(x, resamples, reselect, runtime)
        })?;
        Ok((curves.into_pyarray(py), bandwidths.into_pyarray(py)))
    }

    /// The scorer's table, and its largest error.
    fn compile(&self, py: Python<'_>, tolerance: f64, threads: usize) -> PyResult<(Table, f64)> {
        require_room(self.0.sample().n_people(), CURVE_ROW)?;
        let (table, error) =
            execute(py, threads, usize::MAX, |runtime| self.0.compile(tolerance, runtime))?;
        Ok((Table(table), error))
    }
}

/// The dense systems of `backfit` repay threads however small the study is.
fn dense_work(settings: core::Settings) -> usize {
    if settings.method == Method::Backfit { 100_000 } else { 0 }
}

/// The lower limits, the upper limits and the standard errors, and where the limits are stretched.
type LimitColumns<'py> = ([NewFloats<'py>; 3], Vec<bool>);

fn limit_columns<'py>(py: Python<'py>, limits: &[core::Limits]) -> LimitColumns<'py> {
    let column =
        |field: fn(&core::Limits) -> f64| PyArray1::from_iter(py, limits.iter().map(field));
    (
        [column(|each| each.low), column(|each| each.high), column(|each| each.standard_error)],
        limits.iter().map(|each| each.is_stretched).collect(),
    )
}
