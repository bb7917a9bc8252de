//! Sorting a study into a sample.
//!
//! On random pools the time goes to jumps in memory between people and their pools, so there are
//! few passes of that kind, and each does little else, which keeps many jumps under way at once.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::{Member, Pool, Sample, Study, Units};
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::{self, Sieve};

impl Sample {
    /// Checks and sorts a study.
    pub fn new(study: Study, runtime: Runtime) -> Result<Self> {
        // Without volumes or weights, a person's pool is all that is needed of their row.
        let needs_rows = study.volumes.is_some() || study.weights.is_some();
        study.check()?;
        let people =
            study.informative_people(
                |row| if needs_rows { row as u32 } else { study.pools[row] as u32 },
            );
        ensure(!people.is_empty(), "Nobody has both a positive volume and a positive weight.")?;
        let order = sorted::sort(people, runtime)?;
        let gather = |column: &[f64]| {
            let mut sorted = runtime.map_each(&order, |&(_, row)| column[row as usize])?;
            let largest = sorted.iter().copied().fold(0.0, f64::max);
            sorted.iter_mut().for_each(|value| *value /= largest);
            Ok(sorted)
        };
        let volumes = study.volumes.map(gather).transpose()?;
        let weights = study.weights.map(gather).transpose()?;
        let has_weights = weights.is_some();
        let label = |tag: u32| if needs_rows { study.pools[tag as usize] as u32 } else { tag };
        let mut pool_of = runtime.map_each(&order, |&(_, tag)| label(tag))?;
        let (Numbering { labels, sizes, mut places }, (x, x_unit, (values, value_of), weight)) =
            runtime.join(
                || renumber(&mut pool_of, study.z.len()),
                || {
                    let mut x: Vec<f64> = order.iter().map(|&(x, _)| x).collect();
                    let (_, unit) = centre_and_unit(&x);
                    x.iter_mut().for_each(|x| *x *= 1.0 / unit);
                    let (weight, x) =
                        (weights.map_or_else(|| vec![1.0; x.len()], with_mean_of_one), Arc::new(x));
                    (Arc::clone(&x), unit, distinct(&x), Arc::new(weight))
                },
            );
        drop(order);

        let mut results = runtime.map_each(&labels, |&label| study.z[label as usize])?;
        let starts = sorted::offsets(sizes.iter().copied());
        let largest_pool = sizes.iter().copied().max().unwrap_or(0);
        let is_even = largest_pool as usize * labels.len() == x.len();
        let share = 1.0 / f64::from(largest_pool);
        let (member_person, (z_centre, z_unit, pools, shares)) = runtime.join(
            || {
                for (place, &pool) in places.iter_mut().zip(&pool_of) {
                    *place += if is_even { pool * largest_pool } else { starts[pool as usize] };
                }
                let mut people = vec![0u32; x.len()];
                (0..).zip(places).for_each(|(person, place)| people[place as usize] = person);
                people
            },
            || {
                let (centre, unit) = centre_and_unit(&results);
                results.iter_mut().for_each(|z| *z = *z * (1.0 / unit) - centre / unit);
                let pools: Vec<Pool> = (starts.iter().zip(&sizes).zip(&results))
                    .map(|((&start, &size), &z)| Pool { start, size, z, weight: f64::from(size) })
                    .collect();
                (centre, unit, pools, Arc::new(vec![share; x.len()]))
            },
        );
        let members =
            runtime.map_each(&member_person, |&person| Member { x: x[person as usize], share })?;
        let term =
            |pool: usize, term: usize| study.terms[term * study.z.len() + labels[pool] as usize];
        let mut sample = Self {
            value_starts: if values.len() < x.len() {
                starts_of_runs(&value_of)
            } else {
                Vec::new()
            },
            terms: DMatrix::from_fn(pools.len(), study.terms.len() / study.z.len(), term),
            z: runtime.map_each(&pool_of, |&pool| results[pool as usize])?,
            share: shares,
            members,
            member_person,
            has_weights,
            has_volumes: volumes.is_some(),
            weight,
            x,
            pool_of,
            values,
            value_of,
            pools,
            labels,
            largest_pool: largest_pool as usize,
            is_even,
            units: Units { x: x_unit, z: z_unit, z_centre },
        };
        runtime.check()?;
        if volumes.is_some() || !is_even {
            sample.share_out(volumes.as_deref())?;
        }
        if sample.has_weights {
            for pool in 0..sample.pools.len() {
                sample.pools[pool].weight =
                    sample.people_of(pool).map(|person| sample.weight[person]).sum();
            }
        }
        Ok(sample)
    }

