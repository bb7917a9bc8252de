//! A pool of log-normal people, taken as log-normal itself.
//!
//! With S the mean of n people whose logarithms have the standard deviation s, the usual rule gives
//! log S the variance log(1 + (exp(s^2) - 1) / n). That is too much by an eighth at s = 1 in pools
//! of 4, and would make people look more alike than they are. So the true variance is tabulated.

use std::sync::LazyLock;

use crate::gam::terms::Basis;
use crate::numeric::normal;

/// The table covers s from 0 to `WIDEST`, and 1 / sqrt(n) from 0 to 1.
pub(super) const WIDEST: f64 = 3.0;
const STEPS: usize = 24;

/// Past this normal score, the hazard has lost the digits that tell it from the score.
const FURTHEST: f64 = 25.0;

struct Table {
    spreads: Basis,
    /// The true variance over the usual one. A row for each size, and a column for each spread.
    ratios: Vec<[f64; STEPS + 1]>,
}

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let spread = |step: usize| WIDEST * step as f64 / STEPS as f64;
    let mut ratios = vec![[1.0; STEPS + 1]; STEPS + 1];
    for column in 1..=STEPS {
        let transform = Transform::new(spread(column));
        for row in 1..STEPS {
            let size = (STEPS as f64 / row as f64).powi(2);
            ratios[row][column] = transform.log_variance(size) / usual(spread(column), size);
        }
    }
    Table { spreads: Basis::on((0..=STEPS).map(spread).collect()), ratios }
});

fn usual(spread: f64, size: f64) -> f64 {
    ((spread * spread).exp_m1() / size).ln_1p()
}

/// log E exp(-t Y) for one person with a mean of one, at evenly spaced log t.
struct Transform(Vec<f64>);

impl Transform {
    const STEP: f64 = 0.5;
    const FIRST: f64 = -28.0;

    fn new(spread: f64) -> Self {
        let at = |place: u8| {
            let t = (Self::FIRST + Self::STEP * f64::from(place)).exp();
            let parts = (-36..=48).map(|step| f64::from(step) / 5.0).map(|z| {
                let y = (spread * (z - 0.5 * spread)).exp();
                (normal::log_density(z).exp(), (-t * y).exp_m1())
            });
            let (total, sum) = parts.fold((0.0, 0.0), |(a, b), (w, part)| (a + w, b + w * part));
            (sum / total).max(-1.0).ln_1p()
        };
        Self((0..=96).map(at).collect())
    }

    /// With D(u) = E exp(-S e^u) - exp(-e^u), the integral of D is -E log S, and that of 2 u D is
    /// E (log S)^2 + 2 gamma E log S, where gamma is Euler's constant. The size need not be whole.
    fn log_variance(&self, size: f64) -> f64 {
        const EULER: f64 = 0.577_215_664_901_532_9;
        let (mut mean, mut second) = (0.0, 0.0);
        for (place, log) in (0..).zip(&self.0) {
            let u = Self::FIRST + Self::STEP * f64::from(place) + size.ln();
            let difference = (size * log).exp() - (-u.exp()).exp();
            mean -= Self::STEP * difference;
            second += 2.0 * Self::STEP * (u + EULER) * difference;
        }
        second - mean * mean
    }
}

/// The variance of the logarithm of the mean of `size` people.
pub(super) fn log_variance(spread: f64, size: f64) -> f64 {
    let place = STEPS as f64 / size.max(1.0).sqrt();
    let row = (place as usize).min(STEPS - 1);
    let (along, [before, after]) = (place - row as f64, [row, row + 1].map(|at| &TABLE.ratios[at]));
    let columns = TABLE.spreads.at(spread.min(WIDEST)).pairs();
    let ratio: f64 =
        columns.map(|(k, weight)| weight * (before[k] + along * (after[k] - before[k]))).sum();
    ratio * usual(spread, size)
}

/// What is known of a result.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// Its value.
    Measured,
    /// That it lies under a limit.
    Below,
    /// That it lies over a limit.
    Above,
}

impl Side {
    pub(super) fn sign(self) -> f64 {
        if self == Self::Above { -1.0 } else { 1.0 }
    }
}

/// A result or its limit, in the distribution of its pool.
#[derive(Debug, Clone, Copy)]
pub(in crate::gam) struct Reading {
    pub side: Side,
    /// The logarithm of the result over the pool's mean.
    pub log_ratio: f64,
    /// The standard deviation of that logarithm.
    pub spread: f64,
}

/// What is expected of d, the ratio of a censored result to its pool's mean, less one.
#[derive(Debug, Clone, Copy)]
pub(in crate::gam) struct Expected {
    pub residual: f64,
    /// Of |d|.
    pub size: f64,
    /// Of d^2.
    pub square: f64,
    /// How fast the residual falls as the mean rises. For a measured result it would be one.
    pub information: f64,
}

