//! Eliminations on small dense matrices, which stop where the matrix runs out of rank.

use nalgebra::DMatrix;

use super::simd::*;
use super::sums::add_multiple;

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

/// Writes M'x for the x in each lane.
pub(crate) fn products_in_lanes(matrix: &DMatrix<f64>, x: &[Lanes], out: &mut [Lanes]) {
    let last = out.len().saturating_sub(1);
    let column = |at: usize| &matrix.as_slice()[at.min(last) * x.len()..][..x.len()];
    with_wide_simd!(simd => for (first, out) in (0..).step_by(4).zip(out.chunks_mut(4)) {
        let columns = [column(first), column(first + 1), column(first + 2), column(first + 3)];
        let mut sums = [f64x8::splat(simd, 0.0); 4];
        for row in 0..x.len() {
            for k in 0..4 {
                sums[k] += load(simd, &x[row]) * columns[k][row];
            }
        }
        for (out, sum) in out.iter_mut().zip(sums) {
            sum.store_array(out);
        }
    });
}

/// F with F F' a covariance matrix, in as few columns as leave every variance short by less than
/// `tolerance`.
pub(crate) fn pivoted_cholesky(
    size: usize,
    tolerance: f64,
    covariance: impl Fn(usize, usize) -> f64,
) -> DMatrix<f64> {
    let mut remaining: Vec<f64> = (0..size).map(|k| covariance(k, k)).collect();
    let mut columns: Vec<f64> = Vec::with_capacity(size * size);
    for _ in 0..size {
        let pivot =
            (1..size).fold(0, |best, k| if remaining[k] > remaining[best] { k } else { best });
        if remaining[pivot] < tolerance {
            break;
        }
        // A row that has been a pivot is explained in full.
        columns.extend((0..size).map(|row| match remaining[row] == 0.0 {
            true => 0.0,
            false => covariance(row, pivot),
        }));
        finish_column(&mut columns, &mut remaining, pivot);
    }
    DMatrix::from_vec(size, columns.len() / size, columns)
}

/// Takes the earlier columns of a Cholesky factor out of its last, and that out of the variances.
fn finish_column(columns: &mut [f64], remaining: &mut [f64], pivot: usize) {
    let (size, scale) = (remaining.len(), remaining[pivot].sqrt().recip());
    let (earlier, column) = columns.split_at_mut(columns.len() - size);
    with_simd!(_simd => {
        for earlier in earlier.chunks_exact(size) {
            add_multiple(column, -earlier[pivot], earlier);
        }
        for (entry, remaining) in column.iter_mut().zip(&mut *remaining) {
            *entry *= if *remaining == 0.0 { 0.0 } else { scale };
            *remaining -= *entry * *entry;
        }
    });
    remaining[pivot] = 0.0;
}
