//! Choosing the bandwidth: a grid, then refinement around its best point.

use std::sync::Arc;

use crate::backfit::{self, Pools};
use crate::cross_validation::{Criterion, CrossValidation};
use crate::error::{Error, Result, ensure};
use crate::runtime::Runtime;
use crate::sample::{Counts, Sample};
use crate::settings::{Method, Settings};

/// The size of the first grid. A large study's score is smooth enough for a coarser one.
const fn grid_points(people: usize) -> usize {
    if people < 50_000 { 32 } else { 14 }
}

const EXTENSION_POINTS: usize = 8;
const REFINEMENTS: usize = 2;

/// Bandwidths with their scores.
#[derive(Debug, Clone, PartialEq)]
pub struct Selection {
    /// The degree that the scores belong to.
    pub degree: usize,
    /// The bandwidths that were tried.
    pub bandwidths: Vec<f64>,
    /// Their scores, which are infinite where a scored fit is undefined.
    pub scores: Vec<f64>,
    /// The position of the chosen bandwidth, unless every score is infinite.
    pub best: Option<usize>,
}

impl Selection {
    /// The chosen bandwidth.
    pub fn bandwidth(&self) -> Result<f64> {
        self.best.map(|best| self.bandwidths[best]).ok_or(Error::NoBandwidth)
    }

    /// Takes (bandwidth, score) pairs to the caller's units, and marks the best.
    pub(crate) fn new(sample: &Sample, degree: usize, scored: &[(f64, f64)]) -> Self {
        let units = sample.units;
        Self {
            degree,
            bandwidths: scored.iter().map(|&(bandwidth, _)| bandwidth * units.x).collect(),
            scores: scored.iter().map(|&(_, score)| score * units.z * units.z).collect(),
            best: best(scored),
        }
    }
}

/// How bandwidths are judged.
#[derive(Debug, Clone, Copy)]
pub struct Search {
    /// The score.
    pub criterion: Criterion,
    /// The share of people at each end of x who are not scored.
    pub trim: f64,
    /// Whether `backfit` also chooses among the degrees 1, 2 and 3.
    pub choose_degree: bool,
}

/// Scores the given bandwidths, or searches for the best if there are none.
pub fn cross_validate(
    sample: &Arc<Sample>,
    settings: Settings,
    search: Search,
    bandwidths: Option<&[f64]>,
    runtime: Runtime,
) -> Result<Selection> {
    settings.check()?;
    ensure(bandwidths.is_none_or(|given| !given.is_empty()), "There are no bandwidths to score.")?;
    let scale = |given: &[f64]| {
        given.iter().map(|&h| sample.scaled_bandwidth(h)).collect::<Result<Vec<_>>>()
    };
    let scaled = bandwidths.map(scale).transpose()?;
    let found = select(sample, settings, search, scaled.as_deref(), &Counts::default(), runtime)?;
    Ok(Selection { bandwidths: bandwidths.map_or(found.bandwidths, <[f64]>::to_vec), ..found })
}

