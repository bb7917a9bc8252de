//! Regressors in which an ill-conditioned fit has well-conditioned normal equations.

use std::ops::{Mul, SubAssign};

use super::{Triangle, shift_moments};
use crate::local::MAX_REGRESSORS;

/// Polynomials in x - centre, each orthogonal to the lower ones in some fit.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Orthogonal {
    pub centre: f64,
    multiples: [[f64; MAX_REGRESSORS]; MAX_REGRESSORS],
}

impl Orthogonal {
    /// Takes the first `count` regressors of a fit about the centre out of the higher ones.
    pub fn new<const P: usize>(centre: f64, fit: &Triangle<P>, count: usize) -> Self {
        let mut multiples = [[0.0; MAX_REGRESSORS]; MAX_REGRESSORS];
        (0..count).for_each(|a| multiples[a][..P].copy_from_slice(fit.multiples(a)));
        Self { centre, multiples }
    }

    /// Turns powers of x - centre, or vectors of them, into these polynomials.
    #[inline(always)]
    pub fn apply<T: Copy + SubAssign + Mul<f64, Output = T>, const P: usize>(
        &self,
        regressors: &mut [T; P],
    ) {
        for a in 0..P {
            for b in a + 1..P {
                regressors[b] -= regressors[a] * self.multiples[a][b];
            }
        }
    }

    /// Turns these polynomials into powers of x - point.
    pub fn undo<const P: usize>(&self, regressors: &mut [f64; P], point: f64) {
        for a in (0..P).rev() {
            for b in a + 1..P {
                regressors[b] += regressors[a] * self.multiples[a][b];
            }
        }
        shift_moments(regressors, self.centre - point);
    }
}