    /// Gives each person their share of their pool, by volume or else equally.
    fn share_out(&mut self, volumes: Option<&[f64]>) -> Result<()> {
        let volume = |&person: &u32| volumes.map_or(1.0, |volumes| volumes[person as usize]);
        let in_pools = self.members.iter_mut().zip(&self.member_person);
        in_pools.for_each(|(member, person)| member.share = volume(person));
        for pool in &self.pools {
            let members = &mut self.members[pool.range()];
            let total: f64 = members.iter().map(|member| member.share).sum();
            members.iter_mut().for_each(|member| member.share /= total);
        }
        let shares = &mut Arc::make_mut(&mut self.share)[..];
        for (member, &person) in self.members.iter().zip(&self.member_person) {
            shares[person as usize] = member.share;
        }
        ensure(
            self.share.iter().all(|&share| share > 1e-100),
            "volumes differ by a factor of over 1e100. Use zero for a person who is not in a pool.",
        )
    }
}

fn with_mean_of_one(mut weights: Vec<f64>) -> Vec<f64> {
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    weights.iter_mut().for_each(|weight| *weight /= mean);
    weights
}

/// The distinct ones of some sorted values, and the position of each value among them.
fn distinct(x: &Arc<Vec<f64>>) -> (Arc<Vec<f64>>, Vec<u32>) {
    if x.is_sorted_by(|a, b| a < b) {
        return (Arc::clone(x), (0..x.len() as u32).collect());
    }
    let (mut values, mut last) = (vec![x[0]; x.len()], 0);
    let place = |&value: &f64| {
        last += usize::from(value != values[last]);
        values[last] = value;
        last as u32
    };
    let value_of = x.iter().map(place).collect();
    values.truncate(last + 1);
    values.shrink_to_fit();
    (Arc::new(values), value_of)
}

/// Where each run of equal numbers starts, and where the last ends. They count up from zero.
fn starts_of_runs(numbers: &[u32]) -> Vec<u32> {
    let mut starts = vec![0; numbers[numbers.len() - 1] as usize + 2];
    (1..).zip(numbers).for_each(|(end, &number)| starts[number as usize + 1] = end);
    starts
}

/// The pools in order of appearance.
struct Numbering {
    /// Each pool's old number.
    labels: Vec<u32>,
    sizes: Vec<u32>,
    /// How many mates come before each person.
    places: Vec<u32>,
}

/// Numbers the pools in order of appearance.
fn renumber(pool_of: &mut [u32], n_labels: usize) -> Numbering {
    let (mut seen, mut count) = (vec![[0u32; 2]; n_labels], 0);
    let mut labels = Vec::with_capacity(n_labels);
    let mut places = vec![0; pool_of.len()];
    let mut new = Sieve::default();
    for (pools, places) in pool_of.chunks_mut(1024).zip(places.chunks_mut(1024)) {
        for (&label, place) in pools.iter().zip(places.iter_mut()) {
            let [_, size] = &mut seen[label as usize];
            (*place, *size) = (*size, *size + 1);
        }
        // This has no branch on whether the pool is new, which random pools would defeat.
        new.clear();
        new.sift(pools.iter().zip(places).map(|(&label, place)| (label, *place == 0)));
        for &label in new.kept() {
            (seen[label as usize][0], count) = (count, count + 1);
        }
        labels.extend_from_slice(new.kept());
        pools.iter_mut().for_each(|pool| *pool = seen[*pool as usize][0]);
    }
    let sizes = match seen.iter().all(|[_, size]| *size == seen[0][1]) {
        true => vec![seen[0][1]; labels.len()],
        false => labels.iter().map(|&label| seen[label as usize][1]).collect(),
    };
    Numbering { labels, sizes, places }
}

/// A median, and a power of two near the typical distance from it. Outliers move neither.
fn centre_and_unit(values: &[f64]) -> (f64, f64) {
    let median =
        |items: &mut [f64]| *items.select_nth_unstable_by(items.len() / 2, f64::total_cmp).1;
    let mut probes: Vec<f64> = values.iter().step_by(values.len() / 512 + 1).copied().collect();
    let centre = median(&mut probes);
    let largest = values
        .iter()
        .map(|value| (value - centre).abs().to_bits())
        .max()
        .map_or(0.0, f64::from_bits);
    probes.iter_mut().for_each(|value| *value = (*value - centre).abs());
    probes.retain(|&distance| distance > 0.0);
    let typical = if probes.is_empty() { largest } else { median(&mut probes) };
    // The floor keeps the squares of scaled values finite.
    let unit = typical.max(1e-100 * largest).max(1e-100 * centre.abs()).max(1e-300);
    let exponent_bits = f64::INFINITY.to_bits();
    (centre, if largest == 0.0 { 1.0 } else { f64::from_bits(unit.to_bits() & exponent_bits) })
}
