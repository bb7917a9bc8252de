//! Choosing a bandwidth for each covariate: a common scale first, then one at a time.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::backfit::{Equation, identified_pools};
use super::cloud::{Cloud, Point};
use super::local::{Rows, Without};
use super::smoother::{Places, Smoother};
use super::{check, paper_responses};
use crate::backfit::Pools;
use crate::error::{Error, Result, ensure};
use crate::local::Lanes;
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::{bulk_span, central_range};
use crate::paper::Scoring;
use crate::pooling::{Counts, Pooling};
use crate::search::{Criterion, Search, Selection};
use crate::settings::{Method, Settings};

/// Bandwidths lie on a lattice with so many steps to a doubling, counted from the bulk's span.
const STEPS_PER_DOUBLING: i32 = 8;
const WIDEST: i32 = 2 * STEPS_PER_DOUBLING;
const NARROWEST: i32 = -9 * STEPS_PER_DOUBLING;
/// From so many people on, `backfit` searches on a grid.
const MANY_PEOPLE: usize = 1000;

/// Scores the given sets of bandwidths, or searches for the best if there are none.
pub fn cross_validate_surface(
    cloud: &Arc<Cloud>,
    settings: Settings,
    search: Search,
    bandwidths: Option<Vec<Vec<f64>>>,
    runtime: Runtime,
) -> Result<Selection<Vec<f64>>> {
    check(cloud, settings)?;
    select(cloud, settings, search, bandwidths, &Counts::default(), runtime)
}

/// The same on counted pools.
pub(crate) fn select(
    cloud: &Arc<Cloud>,
    settings: Settings,
    search: Search,
    given: Option<Vec<Vec<f64>>>,
    counts: &Counts,
    runtime: Runtime,
) -> Result<Selection<Vec<f64>>> {
    let judge = Judge::new(cloud, settings, search, counts, runtime)?;
    let is_on_grid =
        settings.method == Method::Backfit && given.is_none() && cloud.n_people() >= MANY_PEOPLE;
    let score =
        |bandwidths: &[f64]| judge.score(cloud.bandwidths(bandwidths)?, is_on_grid, runtime);
    // Narrow windows are too sparse for a grid, and would take most of the time.
    let clearly_worse = if is_on_grid { 1.1 } else { f64::INFINITY };
    let tried = match given {
        Some(given) => {
            given.into_iter().map(|set| Ok((score(&set)?, set))).collect::<Result<_>>()?
        }
        None => explore(cloud, settings.kernel.half_width(), clearly_worse, score)?,
    };
    let by_volume: Vec<(f64, f64)> =
        tried.iter().map(|(score, set)| (set.iter().map(|h| h.ln()).sum(), *score)).collect();
    let bandwidths = tried.into_iter().map(|(_, set)| set).collect();
    Ok(Selection::new(settings.degree, bandwidths, &by_volume, cloud.pooling.scale))
}

/// A pattern search on the lattice. It returns each set that was tried, after its score. It
/// first halves all bandwidths together, until three halvings in a row have done no better, or
/// the score is `clearly_worse` times the best.
fn explore(
    cloud: &Cloud,
    half_width: f64,
    clearly_worse: f64,
    score: impl Fn(&[f64]) -> Result<f64>,
) -> Result<Vec<(f64, Vec<f64>)>> {
    let spans: Vec<f64> =
        cloud.margins.iter().map(|margin| bulk_span(margin) / half_width).collect();
    ensure(spans.iter().all(|&span| span > 0.0), "A covariate is constant.")?;
    let mut tried: Vec<(f64, Vec<f64>)> = Vec::new();
    let mut visit = |steps: &[i32]| -> Result<f64> {
        let set: Vec<f64> = spans
            .iter()
            .zip(steps)
            .map(|(span, &step)| span * (f64::from(step) / f64::from(STEPS_PER_DOUBLING)).exp2())
            .collect();
        if let Some((known, _)) = tried.iter().find(|(_, earlier)| *earlier == set) {
            return Ok(*known);
        }
        let found = score(&set)?;
        tried.push((found, set));
        Ok(found)
    };

    let (mut at, mut lowest, mut misses) = (vec![WIDEST; spans.len()], f64::INFINITY, 0);
    for step in (NARROWEST..=STEPS_PER_DOUBLING).rev().step_by(STEPS_PER_DOUBLING as usize) {
        let steps = vec![step; spans.len()];
        let found = visit(&steps)?;
        misses = if found < lowest { 0 } else { misses + 1 };
        if found < lowest {
            (at, lowest) = (steps, found);
        } else if misses == 3 || found.is_infinite() || found > clearly_worse * lowest {
            break;
        }
    }
    for stride in [STEPS_PER_DOUBLING, STEPS_PER_DOUBLING / 2, STEPS_PER_DOUBLING / 4] {
        let mut has_moved = true;
        while std::mem::take(&mut has_moved) {
            for (axis, direction) in (0..spans.len()).flat_map(|axis| [(axis, 1), (axis, -1)]) {
                let mut next = at.clone();
                next[axis] = (at[axis] + direction * stride).clamp(NARROWEST, WIDEST);
                let found = visit(&next)?;
                if found < lowest * (1.0 - 1e-12) {
                    (at, lowest, has_moved) = (next, found, true);
                }
            }
        }
    }
    Ok(tried)
}

