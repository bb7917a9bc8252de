//! Filling an empty window of `product` with the pools around a point.

use super::eight_pools::Rows;
use super::sweep::{Cursor, Sweep, Window, vectors};
use crate::local::Lanes;
use crate::numeric::simd::*;

/// The sums of many pools' summands, in four parts that are added up only at the end.
pub(super) struct Totals<'a, S: Simd, const P: usize, const W: usize> {
    simd: S,
    /// For each power of t, each entry of the normal equations.
    pub parts: &'a mut [[[f64; 4]; W]],
    magnitudes: [f64x8<S>; P],
    held: f64x8<S>,
}

impl<'a, S: Simd, const P: usize, const W: usize> Totals<'a, S, P, W> {
    #[inline(always)]
    pub fn new(simd: S, memory: &'a mut Vec<[f64; 4]>, order: usize) -> Self {
        memory.clear();
        memory.resize(order * W, [0.0; 4]);
        let zero = f64x8::splat(simd, 0.0);
        Self { simd, parts: memory.as_chunks_mut().0, magnitudes: [zero; P], held: zero }
    }

    /// Adds the rows times one coefficient of their series.
    #[inline(always)]
    pub fn add_summand(&mut self, power: usize, coefficient: f64x8<S>, rows: &Rows<S, P, W>) {
        for (part, &product) in self.parts[power].iter_mut().zip(&rows.products) {
            let (low, high) = (coefficient * product).split();
            add_four(part, low + high);
        }
    }

    /// Notes the size of the rows, given the bound on their series.
    #[inline(always)]
    pub fn add_sizes(&mut self, bound: f64x8<S>, rows: &Rows<S, P, W>) {
        self.held += bound * rows.responses;
        for a in 0..P {
            self.magnitudes[a] += bound * rows.bounds[a];
        }
    }

    /// Puts the sums into an empty window.
    #[inline(always)]
    pub fn store(self, window: &mut Window) {
        let rows = window.sums.chunks_exact_mut(vectors(W));
        for (row, parts) in rows.zip(self.parts) {
            for (sum, &mut part) in row.as_flattened_mut().iter_mut().zip(parts) {
                *sum = f64x4::load_array(self.simd, part).reduce_sum();
            }
        }
        window.held = self.held.reduce_sum();
        for a in 0..P {
            window.magnitudes[a] += self.magnitudes[a].reduce_sum();
        }
    }
}

impl Sweep<'_> {
    /// Lists the pools within the window at its point, and sets its scale.
    #[inline(never)]
    fn find_inside(&self, cursor: &mut Cursor) {
        let (Cursor { window, listed, .. }, product) = (cursor, self.product);
        let (point, bandwidth) = (window.point, self.bandwidth);
        listed.clear();
        product.extents.runs(point, bandwidth, &mut |run| {
            let pools = (run.start as u32..).zip(&product.extents.highest[run]);
            listed.sift(pools.map(|(pool, highest)| (pool, highest - point < bandwidth)));
        });
        window.next = self.positions(point);
        if product.by_size {
            let log_factor = |&pool: &u32| {
                product.sample.members_of(pool as usize).len() as f64 * self.log_member_factor
            };
            let largest = listed.kept().iter().map(log_factor).reduce(f64::max);
            window.log_scale = largest.unwrap_or_else(|| log_factor(&0));
        }
    }

    /// Fills an empty window, for a polynomial kernel.
    #[inline(never)]
    pub fn sum_polynomial<S: Simd, const P: usize, const W: usize>(
        &self,
        simd: S,
        cursor: &mut Cursor,
    ) {
        self.find_inside(cursor);
        let Cursor { window, gathered, listed, parts, .. } = cursor;
        apart!(simd => {
            let mut totals = Totals::<S, P, W>::new(simd, parts, self.order());
            for eight in listed.kept().chunks(Lanes::COUNT) {
                gathered.gather_listed(simd, self.product, window.frame.origin, eight);
                let bound = gathered.expand(self, window.frame, f64x8::splat(simd, window.point));
                let factors = gathered.size_factors(simd, self, window.log_scale);
                let rows = gathered.rows(self, window.frame.origin, factors);
                for (power, coefficient) in gathered.series().iter().enumerate() {
                    totals.add_summand(power, coefficient.load(simd), &rows);
                }
                totals.add_sizes(bound, &rows);
            }
            totals.store(window);
        });
    }
}
