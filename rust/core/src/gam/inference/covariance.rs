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
use crate::gam::solver::{Dispersion, Linearised, Model, System};
use crate::numeric::runtime::Runtime;

/// The model's variance for a pool counts as much as the residuals of so many pools like it. It was
/// tuned for coverage, on the analytes that `benches/populations.py` sets aside for tuning.
const PEERS: f64 = 5.0;
/// With so many degrees of freedom, Student's t is as good as normal.
const MANY: f64 = 1e4;
/// A pool that all but fits itself still has this much of a residual.
const MOST_LEVERAGE: f64 = 0.99;

/// A fit, linearised, with its A.
#[derive(Clone, Copy)]
pub(super) struct Bread<'a> {
    pub at: At<'a>,
    pub linearised: &'a Linearised,
    pub system: &'a System,
    pub bread: &'a DMatrix<f64>,
    pub clustered: Option<&'a Clustered<'a>>,
}

/// The rest of the sandwich.
pub(super) struct Sandwich {
    /// Each pool's, under the cautious priors.
    pub residuals: Vec<f64>,
    /// Each pool's, through the coefficients.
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
    /// `bias` leads from the fit to that of the cautious priors, and `levels` has each level's
    /// importance. The random effects' variances are ratios to `phi`.
    pub fn new(
        model: &Model,
        Bread { at, linearised, system, bread, clustered }: Bread,
        bias: &DVector<f64>,
        (levels, phi): (&[f64], f64),
        runtime: Runtime,
    ) -> Result<Self> {
        let (At { rows, state, importance }, working) = (at, &linearised.working);
        let (weights, of_effects) =
            (&working.weights, system.leverages(at, &working.weights, runtime)?);
        // Of the noise that the effects leave in a residual, the coefficients take a share.
        let left = |pool: usize| of_effects.get(pool).map_or(1.0, |each| (1.0 - each).max(1e-9));
        let leverages = system.dense_leverages(at, weights, bread, runtime)?;
        let leverage = |pool: usize| (leverages[pool] / left(pool)).min(MOST_LEVERAGE);
        let moved = rows.changes(state, bias.as_slice(), runtime)?;
        let residuals = rows.by_pool(runtime, |pool| {
            through_link(at, pool, working.residuals[pool] - moved[pool], leverage(pool))
        })?;
        let kept = |(pool, own): (usize, &f64)| own * left(pool) * (1.0 - leverage(pool));
        let df: f64 = importance.iter().enumerate().map(kept).sum();
        let kind = model.dispersion(df);
        let estimate = |values: &[f64]| {
            let squares = weights.iter().zip(values).map(|(weight, each)| weight * each.powi(2));
            kind.value(working.unseen + squares.sum::<f64>(), 0.0)
        };
        let dispersion = estimate(&residuals);
        let prior_dispersion = dispersion.min(estimate(linearised.winsorised()));

        let variances = rows.by_pool(runtime, |pool| {
            let (weight, leverage) = (weights[pool], leverage(pool));
            let observed = corrected_for_leverage(weight * residuals[pool], leverage) / left(pool);
            let expected = dispersion * weight * importance[pool];
            match (clustered, kind) {
                (Some(_), _) => top_up(observed, expected, leverage),
                (None, Dispersion::Known) => expected,
                (None, Dispersion::Estimated { .. }) => {
                    observed + top_up(observed, expected, leverage)
                }
            }
        })?;
        let mut meat = rows.equations(state, &variances, &residuals, runtime)?.gram;
        if let (Some(own), Some(eliminated)) = (&rows.levels, &system.eliminated) {
            // The effects' own variation is the model's, unless their clusters show it.
            let mut parts = own.gram(rows, state, &variances, runtime)?;
            for level in
                (0..own.len()).filter(|&level| !clustered.is_some_and(|it| it.holds[level]))
            {
                parts.own[own.pattern.diagonal(level)] +=
                    phi * eliminated.precisions[level] * levels[level];
            }
            meat = eliminated.reduce_gram(&meat, parts);
        }
        // Random effects take from the pools what they give back as rows of their own.
        let all = df + of_effects.iter().zip(importance).map(|(a, b)| a * b).sum::<f64>();
        let mut df = if let Dispersion::Known = kind { MANY } else { all };
        if let Some(clustered) = clustered {
            let is_whole = clustered.holds.contains(&true);
            let of_pool =
                |(pool, own): (usize, &f64)| if is_whole { *own } else { own / left(pool).sqrt() };
            let of_levels = (rows.size..bias.len()).map(|at| -state.coefficients[at] - bias[at]);
            let all = Vec::from_iter(residuals.iter().enumerate().map(of_pool).chain(of_levels));
            meat += clustered.meat(&all, runtime)?;
            df = df.min(clustered.df());
        }
        Ok(Self { residuals, leverages, meat, df: df.max(1.0), dispersion, prior_dispersion })
    }

    /// Adds errors that the pools' means share, each of one standard deviation and given by pool.
    /// Returns a column of X'W times each.
    pub fn add_shared_errors(
        &mut self,
        Bread { at: At { rows, state, .. }, linearised, system, .. }: Bread,
        errors: &[Vec<f64>],
        runtime: Runtime,
    ) -> Result<DMatrix<f64>> {
        let mut scores = DMatrix::zeros(rows.size, errors.len());
        for (error, mut score) in errors.iter().zip(scores.column_iter_mut()) {
            // The errors were found without the effects, which scale them as they do the means.
            let effect =
                |pool: usize| rows.people_in(state, pool).next().map_or(1.0, |it| it.effect);
            let own = |pool: usize| linearised.working.weights[pool] * error[pool] * effect(pool);
            let sum = rows.row_sum(state, runtime, own)?;
            score.copy_from(&system.eliminated.as_ref().map_or(sum.clone(), |it| it.reduce(&sum)));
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
