//! Cholesky's factorisation A = L L' of a dense matrix.
//!
//! nalgebra has one too, but without AVX2 it takes three times as long at a hundred columns.

use nalgebra::{DMatrix, DVector};

use super::simd::*;
use super::sums::{add_multiple, dot};

/// Columns are finished so many at a time. The earlier ones act on them through one matrix product.
const PANEL: usize = 32;

pub(crate) struct Cholesky {
    /// L, on and below the diagonal.
    lower: DMatrix<f64>,
}

impl Cholesky {
    /// Reads the lower triangle. Nothing unless the matrix is positive definite.
    pub fn new(matrix: DMatrix<f64>) -> Option<Self> {
        Self::with_pivots_over(matrix, |_| 0.0).ok()
    }

    /// Fails with the first column whose sum of squares is no more than `least(column)`, once the
    /// earlier ones are projected out.
    pub fn with_pivots_over(
        mut lower: DMatrix<f64>,
        least: impl Fn(usize) -> f64,
    ) -> Result<Self, usize> {
        let (size, mut row) = (lower.nrows(), Vec::new());
        for k in 0..size {
            let first = k / PANEL * PANEL;
            if k == first && k > 0 {
                let (done, mut panel) = lower.columns_range_pair_mut(..k, k..size.min(k + PANEL));
                let own = done.rows(k, panel.ncols()).transpose();
                panel.rows_range_mut(k..).gemm(-1.0, &done.rows_range(k..), &own, 1.0);
            }
            let (done, rest) =
                lower.as_mut_slice()[first * size..].split_at_mut((k - first) * size);
            row.clear();
            row.extend(done.iter().skip(k).step_by(size));
            let column = &mut rest[k..size];
            subtract_columns(column, done.get(k..).unwrap_or_default(), size, &row);
            if column[0].is_nan() || column[0] <= least(k) {
                return Err(k);
            }
            let scale = column[0].sqrt().recip();
            column.iter_mut().for_each(|entry| *entry *= scale);
        }
        Ok(Self { lower })
    }

    pub fn size(&self) -> usize {
        self.lower.nrows()
    }

    /// That of some of A's rows and columns.
    pub fn of_some(&self, positions: &[usize]) -> Option<Self> {
        let entry = |row: usize, column: usize| match positions[row] {
            own if own >= column => self.lower[(own, column)],
            _ => 0.0,
        };
        let rows = DMatrix::from_fn(positions.len(), self.size(), entry);
        Self::new(&rows * rows.transpose())
    }

    /// That of A.
    pub fn ln_determinant(&self) -> f64 {
        2.0 * (0..self.size()).map(|k| self.lower[(k, k)].ln()).sum::<f64>()
    }

    fn column(&self, k: usize) -> &[f64] {
        &self.lower.as_slice()[k * self.size() + k..(k + 1) * self.size()]
    }

    /// L^-1 times a vector.
    pub fn whiten(&self, mut vector: DVector<f64>) -> DVector<f64> {
        for k in 0..self.size() {
            let (column, rest) = (self.column(k), &mut vector.as_mut_slice()[k..]);
            rest[0] /= column[0];
            let own = rest[0];
            add_multiple(&mut rest[1..], -own, &column[1..]);
        }
        vector
    }

    /// A^-1 times a vector.
    pub fn solve(&self, vector: DVector<f64>) -> DVector<f64> {
        let mut vector = self.whiten(vector);
        for k in (0..self.size()).rev() {
            let (column, rest) = (self.column(k), &mut vector.as_mut_slice()[k..]);
            rest[0] = (rest[0] - dot(&column[1..], &rest[1..])) / column[0];
        }
        vector
    }

    /// A matrix times L^-T, which whitens each of its rows.
    pub fn whiten_rows(&self, matrix: DMatrix<f64>) -> DMatrix<f64> {
        let height = matrix.nrows();
        self.divide(matrix, |_| height)
    }

    /// L^-T, whose product with its transpose is A^-1.
    pub fn inverse_root(&self) -> DMatrix<f64> {
        self.divide(DMatrix::identity(self.size(), self.size()), |column| column + 1)
    }

    pub fn inverse(&self) -> DMatrix<f64> {
        let root = self.inverse_root();
        &root * root.transpose()
    }

    /// `filled` gives the number of rows in a column of the result that may differ from zero.
    fn divide(&self, mut matrix: DMatrix<f64>, filled: impl Fn(usize) -> usize) -> DMatrix<f64> {
        let (height, mut row) = (matrix.nrows(), Vec::new());
        for k in 0..self.size() {
            let first = k / PANEL * PANEL;
            if k == first && k > 0 {
                let end = self.size().min(k + PANEL);
                let (done, mut panel) = matrix.columns_range_pair_mut(..k, k..end);
                let (own, rows) = (self.lower.view_range(k..end, ..k).transpose(), filled(k - 1));
                panel.rows_mut(0, rows).gemm(-1.0, &done.rows(0, rows), &own, 1.0);
            }
            let (done, rest) =
                matrix.as_mut_slice()[first * height..].split_at_mut((k - first) * height);
            row.clear();
            row.extend((first..k).map(|column| self.lower[(k, column)]));
            let (column, scale) = (&mut rest[..filled(k)], self.lower[(k, k)].recip());
            subtract_columns(column, done, height, &row);
            column.iter_mut().for_each(|entry| *entry *= scale);
        }
        matrix
    }
}

/// Subtracts some columns, which start `stride` apart, each times its factor.
pub(crate) fn subtract_columns(total: &mut [f64], columns: &[f64], stride: usize, factors: &[f64]) {
    let (length, (fours, rest)) = (total.len(), factors.as_chunks::<4>());
    with_simd!(_simd => {
        for (first, &[p, q, r, s]) in (0..).step_by(4).zip(fours) {
            let column = |k: usize| &columns[(first + k) * stride..][..length];
            let (a, b, c, d) = (column(0), column(1), column(2), column(3));
            for row in 0..length {
                total[row] -= (p * a[row] + q * b[row]) + (r * c[row] + s * d[row]);
            }
        }
        for (k, factor) in (4 * fours.len()..).zip(rest) {
            add_multiple(total, -factor, &columns[k * stride..]);
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Draws;

    #[test]
    fn agrees_with_nalgebra() {
        let mut draws = Draws::new(8);
        for size in [0, 1, 2, 5, 23, 32, 33, 75] {
            let rows = DMatrix::from_fn(150, size, |_, _| draws.next() - 0.5);
            let (gram, vector) = (rows.tr_mul(&rows), rows.row(0).transpose());
            let (ours, theirs) = (Cholesky::new(gram.clone()).unwrap(), gram.cholesky().unwrap());
            assert!((ours.ln_determinant() - theirs.ln_determinant()).abs() < 1e-12);
            assert!((ours.solve(vector.clone()) - theirs.solve(&vector)).amax() < 1e-12);
            assert!((ours.inverse() - theirs.inverse()).amax() < 1e-12);
            assert!(
                (ours.whiten_rows(rows.clone()) * theirs.l().transpose() - rows).amax() < 1e-12
            );
        }
    }

    #[test]
    fn names_the_first_dependent_column() {
        let rows = DMatrix::from_fn(9, 4, |row, column| (row as f64).powi([0, 1, 0, 2][column]));
        assert_eq!(Cholesky::with_pivots_over(rows.tr_mul(&rows), |_| 1e-9).err(), Some(2));
        assert!(Cholesky::new(DMatrix::from_element(1, 1, f64::NAN)).is_none());
    }
}
