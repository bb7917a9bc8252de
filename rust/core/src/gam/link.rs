//! How a mean follows from a predictor.

use std::str::FromStr;

use crate::error::{Error, Result, parse};
use crate::numeric::normal;
use crate::numeric::simd::*;

/// A prevalence stays a hair inside 0 and 1, so that it has a predictor again.
const CLOGLOG_RANGE: (f64, f64) = (-300.0, 3.4);

/// A link function.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Link {
    /// mu = eta
    Identity,
    /// mu = exp(eta)
    Log,
    /// mu = 1 - exp(-exp(eta)), the complementary log-log link.
    Cloglog,
    /// mu = Phi(eta), on which a share of log-normal people has its confidence limits.
    Probit,
}

impl FromStr for Link {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let links = [
            ("identity", Self::Identity),
            ("log", Self::Log),
            ("cloglog", Self::Cloglog),
            ("probit", Self::Probit),
        ];
        parse("link", name, &links)
    }
}

impl Link {
    /// The mean at a predictor.
    #[inline(always)]
    pub fn mean(self, eta: f64) -> f64 {
        match self {
            Self::Identity => eta,
            Self::Log => eta.exp(),
            Self::Cloglog => -(-eta.clamp(CLOGLOG_RANGE.0, CLOGLOG_RANGE.1).exp()).exp_m1(),
            Self::Probit => normal::cdf(eta),
        }
    }

    /// Replaces many predictors by their means.
    pub fn means(self, etas: &mut [f64]) {
        match self {
            Self::Log => with_simd!(simd => {
                let (fours, rest) = etas.as_chunks_mut();
                for four in fours {
                    exp(simd, f64x4::load_array(simd, *four)).store_array(four);
                }
                let last = exp(simd, load_four(simd, rest, 0, 0.0)).to_array();
                rest.iter_mut().zip(last).for_each(|(eta, mean)| *eta = mean);
            }),
            _ => etas.iter_mut().for_each(|eta| *eta = self.mean(*eta)),
        }
    }

    /// The predictor at a mean.
    #[inline(always)]
    pub fn predictor(self, mean: f64) -> f64 {
        match self {
            Self::Identity => mean,
            Self::Log => mean.ln(),
            Self::Cloglog => (-(-mean).ln_1p()).ln(),
            Self::Probit => normal::quantile(mean),
        }
    }

    /// The derivative of the mean with respect to the predictor, at a mean.
    #[inline(always)]
    pub fn slope(self, mean: f64) -> f64 {
        match self {
            Self::Identity => 1.0,
            Self::Log => mean,
            Self::Cloglog => (mean - 1.0) * (-mean).ln_1p(),
            Self::Probit => normal::log_density(normal::quantile(mean)).exp(),
        }
    }

    /// The second derivative over the first, at a mean.
    pub fn curvature(self, mean: f64) -> f64 {
        match self {
            Self::Identity => 0.0,
            Self::Log => 1.0,
            Self::Cloglog => 1.0 + (-mean).ln_1p(),
            Self::Probit => -normal::quantile(mean),
        }
    }

    /// Whether the mean is linear in the coefficients.
    pub(super) fn is_identity(self) -> bool {
        self == Self::Identity
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_link_has_its_inverse_and_its_slope() {
        for link in [Link::Identity, Link::Log, Link::Cloglog] {
            let etas = [-9.0, -2.0, -0.3, 0.0, 0.4, 1.5];
            let mut means = etas;
            link.means(&mut means);
            for (eta, mean) in etas.into_iter().zip(means) {
                let rise = (link.mean(eta + 1e-6) - link.mean(eta - 1e-6)) / 2e-6;
                assert!((link.predictor(mean) - eta).abs() < 1e-12);
                assert!((link.slope(mean) / rise - 1.0).abs() < 1e-7);
                let log_slope = |eta: f64| link.slope(link.mean(eta)).ln();
                let bend = (log_slope(eta + 1e-6) - log_slope(eta - 1e-6)) / 2e-6;
                assert!((link.curvature(mean) - bend).abs() < 1e-7);
            }
        }
    }
}
