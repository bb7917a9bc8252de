//! How a person's mean and variance follow from their predictor.

use std::str::FromStr;

use crate::error::{Error, Result, parse};

/// A link with a variance function.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    /// The mean is exp(eta), and the variance is proportional to a power of it.
    Concentration,
    /// The mean is eta, and the variance is constant.
    Gaussian,
    /// A person is positive with the chance 1 - exp(-mean), where the mean is exp(eta).
    Binary,
}

impl FromStr for Family {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        parse(
            "family",
            name,
            &[
                ("concentration", Self::Concentration),
                ("gaussian", Self::Gaussian),
                ("binary", Self::Binary),
            ],
        )
    }
}

impl Family {
    /// Whether the mean is the predictor itself.
    pub(super) fn is_linear(self) -> bool {
        self == Self::Gaussian
    }

    #[inline(always)]
    pub(super) fn mean(self, eta: f64) -> f64 {
        if self.is_linear() { eta } else { eta.clamp(-200.0, 200.0).exp() }
    }

    /// The derivative of the mean with respect to the predictor.
    #[inline(always)]
    pub(super) fn slope(self, mean: f64) -> f64 {
        if self.is_linear() { 1.0 } else { mean }
    }
}
