//! Pools that only read positive or negative.
//!
//! Person i is positive with the chance 1 - exp(-mu_i), where mu_i = exp(eta_i). So a pool of n
//! people, whose mean of mu is m, reads positive with the chance
//!
//!   P = Se - (Se + Sp - 1) exp(-n m).
//!
//! m has the same form as a concentration's mean, and so the same rows. Only the residual and its
//! weight differ: they are (Z - P) / P' and P'^2 / (P (1 - P)), where P' = dP / dm.

use super::{Assay, At, Family, Power, Working};
use crate::error::{Result, ensure};
use crate::gam::link::Link;
use crate::gam::study::{Rows, State};
use crate::numeric::runtime::Runtime;
use crate::pooling::Scale;

/// A pool with a larger n m is as good as certain to hold a positive.
const CERTAIN: f64 = 40.0;
/// A line that parts the positive pools from the negative can pass for a solution, once its
/// coefficient is this large.
const SEPARATING: f64 = 20.0;

#[derive(Debug)]
pub(super) struct Binary {
    /// The people in each pool.
    heads: Vec<f64>,
    /// The unit of mu, which is its rough overall value.
    unit: f64,
    sensitivity: f64,
    specificity: f64,
}

impl Binary {
    pub fn boxed(rows: &Rows, assay: &Assay) -> Result<Box<dyn Family>> {
        let &Assay { sensitivity, specificity, .. } = assay;
        let gain = sensitivity + specificity - 1.0;
        ensure(
            gain > 0.0
                && sensitivity.max(specificity) <= 1.0
                && rows.results.iter().all(|&z| z == 0.0 || z == 1.0),
            "Binary results must be 0 or 1, from a test that is better than chance.",
        )?;
        let heads: Vec<f64> = (0..rows.n_pools())
            .map(|pool| rows.pooling.mean(pool, |person| 1.0 / rows.own_share[person]))
            .collect();
        let count = rows.n_pools() as f64;
        let share = (rows.results.iter().sum::<f64>() / count + specificity - 1.0) / gain;
        let share = share.clamp(0.5 / count, 1.0 - 0.5 / count);
        let unit = -(-share).ln_1p() * count / heads.iter().sum::<f64>();
        Ok(Box::new(Self { heads, unit, sensitivity, specificity }))
    }

    /// A pool's residual, its weight and its curvatures.
    fn reading(&self, At { rows, state, importance }: At, pool: usize) -> (f64, f64, [f64; 2]) {
        let gain = self.sensitivity + self.specificity - 1.0;
        let total = (self.heads[pool] * self.unit * state.fitted[pool]).clamp(1e-100, CERTAIN);
        let clear = gain * (-total).exp();
        let positive = 1.0 - self.specificity - gain * (-total).exp_m1();
        // Past the clamp, the pool's row must not go on growing while its slope stands still.
        let slope = clear * total / state.fitted[pool];
        let negative = 1.0 - self.sensitivity + clear;
        let residual = if rows.results[pool] > 0.0 { negative } else { -positive };
        // The derivatives, by the predictor, of the logarithms of P' and of the variance.
        let (of_slope, of_variance) =
            (1.0 - total, clear * total * (1.0 / positive - 1.0 / negative));
        let curvatures = [2.0 * of_slope - of_variance, 3.0 * of_slope - 2.0 * of_variance];
        (residual / slope, importance[pool] * (slope * slope / (positive * negative)), curvatures)
    }
}

impl Family for Binary {
    fn link(&self) -> Link {
        Link::Log
    }

    fn scale(&self) -> Scale {
        Scale { centre: 0.0, unit: self.unit }
    }

    fn working(&self, at: At, _: Power, _: Runtime) -> Result<Working> {
        let mut working = Working::default();
        for (residual, weight, curvatures) in
            (0..self.heads.len()).map(|pool| self.reading(at, pool))
        {
            working.residuals.push(residual);
            working.weights.push(weight);
            working.curvatures.extend(at.rows.levels.as_ref().map(|_| curvatures));
        }
        Ok(working)
    }

    /// A person's chance of being negative is a mean over their quadrature nodes, so their mu is
    /// -log E exp(-mu).
    fn pool(&self, rows: &Rows, state: &mut State) {
        let (unit, nodes) = (self.unit, rows.quadrature_nodes);
        if nodes == 1 {
            return;
        }
        state.tilts = state.means.iter().map(|mean| (-(unit * mean).min(30.0)).exp_m1()).collect();
        for (pool, fitted) in state.fitted.iter_mut().enumerate() {
            *fitted = 0.0;
            for first in rows.pooling.places_of(pool).step_by(nodes) {
                let own = first..first + nodes;
                let (shares, tilts) = (&rows.pooling.share[own.clone()], &mut state.tilts[own]);
                let total: f64 = shares.iter().sum();
                let less = shares.iter().zip(&*tilts).map(|(a, b)| a * b).sum::<f64>() / total;
                *fitted -= total * less.ln_1p() / unit;
                tilts.iter_mut().for_each(|tilt| *tilt = (1.0 + *tilt) / (1.0 + less));
            }
        }
    }

    fn has_known_dispersion(&self) -> bool {
        true
    }

    fn is_plausible(&self, At { rows, state, .. }: At) -> bool {
        state.coefficients.rows(0, rows.predictor.n_flat()).amax() < SEPARATING
    }

    fn accrues(&self) -> bool {
        true
    }
}
