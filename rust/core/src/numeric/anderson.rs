//! Anderson's acceleration of the iteration x <- x + f(x).
//!
//! The next x combines the last few values of x + f(x), so that the same combination of their f is
//! least. On a linear problem that is GMRES.

use std::collections::VecDeque;

use nalgebra::DVector;

/// The earlier steps that are combined. Older ones mislead where the problem is not linear.
const DEPTH: usize = 8;

#[derive(Default)]
pub(crate) struct Anderson {
    /// The last f and x + f.
    last: Option<[DVector<f64>; 2]>,
    /// Changes in those two, combined so that the first are orthonormal.
    changes: VecDeque<[DVector<f64>; 2]>,
}

impl Anderson {
    /// The next x, given the step f that the plain iteration would take from this one.
    pub fn next(&mut self, x: &DVector<f64>, step: DVector<f64>) -> DVector<f64> {
        let mut next = x + &step;
        if let Some([last_step, last_next]) = self.last.take() {
            let (mut of_step, mut of_next) = (&step - last_step, &next - last_next);
            let length = of_step.norm();
            if self.changes.len() == DEPTH {
                self.changes.pop_front();
            }
            for [earlier_step, earlier_next] in &self.changes {
                let along = earlier_step.dot(&of_step);
                of_step.axpy(-along, earlier_step, 1.0);
                of_next.axpy(-along, earlier_next, 1.0);
            }
            let left = of_step.norm();
            if left > 1e-6 * length {
                self.changes.push_back([of_step / left, of_next / left]);
            } else {
                self.changes.clear();
            }
        }
        let [step, _] = self.last.insert([step, next.clone()]);
        for [of_step, of_next] in &self.changes {
            next.axpy(-of_step.dot(step), of_next, 1.0);
        }
        next
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;
    use crate::testing::Draws;

    #[test]
    fn solves_a_linear_problem_on_which_the_plain_iteration_diverges() {
        let mut draws = Draws::new(2);
        let matrix = DMatrix::from_fn(4, 4, |a, b| draws.next() + 3.0 * f64::from(a == b));
        let (truth, mut x) = (DVector::from_fn(4, |_, _| draws.next()), DVector::zeros(4));
        let mut anderson = Anderson::default();
        for _ in 0..5 {
            x = anderson.next(&x, &matrix * (&truth - &x));
        }
        assert!((x - truth).amax() < 1e-9);
    }
}
