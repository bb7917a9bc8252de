//! Moving the window of `product` over up to eight points at once.
//!
//! The pools whose polynomial is the same at all of the points are in the window's sums. The few
//! that enter, leave or are passed on the way are weighed at each point directly.

use super::octet::{Octet, Totals};
use super::sweep::{Cursor, Sweep, Window};
use crate::kernel::Kernel;
use crate::local::{Lanes, Systems};
use crate::sample::{Member, Pool};
use crate::simd::*;
use crate::sorted::{Sieve, advance};

/// Consecutive points of one group of a batch, within the window's frame.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    /// The first point's position in the batch.
    pub index: usize,
    pub points: &'a [f64],
    /// The point at which the window was left.
    pub before: f64,
}

/// A pool whose polynomial does not hold throughout a step.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Change {
    pool: u32,
    /// Whether `pool` is a position among the arrivals, and not the pool's number.
    is_arrival: bool,
    /// 1 if the polynomial joins the window's sums, -1 if it leaves them, and otherwise 0.
    sign: i8,
    /// Set on the second change of a passed pool, which is to be weighed only once.
    is_repeat: bool,
}

impl Step<'_> {
    #[inline(always)]
    fn ends(&self) -> [f64; 2] {
        [self.points[0], self.points[self.points.len() - 1]]
    }
}

