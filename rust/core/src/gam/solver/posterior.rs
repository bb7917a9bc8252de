//! The Gaussian posterior of the coefficients, under one prior for each curve.

use std::ops::Range;

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

use crate::error::{Error, Result};
use crate::gam::study::NormalEquations;
use crate::numeric::dense::pivoted_cholesky;

/// A Gaussian prior on one curve. Its covariance is F F', in units of the noise variance.
#[derive(Debug, Clone)]
pub struct CurvePrior {
    /// The mean.
    pub mean: DVector<f64>,
    /// F
    pub factor: DMatrix<f64>,
}

impl CurvePrior {
    /// The prior with a mean of zero and this covariance.
    pub(in crate::gam) fn centred(covariance: &DMatrix<f64>) -> Self {
        let size = covariance.nrows();
        let spreads = covariance.map_diagonal(|variance| variance.max(0.0).sqrt());
        let correlation = |a: usize, b: usize| match spreads[a] * spreads[b] {
            product if product > 0.0 && a != b => covariance[(a, b)] / product,
            _ => f64::from(a == b),
        };
        let mut factor = pivoted_cholesky(size, 1e-13, correlation);
        factor.column_iter_mut().for_each(|mut column| column.component_mul_assign(&spreads));
        Self { mean: DVector::zeros(size), factor }
    }
}

impl NormalEquations {
    /// The problem that is left for the other columns once some are integrated out, under a prior
    /// or else a flat one.
    pub(super) fn without(
        &self,
        columns: Range<usize>,
        prior: Option<&CurvePrior>,
    ) -> Result<Self> {
        let (start, count, mut rest) = (columns.start, columns.len(), self.clone());
        let (mut across, mut own) = (
            self.gram.rows(start, count).into_owned(),
            self.results.rows(start, count).into_owned(),
        );
        let mut inner = across.columns(start, count).into_owned();
        if let Some(CurvePrior { mean, factor }) = prior {
            rest.subtract(columns.clone(), mean);
            across = factor.transpose() * across;
            own = factor.tr_mul(&rest.results.rows(start, count));
            inner = across.columns(start, count) * factor;
            add_prior_precision(&mut inner, 0);
        }
        let lower = inner.cholesky().ok_or(Error::NotIdentified)?.unpack();
        let mut inverse = DMatrix::identity(lower.nrows(), lower.nrows());
        lower.solve_lower_triangular_mut(&mut inverse);
        let (across, own) = (&inverse * across.remove_columns(start, count), &inverse * own);
        let mut gram = rest.gram.remove_rows(start, count).remove_columns(start, count);
        gram.gemm(-1.0, &across.transpose(), &across, 1.0);
        Ok(Self {
            gram,
            results: rest.results.remove_rows(start, count) - across.tr_mul(&own),
            squares: (rest.squares - own.norm_squared()).max(1e-13 * self.squares).max(1e-300),
        })
    }
}

/// Adds the identity from some row on. The small inflation outweighs rounding in a huge entry.
fn add_prior_precision(matrix: &mut DMatrix<f64>, first: usize) {
    (first..matrix.nrows()).for_each(|k| matrix[(k, k)] = matrix[(k, k)] * (1.0 + 1e-13) + 1.0);
}

/// The Gaussian posterior under one prior for each curve. The coefficients are their prior mean
/// plus T u, where T is the identity for the flat ones and F for each curve.
pub(in crate::gam) struct Posterior<'a> {
    n_flat: usize,
    priors: &'a [CurvePrior],
    /// The precision of u.
    precision: Cholesky<f64, Dyn>,
}

impl<'a> Posterior<'a> {
    pub fn new(gram: &DMatrix<f64>, priors: &'a [CurvePrior]) -> Result<Self> {
        let n_flat = gram.nrows() - priors.iter().map(|prior| prior.mean.len()).sum::<usize>();
        let half = transform(gram, n_flat, priors, true).transpose();
        let mut precision = transform(&half, n_flat, priors, true);
        add_prior_precision(&mut precision, n_flat);
        Ok(Self { n_flat, priors, precision: precision.cholesky().ok_or(Error::NotIdentified)? })
    }

    /// T' times a matrix.
    pub fn whiten(&self, matrix: &DMatrix<f64>) -> DMatrix<f64> {
        transform(matrix, self.n_flat, self.priors, true)
    }

    /// T times a matrix.
    pub fn colour(&self, matrix: &DMatrix<f64>) -> DMatrix<f64> {
        transform(matrix, self.n_flat, self.priors, false)
    }

    fn centre(&self) -> DVector<f64> {
        let means = self.priors.iter().flat_map(|prior| prior.mean.iter().copied());
        DVector::from_vec(std::iter::repeat_n(0.0, self.n_flat).chain(means).collect())
    }

    /// The mean, and the penalised sum of squares there.
    pub fn minimum(&self, equations: &NormalEquations) -> (DVector<f64>, f64) {
        let mean = self.mean(equations);
        let scores = &equations.results - &equations.gram * &mean;
        let squares = equations.squares - mean.dot(&equations.results) - self.centre().dot(&scores);
        (mean, squares)
    }

    /// That of the precision of u.
    pub fn ln_determinant(&self) -> f64 {
        self.precision.ln_determinant()
    }

    pub fn mean(&self, equations: &NormalEquations) -> DVector<f64> {
        let centre = self.centre();
        let scores = &equations.results - &equations.gram * &centre;
        let scores = DMatrix::from_column_slice(scores.len(), 1, scores.as_slice());
        centre + self.colour(&self.precision.solve(&self.whiten(&scores))).column(0)
    }

    /// The covariance of u, in units of the noise variance.
    pub fn white_covariance(&self) -> DMatrix<f64> {
        self.precision.inverse()
    }

    /// R for which R R' is the covariance of the coefficients.
    pub fn root(&self) -> DMatrix<f64> {
        let mut inverse =
            DMatrix::identity(self.precision.l_dirty().nrows(), self.precision.l_dirty().nrows());
        self.precision.l_dirty().tr_solve_lower_triangular_mut(&mut inverse);
        self.colour(&inverse)
    }

    /// The covariance of the coefficients, from that of u.
    pub fn covariance(&self, white: &DMatrix<f64>) -> DMatrix<f64> {
        self.colour(&self.colour(white).transpose())
    }
}

fn transform(
    matrix: &DMatrix<f64>,
    n_flat: usize,
    priors: &[CurvePrior],
    transposed: bool,
) -> DMatrix<f64> {
    let factors: Vec<DMatrix<f64>> = priors
        .iter()
        .map(|prior| if transposed { prior.factor.transpose() } else { prior.factor.clone() })
        .collect();
    let rows = n_flat + factors.iter().map(DMatrix::nrows).sum::<usize>();
    let mut product = DMatrix::zeros(rows, matrix.ncols());
    product.rows_mut(0, n_flat).copy_from(&matrix.rows(0, n_flat));
    let (mut from, mut to) = (n_flat, n_flat);
    for factor in factors {
        product.rows_mut(to, factor.nrows()).gemm(
            1.0,
            &factor,
            &matrix.rows(from, factor.ncols()),
            0.0,
        );
        (from, to) = (from + factor.ncols(), to + factor.nrows());
    }
    product
}
