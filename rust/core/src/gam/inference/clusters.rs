//! The sandwich's meat, where pools come in clusters.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use crate::error::Result;
use crate::gam::study::{Row, Rows, State};
use crate::numeric::runtime::Runtime;
use crate::numeric::sums::add_multiple;

/// Satterthwaite's degrees of freedom for a mean over clusters of unequal importance.
pub(super) fn cluster_df(clusters: &[Range<usize>], importance: &[f64]) -> f64 {
    let sizes = || clusters.iter().map(|pools| importance[pools.clone()].iter().sum::<f64>());
    sizes().sum::<f64>().powi(2) / sizes().map(|size| size * size).sum::<f64>() - 1.0
}

pub(super) struct Clustered<'a> {
    pub rows: &'a Rows,
    pub state: &'a State,
    pub weights: &'a [f64],
    pub residuals: &'a [f64],
    pub bread: &'a DMatrix<f64>,
}

impl Clustered<'_> {
    /// The sum over clusters of the square of their scores.
    pub fn meat(&self, clusters: &[Range<usize>], runtime: Runtime) -> Result<DMatrix<f64>> {
        const BATCH: usize = 512;
        let mut meat = DMatrix::zeros(self.bread.nrows(), self.bread.nrows());
        for batch in clusters.chunks(BATCH) {
            let scores = DMatrix::from_columns(
                &runtime.map(batch.len(), |index| Ok(self.score(batch[index].clone())))?,
            );
            meat.gemm(1.0, &scores, &scores.transpose(), 1.0);
        }
        Ok(meat)
    }

    /// X'W (I - H)^(-1/2) r over one cluster, with H its block of the hat matrix, which is Bell and
    /// McCaffrey's correction. The binomial series gives it without a matrix for the cluster.
    fn score(&self, pools: Range<usize>) -> DVector<f64> {
        let size = self.bread.nrows();
        let mut row = Row::new(size);
        let mut sum = |value: &dyn Fn(usize, &Row) -> f64| {
            let mut sum = DVector::zeros(size);
            for pool in pools.clone() {
                self.rows.fill_row(self.state, pool, &mut row);
                add_multiple(
                    sum.as_mut_slice(),
                    self.weights[pool] * value(pool, &row),
                    &row.dense,
                );
            }
            sum
        };
        let mut part = sum(&|pool, _| self.residuals[pool]);
        let mut score = part.clone();
        for order in 1..=20 {
            let change = self.bread * &part * ((f64::from(order) - 0.5) / f64::from(order));
            part = sum(&|_, row| row.dot(change.as_slice()));
            score += &part;
            if part.norm() <= 1e-3 * score.norm() {
                break;
            }
        }
        score
    }
}
