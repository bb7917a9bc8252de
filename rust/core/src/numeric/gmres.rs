//! Restarted GMRES, for a linear map that is known only by what it does to a vector.

use super::sums::{add_multiple, dot, norm};
use crate::error::{Error, Result};

/// Solves A x = b from a first guess. `residual(x)` is b - A x, `apply(v)` is A v, and
/// `precondition` is a rough inverse of A.
pub(crate) fn solve(
    mut solution: Vec<f64>,
    tolerance: f64,
    most_steps: usize,
    residual: impl Fn(&[f64]) -> Result<Vec<f64>>,
    apply: impl Fn(&[f64]) -> Result<Vec<f64>>,
    precondition: impl Fn(&[f64]) -> Result<Vec<f64>>,
) -> Result<Vec<f64>> {
    // Every step keeps a vector, so long vectors restart sooner.
    let restart = (4_000_000 / solution.len()).clamp(10, 100).min(most_steps);
    for _ in 0..most_steps / restart {
        let mut next = residual(&solution)?;
        let mut length = norm(&next);
        let mut targets = vec![length];
        let mut basis: Vec<Vec<f64>> = Vec::new();
        // The Hessenberg matrix by columns, rotated into a triangle as it grows.
        let mut columns: Vec<Vec<f64>> = Vec::new();
        let mut rotations: Vec<(f64, f64)> = Vec::new();
        while targets[basis.len()].abs() > tolerance && basis.len() < restart {
            next.iter_mut().for_each(|value| *value /= length);
            let image = apply(&precondition(&next)?)?;
            basis.push(std::mem::replace(&mut next, image));
            let mut column = Vec::with_capacity(basis.len());
            for vector in &basis {
                column.push(dot(&next, vector));
                add_multiple(&mut next, -column[column.len() - 1], vector);
            }
            length = norm(&next);
            for (row, &(cosine, sine)) in rotations.iter().enumerate() {
                let (upper, lower) = (column[row], column[row + 1]);
                (column[row], column[row + 1]) =
                    (cosine * upper + sine * lower, cosine * lower - sine * upper);
            }
            let last = rotations.len();
            let diagonal = column[last].hypot(length);
            // The preconditioned map is near the identity unless the system is singular.
            if diagonal < 1e-9 {
                return Err(Error::NotIdentified);
            }
            let (cosine, sine) = (column[last] / diagonal, length / diagonal);
            column[last] = diagonal;
            targets.push(-sine * targets[last]);
            targets[last] *= cosine;
            rotations.push((cosine, sine));
            columns.push(column);
        }

        let remaining = targets[basis.len()].abs();
        if !remaining.is_finite() {
            break;
        }
        next.fill(0.0);
        for (step, column) in columns.iter().enumerate().rev() {
            let coefficient = targets[step] / column[step];
            add_multiple(&mut targets[..step], -coefficient, column);
            add_multiple(&mut next, coefficient, &basis[step]);
        }
        if !basis.is_empty() {
            add_multiple(&mut solution, 1.0, &precondition(&next)?);
        }
        if remaining <= tolerance {
            return Ok(solution);
        }
    }
    Err(Error::NotIdentified)
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::testing::Draws;

    fn run(matrix: &DMatrix<f64>, target: &DVector<f64>) -> Result<Vec<f64>> {
        let times = |vector: &[f64]| matrix * DVector::from_column_slice(vector);
        solve(
            vec![0.0; target.len()],
            1e-12,
            400,
            |x| Ok((target - times(x)).data.into()),
            |x| Ok(times(x).data.into()),
            |x| Ok(x.to_vec()),
        )
    }

    #[test]
    fn agrees_with_a_dense_solve() {
        let mut draws = Draws::new(2);
        let matrix =
            DMatrix::from_fn(40, 40, |a, b| draws.next() - 0.5 + if a == b { 3.0 } else { 0.0 });
        let target = DVector::from_fn(40, |_, _| draws.next());
        let found = DVector::from_vec(run(&matrix, &target).unwrap());
        assert!((found - matrix.lu().solve(&target).unwrap()).amax() < 1e-11);
    }

    #[test]
    fn refuses_a_singular_system() {
        let matrix = DMatrix::from_diagonal(&DVector::from_vec(vec![1.0, 2.0, 0.0]));
        assert_eq!(run(&matrix, &DVector::repeat(3, 1.0)), Err(Error::NotIdentified));
    }
}
