//! The passes over a model's people.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector, Vector2};

use super::patterns::Patterns;
use super::{NormalEquations, PIECE, Row, Rows};
use crate::error::Result;
use crate::gam::link::Link;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;

/// A wild step stops at this size of a predictor, so that the square of a mean stays finite.
pub(super) const LARGEST_PREDICTOR: f64 = 200.0;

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
        self.by_filled(self.n_pools(), runtime, |pool, row| self.fill_row(state, pool, row), value)
    }

    /// The same from the levels of each pool's row alone.
    pub(in crate::gam) fn by_levels(
        &self,
        state: &State,
        runtime: Runtime,
        value: impl Fn(usize, &Row) -> f64 + Sync,
    ) -> Result<Vec<f64>> {
        let fill = |pool: usize, row: &mut Row| self.fill_levels(state, pool, row);
        self.by_filled(self.n_pools(), runtime, fill, value)
    }

    fn by_filled(
        &self,
        count: usize,
        runtime: Runtime,
        fill: impl Fn(usize, &mut Row) + Sync,
        value: impl Fn(usize, &Row) -> f64 + Sync,
    ) -> Result<Vec<f64>> {
        let mut values = vec![0.0; count];
        runtime.for_pieces(&mut values, PIECE / 32, |offset, values| {
            let mut row = Row::new(self.size);
            for (pool, out) in (offset..).zip(values) {
                fill(pool, &mut row);
                *out = value(pool, &row);
            }
            Ok(())
        })?;
        Ok(values)
    }

    /// Each person's row of the model matrix, times some coefficients.
    fn products(&self, coefficients: &[f64], runtime: Runtime) -> Result<Vec<f64>> {
        let count =
            self.patterns.as_ref().map_or(self.pooling.n_people(), |own| own.examples.len());
        let mut products = vec![0.0; count];
        runtime.for_pieces(&mut products, PIECE, |offset, products| {
            for (place, out) in (offset..).zip(products) {
                let entries = self.stored_entries(place, self.width);
                *out = entries.map(|(column, value)| value * coefficients[column]).sum();
            }
            Ok(())
        })?;
        Ok(match &self.patterns {
            Some(own) => own.of_rows.iter().map(|&pattern| products[pattern as usize]).collect(),
            None => products,
        })
    }

    /// Each pool's row, times a change in the coefficients and then in the effects.
    pub(in crate::gam) fn changes(
        &self,
        state: &State,
        both: &[f64],
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let (products, effects) = (self.products(both, runtime)?, &both[self.size..]);
        let of_person = |person: usize| {
            let levels = self.levels.as_ref().map_or(&[][..], |levels| levels.of(person));
            let effect: f64 = levels.iter().map(|&level| effects[level as usize]).sum();
            self.slope(state, person) * (products[person] + effect)
        };
        self.by_pool(runtime, |pool| self.pooling.places_of(pool).map(of_person).sum())
    }

    /// The quadratic form of each pool's row in a symmetric matrix, over the coefficients alone.
    pub(in crate::gam) fn forms(
        &self,
        state: &State,
        matrix: &DMatrix<f64>,
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let form = |_, row: &Row| row.form(matrix);
        let Some(patterns) = self.patterns.as_ref().filter(|own| own.fill_pools) else {
            return self.by_row(state, runtime, form);
        };
        let fill = |pattern: usize, row: &mut Row| self.fill_pattern(pattern, row);
        let forms = self.by_filled(patterns.examples.len(), runtime, fill, form)?;
        self.by_pool(runtime, |pool| {
            let (pattern, slope) = self.as_pattern(patterns, state, pool);
            forms[pattern] * slope * slope
        })
    }

    pub(in crate::gam) fn state(
        &self,
        link: Link,
        coefficients: DVector<f64>,
        runtime: Runtime,
    ) -> Result<State> {
        let at = coefficients.as_slice();
        let mut means = self.products(at, runtime)?;
        let bound = if link.is_identity() { f64::INFINITY } else { LARGEST_PREDICTOR };
        runtime.for_pieces(&mut means, PIECE, |offset, means| {
            for (person, eta) in (offset..).zip(&mut *means) {
                *eta = (*eta + self.offset(person)).clamp(-bound, bound);
            }
            link.means(means);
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

    /// The same for the flat coefficients alone.
    pub(in crate::gam) fn fill_flat_row(&self, state: &State, pool: usize, row: &mut Row) {
        self.fill_first(state, pool, self.predictor.flat_width(), row);
        row.index();
    }

    /// The whole row, without noting which columns are zero.
    #[inline(always)]
    pub(super) fn fill_dense_row(&self, state: &State, pool: usize, row: &mut Row) {
        self.fill_first(state, pool, self.width, row);
        self.fill_levels(state, pool, row);
    }

    #[inline(always)]
    fn fill_first(&self, state: &State, pool: usize, count: usize, row: &mut Row) {
        row.dense.fill(0.0);
        for person in self.pooling.places_of(pool) {
            let (weight, dense) = (self.slope(state, person), row.dense.as_mut_slice());
            self.scatter(self.stored_at(person), count, |at, value| dense[at] += weight * value);
        }
    }

    #[inline(always)]
    fn fill_pattern(&self, pattern: usize, row: &mut Row) {
        row.dense.fill(0.0);
        let entries = self.stored_entries(pattern, self.width);
        entries.for_each(|(column, value)| row.dense[column] += value);
        row.index();
    }

    /// For a pool that has only one pattern: that, and the multiple of its row that the pool's is.
    #[inline(always)]
    fn as_pattern(&self, patterns: &Patterns, state: &State, pool: usize) -> (usize, f64) {
        let people = self.pooling.places_of(pool);
        (patterns.of_rows[people.start] as usize, people.map(|at| self.slope(state, at)).sum())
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

    /// The sum of the pools' rows, each times a number, over the coefficients and then the levels.
    pub(in crate::gam) fn row_sum(
        &self,
        state: &State,
        runtime: Runtime,
        factor: impl Fn(usize) -> f64 + Sync,
    ) -> Result<DVector<f64>> {
        let add = |place: usize, weight: f64, sum: &mut [f64]| {
            self.scatter(place, self.width, |column, value| sum[column] += weight * value);
        };
        let runs = runs(self.n_pools(), self.pooling.n_people() * self.width);
        let parts = runtime.map(runs.len(), |part| {
            let mut sum = vec![0.0; self.size];
            let mut totals = vec![0.0; self.patterns.as_ref().map_or(0, |own| own.examples.len())];
            for (pool, factor) in runs[part].clone().map(|pool| (pool, factor(pool))) {
                for person in self.pooling.places_of(pool).filter(|_| factor != 0.0) {
                    let weight = factor * self.slope(state, person);
                    match &self.patterns {
                        Some(own) => totals[own.of_rows[person] as usize] += weight,
                        None => add(person, weight, &mut sum),
                    }
                }
            }
            let seen = totals.into_iter().enumerate().filter(|&(_, total)| total != 0.0);
            seen.for_each(|(pattern, total)| add(pattern, total, &mut sum));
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
        let score = |pool: usize| weights[pool] * residuals[pool];
        let counted = (0..self.n_pools()).filter(|&pool| weights[pool] != 0.0);
        let squares = counted.clone().map(|pool| score(pool) * residuals[pool]).sum();
        let (gram, results) = match self.patterns.as_ref().filter(|own| own.fill_pools) {
            Some(patterns) => {
                let mut totals = vec![[0.0; 2]; patterns.examples.len()];
                for pool in counted {
                    let (pattern, slope) = self.as_pattern(patterns, state, pool);
                    totals[pattern][0] += weights[pool] * slope * slope;
                    totals[pattern][1] += score(pool) * slope;
                }
                // Each run has a matrix of its own to clear and to add.
                let runs = runs(totals.len(), totals.len() * self.width / 2);
                let parts = runtime
                    .map(runs.len(), |part| Ok(self.sum_patterns(runs[part].clone(), &totals)))?;
                let (mut gram, results) = added(parts);
                for (a, b) in (0..self.size).flat_map(|b| (b..self.size).map(move |a| (a, b))) {
                    let sum = gram[(a, b)] + gram[(b, a)];
                    (gram[(a, b)], gram[(b, a)]) = (sum, sum);
                }
                (gram, results)
            }
            None => {
                let runs = runs(self.n_pools(), self.pooling.n_people() * self.width);
                let parts = runtime.map(runs.len(), |part| {
                    self.sum_pools(runs[part].clone(), state, (weights, residuals), runtime)
                })?;
                let (mut gram, results) = added(parts);
                gram.fill_upper_triangle_with_lower_triangle();
                (gram, results)
            }
        };
        Ok(NormalEquations { gram, results, squares })
    }

    /// The lower triangle of X'WX, and X'Wr, over some pools.
    fn sum_pools(
        &self,
        pools: Range<usize>,
        state: &State,
        (weights, residuals): (&[f64], &[f64]),
        runtime: Runtime,
    ) -> Result<Sums> {
        let (mut lower, mut results) =
            (DMatrix::zeros(self.size, self.size), DVector::zeros(self.size));
        let mut row = Row::new(self.size);
        with_simd!(_simd => for pool in pools {
            if weights[pool] != 0.0 && runtime.check().is_ok() {
                self.fill_row(state, pool, &mut row);
                row.add_square(weights[pool], lower.as_mut_slice());
                let score = weights[pool] * residuals[pool];
                row.entries().for_each(|(column, value)| results[column] += score * value);
            }
        });
        runtime.check().map(|()| (lower, results))
    }

    /// The same over some patterns, given each one's total weight and score. X'WX is the matrix
    /// plus its transpose.
    fn sum_patterns(&self, patterns: Range<usize>, totals: &[[f64; 2]]) -> Sums {
        let (mut half, mut results) =
            (DMatrix::zeros(self.size, self.size), DVector::zeros(self.size));
        for (pattern, &[weight, score]) in patterns.clone().zip(&totals[patterns]) {
            for (count, (own, value)) in self.stored_entries(pattern, self.width).enumerate() {
                let column = &mut half.as_mut_slice()[own * self.size..][..self.size];
                let scaled = weight * value;
                self.scatter(pattern, count, |at, other| column[at] += scaled * other);
                column[own] += 0.5 * scaled * value;
                results[own] += score * value;
            }
        }
        (half, results)
    }
}

type Sums = (DMatrix<f64>, DVector<f64>);

fn added(parts: Vec<Sums>) -> Sums {
    parts.into_iter().reduce(|a, b| (a.0 + b.0, a.1 + b.1)).expect("there is at least one run")
}

/// Splits some pools or patterns into a few runs, in the same way on any number of threads. `work`
/// is the number of their entries.
fn runs(length: usize, work: usize) -> Vec<Range<usize>> {
    let count = work.div_ceil(1 << 15).min(8).next_power_of_two();
    (0..count).map(|part| length * part / count..length * (part + 1) / count).collect()
}
