//! Putting a study's people in a given order.
//!
//! On random pools the time goes to jumps in memory between people and their pools, so there are
//! few passes of that kind, and each does little else, which keeps many jumps under way at once.

use std::sync::Arc;

use super::{Pool, Pooling, Scale, Study};
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::numeric::scale::centre_and_unit;
use crate::numeric::sorted::{self, Sieve};

impl Pooling {
    /// Person i is the study's row `rows[i]`. `rows` must hold [`Study::informative_rows`], each
    /// once, in any order.
    pub fn new(study: Study, rows: &[u32], runtime: Runtime) -> Result<Self> {
        let mut is_awaited = vec![false; study.pools.len()];
        study.informative_rows()?.into_iter().for_each(|row| is_awaited[row as usize] = true);
        let arrives = |&row: &u32| is_awaited.get_mut(row as usize).is_some_and(std::mem::take);
        ensure(
            rows.iter().all(arrives) && !is_awaited.contains(&true),
            "The order must list each person who informs the fit once, and nobody else.",
        )?;
        Draft::new(study, rows, |&row| study.tag(row as usize), runtime)?.finish(runtime)
    }
}

/// A pooling that has read its people's order. Stopping here lets the owner of a long order free
/// it before the rest is built.
pub(crate) struct Draft<'a> {
    study: Study<'a>,
    pool_of: Vec<u32>,
    numbering: Numbering,
    volumes: Option<Vec<f64>>,
    weights: Option<Vec<f64>>,
}

impl<'a> Draft<'a> {
    /// `people` are [`Study::informative_people`] in any order, and `tag` gives each one's
    /// [`Study::tag`].
    pub fn new<T: Sync>(
        study: Study<'a>,
        people: &[T],
        tag: impl Fn(&T) -> u32 + Sync,
        runtime: Runtime,
    ) -> Result<Self> {
        let gather = |column: &[f64]| {
            let mut ordered = runtime.map_each(people, |person| column[tag(person) as usize])?;
            let largest = ordered.iter().copied().fold(0.0, f64::max);
            ordered.iter_mut().for_each(|value| *value /= largest);
            Ok(ordered)
        };
        let volumes = study.volumes.map(gather).transpose()?;
        let weights = study.weights.map(gather).transpose()?;
        let mut pool_of = runtime.map_each(people, |person| study.label(tag(person)))?;
        let numbering = renumber(&mut pool_of, study.z.len());
        Ok(Self { study, pool_of, numbering, volumes, weights })
    }

    pub fn finish(self, runtime: Runtime) -> Result<Pooling> {
        let Self { study, pool_of, numbering, volumes, weights } = self;
        let Numbering { labels, sizes, mut places } = numbering;
        let (n_people, has_volumes, has_weights) =
            (pool_of.len(), volumes.is_some(), weights.is_some());
        let mut results = runtime.map_each(&labels, |&label| study.z[label as usize])?;
        let starts = sorted::offsets(sizes.iter().copied());
        let largest_pool = sizes.iter().copied().max().unwrap_or(0);
        let is_even = largest_pool as usize * labels.len() == n_people;
        let (member_person, (scale, mut pools, weight)) = runtime.join(
            || {
                for (place, &pool) in places.iter_mut().zip(&pool_of) {
                    *place += if is_even { pool * largest_pool } else { starts[pool as usize] };
                }
                let mut people = vec![0u32; n_people];
                (0..).zip(places).for_each(|(person, place)| people[place as usize] = person);
                people
            },
            || {
                let (centre, unit) = centre_and_unit(&results);
                results.iter_mut().for_each(|z| *z = *z * (1.0 / unit) - centre / unit);
                let pools: Vec<Pool> = (starts.iter().zip(&sizes).zip(&results))
                    .map(|((&start, &size), &z)| Pool { start, size, z, weight: f64::from(size) })
                    .collect();
                (
                    Scale { centre, unit },
                    pools,
                    weights.map_or_else(|| vec![1.0; n_people], with_mean_of_one),
                )
            },
        );
        let share = match volumes {
            Some(volumes) => into_shares(volumes, &pools, &member_person)?,
            None if is_even => vec![1.0 / f64::from(largest_pool); n_people],
            None => runtime.map_each(&pool_of, |&pool| 1.0 / f64::from(sizes[pool as usize]))?,
        };
        if has_weights {
            for pool in &mut pools {
                pool.weight =
                    member_person[pool.range()].iter().map(|&person| weight[person as usize]).sum();
            }
        }
        Ok(Pooling {
            z: runtime.map_each(&pool_of, |&pool| results[pool as usize])?,
            pool_of,
            share: Arc::new(share),
            weight: Arc::new(weight),
            pools,
            member_person,
            labels,
            has_weights,
            has_volumes,
            largest_pool: largest_pool as usize,
            is_even,
            scale,
        })
    }
}

/// Divides each person's volume by their pool's.
fn into_shares(mut volumes: Vec<f64>, pools: &[Pool], member_person: &[u32]) -> Result<Vec<f64>> {
    for pool in pools {
        let people = &member_person[pool.range()];
        let total: f64 = people.iter().map(|&person| volumes[person as usize]).sum();
        people.iter().for_each(|&person| volumes[person as usize] /= total);
    }
    ensure(
        volumes.iter().all(|&share| share > 1e-100),
        "volumes differ by a factor of over 1e100. Use zero for a person who is not in a pool.",
    )?;
    Ok(volumes)
}

fn with_mean_of_one(mut weights: Vec<f64>) -> Vec<f64> {
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    weights.iter_mut().for_each(|weight| *weight /= mean);
    weights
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Row 1 has no volume, and pool 1 has no weight.
    const STUDY: Study = Study {
        pools: &[0, 0, 1, 2, 0, 2],
        z: &[5.0, 6.0, 9.0],
        volumes: Some(&[1.0, 0.0, 1.0, 2.0, 3.0, 2.0]),
        weights: Some(&[1.0, 1.0, 0.0, 0.0, 1.0, 2.0]),
    };

    #[test]
    fn follows_the_order_that_it_is_given() {
        assert_eq!(STUDY.informative_rows().unwrap(), [0, 3, 4, 5]);
        let pooling = Pooling::new(STUDY, &[5, 4, 0, 3], Runtime::INLINE).unwrap();
        assert_eq!(pooling.labels, [2, 0]);
        assert_eq!(pooling.pool_of, [0, 1, 1, 0]);
        assert_eq!(*pooling.share, [0.5, 0.75, 0.25, 0.5]);
        assert_eq!(*pooling.weight, [2.0, 1.0, 1.0, 0.0]);
        assert_eq!(pooling.scale.restore(pooling.pools[1].z), 5.0);
        assert_eq!(pooling.mean(1, |person| [1.0, 4.0, 8.0, 1.0][person]), 5.0);
    }

    #[test]
    fn refuses_an_order_of_other_people() {
        for rows in [&[0, 3, 4][..], &[0, 3, 4, 4], &[0, 3, 4, 1], &[0, 3, 4, 6], &[]] {
            assert!(Pooling::new(STUDY, rows, Runtime::INLINE).is_err());
        }
    }
}
