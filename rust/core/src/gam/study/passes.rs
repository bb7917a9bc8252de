//! The passes over a model's people.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector, Vector2};

use super::{NormalEquations, PIECE, Row, Rows};
use crate::error::Result;
use crate::gam::link::Link;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;

/// A wild step stops at this size of a predictor, so that the square of a mean stays finite.
const LARGEST_PREDICTOR: f64 = 200.0;

/// The model at some coefficients.
#[derive(Debug, Clone)]
pub(in crate::gam) struct State {
    /// The coefficients, and then the effect of each level.
    pub coefficients: DVector<f64>,
    /// From a person's predictor to what their pool averages.
    pub link: Link,
    /// Each person's mean.
    pub means: Vec<f64>,
    /// The same without random effects. Empty if there are none, or the link is the identity.
    pub typical_means: Vec<f64>,
    /// Each pool's mean.
    pub fitted: Vec<f64>,
    /// What each person's slope is multiplied by. Empty unless the family needs it.
    pub tilts: Vec<f64>,
    pub carried: Carried,
}

/// What one step of a fit leaves for the next.
#[derive(Debug, Clone, Default)]
pub(in crate::gam) struct Carried {
    /// Where the last search for the spread ended, and the next one starts.
    pub spread: Option<Vector2<f64>>,
    /// Each pool's leverage through the random effects, if it were measured. Empty if there are none.
    pub leverages: Arc<Vec<f64>>,
}

impl Carried {
    pub fn leverage(&self, pool: usize) -> f64 {
        self.leverages.get(pool).map_or(0.0, |leverage| leverage.min(1.0 - 1e-9))
    }
}

impl Rows {
    /// Computes something for each pool.
    pub(in crate::gam) fn by_pool(
        &self,
        runtime: Runtime,
        value: impl Fn(usize) -> f64 + Sync,
    ) -> Result<Vec<f64>> {
        let mut values = vec![0.0; self.n_pools()];
        runtime.for_pieces(&mut values, PIECE, |offset, values| {
            (offset..).zip(values).for_each(|(pool, out)| *out = value(pool));
            Ok(())
        })?;
        Ok(values)
    }

    /// The same from each pool's row.
    pub(in crate::gam) fn by_row(
        &self,
        state: &State,
        runtime: Runtime,
        value: impl Fn(usize, &Row) -> f64 + Sync,
    ) -> Result<Vec<f64>> {
        self.by_filled(runtime, |pool, row| self.fill_row(state, pool, row), value)
    }

    /// The same from the levels of each pool's row alone.
    pub(in crate::gam) fn by_levels(
        &self,
        state: &State,
        runtime: Runtime,
        value: impl Fn(usize, &Row) -> f64 + Sync,
    ) -> Result<Vec<f64>> {
        self.by_filled(runtime, |pool, row| self.fill_levels(state, pool, row), value)
    }

    fn by_filled(
        &self,
        runtime: Runtime,
        fill: impl Fn(usize, &mut Row) + Sync,
        value: impl Fn(usize, &Row) -> f64 + Sync,
    ) -> Result<Vec<f64>> {
        let mut values = vec![0.0; self.n_pools()];
        runtime.for_pieces(&mut values, PIECE / 8, |offset, values| {
            let mut row = Row::new(self.size);
            for (pool, out) in (offset..).zip(values) {
                fill(pool, &mut row);
                *out = value(pool, &row);
            }
            Ok(())
        })?;
        Ok(values)
    }

    pub(in crate::gam) fn state(
        &self,
        link: Link,
        coefficients: DVector<f64>,
        runtime: Runtime,
    ) -> Result<State> {
        let (mut means, at) = (vec![0.0; self.pooling.n_people()], coefficients.as_slice());
        let bound = if link.is_identity() { f64::INFINITY } else { LARGEST_PREDICTOR };
        runtime.for_pieces(&mut means, PIECE, |offset, means| {
            for (person, mean) in (offset..).zip(means) {
                let eta: f64 = self.entries(person).map(|(column, value)| value * at[column]).sum();
                let known = self.offsets.get(person).copied().unwrap_or(0.0);
                *mean = link.mean((eta + known).clamp(-bound, bound));
            }
            Ok(())
        })?;
        let mut typical_means = Vec::new();
        if let Some(levels) = &self.levels {
            // An effect adds to a mean or multiplies it, since a pool averages no other kind.
            let change = |effect: &f64| link.mean(effect.clamp(-bound / 4.0, bound / 4.0));
            let changes = Vec::from_iter(at[self.size..].iter().map(change));
            typical_means.extend(means.iter().filter(|_| !link.is_identity()));
            for (person, mean) in means.iter_mut().enumerate() {
                for change in levels.of(person).iter().map(|&level| changes[level as usize]) {
                    *mean = if link.is_identity() { *mean + change } else { *mean * change };
                }
            }
        }
        let fitted =
            self.by_pool(runtime, |pool| self.pooling.mean(pool, |person| means[person]))?;
        Ok(State {
            coefficients,
            link,
            means,
            typical_means,
            fitted,
            tilts: Vec::new(),
            carried: Carried::default(),
        })
    }

