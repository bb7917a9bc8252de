//! People as log-normal about their mean.

use numpy::{IntoPyArray, PyReadonlyArray1};
use poolrs_core::gam;
use pyo3::prelude::*;

use crate::convert::{Floats, NewFloats};
use crate::execute::execute;

#[derive(FromPyObject, IntoPyObject)]
pub struct Individuals {
    a: f64,
    b: f64,
    centre: f64,
    low: f64,
    high: f64,
    skewness: f64,
    kurtosis: f64,
    assay_share: f64,
}

impl From<gam::Individuals> for Individuals {
    fn from(
        gam::Individuals { spread, skewness, kurtosis, assay_share }: gam::Individuals,
    ) -> Self {
        let gam::Spread { coefficients: [a, b], centre, ends: [low, high] } = spread;
        Self { a, b, centre, low, high, skewness, kurtosis, assay_share }
    }
}

impl Individuals {
    pub fn spread(&self) -> gam::Spread {
        let &Self { a, b, centre, low, high, .. } = self;
        gam::Spread { coefficients: [a, b], centre, ends: [low, high] }
    }
}

/// A statistic of each group, and its derivatives by the members, their weights and the spread.
/// `target` has a percentile's probability, or a threshold, or neither for the geometric mean.
#[pyfunction]
#[expect(clippy::too_many_arguments)]
fn mixtures<'py>(
    py: Python<'py>,
    individuals: Individuals,
    target: (Option<f64>, Option<f64>),
    etas: Floats,
    weights: Floats,
    starts: PyReadonlyArray1<i64>,
    effects: Floats,
    threads: usize,
) -> PyResult<[NewFloats<'py>; 5]> {
    let (etas, weights, starts) = (etas.as_slice()?, weights.as_slice()?, starts.as_slice()?);
    let (effects, _) = effects.as_slice()?.as_chunks();
    let found = execute(py, threads, etas.len(), |runtime| {
        individuals.spread().mixtures(target, etas, weights, starts, effects, runtime)
    })?;
    Ok([found.values, found.by_member, found.by_weight, found.by_spread, found.by_effects]
        .map(|each| each.into_pyarray(py)))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(mixtures, module)?)
}
