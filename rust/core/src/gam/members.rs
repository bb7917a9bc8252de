//! Rows that do not stand for exactly one person.
//!
//! A row may stand for several people who are alike. Or a person, whose covariate was measured with
//! error, may have a row for each of their possible selves, with its chance for a volume. A pool's
//! mean is the same sum over rows either way. Its variance needs the share v of one person:
//!
//!   var Z = sum v^2 (phi E mu^p + var mu),
//!
//! where E and var are over that person's selves. The last part is called the blur.

use std::sync::Arc;

use super::model::Model;
use super::passes::State;
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::pooling::Pooling;

/// However well the blur explains the residuals, the people's own noise keeps this share.
const LEAST_OWN: f64 = 0.02;

/// Whom a study's rows stand for. Their volumes and weights must already allow for it.
#[derive(Debug, Clone, Copy)]
pub struct Members<'a> {
    /// The number of people on each row.
    pub counts: Option<&'a [f64]>,
    /// The number of consecutive rows that each person has.
    pub selves: usize,
    /// Some rows, with repeats, that are spread over the covariates as people are.
    pub typical: Option<&'a [u32]>,
}

impl Members<'_> {
    /// A row for each person.
    pub const PLAIN: Self = Self { counts: None, selves: 1, typical: None };

    /// v for each of the pooling's people, who are these of the study's rows.
    pub(super) fn own_shares(
        &self,
        pooling: &Pooling,
        rows: &[u32],
        n_rows: usize,
    ) -> Result<Arc<Vec<f64>>> {
        let is_count = |count: &f64| (1.0..1e15).contains(count);
        ensure(
            self.selves > 0
                && (0..pooling.n_pools())
                    .all(|pool| pooling.places_of(pool).len().is_multiple_of(self.selves))
                && self.counts.is_none_or(|all| all.len() == n_rows && all.iter().all(is_count))
                && self.typical.is_none_or(|all| all.iter().all(|&row| (row as usize) < n_rows)),
            "The rows do not match the people whom they stand for.",
        )?;
        if self.counts.is_none() && self.selves == 1 {
            return Ok(Arc::clone(&pooling.share));
        }
        let people = pooling.share.chunks(self.selves).zip(rows.chunks(self.selves));
        let shares = people.flat_map(|(shares, rows)| {
            let count = self.counts.map_or(1.0, |counts| counts[rows[0] as usize]);
            std::iter::repeat_n(shares.iter().sum::<f64>() / count, self.selves)
        });
        Ok(Arc::new(shares.collect()))
    }
}

/// One person, or several who are alike, in their pool.
pub(super) struct Person {
    /// The sum of v^2.
    pub square: f64,
    /// The mean and the variance of mu over their selves.
    pub mean: f64,
    pub variance: f64,
}

impl Model {
    pub(super) fn people_in(&self, state: &State, pool: usize) -> impl Iterator<Item = Person> {
        self.pooling.places_of(pool).step_by(self.selves).map(|first| {
            let own = first..first + self.selves;
            let (shares, means) = (&self.pooling.share[own.clone()], &state.means[own]);
            if let ([share], &[mean]) = (shares, means) {
                return Person { square: share * self.own_share[first], mean, variance: 0.0 };
            }
            let total: f64 = shares.iter().sum();
            let expected = |value: &dyn Fn(f64) -> f64| {
                shares.iter().zip(means).map(|(share, &mu)| share * value(mu)).sum::<f64>() / total
            };
            let mean = expected(&|mu| mu);
            let variance = expected(&|mu| (mu - mean).powi(2));
            Person { square: total * self.own_share[first], mean, variance }
        })
    }

    /// Each pool's blur over the rest of its variance. phi is fitted to the squared residuals.
    pub(super) fn relative_blur(
        &self,
        state: &State,
        squares: &[f64],
        power: f64,
        importance: &[f64],
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let precisions = self.weights(state, power, &vec![1.0; squares.len()], runtime)?;
        let blurs = self.by_pool(runtime, |pool| {
            let parts = self.people_in(state, pool).map(|each| each.square * each.variance);
            precisions[pool] * parts.sum::<f64>()
        })?;
        let mean = |weight: &dyn Fn(usize) -> f64, value: &dyn Fn(usize) -> f64| {
            let parts = (0..blurs.len()).map(|pool| (importance[pool] * weight(pool), value(pool)));
            let (total, sum) = parts.fold((0.0, 0.0), |(a, b), (w, each)| (a + w, b + w * each));
            sum / total
        };
        let square = |pool: usize| precisions[pool] * squares[pool];
        let least = (LEAST_OWN * mean(&|_| 1.0, &|pool| blurs[pool])).max(1e-100);
        let mut phi = mean(&|_| 1.0, &square).max(least);
        for _ in 0..6 {
            let weight = |pool: usize| (1.0 + blurs[pool] / phi).powi(-2);
            phi = mean(&weight, &|pool| square(pool) - blurs[pool]).max(least).max(phi / 4.0);
        }
        Ok(blurs.into_iter().map(|blur| blur / phi).collect())
    }
}
