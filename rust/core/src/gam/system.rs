//! The normal equations of a model: its flat coefficients first, then each of its curves.

use std::ops::Range;

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

use super::evidence::Evidence;
use super::priors::Shape;
use crate::error::{Error, Result};
use crate::numeric::dense::pivoted_cholesky;
use crate::numeric::runtime::Runtime;

/// A weighted least squares problem.
#[derive(Debug, Clone)]
pub(crate) struct NormalEquations {
    /// X'WX
    pub gram: DMatrix<f64>,
    /// X'Wz
    pub results: DVector<f64>,
    /// z'Wz
    pub squares: f64,
}

/// A Gaussian prior on one curve. Its covariance is F F', in units of the noise variance.
#[derive(Debug, Clone)]
pub struct Prior {
    /// The mean.
    pub mean: DVector<f64>,
    /// F
    pub factor: DMatrix<f64>,
}

impl Prior {
    /// The prior with a mean of zero and this covariance.
    pub(super) fn centred(covariance: &DMatrix<f64>) -> Self {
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

/// One curve of a model, as the search for its smoothing leaves it.
#[derive(Debug, Clone)]
pub(super) struct Smoothing {
    /// Under this one prior, the posterior mean is the average over all of them.
    pub prior: Prior,
    /// See [`Evidence::cautious_covariance`].
    pub cautious: DMatrix<f64>,
}

impl NormalEquations {
    /// The problem for z - Xb, where b is given in some columns.
    pub fn subtract(&mut self, columns: Range<usize>, coefficients: &DVector<f64>) {
        let image = self.gram.columns_range(columns.clone()) * coefficients;
        let own = image.rows_range(columns.clone()) - 2.0 * self.results.rows_range(columns);
        self.squares += coefficients.dot(&own);
        self.results -= image;
    }

    /// The problem that is left for the other columns once some are integrated out, under a prior
    /// or else a flat one.
    pub(super) fn without(&self, columns: Range<usize>, prior: Option<&Prior>) -> Result<Self> {
        let (start, count, mut rest) = (columns.start, columns.len(), self.clone());
        let (mut across, mut own) = (
            self.gram.rows(start, count).into_owned(),
            self.results.rows(start, count).into_owned(),
        );
        let mut inner = across.columns(start, count).into_owned();
        if let Some(Prior { mean, factor }) = prior {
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

    /// A bound on the rounding error in a quadratic form of some columns, at a vector of ones.
    pub(super) fn rounding(&self, columns: Range<usize>) -> f64 {
        1e-14
            * self
                .gram
                .view_range(columns.clone(), columns)
                .iter()
                .map(|entry| entry.abs())
                .sum::<f64>()
    }
}

/// Adds the identity from some row on. The small inflation outweighs rounding in a huge entry.
fn add_prior_precision(matrix: &mut DMatrix<f64>, first: usize) {
    (first..matrix.nrows()).for_each(|k| matrix[(k, k)] = matrix[(k, k)] * (1.0 + 1e-13) + 1.0);
}

/// What the search knows of a curve beforehand.
pub(super) struct Candidates<'a> {
    pub shapes: &'a [Shape],
    pub rounding: f64,
}

/// Chooses each curve's smoothing in turn, with the others integrated out at their latest priors.
/// `equations` has the curves' columns alone. Halving the list makes a whole round cost about as
/// much as one solve.
pub(super) fn choose_smoothing(
    equations: &NormalEquations,
    candidates: &[Candidates],
    curves: &mut [Smoothing],
    freedom: f64,
    runtime: Runtime,
) -> Result<()> {
    if let ([Candidates { shapes, rounding }], [curve]) = (candidates, &mut *curves) {
        let evidence = Evidence::new(equations, shapes, freedom, *rounding, runtime)?;
        let (mean, mut prior) = (evidence.mean(), Prior::centred(&evidence.covariance()));
        // The posterior mean m satisfies m = prior mean + F F'(b - G m).
        let pull = prior.factor.tr_mul(&(&equations.results - &equations.gram * &mean));
        prior.mean = mean - &prior.factor * pull;
        *curve = Smoothing { prior, cautious: evidence.cautious_covariance() };
    } else if !curves.is_empty() {
        let half = curves.len() / 2;
        let (first, second) = curves.split_at_mut(half);
        let without = |others: &[Smoothing], start: usize| {
            others.iter().try_fold(equations.clone(), |rest, Smoothing { prior, .. }| {
                runtime.check()?;
                rest.without(start..start + prior.mean.len(), Some(prior))
            })
        };
        let boundary = first.iter().map(|curve| curve.prior.mean.len()).sum();
        choose_smoothing(
            &without(second, boundary)?,
            &candidates[..half],
            first,
            freedom,
            runtime,
        )?;
        choose_smoothing(&without(first, 0)?, &candidates[half..], second, freedom, runtime)?;
    }
    Ok(())
}

/// The Gaussian posterior under one prior for each curve. The coefficients are their prior mean
/// plus T u, where T is the identity for the flat ones and F for each curve.
pub(super) struct Posterior<'a> {
    n_flat: usize,
    priors: &'a [Prior],
    /// The precision of u.
    precision: Cholesky<f64, Dyn>,
}

impl<'a> Posterior<'a> {
    pub fn new(gram: &DMatrix<f64>, priors: &'a [Prior]) -> Result<Self> {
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

    pub fn mean(&self, equations: &NormalEquations) -> DVector<f64> {
        let means = self.priors.iter().flat_map(|prior| prior.mean.iter().copied());
        let centre =
            DVector::from_vec(std::iter::repeat_n(0.0, self.n_flat).chain(means).collect());
        let scores = &equations.results - &equations.gram * &centre;
        let scores = DMatrix::from_column_slice(scores.len(), 1, scores.as_slice());
        centre + self.colour(&self.precision.solve(&self.whiten(&scores))).column(0)
    }

    /// The covariance of u, in units of the noise variance.
    pub fn white_covariance(&self) -> DMatrix<f64> {
        self.precision.inverse()
    }

    /// The covariance of the coefficients, from that of u.
    pub fn covariance(&self, white: &DMatrix<f64>) -> DMatrix<f64> {
        self.colour(&self.colour(white).transpose())
    }
}

fn transform(
    matrix: &DMatrix<f64>,
    n_flat: usize,
    priors: &[Prior],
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
