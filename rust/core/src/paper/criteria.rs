//! The paper's cross-validation criteria, computed exactly. The symbols are in [`super`].
//!
//! With m_-j the fit without pool j, and m_-i the fit without person i's row:
//!
//! - `pool` is the sum over pools of c_j u_j (Z_j - sum of v_i m_-j(X_i))^2. That is equation (5.1)
//!   for `average` and (5.2) for `product`, and what the paper calls RSS_3 for `marginal`.
//! - `pseudo` is the sum over people of w_i (R_i - m_-i(X_i))^2, equation (5.3), with R_i the
//!   pseudo response of [`marginal`](super::marginal). Its overall mean always comes from all
//!   pools.
//! - `pseudo-pool` is the same with m_-j, since pool mates share their noise. It is not in the
//!   paper.
//!
//! As the end of the paper's section 5 suggests, only people between two quantiles of x are scored.
//! If that would leave under a quarter of the pools, everyone is.

use std::sync::Arc;

use super::{PseudoResponses, Smoother, with_estimator};
use crate::error::{Result, ensure};
use crate::local::{BATCH, Evaluator, LeaveOut, OwnRows, People, with_regressors};
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::central_range;
use crate::numeric::sums::weighted_squares;
use crate::pooling::{Counts, Pool, Pooling};
use crate::sample::Sample;
use crate::search::Criterion;
use crate::settings::{Method, Settings};

/// The people who are scored, and what their leave-out fits are compared with.
pub(crate) struct Scoring {
    pub people: Vec<u32>,
    pub whole_pool: bool,
    /// The weight and the target of each summand of the score: a person, or else a pool.
    targets: Vec<[f64; 2]>,
    /// For each of `people`, their pool and their share in it, if the summands are pools.
    parts: Vec<(u32, f64)>,
}

impl Scoring {
    /// All copies of a counted pool are left out together. Otherwise a pool would be predicted by
    /// its own twin, and the smallest bandwidth would win.
    pub fn new(
        pooling: &Pooling,
        method: Method,
        criterion: Criterion,
        counts: &Counts,
        is_central: impl Fn(usize) -> bool,
    ) -> Result<Self> {
        let pseudo = PseudoResponses::new(pooling, counts);
        let by_pool = criterion == Criterion::Pool;
        let is_pseudo = matches!(criterion, Criterion::Pseudo | Criterion::PseudoPool);
        ensure(
            by_pool || (is_pseudo && matches!(method, Method::Individual | Method::Marginal)),
            "This method does not accept this criterion.",
        )?;
        // Under `pool` all of a pool's members must be central, and otherwise any.
        let mut is_scored = vec![by_pool; pooling.pools.len()];
        for person in (0..pooling.n_people()).filter(|&person| is_central(person) != by_pool) {
            is_scored[pooling.pool_of[person] as usize] = !by_pool;
        }
        let scores_all = 4 * is_scored.iter().filter(|&&scored| scored).count() < is_scored.len();
        is_scored
            .iter_mut()
            .enumerate()
            .for_each(|(pool, scored)| *scored = (*scored || scores_all) && counts.of(pool) > 0.0);
        let mut people = Vec::with_capacity(pooling.n_people());
        people.extend((0..pooling.n_people() as u32).filter(|&person| {
            let person = person as usize;
            if by_pool {
                is_scored[pooling.pool_of[person] as usize]
            } else {
                (scores_all || is_central(person)) && pseudo.weight(person) > 0.0
            }
        }));

        let each = people.iter().map(|&person| person as usize);
        let (targets, parts) = if by_pool {
            let target = |(number, pool): (usize, &Pool)| {
                [if is_scored[number] { counts.of(number) * pool.weight } else { 0.0 }, pool.z]
            };
            (
                pooling.pools.iter().enumerate().map(target).collect(),
                each.map(|person| (pooling.pool_of[person], pooling.share[person])).collect(),
            )
        } else {
            (
                each.map(|person| [pseudo.weight(person), pseudo.response(person)]).collect(),
                Vec::new(),
            )
        };
        Ok(Self { people, whole_pool: criterion != Criterion::Pseudo, targets, parts })
    }

