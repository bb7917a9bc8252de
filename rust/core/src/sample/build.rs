//! Sorting a study into a sample.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::{Member, Sample, Units};
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::numeric::scale::{centre_and_unit, is_moderate};
use crate::numeric::sorted;
use crate::pooling::{Draft, Pooling, Study};

impl Sample {
    /// Checks a study, and sorts it by each person's covariate `x`.
    ///
    /// `terms` are the linear terms to adjust for: each pool's mean of the first, then of the
    /// second, and so on. They should be centred, and have a spread near one.
    pub fn new(x: &[f64], study: Study, terms: &[f64], runtime: Runtime) -> Result<Self> {
        let n_labels = study.z.len();
        ensure(x.len() == study.pools.len(), "x and pools differ in length.")?;
        ensure(is_moderate(x), "x must lie between -1e300 and 1e300.")?;
        ensure(
            is_moderate(terms) && terms.len().is_multiple_of(n_labels),
            "Each term needs a finite mean for each pool.",
        )?;
        // Adding zero turns -0 into 0, so that equal values sort together.
        let people = study.informative_people(|row| (x[row] + 0.0, study.tag(row)))?;
        let order = sorted::sort(people, runtime)?;
        let (draft, ((values, value_of), x, x_unit)) = runtime.join(
            || Draft::new(study, &order, |&(_, tag)| tag, runtime),
            || {
                let mut x: Vec<f64> = order.iter().map(|&(x, _)| x).collect();
                let (_, unit) = centre_and_unit(&x);
                x.iter_mut().for_each(|x| *x *= 1.0 / unit);
                let x = Arc::new(x);
                (distinct(&x), x, unit)
            },
        );
        drop(order);
        let pooling = draft?.finish(runtime)?;
        let term =
            |pool: usize, term: usize| terms[term * n_labels + pooling.labels[pool] as usize];
        Ok(Self {
            value_starts: if values.len() < x.len() {
                starts_of_runs(&value_of)
            } else {
                Vec::new()
            },
            terms: DMatrix::from_fn(pooling.n_pools(), terms.len() / n_labels, term),
            members: members(&pooling, &x, runtime)?,
            units: Units { x: x_unit, z: pooling.scale },
            x,
            values,
            value_of,
            pooling,
        })
    }
}

/// Lists the people pool by pool. Equal shares are not looked up, which spares a jump in memory.
fn members(pooling: &Pooling, x: &[f64], runtime: Runtime) -> Result<Vec<Member>> {
    let (people, shares) = (&pooling.member_person, &pooling.share[..]);
    if pooling.has_volumes {
        return runtime.map_each(people, |&person| Member {
            x: x[person as usize],
            share: shares[person as usize],
        });
    }
    let share = shares[0];
    let mut members =
        runtime.map_each(people, |&person| Member { x: x[person as usize], share })?;
    if !pooling.is_even {
        for places in pooling.pools.iter().map(|pool| pool.range()) {
            let share = 1.0 / places.len() as f64;
            members[places].iter_mut().for_each(|member| member.share = share);
        }
    }
    Ok(members)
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