struct Judge {
    rows: Rows,
    rule: Rule,
}

enum Rule {
    LeaveOut {
        scoring: Scoring,
        responses: Vec<Lanes>,
    },
    /// The trace of the hat matrix is estimated from random signs, the same for every bandwidth.
    Gcv {
        pools: Pools<Pooling>,
        places: Box<Places>,
        probes: Vec<Vec<f64>>,
    },
}

impl Judge {
    fn new(
        cloud: &Arc<Cloud>,
        settings: Settings,
        search: Search,
        counts: &Counts,
        runtime: Runtime,
    ) -> Result<Self> {
        let rule = if settings.method == Method::Backfit {
            ensure(
                search.criterion == Criterion::Gcv,
                "With two covariates, backfit accepts only the criterion gcv.",
            )?;
            let pools = identified_pools(cloud, settings, counts.clone())?;
            let identity = |person: usize| {
                let ranks = (cloud.margins.iter().zip(cloud.points[person]))
                    .map(|(margin, x)| margin.partition_point(|&other| other < x) as u64);
                ranks.fold(0, |code: u64, rank| code.rotate_left(21) ^ rank)
            };
            let order =
                cloud.pooling.canonical_order(identity, |pool| pools.weights[pool], runtime)?;
            let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
            let mut probes = vec![vec![0.0; order.len()]; (3000 / cloud.n_people()).clamp(3, 12)];
            for probe in &mut probes {
                for pool in order.iter().map(|&pool| pool as usize) {
                    if pools.weights[pool] > 0.0 {
                        let sign = if rng.random() { 1.0 } else { -1.0 };
                        probe[pool] = sign / pools.weights[pool].sqrt();
                    }
                }
            }
            Rule::Gcv { places: Box::new(Places::new(cloud, &pools)), pools, probes }
        } else {
            let ranges = cloud
                .margins
                .iter()
                .map(|margin| central_range(margin, search.trim))
                .collect::<Result<Vec<_>>>()?;
            let is_central = |person: usize| {
                ranges
                    .iter()
                    .zip(cloud.points[person])
                    .all(|(&(low, high), x)| (low..=high).contains(&x))
            };
            let scoring = Scoring::new(
                &cloud.pooling,
                settings.method,
                search.criterion,
                counts,
                is_central,
            )?;
            Rule::LeaveOut { scoring, responses: paper_responses(cloud, settings, counts) }
        };
        Ok(Self { rows: Rows::new(cloud, settings, counts), rule })
    }

    fn score(&self, bandwidths: Point, is_on_grid: bool, runtime: Runtime) -> Result<f64> {
        let cloud = &self.rows.cloud;
        match &self.rule {
            Rule::LeaveOut { scoring, responses } => {
                let fits = self.rows.at(
                    scoring.people.len(),
                    bandwidths,
                    responses,
                    runtime,
                    |index| {
                        let person = scoring.people[index] as usize;
                        let without = if scoring.whole_pool {
                            Without::Pool(cloud.pooling.pool_of[person] as usize)
                        } else {
                            Without::Person(person)
                        };
                        Some((cloud.points[person], without))
                    },
                )?;
                let mut tally = scoring.tally();
                tally.add(&fits);
                Ok(tally.score())
            }
            Rule::Gcv { pools, places, probes } => {
                let smoother =
                    Smoother::new((&self.rows, places), bandwidths, is_on_grid, runtime)?;
                let equation = Equation { pools, smoother };
                // Each probe's estimate of the trace, and then the residual sum of squares.
                let part = |index: usize| {
                    let probe = probes.get(index);
                    let (results, accuracy) =
                        probe.map_or((&pools.results, 1e-4), |own| (own, 3e-4));
                    let fit = equation.fixed_point(results, accuracy, runtime)?;
                    let pairs = results.iter().zip(pools.means(&fit, runtime)?);
                    let summands = pairs.map(|(z, mean)| match probe {
                        Some(_) => z * mean,
                        None => (z - mean).powi(2),
                    });
                    Ok(summands.zip(&pools.weights).map(|(own, weight)| weight * own).sum::<f64>())
                };
                let score = || {
                    let (parts, count) = (runtime.map(probes.len() + 1, part)?, probes.len());
                    Ok(pools.gcv(parts[count], parts[..count].iter().sum::<f64>() / count as f64))
                };
                match score() {
                    Err(Error::NotIdentified) => Ok(f64::INFINITY),
                    other => {
                        other.map(|score| if score.is_finite() { score } else { f64::INFINITY })
                    }
                }
            }
        }
    }
}
