//! The pools as `backfit` weighs them.

use std::fmt::Debug;
use std::sync::Arc;

use super::noise::Noise;
use super::widening::Widening;
use crate::error::{Error, Result};
use crate::gam::Basis;
use crate::local::kernel::Kernel;
use crate::numeric::runtime::Runtime;
use crate::pooling::{Counts, Pooling, Sites};
use crate::sample::Sample;

/// Parallel passes split the people or pools into pieces of this length.
pub(super) const PIECE: usize = 1 << 12;
/// GCV charges this much for each degree of freedom, which curbs its habit of undersmoothing.
const GCV_PENALTY: f64 = 1.4;

/// The sites of a curve or a surface.
pub(crate) trait Support: Sites {
    /// What the fit keeps about the people whose pool is counted.
    type Counted: Debug + Sync;

    /// Fails if those people are all at one site.
    fn counted(&self, counts: &Counts) -> Result<Self::Counted>;
}

impl Support for Sample {
    /// Their covariates, unless they are everyone.
    type Counted = Option<Vec<f64>>;

    fn counted(&self, counts: &Counts) -> Result<Self::Counted> {
        let counted: Self::Counted = counts.0.as_ref().map(|counts| {
            let people = self.x.iter().zip(&self.pool_of);
            people.filter(|(_, pool)| counts[**pool as usize] > 0.0).map(|(&x, _)| x).collect()
        });
        let x = counted.as_deref().unwrap_or(&self.x);
        if x.first() == x.last() { Err(Error::NotIdentified) } else { Ok(counted) }
    }
}

impl Support for Pooling {
    type Counted = ();

    fn counted(&self, counts: &Counts) -> Result<()> {
        let mut counted = self.pool_of.iter().filter(|&&pool| counts.of(pool as usize) > 0.0);
        counted.nth(1).map(|_| ()).ok_or(Error::NotIdentified)
    }
}

/// W_j before it is counted: the pool's total sampling weight, or else its precision.
pub(crate) fn pool_weight(sites: &impl Sites, pool: usize) -> f64 {
    let pooling = sites.pooling();
    if pooling.has_weights { pooling.pools[pool].weight } else { 1.0 / sites.noise_factor(pool) }
}

#[derive(Debug)]
pub(crate) struct Pools<S: Support = Sample> {
    pub sample: Arc<S>,
    pub counts: Counts,
    noise: Option<Arc<Noise>>,
    /// W_j: [`pool_weight`] times the pool's count, over its relative noise.
    pub weights: Vec<f64>,
    /// What the curve is fitted to, one value a pool.
    pub results: Vec<f64>,
    /// The sum of share times W_j over the people at each site.
    pub site_weights: Arc<Vec<f64>>,
    counted: S::Counted,
    member_sites: Option<Vec<u32>>,
}

impl Pools {
    /// The sorted covariates of the people who count.
    pub fn x(&self) -> &[f64] {
        self.counted.as_deref().unwrap_or(&self.sample.x)
    }

    pub fn widening(
        &self,
        n_regressors: usize,
        kernel: Kernel,
        narrowest: f64,
    ) -> Result<Widening> {
        Widening::new(&self.sample, &self.counts, n_regressors, kernel, narrowest)
            .ok_or(Error::NotIdentified)
    }
}

impl<S: Support> Pools<S> {
    pub fn new(sample: &Arc<S>, counts: Counts, runtime: Runtime) -> Result<Self> {
        Self::with_noise(sample, counts, None, runtime)
    }

    pub fn with_noise(
        sample: &Arc<S>,
        counts: Counts,
        noise: Option<Arc<Noise>>,
        runtime: Runtime,
    ) -> Result<Self> {
        let pooling = sample.pooling();
        let relative = |pool: usize| noise.as_ref().map_or(1.0, |noise| noise.by_pool[pool]);
        let weights: Vec<f64> = (0..pooling.n_pools())
            .map(|pool| counts.of(pool) * pool_weight(&**sample, pool) / relative(pool))
            .collect();
        let site_weights =
            sample.site_sums(runtime, |people, out| pooling.hand_out(&weights, people, out))?;
        Ok(Self {
            sample: Arc::clone(sample),
            counted: sample.counted(&counts)?,
            counts,
            noise,
            weights,
            results: pooling.pools.iter().map(|pool| pool.z).collect(),
            site_weights: Arc::new(site_weights),
            member_sites: sample.member_sites(),
        })
    }

    /// A pool's variance, if that of a typical person were one.
    pub fn variance(&self, pool: usize) -> f64 {
        self.sample.noise_factor(pool)
            * self.noise.as_ref().map_or(1.0, |noise| noise.by_pool[pool])
    }

    /// The GCV score, from the weighted residual sum of squares and the trace of the hat matrix.
    pub fn gcv(&self, squares: f64, trace: f64) -> f64 {
        // The copies of a pool are left out together, so they count as fewer than their number.
        let counts = (0..self.weights.len()).map(|pool| self.counts.of(pool));
        let effective =
            counts.clone().sum::<f64>().powi(2) / counts.map(|count| count * count).sum::<f64>();
        squares
            / self.weights.iter().sum::<f64>()
            / (1.0 - GCV_PENALTY * trace / effective).max(0.0).powi(2)
    }

    /// Each pool's mean of a curve, given at the sites.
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
        let pooling = self.sample.pooling();
        let sites = self.member_sites.as_ref().unwrap_or(&pooling.member_person);
        let mut means = vec![0.0; pooling.n_pools()];
        runtime.for_pieces(&mut means, PIECE, |offset, means| {
            let mut fetched = Vec::new();
            // A loop that does nothing but fetch has many jumps in memory under way at once.
            for (first, means) in (offset..).step_by(256).zip(means.chunks_mut(256)) {
                let start = pooling.places_of(first).start;
                let members = start..pooling.places_of(first + means.len() - 1).end;
                fetched.clear();
                fetched.extend(sites[members.clone()].iter().map(|&site| curve[site as usize]));
                if pooling.is_paired() && !pooling.has_volumes {
                    for ((pool, mean), [a, b]) in (first..).zip(means).zip(fetched.as_chunks().0) {
                        *mean = finish(pool, 0.5 * (a + b));
                    }
                    continue;
                }
                fetched
                    .iter_mut()
                    .zip(self.sample.member_shares(members))
                    .for_each(|(m, share)| *m *= share);
                for (pool, mean) in (first..).zip(means) {
                    let places = pooling.places_of(pool);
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

    /// At each site, the weighted sum of the pseudo responses m(x) + Z - (the pool's mean of m).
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

    /// The same, into zeros, for the sites from `first` on.
    pub fn fill_pseudo_sums(
        &self,
        curve: &[f64],
        residuals: &[f64],
        first: usize,
        sums: &mut [f64],
    ) {
        let sample = &self.sample;
        sample.fill_site_sums(first, sums, |people, out| {
            sample.pooling().hand_out(residuals, people, out)
        });
        let own = self.site_weights[first..].iter().zip(&curve[first..]);
        sums.iter_mut().zip(own).for_each(|(sum, (weight, m))| *sum += weight * m);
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
