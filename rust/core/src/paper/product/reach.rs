//! Finding the pools that lie wholly within a window, and those that enter it.

use std::ops::Range;

use crate::error::Result;
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::{self, Sieve, window};
use crate::pooling::{Counts, Pool};
use crate::sample::{Member, Sample};

const FAN: usize = 32;

/// Each pool's lowest and highest x. The pools are numbered in the order of the first, which is
/// the order in which they leave a window.
#[derive(Debug)]
pub(super) struct Extents {
    pub lowest: Vec<f64>,
    /// Infinite for a pool that is not counted, which is then within no window.
    pub highest: Vec<f64>,
    /// The least `highest` in each run of [`FAN`] pools, then in each run of such runs, and so on.
    /// Few large random pools fit into a window, and these spare a look at all the others.
    least: Vec<Vec<f64>>,
}

impl Extents {
    pub fn new(sample: &Sample, counts: &Counts, runtime: Runtime) -> Self {
        let pools = || 0..sample.pools.len();
        let top = |pool: usize| match counts.of(pool) > 0.0 {
            true => sample.members[sample.places_of(pool).end - 1].x,
            false => f64::INFINITY,
        };
        let (lowest, highest): (Vec<f64>, Vec<f64>) = runtime.join(
            || pools().map(|pool| sample.members_of(pool)[0].x).collect(),
            || pools().map(top).collect(),
        );
        let mut least: Vec<Vec<f64>> = Vec::new();
        while let Some(below) = Some(least.last().unwrap_or(&highest)).filter(|all| all.len() > FAN)
        {
            let least_of = |run: &[f64]| {
                run.iter().fold(run[0], |least, &x| if x < least { x } else { least })
            };
            least.push(below.chunks(FAN).map(least_of).collect());
        }
        Self { lowest, highest, least }
    }

    /// Whether every member of a pool is within `reach` of a point.
    #[inline(always)]
    pub fn is_within(&self, pool: usize, point: f64, reach: f64) -> bool {
        (point - self.lowest[pool] < reach) & (self.highest[pool] - point < reach)
    }

    /// Visits runs of pools that include all those within `reach` of a point. The lowest
    /// member of each is within it.
    pub fn runs(&self, point: f64, reach: f64, visit: &mut impl FnMut(Range<usize>)) {
        let pools = window(&self.lowest, point, reach);
        self.descend(self.least.len(), pools, &|highest| highest - point < reach, visit);
    }

    fn descend(
        &self,
        level: usize,
        pools: Range<usize>,
        is_low: &impl Fn(f64) -> bool,
        visit: &mut impl FnMut(Range<usize>),
    ) {
        // Most runs hold a pool that fits, unless the window is narrow beside the pools.
        let runs = || &self.least[0][pools.start / FAN..pools.end.div_ceil(FAN)];
        if level == 0 || (level == 1 && runs().iter().all(|&highest| is_low(highest))) {
            return visit(pools);
        }
        let length = FAN.pow(level as u32);
        for run in pools.start / length..pools.end.div_ceil(length) {
            if is_low(self.least[level - 1][run]) {
                let part = pools.start.max(run * length)..pools.end.min((run + 1) * length);
                self.descend(level - 1, part, is_low, visit);
            }
        }
    }
}

/// The counted pools again, in the order of their highest x, in which they enter a window. The copy
/// spares every bandwidth a jump in memory for each pool.
#[derive(Debug, Default)]
pub(super) struct Arrivals {
    pub lowest: Vec<f64>,
    pub highest: Vec<f64>,
    /// Their weights include their counts.
    pub pools: Vec<Pool>,
    pub members: Vec<Member>,
}

impl Arrivals {
    /// Leaves out the pools that are too wide for any window up to the bandwidth `widest`.
    pub fn new(
        sample: &Sample,
        counts: &Counts,
        extents: &Extents,
        widest: f64,
        runtime: Runtime,
    ) -> Result<Self> {
        let (mut order, ends) = (Sieve::default(), extents.lowest.iter().zip(&extents.highest));
        order.sift((0..).zip(ends).map(|(number, (&lowest, &highest))| {
            ((highest, number), can_fit(lowest, highest, widest))
        }));
        let order = sorted::sort(order.into_kept(), runtime)?;
        let mut pools = runtime.map_each(&order, |&(_, number)| {
            let mut pool = sample.pools[number as usize];
            pool.weight *= counts.of(number as usize);
            pool
        })?;
        let mut places = Vec::with_capacity(pools.iter().map(|pool| pool.range().len()).sum());
        for pool in &mut pools {
            let own = std::mem::replace(pool, pool.starting_at(places.len()));
            own.range().for_each(|place| places.push(place as u32));
        }
        let members = runtime.map_each(&places, |&place| sample.members[place as usize])?;
        Ok(Self {
            lowest: runtime.map_each(&pools, |pool| members[pool.range().start].x)?,
            highest: runtime.map_each(&order, |&(highest, _)| highest)?,
            pools,
            members,
        })
    }
}

/// Whether a pool might lie within a window somewhere. It allows for rounding.
#[inline(always)]
pub(super) fn can_fit(lowest: f64, highest: f64, bandwidth: f64) -> bool {
    highest - lowest < 2.000_000_1 * bandwidth
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Draws, pooled};

    #[test]
    fn runs_hold_every_pool_within_reach_and_few_others() {
        let mut draws = Draws::new(8);
        let x: Vec<f64> = (0..40_000).map(|_| draws.next()).collect();
        let sample = pooled(&x, 8);
        let extents = Extents::new(&sample, &Counts::default(), Runtime::INLINE);
        for (point, reach) in [(0.2, 0.2), (0.5, 0.3), (0.9, 0.5), (0.5, 2.0), (3.0, 1.0)] {
            let mut visited: Vec<usize> = Vec::new();
            extents.runs(point, reach, &mut |run| visited.extend(run));
            let fits = |&pool: &usize| {
                sample.members_of(pool).iter().all(|mate| (mate.x - point).abs() < reach)
            };
            let expected: Vec<usize> = (0..5000).filter(fits).collect();
            assert!(visited.len() <= FAN * (expected.len() + 2));
            visited.retain(|&pool| extents.is_within(pool, point, reach));
            assert_eq!(visited, expected);
        }
    }
}
