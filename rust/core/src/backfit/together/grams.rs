//! Weighted sums of products over the pools, in each lane.

use nalgebra::{DMatrix, DVector};

use crate::local::Lanes;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::simd::*;

/// A resample that keeps less than this share of the fit's information on a column may not
/// determine its coefficient.
const LEAST_KEPT: f64 = 1e-3;

/// X'WX
pub(super) struct Grams {
    size: usize,
    /// The lower triangle, by rows.
    sums: Vec<Lanes>,
}

impl Grams {
    /// `entry(pool, column)` gives X.
    #[inline(always)]
    pub fn new<S: Simd>(
        simd: S,
        weights: &[Lanes],
        size: usize,
        entry: impl Fn(usize, usize) -> Lanes,
    ) -> Self {
        let mut sums = Vec::new();
        for a in 0..size {
            for b in 0..=a {
                let mut sum = f64x8::splat(simd, 0.0);
                for (pool, weight) in weights.iter().enumerate() {
                    sum +=
                        weight.load(simd) * entry(pool, a).load(simd) * entry(pool, b).load(simd);
                }
                sums.push(Lanes(sum.to_array()));
            }
        }
        Self { size, sums }
    }

    fn entry(&self, lane: usize, a: usize, b: usize) -> f64 {
        self.sums[a.max(b) * (a.max(b) + 1) / 2 + a.min(b)].0[lane]
    }

    fn leading(&self, lane: usize, count: usize) -> DMatrix<f64> {
        DMatrix::from_fn(count, count, |a, b| self.entry(lane, a, b))
    }

    /// What is left of each of the first columns' squares, after the earlier are projected out.
    pub fn information(&self, count: usize) -> Option<Vec<f64>> {
        let root = Cholesky::new(self.leading(0, count))?.inverse_root();
        Some(root.diagonal().iter().map(|each| each.powi(-2)).collect())
    }

    /// Factorises a lane's first columns, unless it has lost most of the fit's `information` on one.
    pub fn factorised(&self, lane: usize, information: &[f64]) -> Option<Cholesky> {
        let matrix = self.leading(lane, information.len());
        Cholesky::with_pivots_over(matrix, |column| LEAST_KEPT * information[column]).ok()
    }

    /// The last column's products with the others.
    pub fn target(&self, lane: usize) -> DVector<f64> {
        DVector::from_fn(self.size - 1, |a, _| self.entry(lane, self.size - 1, a))
    }
}
