//! The standard normal distribution.

use std::f64::consts::{SQRT_2, TAU};

use statrs::function::erf::{erfc, erfc_inv};

pub(crate) fn cdf(x: f64) -> f64 {
    0.5 * erfc(-x / SQRT_2)
}

pub(crate) fn log_density(x: f64) -> f64 {
    -0.5 * (x * x + TAU.ln())
}

/// It stays finite where the distribution function itself underflows.
pub(crate) fn log_cdf(x: f64) -> f64 {
    if x > -30.0 { cdf(x).ln() } else { log_density(x) - (-x - 1.0 / x).ln() }
}

pub(crate) fn quantile(probability: f64) -> f64 {
    -SQRT_2 * erfc_inv(2.0 * probability)
}
