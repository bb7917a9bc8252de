//! Pools that only read positive or negative.
//!
//! Person i is positive with the chance 1 - exp(-mu_i), where mu_i = exp(eta_i). So a pool of n
//! people, whose mean of mu is m, reads positive with the chance
//!
//!   P = Se - (Se + Sp - 1) exp(-n m).
//!
//! m has the same form as a concentration's mean, and so the same rows. Only the residual and its
//! weight differ: they are (Z - P) / P' and P'^2 / (P (1 - P)), where P' = dP / dm.

use super::{Assay, At, AtLanes, Family, InLanes, Power, Working, WorkingInLanes};
use crate::error::{Result, ensure};
use crate::gam::link::Link;
use crate::gam::study::{Rows, State};
use crate::numeric::elementary::exp_and_exp_m1;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;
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

    /// Some pools' residuals, their weights at an importance of one, and their two curvatures.
    #[inline(always)]
    fn readings<S: Simd>(&self, [heads, results, fitted]: [f64x8<S>; 3]) -> [f64x8<S>; 4] {
        let gain = self.sensitivity + self.specificity - 1.0;
        let total = (heads * self.unit * fitted).max(1e-100).min(CERTAIN);
        let (none, less_one) = exp_and_exp_m1(-total);
        let (clear, positive) = (none * gain, less_one * -gain + (1.0 - self.specificity));
        // Past the clamp, the pool's row must not go on growing while its slope stands still.
        let (slope, negative) = (clear * total / fitted, clear + (1.0 - self.sensitivity));
        let residual = results.simd_gt(0.0).select(negative, -positive);
        // The derivatives, by the predictor, of the logarithms of P' and of the variance.
        let precision = (positive * negative).recip();
        let (of_slope, of_variance) =
            (-total + 1.0, clear * total * (negative - positive) * precision);
        let curvatures = (of_slope * 2.0 - of_variance, of_slope * 3.0 - of_variance * 2.0);
        [residual / slope, slope * slope * precision, curvatures.0, curvatures.1]
    }
}

impl InLanes for Binary {
    fn work_in_lanes(&self, at: AtLanes, _: f64, working: &mut WorkingInLanes) {
        let AtLanes { rows, state, importance } = at;
        working.resize(self.heads.len(), false);
        with_wide_simd!(simd => for (pool, &heads) in self.heads.iter().enumerate() {
            let (heads, result) = (f64x8::splat(simd, heads), f64x8::splat(simd, rows.results[pool]));
            let [residuals, weights, ..] = self.readings([heads, result, load(simd, &state.fitted[pool])]);
            residuals.store_array(&mut working.residuals[pool]);
            (weights * load(simd, &importance[pool])).store_array(&mut working.weights[pool]);
        });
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
        let (At { rows, state, importance }, count) = (at, self.heads.len());
        let room = || Vec::with_capacity(count + LANES);
        let (mut residuals, mut weights, mut curvatures) = (room(), room(), Vec::new());
        with_wide_simd!(simd => for first in (0..count).step_by(LANES) {
            let [own, weight, of_information, of_likelihood] = self.readings([
                load_from(simd, &self.heads, first, 1.0),
                load_from(simd, &rows.results, first, 0.0),
                load_from(simd, &state.fitted, first, 1.0),
            ]);
            residuals.extend_from_slice(own.as_slice());
            weights.extend_from_slice((weight * load_from(simd, importance, first, 0.0)).as_slice());
            if rows.levels.is_some() {
                curvatures.extend((0..LANES).map(|at| [of_information[at], of_likelihood[at]]));
            }
        });
        residuals.truncate(count);
        weights.truncate(count);
        curvatures.truncate(count);
        Ok(Working { residuals, weights, curvatures, ..Working::default() })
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

    fn in_lanes(&self) -> Option<&dyn InLanes> {
        Some(self)
    }

    fn is_plausible(&self, flat: &[f64], _: &[f64], _: &[f64]) -> bool {
        flat.iter().all(|coefficient| coefficient.abs() < SEPARATING)
    }

    fn accrues(&self) -> bool {
        true
    }
}
