//! A study, sorted once by the covariate.

use std::ops::Range;

use nalgebra::DMatrix;

use crate::error::{Result, ensure};
use crate::runtime::Runtime;
use crate::sorted;

/// A study as the caller holds it: people in any order.
#[derive(Debug, Clone, Copy)]
pub struct Study<'a> {
    /// Each person's covariate.
    pub x: &'a [f64],
    /// Each person's pool, as a position in `z`.
    pub pools: &'a [i64],
    /// Each pool's result.
    pub z: &'a [f64],
    /// Each person's volume. People with none are not in their pool.
    pub volumes: Option<&'a [f64]>,
    /// Each person's sampling weight. Pools with none are left out.
    pub weights: Option<&'a [f64]>,
    /// The linear terms to adjust for: each pool's mean of the first, then of the second, and so
    /// on. They should be centred, and have a spread near one.
    pub terms: &'a [f64],
}

#[derive(Debug, Clone, Copy)]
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

    #[inline(always)]
    pub fn mean_weight(&self) -> f64 {
        self.weight / f64::from(self.size)
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Member {
    pub x: f64,
    /// The person's share of the pool's volume.
    pub share: f64,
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
    pub(crate) x: Vec<f64>,
    pub(crate) pool_of: Vec<u32>,
    pub(crate) share: Vec<f64>,
    /// Sampling weights, with a mean of one.
    pub(crate) weight: Vec<f64>,
    /// The result of each person's pool.
    pub(crate) z: Vec<f64>,
    /// The distinct values of x.
    pub(crate) values: Vec<f64>,
    pub(crate) value_of: Vec<u32>,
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
    pub(crate) largest_pool: usize,
    pub(crate) units: Units,
}

impl Sample {
    /// Checks and sorts a study.
    pub fn new(study: Study, runtime: Runtime) -> Result<Self> {
        study.check()?;
        let order = sorted::sort(study.informative_people(), runtime)?;
        ensure(!order.is_empty(), "Nobody has both a positive volume and a positive weight.")?;
        let n = order.len();
        let gather = |column: Option<&[f64]>| {
            let Some(column) = column else { return vec![1.0; n] };
            let largest = order.iter().map(|&(_, row)| column[row as usize]).fold(0.0, f64::max);
            order.iter().map(|&(_, row)| column[row as usize] / largest).collect()
        };

        let mut pool_of: Vec<u32> =
            order.iter().map(|&(_, row)| study.pools[row as usize] as u32).collect();
        runtime.check()?;
        let (labels, sizes) = renumber(&mut pool_of, study.z.len());
        runtime.check()?;
        let mut results: Vec<f64> = labels.iter().map(|&label| study.z[label as usize]).collect();
        let (z_centre, z_unit) = centre_and_unit(&results);
        results.iter_mut().for_each(|z| *z = *z / z_unit - z_centre / z_unit);

        let mut x: Vec<f64> = order.iter().map(|&(x, _)| x).collect();
        let (_, x_unit) = centre_and_unit(&x);
        x.iter_mut().for_each(|x| *x /= x_unit);
        let mut values: Vec<f64> = Vec::with_capacity(n);
        let value_of = x
            .iter()
            .map(|&x| {
                if values.last() != Some(&x) {
                    values.push(x);
                }
                values.len() as u32 - 1
            })
            .collect();
        values.shrink_to_fit();

        let (mut share, mut weight) = (gather(study.volumes), gather(study.weights));
        drop(order);
        let mean_weight = weight.iter().sum::<f64>() / n as f64;
        weight.iter_mut().for_each(|weight| *weight /= mean_weight);

        runtime.check()?;
        let starts = sorted::offsets(sizes.iter().copied());
        let mut next = starts.clone();
        let mut member_person = vec![0; n];
        for (person, &pool) in pool_of.iter().enumerate() {
            member_person[next[pool as usize] as usize] = person as u32;
            next[pool as usize] += 1;
        }
        runtime.check()?;
        let mut members: Vec<Member> = member_person
            .iter()
            .map(|&person| Member { x: x[person as usize], share: 0.0 })
            .collect();
        let mut pools = Vec::with_capacity(sizes.len());
        for ((&start, &size), &z) in starts.iter().zip(&sizes).zip(&results) {
            let mut pool = Pool { start, size, z, weight: f64::from(size) };
            let people = || member_person[pool.range()].iter().map(|&person| person as usize);
            let total = |column: &[f64], given: bool| {
                if given { people().map(|person| column[person]).sum() } else { f64::from(size) }
            };
            let volume = total(&share, study.volumes.is_some());
            for (member, person) in members[pool.range()].iter_mut().zip(people()) {
                member.share = study.volumes.map_or(1.0, |_| share[person]) / volume;
                share[person] = member.share;
            }
            pool.weight = total(&weight, study.weights.is_some());
            pools.push(pool);
        }
        runtime.check()?;
        ensure(
            share.iter().all(|&share| share > 1e-100),
            "volumes differ by a factor of over 1e100. Use zero for a person who is not in a pool.",
        )?;
        let term =
            |pool: usize, term: usize| study.terms[term * study.z.len() + labels[pool] as usize];
        Ok(Self {
            terms: DMatrix::from_fn(pools.len(), study.terms.len() / study.z.len(), term),
            z: pool_of.iter().map(|&pool| results[pool as usize]).collect(),
            x,
            pool_of,
            share,
            weight,
            values,
            value_of,
            pools,
            members,
            member_person,
            labels,
            has_weights: study.weights.is_some(),
            largest_pool: sizes.iter().max().map_or(0, |&size| size as usize),
            units: Units { x: x_unit, z: z_unit, z_centre },
        })
    }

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
        &self.members[self.pools[pool].range()]
    }

    /// The positions in `x` of the people who have some of the distinct values.
    pub(crate) fn people_at(&self, values: Range<usize>) -> Range<usize> {
        let first_at = |value: usize| self.value_of.partition_point(|&own| (own as usize) < value);
        first_at(values.start)..first_at(values.end)
    }

    /// The positions in `x` of a pool's members.
    #[inline(always)]
    pub(crate) fn people_of(&self, pool: usize) -> impl Iterator<Item = usize> {
        self.member_person[self.pools[pool].range()].iter().map(|&person| person as usize)
    }

    /// The pool's means of (x - origin)^0 to (x - origin)^(P - 1).
    #[inline(always)]
    pub(crate) fn pool_moments<const P: usize>(&self, pool: usize, origin: f64) -> [f64; P] {
        let mut moments = [0.0; P];
        for member in self.members_of(pool) {
            let mut term = member.share;
            for moment in &mut moments[1..] {
                term *= member.x - origin;
                *moment += term;
            }
        }
        moments[0] = 1.0;
        moments
    }

    /// A pool's variance if every person's were one.
    pub(crate) fn noise_factor(&self, pool: usize) -> f64 {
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

impl Study<'_> {
    pub(crate) fn check(&self) -> Result<()> {
        let n = self.x.len();
        ensure(n > 0 && n < 1 << 31, "A study needs between 1 and 2^31 people.")?;
        ensure(self.pools.len() == n, "x and pools differ in length.")?;
        ensure(self.z.len() < 1 << 31, "A study needs fewer than 2^31 pools.")?;
        let known = 0..self.z.len() as i64;
        ensure(self.pools.iter().all(|pool| known.contains(pool)), "A pool has no result.")?;
        let finite = |column: &[f64]| column.iter().all(|value| value.abs() <= 1e300);
        ensure(finite(self.x) && finite(self.z), "x and z must lie between -1e300 and 1e300.")?;
        ensure(
            finite(self.terms) && self.terms.len().is_multiple_of(self.z.len()),
            "Each term needs a finite mean for each pool.",
        )?;
        [self.volumes, self.weights].into_iter().flatten().try_for_each(|column| {
            ensure(
                column.len() == n && column.iter().all(|value| (0.0..=f64::MAX).contains(value)),
                "volumes and weights need a finite value, zero or more, for each person.",
            )
        })
    }

    /// The covariate and row of everyone who has a volume, in a pool that has a weight.
    pub(crate) fn informative_people(&self) -> Vec<sorted::Ranked> {
        let present = |row: usize| self.volumes.is_none_or(|volumes| volumes[row] > 0.0);
        let rows = 0..self.x.len();
        let weighted = self.weights.map(|weights| {
            let mut weighted = vec![false; self.z.len()];
            for row in rows.clone().filter(|&row| present(row) && weights[row] > 0.0) {
                weighted[self.pools[row] as usize] = true;
            }
            weighted
        });
        let counts = |row: usize| weighted.as_ref().is_none_or(|w| w[self.pools[row] as usize]);
        let mut people = Vec::with_capacity(self.x.len());
        // Adding zero turns -0 into 0, so that equal values sort together.
        people.extend(
            rows.filter(|&row| present(row) && counts(row))
                .map(|row| (self.x[row] + 0.0, row as u32)),
        );
        people
    }
}

/// Numbers the pools in order of appearance, and returns their old numbers and their sizes.
fn renumber(pool_of: &mut [u32], n_labels: usize) -> (Vec<u32>, Vec<u32>) {
    let mut seen = vec![(0u32, 0u32); n_labels];
    let mut labels = vec![0; n_labels + 1];
    let mut count = 0;
    // Written without a branch on whether the pool is new, which random pools would defeat.
    for pool in pool_of {
        let (number, size) = &mut seen[*pool as usize];
        let is_new = u32::from(*size == 0);
        labels[count as usize] = *pool;
        *number += is_new * count;
        *size += 1;
        count += is_new;
        *pool = *number;
    }
    labels.truncate(count as usize);
    let sizes = labels.iter().map(|&label| seen[label as usize].1).collect();
    (labels, sizes)
}

/// A median, and a power of two near the typical distance from it. Outliers move neither.
fn centre_and_unit(values: &[f64]) -> (f64, f64) {
    let median =
        |items: &mut [f64]| *items.select_nth_unstable_by(items.len() / 2, f64::total_cmp).1;
    let mut probes: Vec<f64> = values.iter().step_by(values.len() / 512 + 1).copied().collect();
    let centre = median(&mut probes);
    let largest =
        values.iter().fold(0.0, |largest: f64, value| largest.max((value - centre).abs()));
    probes.iter_mut().for_each(|value| *value = (*value - centre).abs());
    probes.retain(|&distance| distance > 0.0);
    let typical = if probes.is_empty() { largest } else { median(&mut probes) };
    // The floor keeps the squares of scaled values finite.
    let unit = typical.max(1e-100 * largest).max(1e-100 * centre.abs()).max(1e-300);
    let exponent_bits = f64::INFINITY.to_bits();
    (centre, if largest == 0.0 { 1.0 } else { f64::from_bits(unit.to_bits() & exponent_bits) })
}
