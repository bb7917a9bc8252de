//! Exact leave-out scores for the paper's estimators.

use std::str::FromStr;
use std::sync::Arc;

use crate::error::{Error, Result, ensure, parse};
use crate::estimators::{Smoother, with_estimator};
use crate::local::{BATCH, Evaluator, LeaveOut, People};
use crate::runtime::Runtime;
use crate::sample::{Counts, Sample};
use crate::settings::{Settings, with_terms};

/// What a bandwidth is scored by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Criterion {
    /// Each pool's result against its members' mean fit, with the pool left out.
    Pool,
    /// Each person's pseudo response against the fit with that person left out.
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

/// An estimator with the people that it is scored on.
pub(crate) struct CrossValidation<'a> {
    sample: &'a Sample,
    terms: usize,
    criterion: Criterion,
    smoother: Smoother,
    counts: Counts,
    people: Vec<u32>,
    /// The covariates of `people`.
    points: Vec<f64>,
    is_scored: Vec<bool>,
}

impl<'a> CrossValidation<'a> {
    /// All copies of a counted pool are left out together. Otherwise a pool would be predicted by
    /// its own twin, and the smallest bandwidth would win.
    pub fn new(
        sample: &'a Arc<Sample>,
        settings: Settings,
        criterion: Criterion,
        trim: f64,
        counts: &Counts,
        runtime: Runtime,
    ) -> Result<Self> {
        let smoother = Smoother::new(sample, settings, counts.clone(), runtime)?;
        let is_pseudo = matches!(criterion, Criterion::Pseudo | Criterion::PseudoPool);
        ensure(
            criterion == Criterion::Pool
                || (is_pseudo && matches!(smoother, Smoother::Marginal(_))),
            "This method does not accept this criterion.",
        )?;
        let (mut low, mut high) = central_range(&sample.x, trim)?;
        let is_central = |x: f64| (low..=high).contains(&x);
        let mut is_scored: Vec<bool> = (0..sample.pools.len())
            .map(|pool| {
                let mut members = sample.members_of(pool).iter();
                if criterion == Criterion::Pool {
                    members.all(|m| is_central(m.x))
                } else {
                    members.any(|m| is_central(m.x))
                }
            })
            .collect();
        if 4 * is_scored.iter().filter(|&&scored| scored).count() < is_scored.len() {
            is_scored.fill(true);
            (low, high) = (f64::NEG_INFINITY, f64::INFINITY);
        }
        is_scored
            .iter_mut()
            .enumerate()
            .for_each(|(pool, scored)| *scored &= counts.of(pool) > 0.0);
        let (people, points) = (0..sample.x.len())
            .filter(|&person| {
                (low..=high).contains(&sample.x[person])
                    && is_scored[sample.pool_of[person] as usize]
            })
            .filter(|&person| criterion == Criterion::Pool || sample.weight[person] > 0.0)
            .map(|person| (person as u32, sample.x[person]))
            .unzip();
        Ok(Self {
            sample,
            terms: settings.terms(),
            criterion,
            smoother,
            counts: counts.clone(),
            people,
            points,
            is_scored,
        })
    }

    /// The score of a bandwidth, all in the core's units. It is infinite if any fit is undefined.
    pub fn score(&self, bandwidth: f64, runtime: Runtime) -> Result<f64> {
        if self.people.is_empty() {
            return Ok(f64::INFINITY);
        }
        with_estimator!(&self.smoother, estimator => {
            with_terms!(self.terms, P => self.score_with::<P, _>(Evaluator::new(estimator, bandwidth, 0, runtime)))
        })
    }

    fn score_with<const P: usize, E: LeaveOut>(&self, mut evaluator: Evaluator<E>) -> Result<f64> {
        let sample = self.sample;
        let whole_pool = self.criterion != Criterion::Pseudo;
        let pseudo = match &self.smoother {
            Smoother::Marginal(marginal) if self.criterion != Criterion::Pool => {
                Some(&marginal.people)
            }
            _ => None,
        };
        let mut pool_fits = vec![0.0; if pseudo.is_some() { 0 } else { sample.pools.len() }];
        let mut score = 0.0;
        let mut fits = [0.0; BATCH];
        for (points, people) in self.points.chunks(BATCH).zip(self.people.chunks(BATCH)) {
            let fits = &mut fits[..points.len()];
            evaluator.batch::<P, _>(
                points,
                People { people, whole_pool, stops_early: true },
                fits,
            )?;
            if fits.iter().fold(false, |any, fit| any | fit.is_nan()) {
                return Ok(f64::INFINITY);
            }
            let pairs = people.iter().map(|&person| person as usize).zip(&*fits);
            match pseudo {
                Some(pseudo) => {
                    score += pairs
                        .map(|(person, fit)| {
                            pseudo.weight(person) * (pseudo.response(person) - fit).powi(2)
                        })
                        .sum::<f64>();
                }
                None => pairs.for_each(|(person, fit)| {
                    pool_fits[sample.pool_of[person] as usize] += sample.share[person] * fit;
                }),
            }
        }
        for (number, (pool, fit)) in sample.pools.iter().zip(pool_fits).enumerate() {
            if self.is_scored[number] {
                score += self.counts.of(number) * pool.weight * (pool.z - fit).powi(2);
            }
        }
        Ok(score)
    }
}

/// The lowest and highest of the sorted `x` that lie between its `trim` and `1 - trim` quantiles.
pub(crate) fn central_range(x: &[f64], trim: f64) -> Result<(f64, f64)> {
    ensure((0.0..0.5).contains(&trim), "trim must be at least 0 and below 0.5.")?;
    let cut = (trim * (x.len() - 1) as f64 - 1e-9).ceil() as usize;
    Ok((x[cut], x[x.len() - 1 - cut]))
}
