//! The pools' residuals, where some results are only bounds and some are far out.
//!
//! A censored result is replaced by its expectation. That follows the fit in part, so the pool has
//! only a share of its weight, and a residual that is larger in proportion: the same score, with
//! the information that was really observed.

use nalgebra::{DMatrix, DVector, Vector2};

use super::family::Family;
use super::lognormal::{Expected, Side};
use super::model::Model;
use super::passes::State;
use super::spread::Pools;
use crate::error::{Error, Result};
use crate::numeric::runtime::Runtime;

/// A residual is far at so many standard deviations, in a study of up to 300 pools. For normal
/// noise, a standard deviation is 1.25 times the mean size of a residual.
const FAR: f64 = 3.0;

/// Each pool's result less its mean.
pub(super) struct Residuals {
    pub values: Vec<f64>,
    /// Their sizes, without the assay's part or the blur.
    pub sizes: Vec<f64>,
    /// What those two multiply each pool's variance by. Empty if there is neither.
    inflation: Vec<f64>,
    censored: Vec<(usize, Expected)>,
    /// The coefficients of people's spread, if they were needed.
    pub spread: Option<Vector2<f64>>,
}

impl Residuals {
    /// Adds a share to each pool's variance.
    fn inflate(&mut self, shares: Vec<f64>) {
        self.inflation.resize(shares.len(), 1.0);
        for ((factor, size), share) in self.inflation.iter_mut().zip(&mut self.sizes).zip(shares) {
            *factor *= 1.0 + share;
            *size /= (1.0 + share).sqrt();
        }
    }
}

/// The weighted least squares problem of one step, by pool.
pub(super) struct Working {
    pub weights: Vec<f64>,
    pub residuals: Vec<f64>,
    /// The residuals with the far ones cut short. One person with an enormous value would otherwise
    /// pass for a sharp peak in a curve.
    pub tamed: Vec<f64>,
    /// What the censored pools add to the weighted sum of squares, beyond their residuals.
    pub unseen: f64,
}

impl Model {
    pub(super) fn residuals(
        &self,
        state: &State,
        power: f64,
        importance: &[f64],
        runtime: Runtime,
    ) -> Result<Residuals> {
        let values: Vec<f64> =
            self.z.iter().zip(&state.fitted).map(|(z, fitted)| z - fitted).collect();
        let sizes = values.iter().map(|value| value.abs()).collect();
        let mut found =
            Residuals { values, sizes, inflation: Vec::new(), censored: Vec::new(), spread: None };
        if !self.sides.is_empty() || self.assay_variance > 0.0 {
            let pools = Pools::new(self, state, importance, 1.0, runtime)?;
            let spread = pools.fit(runtime)?;
            let censored =
                Vec::from_iter((0..self.z.len()).filter(|&pool| self.side(pool) != Side::Measured));
            found.censored = runtime
                .map_each(&censored, |&pool| (pool, pools.reading(pool, spread).expected()))?;
            for &(pool, Expected { residual, size, .. }) in &found.censored {
                found.values[pool] = state.fitted[pool] * residual;
                found.sizes[pool] = state.fitted[pool] * size;
            }
            if self.assay_variance > 0.0 {
                found.inflate(self.by_pool(runtime, |pool| {
                    self.assay_variance / pools.own_variance(pool, spread)
                })?);
            }
            found.spread = Some(spread);
        }
        if self.selves > 1 && self.family != Family::Binary {
            let squares: Vec<f64> = found.sizes.iter().map(|size| size * size).collect();
            found.inflate(self.relative_blur(state, &squares, power, importance, runtime)?);
        }
        Ok(found)
    }

    pub(super) fn working(
        &self,
        state: &State,
        residuals: Residuals,
        power: f64,
        importance: &[f64],
        runtime: Runtime,
    ) -> Result<Working> {
        if self.family == Family::Binary {
            let (residuals, weights): (Vec<f64>, _) = (importance.iter().enumerate())
                .map(|(pool, own)| (self.binary_reading(state, pool), own))
                .map(|((residual, weight), own)| (residual, own * weight))
                .unzip();
            return Ok(Working { weights, tamed: residuals.clone(), residuals, unseen: 0.0 });
        }
        let Residuals { values: mut residuals, sizes, inflation, censored, .. } = residuals;
        let mut weights = self.weights(state, power, importance, runtime)?;
        let total: f64 = importance.iter().sum();
        let size = (0..sizes.len())
            .map(|pool| (importance[pool] * weights[pool]).sqrt() * sizes[pool])
            .sum::<f64>()
            / total;
        weights.iter_mut().zip(inflation).for_each(|(weight, factor)| *weight /= factor);

        let mut tamed = residuals.clone();
        if !self.family.is_linear() && !self.curves.is_empty() {
            // The limit grows with the number of pools, so a large study estimates the mean itself.
            let limit = FAR * 1.25 * size * (total / 300.0).max(1.0).powf(0.25);
            for pool in (0..tamed.len()).filter(|&pool| importance[pool] > 0.0) {
                let most = limit * (importance[pool] / weights[pool]).sqrt();
                tamed[pool] = tamed[pool].min(most).max(-most);
            }
        }
        let mut unseen = 0.0;
        for (pool, Expected { residual, square, information, .. }) in censored {
            unseen += weights[pool]
                * state.fitted[pool].powi(2)
                * (square - residual * residual / information);
            weights[pool] *= information;
            residuals[pool] /= information;
            tamed[pool] /= information;
        }
        Ok(Working { weights, residuals, tamed, unseen: unseen.max(0.0) })
    }

    /// The change that fits what was cut off with the terms that are not smooths. So the overall
    /// level, categories and straight lines solve their equations for the results as they are.
    pub(super) fn absorb(
        &self,
        state: &State,
        working: &Working,
        gram: &DMatrix<f64>,
        runtime: Runtime,
    ) -> Result<DVector<f64>> {
        let Working { weights, residuals, tamed, .. } = working;
        let excess = |pool: usize| weights[pool] * (residuals[pool] - tamed[pool]);
        let scores = self.row_sum(state, runtime, excess)?;
        let blocks = &self.predictor.blocks;
        let is_curved = |input: usize| {
            blocks.iter().any(|placed| placed.block.axes.iter().any(|axis| axis.input == input))
        };
        let columns: Vec<usize> = (blocks.iter())
            .filter(|placed| {
                placed.bases.is_empty()
                    && !placed.block.factors.iter().any(|factor| is_curved(factor.input))
            })
            .flat_map(|placed| placed.columns.clone())
            .collect();
        let own = gram
            .select_rows(&columns)
            .select_columns(&columns)
            .cholesky()
            .ok_or(Error::NotIdentified)?;
        let mut change = DVector::zeros(gram.nrows());
        for (&column, value) in columns.iter().zip(&own.solve(&scores.select_rows(&columns))) {
            change[column] = *value;
        }
        Ok(change)
    }
}
