//! The pools as `backfit` weighs them.

use std::ops::Range;
use std::sync::Arc;

use super::widening::Widening;
use crate::error::{Error, Result};
use crate::gam::Basis;
use crate::local::kernel::Kernel;
use crate::numeric::runtime::Runtime;
use crate::sample::{Counts, Sample};

/// Parallel passes split the people or pools into pieces of this length.
pub(super) const PIECE: usize = 1 << 12;

#[derive(Debug)]
pub(crate) struct Pools {
    pub sample: Arc<Sample>,
    pub counts: Counts,
    /// W_j: the pool's total sampling weight, or else its precision, times its count.
    pub weights: Vec<f64>,
    /// What the curve is fitted to, one value a pool.
    pub results: Vec<f64>,
    /// The sum of share times W_j over the people at each distinct x.
    pub value_weights: Arc<Vec<f64>>,
    /// The covariates of the people whose pool is counted, unless that is everyone.
    counted: Option<Vec<f64>>,
    /// Which distinct x each of the sample's `members` has, if any are tied.
    member_values: Option<Vec<u32>>,
}

impl Pools {
    pub fn new(sample: &Arc<Sample>, counts: Counts, runtime: Runtime) -> Result<Self> {
        let weights: Vec<f64> = (0..sample.pools.len())
            .map(|pool| counts.of(pool) * sample.backfit_weight(pool))
            .collect();
        let value_weights =
            sample.value_sums(runtime, |people, out| sample.hand_out(&weights, people, out))?;
        let counted = counts.0.as_ref().map(|counts| {
            let people = sample.x.iter().zip(&sample.pool_of);
            people.filter(|(_, pool)| counts[**pool as usize] > 0.0).map(|(&x, _)| x).collect()
        });
        let results = sample.pools.iter().map(|pool| pool.z).collect();
        let pools = Self {
            sample: Arc::clone(sample),
            counts,
            weights,
            results,
            value_weights: Arc::new(value_weights),
            counted,
            member_values: sample.has_ties().then(|| {
                sample
                    .member_person
                    .iter()
                    .map(|&person| sample.value_of[person as usize])
                    .collect()
            }),
        };
        if pools.x().first() == pools.x().last() { Err(Error::NotIdentified) } else { Ok(pools) }
    }

    /// The sorted covariates of the people who count.
    pub fn x(&self) -> &[f64] {
        self.counted.as_deref().unwrap_or(&self.sample.x)
    }

    pub fn widening(&self, terms: usize, kernel: Kernel, narrowest: f64) -> Result<Widening> {
        Widening::new(&self.sample, &self.counts, terms, kernel, narrowest)
            .ok_or(Error::NotIdentified)
    }

    /// Each pool's mean of a curve, given at the distinct x.
    pub fn means(&self, curve: &[f64], runtime: Runtime) -> Result<Vec<f64>> {
        self.map_means(curve, runtime, |_, mean| mean)
    }

    /// W (Z - the pool's mean of a curve). `results` is Z, or nothing for Z = 0.
    pub fn weighted_residuals(
        &self,
        curve: &[f64],
        results: Option<&[f64]>,
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        self.map_means(curve, runtime, |pool, mean| {
            self.weights[pool] * (results.map_or(0.0, |results| results[pool]) - mean)
        })
    }

    fn map_means(
        &self,
        curve: &[f64],
        runtime: Runtime,
        finish: impl Fn(usize, f64) -> f64 + Sync,
    ) -> Result<Vec<f64>> {
        let sample = &self.sample;
        let values = self.member_values.as_ref().unwrap_or(&sample.member_person);
        let mut means = vec![0.0; sample.pools.len()];
        runtime.for_pieces(&mut means, PIECE, |offset, means| {
            let mut fetched = Vec::new();
            // A loop that does nothing but fetch has many jumps in memory under way at once.
            for (first, means) in (offset..).step_by(256).zip(means.chunks_mut(256)) {
                let start = sample.places_of(first).start;
                let members = start..sample.places_of(first + means.len() - 1).end;
                fetched.clear();
                fetched.extend(values[members.clone()].iter().map(|&value| curve[value as usize]));
                if sample.is_paired() && !sample.has_volumes {
                    for ((pool, mean), [a, b]) in (first..).zip(means).zip(fetched.as_chunks().0) {
                        *mean = finish(pool, 0.5 * (a + b));
                    }
                    continue;
                }
                fetched
                    .iter_mut()
                    .zip(&sample.members[members])
                    .for_each(|(m, member)| *m *= member.share);
                for (pool, mean) in (first..).zip(means) {
                    let places = sample.places_of(pool);
                    *mean = finish(
                        pool,
                        fetched[places.start - start..places.end - start].iter().sum(),
                    );
                }
            }
            Ok(())
        })?;
        Ok(means)
    }

    /// At each distinct x, the weighted sum of the pseudo responses m(x) + Z - (the pool's mean of m).
    pub fn pseudo_sums(
        &self,
        curve: &[f64],
        results: Option<&[f64]>,
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let residuals = self.weighted_residuals(curve, results, runtime)?;
        let mut sums = vec![0.0; curve.len()];
        runtime.for_pieces(&mut sums, PIECE, |first, sums| {
            self.fill_pseudo_sums(curve, &residuals, first, sums);
            Ok(())
        })?;
        Ok(sums)
    }

    /// The same, into zeros, for the distinct x from `first` on.
    pub fn fill_pseudo_sums(
        &self,
        curve: &[f64],
        residuals: &[f64],
        first: usize,
        sums: &mut [f64],
    ) {
        let sample = &self.sample;
        sample.fill_value_sums(first, sums, |people, out| sample.hand_out(residuals, people, out));
        let own = self.value_weights[first..].iter().zip(&curve[first..]);
        sums.iter_mut().zip(own).for_each(|(sum, (weight, m))| *sum += weight * m);
    }
}

impl Sample {
    /// Writes each of some people's share of a number that their pool has.
    fn hand_out(&self, by_pool: &[f64], people: Range<usize>, out: &mut [f64]) {
        let people = self.pool_of[people.clone()].iter().zip(&self.share[people]);
        for (out, (&pool, share)) in out.iter_mut().zip(people) {
            *out = share * by_pool[pool as usize];
        }
    }

    pub(crate) fn backfit_weight(&self, pool: usize) -> f64 {
        if self.has_weights { self.pools[pool].weight } else { 1.0 / self.noise_factor(pool) }
    }
}

/// Working memory for a row of AB.
pub(crate) struct SparseRow {
    entries: Vec<(usize, f64)>,
    dense: Vec<f64>,
}

impl SparseRow {
    pub fn new(size: usize) -> Self {
        Self { entries: Vec::new(), dense: vec![0.0; size] }
    }

    /// The pool's mean of the interpolation weights, as (node, weight). A node may repeat.
    #[inline(always)]
    pub fn of_pool(&mut self, sample: &Sample, basis: &Basis, pool: usize) -> &[(usize, f64)] {
        self.entries.clear();
        let members = sample.members_of(pool);
        for member in members {
            self.entries.extend(
                basis.at(member.x).pairs().map(|(node, weight)| (node, member.share * weight)),
            );
        }
        // Merging repeats bounds the cost of a large pool.
        if members.len() > 2 {
            self.entries.iter().for_each(|&(node, weight)| self.dense[node] += weight);
            self.entries.retain_mut(|(node, weight)| {
                *weight = std::mem::take(&mut self.dense[*node]);
                *weight != 0.0
            });
        }
        &self.entries
    }
}
