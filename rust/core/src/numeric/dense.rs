//! Eliminations on small dense matrices, which stop where the matrix runs out of rank.

use nalgebra::{DMatrix, DVector};

/// Solves A x = (1, 0, ..., 0) without exchanging rows. The first pivot that is no more than
/// `tolerance` times its diagonal entry ends the system: that unknown and the later ones are zero.
#[inline(always)]
pub(crate) fn first_column_of_inverse<const P: usize>(
    mut matrix: [[f64; P]; P],
    tolerance: f64,
) -> [f64; P] {
    let diagonal: [f64; P] = std::array::from_fn(|a| matrix[a][a].abs());
    let mut solution = [0.0; P];
    solution[0] = 1.0;
    let mut rank = 0;
    while rank < P && matrix[rank][rank].abs() > tolerance * diagonal[rank] {
        for below in rank + 1..P {
            let ratio = matrix[below][rank] / matrix[rank][rank];
            (rank..P).for_each(|b| matrix[below][b] -= ratio * matrix[rank][b]);
            solution[below] -= ratio * solution[rank];
        }
        rank += 1;
    }
    solution[rank..].fill(0.0);
    for a in (0..rank).rev() {
        let known: f64 = (a + 1..rank).map(|b| matrix[a][b] * solution[b]).sum();
        solution[a] = (solution[a] - known) / matrix[a][a];
    }
    solution
}

/// The first pivot of a symmetric matrix that `is_sound(position, pivot)` rejects, after its
/// position. `entry(a, b)` gives the upper triangle, of `size` rows, which is at most `MAX`.
#[inline(always)]
pub(crate) fn first_weak_pivot<const MAX: usize>(
    size: usize,
    entry: impl Fn(usize, usize) -> f64,
    is_sound: impl Fn(usize, f64) -> bool,
) -> Option<(usize, f64)> {
    let mut reduced = [[0.0; MAX]; MAX];
    for a in 0..size {
        for b in a..size {
            let explained: f64 =
                (0..a).map(|k| reduced[k][a] * reduced[k][b] / reduced[k][k]).sum();
            reduced[a][b] = entry(a, b) - explained;
        }
        if !is_sound(a, reduced[a][a]) {
            return Some((a, reduced[a][a]));
        }
    }
    None
}

/// Given the Gram matrix of any number of columns, the first whose sum of squares is no more than
/// `least(position)` once the earlier ones are projected out.
pub(crate) fn first_dependent_column(
    mut gram: DMatrix<f64>,
    least: impl Fn(usize) -> f64,
) -> Option<usize> {
    for position in 0..gram.ncols() {
        let column = gram.column(position).into_owned();
        if column[position] <= least(position) {
            return Some(position);
        }
        gram.ger(-1.0 / column[position], &column, &column, 1.0);
    }
    None
}

/// F with F F' a covariance matrix, in as few columns as leave every variance short by less than
/// `tolerance`.
pub(crate) fn pivoted_cholesky(
    size: usize,
    tolerance: f64,
    covariance: impl Fn(usize, usize) -> f64,
) -> DMatrix<f64> {
    let mut remaining = DVector::from_fn(size, |k, _| covariance(k, k));
    let mut columns: Vec<DVector<f64>> = Vec::new();
    while columns.len() < size {
        let (pivot, variance): (usize, f64) = remaining.argmax();
        if variance < tolerance {
            break;
        }
        let mut column = DVector::from_fn(size, |row, _| covariance(row, pivot));
        columns.iter().for_each(|earlier| column.axpy(-earlier[pivot], earlier, 1.0));
        column /= variance.sqrt();
        remaining -= column.component_mul(&column);
        remaining[pivot] = 0.0;
        columns.push(column);
    }
    DMatrix::from_columns(&columns)
}
