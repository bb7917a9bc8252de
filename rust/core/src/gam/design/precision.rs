//! Each term's expected squared error, for any pools.
//!
//! A term's error is that of its part of everyone's predictor, about its mean. With V the posterior
//! covariance, and S the term's own block of M about the mean, the sum of its squares is tr(S V).

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::roster::{RIDGE, Roster, at_zero};
use crate::error::{Result, ensure};
use crate::gam::solver::Eliminated;
use crate::gam::study::{Levels, Members, Rows};
use crate::gam::terms::Grouping;
use crate::numeric::runtime::Runtime;
use crate::pooling::Study;

/// The pools say nothing of a term if they take less than this share off its prior's variance.
const NOTHING: f64 = 1e-3;
/// Some flat direction of a term is unseen if the ridge accounts for this share of its variance.
const UNSEEN: f64 = 0.05;

/// What the lab would measure.
#[derive(Debug, Clone, Copy)]
pub struct Assays<'a> {
    /// Each person's pool, as a position in `precisions`.
    pub pools: &'a [i64],
    /// Within a pool, these are in proportion to its derivative by each member's predictor.
    pub volumes: &'a [f64],
    /// The information in each pool about its members' common level. One person alone has about 1.
    pub precisions: &'a [f64],
}

impl Roster<'_> {
    /// The expected sum of squared errors of some terms, each given by its blocks, and then of each
    /// random effect. It is infinite for a term that the pools cannot identify.
    pub fn errors(
        &self,
        terms: &[Vec<usize>],
        Assays { pools, volumes, precisions }: Assays,
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        ensure(
            terms.iter().flatten().all(|&block| block < self.of_blocks.len())
                && precisions.iter().all(|each| (0.0..1e100).contains(each)),
            "Each term needs its blocks, and each pool a precision.",
        )?;
        let study = Study { pools, z: precisions, volumes: Some(volumes), weights: None };
        let (predictor, members) = (Arc::clone(&self.rows.predictor), Members::PLAIN);
        let rows =
            Rows::new(predictor, self.inputs, self.groupings, study, members, None, runtime)?;
        let (state, weights) = (at_zero(&rows, runtime)?, &rows.results);
        let mut gram = rows.equations(&state, weights, weights, runtime)?.gram;
        let mut eliminated = None;
        if let Some(levels) = &rows.levels {
            let own = levels.gram(&rows, &state, weights, runtime)?;
            let priors = vec![self.level_variance.recip(); levels.len()];
            let found = Eliminated::new(levels, &own, priors)?;
            gram -= &found.loadings * own.border.transpose();
            eliminated = Some((levels, found));
        }
        let information = self.directions.transpose() * (gram * &self.directions);
        let n_flat = rows.predictor.n_flat();
        let ridge = RIDGE * information.diagonal().rows(0, n_flat).max().max(1e-3);
        let whitener = self.whitener(information)?;
        let (covariance, scatter) = (whitener.transpose() * &whitener, self.scatter());

        let mut errors = Vec::new();
        for blocks in terms {
            let own = Vec::from_iter(blocks.iter().flat_map(|&at| self.of_blocks[at].clone()));
            let (scatter, part) =
                (scatter.select_rows(&own).select_columns(&own), covariance.select_rows(&own));
            let (error, flat) = (scatter.dot(&part.select_columns(&own)), part.columns(0, n_flat));
            let of_ridge = ridge * (&scatter * flat).dot(&flat);
            let has_flat = own.iter().any(|&at| at < n_flat);
            let is_seen = of_ridge < UNSEEN * error
                && (has_flat || error < (1.0 - NOTHING) * scatter.trace());
            errors.push(if is_seen { error } else { f64::INFINITY });
        }
        if let Some((levels, eliminated)) = eliminated {
            let through = whitener * self.directions.transpose() * &eliminated.loadings;
            errors.extend(self.level_errors(levels, &eliminated, &through));
        }
        Ok(errors)
    }

    /// The effects have the covariance C^-1 + T'T, where T is their error `through` the coefficients.
    fn level_errors(
        &self,
        levels: &Levels,
        eliminated: &Eliminated,
        through: &DMatrix<f64>,
    ) -> Vec<f64> {
        let (pattern, n) = (&eliminated.pattern, self.n_people() as f64);
        let (inverse, mut first) = (pattern.inverse(&eliminated.factor), 0);
        let error = |grouping: &Grouping| {
            let mut sizes = DVector::zeros(levels.len());
            let place = |level: &i64| levels.places[first + *level as usize] as usize;
            grouping.levels.iter().for_each(|level| sizes[place(level)] += 1.0);
            first += grouping.count;
            let own = |at: usize| inverse[pattern.diagonal(at)] + through.column(at).norm_squared();
            let of_mean =
                sizes.dot(&eliminated.solve(sizes.clone())) + (through * &sizes).norm_squared();
            let error = (0..sizes.len()).map(|at| sizes[at] * own(at)).sum::<f64>() - of_mean / n;
            let prior = self.level_variance * (n - sizes.norm_squared() / n);
            if error < (1.0 - NOTHING) * prior { error } else { f64::INFINITY }
        };
        self.groupings.iter().map(error).collect()
    }
}
