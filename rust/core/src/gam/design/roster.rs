//! A model's columns before there are any results.
//!
//! A fit chooses each curve's prior by the evidence. Here there is none, so a curve has the average
//! of the shapes that it may take, at one typical amplitude.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use crate::error::{Error, Result, ensure};
use crate::gam::link::Link;
use crate::gam::study::{Members, Rows, State};
use crate::gam::terms::{Curve, Grouping, Predictor, curves};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::dense::pivoted_cholesky;
use crate::numeric::runtime::Runtime;
use crate::pooling::Study;

/// A direction of a prior is left out if all the people together would see it this faintly.
const FAINT: f64 = 2e-3;
/// A flat prior has this share of the information, so that any design has a finite loss.
pub(super) const RIDGE: f64 = 1e-10;

/// Everyone who could be assayed, as a model sees them.
///
/// Its *directions* are combinations of the model's columns. The flat ones come first, and each of
/// the others has a standard normal prior, in units of a person's noise.
#[derive(Debug)]
pub struct Roster<'a> {
    pub(super) inputs: &'a [&'a [f64]],
    pub(super) groupings: &'a [Grouping<'a>],
    /// The variance of each random effect, over that of people about their mean.
    pub(super) level_variance: f64,
    /// Each person in a pool of their own.
    pub(super) rows: Rows,
    /// A column for each direction.
    pub(super) directions: DMatrix<f64>,
    /// The directions of each block that is estimated.
    pub(super) of_blocks: Vec<Range<usize>>,
    /// M, in the directions.
    pub(super) gram: DMatrix<f64>,
}

impl<'a> Roster<'a> {
    /// `inputs` and `groupings` have a value for each of `n_people`. `bends` is the variance of a
    /// curve's bends, over that of people about their mean.
    pub fn new(
        predictor: Arc<Predictor>,
        inputs: &'a [&'a [f64]],
        (groupings, level_variance): (&'a [Grouping<'a>], f64),
        bends: f64,
        n_people: usize,
        runtime: Runtime,
    ) -> Result<Self> {
        let is_moderate = [level_variance, bends].iter().all(|each| (1e-12..1e12).contains(each));
        ensure(is_moderate, "Curves and random effects need a variance.")?;
        let (alone, z) = (Vec::from_iter(0..n_people as i64), vec![0.0; n_people]);
        let study = Study { pools: &alone, z: &z, volumes: None, weights: None };
        let rows = Rows::new(predictor, inputs, groupings, study, Members::PLAIN, None, runtime)?;
        let state = at_zero(&rows, runtime)?;
        let gram = rows.equations(&state, &vec![1.0; n_people], &z, runtime)?.gram;

        let curves = curves(&rows.predictor, inputs, None, false, runtime)?;
        let factors =
            runtime.map(curves.len(), |at| Ok(typical_prior(&curves[at], &gram, bends)))?;
        let n_flat = rows.predictor.n_flat();
        let count = n_flat + factors.iter().map(DMatrix::ncols).sum::<usize>();
        let mut directions = DMatrix::zeros(rows.size, count);
        for column in 0..n_flat {
            directions[(column, column)] = gram[(column, column)].max(1e-300).sqrt().recip();
        }
        let estimated = rows.predictor.estimated().iter();
        let mut of_blocks = Vec::from_iter(estimated.map(|placed| placed.columns.clone()));
        let (mut end, mut last_block) = (n_flat, 0);
        for (curve, factor) in curves.iter().zip(&factors) {
            directions.view_mut((curve.columns.start, end), factor.shape()).copy_from(factor);
            let start = if curve.block == last_block { of_blocks[last_block].start } else { end };
            (end, last_block) = (end + factor.ncols(), curve.block);
            of_blocks[curve.block] = start..end;
        }
        let gram = directions.transpose() * (gram * &directions);
        Ok(Self { inputs, groupings, level_variance, rows, directions, of_blocks, gram })
    }

    pub(super) fn n_people(&self) -> usize {
        self.rows.n_pools()
    }

    /// The sum of everyone's rows, over the square root of their number. The first direction is the
    /// intercept.
    pub(super) fn centre(&self) -> DVector<f64> {
        self.gram.column(0).into_owned()
    }

    /// M, about everyone's mean.
    pub(super) fn scatter(&self) -> DMatrix<f64> {
        &self.gram - self.centre() * self.centre().transpose()
    }

    /// Adds P to a Gram matrix of the directions, and returns the inverse of its Cholesky factor.
    pub(super) fn whitener(&self, mut gram: DMatrix<f64>) -> Result<DMatrix<f64>> {
        let (n_flat, size) = (self.rows.predictor.n_flat(), gram.nrows());
        let ridge = RIDGE * gram.diagonal().rows(0, n_flat).max().max(1e-3);
        (0..size).for_each(|at| gram[(at, at)] += if at < n_flat { ridge } else { 1.0 });
        Ok(Cholesky::new(gram).ok_or_else(too_uneven)?.inverse_root().transpose())
    }
}

pub(super) fn too_uneven() -> Error {
    Error::Invalid("The model's columns are too uneven in size. Look for a wild value.".into())
}

/// The state at which a pool's row is its members' rows, weighted by their volumes.
pub(super) fn at_zero(rows: &Rows, runtime: Runtime) -> Result<State> {
    rows.state(Link::Identity, DVector::zeros(rows.n_unknowns()), runtime)
}

/// F, where F F' is the mean of a curve's shapes, each scaled to the same variance over the people.
fn typical_prior(curve: &Curve, gram: &DMatrix<f64>, bends: f64) -> DMatrix<f64> {
    let own = gram.view_range(curve.columns.clone(), curve.columns.clone());
    let (size, people) = (own.nrows(), own.sum());
    let (mut covariance, mut total) = (DMatrix::zeros(size, size), 1e-300);
    for shape in curve.shapes.iter() {
        let seen = own.dot(shape.covariance());
        if seen > 1e-12 * people * shape.covariance().trace() / size as f64 {
            covariance += shape.covariance() * (shape.log_weight.exp() / seen);
            total += shape.log_weight.exp();
        }
    }
    covariance *= bends * people / total;
    let scales = own.diagonal().map(|squares| squares.max(1e-6 * people).max(1e-300).sqrt());
    let seen = |a: usize, b: usize| covariance[(a, b)] * scales[a] * scales[b];
    let mut factor = pivoted_cholesky(size, FAINT, seen);
    factor.column_iter_mut().for_each(|mut column| column.component_div_assign(&scales));
    factor
}
