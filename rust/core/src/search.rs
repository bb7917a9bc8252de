//! What every search for a bandwidth shares: its options, its record, and its rule for the best.

use std::str::FromStr;

use crate::error::{Error, Result, parse};
use crate::pooling::Scale;
use crate::sample::Units;

/// What a bandwidth is scored by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Criterion {
    /// Each pool's result against its members' mean fit, with the pool left out: the paper's
    /// equations (5.1) and (5.2).
    Pool,
    /// Each person's pseudo response against the fit with that person left out: equation (5.3).
    Pseudo,
    /// The same, with the person's whole pool left out.
    PseudoPool,
    /// For `backfit`: the mean squared distance from a Bayesian pilot curve.
    Pilot,
    /// For `backfit`: generalised cross-validation of the pools' results.
    Gcv,
}

impl FromStr for Criterion {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let criteria = [
            ("pool", Self::Pool),
            ("pseudo", Self::Pseudo),
            ("pseudo-pool", Self::PseudoPool),
            ("pilot", Self::Pilot),
            ("gcv", Self::Gcv),
        ];
        parse("The criterion", name, &criteria)
    }
}

/// Bandwidths with their scores. For a surface, `B` has a bandwidth for each covariate.
#[derive(Debug, Clone, PartialEq)]
pub struct Selection<B = f64> {
    /// The degree that the scores belong to.
    pub degree: usize,
    /// The bandwidths that were tried.
    pub bandwidths: Vec<B>,
    /// Their scores, which are infinite where a scored fit is undefined.
    pub scores: Vec<f64>,
    /// The position of the chosen bandwidth, unless every score is infinite.
    pub best: Option<usize>,
}

impl<B: Clone> Selection<B> {
    /// Marks the best of some bandwidths. `scored` has each one's width, which settles ties, and
    /// its score in the core's units.
    pub(crate) fn new(
        degree: usize,
        bandwidths: Vec<B>,
        scored: &[(f64, f64)],
        scale: Scale,
    ) -> Self {
        let scores = scored.iter().map(|&(_, score)| score * scale.unit * scale.unit).collect();
        Self { degree, bandwidths, scores, best: best(scored) }
    }

    /// The chosen bandwidth.
    pub fn bandwidth(&self) -> Result<B> {
        self.best.map(|best| self.bandwidths[best].clone()).ok_or(Error::NoBandwidth)
    }
}

impl Selection {
    /// The record of (bandwidth, score) pairs in the core's units.
    pub(crate) fn of_curve(units: Units, degree: usize, scored: &[(f64, f64)]) -> Self {
        let bandwidths = scored.iter().map(|&(bandwidth, _)| bandwidth * units.x).collect();
        Self::new(degree, bandwidths, scored, units.z)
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
    /// For a resample of a `backfit` curve, the bandwidth of the fit itself, where the search starts.
    pub near: Option<f64>,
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

pub(crate) fn log_spaced(first: f64, last: f64, count: usize) -> Vec<f64> {
    (0..count).map(|step| first * (last / first).powf(step as f64 / (count - 1) as f64)).collect()
}