impl Sweep<'_> {
    /// Fills in a step's normal equations. It fails if the window has lost so much that its sums are
    /// mostly rounding error.
    #[inline(always)]
    pub fn take<S: Simd, const P: usize, const W: usize>(
        &self,
        simd: S,
        cursor: &mut Cursor,
        step: Step,
        is_fresh: bool,
        systems: &mut Systems,
    ) -> bool {
        cursor.changes.clear();
        match (self.product.kernel, is_fresh) {
            (Kernel::Gaussian, true) => self.sum_gaussian::<S, P, W>(simd, cursor),
            (Kernel::Gaussian, false) => {}
            (_, true) => self.sum_steady::<S, P, W>(simd, cursor, step),
            (_, false) => self.find_changes(&mut cursor.window, step, &mut cursor.changes),
        }
        let Cursor { window, octet, changes, incoming, .. } = cursor;
        let ([first, last], skipped) = (step.ends(), step.index % Lanes::COUNT);
        window.point = last;
        let points = match step.points.first_chunk() {
            Some(&all) => all,
            None => std::array::from_fn(|lane| {
                *step.points.get(lane.saturating_sub(skipped)).unwrap_or(&last)
            }),
        };
        let (points, zero) = (f64x8::load_array(simd, points), f64x8::splat(simd, 0.0));
        let (mut sums, mut magnitudes) = ([zero; W], [zero; P]);
        let (mut gone, mut come, mut come_magnitudes) = (zero, zero, [zero; P]);
        // At a single point every change is complete, and nothing need be weighed.
        let (is_single, vectors) = (first == last, W.div_ceil(4));
        incoming.resize(window.sums.len(), [0.0; 4]);

        for eight in changes.kept().chunks(Lanes::COUNT) {
            let at = |lane: usize| eight[lane.min(eight.len() - 1)];
            octet.gather(simd, |lane| self.pool(at(lane).pool, at(lane).is_arrival));
            let signs = f64x8::load_array(simd, std::array::from_fn(|lane| at(lane).sign.into()));
            let sides = signs.simd_lt(0.0).select(zero + step.before, zero + last);
            let bound = octet.expand(self, window.frame, sides);
            let factors = self.size_factors(simd, octet, eight.len(), window.log_scale);
            let rows = octet.rows::<S, P, W>(window.frame.origin, factors);
            gone += signs.simd_lt(0.0).select(bound * rows.responses, zero);
            come += signs.simd_gt(0.0).select(bound * rows.responses, zero);
            for a in 0..P {
                come_magnitudes[a] += signs.simd_gt(0.0).select(bound * rows.bounds[a], zero);
            }

            for (lane, change) in eight.iter().enumerate() {
                let mut row = [f64x4::splat(simd, 0.0); W];
                for vector in 0..vectors {
                    let at = |entry: usize| rows.products.get(entry).map_or(0.0, |all| all[lane]);
                    let four = std::array::from_fn(|place| at(4 * vector + place));
                    row[vector] = f64x4::load_array(simd, four) * f64::from(change.sign);
                }
                let is_deferred = (change.sign > 0) & !is_single;
                let target = std::hint::select_unpredictable(
                    is_deferred,
                    &mut incoming[..],
                    &mut window.sums[..],
                );
                for (sums, coefficient) in target.chunks_exact_mut(vectors).zip(octet.series()) {
                    for vector in 0..vectors {
                        add_four(&mut sums[vector], row[vector] * coefficient.0[lane]);
                    }
                }
                if is_single || change.is_repeat {
                    continue;
                }
                let mut weights = f64x8::splat(simd, 1.0);
                for [x, _] in &octet.members[..octet.sizes.0[lane] as u32 as usize] {
                    weights *= self.product.kernel.weights(points - x.0[lane], self.bandwidth);
                }
                for entry in 0..W {
                    sums[entry] += weights * rows.products[entry][lane];
                }
                for a in 0..P {
                    magnitudes[a] += weights * rows.bounds[a][lane];
                }
            }
        }

        let (gone, come) = (gone.reduce_sum(), come.reduce_sum());
        (window.removed, window.held) = (window.removed + gone, window.held - gone);
        if window.removed > 1e3 * (window.held + if is_single { come } else { 0.0 }) {
            incoming.clear();
            return false;
        }
        window.held += come;
        for a in 0..P {
            let after = window.magnitudes[a] + come_magnitudes[a].reduce_sum();
            magnitudes[a] += if is_single { after } else { window.magnitudes[a] };
            window.magnitudes[a] = after;
        }

        let offsets = points - window.frame.origin;
        let (t, mut steady) = (offsets * self.inverse, [zero; W]);
        for coefficients in window.sums.chunks_exact(vectors).rev() {
            for entry in 0..W {
                steady[entry] = steady[entry] * t + coefficients[entry / 4][entry % 4];
            }
        }
        if !is_single && !changes.kept().is_empty() {
            for (sum, new) in window.sums.iter_mut().zip(incoming) {
                add_four(sum, f64x4::load_array(simd, std::mem::take(new)));
            }
        }
        let cells = &mut systems.sums.group_mut(step.index / Lanes::COUNT)[..W + P];
        for entry in 0..W {
            cells[entry].store_from(skipped, steady[entry] + sums[entry]);
        }
        for a in 0..P {
            cells[W + a].store_from(skipped, magnitudes[a]);
        }
        systems.set_frames(step.index, window.frame.origin, offsets, window.log_scale);
        true
    }

    /// A pool, the list that holds its members, and the count that its weight still lacks.
    #[inline(always)]
    pub fn pool(&self, position: u32, is_arrival: bool) -> (&Pool, &[Member], f64) {
        let (product, position) = (self.product, position as usize);
        let (pools, members) = std::hint::select_unpredictable(
            is_arrival,
            (&product.arrivals.pools, &product.arrivals.members),
            (&product.sample.pools, &product.sample.members),
        );
        let count = product.counts.of(position);
        (&pools[position], members, std::hint::select_unpredictable(is_arrival, 1.0, count))
    }

    /// The paper's factors for the first `used` pools, on the window's scale, and zero for the rest.
    #[inline(always)]
    fn size_factors<S: Simd>(
        &self,
        simd: S,
        octet: &Octet,
        used: usize,
        log_scale: f64,
    ) -> f64x8<S> {
        let factors = if self.product.by_size {
            exp(simd, octet.sizes.load(simd) * self.log_member_factor - log_scale)
        } else {
            f64x8::splat(simd, 1.0)
        };
        Lanes::numbers(simd)
            .simd_lt(f64::from(used as u32))
            .select(factors, f64x8::splat(simd, 0.0))
    }

    /// Whether a pool that enters by the end of a step can be within the window at any of its points.
    #[inline(always)]
    fn can_fit(&self, lowest: f64, highest: f64, first: f64) -> bool {
        (first - lowest < self.bandwidth) & (highest - lowest < 2.000_000_1 * self.bandwidth)
    }

    #[inline(always)]
    fn positions(&self, from: [usize; 3], point: f64) -> [usize; 3] {
        let (product, bandwidth) = (self.product, self.bandwidth);
        [
            advance(&product.arrivals.highest, from[0], |highest| highest - point < bandwidth),
            advance(&product.extents.lowest, from[1], |lowest| point - lowest >= bandwidth),
            match product.kernel.has_two_sides() {
                true => advance(&product.sample.x, from[2], |x| x <= point),
                false => 0,
            },
        ]
    }

    #[inline(never)]
    fn find_changes(&self, window: &mut Window, step: Step, changes: &mut Sieve<Change>) {
        let (product, bandwidth, [first, last]) = (self.product, self.bandwidth, step.ends());
        let (extents, arrivals, sample) = (&product.extents, &product.arrivals, &product.sample);
        let (from, to) = (window.next, self.positions(window.next, last));
        window.next = to;
        changes.sift(from[0]..to[0], |position| {
            let (lowest, highest) = (arrivals.lowest[position], arrivals.highest[position]);
            let sign = i8::from(last - lowest < bandwidth);
            let change = Change { pool: position as u32, is_arrival: true, sign, is_repeat: false };
            (change, self.can_fit(lowest, highest, first))
        });
        let leaving = |pool: usize| Change { pool: pool as u32, sign: -1, ..Change::default() };
        changes.sift(from[1]..to[1], |pool| {
            (leaving(pool), extents.highest[pool] - step.before < bandwidth)
        });
        // A pool's polynomial changes when the point passes one of its members.
        for person in from[2]..to[2] {
            let pool = sample.pool_of[person] as usize;
            if extents.is_within(pool, step.before, bandwidth)
                && extents.is_within(pool, last, bandwidth)
                && sample.people_of(pool).find(|&mate| mate >= from[2]) == Some(person)
            {
                let both = [leaving(pool), Change { sign: 1, is_repeat: true, ..leaving(pool) }];
                changes.sift(0..2, |half| (both[half], true));
            }
        }
    }

    /// Sorts the pools around a step into those that are steady throughout it, and its changes.
    #[inline(never)]
    fn find_steady(&self, cursor: &mut Cursor, step: Step) {
        let (product, bandwidth, [first, last]) = (self.product, self.bandwidth, step.ends());
        let (Cursor { window, changes, steady, .. }, extents) = (cursor, &product.extents);
        let is_passed = |pool: usize| {
            product.kernel.has_two_sides()
                && product
                    .sample
                    .members_of(pool)
                    .iter()
                    .any(|mate| first < mate.x && mate.x <= last)
        };
        let is_steady = |pool: usize| {
            (last - extents.lowest[pool] < bandwidth) & (extents.highest[pool] - first < bandwidth)
                && !is_passed(pool)
        };
        steady.clear();
        extents.runs([first, last], bandwidth, &mut |run| {
            let before = steady.kept().len();
            steady.sift(run.clone(), |pool| (pool as u32, is_steady(pool)));
            if first == last || steady.kept().len() == before + run.len() {
                return;
            }
            changes.sift(run, |pool| {
                let (lowest, highest) = (extents.lowest[pool], extents.highest[pool]);
                let sign = i8::from(last - lowest < bandwidth);
                let is_met = (highest - last < bandwidth) & self.can_fit(lowest, highest, first);
                (Change { pool: pool as u32, sign, ..Change::default() }, is_met & !is_steady(pool))
            });
        });
        window.next = self.positions([0; 3], last);
        if product.by_size {
            let pools =
                steady.kept().iter().chain(changes.kept().iter().map(|change| &change.pool));
            let log_factor = |&pool: &u32| {
                product.sample.members_of(pool as usize).len() as f64 * self.log_member_factor
            };
            window.log_scale =
                pools.map(log_factor).reduce(f64::max).unwrap_or_else(|| log_factor(&0));
        }
    }

    /// Fills an empty window with the pools that are steady throughout a step.
    #[inline(never)]
    fn sum_steady<S: Simd, const P: usize, const W: usize>(
        &self,
        simd: S,
        cursor: &mut Cursor,
        step: Step,
    ) {
        self.find_steady(cursor, step);
        let Cursor { window, octet, steady, parts, .. } = cursor;
        apart!(simd => {
            let mut totals = Totals::<S, P, W>::new(simd, parts, self.order());
            for eight in steady.kept().chunks(Lanes::COUNT) {
                octet.gather(simd, |lane| self.pool(eight[lane.min(eight.len() - 1)], false));
                let bound = octet.expand(self, window.frame, f64x8::splat(simd, step.points[0]));
                let factors = self.size_factors(simd, octet, eight.len(), window.log_scale);
                let rows = octet.rows(window.frame.origin, factors);
                for (power, coefficient) in octet.series().iter().enumerate() {
                    totals.add_term(power, coefficient.load(simd), &rows);
                }
                totals.add_sizes(bound, &rows);
            }
            totals.store(window);
        });
    }
}
