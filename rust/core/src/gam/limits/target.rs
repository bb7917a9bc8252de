//! An estimate, as a function h of u.
//!
//! An average over unlike people is not linear in the coefficients. If it were taken to be, a rare
//! group whose own limit is zero would take everyone's mean to zero with it. So it has parts, each
//! with a share s and a change d = a'u in its predictor. For the logarithm of a mean,
//!
//!   h = S log(sum of s exp(d) / S),   where S is the sum of the shares.
//!
//! Parts with negative shares form a second such mean, which is subtracted. For a difference of the
//! means themselves, h is the sum of s (exp(d) - 1). A prevalence cannot pass one, so each d levels off
//! at the room that its part has.

use nalgebra::{DMatrix, DVector};

/// A wild step stops at this change in a predictor, so that its mean stays finite.
const LARGEST_CHANGE: f64 = 200.0;

/// What a mean grows by.
#[inline(always)]
pub(super) fn growth(change: f64) -> f64 {
    change.clamp(-LARGEST_CHANGE, LARGEST_CHANGE).exp()
}

pub(super) struct Target<'a> {
    /// A column a for each part.
    pub parts: &'a DMatrix<f64>,
    pub shares: DVector<f64>,
    /// The most that each d can be, which is over one.
    pub rooms: &'a [f64],
    pub is_difference: bool,
}

impl Target<'_> {
    /// h, and its derivative by each part's change.
    pub fn at(&self, changes: &DVector<f64>) -> (f64, DVector<f64>) {
        let (mut levelled, mut rates) = (changes.clone(), changes.map(|_| 1.0));
        for (part, &room) in self.rooms.iter().enumerate() {
            if changes[part] > room - 1.0 {
                rates[part] = (room - 1.0 - changes[part]).exp();
                levelled[part] = room - rates[part];
            }
        }
        let (value, slopes) = self.with_all_room(&levelled);
        (value, slopes.component_mul(&rates))
    }

    fn with_all_room(&self, changes: &DVector<f64>) -> (f64, DVector<f64>) {
        let mut slopes = self.shares.clone();
        if self.is_difference {
            slopes.zip_apply(changes, |share, change| *share *= growth(change));
            return ((&slopes - &self.shares).sum(), slopes);
        }
        let mut value = 0.0;
        for sign in [1.0, -1.0] {
            let own = || (0..changes.len()).filter(|&part| sign * self.shares[part] > 0.0);
            let Some(largest) = own().map(|part| changes[part]).reduce(f64::max) else { continue };
            own().for_each(|part| slopes[part] *= (changes[part] - largest).exp());
            let total: f64 = own().map(|part| self.shares[part]).sum();
            let grown = own().map(|part| slopes[part]).sum::<f64>() / total;
            own().for_each(|part| slopes[part] /= grown);
            value += total * (largest + grown.ln());
        }
        (value, slopes)
    }

    /// How the subtracted parts bend h down. `changes` has a column for each of some directions.
    pub fn concavity(&self, slopes: &DVector<f64>, changes: &DMatrix<f64>) -> DMatrix<f64> {
        let (weights, mut centred) = (slopes.map(|slope| (-slope).max(0.0)), changes.clone());
        let (total, roots) = (weights.sum(), weights.map(f64::sqrt));
        for mut column in centred.column_iter_mut() {
            if !self.is_difference && total > 0.0 {
                column.add_scalar_mut(-column.dot(&weights) / total);
            }
            column.component_mul_assign(&roots);
        }
        centred.tr_mul(&centred)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn has_the_derivatives_that_it_says() {
        let (parts, units) = (DMatrix::zeros(0, 4), DMatrix::<f64>::identity(4, 4));
        let changes = DVector::from_vec(vec![0.3, -1.0, 2.0, 0.5]);
        for is_difference in [false, true] {
            let shares = DVector::from_vec(vec![0.2, 0.7, -0.4, -0.9]);
            let target = Target {
                parts: &parts,
                shares,
                rooms: &[1.1, 9.0, 9.0, f64::INFINITY],
                is_difference,
            };
            let slopes = target.at(&changes).1;
            let concavity = target.concavity(&slopes, &units);
            assert!(target.at(&DVector::zeros(4)).0.abs() < 1e-15);
            for part in 0..4 {
                let [low, high] =
                    [-1e-5, 1e-5].map(|h| target.at(&(&changes + h * units.column(part))));
                assert!(((high.0 - low.0) / 2e-5 - slopes[part]).abs() < 1e-8);
                assert!(((high.1[3] - low.1[3]) / 2e-5 + concavity[(3, part)]).abs() < 1e-8);
            }
        }
    }
}
