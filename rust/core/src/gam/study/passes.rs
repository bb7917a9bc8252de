//! The passes over a model's people.

use std::ops::Range;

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
    pub coefficients: DVector<f64>,
    /// From a person's predictor to what their pool averages.
    pub link: Link,
    /// Each person's mean.
    pub means: Vec<f64>,
    /// Each pool's mean.
    pub fitted: Vec<f64>,
    /// What each person's slope is multiplied by. Empty unless the family needs it.
    pub tilts: Vec<f64>,
    /// Where the last search for the spread ended, and the next one starts.
    pub spread: Option<Vector2<f64>>,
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
        let mut values = vec![0.0; self.n_pools()];
        runtime.for_pieces(&mut values, PIECE / 8, |offset, values| {
            let mut row = Row::new(self.size);
            for (pool, out) in (offset..).zip(values) {
                self.fill_row(state, pool, &mut row);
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
        let fitted =
            self.by_pool(runtime, |pool| self.pooling.mean(pool, |person| means[person]))?;
        Ok(State { coefficients, link, means, fitted, tilts: Vec::new(), spread: None })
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
        row.dense.fill(0.0);
        for person in self.pooling.places_of(pool) {
            let weight = self.slope(state, person);
            self.entries(person).for_each(|(column, value)| row.dense[column] += weight * value);
        }
        row.index();
    }

    /// Splits the pools into a few runs, in the same way on any number of threads.
    fn runs(&self) -> Vec<Range<usize>> {
        let (n_pools, work) = (self.n_pools(), self.pooling.n_people() * self.width);
        let count = work.div_ceil(1 << 15).min(8).next_power_of_two();
        (0..count).map(|part| n_pools * part / count..n_pools * (part + 1) / count).collect()
    }

    /// The sum of the pools' rows, each times a number.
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
        Ok(parts.into_iter().sum())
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
