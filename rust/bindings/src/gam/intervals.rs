//! Critical values and p-values.

use poolrs_core::{self as core, gam};
use pyo3::prelude::*;

use crate::convert::Level;
use crate::execute::execute;

/// How many standard errors a symmetric interval spans. `angles` has the arc cosine of each
/// estimate's correlation with the one before it, and NaN for the first.
#[pyfunction]
fn critical_value(py: Python<'_>, angles: Vec<f64>, df: f64, level: Level) -> PyResult<f64> {
    let point =
        |angle| core::Pointwise { centre: 0.0, standard_error: 1.0, df, skewness: 0.0, angle };
    let points: Vec<_> = angles.into_iter().map(point).collect();
    let values = execute(py, 1, 0, |runtime| {
        core::critical_values(&points, level.confidence, level.simultaneous, runtime)
    })?;
    Ok(values.first().map_or(f64::NAN, |[below, _]| *below))
}

/// The p-value of a Wald statistic whose covariance has so many degrees of df.
#[pyfunction]
fn wald_p_value(statistic: f64, dimensions: f64, df: f64) -> f64 {
    gam::hotelling(statistic, dimensions, df).unwrap_or(f64::NAN)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(wald_p_value, module)?)?;
    module.add_function(wrap_pyfunction!(critical_value, module)?)
}
