//! Moving the window of `product` over up to eight points at once.
//!
//! The pools whose polynomial is the same at all of a step's points are in the window's sums. The
//! few that enter, leave or are passed on the way are weighed at each point directly.

use std::hint::select_unpredictable;

use super::changes::Change;
use super::eight_pools::EightPools;
use super::sweep::{Cursor, Sweep, Window, vectors};
use crate::local::{Lanes, Systems};
use crate::numeric::simd::*;

/// Eight changes, laid out to be applied one at a time.
struct Prepared<const P: usize, const W: usize> {
    products: [Lanes; W],
    bounds: [Lanes; P],
    /// For each change, its products with its sign, in as many vectors as they need.
    signed: [[[f64; 4]; W]; Lanes::COUNT],
    /// What each change adds to the magnitudes.
    gains: [Lanes; P],
    /// The size of the response that it brings, and of the one that it takes away.
    traffic: [Lanes; 2],
}

impl Sweep<'_> {
    /// Fills in the normal equations of the planned steps. Returns the next point, and whether the
    /// window has lost so much there that its sums are mostly rounding error.
    #[inline(always)]
    pub fn take_steps<S: Simd, const P: usize, const W: usize>(
        &self,
        simd: S,
        cursor: &mut Cursor,
        points: &[f64],
        systems: &mut Systems,
    ) -> (usize, bool) {
        let Cursor { window, plan, gathered, incoming, .. } = cursor;
        let (zero, changes) = (f64x8::splat(simd, 0.0), plan.changes.kept());
        let mut prepared = None;
        incoming.resize(window.sums.len(), [0.0; 4]);
        for step in &plan.steps {
            let (own, skipped) = (&points[step.points.clone()], step.points.start % Lanes::COUNT);
            let last = own[own.len() - 1];
            let padded = |lane: usize| *own.get(lane.saturating_sub(skipped)).unwrap_or(&last);
            let here = own.first_chunk().copied().unwrap_or_else(|| std::array::from_fn(padded));
            let here = f64x8::load_array(simd, here);
            // At a single point every change is complete, and nothing need be weighed.
            let is_single = own[0] == last;
            let (mut sums, mut magnitudes) = ([zero; W], [zero; P]);
            let (mut come, mut gone, mut gains) = (0.0, 0.0, [0.0; P]);

            for number in step.changes.clone() {
                let (change, lane) = (changes[number], number % Lanes::COUNT);
                let prepared = prepared.get_or_insert_with(Prepared::<P, W>::new);
                if lane == 0 {
                    let eight = &changes[number..changes.len().min(number + Lanes::COUNT)];
                    prepared.fill(simd, self, window, gathered, eight);
                }
                come += prepared.traffic[0].0[lane];
                gone += prepared.traffic[1].0[lane];
                (0..P).for_each(|a| gains[a] += prepared.gains[a].0[lane]);
                let is_deferred = (change.sign > 0) & !is_single;
                let target =
                    select_unpredictable(is_deferred, &mut incoming[..], &mut window.sums[..]);
                let row = prepared.signed[lane];
                for (sums, coefficient) in
                    target.chunks_exact_mut(vectors(W)).zip(gathered.series())
                {
                    for vector in 0..vectors(W) {
                        add_four(
                            &mut sums[vector],
                            f64x4::load_array(simd, row[vector]) * coefficient.0[lane],
                        );
                    }
                }
                if is_single || change.is_repeat {
                    continue;
                }
                let weights = gathered.weights_at(self, lane, here);
                for entry in 0..W {
                    sums[entry] += weights * prepared.products[entry].0[lane];
                }
                for a in 0..P {
                    magnitudes[a] += weights * prepared.bounds[a].0[lane];
                }
            }

            (window.removed, window.held) = (window.removed + gone, window.held - gone);
            if window.removed > 1e3 * (window.held + if is_single { come } else { 0.0 }) {
                incoming.clear();
                return (step.points.start, true);
            }
            window.held += come;
            let cells = &mut systems.sums.group_mut(step.points.start / Lanes::COUNT)[..W + P];
            for a in 0..P {
                let steady = window.magnitudes[a] + if is_single { gains[a] } else { 0.0 };
                cells[W + a].store_from(skipped, magnitudes[a] + steady);
                window.magnitudes[a] += gains[a];
            }
            let offsets = here - window.frame.origin;
            let (t, mut steady) = (offsets * self.inverse, [zero; W]);
            let (lower, top) = window.sums.split_at(window.sums.len() - vectors(W));
            for entry in 0..W {
                steady[entry] = f64x8::splat(simd, top[entry / 4][entry % 4]);
            }
            for coefficients in lower.rchunks_exact(vectors(W)) {
                for entry in 0..W {
                    steady[entry] = steady[entry] * t + coefficients[entry / 4][entry % 4];
                }
            }
            for entry in 0..W {
                cells[entry].store_from(skipped, steady[entry] + sums[entry]);
            }
            systems.set_frames(step.points.start, window.frame.origin, offsets, window.log_scale);
            if !is_single && !step.changes.is_empty() {
                for (sum, new) in window.sums.iter_mut().zip(incoming.iter_mut()) {
                    add_four(sum, f64x4::load_array(simd, *new));
                    f64x4::splat(simd, 0.0).store_array(new);
                }
            }
        }
        (plan.steps[plan.steps.len() - 1].points.end, false)
    }
}

