//! Random effects, eliminated from the normal equations.
//!
//! Let Z have a column for each level, and P be the diagonal of their priors' precisions. With
//!
//!   C = Z'WZ + P   and   K = X'WZ C^-1,
//!
//! the coefficients have the Gram matrix X'WX - K Z'WX, and a change d in them changes the effects
//! by -K'd. It is as if each pool's row were x - K z, and each level had the row -K with the weight
//! P. So all that is written for the coefficients alone holds with random effects too.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use crate::error::{Error, Result};
use crate::gam::study::{LevelGram, Levels, Row, Rows, State};
use crate::numeric::runtime::Runtime;
use crate::numeric::sparse::Pattern;
use crate::numeric::sums::dot;

pub(in crate::gam) struct Eliminated {
    pub pattern: Arc<Pattern>,
    /// P
    pub precisions: Vec<f64>,
    /// Of C.
    pub factor: Vec<f64>,
    /// K
    pub loadings: DMatrix<f64>,
}

/// The factor of C.
pub(super) fn factorise(
    pattern: &Pattern,
    gram: &LevelGram,
    precisions: &[f64],
) -> Result<Vec<f64>> {
    let mut values = gram.own.clone();
    (0..precisions.len()).for_each(|level| values[pattern.diagonal(level)] += precisions[level]);
    pattern.factor(values).ok_or(Error::NotIdentified)
}

/// A B', for matrices of few rows and many columns.
pub(in crate::gam) fn outer(a: &DMatrix<f64>, b: &DMatrix<f64>) -> DMatrix<f64> {
    const RUN: usize = 256;
    let mut product = DMatrix::zeros(a.nrows(), b.nrows());
    for run in (0..a.ncols()).step_by(RUN).map(|first| first..a.ncols().min(first + RUN)) {
        product.gemm(1.0, &a.columns_range(run.clone()), &b.columns_range(run).transpose(), 1.0);
    }
    product
}

impl Eliminated {
    pub fn new(levels: &Levels, gram: &LevelGram, precisions: Vec<f64>) -> Result<Self> {
        let (pattern, mut loadings) = (Arc::clone(&levels.pattern), gram.border.clone());
        let factor = factorise(&pattern, gram, &precisions)?;
        pattern.solve(&factor, loadings.as_mut_slice(), gram.border.nrows());
        Ok(Self { pattern, precisions, factor, loadings })
    }

    pub fn pivot(&self, level: usize) -> f64 {
        self.factor[self.pattern.diagonal(level)]
    }

    /// C^-1 times a vector.
    pub fn solve(&self, mut scores: DVector<f64>) -> DVector<f64> {
        self.pattern.solve(&self.factor, scores.as_mut_slice(), 1);
        scores
    }

    /// Takes a sum of rows, over the coefficients and then the levels, to the coefficients alone.
    pub fn reduce(&self, sums: &DVector<f64>) -> DVector<f64> {
        let size = self.loadings.nrows();
        sums.rows(0, size) - &self.loadings * sums.rows_range(size..)
    }

    /// A change in the coefficients, followed by the change in the effects that comes with it.
    pub fn extend(&self, change: &DVector<f64>) -> DVector<f64> {
        let mut both = change.clone();
        both.extend(self.loadings.tr_mul(change).iter().map(|each| -each));
        both
    }

    /// The Gram matrix of the rows x - K z under other weights, from its three parts.
    pub fn reduce_gram(&self, dense: &DMatrix<f64>, levels: LevelGram) -> DMatrix<f64> {
        let (size, count) = self.loadings.shape();
        let images = self.pattern.product(&levels.own, self.loadings.as_slice(), size);
        let mut half = DMatrix::from_vec(size, count, images);
        half.zip_apply(&levels.border, |image, border| *image = 0.5 * *image - border);
        let half = outer(&half, &self.loadings);
        dense + &half + half.transpose()
    }

    /// The Gram matrix of the levels' rows, under some weights.
    pub fn level_gram(&self, weight: impl Fn(usize) -> f64) -> DMatrix<f64> {
        let mut weighted = self.loadings.clone();
        weighted.column_iter_mut().enumerate().for_each(|(level, mut own)| own *= weight(level));
        outer(&weighted, &self.loadings)
    }

    /// Each pool's leverage through the effects, w z'C^-1 z. `inverse` is that of C.
    pub fn leverages(
        &self,
        (rows, state): (&Rows, &State),
        weights: &[f64],
        inverse: &[f64],
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        rows.by_levels(state, runtime, |pool, row| {
            weights[pool] * row.level_form(|a, b| inverse[self.pattern.find(a, b)])
        })
    }

    /// The quadratic form of a row x - K z in a symmetric matrix. `images` is that matrix times K.
    pub fn form(&self, row: &Row, matrix: &DMatrix<f64>, images: &DMatrix<f64>) -> f64 {
        let size = matrix.nrows();
        let own = |level: u32| level as usize * size..(level as usize + 1) * size;
        let (images, loadings) = (images.as_slice(), self.loadings.as_slice());
        let across = row.levels.iter().map(|&(level, value)| value * row.dot(&images[own(level)]));
        row.form(matrix) - 2.0 * across.sum::<f64>()
            + row.level_form(|a, b| dot(&images[own(a)], &loadings[own(b)]))
    }
}
