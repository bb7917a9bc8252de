//! What leaving out each pool would do, to first order and at the same smoothing.

use nalgebra::DMatrix;

use super::assay::log_normal;
use crate::error::Result;
use crate::gam::families::Working;
use crate::gam::individuals::Pools;
use crate::gam::solver::{Model, Posterior, Revisited, Solution, revisit};
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::sort;
use crate::numeric::sums::add_multiple;

/// The fit is watched at up to so many people.
const WATCHED: usize = 256;

/// A number for each pool, in the order of [`Self::pools`].
#[derive(Debug, Clone)]
pub struct Influences {
    /// The caller's numbers of the pools that inform the fit.
    pub pools: Vec<u32>,
    /// The share of the pool's fitted value that comes from its own result.
    pub leverages: Vec<f64>,
    /// The result less the pool's mean. For a censored result, what is expected of that.
    /// It is on the scale that pools average, which may not be that of the result.
    pub residuals: Vec<f64>,
    /// The residual over its standard deviation.
    pub standardised: Vec<f64>,
    /// The largest change in anyone's predictor, without its random effects, with its sign.
    pub changes: Vec<f64>,
    /// The change in the link of the pool's own mean.
    pub own_changes: Vec<f64>,
    /// Times the bread and the gradient of the pool's mean, this is how far the pool's residual
    /// moves the coefficients.
    pub scores: Vec<f64>,
    /// The bread, for the coefficients and the pools' means in the caller's units.
    pub bread: DMatrix<f64>,
}

/// The caller's numbers of the pools, and values that are standard normal if people are
/// log-normal.
pub fn normal_scores(
    model: &Model,
    solution: &Solution,
    spread: [f64; 2],
    runtime: Runtime,
) -> Result<(Vec<u32>, Vec<f64>)> {
    let state = revisit(model, solution, runtime)?.state;
    let results = log_normal(model)?;
    let pools = Pools::new(&model.rows, results, &state, &model.rows.importance, 1.0, runtime)?;
    Ok((model.rows.pooling.labels.clone(), pools.scores(spread.into(), runtime)?))
}

/// Measures each pool's part in a solution.
pub fn influences(model: &Model, solution: &Solution, runtime: Runtime) -> Result<Influences> {
    let Revisited { state, importance, linearised, system, .. } =
        revisit(model, solution, runtime)?;
    let (at, working) = (model.at(&state, &importance), &linearised.working);
    let (Working { weights, residuals, unseen, .. }, level) = (working, model.family.scale().unit);
    let expected =
        model.rows.by_pool(runtime, |pool| residuals[pool] * working.information(pool) * level)?;
    let posterior = Posterior::new(&system.equations.gram, &solution.priors)?;
    let bread = posterior.covariance(&posterior.white_covariance());
    let of_effects = system.leverages(at, weights, runtime)?;
    let dense = system.dense_leverages(at, weights, &bread, runtime)?;
    let leverages = model
        .rows
        .by_pool(runtime, |pool| (dense[pool] + of_effects.get(pool).unwrap_or(&0.0)).min(1.0))?;
    let squares: f64 =
        weights.iter().zip(residuals).map(|(weight, each)| weight * each * each).sum();
    let kept = |pool: usize| (1.0 - leverages[pool]).max(1e-6);
    let left: f64 = importance.iter().enumerate().map(|(pool, own)| own * kept(pool)).sum();
    let dispersion = model.dispersion(left).value(squares + unseen, 1e-300);

    // They are spread over the fit, from its least mean to its greatest, whatever the rows' order.
    let ranked = sort(state.means.iter().map(|mean| mean + 0.0).zip(0..).collect(), runtime)?;
    let count = WATCHED.min(ranked.len());
    let mut watched = DMatrix::zeros(count, bread.nrows());
    for place in 0..count {
        model
            .rows
            .entries(ranked[place * (ranked.len() - 1) / (count - 1).max(1)].1 as usize)
            .for_each(|(column, value)| watched[(place, column)] += value);
    }
    let effects = watched * &bread;
    let through_levels = system.loadings().map(|loadings| &effects * loadings);
    let changes = model.rows.by_row(&state, runtime, |pool, row| {
        let mut moved = [0.0; WATCHED];
        for (column, value) in row.entries() {
            add_multiple(
                &mut moved[..count],
                value,
                &effects.as_slice()[column * count..][..count],
            );
        }
        for (effects, &(level, value)) in through_levels.iter().cycle().zip(&row.levels) {
            add_multiple(&mut moved[..count], -value, effects.column(level as usize).as_slice());
        }
        // The pool's own members may be in a group that is too small to be watched.
        let own = dense[pool] / weights[pool] / state.link.slope(state.fitted[pool]);
        let largest = moved.into_iter().fold(own, |a, b| if b.abs() > a.abs() { b } else { a });
        -largest * weights[pool] * residuals[pool] / kept(pool) * model.unit
    })?;
    let standardised = model.rows.by_pool(runtime, |pool| {
        residuals[pool] * (weights[pool] / importance[pool] / dispersion / kept(pool)).sqrt()
    })?;
    let own_changes = model.rows.by_pool(runtime, |pool| {
        -leverages[pool] / kept(pool) * residuals[pool] / state.link.slope(state.fitted[pool])
            * model.unit
    })?;
    Ok(Influences {
        pools: model.rows.pooling.labels.clone(),
        leverages,
        residuals: expected,
        standardised,
        changes,
        own_changes,
        scores: weights.iter().zip(residuals).map(|(weight, each)| weight * each / level).collect(),
        bread: model.restore_rows(model.restore_rows(bread).transpose()),
    })
}
