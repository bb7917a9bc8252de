//! The noise in a result, as the sum of people's spread and the assay's error.

use crate::error::{Error, Result};
use crate::gam::individuals::{Pools, Results};
use crate::gam::solver::{Model, Revisited, Solution, revisit};
use crate::numeric::runtime::Runtime;

pub(super) fn log_normal(model: &Model) -> Result<&Results> {
    let refusal = || Error::Invalid("This family does not take people to be log-normal.".into());
    model.family.log_normal().ok_or_else(refusal)
}

/// For each variance that the assay might add to a logarithm: the greatest log posterior of the
/// spread, and the a and b that reach it. `left` is the share of the noise that the coefficients
/// have left in the residuals.
pub fn assay_profile(
    model: &Model,
    solution: &Solution,
    variances: &[f64],
    left: f64,
    runtime: Runtime,
) -> Result<Vec<[f64; 3]>> {
    let Revisited { mut state, importance, .. } = revisit(model, solution, runtime)?;
    let mut results = log_normal(model)?.clone();
    let at = |&variance: &f64| {
        results.assay_variances = vec![variance; results.z.len()];
        let pools = Pools::new(&model.rows, &results, &state, &importance, left, runtime)?;
        let spread = pools.fit(runtime)?;
        let height = pools.posterior(spread, 1, runtime)?.0;
        state.carried.spread = Some(spread);
        Ok([height, spread[0], spread[1]])
    };
    variances.iter().map(at).collect()
}

/// The standard deviation of the logarithm of each informing pool's result, about its true mean.
pub fn log_spreads(
    model: &Model,
    solution: &Solution,
    spread: [f64; 2],
    runtime: Runtime,
) -> Result<Vec<f64>> {
    let (state, rows) = (revisit(model, solution, runtime)?.state, &model.rows);
    let pools = Pools::new(rows, log_normal(model)?, &state, &rows.importance, 1.0, runtime)?;
    rows.by_pool(runtime, |pool| pools.whole_spread(pool, spread.into()))
}
