//! Pools that only read positive or negative.
//!
//! Person i is positive with the chance 1 - exp(-mu_i), where mu_i = exp(eta_i). So a pool of n
//! people, whose mean of mu is m, reads positive with the chance
//!
//!   P = Se - (Se + Sp - 1) exp(-n m).
//!
//! m has the same form as a concentration's mean, and so the same rows. Only the residual and its
//! weight differ: they are (Z - P) / P' and P'^2 / (P (1 - P)), where P' = dP / dm.

use super::family::Family;
use super::model::Model;
use super::passes::State;
use crate::error::{Result, ensure};

/// A pool with a larger n m is as good as certain to hold a positive.
const CERTAIN: f64 = 40.0;

/// How often a test is right about a pool.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Test {
    /// Se, for a pool that holds a positive.
    pub sensitivity: f64,
    /// Sp, for one that holds none.
    pub specificity: f64,
}

impl Test {
    /// A test that is never wrong.
    pub const PERFECT: Self = Self { sensitivity: 1.0, specificity: 1.0 };

    fn gain(self) -> f64 {
        self.sensitivity + self.specificity - 1.0
    }
}

impl Model {
    /// Gives the test of a binary model, and takes for the unit of mu its rough overall value.
    pub fn with_test(mut self, test: Test) -> Result<Self> {
        if self.family != Family::Binary {
            return ensure(test == Test::PERFECT, "A test is for binary results.").map(|()| self);
        }
        ensure(
            test.gain() > 0.0
                && test.sensitivity.max(test.specificity) <= 1.0
                && self.z.iter().all(|&z| z == 0.0 || z == 1.0),
            "Binary results must be 0 or 1, from a test that is better than chance.",
        )?;
        let count = self.z.len() as f64;
        let share = (self.z.iter().sum::<f64>() / count + test.specificity - 1.0) / test.gain();
        let share = share.clamp(0.5 / count, 1.0 - 0.5 / count);
        self.scale.unit = -(-share).ln_1p() * count / self.heads.iter().sum::<f64>();
        self.test = test;
        Ok(self)
    }

    /// A pool's residual and its weight.
    pub(super) fn binary_reading(&self, state: &State, pool: usize) -> (f64, f64) {
        let (test, n) = (self.test, self.heads[pool] * self.scale.unit);
        let total = (n * state.fitted[pool]).clamp(1e-100, CERTAIN);
        let clear = test.gain() * (-total).exp();
        let positive = 1.0 - test.specificity - test.gain() * (-total).exp_m1();
        // Past the clamp, the pool's row must not go on growing while its slope stands still.
        let slope = clear * total / state.fitted[pool];
        let negative = 1.0 - test.sensitivity + clear;
        let residual = if self.z[pool] > 0.0 { negative } else { -positive };
        (residual / slope, slope * slope / (positive * negative))
    }

    /// A person is negative with the mean of their selves' chances, so their mu is -log E exp(-mu).
    pub(super) fn combine_selves(&self, state: &mut State) {
        if self.family != Family::Binary || self.selves == 1 {
            return;
        }
        let unit = self.scale.unit;
        state.tilts = state.means.iter().map(|mean| (-(unit * mean).min(30.0)).exp_m1()).collect();
        for (pool, fitted) in state.fitted.iter_mut().enumerate() {
            *fitted = 0.0;
            for first in self.pooling.places_of(pool).step_by(self.selves) {
                let own = first..first + self.selves;
                let (shares, tilts) = (&self.pooling.share[own.clone()], &mut state.tilts[own]);
                let total: f64 = shares.iter().sum();
                let less = shares.iter().zip(&*tilts).map(|(a, b)| a * b).sum::<f64>() / total;
                *fitted -= total * less.ln_1p() / unit;
                tilts.iter_mut().for_each(|tilt| *tilt = (1.0 + *tilt) / (1.0 + less));
            }
        }
    }
}
