//! Who is in which pool, and the way from people to pools and back. Nothing here knows a covariate.
//!
//! Person i has the share v_i of pool j, whose result Z_j is the sum of v_i Y_i over its members.

mod build;
mod order;
mod resamples;
mod sites;
mod study;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use build::Draft;
pub(crate) use resamples::Counts;
pub use resamples::Resamples;
pub(crate) use sites::Sites;
pub use study::Study;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Pool {
    start: u32,
    size: u32,
    pub z: f64,
    /// The sum of the members' sampling weights.
    pub weight: f64,
}

impl Pool {
    /// The members' positions in [`Pooling::member_person`].
    #[inline(always)]
    pub fn range(&self) -> Range<usize> {
        self.start as usize..(self.start + self.size) as usize
    }

    /// The same pool, with its members listed from another position.
    pub fn starting_at(self, start: usize) -> Self {
        Self { start: start as u32, ..self }
    }
}

/// The map from the core's results, which have a median of zero and a spread near one, to the
/// caller's. The unit is a power of two.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Scale {
    pub centre: f64,
    pub unit: f64,
}

impl Scale {
    /// A result or a fitted value, in the caller's units.
    #[inline(always)]
    pub fn restore(self, value: f64) -> f64 {
        value * self.unit + self.centre
    }
}

/// A checked study. People are numbered in an order that its owner chose, and pools by their first
/// member.
#[derive(Debug)]
pub struct Pooling {
    pub(crate) pool_of: Vec<u32>,
    /// Each person's share of their pool's volume.
    pub(crate) share: Arc<Vec<f64>>,
    /// Each person's sampling weight. Their mean is one.
    pub(crate) weight: Arc<Vec<f64>>,
    /// The result of each person's pool.
    pub(crate) z: Vec<f64>,
    pub(crate) pools: Vec<Pool>,
    /// The people again, pool by pool, and ascending within a pool.
    pub(crate) member_person: Vec<u32>,
    /// The caller's number for each pool.
    pub(crate) labels: Vec<u32>,
    pub(crate) has_weights: bool,
    pub(crate) has_volumes: bool,
    pub(crate) largest_pool: usize,
    /// Whether all pools have the same size.
    pub(crate) is_even: bool,
    pub(crate) scale: Scale,
}

impl Pooling {
    /// The number of people who inform a fit.
    pub fn n_people(&self) -> usize {
        self.pool_of.len()
    }

    /// The number of pools that inform a fit.
    pub fn n_pools(&self) -> usize {
        self.pools.len()
    }

    /// The number of people in the largest pool.
    pub fn largest_pool(&self) -> usize {
        self.largest_pool
    }

    /// The positions in `member_person` of a pool's members.
    #[inline(always)]
    pub(crate) fn places_of(&self, pool: usize) -> Range<usize> {
        // Pools of one size need no look-up, which on random pools would be a jump in memory.
        let size = self.largest_pool;
        if self.is_even { pool * size..(pool + 1) * size } else { self.pools[pool].range() }
    }

    /// A pool's mean sampling weight.
    #[inline(always)]
    pub(crate) fn mean_weight(&self, pool: usize) -> f64 {
        if self.has_weights {
            self.pools[pool].weight / f64::from(self.pools[pool].size)
        } else {
            1.0
        }
    }

    /// Whether every pool is a pair. Pairs are the commonest pools, and a loop over so few members
    /// costs more than its body, so the hottest passes have a case for them.
    pub(crate) fn is_paired(&self) -> bool {
        self.is_even && self.largest_pool == 2
    }

    /// A pool's members, ascending.
    #[inline(always)]
    pub(crate) fn people_of(&self, pool: usize) -> impl Iterator<Item = usize> {
        self.member_person[self.places_of(pool)].iter().map(|&person| person as usize)
    }

    /// From people to a pool: the sum of share times value over its members.
    #[inline(always)]
    pub(crate) fn mean(&self, pool: usize, value: impl Fn(usize) -> f64) -> f64 {
        self.people_of(pool).map(|person| self.share[person] * value(person)).sum()
    }

    /// From pools to people: writes each of some people's share of a number that their pool has.
    pub(crate) fn hand_out(&self, by_pool: &[f64], people: Range<usize>, out: &mut [f64]) {
        let people = self.pool_of[people.clone()].iter().zip(&self.share[people]);
        for (out, (&pool, share)) in out.iter_mut().zip(people) {
            *out = share * by_pool[pool as usize];
        }
    }

    /// How many pools one member of this pool counts for: 1 / size, for each copy of the pool.
    /// Summed over the people in a window, it is the number of results that they amount to.
    #[inline(always)]
    pub(crate) fn pool_fraction(&self, pool: usize, counts: &Counts) -> f64 {
        counts.of(pool) / f64::from(self.pools[pool].size)
    }
}
