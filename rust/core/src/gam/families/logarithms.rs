//! The residuals of concentrations on the log scale, which give the variances of random effects.
//!
//! On the scale of the results, one enormous value would pass for all of the noise and leave the
//! sites no variance. On the log scale the effects add, and the pools are nearly normal. A pool
//! whose logarithm has the variance s^2 lies s^2 / 2 under the logarithm of its mean.

use nalgebra::Vector2;

use super::{At, ForVariances, Working};
use crate::error::Result;
use crate::gam::individuals::{Pools, Results, Side};
use crate::numeric::runtime::Runtime;

/// No pool's logarithm is taken to have a larger variance, however small its weight.
const MOST_VARIANCE: f64 = 4.0;

/// `floor` is added to results and means, so that a zero has a logarithm. `log_normal` has the
/// pools and their spread, if that has been fitted.
pub(super) fn on_log_scale(
    At { rows, state, importance }: At,
    (results, floor): (&Results, f64),
    working: &Working,
    log_normal: Option<(&Pools, Vector2<f64>)>,
    runtime: Runtime,
) -> Result<ForVariances> {
    let level = |pool: usize| state.fitted[pool] + floor;
    let weight = |pool: usize| working.weights[pool] * level(pool).powi(2);
    let mut logs =
        rows.by_pool(runtime, |pool| ((results.z[pool].max(0.0) + floor) / level(pool)).ln())?;
    let mut unseen = 0.0;
    if let Some((pools, spread)) = log_normal {
        logs = rows
            .by_pool(runtime, |pool| logs[pool] + 0.5 * pools.whole_spread(pool, spread).powi(2))?;
        for pool in (0..logs.len()).filter(|&pool| results.side(pool) != Side::Measured) {
            let (share, (residual, square)) = (
                working.information(pool),
                pools.expected_log(pool, spread, working.information(pool)),
            );
            unseen += weight(pool) / share * (square - residual * residual / share);
            logs[pool] = residual / share;
        }
    } else {
        let left = |pool: usize| 1.0 - state.carried.leverage(pool);
        let pools = || (0..logs.len()).filter(|&pool| importance[pool] > 0.0);
        let half = |pool: usize, phi: f64| {
            0.5 * (phi * importance[pool] / weight(pool)).min(MOST_VARIANCE)
        };
        let df: f64 = pools().map(|pool| importance[pool] * left(pool)).sum();
        let phi = (0..2).fold(0.0, |phi, _| {
            pools()
                .map(|at| weight(at) * (logs[at] + left(at) * half(at, phi)).powi(2))
                .sum::<f64>()
                / df
        });
        for pool in (0..logs.len()).filter(|&pool| importance[pool] > 0.0) {
            logs[pool] += half(pool, phi);
        }
    }
    logs.iter_mut().enumerate().for_each(|(pool, log)| *log *= level(pool));
    Ok(ForVariances { residuals: logs, unseen: unseen.max(0.0) })
}
