//! `marginal`: the marginal-integration estimator, equation (2.5). It minimises
//!
//!   sum over people of  w_i K_i (R_i - f(X_i))^2,  R_i = (Z_j - (1 - v_i) M) / v_i,
//!
//! where j is the person's pool, and M is the mean of the results, weighted by c_j u_j. The other
//! symbols are in [`super`]. With equal shares, R_i is the paper's c_j Z_j - (c_j - 1) M.
//!
//! In the pseudo response R_i, the overall mean stands in for the person's pool mates. Under
//! random pooling that is their expected response, so R_i has the curve as its mean, by equation
//! (2.4), but for the error in M.

use std::ops::Range;
use std::sync::Arc;

use super::{CarriedRow, Ordinary};
use crate::error::Result;
use crate::local::kernel::Kernel;
use crate::local::window::Cursor;
use crate::local::{Estimator, LeaveOut, Mates, Row, Systems, Triangle, powers};
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::window;
use crate::pooling::{Counts, Pooling, Sites};
use crate::sample::Sample;
use crate::settings::Settings;

#[derive(Debug)]
pub(crate) struct Marginal {
    sample: Arc<Sample>,
    counts: Counts,
    pub overall_mean: f64,
    kernel: Kernel,
    ordinary: Ordinary,
}

/// Each person's pseudo response R_i and weight w_i, for any number of covariates.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PseudoResponses<'a> {
    pooling: &'a Pooling,
    counts: &'a Counts,
    overall_mean: f64,
}

impl<'a> PseudoResponses<'a> {
    pub fn new(pooling: &'a Pooling, counts: &'a Counts) -> Self {
        let (mut sum, mut total) = (0.0, 0.0);
        // With pools of one the mean cancels, and an outlier in it would only add rounding error.
        if pooling.largest_pool > 1 {
            for (number, pool) in pooling.pools.iter().enumerate() {
                sum += counts.of(number) * pool.weight * pool.z;
                total += counts.of(number) * pool.weight;
            }
        }
        Self { pooling, counts, overall_mean: if total > 0.0 { sum / total } else { 0.0 } }
    }

    #[inline(always)]
    pub fn weight(&self, person: usize) -> f64 {
        self.pooling.weight[person] * self.counts.of(self.pooling.pool_of[person] as usize)
    }

    #[inline(always)]
    pub fn response(&self, person: usize) -> f64 {
        self.unmix(self.pooling.z[person], self.pooling.share[person])
    }

    #[inline(always)]
    fn unmix(&self, z: f64, share: f64) -> f64 {
        (z - (1.0 - share) * self.overall_mean) / share
    }

    /// Writes weight times response for a run of people.
    fn weighted_responses(&self, people: Range<usize>, out: &mut [f64]) {
        let Pooling { weight, z, share, pool_of, .. } = self.pooling;
        let pairs = out.iter_mut().zip(&z[people.clone()]);
        // Columns that are constant are not read.
        if self.pooling.is_even && !self.pooling.has_volumes {
            pairs.for_each(|(out, &z)| *out = self.unmix(z, share[0]));
        } else {
            pairs
                .zip(&share[people.clone()])
                .for_each(|((out, &z), &share)| *out = self.unmix(z, share));
        }
        if self.pooling.has_weights {
            out.iter_mut().zip(&weight[people.clone()]).for_each(|(out, weight)| *out *= weight);
        }
        if let Some(counts) = &self.counts.0 {
            out.iter_mut()
                .zip(&pool_of[people])
                .for_each(|(out, &pool)| *out *= counts[pool as usize]);
        }
    }
}

impl Marginal {
    /// Each person carries their own row, with the weight w_i.
    pub fn carried_row(pooling: &Pooling, person: usize) -> CarriedRow {
        CarriedRow::own(pooling.weight[person])
    }

    pub fn new(
        sample: Arc<Sample>,
        settings: Settings,
        counts: Counts,
        runtime: Runtime,
    ) -> Result<Self> {
        let people = PseudoResponses::new(&sample, &counts);
        // Most often each person is a row of their own, with the weight that the sample holds.
        let is_plain = !sample.has_ties() && people.counts.0.is_none();
        let weights = if is_plain {
            Arc::clone(&sample.weight)
        } else {
            Arc::new(sample.site_sums(runtime, |people_at, out| {
                out.iter_mut()
                    .zip(people_at)
                    .for_each(|(out, person)| *out = people.weight(person));
            })?)
        };
        let sums = sample.site_sums(runtime, |range, out| people.weighted_responses(range, out))?;
        Ok(Self {
            overall_mean: people.overall_mean,
            kernel: settings.kernel,
            ordinary: Ordinary::new(Arc::clone(&sample), settings, weights, sums, runtime)?,
            sample,
            counts,
        })
    }

    #[inline(always)]
    pub fn people(&self) -> PseudoResponses<'_> {
        PseudoResponses {
            pooling: &self.sample,
            counts: &self.counts,
            overall_mean: self.overall_mean,
        }
    }

    /// A person's row in the fit at `point`.
    #[inline(always)]
    pub fn row<const P: usize>(
        &self,
        person: usize,
        point: f64,
        origin: f64,
        bandwidth: f64,
    ) -> Row<P> {
        let x = self.sample.x[person];
        let weight = self.people().weight(person) * self.kernel.weight(x - point, bandwidth);
        Row::new(weight, powers(x - origin), self.people().response(person))
    }
}

impl Estimator for Marginal {
    type Cursor = Cursor;

    fn fill(
        &self,
        cursor: &mut Cursor,
        points: &[f64],
        bandwidth: f64,
        retry: bool,
        systems: &mut Systems,
    ) {
        self.ordinary.fill(cursor, points, bandwidth, retry, systems);
    }

    fn can_retry(&self) -> bool {
        self.ordinary.can_retry()
    }

    fn factorise<const P: usize>(&self, _: &mut Cursor, point: f64, bandwidth: f64) -> Triangle<P> {
        self.ordinary.triangle(point, bandwidth)
    }
}

impl LeaveOut for Marginal {
    fn mates(&self, whole_pool: bool) -> Option<Mates> {
        (!whole_pool || self.sample.largest_pool == 1).then_some(Mates::Ignored)
    }

    #[inline(always)]
    fn own_rows<const P: usize>(
        &self,
        person: usize,
        whole_pool: bool,
        origin: f64,
        bandwidth: f64,
        mut visit: impl FnMut(Row<P>),
    ) {
        let (people, sample) = (self.people(), &self.sample);
        let point = sample.x[person];
        if whole_pool {
            for mate in sample.people_of(sample.pool_of[person] as usize) {
                if (sample.x[mate] - point).abs() < self.kernel.support() * bandwidth {
                    visit(self.row(mate, point, origin, bandwidth));
                }
            }
        } else {
            visit(Row::new(people.weight(person), powers(point - origin), people.response(person)));
        }
    }

    fn other_rows<const P: usize>(
        &self,
        person: usize,
        whole_pool: bool,
        bandwidth: f64,
        mut visit: impl FnMut(Row<P>),
    ) {
        let sample = &self.sample;
        let point = sample.x[person];
        for other in window(&sample.x, point, self.kernel.support() * bandwidth) {
            if other != person && !(whole_pool && sample.pool_of[other] == sample.pool_of[person]) {
                visit(self.row(other, point, point, bandwidth));
            }
        }
    }
}
