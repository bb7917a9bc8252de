//! The uncertainty of a fit.
//!
//! With G = X'WX, the posterior covariance phi A is the sum of phi A G A, from the noise, and
//! phi (A - A G A), from the smoothing's bias. The first part relies on the variance function, so
//! it is replaced by the sandwich A M A, with M the observed covariance of X'Wz. A binary
//! result has a known variance, so only its clusters need that.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::family::Family;
use super::fit::{Converged, Solution};
use super::joint::MeanFit;
use super::model::Model;
use super::passes::State;
use super::residuals::Working;
use super::row::Row;
use super::significance::Scores;
use super::spread::{People, Pools};
use super::system::{Posterior, Prior};
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::numeric::sums::add_multiple;
use crate::pooling::Counts;

/// The model's variance for a pool counts as much as the residuals of so many pools like it.
const PEERS: f64 = 5.0;
/// With so many degrees of freedom, Student's t is as good as normal.
const MANY: f64 = 1e4;

/// What is known of a solution's error.
#[derive(Debug, Clone)]
pub struct Uncertainty {
    /// The mean square of the coefficients' error, bias included. With `people`, the two
    /// coefficients of their spread follow the model's.
    pub covariance: DMatrix<f64>,
    /// Its degrees of freedom.
    pub freedom: f64,
    /// A person's standard deviation, where their mean is `level`.
    pub spread: f64,
    /// The size of a typical result.
    pub level: f64,
    /// The effective number of parameters in each block.
    pub flexibility: Vec<f64>,
    /// One for each hypothesis.
    pub p_values: Vec<f64>,
    /// For concentrations.
    pub people: Option<People>,
    /// For each shift, a column with the change that it would make in the coefficients.
    pub drifts: DMatrix<f64>,
}

