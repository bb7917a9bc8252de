//! The paper's bootstrap: whole pools, drawn with replacement.

use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

use super::Pooling;
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;

/// How often each pool counts. A bootstrap resample is a set of counts on the original pools.
#[derive(Debug, Clone, Default)]
pub(crate) struct Counts(pub Option<Vec<f64>>);

impl Counts {
    #[inline(always)]
    pub fn of(&self, pool: usize) -> f64 {
        self.0.as_ref().map_or(1.0, |counts| counts[pool])
    }
}

/// A run of consecutive resamples. Each depends on the key and its own number alone, so it is the
/// same in any batch, thread or process.
#[derive(Debug, Clone, Copy)]
pub struct Resamples {
    /// The seed of the whole bootstrap.
    pub key: u64,
    /// The number of the first resample.
    pub first: u64,
    /// How many there are.
    pub count: usize,
}

impl Counts {
    /// How often each of some pools, or clusters of them, is drawn in one resample.
    pub fn drawn(n_units: usize, key: u64, number: u64) -> Self {
        let mixed = SplitMix64::seed_from_u64(number).next_u64();
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(key ^ mixed);
        let mut counts = vec![0.0; n_units];
        (0..n_units).for_each(|_| counts[rng.random_range(0..n_units as u32) as usize] += 1.0);
        Self(Some(counts))
    }
}

impl Pooling {
    /// The pools of one resample, by the caller's numbers, each as often as it is drawn.
    pub fn drawn_pools(&self, key: u64, number: u64) -> Vec<u32> {
        let counts = Counts::drawn(self.n_pools(), key, number);
        let copies = |(pool, &label)| std::iter::repeat_n(label, counts.of(pool) as usize);
        self.labels.iter().enumerate().flat_map(copies).collect()
    }
}

impl Resamples {
    /// Calls `refit` on each resample's counts. The resamples share out the threads, so each gets
    /// a runtime that stays on its own.
    pub(crate) fn run<T: Send>(
        self,
        n_units: usize,
        runtime: Runtime,
        refit: impl Fn(Counts, Runtime) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        ensure(
            self.first.checked_add(self.count as u64).is_some(),
            "There are too many resamples.",
        )?;
        runtime.map(self.count, |index| {
            refit(Counts::drawn(n_units, self.key, self.first + index as u64), runtime.serial())
        })
    }
}
