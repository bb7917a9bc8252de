//! Householder's reduction of a symmetric matrix to T = Q'AQ, with T tridiagonal.
//!
//! nalgebra has one too, but applies Q only by forming it, which costs as much again.

use nalgebra::{DMatrix, DVector};

use super::simd::*;
use super::sums::{add_multiple, dot, sum};

pub(crate) struct Tridiagonal {
    pub diagonal: Vec<f64>,
    /// The entry to the left of the diagonal in each row. The first is zero.
    pub before: Vec<f64>,
    /// For each row, a v of squared length 2 or 0, which reflects by I - vv'. It is zero before that
    /// row, and is padded to whole vectors.
    reflections: Vec<Lanes>,
}

impl Tridiagonal {
    pub fn new(matrix: &DMatrix<f64>) -> Self {
        let (size, height) = (matrix.nrows(), matrix.nrows().div_ceil(LANES));
        // Each panel has a vector's worth of rows, column after column.
        let panels = &mut *Aligned::zeros(height * size);
        for (k, column) in matrix.as_slice().chunks(size.max(1)).enumerate() {
            for (panel, part) in column.chunks(LANES).enumerate() {
                panels[panel * size + k][..part.len()].copy_from_slice(part);
            }
        }
        let (mut diagonal, mut before) = (vec![0.0; size], vec![0.0; size + 1]);
        let mut reflections = vec![[0.0; LANES]; height * (size + 1)];
        let (mut w, mut image) = (vec![[0.0; LANES]; height], vec![[0.0; LANES]; height]);
        // A reflection makes A - uw' - wu' of the rest of A, with w = Au - (u'Au / 2) u. That is put
        // off until the pass which finds Av for the next one.
        with_wide_simd!(simd => for k in 0..size {
            let (u, v) = reflections[k * height..][..2 * height].split_at_mut(height);
            let (own_u, own_w, first) = (u.as_flattened(), w.as_flattened(), k / LANES);
            for panel in first..height {
                let change = load(simd, &w[panel]) * own_u[k] + load(simd, &u[panel]) * own_w[k];
                (load(simd, &panels[panel * size + k]) - change).store_array(&mut v[panel]);
            }
            let v = v.as_flattened_mut();
            diagonal[k] = v[k];
            v[first * LANES..=k].fill(0.0);
            before[k + 1] = make_reflection(&mut v[k + 1..]);

            for panel in (k + 1) / LANES..height {
                let (u, w) = (load(simd, &u[panel]), load(simd, &w[panel]));
                let (columns, mut sum) = (&mut panels[panel * size..][..size], f64x8::splat(simd, 0.0));
                let (own_u, own_w, v) = (&own_u[..size], &own_w[..size], &v[..size]);
                for column in k + 1..size {
                    let entries = load(simd, &columns[column]) - (w * own_u[column] + u * own_w[column]);
                    entries.store_array(&mut columns[column]);
                    sum += entries * v[column];
                }
                sum.store_array(&mut image[panel]);
            }
            let (v, rest) = (&v[first * LANES..], image[first..].as_flattened_mut());
            add_multiple(rest, -0.5 * dot(v, rest), v);
            std::mem::swap(&mut w, &mut image);
        });
        before.truncate(size);
        Self { diagonal, before, reflections }
    }

    /// Up to `count` of the largest eigenvalues of A, if it has no negative one, with their vectors.
    ///
    /// T is what Lanczos's method gives, so where the eigenvalues fall fast its first few rows hold
    /// them. Those are enough once the rest has a smaller trace, and the vectors have no residual.
    pub fn leading_eigenpairs(&self, count: usize) -> Option<Vec<(f64, DVector<f64>)>> {
        let (size, mut rows) = (self.diagonal.len(), 3 * count);
        loop {
            rows = rows.min(size);
            let eigen = self.corner(rows).try_symmetric_eigen(f64::EPSILON, 100 * size)?;
            let (values, mut order) = (&eigen.eigenvalues, Vec::from_iter(0..rows));
            order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
            order.truncate(count);
            let is_found = |&k: &usize| {
                let residual = self.before[rows] * eigen.eigenvectors[(rows - 1, k)];
                residual.abs() < 1e-10 * values[k] && sum(&self.diagonal[rows..]) < values[k]
            };
            if rows == size || order.iter().all(is_found) {
                let pair = |k: usize| {
                    let mut vector =
                        eigen.eigenvectors.column(k).insert_rows(rows, size - rows, 0.0);
                    self.rotate_back(&mut vector);
                    (values[k], vector)
                };
                return Some(order.into_iter().map(pair).collect());
            }
            rows *= 2;
        }
    }

