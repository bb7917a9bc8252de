//! The pools as `backfit` weighs them.

use std::sync::Arc;

use super::basis::Basis;
use super::widening::Widening;
use crate::error::{Error, Result};
use crate::kernel::Kernel;
use crate::runtime::Runtime;
use crate::sample::{Counts, Sample};

/// Parallel passes split the people or pools into pieces of this length.
pub(super) const PIECE: usize = 1 << 13;

#[derive(Debug)]
pub(crate) struct Pools {
    pub sample: Arc<Sample>,
    pub counts: Counts,
    /// W_j: the pool's total sampling weight, or else its precision, times its count.
    pub weights: Vec<f64>,
    /// What the curve is fitted to, one value a pool.
    pub results: Vec<f64>,
    /// The sum of share times W_j over the people at each distinct x.
    pub value_weights: Vec<f64>,
    /// The covariates of the people whose pool is counted, unless that is everyone.
    counted: Option<Vec<f64>>,
    /// Which distinct x each of the sample's `members` has.
    member_values: Vec<u32>,
}

impl Pools {
    pub fn new(sample: &Arc<Sample>, counts: Counts) -> Result<Self> {
        let weights: Vec<f64> = (0..sample.pools.len())
            .map(|pool| counts.of(pool) * sample.backfit_weight(pool))
            .collect();
        let mut value_weights = vec![0.0; sample.values.len()];
        for (person, &value) in sample.value_of.iter().enumerate() {
            value_weights[value as usize] +=
                sample.share[person] * weights[sample.pool_of[person] as usize];
        }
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
            value_weights,
            counted,

            member_values: sample
                .member_person
                .iter()
                .map(|&person| sample.value_of[person as usize])
                .collect(),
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
        let sample = &self.sample;
        let mut means = vec![0.0; sample.pools.len()];
        runtime.for_pieces(&mut means, PIECE, |offset, means| {
            for (mean, pool) in means.iter_mut().zip(&sample.pools[offset..]) {
                let members =
                    sample.members[pool.range()].iter().zip(&self.member_values[pool.range()]);
                *mean = members.map(|(member, &value)| member.share * curve[value as usize]).sum();
            }
            Ok(())
        })?;
        Ok(means)
    }

    /// W (Z - the pool's mean of a curve). `results` is Z, or nothing for Z = 0.
    pub fn weighted_residuals(
        &self,
        curve: &[f64],
        results: Option<&[f64]>,
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let mut residuals = self.means(curve, runtime)?;
        for (pool, (residual, weight)) in residuals.iter_mut().zip(&self.weights).enumerate() {
            *residual = weight * (results.map_or(0.0, |results| results[pool]) - *residual);
        }
        Ok(residuals)
    }

    /// The smoother's input at each distinct x: the weight, and the weighted sum of the pseudo
    /// responses m(x) + Z - (the pool's mean of m).
    pub fn pseudo_totals(
        &self,
        curve: &[f64],
        results: Option<&[f64]>,
        runtime: Runtime,
    ) -> Result<Vec<[f64; 2]>> {
        let residuals = self.weighted_residuals(curve, results, runtime)?;
        let mut totals = vec![[0.0; 2]; curve.len()];
        runtime.for_pieces(&mut totals, PIECE, |first, totals| {
            self.fill_totals(curve, &residuals, first, totals);
            Ok(())
        })?;
        Ok(totals)
    }

    /// The same, for the distinct x from `first` on.
    pub fn fill_totals(
        &self,
        curve: &[f64],
        residuals: &[f64],
        first: usize,
        totals: &mut [[f64; 2]],
    ) {
        let sample = &self.sample;
        for (total, (&weight, m)) in
            totals.iter_mut().zip(self.value_weights[first..].iter().zip(&curve[first..]))
        {
            *total = [weight, weight * m];
        }
        let people = sample.people_at(first..first + totals.len());
        let (pools, values) = (&sample.pool_of[people.clone()], &sample.value_of[people.clone()]);
        for ((&pool, &value), share) in pools.iter().zip(values).zip(&sample.share[people]) {
            totals[value as usize - first][1] += share * residuals[pool as usize];
        }
    }
}

impl Sample {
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
