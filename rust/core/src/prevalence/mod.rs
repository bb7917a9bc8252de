//! One prevalence for each group of pools, with its confidence interval.
//!
//! With a perfect test the likelihood has one peak. With an imperfect one it is finite at both
//! ends and may have several, so an interval spans every peak that the data do not rule out.

mod likelihood;
mod roots;

use std::str::FromStr;

use likelihood::Likelihood;
pub use likelihood::{Accuracy, Tally};
use roots::{Range, Way, root_between};

use crate::error::{Error, Result, ensure, parse};
use crate::numeric::normal;
use crate::numeric::runtime::Runtime;

/// A rate is zero if the whole group is expected to hold fewer positives than this.
const FEWEST_EXPECTED: f64 = 1e-12;
/// It is infinite if even the smallest pool is expected to hold more than this.
const MOST_EXPECTED: f64 = 36.0;
/// The groups in one task.
const BATCH: usize = 64;

/// An estimator, with its interval.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Firth's estimate, and the score interval corrected for skewness.
    Firth,
    /// Maximum likelihood, and the likelihood-ratio interval.
    MaximumLikelihood,
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        parse("method", name, &[("firth", Self::Firth), ("mle", Self::MaximumLikelihood)])
    }
}

/// Returns each group's prevalence, and then its lower and upper limits.
///
/// Group g has the tallies from `starts[g]` to `starts[g + 1]`. Where the likelihood is highest at
/// a prevalence of one, the estimate is NaN and the upper limit is one.
pub fn estimate(
    tallies: &[Tally],
    starts: &[usize],
    accuracy: Accuracy,
    method: Method,
    confidence_level: f64,
    runtime: Runtime<'_>,
) -> Result<Vec<[f64; 3]>> {
    let is_sound = |each: &Tally| {
        each.size > 0.0
            && each.pools > 0.0
            && (each.size * each.pools).is_finite()
            && (0.0..=each.pools).contains(&each.positive)
    };
    ensure(tallies.iter().all(is_sound), "A tally needs pools, and no more positives than those.")?;
    ensure(
        starts.is_sorted_by(|a, b| a < b) && starts.last() == Some(&tallies.len()),
        "Every group needs a tally.",
    )?;
    ensure(
        accuracy.sensitivity.max(accuracy.specificity) <= 1.0 && accuracy.youden_index() > 0.0,
        "The test must be better than chance.",
    )?;
    ensure(confidence_level > 0.0 && confidence_level < 1.0, "The level must be a share.")?;
    let tail = (1.0 - confidence_level) / 2.0;
    let z = -normal::quantile(tail);
    let mut found = vec![[0.0; 3]; starts.len() - 1];
    runtime.for_pieces(&mut found, BATCH, |first, piece| {
        for (slot, ends) in piece.iter_mut().zip(starts[first..].windows(2)) {
            let likelihood = Likelihood { tallies: &tallies[ends[0]..ends[1]], accuracy };
            *slot = Group::new(likelihood, tail, z).rates(method).map(|rate| -(-rate).exp_m1());
        }
        Ok(())
    })?;
    Ok(found)
}

struct Group<'a> {
    likelihood: Likelihood<'a>,
    range: Range,
    individuals: f64,
    positives: f64,
    /// The chance that each limit may be wrong.
    tail: f64,
    /// The normal quantile that leaves that chance above it.
    z: f64,
}

impl<'a> Group<'a> {
    fn new(likelihood: Likelihood<'a>, tail: f64, z: f64) -> Self {
        let individuals = likelihood.total(|each| each.size * each.pools);
        let smallest = likelihood.tallies.iter().map(|each| each.size).fold(f64::MAX, f64::min);
        let range = Range { least: FEWEST_EXPECTED / individuals, most: MOST_EXPECTED / smallest };
        let positives = likelihood.total(|each| each.positive);
        Self { likelihood, range, individuals, positives, tail, z }
    }

    /// The estimate of the rate, and its limits.
    fn rates(&self, method: Method) -> [f64; 3] {
        let (likelihood, range, z) = (self.likelihood, self.range, self.z);
        if self.positives == 0.0 {
            return [0.0, 0.0, self.high_if_none_positive()];
        }
        if self.positives == likelihood.total(|each| each.pools) {
            return [f64::NAN, self.low_if_all_positive(), f64::INFINITY];
        }
        let mut peaks: Vec<_> = self.peaks().iter().map(|&at| (at, likelihood.log(at))).collect();
        let &(best, top) = peaks.iter().max_by(|a, b| a.1.total_cmp(&b.1)).expect("a peak");
        let floor = top - z * z / 2.0;
        peaks.retain(|peak| peak.1 >= floor);
        let (first, last) = (peaks[0].0, peaks[peaks.len() - 1].0);
        let by_ratio = |start, way| range.edge(start, way, &|rate| likelihood.log(rate) - floor);
        // At an end the score is not zero, so its interval could be empty.
        if best == 0.0 {
            return [0.0, 0.0, by_ratio(last, Way::Up).max(self.high_if_none_positive())];
        }
        if best == f64::INFINITY {
            return [f64::NAN, by_ratio(first, Way::Down).min(self.low_if_all_positive()), best];
        }
        if method == Method::MaximumLikelihood {
            return [best, by_ratio(first, Way::Down), by_ratio(last, Way::Up)];
        }
        let estimate = range.edge(best, Way::Down, &|rate| -likelihood.score(rate).firth());
        let statistic = |rate| likelihood.score(rate).skew_corrected(z);
        let start = |peak| if peak == best { estimate } else { peak };
        [
            estimate,
            range.edge(start(first).min(estimate), Way::Down, &|rate| z - statistic(rate)),
            range.edge(start(last), Way::Up, &|rate| z + statistic(rate)),
        ]
    }

    /// The likelihood's local maxima in ascending order, of which there is at least one.
    fn peaks(&self) -> Vec<f64> {
        let score = |rate| self.likelihood.score(rate).value;
        if self.likelihood.accuracy.is_perfect() {
            // The minimum infection rate is below the peak.
            return vec![self.range.edge(self.positives / self.individuals, Way::Up, &score)];
        }
        let grid: Vec<_> = self.range.grid().map(|rate| (rate, score(rate))).collect();
        let inner = grid.windows(2).filter(|pair| pair[0].1 > 0.0 && pair[1].1 <= 0.0);
        let mut peaks = Vec::from_iter((grid[0].1 <= 0.0).then_some(0.0));
        peaks.extend(inner.map(|pair| root_between(pair[0], pair[1], &score)));
        peaks.extend((grid[grid.len() - 1].1 > 0.0).then_some(f64::INFINITY));
        peaks
    }

    /// Wilson's limit for the individuals, z^2 / (N + z^2). For an imperfect test, it is the rate
    /// at which the likelihood has fallen as far as a perfect test's has at Wilson's.
    fn high_if_none_positive(&self) -> f64 {
        let wilson = (self.z * self.z / self.individuals).ln_1p();
        if self.likelihood.accuracy.is_perfect() {
            return wilson;
        }
        let log = |rate| self.likelihood.log_if(rate, |_| 0.0);
        let floor = log(0.0) - self.individuals * wilson;
        self.range.edge(wilson, Way::Up, &|rate| log(rate) - floor)
    }

    /// The exact limit: the rate at which every pool would be positive with the chance `tail`.
    fn low_if_all_positive(&self) -> f64 {
        let log = |rate| self.likelihood.log_if(rate, |each| each.pools);
        let floor = log(f64::INFINITY) + self.tail.ln();
        self.range.edge(f64::INFINITY, Way::Down, &|rate| log(rate) - floor)
    }
}