impl<const P: usize, const W: usize> Prepared<P, W> {
    fn new() -> Self {
        let (products, bounds) = ([Lanes::ZERO; W], [Lanes::ZERO; P]);
        Self {
            products,
            bounds,
            signed: [[[0.0; 4]; W]; _],
            gains: bounds,
            traffic: [Lanes::ZERO; 2],
        }
    }

    #[inline(never)]
    fn fill<S: Simd>(
        &mut self,
        simd: S,
        sweep: &Sweep,
        window: &Window,
        gathered: &mut EightPools,
        eight: &[Change],
    ) {
        let (sample, arrivals) = (&sweep.product.sample, &sweep.product.arrivals);
        let lists =
            [(&sample.pools[..], &sample.members[..]), (&arrivals.pools, &arrivals.members)];
        let [mut signs, mut points] = [Lanes::ZERO; 2];
        let pools = eight.iter().zip(signs.0.iter_mut().zip(&mut points.0)).map(
            |(change, (sign, point))| {
                (*sign, *point) = (change.sign.into(), change.point);
                let ((pools, members), pool) =
                    (lists[usize::from(change.is_arrival)], change.pool as usize);
                let count =
                    select_unpredictable(change.is_arrival, 1.0, sweep.product.counts.of(pool));
                (&pools[pool], members, count)
            },
        );
        apart!(simd => gathered.gather(simd, window.frame.origin, pools));
        apart!(simd => {
            let (signs, zero) = (signs.load(simd), f64x8::splat(simd, 0.0));
            let bound = gathered.expand(sweep, window.frame, points.load(simd));
            let factors = gathered.size_factors(simd, sweep, window.log_scale);
            let rows = gathered.rows::<S, P, W>(sweep, window.frame.origin, factors);
            let (gained, lost) = (signs.max(0.0) * bound, (-signs).max(0.0) * bound);
            self.traffic[0].store(gained * rows.responses);
            self.traffic[1].store(lost * rows.responses);
            for a in 0..P {
                self.bounds[a].store(rows.bounds[a]);
                self.gains[a].store(gained * rows.bounds[a]);
            }
            for vector in 0..vectors(W) {
                let mut halves = [[zero.split().0; 4]; 2];
                for entry in 4 * vector..W.min(4 * vector + 4) {
                    self.products[entry].store(rows.products[entry]);
                    (halves[0][entry % 4], halves[1][entry % 4]) = (rows.products[entry] * signs).split();
                }
                let lanes = [transpose(halves[0]), transpose(halves[1])];
                for (signed, row) in self.signed.iter_mut().zip(lanes.as_flattened()) {
                    row.store_array(&mut signed[vector]);
                }
            }
        });
    }
}