    /// The first rows and columns of T.
    fn corner(&self, size: usize) -> DMatrix<f64> {
        DMatrix::from_fn(size, size, |a, b| match a.abs_diff(b) {
            0 => self.diagonal[a],
            1 => self.before[a.max(b)],
            _ => 0.0,
        })
    }

    /// Multiplies by Q'.
    pub fn rotate(&self, vector: &mut DVector<f64>) {
        self.reflect(1..vector.len(), vector);
    }

    /// Multiplies by Q.
    pub fn rotate_back(&self, vector: &mut DVector<f64>) {
        self.reflect((1..vector.len()).rev(), vector);
    }

    #[inline(always)]
    fn reflect(&self, rows: impl Iterator<Item = usize>, vector: &mut DVector<f64>) {
        let (size, height) = (vector.len(), vector.len().div_ceil(LANES));
        let mut padded = vec![0.0; height * LANES];
        padded[..size].copy_from_slice(vector.as_slice());
        with_wide_simd!(_simd => for k in rows {
            let v = self.reflections[k * height + k / LANES..(k + 1) * height].as_flattened();
            let rest = &mut padded[k / LANES * LANES..];
            add_multiple(rest, -dot(v, rest), v);
        });
        vector.copy_from_slice(&padded[..size]);
    }
}

/// Turns a vector into the v that reflects it on to its first axis. Returns where it lands there.
#[inline(always)]
fn make_reflection(vector: &mut [f64]) -> f64 {
    let length = dot(vector, vector).sqrt();
    if length < 1e-150 {
        vector.fill(0.0);
        return 0.0;
    }
    let landing = -length.copysign(vector[0]);
    vector[0] -= landing;
    let scale = 1.0 / (length * vector[0].abs()).sqrt();
    vector.iter_mut().for_each(|entry| *entry *= scale);
    landing
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Draws;

    #[test]
    fn the_leading_eigenpairs_are_those_of_the_whole_matrix() {
        let mut draws = Draws::new(1);
        let axes = DMatrix::from_fn(60, 60, |_, _| draws.next() - 0.5).qr().q();
        // In the last case the first rows of T hold only the smallest eigenvalues.
        for (axes, decay) in [(&axes, -4.0), (&axes, -0.5), (&DMatrix::identity(60, 60), -4.0)] {
            let values = DVector::from_fn(60, |k, _| (60.0 - k as f64).powf(decay));
            let matrix = axes * DMatrix::from_diagonal(&values) * axes.transpose();
            let pairs = Tridiagonal::new(&matrix).leading_eigenpairs(7).unwrap();
            assert_eq!(pairs.len(), 7);
            for (k, (value, vector)) in (0..60).rev().zip(pairs) {
                assert!((value / values[k] - 1.0).abs() < 1e-10);
                assert!((vector.dot(&axes.column(k)).abs() - 1.0).abs() < 1e-10);
            }
        }
    }

    #[test]
    fn the_matrix_is_q_t_q() {
        let mut draws = Draws::new(9);
        for (size, rank) in [(1, 1), (2, 2), (7, 7), (8, 8), (9, 3), (16, 16), (37, 37)] {
            let rows = DMatrix::from_fn(rank, size, |_, _| draws.next() - 0.5);
            let (matrix, x) = (rows.tr_mul(&rows), DVector::from_fn(size, |_, _| draws.next()));
            let (reduced, mut y) = (Tridiagonal::new(&matrix), x.clone());
            reduced.rotate(&mut y);
            y = reduced.corner(size) * y;
            reduced.rotate_back(&mut y);
            assert!((y - matrix * x).amax() < 1e-12, "at {size}");
        }
    }
}
