//! Householder's reduction of a symmetric matrix to T = Q'AQ, with T tridiagonal.
//!
//! nalgebra has one too, but applies Q only by forming it, which costs as much again.

use nalgebra::{DMatrix, DVector};

use super::simd::*;
use super::sums::{add_multiple, dot};

pub(crate) struct Tridiagonal {
    pub diagonal: Vec<f64>,
    /// The entry to the left of the diagonal in each row. The first is zero.
    pub before: Vec<f64>,
    /// Below the diagonal, each column holds a v of squared length 2 or 0, which reflects by I - vv'.
    reflections: DMatrix<f64>,
}

impl Tridiagonal {
    pub fn new(mut matrix: DMatrix<f64>) -> Self {
        let size = matrix.nrows();
        let (mut before, mut image) = (vec![0.0; size], vec![0.0; size]);
        with_simd!(_simd => for k in 1..size {
            let (done, rest) = matrix.as_mut_slice().split_at_mut(k * size);
            let (v, image) = (&mut done[(k - 1) * size + k..], &mut image[k..]);
            let length = dot(v, v).sqrt();
            if length < 1e-150 {
                v.fill(0.0);
                continue;
            }
            before[k] = -length.copysign(v[0]);
            v[0] -= before[k];
            let scale = 1.0 / (length * v[0].abs()).sqrt();
            v.iter_mut().for_each(|entry| *entry *= scale);
            // The rest of A becomes A - vw' - wv', with w = Av - (v'Av / 2) v.
            image.fill(0.0);
            for (column, &entry) in rest.chunks_exact(size).zip(&*v) {
                add_multiple(image, entry, &column[k..]);
            }
            add_multiple(image, -0.5 * dot(v, image), v);
            for (column, (a, b)) in rest.chunks_exact_mut(size).zip(v.iter().zip(&*image)) {
                for (entry, (v, w)) in column[k..].iter_mut().zip(v.iter().zip(&*image)) {
                    *entry -= a * w + b * v;
                }
            }
        });
        Self { diagonal: matrix.diagonal().data.into(), before, reflections: matrix }
    }

    /// Multiplies by Q'.
    pub fn rotate(&self, vector: &mut DVector<f64>) {
        (1..vector.len()).for_each(|k| self.reflect(k, vector));
    }

    /// Multiplies by Q.
    pub fn rotate_back(&self, vector: &mut DVector<f64>) {
        (1..vector.len()).rev().for_each(|k| self.reflect(k, vector));
    }

    fn reflect(&self, k: usize, vector: &mut DVector<f64>) {
        let size = vector.len();
        let (v, rest) = (
            &self.reflections.as_slice()[(k - 1) * size + k..k * size],
            &mut vector.as_mut_slice()[k..],
        );
        add_multiple(rest, -dot(v, rest), v);
    }
}
