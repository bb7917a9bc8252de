//! Results whose mean is exp(eta), from people whose variance is a power of their mean.
//!
//! A censored result is replaced by its expectation. That follows the fit in part, so the pool has
//! only a share of its weight, and a residual that is larger in proportion: the same score, with
//! the information that was really observed.

use super::logarithms::on_log_scale;
use super::variance::{covariate_error_shares, weights};
use super::{Assay, At, AtLanes, Family, InLanes, Power, Working, WorkingInLanes};
use crate::error::{Result, ensure};
use crate::gam::individuals::{Expected, Pools, Results, Side};
use crate::gam::link::Link;
use crate::gam::study::{PIECE, Rows, State};
use crate::numeric::elementary::{raise, rough_power};
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;
use crate::pooling::Scale;

/// The power of a constant coefficient of variation. The search starts there, and its normal
/// prior, of variance one, is centred there.
const USUAL_POWER: f64 = 2.0;
/// No pool's mean is this many times the largest result, unless it read over a limit. A power above
/// two gives such a mean so little weight that it can pass for a solution.
const CEILING: f64 = 20.0;
/// The powers that are tried are the quarters up to this one.
const LAST_QUARTER: i32 = 12;

#[derive(Debug)]
pub(super) struct Concentration {
    results: Results,
    /// See [`noise_floor`].
    floor: f64,
}

/// The level under which the noise stops shrinking with the mean. Negative readings show noise
/// that remains at zero, and without a floor a stretch of zeros would have infinite weight.
fn noise_floor(z: &[f64]) -> f64 {
    let negative = z.iter().filter(|&&z| z < 0.0);
    let least = z.iter().copied().filter(|&z| z > 0.0).fold(1.0, f64::min);
    let has_zeros = z.iter().any(|&z| z <= 0.0);
    let of_negatives = -negative.clone().sum::<f64>() / negative.count().max(1) as f64;
    least.max(1e-12) * if has_zeros { 0.5 } else { 1e-3 } + of_negatives
}

impl Concentration {
    pub fn boxed(rows: &Rows, assay: &Assay) -> Result<Box<dyn Family>> {
        let unit: f64 = rows.results.iter().map(|z| z.abs() / rows.n_pools() as f64).sum();
        ensure(unit > 0.0, "Every result is zero.")?;
        ensure(
            assay.cvs.iter().all(|cv| (0.0..=10.0).contains(cv)),
            "The assay's error must be from 0 to 10.",
        )?;
        let (z, sides) =
            (Vec::from_iter(rows.results.iter().map(|z| z / unit)), rows.in_order(assay.sides)?);
        ensure(
            (sides.is_empty() || sides.contains(&Side::Measured))
                && sides.iter().zip(&z).all(|(&side, &z)| side == Side::Measured || z > 0.0),
            "Limits must be positive, and some results must be measured.",
        )?;
        let floor = noise_floor(&z);
        let assay_variances =
            rows.in_order(assay.cvs)?.iter().map(|cv| (cv * cv).ln_1p()).collect();
        Ok(Box::new(Self { results: Results { z, unit, sides, assay_variances }, floor }))
    }

    fn censored(&self) -> impl Iterator<Item = usize> {
        (0..self.results.sides.len()).filter(|&pool| self.results.side(pool) != Side::Measured)
    }

    /// The number that a person's variance is a power of, and what else multiplies that variance.
    /// Random effects scale a person's mean and spread alike, so they are no part of the first.
    #[inline(always)]
    fn level(&self, state: &State, person: usize) -> (f64, f64) {
        let own = state.means[person] + self.floor;
        let typical = state.typical_means.get(person).map(|mean| mean + self.floor);
        typical.map_or((own, 1.0), |typical| (typical, (own / typical).powi(2)))
    }

    /// Gives each person's.
    fn variance(
        &self,
        state: &State,
        power: f64,
        runtime: Runtime,
    ) -> Result<impl Fn(usize) -> f64 + Sync> {
        let mut powers = vec![0.0; state.means.len()];
        runtime.for_pieces(&mut powers, PIECE, |offset, powers| {
            (offset..).zip(&mut *powers).for_each(|(at, out)| *out = self.level(state, at).0);
            raise(powers, power);
            Ok(())
        })?;
        Ok(move |person: usize| self.level(state, person).1 * powers[person])
    }

