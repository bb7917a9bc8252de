//! How widely people lie about their mean, if they are log-normal.
//!
//! Someone whose mean is mu has the log standard deviation s = exp(a + b log(mu / level)). A pool
//! counts as (sum v mu)^2 / sum (v mu)^2 equal people, at their mean log mu weighted by (v mu)^2.
//! Random effects scale a person's mean and spread alike, so they are no part of that mu.
//! The assay's error adds to the variance of its logarithm. a and b maximise that likelihood.

use nalgebra::{Matrix2, Vector2};

use super::lognormal::{Expected, Reading, Side, WIDEST, log_variance};
use crate::error::Result;
use crate::gam::study::{PIECE, Person, Rows, State};
use crate::numeric::normal;
use crate::numeric::runtime::Runtime;

/// Normal priors on a and b. The first matters only where the assay explains all of the noise. The
/// second allows the slopes of the analytes in `benches/percentiles.py`.
const PRIOR_MEAN: Vector2<f64> = Vector2::new(-0.5, 0.0);
pub(super) const PRIOR_PRECISION: Matrix2<f64> = Matrix2::new(0.25, 0.0, 0.0, 1.0 / (0.25 * 0.25));
/// The step of numerical derivatives.
pub(super) const STEP: f64 = 2e-3;

/// A large study's search starts from about so many of its pools.
const FIRST_POOLS: usize = 5000;

/// Its multiples spread more evenly over an interval than any other number's.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

/// The spread of people about their mean.
#[derive(Debug, Clone, Copy)]
pub struct Spread {
    /// a and b.
    pub coefficients: [f64; 2],
    /// log(level).
    pub centre: f64,
    /// The study's range of log(mu / level). Outside it, s stays as at the nearer end.
    pub ends: [f64; 2],
}

impl Spread {
    /// s for someone with this log mean, and its derivatives by a, by b and by the log mean.
    pub(super) fn at(&self, eta: f64) -> (f64, [f64; 3]) {
        let level = (eta - self.centre).max(self.ends[0]).min(self.ends[1]);
        let free = (self.coefficients[0] + self.coefficients[1] * level).exp();
        let slope = if level == eta - self.centre { self.coefficients[1] } else { 0.0 };
        (
            free.min(WIDEST),
            [1.0, level, slope].map(|factor| if free < WIDEST { factor * free } else { 0.0 }),
        )
    }
}

/// People as log-normal about their mean.
#[derive(Debug, Clone, Copy)]
pub struct Individuals {
    /// Their spread.
    pub spread: Spread,
    /// The skewness of the pools' normal scores, which should be near zero.
    pub skewness: f64,
    /// Their excess kurtosis, which should too.
    pub kurtosis: f64,
    /// The share of the variance of a typical pool's logarithm that is the assay's.
    pub assay_share: f64,
}

/// The pools' results, and what the lab says of them.
#[derive(Debug, Clone)]
pub(in crate::gam) struct Results {
    /// In the model's own units.
    pub z: Vec<f64>,
    /// What takes them to the caller's.
    pub unit: f64,
    /// Empty if all are measured.
    pub sides: Vec<Side>,
    /// The variance that the assay adds to the logarithm of each result. Empty if it adds none.
    pub assay_variances: Vec<f64>,
}

impl Results {
    pub fn assay_variance(&self, pool: usize) -> f64 {
        self.assay_variances.get(pool).copied().unwrap_or(0.0)
    }

    pub fn side(&self, pool: usize) -> Side {
        self.sides.get(pool).copied().unwrap_or(Side::Measured)
    }
}

/// The pools at some coefficients, as the likelihood sees them.
pub(in crate::gam) struct Pools<'a> {
    pub rows: &'a Rows,
    pub results: &'a Results,
    pub state: &'a State,
    pub importance: &'a [f64],
    /// Each pool's effective size, its level, the logarithm of its result over its mean, and what
    /// the error in a covariate adds to the variance of a member's logarithm.
    facts: Vec<[f64; 4]>,
    /// The share of the noise that the coefficients have left in the residuals.
    left: f64,
}

