//! The passes over a model's people, for several sets of coefficients at once. Each has a lane of a
//! vector, and no lane's result depends on another.
//!
//! Beside its coefficients b, a lane may have a change d in the flat ones. See `solver/winsorise.rs`.

use super::Rows;
use super::passes::LARGEST_PREDICTOR;
use crate::gam::link::Link;
use crate::numeric::simd::*;

/// A model without random effects or quadrature nodes, in each lane.
pub(in crate::gam) struct StateInLanes {
    link: Link,
    /// The positions, among a row's entries, of those that belong to d too.
    changed: Vec<usize>,
    /// Each person's mean.
    pub means: Aligned,
    /// Each pool's mean.
    pub fitted: Vec<Lanes>,
    /// Each pool's row times d.
    pub changes: Vec<Lanes>,
}

impl StateInLanes {
    pub fn new(rows: &Rows, link: Link, changed: Vec<usize>) -> Self {
        let zeros = |count: usize| vec![[0.0; LANES]; count];
        Self {
            link,
            changed,
            means: Aligned::zeros(rows.pooling.n_people()),
            fitted: zeros(rows.n_pools()),
            changes: zeros(rows.n_pools()),
        }
    }

    /// Evaluates the model at b, which d follows in `both`.
    pub fn move_to(&mut self, rows: &Rows, both: &[Lanes]) {
        let (coefficients, change) = both.split_at(rows.size);
        let is_linear = self.link.is_identity();
        let bound = if is_linear { f64::INFINITY } else { LARGEST_PREDICTOR };
        with_wide_simd!(simd => for (person, mean) in self.means.iter_mut().enumerate() {
            let eta = combine(simd, rows.entries(person), coefficients);
            (eta + rows.offset(person)).max(-bound).min(bound).store_array(mean);
        });
        self.link.means(self.means.as_flattened_mut());
        with_wide_simd!(simd => for pool in 0..rows.n_pools() {
            let (mut fitted, mut moved) = (f64x8::splat(simd, 0.0), f64x8::splat(simd, 0.0));
            for person in rows.pooling.places_of(pool) {
                let part = load(simd, &self.means[person]) * rows.pooling.share[person];
                fitted += part;
                moved += part * combine(simd, rows.some_entries(person, &self.changed), change);
            }
            fitted.store_array(&mut self.fitted[pool]);
            moved.store_array(&mut self.changes[pool]);
        });
    }

    /// Writes the sum of the pools' rows, each times a number. The sum of their flat columns, each
    /// times another, follows it.
    pub fn row_sums(&self, rows: &Rows, factors: impl Fn(usize) -> [Lanes; 2], both: &mut [Lanes]) {
        both.fill([0.0; LANES]);
        let (sums, flat_sums) = both.split_at_mut(rows.size);
        with_wide_simd!(simd => for pool in 0..rows.n_pools() {
            let [factor, flat_factor] = factors(pool);
            for person in rows.pooling.places_of(pool) {
                let mut slope = f64x8::splat(simd, rows.pooling.share[person]);
                if !self.link.is_identity() {
                    slope *= load(simd, &self.means[person]);
                }
                let (weight, flat_weight) = (slope * load(simd, &factor), slope * load(simd, &flat_factor));
                let mut flat = rows.some_entries(person, &self.changed);
                // These few are read before any sum is stored. See `Rows::scatter`.
                let first = [flat.next(), flat.next(), flat.next(), flat.next()];
                rows.scatter(rows.stored_at(person), rows.width, #[inline(always)] |column, value| {
                    add(&mut sums[column], weight * value);
                });
                for &(column, value) in first.iter().flatten() {
                    add(&mut flat_sums[column], flat_weight * value);
                }
                for (column, value) in flat {
                    add(&mut flat_sums[column], flat_weight * value);
                }
            }
        });
    }
}

#[inline(always)]
fn combine<S: Simd>(
    simd: S,
    entries: impl Iterator<Item = (usize, f64)>,
    coefficients: &[Lanes],
) -> f64x8<S> {
    let mut sum = f64x8::splat(simd, 0.0);
    for (column, value) in entries {
        sum += load(simd, &coefficients[column]) * value;
    }
    sum
}

#[inline(always)]
fn add<S: Simd>(sum: &mut Lanes, summand: f64x8<S>) {
    (load(summand.simd, sum) + summand).store_array(sum);
}
