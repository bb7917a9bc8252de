//! What a window sums.

use super::pass::Pass;
use crate::local::Row;

/// Sorted sources, each with a vector b of `width` numbers. Moments are stored power by power:
/// the sum of b s^0, then of b s^1, and so on.
pub(crate) trait Sources: Sync {
    fn positions(&self) -> &[f64];

    /// The number of coefficients of the local polynomial.
    fn n_regressors(&self) -> usize;

    fn width(&self) -> usize;

    /// How many powers of s the regressors need, beyond those of the kernel.
    fn regressor_powers(&self) -> usize;

    /// The moment that holds the entry (a, b) of the normal equations, for a constant kernel.
    /// The source's weight is the first number of its vector.
    fn slot(&self, a: usize, b: usize) -> usize;

    fn weights(&self) -> &[f64];

    /// The row of a source that lies at the distance s from the origin, for a kernel weight of one.
    fn row<const P: usize>(&self, source: usize, s: f64) -> Row<P>;

    /// Carries out a pass, by calling [`Pass::run`] with the sources' columns.
    fn accumulate(&self, pass: Pass);

    /// Rewrites moments for s + shift in place of s.
    fn shift(&self, moments: &mut [f64], shift: f64);
}

/// Turns the sums of b s^k into those of b (s + shift)^k, for vectors b of W numbers.
#[inline(always)]
pub(crate) fn shift_powers<const W: usize>(moments: &mut [f64], shift: f64) {
    let moments = moments.as_chunks_mut::<W>().0;
    for lowest in 1..moments.len() {
        let mut below = moments[lowest - 1];
        for moment in &mut moments[lowest..] {
            let old = *moment;
            for column in 0..W {
                moment[column] += shift * below[column];
            }
            below = old;
        }
    }
}