impl<'a> Pools<'a> {
    pub fn new(
        rows: &'a Rows,
        results: &'a Results,
        state: &'a State,
        importance: &'a [f64],
        left: f64,
        runtime: Runtime,
    ) -> Result<Self> {
        let mut facts = vec![[0.0; 4]; results.z.len()];
        // A result of zero or less is taken to lie under the smallest positive one.
        let least = results.z.iter().copied().filter(|&z| z > 0.0).fold(f64::INFINITY, f64::min);
        runtime.for_pieces(&mut facts, PIECE, |offset, facts| {
            for (pool, facts) in (offset..).zip(facts) {
                let (mut squares, mut levels, mut unknown, fitted) =
                    (0.0, 0.0, 0.0, state.fitted[pool]);
                for Person { square, mean, variance, effect } in rows.people_in(state, pool) {
                    let part = square * (mean / fitted).powi(2);
                    squares += part;
                    levels += part * (mean / effect).ln();
                    unknown += square * variance / (fitted * fitted);
                }
                let log_ratio = (results.z[pool].max(least) / fitted).ln();
                *facts = [1.0 / squares, levels / squares, log_ratio, (unknown / squares).ln_1p()];
            }
            Ok(())
        })?;
        let mut pools = Self { rows, results, state, importance, facts, left };
        if let Some(spread) = state.carried.spread.filter(|_| rows.levels.is_some()) {
            let log_ratios = rows.by_pool(runtime, |pool| {
                let reading = pools.reading(pool, spread);
                let whole = Reading { spread: pools.whole_spread(pool, spread), ..reading };
                match results.side(pool) {
                    Side::Measured => reading.log_ratio,
                    _ => whole.without_own_pull(state.carried.leverage(pool)).log_ratio,
                }
            })?;
            pools.facts.iter_mut().zip(log_ratios).for_each(|(facts, own)| facts[2] = own);
        }
        Ok(pools)
    }

    pub fn regressors(&self, pool: usize) -> Vector2<f64> {
        Vector2::new(1.0, self.facts[pool][1])
    }

    /// The variance that the people give to a pool's logarithm.
    pub fn own_variance(&self, pool: usize, coefficients: Vector2<f64>) -> f64 {
        let spread = self.regressors(pool).dot(&coefficients).clamp(-12.0, WIDEST.ln()).exp();
        log_variance((spread * spread + self.facts[pool][3]).sqrt(), self.facts[pool][0])
    }

    /// The share of a pool's noise that is left in its residual.
    pub fn left(&self, pool: usize) -> f64 {
        self.left * (1.0 - self.state.carried.leverage(pool))
    }

    fn side(&self, pool: usize) -> Side {
        if self.results.z[pool] > 0.0 { self.results.side(pool) } else { Side::Below }
    }

    pub fn reading(&self, pool: usize, coefficients: Vector2<f64>) -> Reading {
        let variance = self.own_variance(pool, coefficients) + self.results.assay_variance(pool);
        Reading {
            side: self.side(pool),
            log_ratio: self.facts[pool][2],
            spread: (self.left(pool) * variance).sqrt(),
        }
    }

    /// The standard deviation of a pool's logarithm, before the fit takes its share.
    pub fn whole_spread(&self, pool: usize, coefficients: Vector2<f64>) -> f64 {
        (self.own_variance(pool, coefficients) + self.results.assay_variance(pool)).sqrt()
    }

    /// What is expected of a censored result.
    pub fn expected(&self, pool: usize, coefficients: Vector2<f64>) -> Expected {
        let (reading, leverage) =
            (self.reading(pool, coefficients), self.state.carried.leverage(pool));
        let (found, left) = (reading.expected(), 1.0 - leverage);
        let information = left * found.information / (1.0 - leverage * found.information);
        let square = found.square + self.unexplained(pool, reading, information);
        Expected { information, square, size: found.size / left.sqrt(), ..found }
    }

    /// The mean and the mean square of the logarithm of a censored result, about that logarithm's
    /// own mean. `information` is as [`Self::expected`] gives it.
    pub fn expected_log(
        &self,
        pool: usize,
        coefficients: Vector2<f64>,
        information: f64,
    ) -> (f64, f64) {
        let reading = self.reading(pool, coefficients);
        let (sign, spread) = (reading.side.sign(), reading.spread);
        let score = sign * reading.score();
        let hazard = (normal::log_density(score) - normal::log_cdf(score)).exp();
        let square = spread * spread * (1.0 - score * hazard);
        (-sign * spread * hazard, square + self.unexplained(pool, reading, information))
    }

    /// A reading has only the part of the noise that the random effects leave. Of the rest, the
    /// restricted likelihood allows for what the pool's information would explain, and this is left.
    fn unexplained(&self, pool: usize, reading: Reading, information: f64) -> f64 {
        let leverage = self.state.carried.leverage(pool);
        let explained = leverage * information / (1.0 - leverage + leverage * information);
        (leverage - explained) * reading.spread.powi(2) / (1.0 - leverage)
    }

    /// The readings at a slightly lower a, at a itself, and at a slightly higher one.
    pub fn around(&self, pool: usize, coefficients: Vector2<f64>) -> [Reading; 3] {
        [-STEP, 0.0, STEP].map(|step| self.reading(pool, coefficients + Vector2::new(step, 0.0)))
    }

