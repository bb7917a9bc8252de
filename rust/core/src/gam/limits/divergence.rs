//! How far one pool's log likelihood falls as its mean leaves the fitted one.
//!
//! Each is zero and level at the fit, so that the limits always hold the estimate, whatever
//! equations gave that.

use crate::error::{Error, Result};
use crate::gam::families::At;
use crate::gam::individuals::{Pools, Side};
use crate::gam::solver::Model;
use crate::numeric::normal;
use crate::numeric::runtime::Runtime;

/// What the results are like, beside their means.
#[derive(Debug, Clone, Copy)]
pub enum Noise {
    /// Pools read positive or negative.
    Outcomes {
        /// How often a pool that holds a positive reads positive.
        sensitivity: f64,
        /// How often one that holds none reads negative.
        specificity: f64,
    },
    /// People are log-normal.
    LogNormal {
        /// The coefficients of their spread.
        spread: [f64; 2],
        /// What the weights are precisions in units of.
        dispersion: f64,
    },
}

/// A function of t, the logarithm of a pool's mean over its fitted mean.
#[derive(Debug, Clone, Copy)]
pub(super) enum Divergence {
    /// A measured result: t^2 / 2.
    Measured,
    /// Kullback and Leibler's, between two chances of reading positive.
    Outcome { test: Test, hazard: f64, fitted: Chances },
    /// A result beyond a limit, whose normal score is `score - slope t`: minus its log likelihood,
    /// less the tangent at the fit.
    Censored { score: f64, slope: f64, log_chance: f64, hazard: f64 },
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Test {
    sensitivity: f64,
    specificity: f64,
}

/// Those of reading positive and negative.
#[derive(Debug, Clone, Copy)]
pub(super) struct Chances {
    each: [f64; 2],
    logs: [f64; 2],
    /// The derivative of the first by t, over each.
    rates: [f64; 2],
}

impl Test {
    /// `hazard` is minus the logarithm of the chance that no member is positive.
    #[inline(always)]
    fn chances(self, hazard: f64) -> Chances {
        let gain = self.sensitivity + self.specificity - 1.0;
        let (hazard, missed) = (hazard.max(1e-250), 1.0 - self.sensitivity);
        let holds = -(-hazard).exp_m1();
        let clear = gain * if hazard < 1.0 { 1.0 - holds } else { (-hazard).exp() };
        let each = [1.0 - self.specificity + gain * holds, missed + clear];
        let (log, share) = match missed > 0.0 {
            true => (each[1].ln(), clear / each[1]),
            false => (if gain < 1.0 { gain.ln() } else { 0.0 } - hazard, 1.0),
        };
        Chances {
            each,
            logs: [each[0].ln(), log],
            rates: [hazard * clear / each[0], hazard * share],
        }
    }
}

fn inverse_mills(score: f64, log_chance: f64) -> f64 {
    (normal::log_density(score) - log_chance).exp()
}

impl Divergence {
    pub fn outcome(test: Test, hazard: f64) -> Self {
        Self::Outcome { test, hazard, fitted: test.chances(hazard) }
    }

    pub fn censored(score: f64, slope: f64) -> Self {
        let log_chance = normal::log_cdf(score);
        Self::Censored { score, slope, log_chance, hazard: inverse_mills(score, log_chance) }
    }

    /// Its value and two derivatives by t, where the mean has grown by `factor`.
    #[inline(always)]
    pub fn at(&self, factor: f64) -> [f64; 3] {
        match *self {
            Self::Measured => {
                let t = factor.ln();
                [0.5 * t * t, t, 1.0]
            }
            Self::Outcome { test, hazard, fitted: Chances { each: [p, q], logs, .. } } => {
                let Chances { logs: moved, rates: [up, down], .. } = test.chances(hazard * factor);
                let slope = q * down - p * up;
                [
                    p * (logs[0] - moved[0]) + q * (logs[1] - moved[1]),
                    slope,
                    p * up * (up - 1.0 + hazard * factor)
                        + q * down * (down - hazard * factor + 1.0),
                ]
            }
            Self::Censored { score, slope, log_chance, hazard } => {
                let shift = slope * factor.ln();
                let (score, log) = (score - shift, normal::log_cdf(score - shift));
                let own = inverse_mills(score, log);
                let bend = if score < -20.0 { 1.0 } else { own * (own + score) };
                [log_chance - log - hazard * shift, slope * (own - hazard), slope * slope * bend]
            }
        }
    }

    /// Pools of one cell that agree in this are so alike that one can stand for all.
    pub fn class(&self) -> [i32; 2] {
        match *self {
            Self::Measured => [0, 0],
            // Under a hazard of 0.02 or so, they all fall in proportion to it.
            Self::Outcome { hazard, .. } => [(2.0 * hazard.ln().max(-4.0)).floor() as i32, 1],
            Self::Censored { score, slope, .. } => [
                (8.0 * (0.25 * score).asinh()).floor() as i32,
                slope.signum() as i32 * (1000 + (4.0 * slope.abs().ln()).floor() as i32),
            ],
        }
    }

