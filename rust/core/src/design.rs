//! Telling how the pools were formed, from the ranks of x within them.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::sample::Sample;

/// A standard normal exceeds this in either direction 0.2% of the time.
const CRITICAL: f64 = 3.09;
const PERMUTATIONS: usize = 400;

/// How people were put into pools.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Design {
    /// Every pool has one member.
    Individual,
    /// Pool mates are as alike in x as chance would make them.
    Random,
    /// Pool mates are nearly as alike as sorting would make them.
    Homogeneous,
    /// Anything else, such as random pools within bands of x.
    Mixed,
}

impl Design {
    /// The name that users see.
    pub fn name(self) -> &'static str {
        match self {
            Self::Individual => "individual",
            Self::Random => "random",
            Self::Homogeneous => "homogeneous",
            Self::Mixed => "mixed",
        }
    }

    /// Judges by the share of the variance of the ranks that lies within pools.
    pub fn of(sample: &Sample) -> Self {
        let (n, n_pools) = (sample.x.len() as f64, sample.pools.len() as f64);
        if sample.largest_pool == 1 {
            return Self::Individual;
        }
        if sample.values.len() == 1 || sample.pools.len() == 1 {
            return Self::Random;
        }
        let mut ranks = Vec::with_capacity(sample.x.len());
        for ties in sample.value_of.chunk_by(|a, b| a == b) {
            let middle = ranks.len() as f64 + (ties.len() as f64 - n) / 2.0;
            ranks.extend(std::iter::repeat_n(middle, ties.len()));
        }
        let total: f64 = ranks.iter().map(|rank| rank * rank).sum();
        // The share when the ranks are listed pool by pool.
        let within_share = |ranks: &[f64]| {
            let between = sample.pools.iter().map(|pool| {
                ranks[pool.range()].iter().sum::<f64>().powi(2) / pool.range().len() as f64
            });
            (1.0 - between.sum::<f64>() / total).max(0.0)
        };
        let pooled: Vec<f64> =
            sample.member_person.iter().map(|&person| ranks[person as usize]).collect();
        let (observed, if_sorted) = (within_share(&pooled), within_share(&ranks));

        // Paulson's normal approximation to the F distribution.
        let (between_df, within_df) = (n_pools - 1.0, n - n_pools);
        let root = ((1.0 - observed) / between_df / (observed.max(1e-30) / within_df)).cbrt();
        let (a, b) = (2.0 / (9.0 * between_df), 2.0 / (9.0 * within_df));
        let normal = ((1.0 - b) * root - (1.0 - a)) / (b * root * root + a).sqrt();
        if normal.abs() < CRITICAL {
            return Self::Random;
        }
        // When nearly everyone has the same x, a few chance meetings break that approximation.
        let kurtosis = n * ranks.iter().map(|rank| rank.powi(4)).sum::<f64>() / (total * total);
        if kurtosis > 3.0 && n < 2000.0 * kurtosis && n < 1e5 {
            let chance = within_df / (n - 1.0);
            let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
            let mut is_as_extreme = || {
                ranks.shuffle(&mut rng);
                (within_share(&ranks) - chance).abs() >= (observed - chance).abs() - 1e-12
            };
            if (0..PERMUTATIONS).any(|_| is_as_extreme()) {
                return Self::Random;
            }
        }
        // The allowance lets through pools that were sorted within a few strata.
        let is_tight = observed <= 0.005 + (4.0 * if_sorted).min(if_sorted + 0.05);
        if is_tight { Self::Homogeneous } else { Self::Mixed }
    }
}