    /// The likeliest power from 0 to 3, under a normal prior about 2. The likelihood is Laplace's,
    /// since squared residuals would let one pool decide. The search walks from `start` in quarters.
    fn variance_power(&self, at: At, sizes: &[f64], start: f64, runtime: Runtime) -> Result<f64> {
        let mut best = ((4.0 * start).round() as i32).clamp(1, LAST_QUARTER - 1);
        let [mut left, mut middle, mut right] = self.power_losses(at, sizes, best - 1, runtime)?;
        while best > 1 && left < middle.min(right) {
            best -= 1;
            ([left], middle, right) =
                (self.power_losses(at, sizes, best - 1, runtime)?, left, middle);
        }
        while best < LAST_QUARTER - 1 && right < middle {
            best += 1;
            (left, middle, [right]) =
                (middle, right, self.power_losses(at, sizes, best + 1, runtime)?);
        }
        // The least of the parabola through the best three.
        let shift = 0.5 * (left - right) / (left + right - 2.0 * middle).max(1e-12);
        Ok(((f64::from(best) + shift) / 4.0).clamp(0.0, 3.0))
    }

    /// Minus the log posterior of the powers of `first` quarters, and of the next few.
    fn power_losses<const COUNT: usize>(
        &self,
        At { rows, state, importance }: At,
        sizes: &[f64],
        first: i32,
        runtime: Runtime,
    ) -> Result<[f64; COUNT]> {
        let pooling = &rows.pooling;
        let parts = runtime.map(rows.n_pools().div_ceil(PIECE), |piece| {
            let (mut scaled, mut logs) = ([0.0; COUNT], [0.0; COUNT]);
            for pool in piece * PIECE..rows.n_pools().min((piece + 1) * PIECE) {
                let mut variances = [0.0; COUNT];
                for person in pooling.places_of(pool) {
                    let (level, factor) = self.level(state, person);
                    let step = level.sqrt().sqrt();
                    let mut part =
                        pooling.share[person] * rows.own_share[person] * factor * step.powi(first);
                    variances.iter_mut().for_each(|sum| (*sum, part) = (*sum + part, part * step));
                }
                for k in 0..COUNT {
                    scaled[k] += importance[pool] * sizes[pool] / variances[k].sqrt();
                    logs[k] += importance[pool] * variances[k].ln();
                }
            }
            Ok([scaled, logs])
        })?;
        let total: f64 = importance.iter().sum();
        Ok(std::array::from_fn(|k| {
            let [scaled, logs] = [0, 1].map(|at| parts.iter().map(|part| part[at][k]).sum::<f64>());
            let power = f64::from(first + k as i32) / 4.0;
            total * (scaled + 1e-300).ln() + 0.5 * logs + 0.5 * (power - USUAL_POWER).powi(2)
        }))
    }
}

impl Family for Concentration {
    fn link(&self) -> Link {
        Link::Log
    }

    fn scale(&self) -> Scale {
        Scale { centre: 0.0, unit: self.results.unit }
    }

    fn working(&self, at: At, power: Power, runtime: Runtime) -> Result<Working> {
        let (At { rows, state, importance }, results) = (at, &self.results);
        let mut residuals = Vec::from_iter(results.z.iter().zip(&state.fitted).map(|(z, m)| z - m));
        // The sizes leave out what the assay and a covariate's error add to the variance.
        let mut sizes = Vec::from_iter(residuals.iter().map(|residual| residual.abs()));
        for (pool, size) in sizes.iter_mut().enumerate().take(state.carried.leverages.len()) {
            *size /= (1.0 - state.carried.leverage(pool)).sqrt();
        }
        let (mut censored, mut log_normal, mut inflation) = (Vec::new(), None, Vec::new());
        let mut inflate = |sizes: &mut [f64], shares: Vec<f64>| {
            inflation.resize(shares.len(), 1.0);
            for ((factor, size), share) in inflation.iter_mut().zip(sizes).zip(shares) {
                *factor *= 1.0 + share;
                *size /= (1.0 + share).sqrt();
            }
        };
        if !results.sides.is_empty() || !results.assay_variances.is_empty() {
            let pools = Pools::new(rows, results, state, importance, 1.0, runtime)?;
            let found = pools.fit(runtime)?;
            censored = runtime.map_each(&Vec::from_iter(self.censored()), |&pool| {
                (pool, pools.expected(pool, found))
            })?;
            for &(pool, Expected { residual, size, .. }) in &censored {
                residuals[pool] = state.fitted[pool] * residual;
                sizes[pool] = state.fitted[pool] * size;
            }
            if !results.assay_variances.is_empty() {
                let share = |pool| results.assay_variance(pool) / pools.own_variance(pool, found);
                inflate(&mut sizes, rows.by_pool(runtime, share)?);
            }
            log_normal = Some((pools, found));
        }
        if rows.quadrature_nodes > 1 {
            let variance = self.variance(state, power.value(), runtime)?;
            let precisions = weights(at, |_| 1.0, variance, runtime)?;
            let shares = covariate_error_shares(at, &precisions, &sizes, runtime)?;
            inflate(&mut sizes, shares);
        }

        let power = match power {
            Power::Held(power) => power,
            Power::From(last) => self.variance_power(at, &sizes, last, runtime)?,
        };
        let variance = self.variance(state, power, runtime)?;
        let mut weights = weights(at, |pool| importance[pool], variance, runtime)?;
        for ((size, weight), &own) in sizes.iter_mut().zip(&weights).zip(importance) {
            *size *= if own > 0.0 { (weight / own).sqrt() } else { 0.0 };
        }
        weights.iter_mut().zip(inflation).for_each(|(weight, factor)| *weight /= factor);
        let (mut information, mut unseen) = (vec![1.0; results.sides.len()], 0.0);
        for (pool, Expected { residual, square, information: share, .. }) in censored {
            unseen +=
                weights[pool] * state.fitted[pool].powi(2) * (square - residual * residual / share);
            weights[pool] *= share;
            residuals[pool] /= share;
            information[pool] = share;
        }
        let (unseen, spread) = (unseen.max(0.0), log_normal.as_ref().map(|(_, found)| *found));
        let mut working = Working {
            weights,
            residuals,
            information,
            unseen,
            tail: sizes,
            power,
            spread,
            ..Working::default()
        };
        if rows.levels.is_some() {
            // A censored pool is fitted at its posterior mean, and so needs no step from the mode.
            working.curvatures =
                (0..rows.n_pools()).map(|at| [0.0, -working.information(at)]).collect();
            let log_normal = log_normal.as_ref().map(|(pools, found)| (pools, *found));
            working.for_variances =
                Some(on_log_scale(at, (results, self.floor), &working, log_normal, runtime)?);
        }
        Ok(working)
    }

