//! Refitting a model on resamples of its pools.

use nalgebra::DVector;

use super::fit::{Choices, Solution};
use super::model::Model;
use super::spread::Pools;
use crate::error::{Error, Result};
use crate::numeric::runtime::Runtime;
use crate::pooling::{Counts, Resamples};

/// The step after one of this squared size leaves about a thousandth of a standard error.
const CLOSE: f64 = 1e-4;

impl Model {
    /// Each resample's coefficients, or nothing where it cannot be fitted. Whole clusters are
    /// drawn, or else pools. The solution's choices are kept unless they are to be made afresh.
    /// `with_spread` appends the two coefficients of the spread.
    pub fn bootstrap(
        &self,
        solution: &Solution,
        resamples: Resamples,
        reselect: bool,
        with_spread: bool,
        runtime: Runtime,
    ) -> Result<Vec<Option<DVector<f64>>>> {
        let (state, importance) =
            (self.state_of(solution, runtime)?, self.effective_importance(&Counts::default()));
        let choices = Choices { priors: &solution.priors, power: solution.power, tolerance: CLOSE };
        let n_units = self.clusters.as_ref().map_or(self.z.len(), Vec::len);
        resamples.run(n_units, runtime, |mut counts, runtime| {
            if let Some(clusters) = &self.clusters {
                let each = |(cluster, pools): (usize, &std::ops::Range<usize>)| {
                    std::iter::repeat_n(counts.of(cluster), pools.len())
                };
                counts = Counts(Some(clusters.iter().enumerate().flat_map(each).collect()));
            }
            let counted: Vec<f64> =
                (0..importance.len()).map(|pool| importance[pool] * counts.of(pool)).collect();
            let refit = if reselect {
                self.converge_on(&self.effective_importance(&counts), runtime).map(|fit| fit.state)
            } else {
                self.solve(state.clone(), None, choices, &counted, runtime)
            };
            let refit = match refit {
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                Err(_) => return Ok(None),
                Ok(refit) => refit,
            };
            let mut coefficients = self.restore(refit.coefficients.clone());
            if with_spread {
                coefficients.extend(
                    Pools::new(self, &refit, &counted, 1.0, runtime)?.fit(runtime)?.iter().copied(),
                );
            }
            Ok(Some(coefficients))
        })
    }
}
