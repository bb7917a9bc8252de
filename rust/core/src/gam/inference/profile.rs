//! The profile likelihood of one random effect's variance.

use crate::error::Result;
use crate::gam::solver::{Criterion, LARGEST_THETA, Trial};
use crate::numeric::runtime::Runtime;

/// The standard normal value of a 95% interval.
pub(super) const Z: f64 = 1.959_963_984_540_054;
/// The true slope is taken so many standard errors from the estimate. That is where the mean slope
/// on the way to an interval's end has its centre of mass.
const PROBED: f64 = 2.0 / 3.0 * Z;

pub(super) struct Profile<'a> {
    criterion: &'a Criterion<'a>,
    best: &'a Trial,
    term: usize,
    /// The criterion holds the weights at their fitted values. Below and above the estimate, this is
    /// the true slope over the criterion's.
    pub steepness: [f64; 2],
    runtime: Runtime<'a>,
}

impl<'a> Profile<'a> {
    /// `error` is the standard error of the logarithm of the variance.
    pub fn new(
        criterion: &'a Criterion<'a>,
        best: &'a Trial,
        (term, error): (usize, f64),
        runtime: Runtime<'a>,
    ) -> Result<Self> {
        let mut profile = Self { criterion, best, term, steepness: [1.0; 2], runtime };
        if criterion.follows_the_fit() {
            let theta = best.theta[term];
            let step = (0.5 * PROBED * error * theta.tanh()).clamp(0.05, 0.8);
            let above = profile.steepness_at(theta + step)?;
            let is_symmetric = step < 0.1 * theta || step > 0.8 * theta;
            profile.steepness =
                [if is_symmetric { above } else { profile.steepness_at(theta - step)? }, above];
        }
        Ok(profile)
    }

    fn steepness_at(&self, theta: f64) -> Result<f64> {
        let ratios = self.criterion.ratios(&self.at(self.best, theta)?.theta);
        let own = self.criterion.slope(&ratios, self.term)?;
        let exact = self.criterion.exact_slope(&ratios, self.term, self.runtime)?;
        Ok(exact
            .map(|it| it / own)
            .filter(|it| it.is_finite())
            .map_or(1.0, |it| it.clamp(0.01, 1.5)))
    }

    /// The best fit at which the term has this theta.
    fn at(&self, near: &Trial, theta: f64) -> Result<Trial> {
        let others = Vec::from_iter((0..near.theta.len()).filter(|&other| other != self.term));
        let mut start = near.theta.clone();
        start[self.term] = theta;
        self.criterion.minimise(start, &others, self.runtime)
    }

    /// The root of the rise in the deviance.
    fn root(&self, trial: &Trial) -> f64 {
        let side = usize::from(trial.theta[self.term] > self.best.theta[self.term]);
        (self.steepness[side] * (trial.deviance - self.best.deviance)).max(0.0).sqrt()
    }

    /// That root at a variance of zero.
    pub fn root_at_zero(&self) -> Result<f64> {
        self.at(self.best, 0.0).map(|trial| self.root(&trial))
    }

    fn variance(&self, trial: &Trial) -> f64 {
        self.criterion.ratios(&trial.theta)[self.term] * trial.dispersion
    }

    /// The variance at which the root is Z, between two thetas that each come with their root. It is
    /// nearly linear in theta, so false position is quick.
    fn crossing(&self, mut inside: (f64, f64), mut outside: (f64, f64)) -> Result<f64> {
        let mut trial = self.best.clone();
        for _ in 0..12 {
            let share = ((Z - inside.1) / (outside.1 - inside.1)).clamp(0.02, 0.98);
            let theta = inside.0 + share * (outside.0 - inside.0);
            trial = self.at(&trial, theta)?;
            let root = self.root(&trial);
            if (root - Z).abs() < 0.005 {
                break;
            }
            *if root < Z { &mut inside } else { &mut outside } = (theta, root);
        }
        Ok(self.variance(&trial))
    }

    /// The ends of the variance's 95% interval.
    pub fn interval(&self, root_at_zero: f64) -> Result<[f64; 2]> {
        let (best, start) = (self.best, (self.best.theta[self.term], 0.0));
        let low = if root_at_zero > Z { self.crossing(start, (0.0, root_at_zero))? } else { 0.0 };
        let (mut inside, mut step, mut last) = (start, 0.4, best.clone());
        loop {
            let theta = (inside.0 + step).min(LARGEST_THETA);
            last = self.at(&last, theta)?;
            if self.root(&last) >= Z {
                return Ok([low, self.crossing(inside, (theta, self.root(&last)))?]);
            }
            if theta == LARGEST_THETA {
                // Unless the effects have taken the place of the noise, nothing bounds them.
                let is_bounded = last.dispersion < 0.1 * best.dispersion || start.0 > theta - 1.0;
                let largest = self.variance(&last).max(self.variance(best));
                return Ok([low, if is_bounded { largest } else { f64::INFINITY }]);
            }
            (inside, step) = ((theta, self.root(&last)), 2.0 * step);
        }
    }
}
