//! Solving m = S[m(X) + Z - pool mean of m], for a curve or a surface.
//!
//! Plain iteration would need about c steps per digit for pools of c. The equation is linear in m,
//! so GMRES solves it instead, with one round of smoothing in each step.

use super::pools::{Pools, Support};
use crate::error::Result;
use crate::numeric::gmres;
use crate::numeric::runtime::Runtime;
use crate::pooling::Sites;

const MOST_STEPS: usize = 400;

/// The smoother S at one bandwidth, on some pools. A fit m is a value for each of their sites.
/// Wherever `results` is optional, nothing stands for Z = 0.
pub(crate) trait FixedPoint {
    type Sites: Support;

    fn pools(&self) -> &Pools<Self::Sites>;

    /// S at the sites that have a weight, given each site's weighted sum of responses. Each value
    /// goes once through `finish(first site, values)`, in runs of any length.
    fn smooth(
        &self,
        sums: Vec<f64>,
        runtime: Runtime,
        finish: impl Fn(usize, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>>;

    /// Adds to a step a cheap estimate of what all later rounds would add. It must be linear in
    /// the step and the results together, and affects only the speed of convergence.
    fn correct(&self, step: Vec<f64>, _results: Option<&[f64]>, _: Runtime) -> Result<Vec<f64>> {
        Ok(step)
    }

    fn zero(&self) -> Vec<f64> {
        vec![0.0; self.pools().sample.n_sites()]
    }

    /// `sign` times what one round of smoothing would add to a fit.
    fn change(
        &self,
        fit: &[f64],
        results: Option<&[f64]>,
        sign: f64,
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let (pools, weights) = (self.pools(), &self.pools().site_weights);
        self.smooth(pools.pseudo_sums(fit, results, runtime)?, runtime, |first, smooth| {
            let own = weights[first..].iter().zip(&fit[first..]);
            for (value, (&weight, m)) in smooth.iter_mut().zip(own) {
                *value = if weight > 0.0 { sign * (*value - m) } else { 0.0 };
            }
        })
    }

    /// A fit that one more round would change by a vector no longer than `tolerance`.
    fn iterate(&self, results: &[f64], tolerance: f64, runtime: Runtime) -> Result<Vec<f64>> {
        gmres::solve(
            self.correct(self.zero(), Some(results), runtime)?,
            tolerance,
            MOST_STEPS,
            |fit| self.change(fit, Some(results), 1.0, runtime),
            |step| self.change(step, None, -1.0, runtime),
            |step| self.correct(step.to_vec(), None, runtime),
        )
    }
}