impl Reading {
    /// The standard normal value of the result or the limit.
    pub fn score(self) -> f64 {
        self.log_ratio / self.spread + 0.5 * self.spread
    }

    pub fn log_likelihood(self) -> f64 {
        match self.side {
            Side::Measured => normal::log_density(self.score()) - self.spread.ln(),
            side => normal::log_cdf(side.sign() * self.score()),
        }
    }

    /// For a censored result, whose mean holds random effects that its own pool has pulled on: the
    /// reading about the mean from the other pools alone, times the share of its noise that is left.
    ///
    /// This is the cavity of expectation propagation (Minka, 2001). The mode would not do, since a
    /// site with nothing detected has a posterior that is cut off at the limit and far from normal.
    /// `leverage` is what the pool would have if it were measured.
    pub fn without_own_pull(self, leverage: f64) -> Self {
        let (sign, left) = (self.side.sign(), 1.0 - leverage);
        let (spread, target) = (self.spread * left.sqrt(), sign * self.score() * left.sqrt());
        // Newton's method for t + leverage hazard(t) = target, which is convex in t.
        let mut score = target;
        for _ in 0..50 {
            let hazard = (normal::log_density(score) - normal::log_cdf(score)).exp();
            let slope = 1.0 - leverage * (hazard * (hazard + score)).clamp(0.0, 1.0);
            let step = (score + leverage * hazard - target) / slope;
            score = (score - step).max(-FURTHEST);
            if step.abs() < 1e-9 || score == -FURTHEST {
                break;
            }
        }
        Self { side: self.side, log_ratio: (sign * score - 0.5 * spread) * spread, spread }
    }

    pub fn expected(self) -> Expected {
        let (sign, spread) = (self.side.sign(), self.spread);
        let ends = [0.0, 1.0, 2.0].map(|power| sign * (self.score() - power * spread));
        let logs = ends.map(normal::log_cdf);
        let hazard = |power: usize| (normal::log_density(ends[power]) - logs[power]).exp();
        let (first, second) =
            ((logs[1] - logs[0]).exp(), (spread * spread + logs[2] - logs[0]).exp());
        let size = match sign * self.log_ratio > 0.0 {
            true => sign * (first - 1.0) + (4.0 * normal::cdf(0.5 * spread) - 2.0) / logs[0].exp(),
            false => (first - 1.0).abs(),
        };
        let slope = first * (1.0 - sign * (hazard(1) - hazard(0)) / spread);
        Expected {
            residual: first - 1.0,
            size,
            square: (second - 2.0 * first + 1.0).max(size * size),
            information: (1.0 - slope).clamp(1e-6, 1.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Draws;

    #[test]
    fn the_table_agrees_with_simulated_pools() {
        let mut draws = Draws::new(1);
        for (spread, size) in [(0.2, 3), (0.7, 1), (1.0, 4), (1.6, 2), (1.3, 25)] {
            let mut person = || (spread * normal::quantile(draws.next())).exp();
            let logs: Vec<f64> =
                (0..20_000).map(|_| (0..size).map(|_| person()).sum::<f64>().ln()).collect();
            let moment = |power| logs.iter().map(|log| log.powi(power)).sum::<f64>() / 20_000.0;
            let simulated = moment(2) - moment(1).powi(2);
            assert!((log_variance(spread, f64::from(size)) / simulated - 1.0).abs() < 0.03);
        }
    }

    #[test]
    fn expectations_agree_with_quadrature() {
        for (side, limit) in
            [(Side::Below, 0.6), (Side::Below, 1.5), (Side::Above, 0.8), (Side::Above, 2.0)]
        {
            let reading = |mean: f64| Reading { side, log_ratio: (limit / mean).ln(), spread: 0.5 };
            let values = (0..200_000)
                .map(|k| (0.5 * normal::quantile((f64::from(k) + 0.5) / 2e5) - 0.125).exp());
            let inside: Vec<f64> =
                values.filter(|z| side.sign() * (limit - z) > 0.0).map(|z| z - 1.0).collect();
            let mean = |of: fn(f64) -> f64| {
                inside.iter().map(|&d| of(d)).sum::<f64>() / inside.len() as f64
            };
            let (found, step) = (reading(1.0).expected(), 1e-4);
            let fall =
                (found.residual - (1.0 + step) * reading(1.0 + step).expected().residual) / step;
            let pairs = [
                (found.residual, mean(|d| d)),
                (found.size, mean(f64::abs)),
                (found.square, mean(|d| d * d)),
                (found.information, fall),
            ];
            assert!(pairs.iter().all(|(found, expected)| (found - expected).abs() < 3e-3));
        }
    }
}