    pub fn tally(&self) -> Tally<'_> {
        let pool_fits = vec![0.0; if self.parts.is_empty() { 0 } else { self.targets.len() }];
        Tally { scoring: self, done: 0, sum: 0.0, pool_fits }
    }
}

/// One bandwidth's score, as its fits come in.
pub(crate) struct Tally<'a> {
    scoring: &'a Scoring,
    done: usize,
    sum: f64,
    pool_fits: Vec<f64>,
}

impl Tally<'_> {
    /// Takes the fits of the next people.
    pub fn add(&mut self, fits: &[f64]) {
        if self.pool_fits.is_empty() {
            self.sum += weighted_squares(&self.scoring.targets[self.done..], fits);
        } else {
            for (&(pool, share), fit) in self.scoring.parts[self.done..].iter().zip(fits) {
                self.pool_fits[pool as usize] += share * fit;
            }
        }
        self.done += fits.len();
    }

    /// The score, which is infinite if any fit was undefined or there were none.
    pub fn score(self) -> f64 {
        let score = self.sum + weighted_squares(&self.scoring.targets, &self.pool_fits);
        if score.is_nan() || self.done == 0 { f64::INFINITY } else { score }
    }
}

/// One of the paper's estimators on one covariate, ready to score bandwidths.
pub(crate) struct CrossValidation {
    n_regressors: usize,
    smoother: Smoother,
    scoring: Scoring,
    /// The covariates of the scored people.
    points: Vec<f64>,
    own_rows: Option<OwnRows>,
}

impl CrossValidation {
    pub fn new(
        sample: &Arc<Sample>,
        settings: Settings,
        criterion: Criterion,
        trim: f64,
        counts: &Counts,
        runtime: Runtime,
    ) -> Result<Self> {
        let (low, high) = central_range(&sample.x, trim)?;
        let (smoother, scoring) = runtime.join(
            || Smoother::new(sample, settings, counts.clone(), f64::INFINITY, runtime),
            || {
                Scoring::new(sample, settings.method, criterion, counts, |person| {
                    (low..=high).contains(&sample.x[person])
                })
            },
        );
        let (smoother, scoring, n_regressors) = (smoother?, scoring?, settings.n_regressors());
        let own_rows = with_estimator!(&smoother, estimator => {
            with_regressors!(n_regressors, P => OwnRows::new::<P, _>(
                estimator, sample, settings.kernel, &scoring.people, scoring.whole_pool, runtime,
            ))
        })?;
        let points = scoring.people.iter().map(|&person| sample.x[person as usize]).collect();
        Ok(Self { n_regressors, smoother, scoring, points, own_rows })
    }

    /// The score of a bandwidth, all in the core's units. It is infinite if any fit is undefined.
    pub fn score(&self, bandwidth: f64, runtime: Runtime) -> Result<f64> {
        with_estimator!(&self.smoother, estimator => {
            with_regressors!(self.n_regressors, P => {
                self.score_with::<P, _>(Evaluator::new(estimator, bandwidth, 0, runtime))
            })
        })
    }

    fn score_with<const P: usize, E: LeaveOut>(&self, mut evaluator: Evaluator<E>) -> Result<f64> {
        let (mut tally, mut fits) = (self.scoring.tally(), [0.0; BATCH]);
        for (points, people) in self.points.chunks(BATCH).zip(self.scoring.people.chunks(BATCH)) {
            let (fits, rows) =
                (&mut fits[..points.len()], self.own_rows.as_ref().map(|rows| (rows, tally.done)));
            evaluator.batch::<P, _>(
                points,
                People { people, whole_pool: self.scoring.whole_pool, stops_early: true, rows },
                fits,
            )?;
            if fits.iter().fold(false, |any, fit| any | fit.is_nan()) {
                return Ok(f64::INFINITY);
            }
            tally.add(fits);
        }
        Ok(tally.score())
    }
}