    /// The derivative of a pool's mean with respect to one member's predictor.
    #[inline(always)]
    fn slope(&self, state: &State, person: usize) -> f64 {
        let tilt = state.tilts.get(person).copied().unwrap_or(1.0);
        self.pooling.share[person] * state.link.slope(state.means[person]) * tilt
    }

    /// The derivative of a pool's mean with respect to the coefficients.
    #[inline(always)]
    pub(in crate::gam) fn fill_row(&self, state: &State, pool: usize, row: &mut Row) {
        self.fill_dense_row(state, pool, row);
        row.index();
    }

    /// The same, without noting which columns are zero.
    #[inline(always)]
    pub(super) fn fill_dense_row(&self, state: &State, pool: usize, row: &mut Row) {
        row.dense.fill(0.0);
        for person in self.pooling.places_of(pool) {
            let weight = self.slope(state, person);
            self.entries(person).for_each(|(column, value)| row.dense[column] += weight * value);
        }
        self.fill_levels(state, pool, row);
    }

    #[inline(always)]
    fn fill_levels(&self, state: &State, pool: usize, row: &mut Row) {
        let Some(levels) = &self.levels else { return };
        row.levels.clear();
        for person in self.pooling.places_of(pool) {
            let weight = self.slope(state, person);
            for &level in levels.of(person) {
                match row.levels.iter_mut().rfind(|each| each.0 == level) {
                    Some((_, sum)) => *sum += weight,
                    None => row.levels.push((level, weight)),
                }
            }
        }
    }

    /// Splits the pools into a few runs, in the same way on any number of threads.
    fn runs(&self) -> Vec<Range<usize>> {
        let (n_pools, work) = (self.n_pools(), self.pooling.n_people() * self.width);
        let count = work.div_ceil(1 << 15).min(8).next_power_of_two();
        (0..count).map(|part| n_pools * part / count..n_pools * (part + 1) / count).collect()
    }

    /// The sum of the pools' rows, each times a number, over the coefficients and then the levels.
    pub(in crate::gam) fn row_sum(
        &self,
        state: &State,
        runtime: Runtime,
        factor: impl Fn(usize) -> f64 + Sync,
    ) -> Result<DVector<f64>> {
        let runs = self.runs();
        let parts = runtime.map(runs.len(), |part| {
            let mut sum = vec![0.0; self.size];
            for (pool, factor) in runs[part].clone().map(|pool| (pool, factor(pool))) {
                for person in self.pooling.places_of(pool).filter(|_| factor != 0.0) {
                    let weight = factor * self.slope(state, person);
                    self.entries(person).for_each(|(column, value)| sum[column] += weight * value);
                }
            }
            Ok(DVector::from_vec(sum))
        })?;
        let mut sum: DVector<f64> = parts.into_iter().sum();
        sum.extend(self.level_sum(state, factor));
        Ok(sum)
    }

    /// The same over the levels alone.
    pub(in crate::gam) fn level_sum(
        &self,
        state: &State,
        factor: impl Fn(usize) -> f64,
    ) -> Vec<f64> {
        let Some(levels) = &self.levels else { return Vec::new() };
        let mut sum = vec![0.0; levels.len()];
        for (pool, factor) in (0..self.n_pools()).map(|pool| (pool, factor(pool))) {
            for person in self.pooling.places_of(pool).filter(|_| factor != 0.0) {
                let weight = factor * self.slope(state, person);
                levels.of(person).iter().for_each(|&level| sum[level as usize] += weight);
            }
        }
        sum
    }

    /// The least squares problem for a change in the coefficients.
    pub(in crate::gam) fn equations(
        &self,
        state: &State,
        weights: &[f64],
        residuals: &[f64],
        runtime: Runtime,
    ) -> Result<NormalEquations> {
        let (size, runs) = (self.size, self.runs());
        let parts = runtime.map(runs.len(), |part| {
            let (mut lower, mut results, mut squares) = (DMatrix::zeros(size, size), DVector::zeros(size), 0.0);
            let mut row = Row::new(size);
            let pools = runs[part].clone().filter(|&pool| weights[pool] != 0.0);
            with_simd!(_simd => pools.take_while(|_| runtime.check().is_ok()).for_each(#[inline(always)] |pool| {
                self.fill_row(state, pool, &mut row);
                row.add_square(weights[pool], lower.as_mut_slice());
                let score = weights[pool] * residuals[pool];
                row.entries().for_each(|(column, value)| results[column] += score * value);
                squares += score * residuals[pool];
            }));
            runtime.check().map(|()| (lower, results, squares))
        })?;
        let zero = (DMatrix::zeros(size, size), DVector::zeros(size), 0.0);
        let (mut gram, results, squares) =
            parts.into_iter().fold(zero, |a, b| (a.0 + b.0, a.1 + b.1, a.2 + b.2));
        gram.fill_upper_triangle_with_lower_triangle();
        Ok(NormalEquations { gram, results, squares })
    }
}
