//! The weighted least squares fit at a point.
//!
//! A sweep fills [`Systems`] with normal equations, which are solved many at a time. Each solve
//! checks how much was lost to cancellation. A point that fails goes to the [`Triangle`], a QR
//! factorisation that decides whether a doubtful fit is defined. It need not see every row, since
//! well-conditioned sets of them can be [`Condensed`] to a few.

mod condensed;
mod degree;
mod driver;
pub(crate) mod kernel;
mod lanes;
mod orthogonal;
mod own_rows;
mod systems;
mod triangle;
pub(crate) mod window;

use std::ops::{AddAssign, Mul};

pub(crate) use condensed::Condensed;
pub use degree::MAX_DEGREE;
pub(crate) use degree::{MAX_REGRESSORS, with_regressors};
pub(crate) use driver::{Estimator, Evaluator, LeaveOut, NARROWEST_SWEEP, People};
pub(crate) use lanes::{Grid, Lanes};
pub(crate) use orthogonal::Orthogonal;
pub(crate) use own_rows::{Mates, OwnRows};
pub(crate) use systems::{BATCH, Systems, entries, entry};
pub(crate) use triangle::Triangle;

use kernel::Kernel;

/// One row of a local regression.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Row<const P: usize> {
    /// The row's weight is `weight * exp(log_scale)`, since a long product would underflow.
    pub weight: f64,
    pub log_scale: f64,
    pub regressors: [f64; P],
    pub response: f64,
}

impl<const P: usize> Row<P> {
    #[inline(always)]
    pub fn new(weight: f64, regressors: [f64; P], response: f64) -> Self {
        Self { weight, log_scale: 0.0, regressors, response }
    }

    /// Multiplies the weight by a kernel's, without underflow.
    #[inline(always)]
    pub fn multiply(&mut self, kernel: Kernel, distance: f64, bandwidth: f64) {
        if kernel == Kernel::Gaussian && distance.abs() < kernel.support() * bandwidth {
            self.log_scale -= 0.5 * (distance / bandwidth).powi(2);
        } else {
            self.weight *= kernel.weight(distance, bandwidth);
            if self.weight < 1e-60 && self.weight > 0.0 {
                self.log_scale += std::mem::replace(&mut self.weight, 1.0).ln();
            }
        }
    }
}

/// Calls `visit(entry, product)` for what a row, or a vector of rows, adds to the normal equations.
#[inline(always)]
pub(crate) fn products<T: Copy + Mul<Output = T>, const P: usize>(
    weight: T,
    regressors: [T; P],
    response: T,
    mut visit: impl FnMut(usize, T),
) {
    for a in 0..P {
        let weighted = weight * regressors[a];
        for b in a..P {
            visit(entry(P, a, b), weighted * regressors[b]);
        }
        visit(entry(P, a, P), weighted * response);
    }
}

/// 1, value, value^2, ...
#[inline(always)]
pub(crate) fn powers<const P: usize>(value: f64) -> [f64; P] {
    let mut powers = [1.0; P];
    for power in 1..P {
        powers[power] = powers[power - 1] * value;
    }
    powers
}

/// Turns moments of s into moments of s + shift, by the binomial theorem.
#[inline(always)]
pub(crate) fn shift_moments<T: Copy + AddAssign + Mul<Output = T>>(moments: &mut [T], shift: T) {
    for lowest in 1..moments.len() {
        for power in (lowest..moments.len()).rev() {
            moments[power] += shift * moments[power - 1];
        }
    }
}

/// The factor that differentiating s^power so many times brings down.
pub(crate) fn falling_factorial(power: usize, derivative: usize) -> f64 {
    (0..derivative).map(|step| power as f64 - step as f64).product()
}

/// A fit is undefined when a regressor's sum of squares, after the lower ones are projected out,
/// is under this fraction of what it was.
const SINGULAR: f64 = 1e-10;

/// Sums of squares below this are too near underflow to trust.
pub(crate) const TINY: f64 = 1e-270;