    /// One pool, with its weight, to stand for some of one class.
    pub fn merged(pools: impl Iterator<Item = (Self, f64)>) -> (Self, f64) {
        let (mut sums, mut last) = ([0.0; 3], Self::Measured);
        for (own, weight) in pools {
            let parts = match own {
                Self::Measured => [0.0; 2],
                Self::Outcome { hazard, .. } => [hazard, hazard * hazard],
                Self::Censored { score, slope, .. } => [score, slope],
            };
            sums = [sums[0] + weight, sums[1] + weight * parts[0], sums[2] + weight * parts[1]];
            last = own;
        }
        match last {
            Self::Outcome { test, .. } if sums[2] > 0.0 => {
                let hazard = sums[2] / sums[1];
                (Self::outcome(test, hazard), sums[1] / hazard)
            }
            Self::Censored { .. } if sums[0] > 0.0 => {
                (Self::censored(sums[1] / sums[0], sums[2] / sums[0]), sums[0])
            }
            _ => (last, sums[0]),
        }
    }
}

impl Noise {
    pub(super) fn dispersion(self) -> f64 {
        match self {
            Self::Outcomes { .. } => 1.0,
            Self::LogNormal { dispersion, .. } => dispersion,
        }
    }

    /// Each pool's divergence and its weight. `information` is what the fit gave its t.
    pub(super) fn divergences(
        self,
        model: &Model,
        At { rows, state, importance }: At,
        information: &[f64],
        runtime: Runtime,
    ) -> Result<Vec<(Divergence, f64)>> {
        let all = 0..rows.n_pools();
        match (self, model.family.log_normal()) {
            (Self::Outcomes { sensitivity, specificity }, None) => {
                let (test, unit) = (Test { sensitivity, specificity }, model.family.scale().unit);
                let each = all.map(|pool| {
                    let heads = rows.pooling.mean(pool, |person| 1.0 / rows.own_share[person]);
                    (Divergence::outcome(test, heads * unit * state.fitted[pool]), importance[pool])
                });
                Ok(each.collect())
            }
            (Self::LogNormal { spread, .. }, Some(results)) => {
                // A result that is far beyond its limit tells only once the mean has come near
                // that. So it has the spread of people there.
                let least = results.z.iter().copied().filter(|&z| z > 0.0).fold(f64::MAX, f64::min);
                let side = |pool: usize| match results.side(pool) {
                    side if results.z[pool] > 0.0 => side,
                    _ => Side::Below,
                };
                let (mut near, limit) = (state.clone(), |pool: usize| results.z[pool].max(least));
                for pool in all.clone() {
                    let factor = match (side(pool), limit(pool) / state.fitted[pool]) {
                        (Side::Measured, _) => 1.0,
                        (Side::Below, ratio) => ratio.max(1.0),
                        (Side::Above, ratio) => ratio.min(1.0),
                    };
                    near.fitted[pool] *= factor;
                    for means in [&mut near.means, &mut near.typical_means] {
                        let own = means.get_mut(rows.pooling.places_of(pool));
                        own.into_iter().flatten().for_each(|mean| *mean *= factor);
                    }
                }
                near.carried.spread = None;
                let pools = Pools::new(rows, results, &near, importance, 1.0, runtime)?;
                let each = all.map(|pool| {
                    let sign = match side(pool) {
                        Side::Measured => return (Divergence::Measured, information[pool]),
                        Side::Below => 1.0,
                        Side::Above => -1.0,
                    };
                    let own = pools.whole_spread(pool, spread.into());
                    let score = (limit(pool) / state.fitted[pool]).ln() / own + 0.5 * own;
                    (Divergence::censored(sign * score, sign / own), importance[pool])
                });
                Ok(each.collect())
            }
            _ => Err(Error::Invalid("The noise does not belong to the model.".into())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_is_level_at_the_fit_and_has_the_derivatives_that_it_says() {
        let outcome = |sensitivity, specificity, hazard| {
            Divergence::outcome(Test { sensitivity, specificity }, hazard)
        };
        for each in [
            Divergence::Measured,
            outcome(1.0, 1.0, 0.01),
            outcome(1.0, 0.95, 2.0),
            outcome(0.8, 0.9, 0.5),
            Divergence::censored(2.0, 1.5),
            Divergence::censored(-1.0, -0.7),
        ] {
            assert!(each.at(1.0)[..2].iter().all(|value| value.abs() < 1e-12));
            for t in [-3.0f64, -0.4, 0.0, 0.7, 2.5] {
                let [before, here, after] = [t - 1e-5, t, t + 1e-5].map(|t| each.at(t.exp()));
                for order in 0..2 {
                    let difference = (after[order] - before[order]) / 2e-5;
                    assert!((difference - here[order + 1]).abs() < 1e-4, "{each:?} at {t}");
                }
            }
        }
    }
}
