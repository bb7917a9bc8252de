//! How a mean follows from a predictor.

use std::str::FromStr;

use crate::error::{Error, Result, ensure, parse};
use crate::numeric::elementary::{exp_and_exp_m1, exponentiate, map_in_place};
use crate::numeric::normal;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;
use crate::numeric::sums::add_multiple;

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
            Self::Identity => {}
            Self::Log => exponentiate(etas),
            Self::Cloglog => {
                etas.iter_mut().for_each(|eta| *eta = eta.clamp(CLOGLOG_RANGE.0, CLOGLOG_RANGE.1));
                exponentiate(etas);
                with_simd!(simd => map_in_place(simd, etas, #[inline(always)] |x| -exp_and_exp_m1(-x).1));
            }
            Self::Probit => etas.iter_mut().for_each(|eta| *eta = self.mean(*eta)),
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

    /// [`Self::integrated`] at many predictors, each with its variance.
    pub fn integrate_all(
        self,
        etas: &[f64],
        variances: &[f64],
        runtime: Runtime,
    ) -> Result<Vec<[f64; 3]>> {
        ensure(etas.len() == variances.len(), "Each predictor needs a variance.")?;
        let mut found = vec![[0.0; 3]; etas.len()];
        runtime.for_pieces(&mut found, 1 << 12, |offset, found| {
            (offset..)
                .zip(found)
                .for_each(|(at, out)| *out = self.integrated(etas[at], variances[at]));
            Ok(())
        })?;
        Ok(found)
    }

    /// The mean over a normal effect of some variance that is added to the predictor, and its
    /// derivatives by the predictor and by that variance.
    pub fn integrated(self, eta: f64, variance: f64) -> [f64; 3] {
        let at = |eta: f64| {
            let (mean, slope) = (self.mean(eta), self.slope(self.mean(eta)));
            [mean, slope, 0.5 * slope * self.curvature(mean)]
        };
        match self {
            Self::Log => at(eta + 0.5 * variance),
            _ if self.is_identity() || variance == 0.0 || eta.is_nan() => at(eta),
            // The trapezoid rule, to eight figures. A small mean comes from far up the effects.
            _ => {
                let deviation = variance.sqrt().min(30.0);
                let (step, mut sums) = ((0.5 / deviation).min(0.8), [0.0; 3]);
                for node in (-6.0 / step) as i32..=((6.0 + deviation) / step) as i32 {
                    let z = step * f64::from(node);
                    add_multiple(
                        &mut sums,
                        step * normal::log_density(z).exp(),
                        &at(eta + deviation * z),
                    );
                }
                [sums[0].clamp(0.0, self.mean(f64::MAX)), sums[1], sums[2]]
            }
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
    fn integrals_agree_with_a_fine_grid() {
        for link in [Link::Identity, Link::Log, Link::Cloglog] {
            for (eta, variance) in [(-7.0, 0.04), (-4.0, 1.0), (0.5, 0.3), (-3.0, 4.0)] {
                let mean = |eta: f64, variance: f64| {
                    let z = (-1200..1200).map(|k| f64::from(k) / 100.0);
                    let part = |z: f64| {
                        normal::log_density(z).exp() * link.mean(eta + variance.sqrt() * z)
                    };
                    z.map(part).sum::<f64>() / 100.0
                };
                let expected = [
                    mean(eta, variance),
                    (mean(eta + 1e-4, variance) - mean(eta - 1e-4, variance)) / 2e-4,
                    (mean(eta, variance + 1e-4) - mean(eta, variance - 1e-4)) / 2e-4,
                ];
                for (found, own) in link.integrated(eta, variance).into_iter().zip(expected) {
                    assert!((found - own).abs() < 1e-5 * expected[0].abs());
                }
            }
        }
    }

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
