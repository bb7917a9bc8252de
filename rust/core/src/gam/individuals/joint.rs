//! The errors of the mean and of the spread, which depend on each other.

use nalgebra::{DMatrix, Vector2};

use super::lognormal::{Reading, Side};
use super::spread::{PRIOR_PRECISION, Pools, STEP};
use crate::error::{Error, Result};
use crate::gam::study::{PIECE, Row};
use crate::numeric::runtime::Runtime;

impl Pools<'_> {
    /// The covariance of the model's coefficients followed by a and b.
    ///
    /// Let u be the coefficients' error if a and b were known, and g the score of a and b. Then the
    /// errors are d = u + B e and e = H^-1 (g + D d), where B comes from the censored pools.
    pub fn joint_covariance(
        &self,
        at: Vector2<f64>,
        mean: &MeanFit,
        runtime: Runtime,
    ) -> Result<DMatrix<f64>> {
        let (rows, size) = (self.rows, mean.bread.nrows());
        let slope = |pool: usize, change: f64| {
            let height = |step: f64| {
                let reading = self.reading(pool, at + Vector2::new(step, 0.0));
                Reading { log_ratio: reading.log_ratio - change, ..reading }.log_likelihood()
            };
            self.importance[pool] * (height(STEP) - height(-STEP)) / (2.0 * STEP)
        };
        let slopes = rows.by_pool(runtime, |pool| slope(pool, 0.0))?;
        let mut scores: Vec<Vector2<f64>> =
            (0..slopes.len()).map(|pool| slopes[pool] * self.regressors(pool)).collect();
        let mut of_scores = PRIOR_PRECISION;
        let singly =
            (0..slopes.len()).filter(|_| rows.clusters.is_none()).map(|pool| pool..pool + 1);
        for pools in singly.chain(rows.clusters.iter().flatten().cloned()) {
            let total: Vector2<f64> = scores[pools.clone()].iter().sum();
            // The residuals of one level of a random effect repeat each other in part.
            let repeated = if rows.clusters.is_none() {
                self.state.carried.leverage(pools.start)
            } else {
                0.0
            };
            of_scores += total * total.transpose() / (1.0 - repeated.min(0.5));
            scores[pools].fill(total);
        }

        // The sums of the pools' rows that make the covariance of u and g, D' and B, two columns each.
        let length = slopes.len().div_ceil(8).max(PIECE);
        let parts = runtime.map(slopes.len().div_ceil(length), |part| {
            let (mut row, mut sums) = (Row::new(size), DMatrix::zeros(6, size));
            for pool in part * length..slopes.len().min((part + 1) * length) {
                let (fitted, x) = (self.state.fitted[pool], self.regressors(pool));
                let by_mean = (slope(pool, STEP) - slopes[pool]) / STEP / fitted;
                let by_spread = if self.results.side(pool) == Side::Measured {
                    0.0
                } else {
                    let [before, own, after] = [-STEP, 0.0, STEP]
                        .map(|step| self.expected(pool, at + Vector2::new(step, 0.0)));
                    mean.weights[pool] / own.information
                        * fitted
                        * (after.residual - before.residual)
                        / (2.0 * STEP)
                };
                let factors = [
                    mean.weights[pool] * mean.residuals[pool] * scores[pool],
                    by_mean * x,
                    by_spread * x,
                ];
                rows.fill_row(self.state, pool, &mut row);
                row.eliminate(mean.loadings);
                for (column, value) in row.entries() {
                    let sums = &mut sums.as_mut_slice()[6 * column..][..6];
                    (0..6).for_each(|k| sums[k] += value * factors[k / 2][k % 2]);
                }
            }
            runtime.check().map(|()| sums)
        })?;
        let sums = parts.into_iter().sum::<DMatrix<f64>>().transpose();
        let (across, by_mean, by_spread) = (
            mean.bread * sums.columns(0, 2),
            sums.columns(2, 2).transpose(),
            mean.bread * sums.columns(4, 2),
        );

        let mut known = mean.covariance.clone().resize(size + 2, size + 2, 0.0);
        known.view_mut((0, size), (size, 2)).copy_from(&across);
        known.view_mut((size, size), (2, 2)).copy_from(&of_scores);
        known.fill_lower_triangle_with_upper_triangle();
        let curvature = self.posterior(at, 1, runtime)?.2 - &by_mean * &by_spread;
        let inverse = curvature.try_inverse().ok_or(Error::NotConverged(None))?;
        // e = E (u, g), and (d, e) = (u, 0) + (B, I) e.
        let mut to_spread = by_mean.resize(2, size + 2, 0.0);
        to_spread.columns_mut(size, 2).fill_with_identity();
        let to_spread = DMatrix::from_column_slice(2, 2, inverse.as_slice()) * to_spread;
        let mut onward = by_spread.resize(size + 2, 2, 0.0);
        onward.rows_mut(size, 2).fill_with_identity();
        let mut shared = &known * to_spread.transpose();
        let own = &to_spread * &shared;
        shared.rows_mut(size, 2).fill(0.0);
        let half = (shared + 0.5 * &onward * own) * onward.transpose();
        Ok(mean.covariance.clone().resize(size + 2, size + 2, 0.0) + &half + half.transpose())
    }
}

/// What the fit of the mean says of its own error.
pub(in crate::gam) struct MeanFit<'a> {
    pub weights: &'a [f64],
    pub residuals: &'a [f64],
    pub bread: &'a DMatrix<f64>,
    /// See [`Row::eliminate`].
    pub loadings: Option<&'a DMatrix<f64>>,
    pub covariance: &'a DMatrix<f64>,
}