    /// The log posterior, its gradient, and the negative of its curvature, from every so many pools.
    pub fn posterior(
        &self,
        at: Vector2<f64>,
        stride: usize,
        runtime: Runtime,
    ) -> Result<(f64, Vector2<f64>, Matrix2<f64>)> {
        let (n_pools, length) = (self.facts.len(), PIECE * stride);
        let parts = runtime.map(n_pools.div_ceil(length), |piece| {
            let mut sums = (0.0, Vector2::zeros(), Matrix2::zeros());
            for pool in (piece * length..n_pools.min((piece + 1) * length)).step_by(stride) {
                if self.importance[pool] == 0.0 {
                    continue;
                }
                let [before, own, after] = self.around(pool, at).map(Reading::log_likelihood);
                let (weight, x) = (self.importance[pool], self.regressors(pool));
                sums.0 += weight * own;
                sums.1 += weight * (after - before) / (2.0 * STEP) * x;
                sums.2 += weight * (2.0 * own - before - after) / (STEP * STEP) * x * x.transpose();
            }
            Ok(sums)
        })?;
        let pull = PRIOR_PRECISION * (PRIOR_MEAN - at);
        let prior = (0.5 * pull.dot(&(at - PRIOR_MEAN)), pull, PRIOR_PRECISION);
        Ok(parts.into_iter().fold(prior, |a, b| (a.0 + b.0, a.1 + b.1, a.2 + b.2)))
    }

    /// Finds a and b by Newton's method. A large study starts from a sample of its pools.
    pub fn fit(&self, runtime: Runtime) -> Result<Vector2<f64>> {
        let (mut at, mut strides) = (PRIOR_MEAN, vec![self.facts.len().div_ceil(FIRST_POOLS), 1]);
        if let Some(last) = self.state.carried.spread {
            (at, strides) = (last, vec![1]);
        }
        strides.dedup();
        for stride in strides {
            let (mut best, mut step) = (f64::NEG_INFINITY, Vector2::zeros());
            for _ in 0..100 {
                let (height, gradient, curvature) = self.posterior(at + step, stride, runtime)?;
                if height.is_nan() || height < best - 1e-6 {
                    step /= 2.0;
                    continue;
                }
                (at, best) = (at + step, height);
                step = curvature.cholesky().map_or(gradient, |factors| factors.solve(&gradient));
                step /= step.amax().max(1.0);
                // The error that a step of Newton's leaves is about the square of that step.
                if step.amax() < 2e-3 {
                    at += step;
                    break;
                }
            }
        }
        Ok(at)
    }

    /// The fit, for results in the caller's units.
    pub fn individuals(&self, coefficients: Vector2<f64>, runtime: Runtime) -> Result<Individuals> {
        let State { means, typical_means, .. } = self.state;
        let (least, most) = (if typical_means.is_empty() { means } else { typical_means }.iter())
            .fold((f64::INFINITY, 0f64), |(a, b), &mean| (a.min(mean), b.max(mean)));
        let ends = [least.ln(), most.ln()];
        let (scores, count) = (self.scores(coefficients, runtime)?, self.facts.len() as f64);
        let mean = scores.iter().sum::<f64>() / count;
        let [second, third, fourth] = [2, 3, 4].map(|power| {
            scores.iter().map(|score| (score - mean).powi(power)).sum::<f64>() / count
        });
        let (second, assay) =
            (second.max(1e-12), self.results.assay_variances.iter().sum::<f64>() / count);
        let mut own = 1.0;
        if assay > 0.0 {
            let each = self.rows.by_pool(runtime, |pool| self.own_variance(pool, coefficients))?;
            own = each.iter().sum::<f64>() / count;
        }
        Ok(Individuals {
            spread: Spread {
                coefficients: coefficients.into(),
                centre: self.results.unit.ln(),
                ends,
            },
            skewness: third / second.powf(1.5),
            kurtosis: fourth / (second * second) - 3.0,
            assay_share: assay / (assay + own),
        })
    }

    /// A value for each pool, which is standard normal if people are log-normal. Censored pools are
    /// spread evenly over what their limits allow.
    pub fn scores(&self, coefficients: Vector2<f64>, runtime: Runtime) -> Result<Vec<f64>> {
        let mut scores =
            self.rows.by_pool(runtime, |pool| self.reading(pool, coefficients).score())?;
        let side = |pool: usize| self.side(pool).sign();
        let mut censored =
            Vec::from_iter((0..scores.len()).filter(|&pool| self.side(pool) != Side::Measured));
        // Their turns follow their limits, so that the pools' labels do not matter.
        censored
            .sort_by(|&a, &b| side(a).total_cmp(&side(b)).then(scores[a].total_cmp(&scores[b])));
        for (turn, pool) in censored.into_iter().enumerate() {
            let share = (0.5 + turn as f64 * GOLDEN_RATIO).fract();
            let chance = share * normal::cdf(side(pool) * scores[pool]);
            scores[pool] = side(pool) * normal::quantile(chance.clamp(1e-300, 1.0 - 1e-16));
        }
        Ok(scores)
    }
}
