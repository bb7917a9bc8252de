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

/// The logarithm of a statistic of each group, and its derivatives by the members and the spread.
#[pyfunction]
fn mixtures<'py>(
    py: Python<'py>,
    individuals: Individuals,
    probability: Option<f64>,
    etas: Floats,
    weights: Floats,
    starts: PyReadonlyArray1<i64>,
    threads: usize,
) -> PyResult<[NewFloats<'py>; 3]> {
    let (etas, weights, starts) = (etas.as_slice()?, weights.as_slice()?, starts.as_slice()?);
    let found = execute(py, threads, etas.len(), |runtime| {
        individuals.spread().mixtures(probability, etas, weights, starts, runtime)
    })?;
    Ok([found.values, found.by_member, found.by_spread].map(|each| each.into_pyarray(py)))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(mixtures, module)?)
}
