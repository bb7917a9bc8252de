//! The pools as `backfit` weighs them.

use std::sync::Arc;

use super::basis::Basis;
use super::widening::{Kind, Widening, pool_kinds};
use crate::error::{Error, Result};
use crate::kernel::Kernel;
use crate::sample::{Counts, Sample};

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
    kinds: Vec<Kind>,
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
            kinds: pool_kinds(sample),
        };
        if pools.x().first() == pools.x().last() { Err(Error::NotIdentified) } else { Ok(pools) }
    }

    /// The sorted covariates of the people who count.
    pub fn x(&self) -> &[f64] {
        self.counted.as_deref().unwrap_or(&self.sample.x)
    }

    pub fn widening(&self, terms: usize, kernel: Kernel) -> Result<Widening> {
        Widening::new(&self.sample, &self.kinds, &self.counts, terms, kernel)
            .ok_or(Error::NotIdentified)
    }

    /// Each pool's mean of a curve, given at the distinct x.
    pub fn means(&self, curve: &[f64]) -> Vec<f64> {
        let sample = &self.sample;
        let mut means = vec![0.0; sample.pools.len()];
        for ((&pool, &value), share) in
            sample.pool_of.iter().zip(&sample.value_of).zip(&sample.share)
        {
            means[pool as usize] += share * curve[value as usize];
        }
        means
    }

    /// The smoother's input at each distinct x: the weight, and the weighted sum of the pseudo
    /// responses m(x) + Z - (the pool's mean of m). `results` is Z, or nothing for Z = 0.
    pub fn pseudo_totals(&self, curve: &[f64], results: Option<&[f64]>) -> Vec<[f64; 2]> {
        let sample = &self.sample;
        let mut residuals = self.means(curve);
        for (pool, residual) in residuals.iter_mut().enumerate() {
            *residual =
                self.weights[pool] * (results.map_or(0.0, |results| results[pool]) - *residual);
        }
        let mut totals: Vec<[f64; 2]> =
            self.value_weights.iter().zip(curve).map(|(&weight, m)| [weight, weight * m]).collect();
        for ((&pool, &value), share) in
            sample.pool_of.iter().zip(&sample.value_of).zip(&sample.share)
        {
            totals[value as usize][1] += share * residuals[pool as usize];
        }
        totals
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