    /// A fit to the logarithms of the results.
    fn start(&self, at: At, runtime: Runtime) -> Result<Option<Working>> {
        let fitted = &at.state.fitted;
        let logs = at.rows.by_pool(runtime, |pool| {
            ((self.results.z[pool].max(0.0) + self.floor) / fitted[pool]).ln()
        })?;
        let weights = weights(
            at,
            |pool| at.importance[pool],
            |person| at.state.means[person].powi(2),
            runtime,
        )?;
        // Equal limits would pass for results with no noise, and the curve would chase the others.
        let mean = logs.iter().sum::<f64>() / logs.len() as f64;
        let variance = logs.iter().map(|log| (log - mean).powi(2)).sum::<f64>() / logs.len() as f64;
        let censored: f64 = self.censored().map(|pool| weights[pool] * fitted[pool].powi(2)).sum();
        Ok(Some(Working {
            residuals: logs.iter().zip(fitted).map(|(log, fitted)| log * fitted).collect(),
            weights,
            unseen: variance * censored,
            power: USUAL_POWER,
            ..Working::default()
        }))
    }

    fn in_lanes(&self) -> Option<&dyn InLanes> {
        let Results { sides, assay_variances, .. } = &self.results;
        (sides.is_empty() && assay_variances.is_empty()).then_some(self)
    }

    fn is_plausible(&self, _: &[f64], fitted: &[f64], importance: &[f64]) -> bool {
        let ceiling = CEILING * self.results.z.iter().copied().fold(0.0, f64::max);
        let is_free =
            |pool: usize| importance[pool] == 0.0 || self.results.side(pool) == Side::Above;
        (0..fitted.len()).all(|pool| is_free(pool) || fitted[pool] < ceiling)
    }

    fn log_normal(&self) -> Option<&Results> {
        Some(&self.results)
    }
}

impl InLanes for Concentration {
    fn work_in_lanes(&self, at: AtLanes, power: f64, working: &mut WorkingInLanes) {
        let AtLanes { rows, state, importance } = at;
        working.resize(rows.n_pools(), true);
        with_wide_simd!(simd => for (pool, &z) in self.results.z.iter().enumerate() {
            let mut variance = f64x8::splat(simd, 0.0);
            for person in rows.pooling.places_of(pool) {
                let square = rows.pooling.share[person] * rows.own_share[person];
                let level = load(simd, &state.means[person]) + self.floor;
                variance += rough_power(level, power) * square;
            }
            let (precision, residual) = (variance.recip(), -load(simd, &state.fitted[pool]) + z);
            residual.store_array(&mut working.residuals[pool]);
            (precision * load(simd, &importance[pool])).store_array(&mut working.weights[pool]);
            (residual.abs() * precision.sqrt()).store_array(&mut working.tail[pool]);
        });
    }
}
