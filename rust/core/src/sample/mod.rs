//! A study, sorted once by the covariate.

mod build;
mod design;
mod study;

use std::ops::Range;
use std::sync::Arc;

use nalgebra::DMatrix;

use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::numeric::sums::sum;
pub use design::Design;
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
    /// The members' positions in [`Sample::members`].
    #[inline(always)]
    pub fn range(&self) -> Range<usize> {
        self.start as usize..(self.start + self.size) as usize
    }

    /// The same pool, with its members listed from another position.
    pub fn starting_at(self, start: usize) -> Self {
        Self { start: start as u32, ..self }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Member {
    pub x: f64,
    /// The person's share of the pool's volume.
    pub share: f64,
}

impl Member {
    /// A pool's means of (x - origin)^0 to (x - origin)^(P - 1).
    #[inline(always)]
    pub fn moments<const P: usize>(members: &[Self], origin: f64) -> [f64; P] {
        let mut moments = [0.0; P];
        for member in members {
            let mut term = member.share;
            for moment in &mut moments[1..] {
                term *= member.x - origin;
                *moment += term;
            }
        }
        moments[0] = 1.0;
        moments
    }
}

/// How often each pool counts. A bootstrap resample is a set of counts on the original pools.
#[derive(Debug, Clone, Default)]
pub(crate) struct Counts(pub Option<Vec<f64>>);

impl Counts {
    #[inline(always)]
    pub fn of(&self, pool: usize) -> f64 {
        self.0.as_ref().map_or(1.0, |counts| counts[pool])
    }
}

/// The map between the caller's units and the core's, in which x and z have a spread near one and
/// z has a median of zero. The scales are powers of two, so they round nothing.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Units {
    pub x: f64,
    pub z: f64,
    pub z_centre: f64,
}

impl Units {
    /// The factor that takes a derivative of the curve to the caller's units.
    pub fn factor(self, derivative: usize) -> f64 {
        (0..derivative).fold(self.z, |factor, _| factor / self.x)
    }

    /// A derivative of the curve, in the caller's units.
    #[inline(always)]
    pub fn restore(self, value: f64, derivative: usize) -> f64 {
        value * self.factor(derivative) + if derivative == 0 { self.z_centre } else { 0.0 }
    }
}

/// A checked study. People are sorted by x, and pools by their lowest member.
#[derive(Debug)]
pub struct Sample {
    pub(crate) x: Arc<Vec<f64>>,
    pub(crate) pool_of: Vec<u32>,
    pub(crate) share: Arc<Vec<f64>>,
    /// Sampling weights, with a mean of one.
    pub(crate) weight: Arc<Vec<f64>>,
    /// The result of each person's pool.
    pub(crate) z: Vec<f64>,
    /// The distinct values of x.
    pub(crate) values: Arc<Vec<f64>>,
    pub(crate) value_of: Vec<u32>,
    /// The first person at each distinct value, and then the end. Empty if there are no ties.
    value_starts: Vec<u32>,
    pub(crate) pools: Vec<Pool>,
    /// The people again, pool by pool, and by x within a pool.
    pub(crate) members: Vec<Member>,
    /// Where each of `members` stands in `x`.
    pub(crate) member_person: Vec<u32>,
    /// The caller's number for each pool.
    pub(crate) labels: Vec<u32>,
    /// A row for each pool, and a column for each linear term.
    pub(crate) terms: DMatrix<f64>,
    pub(crate) has_weights: bool,
    pub(crate) has_volumes: bool,
    pub(crate) largest_pool: usize,
    /// Whether all pools have the same size.
    pub(crate) is_even: bool,
    pub(crate) units: Units,
}

impl Sample {
    /// The number of people who inform a fit.
    pub fn n_people(&self) -> usize {
        self.x.len()
    }

    /// The number of pools that inform a fit.
    pub fn n_pools(&self) -> usize {
        self.pools.len()
    }

    /// The number of distinct covariate values.
    pub fn n_values(&self) -> usize {
        self.values.len()
    }

    /// The number of people in the largest pool.
    pub fn largest_pool(&self) -> usize {
        self.largest_pool
    }

    /// The lowest and highest covariate.
    pub fn range(&self) -> (f64, f64) {
        (self.x[0] * self.units.x, self.x[self.x.len() - 1] * self.units.x)
    }

    #[inline(always)]
    pub(crate) fn members_of(&self, pool: usize) -> &[Member] {
        &self.members[self.places_of(pool)]
    }

    /// The positions in `members` of a pool's members.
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

    pub(crate) fn has_ties(&self) -> bool {
        self.values.len() < self.x.len()
    }

    /// Sums a term over the people at each distinct x. `write` gives the terms of a run of people.
    pub(crate) fn value_sums(
        &self,
        runtime: Runtime,
        write: impl Fn(Range<usize>, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let mut sums = vec![0.0; self.values.len()];
        runtime.for_pieces(&mut sums, 1 << 13, |first, sums| {
            self.fill_value_sums(first, sums, &write);
            Ok(())
        })?;
        Ok(sums)
    }

    /// The same, into zeros, for the distinct x from `first` on.
    pub(crate) fn fill_value_sums(
        &self,
        first: usize,
        sums: &mut [f64],
        write: impl Fn(Range<usize>, &mut [f64]),
    ) {
        if !self.has_ties() {
            return write(first..first + sums.len(), sums);
        }
        let starts = &self.value_starts[first..=first + sums.len()];
        let (end, mut terms, mut value) = (starts[sums.len()] as usize, [0.0; 512], 0);
        for start in (starts[0] as usize..end).step_by(terms.len()) {
            let mut rest = &mut terms[..(end - start).min(512)];
            let mut person = start;
            write(start..start + rest.len(), rest);
            while !rest.is_empty() {
                let left = starts[value + 1] as usize - person;
                let own;
                (own, rest) = rest.split_at_mut(left.min(rest.len()));
                sums[value] += sum(own);
                (person, value) = (person + own.len(), value + usize::from(own.len() == left));
            }
        }
    }

    /// The positions in `x` of a pool's members.
    #[inline(always)]
    pub(crate) fn people_of(&self, pool: usize) -> impl Iterator<Item = usize> {
        self.member_person[self.places_of(pool)].iter().map(|&person| person as usize)
    }

    /// See [`Member::moments`].
    #[inline(always)]
    pub(crate) fn pool_moments<const P: usize>(&self, pool: usize, origin: f64) -> [f64; P] {
        Member::moments(self.members_of(pool), origin)
    }

    /// A pool's variance if every person's were one.
    pub(crate) fn noise_factor(&self, pool: usize) -> f64 {
        if !self.has_volumes {
            return 1.0 / f64::from(self.places_of(pool).len() as u32);
        }
        self.members_of(pool).iter().map(|member| member.share * member.share).sum()
    }

    /// Sorted points within the range of the data, in the core's units.
    pub(crate) fn scaled_points(&self, x: &[f64]) -> Result<Vec<f64>> {
        let (low, high) = self.range();
        ensure(
            x.is_sorted() && x.iter().all(|x| (low..=high).contains(x)),
            "The points must be sorted, and within the range of the data.",
        )?;
        Ok(x.iter().map(|x| x / self.units.x).collect())
    }

    /// A bandwidth in the core's units. Beyond the clamp, no weight changes any more.
    pub(crate) fn scaled_bandwidth(&self, bandwidth: f64) -> Result<f64> {
        ensure(bandwidth > 0.0 && bandwidth.is_finite(), "bandwidth must be positive and finite.")?;
        Ok((bandwidth / self.units.x).clamp(1e-300, 1e120))
    }
}
