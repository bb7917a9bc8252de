//! A study, sorted once by the covariate.

mod build;
mod design;

use std::ops::{Deref, Range};
use std::sync::Arc;

use nalgebra::DMatrix;

use crate::error::{Result, ensure};
use crate::numeric::sums::sum;
use crate::pooling::{Pooling, Scale, Sites};
pub use design::Design;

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
            let mut summand = member.share;
            for moment in &mut moments[1..] {
                summand *= member.x - origin;
                *moment += summand;
            }
        }
        moments[0] = 1.0;
        moments
    }
}

/// The map between the caller's units and the core's, in which x and z have a spread near one.
/// The units are powers of two, so they round nothing.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Units {
    pub x: f64,
    pub z: Scale,
}

impl Units {
    /// The factor that takes a derivative of the curve to the caller's units.
    pub fn factor(self, derivative: usize) -> f64 {
        (0..derivative).fold(self.z.unit, |factor, _| factor / self.x)
    }

    /// A derivative of the curve, in the caller's units.
    #[inline(always)]
    pub fn restore(self, value: f64, derivative: usize) -> f64 {
        value * self.factor(derivative) + if derivative == 0 { self.z.centre } else { 0.0 }
    }
}

/// A [`Pooling`] with one covariate. People are sorted by x, and so pools by their lowest member.
///
/// It dereferences to its pooling.
#[derive(Debug)]
pub struct Sample {
    pooling: Pooling,
    pub(crate) x: Arc<Vec<f64>>,
    /// The distinct values of x.
    pub(crate) values: Arc<Vec<f64>>,
    pub(crate) value_of: Vec<u32>,
    /// The first person at each distinct value, and then the end. Empty if there are no ties.
    value_starts: Vec<u32>,
    /// The x and share of each of the pooling's `member_person`.
    pub(crate) members: Vec<Member>,
    /// A row for each pool, and a column for each linear term.
    pub(crate) terms: DMatrix<f64>,
    pub(crate) units: Units,
}

impl Deref for Sample {
    type Target = Pooling;

    #[inline(always)]
    fn deref(&self) -> &Pooling {
        &self.pooling
    }
}

impl Sample {
    /// The number of distinct covariate values.
    pub fn n_values(&self) -> usize {
        self.values.len()
    }

    /// The lowest and highest covariate.
    pub fn range(&self) -> (f64, f64) {
        (self.x[0] * self.units.x, self.x[self.x.len() - 1] * self.units.x)
    }

    #[inline(always)]
    pub(crate) fn members_of(&self, pool: usize) -> &[Member] {
        &self.members[self.places_of(pool)]
    }

    pub(crate) fn has_ties(&self) -> bool {
        self.values.len() < self.x.len()
    }

    /// See [`Member::moments`].
    #[inline(always)]
    pub(crate) fn pool_moments<const P: usize>(&self, pool: usize, origin: f64) -> [f64; P] {
        Member::moments(self.members_of(pool), origin)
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

/// The sites are the distinct values of x.
impl Sites for Sample {
    fn pooling(&self) -> &Pooling {
        &self.pooling
    }

    fn n_sites(&self) -> usize {
        self.values.len()
    }

    fn member_sites(&self) -> Option<Vec<u32>> {
        self.has_ties().then(|| {
            self.member_person.iter().map(|&person| self.value_of[person as usize]).collect()
        })
    }

    #[inline(always)]
    fn member_shares(&self, places: Range<usize>) -> impl Iterator<Item = f64> {
        self.members[places].iter().map(|member| member.share)
    }

    fn fill_site_sums(
        &self,
        first: usize,
        sums: &mut [f64],
        write: impl Fn(Range<usize>, &mut [f64]),
    ) {
        if !self.has_ties() {
            return write(first..first + sums.len(), sums);
        }
        let starts = &self.value_starts[first..=first + sums.len()];
        let (end, mut summands, mut value) = (starts[sums.len()] as usize, [0.0; 512], 0);
        for start in (starts[0] as usize..end).step_by(summands.len()) {
            let mut rest = &mut summands[..(end - start).min(512)];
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
}
