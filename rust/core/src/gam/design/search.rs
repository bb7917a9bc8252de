//! The search for pools: a first design by halving, and then rounds of annealing.
//!
//! Each round finds the metric at the present pools, and deals the pools out into neighbourhoods,
//! which are independent. So its cost is in proportion to the people, and threads change nothing.

use std::ops::Range;

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::exchange::{MOST_MOVERS, Neighbourhood};
use super::metric::Metric;
use super::roster::Roster;
use super::split::Cloud;
use crate::error::{Result, ensure};
use crate::gam::terms::Grouping;
use crate::numeric::runtime::Runtime;

/// A neighbourhood has at most so many movers, unless that leaves it fewer pools than this.
const NEIGHBOURS: (usize, usize) = (128, 8);
/// The rounds for 2,000 people, and the fewest and most for any number. A larger roster has closer
/// neighbours, and less to gain. Ten times the work gains under 1% in NHANES.
const ROUNDS: (f64, f64, f64) = (18.0, 8.0, 60.0);
const SWEEPS: usize = 4;
/// The first and the last temperature, over a person's mean part of the cost.
const TEMPERATURES: (f32, f32) = (0.3, 0.1);
/// The last rounds take only gains, for at most so many sweeps.
const COLD: (usize, usize) = (2, 8);
const N_DRAWS: usize = 1 << 12;

type Rng = Xoshiro256PlusPlus;

impl Roster<'_> {
    /// Each person's pool, once people have been exchanged within strata.
    ///
    /// `start` has each person's pool beforehand, and so the pools' sizes. `strata` has each pool's,
    /// in ascending order. `offsets` are the logarithms of known factors in people's means, or empty.
    pub fn pools(
        self,
        (start, strata): (&[i64], &[i64]),
        offsets: &[f64],
        key: u64,
        runtime: Runtime,
    ) -> Result<Vec<i64>> {
        let (n, rng) = (self.n_people(), &mut Rng::seed_from_u64(key));
        ensure(
            [0, n].contains(&offsets.len()) && offsets.iter().all(|each| each.is_finite()),
            "An offset must be finite.",
        )?;
        let mut pools = self.members(start, strata.len())?;
        if pools.len() == n {
            return Ok(start.to_vec());
        }
        let mut end = 0;
        let runs = strata.chunk_by(|a, b| a == b);
        let strata = Vec::from_iter(runs.map(|run| (end..end + run.len(), end += run.len()).0));
        let mut metric = Metric::new(&self, offsets, runtime)?;
        let groupings = self.groupings;
        drop(self); // its rows are a quarter of the memory

        let finest = groupings.iter().max_by_key(|grouping| grouping.count);
        let ranks = finest.map_or(Vec::new(), |each| ranks(each.levels, each.count, rng));
        for stratum in &strata {
            let mut people = pools[stratum.clone()].concat();
            people.shuffle(rng);
            let cloud = Cloud { points: metric.coordinates(), ranks: &ranks };
            deal(cloud, &mut people, &mut pools[stratum.clone()], rng, runtime)?;
        }

        let noise =
            Vec::from_iter((0..N_DRAWS).map(|_| -(-rng.random::<f32>().max(1e-9).ln()).ln()));
        let n_rounds =
            (ROUNDS.0 * (2000.0 / n as f64).powf(0.25)).clamp(ROUNDS.1, ROUNDS.2) as usize;
        let (hot, cold) = TEMPERATURES;
        for round in 0..n_rounds + COLD.0 {
            let groups =
                neighbourhoods(groupings, &mut metric, &mut pools, &strata, round, rng, runtime)?;
            let (heat, n_sweeps) = match round < n_rounds {
                true => (hot * (cold / hot).powf(round as f32 / (n_rounds - 1) as f32), SWEEPS),
                false => (0.0, COLD.1),
            };
            let seed: u64 = rng.random();
            let seated = runtime.map(groups.len(), |at| {
                let own = Vec::from_iter(groups[at].iter().map(|&pool| &pools[pool as usize][..]));
                let mut neighbourhood = Neighbourhood::new(&metric, &own);
                let rng = &mut Rng::seed_from_u64(seed.wrapping_add(at as u64));
                let temperature = heat * neighbourhood.cost().max(0.0);
                (0..n_sweeps).all(|_| neighbourhood.sweep(temperature, &noise, rng));
                Ok(neighbourhood.seated())
            })?;
            let mut seated = seated.into_iter().flatten();
            for &pool in groups.iter().flatten() {
                let seats = pools[pool as usize].iter_mut().take(MOST_MOVERS);
                seats.zip(&mut seated).for_each(|(seat, person)| *seat = person);
            }
        }

        let mut numbers = vec![0; n];
        for (pool, members) in (0..).zip(&pools) {
            members.iter().for_each(|&person| numbers[person as usize] = pool);
        }
        Ok(numbers)
    }

    fn members(&self, numbers: &[i64], n_pools: usize) -> Result<Vec<Vec<u32>>> {
        let (mut pools, known) = (vec![Vec::new(); n_pools], 0..n_pools as i64);
        ensure(
            numbers.len() == self.n_people() && numbers.iter().all(|pool| known.contains(pool)),
            "Each person needs a pool.",
        )?;
        (0..).zip(numbers).for_each(|(person, &pool)| pools[pool as usize].push(person));
        ensure(pools.iter().all(|members| !members.is_empty()), "Each pool needs a member.")?;
        Ok(pools)
    }
}

