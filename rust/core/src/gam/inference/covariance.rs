//! The uncertainty of a fit.
//!
//! With G = X'WX, the posterior covariance phi A is the sum of phi A G A, from the noise, and
//! phi (A - A G A), from the smoothing's bias. The first part relies on the variance function, so
//! it is replaced by the sandwich A M A, with M the observed covariance of X'Wz. Where the
//! dispersion is known, only clusters need that.

use nalgebra::{DMatrix, DVector};

use super::clusters::Clustered;
use crate::error::Result;
use crate::gam::families::At;
use crate::gam::solver::{Dispersion, Linearised, Model};
use crate::numeric::runtime::Runtime;

/// The model's variance for a pool counts as much as the residuals of so many pools like it. It was
/// tuned for coverage, on the analytes that `benches/populations.py` sets aside for tuning.
const PEERS: f64 = 5.0;
/// With so many degrees of freedom, Student's t is as good as normal.
const MANY: f64 = 1e4;
/// A pool that all but fits itself still has this much of a residual.
const MOST_LEVERAGE: f64 = 0.99;

/// The parts of the sandwich.
pub(super) struct Sandwich {
    /// Each pool's, under the cautious priors.
    pub residuals: Vec<f64>,
    /// Each pool's.
    pub leverages: Vec<f64>,
    /// M
    pub meat: DMatrix<f64>,
    /// The most degrees of freedom that it gives any estimate.
    pub df: f64,
    /// phi
    pub dispersion: f64,
    /// The phi that the priors are in units of. Their evidence saw winsorised residuals.
    pub prior_dispersion: f64,
}

impl Sandwich {
    /// `bread` is A, and `bias` leads from the fit to that of the cautious priors.
    pub fn new(
        model: &Model,
        at: At,
        linearised: &Linearised,
        bread: &DMatrix<f64>,
        bias: &DVector<f64>,
        runtime: Runtime,
    ) -> Result<Self> {
        let (At { rows, state, importance }, working) = (at, &linearised.working);
        let weights = &working.weights;
        let leverages = rows.by_row(state, runtime, |pool, row| {
            (weights[pool] * row.form(bread)).clamp(0.0, MOST_LEVERAGE)
        })?;
        let residuals = rows.by_row(state, runtime, |pool, row| {
            let residual = working.residuals[pool] - row.dot(bias.as_slice());
            through_link(at, pool, residual, leverages[pool])
        })?;
        let df: f64 = importance.iter().zip(&leverages).map(|(own, each)| own * (1.0 - each)).sum();
        let kind = model.dispersion(df);
        let estimate = |values: &[f64]| {
            let squares = weights.iter().zip(values).map(|(weight, each)| weight * each.powi(2));
            kind.value(working.unseen + squares.sum::<f64>(), 0.0)
        };
        let dispersion = estimate(&residuals);

        let variances = rows.by_pool(runtime, |pool| {
            let (weight, leverage) = (weights[pool], leverages[pool]);
            let observed = corrected_for_leverage(weight * residuals[pool], leverage);
            let expected = dispersion * weight * importance[pool];
            match (&rows.clusters, kind) {
                (Some(_), _) => top_up(observed, expected, leverage),
                (None, Dispersion::Known) => expected,
                (None, Dispersion::Estimated { .. }) => {
                    observed + top_up(observed, expected, leverage)
                }
            }
        })?;
        let mut meat = rows.equations(state, &variances, &residuals, runtime)?.gram;
        let mut df = if let Dispersion::Known = kind { MANY } else { df };
        if let Some(clusters) = &rows.clusters {
            let clustered = Clustered { at, clusters, weights, bread };
            meat += clustered.meat(&residuals, runtime)?;
            df = df.min(clustered.df());
        }
        let prior_dispersion = dispersion.min(estimate(linearised.winsorised()));
        Ok(Self { residuals, leverages, meat, df: df.max(1.0), dispersion, prior_dispersion })
    }

    /// Adds errors that the pools' means share, each of one standard deviation and given by pool.
    /// Returns a column of X'W times each.
    pub fn add_shared_errors(
        &mut self,
        At { rows, state, .. }: At,
        weights: &[f64],
        errors: &[Vec<f64>],
        runtime: Runtime,
    ) -> Result<DMatrix<f64>> {
        let mut scores = DMatrix::zeros(rows.size, errors.len());
        for (error, mut score) in errors.iter().zip(scores.column_iter_mut()) {
            score.copy_from(&rows.row_sum(state, runtime, |pool| weights[pool] * error[pool])?);
        }
        self.meat.gemm(1.0, &scores, &scores.transpose(), 1.0);
        Ok(scores)
    }

    /// A M A, with the allowance for the smoothing's bias.
    pub fn with_smoothing_bias(&self, bread: &DMatrix<f64>, gram: &DMatrix<f64>) -> DMatrix<f64> {
        let phi = self.prior_dispersion;
        bread * (&self.meat - phi * gram) * bread + phi * bread
    }
}

/// A pool that raises a mean by the share d raises its logarithm by only log(1 + d).
fn through_link(At { state, .. }: At, pool: usize, residual: f64, leverage: f64) -> f64 {
    let rise = leverage * residual / state.fitted[pool];
    if state.link.is_identity() || rise < 1e-9 { residual } else { residual * rise.ln_1p() / rise }
}

/// The variance of a pool's score, by MacKinnon and White's HC2.
fn corrected_for_leverage(score: f64, leverage: f64) -> f64 {
    score.powi(2) / (1.0 - leverage)
}

/// A pool with few peers may have a small residual by chance. So its variance is topped up toward
/// the model's, which widens an interval about as Student's t would for those peers.
fn top_up(observed: f64, expected: f64, leverage: f64) -> f64 {
    (expected - observed).max(0.0) * (PEERS * leverage / (1.0 + PEERS * leverage)).max(leverage)
}