impl Model {
    /// Says what is known of a solution of this model.
    ///
    /// Each hypothesis lists blocks, and says that all of them are zero. Each shift has a number for
    /// each of the study's pools: an error, of one standard deviation, that their means share.
    pub fn conclude(
        &self,
        converged: Converged,
        hypotheses: &[Vec<usize>],
        shifts: &[&[f64]],
        runtime: Runtime,
    ) -> Result<(Solution, Uncertainty)> {
        let blocks = &self.predictor.blocks;
        ensure(
            hypotheses.iter().flatten().all(|&block| block < blocks.len()),
            "A hypothesis names no block.",
        )?;
        let labels = &self.pooling.labels;
        ensure(
            shifts.iter().all(|shift| labels.iter().all(|&label| (label as usize) < shift.len())),
            "A shift needs a number for each pool.",
        )?;
        let importance = self.effective_importance(&Counts::default());
        let (Converged { state, priors, cautious, power, gram }, is_binary) =
            (converged, self.family == Family::Binary);
        let seen = self.residuals(&state, power, &importance, runtime)?;
        let working = self.working(&state, seen, power, &importance, runtime)?;
        let equations = self.linearise(&state, &working, gram, runtime)?;
        let (gram, Working { weights, residuals, tamed, unseen }) = (&equations.gram, working);
        let cautious: Vec<Prior> = cautious.iter().map(Prior::centred).collect();
        let posterior = Posterior::new(gram, &cautious)?;
        let white = posterior.white_covariance();
        let bread = posterior.covariance(&white);
        // The cautious priors have a fit of their own, and its distance counts as bias.
        let shift = posterior.mean(&equations) - &state.coefficients;

        let leverages = self.by_row(&state, runtime, |pool, row| {
            (weights[pool] * row.form(&bread)).clamp(0.0, 0.99)
        })?;
        let residuals = self.by_row(&state, runtime, |pool, row| {
            let residual = residuals[pool] - row.dot(shift.as_slice());
            // A pool that raises a mean by the share d raises its logarithm by only log(1 + d).
            let rise = leverages[pool] * residual / state.fitted[pool];
            if self.family.is_linear() || rise < 1e-9 {
                residual
            } else {
                residual * rise.ln_1p() / rise
            }
        })?;
        let pools = 0..residuals.len();
        let left: f64 = pools.clone().map(|pool| importance[pool] * (1.0 - leverages[pool])).sum();
        let squares = |values: &[f64]| {
            unseen + pools.clone().map(|pool| weights[pool] * values[pool].powi(2)).sum::<f64>()
        };
        let dispersion = if is_binary { 1.0 } else { squares(&residuals) / left };

        // A pool with few peers may have a small residual by chance. So its variance is topped up
        // toward the model's, which widens limits about as Student's t would for those peers.
        let variances = self.by_pool(runtime, |pool| {
            let (weight, leverage) = (weights[pool], leverages[pool]);
            let observed = (weight * residuals[pool]).powi(2) / (1.0 - leverage);
            let shortfall = (dispersion * weight * importance[pool] - observed).max(0.0);
            let top_up = shortfall * (PEERS * leverage / (1.0 + PEERS * leverage)).max(leverage);
            match (self.clusters.is_some(), is_binary) {
                (true, _) => top_up,
                (false, true) => weight * importance[pool],
                (false, false) => observed + top_up,
            }
        })?;
        let mut meat = self.equations(&state, &variances, &residuals, runtime)?.gram;
        let mut freedom = if is_binary { MANY } else { left.max(1.0) };
        if let Some(clusters) = &self.clusters {
            let sandwich = Clustered {
                model: self,
                state: &state,
                weights: &weights,
                residuals: &residuals,
                bread: &bread,
            };
            meat += sandwich.meat(clusters, runtime)?;
            let sizes =
                || clusters.iter().map(|pools| importance[pools.clone()].iter().sum::<f64>());
            let effective =
                sizes().sum::<f64>().powi(2) / sizes().map(|size| size * size).sum::<f64>();
            freedom = freedom.min(effective - 1.0).max(1.0);
        }

        let mut pulls = DMatrix::zeros(gram.nrows(), shifts.len());
        for (shift, mut pull) in shifts.iter().zip(pulls.column_iter_mut()) {
            let score =
                |pool: usize| weights[pool] * shift[labels[pool] as usize] / self.scale.unit;
            pull.copy_from(&self.row_sum(&state, runtime, score)?);
        }
        meat.gemm(1.0, &pulls, &pulls.transpose(), 1.0);

        // The priors are in units of the noise that their evidence saw, with its tail cut short.
        let unit = if is_binary { 1.0 } else { dispersion.min(squares(&tamed) / left) };
        let mut covariance = &bread * (&meat - unit * gram) * &bread + unit * &bread;
        covariance.ger(f64::from(self.stands_alone), &shift, &shift, 1.0);
        let scores = Scores {
            model: self,
            equations: &equations,
            posterior: &posterior,
            priors: &cautious,
            white: &white,
            meat: &meat,
            dispersion: unit,
            freedom,
        };
        let p_values =
            runtime.map(hypotheses.len(), |index| Ok(scores.p_value(&hypotheses[index])))?;

        let own = Posterior::new(gram, &priors)?;
        let own = own.covariance(&own.white_covariance());
        let hat = own.component_mul(gram).row_sum();
        let (factor, mut people) = (self.unit_change().0, None);
        if self.family == Family::Concentration && self.stands_alone {
            let left = (1.0 - hat.sum() / importance.iter().sum::<f64>()).max(0.5);
            let pools = Pools::new(self, &state, &importance, left, runtime)?;
            let at = pools.fit(runtime)?;
            let mean = MeanFit {
                weights: &weights,
                residuals: &residuals,
                bread: &bread,
                covariance: &covariance,
            };
            covariance = pools.joint_covariance(at, &mean, runtime)?;
            people = Some(pools.people(at, runtime)?);
        }
        let uncertainty = Uncertainty {
            covariance: (&covariance + covariance.transpose()) * (0.5 * factor * factor),
            freedom,
            spread: dispersion.sqrt() * self.scale.unit,
            level: self.scale.unit,
            flexibility: blocks
                .iter()
                .map(|placed| hat.columns_range(placed.columns.clone()).sum())
                .collect(),
            p_values,
            people,
            drifts: own * pulls * factor,
        };
        Ok((
            Solution { coefficients: self.restore(state.coefficients), priors, power },
            uncertainty,
        ))
    }
}

struct Clustered<'a> {
    model: &'a Model,
    state: &'a State,
    weights: &'a [f64],
    residuals: &'a [f64],
    bread: &'a DMatrix<f64>,
}

impl Clustered<'_> {
    /// The sum over clusters of the square of their scores.
    fn meat(&self, clusters: &[Range<usize>], runtime: Runtime) -> Result<DMatrix<f64>> {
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
                self.model.fill_row(self.state, pool, &mut row);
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
