//! Pools that are designed for a model, and what any pools cost its terms.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use poolrs_core::{Runtime, gam};
use pyo3::prelude::*;

use super::predictor::Predictor;
use super::random::Grouping;
use crate::convert::{Floats, slices};
use crate::execute::execute;

type Codes<'py> = PyReadonlyArray1<'py, i64>;

#[derive(FromPyObject)]
struct Candidates<'py> {
    predictor: PyRef<'py, Predictor>,
    inputs: Vec<Floats<'py>>,
    groupings: Vec<Grouping<'py>>,
    level_variance: f64,
    bends: f64,
    n_people: usize,
}

impl Candidates<'_> {
    /// `work` is that for each person.
    fn run<T: Send>(
        &self,
        (threads, work): (usize, usize),
        job: impl FnOnce(gam::Roster, Runtime) -> poolrs_core::Result<T> + Send,
    ) -> PyResult<T> {
        let (inputs, predictor) = (slices(&self.inputs)?, Arc::clone(&self.predictor.0));
        let groupings: Vec<_> = (self.groupings.iter())
            .map(|(levels, count)| Ok(gam::Grouping { levels: levels.as_slice()?, count: *count }))
            .collect::<PyResult<_>>()?;
        let (random, n) = ((&groupings[..], self.level_variance), self.n_people);
        let bends = self.bends;
        execute(self.predictor.py(), threads, n * work + predictor.size().pow(2) / 4, |runtime| {
            job(gam::Roster::new(predictor, &inputs, random, bends, n, runtime)?, runtime)
        })
    }
}

#[pyfunction]
fn design_pools<'py>(
    candidates: Candidates<'py>,
    start: Codes,
    strata: Codes,
    offsets: Floats,
    key: u64,
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<i64>>> {
    let (start, offsets) = ((start.as_slice()?, strata.as_slice()?), offsets.as_slice()?);
    let pools = candidates
        .run((threads, 40), |roster, runtime| roster.pools(start, offsets, key, runtime))?;
    Ok(pools.into_pyarray(candidates.predictor.py()))
}

/// For each set of assays, the expected sum of squared errors of each term and random effect.
#[pyfunction]
fn term_errors(
    candidates: Candidates,
    terms: Vec<Vec<usize>>,
    assays: Vec<(Codes, Floats, Floats)>,
    threads: usize,
) -> PyResult<Vec<Vec<f64>>> {
    let assays: Vec<_> = (assays.iter())
        .map(|(pools, volumes, precisions)| {
            Ok(gam::Assays {
                pools: pools.as_slice()?,
                volumes: volumes.as_slice()?,
                precisions: precisions.as_slice()?,
            })
        })
        .collect::<PyResult<_>>()?;
    candidates.run((threads, 4), |roster, runtime| {
        assays.iter().map(|&own| roster.errors(&terms, own, runtime)).collect()
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(design_pools, module)?)?;
    module.add_function(wrap_pyfunction!(term_errors, module)?)
}
