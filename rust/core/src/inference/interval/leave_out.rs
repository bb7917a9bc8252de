//! The pools that move a curve most.

use super::backfit::{self, BackfitInfluence};
use super::paper::PaperInfluence;
use super::{Effects, Influence};
use crate::curve::{Curve, Fitted};
use crate::error::{Error, Result};
use crate::numeric::runtime::Runtime;
use crate::pooling::Counts;

/// At most so many pools are tried.
const SUSPECTS: usize = 5;

/// The curve without one pool, at the same degree, bandwidth and noise.
#[derive(Debug, Clone)]
pub struct LeftOut {
    /// The caller's number for the pool.
    pub pool: u32,
    /// The curve at the points.
    pub curve: Vec<f64>,
}

impl Curve {
    /// Leaves out, in turn, the few pools that might move the curve by `least` at a sorted point.
    pub fn leave_out_strongest(
        &self,
        x: &[f64],
        least: f64,
        runtime: Runtime,
    ) -> Result<Vec<LeftOut>> {
        let (sample, points) = (&self.sample, self.sample.scaled_points(x)?);
        let pulls = match &self.fitted {
            Fitted::Paper(smoother) => {
                let influence =
                    PaperInfluence::new(self, smoother, self.settings, &points, 0, runtime)?;
                pulls(&influence, points.len(), sample.n_pools(), runtime)?
            }
            Fitted::Backfit(fit) => {
                let (fitted, terms) =
                    (backfit::Fitted::new(self, runtime)?, vec![0.0; sample.terms.ncols()]);
                let influence = BackfitInfluence::new(&fitted, fit, &points, 0, &terms)?;
                pulls(&influence, points.len(), sample.n_pools(), runtime)?
            }
        };
        // A pull understates the move of a pool that nearly fits itself.
        let mut suspects: Vec<usize> = (0..pulls.len())
            .filter(|&pool| 5.0 * pulls[pool] * sample.units.z.unit > least)
            .collect();
        suspects.sort_by(|&a, &b| pulls[b].total_cmp(&pulls[a]));
        let mut found = Vec::new();
        for pool in suspects.into_iter().take(SUSPECTS) {
            let counts =
                Counts(Some((0..pulls.len()).map(|other| f64::from(other != pool)).collect()));
            let refit = match self.recounted(self.bandwidth, counts, runtime) {
                Err(Error::NotIdentified | Error::TermNotIdentified(_)) => continue,
                other => other?,
            };
            let mut curve = vec![0.0; x.len()];
            refit.predict(x, 0, &mut curve, runtime)?;
            found.push(LeftOut { pool: sample.labels[pool], curve });
        }
        Ok(found)
    }
}

/// Each pool's largest part in the error at any point.
fn pulls(
    influence: &impl Influence,
    n_points: usize,
    n_pools: usize,
    runtime: Runtime,
) -> Result<Vec<f64>> {
    let mut pulls = vec![0.0; n_pools];
    for point in 0..n_points {
        runtime.check()?;
        let mut effects = Effects { weights: vec![0.0; n_pools], errors: vec![0.0; n_pools] };
        influence.effects(point, &mut effects)?;
        pulls
            .iter_mut()
            .zip(effects.errors)
            .for_each(|(pull, error)| *pull = error.abs().max(*pull));
    }
    Ok(pulls)
}
