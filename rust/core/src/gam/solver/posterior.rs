//! The Gaussian posterior of the coefficients, under one prior for each curve.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use crate::error::{Error, Result};
use crate::gam::study::NormalEquations;
use crate::numeric::cholesky::Cholesky;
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
        let (start, count) = (columns.start, columns.len());
        let mut rest = Self { gram: DMatrix::zeros(0, 0), results: self.results.clone(), ..*self };
        let mut across = self.gram.columns(start, count).into_owned();
        let mut own = self.results.rows(start, count).into_owned();
        let mut inner = across.rows(start, count).into_owned();
        if let Some(CurvePrior { mean, factor }) = prior {
            rest.subtract_image(columns, mean, &across * mean);
            across *= factor;
            own = factor.tr_mul(&rest.results.rows(start, count));
            inner = factor.transpose() * across.rows(start, count);
            add_prior_precision(&mut inner, 0);
        }
        let inner = Cholesky::new(inner).ok_or(Error::NotIdentified)?;
        let (across, own) =
            (inner.whiten_rows(across.remove_rows(start, count)), inner.whiten(own));
        let (size, mut entries) = (across.nrows(), Vec::with_capacity(across.nrows().pow(2)));
        for (at, column) in self.gram.as_slice().chunks(size + count).enumerate() {
            if !(start..start + count).contains(&at) {
                entries.extend_from_slice(&column[..start]);
                entries.extend_from_slice(&column[start + count..]);
            }
        }
        let mut gram = DMatrix::from_vec(size, size, entries);
        gram.gemm(-1.0, &across, &across.transpose(), 1.0);
        Ok(Self {
            gram,
            results: rest.results.remove_rows(start, count) - across * &own,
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
    precision: Cholesky,
}

impl<'a> Posterior<'a> {
    pub fn new(gram: &DMatrix<f64>, priors: &'a [CurvePrior]) -> Result<Self> {
        let n_flat = gram.nrows() - priors.iter().map(|prior| prior.mean.len()).sum::<usize>();
        let mut precision = whitened(gram, n_flat, priors);
        add_prior_precision(&mut precision, n_flat);
        Ok(Self {
            n_flat,
            priors,
            precision: Cholesky::new(precision).ok_or(Error::NotIdentified)?,
        })
    }

    /// T' times a matrix.
    pub fn whiten(&self, matrix: &DMatrix<f64>) -> DMatrix<f64> {
        let factors = Vec::from_iter(self.priors.iter().map(|prior| prior.factor.transpose()));
        self.by_blocks(factors.iter(), matrix)
    }

    /// T times a matrix.
    pub fn colour(&self, matrix: &DMatrix<f64>) -> DMatrix<f64> {
        self.by_blocks(self.priors.iter().map(|prior| &prior.factor), matrix)
    }

    /// Keeps a matrix's flat rows, and multiplies each curve's by its factor.
    fn by_blocks<'b>(
        &self,
        factors: impl Iterator<Item = &'b DMatrix<f64>> + Clone,
        matrix: &DMatrix<f64>,
    ) -> DMatrix<f64> {
        let rows = self.n_flat + factors.clone().map(DMatrix::nrows).sum::<usize>();
        let mut product = DMatrix::zeros(rows, matrix.ncols());
        product.rows_mut(0, self.n_flat).copy_from(&matrix.rows(0, self.n_flat));
        let (mut from, mut to) = (self.n_flat, self.n_flat);
        for factor in factors {
            let own = matrix.rows(from, factor.ncols());
            product.rows_mut(to, factor.nrows()).gemm(1.0, factor, &own, 0.0);
            (from, to) = (from + factor.ncols(), to + factor.nrows());
        }
        product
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
        let as_matrix = |own: DVector<f64>| DMatrix::from_vec(own.len(), 1, own.data.into());
        let white = self.whiten(&as_matrix(scores)).column(0).into_owned();
        centre + self.colour(&as_matrix(self.precision.solve(white))).column(0)
    }

    /// The covariance of u, in units of the noise variance.
    pub fn white_covariance(&self) -> DMatrix<f64> {
        self.precision.inverse()
    }

    /// The precision of some of u, with the rest held at zero.
    pub fn precision_of(&self, positions: &[usize]) -> Option<Cholesky> {
        self.precision.of_some(positions)
    }

    /// R for which R R' is the covariance of the coefficients.
    pub fn root(&self) -> DMatrix<f64> {
        self.colour(&self.precision.inverse_root())
    }

    /// The covariance of the coefficients, from that of u.
    pub fn covariance(&self, white: &DMatrix<f64>) -> DMatrix<f64> {
        self.colour(&self.colour(white).transpose())
    }
}

/// The lower triangle of T'GT.
fn whitened(gram: &DMatrix<f64>, n_flat: usize, priors: &[CurvePrior]) -> DMatrix<f64> {
    let rank = n_flat + priors.iter().map(|prior| prior.factor.ncols()).sum::<usize>();
    let mut product = DMatrix::zeros(rank, rank);
    product.view_mut((0, 0), (n_flat, n_flat)).copy_from(&gram.view((0, 0), (n_flat, n_flat)));
    let (mut from, mut to) = (n_flat, n_flat);
    for (count, CurvePrior { factor, .. }) in (1..).zip(priors) {
        let (nodes, own) = factor.shape();
        let half = factor.transpose() * gram.view((from, 0), (nodes, from + nodes));
        product.view_mut((to, 0), (own, n_flat)).copy_from(&half.columns(0, n_flat));
        let (mut left, mut place) = (n_flat, n_flat);
        for CurvePrior { factor, .. } in &priors[..count] {
            let mut block = product.view_mut((to, place), (own, factor.ncols()));
            block.gemm(1.0, &half.columns(left, factor.nrows()), factor, 0.0);
            (left, place) = (left + factor.nrows(), place + factor.ncols());
        }
        (from, to) = (from + nodes, to + own);
    }
    product
}
