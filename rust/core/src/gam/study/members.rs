//! Rows that do not stand for exactly one person.
//!
//! A row may stand for several people who are alike. Or a person, whose covariate was measured with
//! error, may have a row for each quadrature node of its true value, with the node's posterior
//! weight for a volume. A pool's mean is the same sum over rows either way. Its variance needs the
//! share v of one person:
//!
//!   var Z = sum v^2 (phi E mu^p + var mu),
//!
//! where E and var are given that person's reading.

use std::sync::Arc;

use super::{Rows, State};
use crate::error::{Result, ensure};
use crate::pooling::Pooling;

/// Whom a study's rows stand for. Their volumes and weights must already allow for it.
#[derive(Debug, Clone, Copy)]
pub struct Members<'a> {
    /// The number of people on each row.
    pub counts: Option<&'a [f64]>,
    /// The number of consecutive rows that each person has.
    pub quadrature_nodes: usize,
    /// How often to take each row, for rows that are spread over the covariates as people are.
    pub repeats: Option<&'a [u32]>,
    /// What is known to be added to each row's predictor, beside the blocks.
    pub offsets: Option<&'a [f64]>,
}

impl Members<'_> {
    /// A row for each person.
    pub const PLAIN: Self =
        Self { counts: None, quadrature_nodes: 1, repeats: None, offsets: None };

    /// v for each of the pooling's people, who are these of the study's rows.
    pub(super) fn own_shares(
        &self,
        pooling: &Pooling,
        rows: &[u32],
        n_rows: usize,
    ) -> Result<Arc<Vec<f64>>> {
        let is_count = |count: &f64| (1.0..1e15).contains(count);
        ensure(
            self.quadrature_nodes > 0
                && (0..pooling.n_pools()).all(|pool| {
                    pooling.places_of(pool).len().is_multiple_of(self.quadrature_nodes)
                })
                && self.counts.is_none_or(|all| all.len() == n_rows && all.iter().all(is_count))
                && self.offsets.is_none_or(|all| all.len() == n_rows)
                && self.repeats.is_none_or(|all| all.len() == n_rows),
            "The rows do not match the people whom they stand for.",
        )?;
        if self.counts.is_none() && self.quadrature_nodes == 1 {
            return Ok(Arc::clone(&pooling.share));
        }
        let people =
            pooling.share.chunks(self.quadrature_nodes).zip(rows.chunks(self.quadrature_nodes));
        let shares = people.flat_map(|(shares, rows)| {
            let count = self.counts.map_or(1.0, |counts| counts[rows[0] as usize]);
            std::iter::repeat_n(shares.iter().sum::<f64>() / count, self.quadrature_nodes)
        });
        Ok(Arc::new(shares.collect()))
    }
}

/// One person, or several who are alike, in their pool.
pub(in crate::gam) struct Person {
    /// The sum of v^2.
    pub square: f64,
    /// The mean and the variance of mu given their reading.
    pub mean: f64,
    pub variance: f64,
    /// What random effects multiply the mean by.
    pub effect: f64,
}

impl Rows {
    pub(in crate::gam) fn people_in(
        &self,
        state: &State,
        pool: usize,
    ) -> impl Iterator<Item = Person> {
        self.pooling.places_of(pool).step_by(self.quadrature_nodes).map(|first| {
            let own = first..first + self.quadrature_nodes;
            let (shares, means) = (&self.pooling.share[own.clone()], &state.means[own]);
            let effect = state.typical_means.get(first).map_or(1.0, |typical| means[0] / typical);
            if let ([share], &[mean]) = (shares, means) {
                return Person {
                    square: share * self.own_share[first],
                    mean,
                    variance: 0.0,
                    effect,
                };
            }
            let total: f64 = shares.iter().sum();
            let expected = |value: &dyn Fn(f64) -> f64| {
                shares.iter().zip(means).map(|(share, &mu)| share * value(mu)).sum::<f64>() / total
            };
            let mean = expected(&|mu| mu);
            let variance = expected(&|mu| (mu - mean).powi(2));
            Person { square: total * self.own_share[first], mean, variance, effect }
        })
    }
}
