//! Tests that some blocks are zero.
//!
//! A test that used a curve's own estimated smoothing would look at the data twice. So each tested
//! curve is replaced by the few smoothest shapes that the pools can see, and those get a Wald test
//! with the sandwich covariance. That is done with more and more shapes, for curves of more and
//! more detail, and Liu and Xie's Cauchy rule joins the p-values.

use std::f64::consts::PI;

use nalgebra::{DMatrix, DVector};
use statrs::function::beta::checked_beta_reg;

use super::covariance::Sandwich;
use super::df::Satterthwaite;
use crate::gam::solver::{CurvePrior, Model, Posterior};
use crate::gam::study::NormalEquations;
use crate::gam::terms::Prior;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::tridiagonal::Tridiagonal;

/// The numbers of shapes for each curve. With none, only the flat coefficients are tested. They
/// were tuned for the power of the tests in `benches/gam_coverage.py`.
const SHAPES: [usize; 4] = [0, 1, 3, 7];

pub(super) struct Scores<'a> {
    pub model: &'a Model,
    pub equations: &'a NormalEquations,
    pub posterior: &'a Posterior<'a>,
    pub priors: &'a [CurvePrior],
    /// See [`Posterior::white_covariance`].
    pub white: &'a DMatrix<f64>,
    pub sandwich: &'a Sandwich,
    pub satterthwaite: Option<&'a Satterthwaite>,
}

/// The covariance of the whitened coefficients in a model that holds some of them at zero. Its two
/// forms factorise the others or those, whichever is the less work.
enum Restricted<'a> {
    /// The others' positions, and a root of their covariance.
    Free(Vec<usize>, DMatrix<f64>),
    /// The whole model's covariance, less H H'.
    Held(&'a DMatrix<f64>, DMatrix<f64>),
}

impl Restricted<'_> {
    fn times(&self, matrix: &DMatrix<f64>) -> DMatrix<f64> {
        match self {
            Self::Free(free, root) => {
                let own = root * (root.transpose() * matrix.select_rows(free));
                let mut product = DMatrix::zeros(matrix.nrows(), matrix.ncols());
                free.iter().zip(own.row_iter()).for_each(|(&at, row)| product.set_row(at, &row));
                product
            }
            Self::Held(white, held) => *white * matrix - held * (held.transpose() * matrix),
        }
    }

    /// M' times it times M.
    fn form(&self, matrix: &DMatrix<f64>) -> DMatrix<f64> {
        let Self::Free(free, root) = self else { return matrix.transpose() * self.times(matrix) };
        let half = matrix.select_rows(free).transpose() * root;
        &half * half.transpose()
    }
}

impl Scores<'_> {
    fn restricted(&self, tested: &[usize]) -> Option<Restricted<'_>> {
        if 2 * tested.len() < self.white.nrows() {
            let across = self.white.select_columns(tested);
            let own = Cholesky::new(across.select_rows(tested))?;
            return Some(Restricted::Held(self.white, own.whiten_rows(across)));
        }
        let free = Vec::from_iter((0..self.white.nrows()).filter(|at| !tested.contains(at)));
        let root = self.posterior.precision_of(&free)?.inverse_root();
        Some(Restricted::Free(free, root))
    }

    /// NaN if the data are too few to test so much.
    pub fn p_value(&self, blocks: &[usize]) -> f64 {
        let (predictor, gram) = (&self.model.rows.predictor, &self.equations.gram);
        let flat: Vec<usize> = (blocks.iter().map(|&block| &predictor.blocks[block]))
            .filter(|placed| placed.block.prior == Prior::Flat)
            .flat_map(|placed| placed.columns.clone())
            .collect();
        let (mut tested, mut start, mut curves) = (flat.clone(), predictor.n_flat(), Vec::new());
        for (curve, prior) in self.model.curves.iter().zip(self.priors) {
            if blocks.contains(&curve.block) {
                tested.extend(start..start + prior.factor.ncols());
                curves.push(curve);
            }
            start += prior.factor.ncols();
        }
        let Some(restricted) = self.restricted(&tested) else { return f64::NAN };

        let size = gram.nrows();
        let mut ranked: Vec<(usize, DVector<f64>)> = flat
            .iter()
            .map(|&column| (0, DVector::from_fn(size, |row, _| f64::from(row == column))))
            .collect();
        for curve in curves {
            let spline = &curve.shapes[0].factor;
            let images = gram.columns_range(curve.columns.clone()) * spline;
            let information = spline.transpose() * images.rows_range(curve.columns.clone())
                - restricted.form(&self.posterior.whiten(&images));
            let least =
                1e4 * self.equations.rounding(curve.columns.clone()) * spline.norm_squared()
                    / spline.nrows() as f64;
            let most = SHAPES[SHAPES.len() - 1];
            let Some(pairs) = Tridiagonal::new(&information).leading_eigenpairs(most) else {
                return f64::NAN;
            };
            for (rank, (_, vector)) in (1..).zip(pairs).filter(|(_, pair)| pair.0 > least) {
                let mut direction = DVector::zeros(size);
                direction.rows_range_mut(curve.columns.clone()).copy_from(&(spline * vector));
                ranked.push((rank, direction));
            }
        }
        if ranked.is_empty() {
            return f64::NAN;
        }
        ranked.sort_by_key(|&(rank, _)| rank);
        let mut counts: Vec<usize> =
            SHAPES.iter().map(|&most| ranked.partition_point(|&(rank, _)| rank <= most)).collect();
        counts.retain(|&count| count > 0);
        counts.dedup();
        let fewest = counts[0];
        counts.retain(|&count| count == fewest || 3.0 * count as f64 <= self.sandwich.df);

        let directions = DMatrix::from_columns(
            &ranked.into_iter().map(|(_, direction)| direction).collect::<Vec<_>>(),
        );
        // What is left of them once the model without the tested blocks has fitted them.
        let fitted = restricted.times(&self.posterior.whiten(&(gram * &directions)));
        let contrasts = &directions - self.posterior.colour(&fitted);
        let (scores, transposed) =
            (contrasts.tr_mul(&self.equations.results), contrasts.transpose());
        // The second part is the bias that smoothing the other curves can leave.
        let covariance = &transposed * (&self.sandwich.meat * &contrasts)
            + self.sandwich.prior_dispersion * &transposed * (gram * (directions - &contrasts));
        let p_values: Vec<f64> = counts
            .iter()
            .filter_map(|&count| {
                let (scores, factors) = (
                    scores.rows(0, count),
                    covariance.view((0, 0), (count, count)).into_owned().cholesky()?,
                );
                let mut df = self.sandwich.df;
                if let Some(satterthwaite) = self.satterthwaite {
                    df = satterthwaite.joint(&(gram * contrasts.columns(0, count)), df).ok()?;
                }
                hotelling(scores.dot(&factors.solve(&scores)), count as f64, df)
            })
            .collect();
        let cauchy: f64 = p_values.iter().map(|p| 1.0 / (PI * p.min(0.999)).tan()).sum();
        1f64.atan2(cauchy / p_values.len() as f64) / PI
    }
}

/// The chance that Hotelling's T squared exceeds a value.
pub fn hotelling(statistic: f64, dimensions: f64, df: f64) -> Option<f64> {
    if df.is_nan() {
        return None;
    }
    let share = df / (df + statistic.max(0.0));
    checked_beta_reg((df - dimensions + 1.0) / 2.0, dimensions / 2.0, share).ok()
}