/// Brings the metric up to date, and lists groups of neighbouring pools. The rounds take turns
/// to keep together the pools that are near each other, and those of each random effect's levels.
fn neighbourhoods(
    groupings: &[Grouping],
    metric: &mut Metric,
    pools: &mut [Vec<u32>],
    strata: &[Range<usize>],
    round: usize,
    rng: &mut Rng,
    runtime: Runtime,
) -> Result<Vec<Vec<u32>>> {
    let centres = metric.update(pools, runtime)?;
    pools.iter_mut().for_each(|members| members.shuffle(rng));
    let ranks = groupings.get(round % (groupings.len() + 1)).map(|grouping| {
        let first = pools.iter().map(|members| grouping.levels[members[0] as usize]);
        ranks(&Vec::from_iter(first), grouping.count, rng)
    });
    let cloud = Cloud { points: &centres, ranks: ranks.as_deref().unwrap_or_default() };
    let (mut groups, mut order) = (Vec::new(), Vec::from_iter(0..pools.len() as u32));
    for stratum in strata.iter().filter(|stratum| stratum.len() > 1) {
        let largest = pools[stratum.clone()].iter().map(Vec::len).max().unwrap_or(1);
        let most = (NEIGHBOURS.0 / largest.min(MOST_MOVERS)).max(NEIGHBOURS.1);
        let mut left = vec![&mut order[stratum.clone()]];
        while let Some(chosen) = left.pop() {
            runtime.check()?;
            let parts = chosen.len().div_ceil(most);
            if parts == 1 {
                groups.push(chosen.to_vec());
                continue;
            }
            // Whole parts on each side keep the neighbourhoods nearly full.
            let before = rng.random_range(parts.div_ceil(4)..=parts - parts.div_ceil(4));
            let slack = parts * most - chosen.len();
            let count = before * most - rng.random_range(0..=slack);
            cloud.halve(chosen, count, rng);
            left.extend(<[_; 2]>::from(chosen.split_at_mut(count)));
        }
    }
    Ok(groups)
}

/// Puts a random effect's levels in a random order, and gives each of some their rank in it.
fn ranks(levels: &[i64], count: usize, rng: &mut Rng) -> Vec<u32> {
    let mut ranks = Vec::from_iter(0..count as u32);
    ranks.shuffle(rng);
    levels.iter().map(|&level| ranks[level as usize]).collect()
}

/// Fills some pools, which keep their sizes, by halving their people again and again.
fn deal(
    cloud: Cloud,
    people: &mut [u32],
    pools: &mut [Vec<u32>],
    rng: &mut Rng,
    runtime: Runtime,
) -> Result<()> {
    if let [only] = pools {
        only.copy_from_slice(people);
        return runtime.check();
    }
    let (first, second) = pools.split_at_mut(pools.len() / 2);
    let count = first.iter().map(Vec::len).sum();
    cloud.halve(people, count, rng);
    let (own, others) = people.split_at_mut(count);
    let mut other_rng = Rng::seed_from_u64(rng.random());
    let runtime = if count < 1 << 12 { runtime.serial() } else { runtime };
    let (a, b) = runtime.join(
        || deal(cloud, own, first, rng, runtime),
        || deal(cloud, others, second, &mut other_rng, runtime),
    );
    a.and(b)
}
