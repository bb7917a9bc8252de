//! How the noise varies with x.
//!
//! Person i has the standard deviation s(x_i), up to a constant. Pool j is taken to have
//!
//!   sd(Z_j) = sqrt(sum v_i^2) (the mean of s over its members, weighted by v_i^2).
//!
//! So the sizes of the residuals, over sqrt(sum v_i^2), are pooled results for s, with the volumes
//! v_i^2, and the concentration family estimates it. Squares would let one pool decide.

use std::sync::Arc;

use super::adjustment::remove_terms;
use super::pilot::pilot_residuals;
use super::pools::Pools;
use crate::error::{Error, Result, ensure};
use crate::gam::{Basis, Single};
use crate::numeric::runtime::Runtime;
use crate::numeric::scale::is_moderate;
use crate::numeric::sorted::bulk_span;
use crate::pooling::{Counts, Sites, Study};
use crate::sample::Sample;
use crate::settings::Settings;

/// A larger study is thinned to about so many people, who fix the noise well enough.
const MOST_PEOPLE: usize = 40_000;
const FEWEST_POOLS: usize = 30;
/// The noise stays constant unless a test rejects that at this level.
const LEVEL: f64 = 0.005;
/// No standard deviation is more than this many times the typical one, or less by that factor.
const MOST_RATIO: f64 = 10.0;

/// The standard deviation of people about the curve, as a multiple of its typical size.
#[derive(Debug)]
pub struct Noise {
    nodes: Vec<f64>,
    log_spreads: Vec<f64>,
    /// What each pool's variance is multiplied by.
    pub(crate) by_pool: Vec<f64>,
}

impl Noise {
    /// The noise whose logarithm is linear between some ascending values of x.
    pub fn new(sample: &Sample, nodes: Vec<f64>, log_spreads: Vec<f64>) -> Result<Self> {
        ensure(
            nodes.len() > 1
                && nodes.len() == log_spreads.len()
                && is_moderate(&nodes)
                && nodes.is_sorted_by(|a, b| a < b)
                && log_spreads.iter().all(|log| log.abs() < 20.0),
            "The curve of the noise is malformed.",
        )?;
        let (mut by_pool, mut stretch) = (vec![0.0; sample.n_pools()], 0);
        for (person, x) in sample.x.iter().map(|x| x * sample.units.x).enumerate() {
            while stretch + 2 < nodes.len() && nodes[stretch + 1] < x {
                stretch += 1;
            }
            let along =
                ((x - nodes[stretch]) / (nodes[stretch + 1] - nodes[stretch])).clamp(0.0, 1.0);
            let log = (1.0 - along) * log_spreads[stretch] + along * log_spreads[stretch + 1];
            by_pool[sample.pool_of[person] as usize] += sample.share[person].powi(2) * log.exp();
        }
        for (pool, sum) in by_pool.iter_mut().enumerate() {
            *sum = (*sum / sample.noise_factor(pool)).powi(2);
        }
        Ok(Self { nodes, log_spreads, by_pool })
    }

    /// The arguments of [`Self::new`].
    pub fn curve(&self) -> (&[f64], &[f64]) {
        (&self.nodes, &self.log_spreads)
    }

    /// Returns nothing if the data show no change in the noise.
    pub fn estimate(
        sample: &Arc<Sample>,
        settings: Settings,
        runtime: Runtime,
    ) -> Result<Option<Arc<Self>>> {
        let mut noise: Option<Arc<Self>> = None;
        // The first residuals come from a curve that the noisy pools have pulled about.
        for _ in 0..if sample.n_pools() < FEWEST_POOLS { 0 } else { 2 } {
            let mut pools = Pools::with_noise(sample, Counts::default(), noise.clone(), runtime)?;
            remove_terms(&mut pools, settings, runtime)?;
            let level = if noise.is_none() { LEVEL } else { 1.0 };
            match Self::of_residuals(sample, &pilot_residuals(&pools, runtime)?, level, runtime) {
                Ok(Some(found)) => noise = Some(Arc::new(found)),
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                // Residuals that no positive curve fits, such as zeros, say nothing of the noise.
                Ok(None) | Err(_) => break,
            }
        }
        Ok(noise)
    }

    fn of_residuals(
        sample: &Sample,
        residuals: &[f64],
        level: f64,
        runtime: Runtime,
    ) -> Result<Option<Self>> {
        let size = |pool: usize| residuals[pool].abs() / sample.noise_factor(pool).sqrt();
        let step = sample.n_people().div_ceil(MOST_PEOPLE).min(sample.n_pools().div_ceil(1000));
        // Pools are in the order of their lowest x, which leaves ties to the order of the rows.
        let order = match step > 1 && sample.has_ties() {
            true => sample.canonical_order(|at| sample.value_of[at].into(), size, runtime)?,
            false => Vec::from_iter(0..sample.n_pools() as u32),
        };
        let (mut numbers, mut sizes) = (vec![None; order.len()], Vec::new());
        for (number, pool) in (0u32..).zip(order.into_iter().step_by(step)) {
            numbers[pool as usize] = Some(number);
            sizes.push(size(pool as usize));
        }
        let (mut x, mut pools, mut volumes) = (Vec::new(), Vec::new(), Vec::new());
        for (person, &pool) in sample.pool_of.iter().enumerate() {
            if let Some(number) = numbers[pool as usize] {
                x.push(sample.x[person]);
                pools.push(i64::from(number));
                volumes.push(sample.share[person].powi(2));
            }
        }
        if x.first() == x.last() || sizes.iter().all(|&size| size < 1e-6) {
            return Ok(None);
        }
        let nodes = Basis::new(&x, bulk_span(&x) / 12.0, 24).nodes;
        let fit = Single {
            family: "concentration",
            study: Study { pools: &pools, z: &sizes, volumes: Some(&volumes), weights: None },
            x: &x,
            terms: &[],
            nodes: nodes.clone(),
            is_thorough: false,
            relative_variances: &[],
        }
        .fit(runtime)?;
        let p_value = fit.uncertainty.p_values[0];
        if p_value.is_nan() || p_value > level {
            return Ok(None);
        }
        // Few people lie in the tails, where a trend could run to any size.
        let (low, high) = (x[x.len() / 100], x[x.len() - 1 - x.len() / 100]);
        let (typical, most) = (fit.uncertainty.level.ln(), MOST_RATIO.ln());
        let log_spread = |node: &f64| {
            (fit.row(node.clamp(low, high), &[]).dot(&fit.coefficients) - typical)
                .clamp(-most, most)
        };
        let in_units = nodes.iter().map(|node| node * sample.units.x).collect();
        Self::new(sample, in_units, nodes.iter().map(log_spread).collect()).map(Some)
    }
}
