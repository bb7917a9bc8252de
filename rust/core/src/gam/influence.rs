//! What leaving out each pool would do, to first order and at the same smoothing.

use nalgebra::DMatrix;

use super::family::Family;
use super::fit::Solution;
use super::model::Model;
use super::residuals::Working;
use super::spread::Pools;
use super::system::Posterior;
use crate::error::Result;
use crate::numeric::runtime::Runtime;
use crate::numeric::sums::add_multiple;
use crate::pooling::Counts;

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
    /// It means nothing for a binary one.
    pub residuals: Vec<f64>,
    /// The residual over its standard deviation.
    pub standardised: Vec<f64>,
    /// The largest change in anyone's predictor, with its sign.
    pub changes: Vec<f64>,
}

impl Model {
    /// The caller's numbers of the pools, and values that are standard normal if people are
    /// log-normal.
    pub fn normal_scores(
        &self,
        solution: &Solution,
        spread: [f64; 2],
        runtime: Runtime,
    ) -> Result<(Vec<u32>, Vec<f64>)> {
        let state = self.state_of(solution, runtime)?;
        let pools = Pools::new(self, &state, &self.importance, 1.0, runtime)?;
        Ok((self.pooling.labels.clone(), pools.scores(spread.into(), runtime)?))
    }

    /// Measures each pool's part in a solution.
    pub fn influences(&self, solution: &Solution, runtime: Runtime) -> Result<Influences> {
        let (state, importance) =
            (self.state_of(solution, runtime)?, self.effective_importance(&Counts::default()));
        let seen = self.residuals(&state, solution.power, &importance, runtime)?;
        let expected = seen.values.iter().map(|value| value * self.scale.unit).collect();
        let Working { weights, residuals, unseen, .. } =
            self.working(&state, seen, solution.power, &importance, runtime)?;
        let equations = self.equations(&state, &weights, &residuals, runtime)?;
        let posterior = Posterior::new(&equations.gram, &solution.priors)?;
        let bread = posterior.covariance(&posterior.white_covariance());
        let leverages = self.by_row(&state, runtime, |pool, row| {
            (weights[pool] * row.form(&bread)).clamp(0.0, 1.0)
        })?;
        let kept = |pool: usize| (1.0 - leverages[pool]).max(1e-6);
        let left: f64 = importance.iter().enumerate().map(|(pool, own)| own * kept(pool)).sum();
        let dispersion = match self.family {
            Family::Binary => 1.0,
            _ => ((equations.squares + unseen) / left).max(1e-300),
        };

        let n_people = self.pooling.n_people();
        let count = WATCHED.min(n_people);
        let mut watched = DMatrix::zeros(count, bread.nrows());
        for place in 0..count {
            self.entries(place * n_people / count)
                .for_each(|(column, value)| watched[(place, column)] += value);
        }
        let effects = watched * &bread;
        let changes = self.by_row(&state, runtime, |pool, row| {
            let mut moved = [0.0; WATCHED];
            for (column, value) in row.entries() {
                add_multiple(
                    &mut moved[..count],
                    value,
                    &effects.as_slice()[column * count..][..count],
                );
            }
            // The pool's own members may be in a group that is too small to be watched.
            let own = leverages[pool] / weights[pool] / self.family.slope(state.fitted[pool]);
            let largest = moved.into_iter().fold(own, |a, b| if b.abs() > a.abs() { b } else { a });
            -largest * weights[pool] * residuals[pool] / kept(pool) * self.unit_change().0
        })?;
        let standardised = self.by_pool(runtime, |pool| {
            residuals[pool] * (weights[pool] / importance[pool] / dispersion / kept(pool)).sqrt()
        })?;
        Ok(Influences {
            pools: self.pooling.labels.clone(),
            leverages,
            residuals: expected,
            standardised,
            changes,
        })
    }
}