/// The same on counted pools, with the bandwidths in the core's units.
pub(crate) fn select(
    sample: &Arc<Sample>,
    settings: Settings,
    search: Search,
    bandwidths: Option<&[f64]>,
    counts: &Counts,
    runtime: Runtime,
) -> Result<Selection> {
    if settings.method == Method::Backfit {
        let mut pools = Pools::new(sample, counts.clone(), runtime)?;
        backfit::remove_terms(&mut pools, settings, runtime)?;
        return backfit::select(&pools, settings, search, bandwidths, runtime);
    }
    let validation =
        CrossValidation::new(sample, settings, search.criterion, search.trim, counts, runtime)?;
    let score_all = |bandwidths: &[f64]| {
        runtime.map(bandwidths.len(), |index| {
            Ok((bandwidths[index], validation.score(bandwidths[index], runtime)?))
        })
    };
    if let Some(bandwidths) = bandwidths {
        return Ok(Selection::new(sample, settings.degree, &score_all(bandwidths)?));
    }

    let limits = Limits::new(sample, settings.kernel.half_width())?;
    let points = grid_points(sample.x.len());
    let mut scored = score_all(&log_spaced(limits.low, limits.high, points))?;
    if best(&scored).is_none_or(|best| best == points - 1) && limits.highest > 1.5 * limits.high {
        scored.extend(score_all(
            &log_spaced(limits.high, limits.highest, EXTENSION_POINTS + 1)[1..],
        )?);
    }
    if best(&scored) == Some(0) && limits.lowest < limits.low / 1.1 {
        scored.splice(
            ..0,
            score_all(
                &log_spaced(limits.lowest, limits.low, EXTENSION_POINTS + 1)[..EXTENSION_POINTS],
            )?,
        );
    }
    refine(&mut scored, REFINEMENTS, score_all)?;
    Ok(Selection::new(sample, settings.degree, &scored))
}

/// In each round, cuts the steps on both sides of the best of some ascending bandwidths in three.
pub(crate) fn refine(
    scored: &mut Vec<(f64, f64)>,
    rounds: usize,
    score_all: impl Fn(&[f64]) -> Result<Vec<(f64, f64)>>,
) -> Result<()> {
    for _ in 0..rounds {
        let Some(best) = best(scored) else { break };
        let neighbours = [best.checked_sub(1), Some(best + 1)]
            .into_iter()
            .flatten()
            .filter_map(|index| scored.get(index));
        let thirds: Vec<f64> = neighbours
            .flat_map(|&(other, _)| {
                log_spaced(scored[best].0, other, 4).into_iter().skip(1).take(2)
            })
            .collect();
        scored.extend(score_all(&thirds)?);
        scored.sort_by(|a, b| a.0.total_cmp(&b.0));
    }
    Ok(())
}

/// The position of the lowest finite score. Scores that differ only by rounding count as equal,
/// and then the widest bandwidth wins.
pub(crate) fn best(scored: &[(f64, f64)]) -> Option<usize> {
    let lowest = scored
        .iter()
        .map(|&(_, score)| score)
        .filter(|score| score.is_finite())
        .reduce(f64::min)?;
    (0..scored.len())
        .filter(|&index| scored[index].1 <= lowest * (1.0 + 1e-12) + 1e-20)
        .max_by(|&a, &b| scored[a].0.total_cmp(&scored[b].0))
}

/// The bandwidths worth trying: usually `low` to `high`, and never beyond the other two.
struct Limits {
    lowest: f64,
    low: f64,
    high: f64,
    highest: f64,
}

impl Limits {
    pub fn new(sample: &Sample, half_width: f64) -> Result<Self> {
        let values = &sample.values;
        ensure(values.len() > 1, "x is constant.")?;
        let range = values[values.len() - 1] - values[0];
        // The span of the bulk, which neither outliers nor one very common value distorts.
        let cut = values.len().div_ceil(100).min((values.len() - 2) / 4);
        let span = range.min(1.5 * (values[values.len() - 1 - cut] - values[cut]));
        // Windows narrower than the gaps between tied values all hold the same people.
        let gap = values.windows(2).map(|pair| pair[1] - pair[0]).fold(f64::INFINITY, f64::min);
        let low = (span * (sample.x.len() as f64).powf(-0.75)).max(0.7 * gap);
        let lowest = (low / 16.0).max(0.7 * gap);
        let [lowest, low, high, highest] =
            [lowest, low, 2.0 * span, 2.0 * range].map(|width| width / half_width);
        Ok(Self { lowest, low, high, highest })
    }
}

pub(crate) fn log_spaced(first: f64, last: f64, count: usize) -> Vec<f64> {
    (0..count).map(|step| first * (last / first).powf(step as f64 / (count - 1) as f64)).collect()
}
