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
        self.run_in_tasks(1, runtime, |own, runtime| {
            Ok(vec![refit(own.counts(n_units, 0), runtime)?])
        })
    }

    /// The same for a few resamples at a time, each of which has an item in the result.
    pub(crate) fn run_in_tasks<T: Send>(
        self,
        size: usize,
        runtime: Runtime,
        refit: impl Fn(Self, Runtime) -> Result<Vec<T>> + Sync,
    ) -> Result<Vec<T>> {
        ensure(
            self.first.checked_add(self.count as u64).is_some(),
            "There are too many resamples.",
        )?;
        let tasks = runtime.map(self.count.div_ceil(size.max(1)), |task| {
            let (first, count) = (self.first + (task * size) as u64, self.count - task * size);
            refit(Self { first, count: count.min(size), ..self }, runtime.serial())
        })?;
        Ok(tasks.into_iter().flatten().collect())
    }

    /// Those of one of the resamples.
    pub(crate) fn counts(self, n_units: usize, index: usize) -> Counts {
        Counts::drawn(n_units, self.key, self.first + index as u64)
    }
}
