//! Sorting a study into a sample.
//!
//! On random pools the time goes to jumps in memory between people and their pools, so there are
//! as few passes of that kind as can be.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::{Member, Pool, Sample, Study, Units};
use crate::error::{Result, ensure};
use crate::runtime::Runtime;
use crate::sorted;

impl Sample {
    /// Checks and sorts a study.
    pub fn new(study: Study, runtime: Runtime) -> Result<Self> {
        study.check()?;
        let mut people = study.informative_people();
        ensure(!people.is_empty(), "Nobody has both a positive volume and a positive weight.")?;
        // Without volumes or weights, a person's pool is all that is needed of their row.
        let needs_rows = study.volumes.is_some() || study.weights.is_some();
        let mut sizes = vec![0u32; study.z.len()];
        for (_, tag) in &mut people {
            let label = study.pools[*tag as usize] as u32;
            sizes[label as usize] += 1;
            *tag = if needs_rows { *tag } else { label };
        }
        let order = sorted::sort(people, runtime)?;
        let gather = |column: &[f64]| {
            let mut sorted: Vec<f64> = order.iter().map(|&(_, row)| column[row as usize]).collect();
            let largest = sorted.iter().copied().fold(0.0, f64::max);
            sorted.iter_mut().for_each(|value| *value /= largest);
            sorted
        };
        let (volumes, weights) = (study.volumes.map(gather), study.weights.map(gather));
        let label = |tag: u32| if needs_rows { study.pools[tag as usize] as u32 } else { tag };
        let mut pool_of: Vec<u32> = order.iter().map(|&(_, tag)| label(tag)).collect();
        let mut x: Vec<f64> = order.iter().map(|&(x, _)| x).collect();
        drop(order);
        runtime.check()?;

        let (_, x_unit) = centre_and_unit(&x, |&x| x);
        let inverse = 1.0 / x_unit;
        x.iter_mut().for_each(|x| *x *= inverse);
        let x = Arc::new(x);
        let (values, value_of) = distinct(&x);
        let labels = renumber(&mut pool_of, study.z.len());
        runtime.check()?;
        let mut pools: Vec<Pool> = (labels.iter().map(|&label| label as usize))
            .map(|label| Pool { size: sizes[label], z: study.z[label], ..Pool::default() })
            .collect();
        let (z_centre, z_unit) = centre_and_unit(&pools, |pool| pool.z);
        let (inverse, mut start) = (1.0 / z_unit, 0);
        for pool in &mut pools {
            (pool.start, pool.weight) = (start, f64::from(pool.size));
            pool.z = pool.z * inverse - z_centre * inverse;
            start += pool.size;
        }
        let term =
            |pool: usize, term: usize| study.terms[term * study.z.len() + labels[pool] as usize];
        let mut sample = Self {
            terms: DMatrix::from_fn(pools.len(), study.terms.len() / study.z.len(), term),
            z: Vec::new(),
            share: Vec::new(),
            members: Vec::new(),
            member_person: Vec::new(),
            has_weights: weights.is_some(),
            has_volumes: volumes.is_some(),
            weight: Arc::new(weights.map_or_else(|| vec![1.0; x.len()], with_mean_of_one)),
            x,
            pool_of,
            values,
            value_of,
            pools,
            labels,
            largest_pool: sizes.iter().max().map_or(0, |&size| size as usize),
            units: Units { x: x_unit, z: z_unit, z_centre },
        };
        drop(sizes);
        runtime.check()?;
        sample.list_members();
        runtime.check()?;
        if let Some(volumes) = volumes {
            sample.share_out(&volumes)?;
        }
        if sample.has_weights {
            for pool in 0..sample.pools.len() {
                sample.pools[pool].weight =
                    sample.people_of(pool).map(|person| sample.weight[person]).sum();
            }
        }
        Ok(sample)
    }

    /// Lists each pool's members, with equal shares, and hands its result to them.
    fn list_members(&mut self) {
        let n = self.x.len();
        (self.members, self.member_person) = (vec![Member::default(); n], vec![0; n]);
        (self.z, self.share) = (vec![0.0; n], vec![0.0; n]);
        let people = self.x.iter().zip(&self.pool_of).zip(self.z.iter_mut().zip(&mut self.share));
        // Each pool's start serves as the place of its next member, and is then moved back.
        for (person, ((&x, &pool), (z, share))) in (0..).zip(people) {
            let pool = &mut self.pools[pool as usize];
            (*z, *share) = (pool.z, 1.0 / pool.weight);
            self.members[pool.start as usize] = Member { x, share: *share };
            self.member_person[pool.start as usize] = person;
            pool.start += 1;
        }
        self.pools.iter_mut().for_each(|pool| pool.start -= pool.size);
    }

    /// Replaces the equal shares by those of the people's volumes.
    fn share_out(&mut self, volumes: &[f64]) -> Result<()> {
        for pool in &self.pools {
            let people = self.member_person[pool.range()].iter().map(|&person| person as usize);
            let total: f64 = people.clone().map(|person| volumes[person]).sum();
            for (member, person) in self.members[pool.range()].iter_mut().zip(people) {
                member.share = volumes[person] / total;
                self.share[person] = member.share;
            }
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

/// Numbers the pools in order of appearance, and returns their old numbers.
fn renumber(pool_of: &mut [u32], n_labels: usize) -> Vec<u32> {
    let mut numbers = vec![u32::MAX; n_labels];
    let mut labels = vec![0; n_labels + 1];
    let mut count = 0;
    // Written without a branch on whether the pool is new, which random pools would defeat.
    for pool in pool_of {
        let number = &mut numbers[*pool as usize];
        labels[count as usize] = *pool;
        *number = count.min(*number);
        count += u32::from(*number == count);
        *pool = *number;
    }
    labels.truncate(count as usize);
    labels
}

/// A median, and a power of two near the typical distance from it. Outliers move neither.
fn centre_and_unit<T>(items: &[T], value: impl Fn(&T) -> f64) -> (f64, f64) {
    let median =
        |items: &mut [f64]| *items.select_nth_unstable_by(items.len() / 2, f64::total_cmp).1;
    let mut probes: Vec<f64> = items.iter().step_by(items.len() / 512 + 1).map(&value).collect();
    let centre = median(&mut probes);
    let largest = items
        .iter()
        .map(|item| (value(item) - centre).abs().to_bits())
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
