//! The variance of a measured pool: sum v^2 (phi E V(mu) + var mu). See `study/members.rs`.

use super::At;
use crate::error::Result;
use crate::numeric::runtime::Runtime;

/// However well a covariate's error explains the residuals, people's own noise keeps this share.
/// It was tuned on the models of `benches/covariate_error.py`.
const LEAST_OWN: f64 = 0.02;

/// Each pool's `importance` over the first part of its variance, at phi = 1. `variance` gives
/// each row's V.
pub(super) fn weights(
    At { rows, .. }: At,
    importance: impl Fn(usize) -> f64 + Sync,
    variance: impl Fn(usize) -> f64 + Sync,
    runtime: Runtime,
) -> Result<Vec<f64>> {
    let own = |person: usize| rows.own_share[person] * variance(person);
    rows.by_pool(runtime, |pool| match importance(pool) {
        0.0 => 0.0,
        importance => importance / rows.pooling.mean(pool, own),
    })
}

/// The second part of each pool's variance, over the first. phi is fitted to the sizes of the
/// residuals. `precisions` are the [`weights`] at an importance of one.
pub(super) fn covariate_error_shares(
    At { rows, state, importance }: At,
    precisions: &[f64],
    sizes: &[f64],
    runtime: Runtime,
) -> Result<Vec<f64>> {
    let added = rows.by_pool(runtime, |pool| {
        let parts = rows.people_in(state, pool).map(|each| each.square * each.variance);
        precisions[pool] * parts.sum::<f64>()
    })?;
    let mean = |weight: &dyn Fn(usize) -> f64, value: &dyn Fn(usize) -> f64| {
        let parts = (0..added.len()).map(|pool| (importance[pool] * weight(pool), value(pool)));
        let (total, sum) = parts.fold((0.0, 0.0), |(a, b), (w, each)| (a + w, b + w * each));
        sum / total
    };
    let square = |pool: usize| precisions[pool] * sizes[pool].powi(2);
    let least = (LEAST_OWN * mean(&|_| 1.0, &|pool| added[pool])).max(1e-100);
    let mut phi = mean(&|_| 1.0, &square).max(least);
    for _ in 0..6 {
        let weight = |pool: usize| (1.0 + added[pool] / phi).powi(-2);
        phi = mean(&weight, &|pool| square(pool) - added[pool]).max(least).max(phi / 4.0);
    }
    Ok(added.into_iter().map(|added| added / phi).collect())
}
