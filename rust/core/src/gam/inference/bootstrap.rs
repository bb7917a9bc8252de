//! Refitting a model on resamples of its pools.

use nalgebra::DVector;

use crate::error::{Error, Result};
use crate::gam::individuals::Pools;
use crate::gam::solver::{Choices, Model, Solution, converge_on, solve};
use crate::numeric::runtime::Runtime;
use crate::pooling::{Counts, Resamples};

/// The step after one of this squared size leaves about a thousandth of a standard error.
const CLOSE: f64 = 1e-4;

/// Each resample's coefficients, or nothing where it cannot be fitted. Whole clusters are
/// drawn, or else pools. The solution's choices are kept unless they are to be made afresh.
/// `with_spread` appends the two coefficients of the spread.
pub fn bootstrap(
    model: &Model,
    solution: &Solution,
    resamples: Resamples,
    reselect: bool,
    with_spread: bool,
    runtime: Runtime,
) -> Result<Vec<Option<DVector<f64>>>> {
    let (state, importance) =
        (model.state_of(solution, runtime)?, model.rows.effective_importance(&Counts::default()));
    let choices = Choices { priors: &solution.priors, power: solution.power, tolerance: CLOSE };
    let n_units = model.rows.clusters.as_ref().map_or(model.rows.n_pools(), Vec::len);
    resamples.run(n_units, runtime, |mut counts, runtime| {
        if let Some(clusters) = &model.rows.clusters {
            let each = |(cluster, pools): (usize, &std::ops::Range<usize>)| {
                std::iter::repeat_n(counts.of(cluster), pools.len())
            };
            counts = Counts(Some(clusters.iter().enumerate().flat_map(each).collect()));
        }
        let counted: Vec<f64> =
            (0..importance.len()).map(|pool| importance[pool] * counts.of(pool)).collect();
        let refit = if reselect {
            converge_on(model, &model.rows.effective_importance(&counts), runtime)
                .map(|fit| fit.state)
        } else {
            solve(model, state.clone(), None, choices, &counted, runtime)
        };
        let refit = match refit {
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(_) => return Ok(None),
            Ok(refit) => refit,
        };
        let mut coefficients = model.restore(&refit);
        if let Some(results) = model.family.log_normal().filter(|_| with_spread) {
            let pools = Pools::new(&model.rows, results, &refit, &counted, 1.0, runtime)?;
            coefficients.extend(pools.fit(runtime)?.iter().copied());
        }
        Ok(Some(coefficients))
    })
}
