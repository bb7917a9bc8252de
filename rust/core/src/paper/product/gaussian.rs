//! The window of `product` for the Gaussian kernel. No pool enters or leaves it, so it sums all
//! that matter anywhere within its frame.

use super::sweep::{Cursor, Frame, Sweep};
use super::totals::Totals;
use crate::local::Lanes;
use crate::numeric::elementary::exp;
use crate::numeric::simd::*;
use crate::sample::Sample;

/// How far a series is used, in standard deviations of a pool's weight.
pub(super) const RADIUS: f64 = 1.0;
/// The length of each series. The remainder is about 1 / sqrt(n!), under 1e-17.
pub(super) const ORDER: usize = 32;
/// Weights this far below the largest, in logarithms, are only counted in the error bound. The
/// second serves ill-conditioned fits.
const NEGLIGIBLE: [f64; 2] = [55.0, 90.0];

/// A product of Gaussian weights is a Gaussian weight of the pool's mean, lessened by its spread.
#[derive(Debug, Clone, Copy)]
pub(super) struct Spread {
    size: f64,
    /// The distance from the lowest member to the members' plain mean.
    centre: f64,
    /// The root of the sum of squares about that mean.
    scatter: f64,
}

impl Spread {
    pub fn of_pools(sample: &Sample) -> Vec<Self> {
        let of_pool = |pool: usize| {
            let members = sample.members_of(pool);
            let offsets = || members.iter().map(|member| member.x - members[0].x);
            let size = members.len() as f64;
            let centre = offsets().sum::<f64>() / size;
            let scatter = offsets().map(|offset| (offset - centre).powi(2)).sum::<f64>().sqrt();
            Self { size, centre, scatter }
        };
        (0..sample.pools.len()).map(of_pool).collect()
    }
}

impl Sweep<'_> {
    /// The logarithm of a pool's weight at the origin, and its slope in t there.
    #[inline(always)]
    fn log_weight(&self, pool: usize, origin: f64) -> (f64, f64) {
        let Spread { size, centre, scatter } = self.product.spreads[pool];
        let u = (self.product.extents.lowest[pool] - origin + centre) * self.inverse;
        let squares = (scatter * self.inverse).powi(2) + size * u * u;
        (size * self.log_member_factor - 0.5 * squares, size * u)
    }

    /// Lists the pools that matter, and sets the window's scale and its bound on all the others.
    #[inline(never)]
    fn find_heavy(&self, cursor: &mut Cursor) {
        let (Cursor { window, listed, .. }, product) = (cursor, self.product);
        let (Frame { origin, radius }, extents) = (window.frame, &product.extents);
        let (radius, support) = (radius * self.inverse, product.kernel.support());
        let negligible = NEGLIGIBLE[usize::from(self.basis.is_some())];
        listed.clear();
        // Look further and further, until one member beyond `reach` makes a pool negligible.
        let (mut looked, mut reach, mut largest) = (0.0, 1.0f64, f64::NEG_INFINITY);
        while reach > looked && (looked == 0.0 || reach * reach > 3.0 * negligible) {
            looked = reach.min(1.0 + 3.0 * looked);
            let distance = looked * self.bandwidth;
            extents.runs(origin, distance, &mut |run| {
                for pool in run.filter(|&pool| extents.is_within(pool, origin, distance)) {
                    let (log_weight, slope) = self.log_weight(pool, origin);
                    if log_weight > largest {
                        (largest, window.log_slope) = (log_weight, slope);
                    }
                }
            });
            reach = match product.by_size {
                true => support + radius,
                false => {
                    let depth = negligible - largest + window.log_slope.abs() * radius;
                    support.min((2.0 * depth).sqrt()) + radius
                }
            };
        }
        if largest == f64::NEG_INFINITY {
            return;
        }
        // Far from the data all weights share a steep slope, which would spoil their series.
        window.log_slope = if self.basis.is_some() { window.log_slope } else { 0.0 };
        window.log_scale = largest;
        let distance = reach * self.bandwidth;
        extents.runs(origin, distance, &mut |run| {
            listed.sift(run.map(|pool| {
                let (log_weight, slope) = self.log_weight(pool, origin);
                let is_heavy =
                    log_weight + (slope - window.log_slope).abs() * radius >= largest - negligible;
                (pool as u32, is_heavy & extents.is_within(pool, origin, distance))
            }));
        });

        let x = &product.sample.x;
        let mut skipped = product.sample.pools.len() as f64 * (-negligible).exp() / f64::EPSILON;
        // A pool that is within the support of only some points of the frame has no one series.
        let is_unsure = |&pool: &u32| {
            !extents.is_within(pool as usize, origin, (support - radius) * self.bandwidth)
        };
        if reach > support - radius && listed.kept().iter().any(is_unsure) {
            skipped = f64::INFINITY;
        }
        for magnitude in &mut window.magnitudes {
            *magnitude += skipped;
            skipped *= distance.min(x[x.len() - 1] - x[0]).powi(2);
        }
    }

    /// Fills an empty window.
    #[inline(never)]
    pub fn sum_gaussian<S: Simd, const P: usize, const W: usize>(
        &self,
        simd: S,
        cursor: &mut Cursor,
    ) {
        self.find_heavy(cursor);
        let Cursor { window, gathered, listed, parts, .. } = cursor;
        let (origin, radius) = (window.frame.origin, window.frame.radius * self.inverse);
        // Each summand is its Hermite polynomial times t^n / n!, and the n! is left for last.
        let mut reciprocals = [1.0; ORDER];
        let mut scales = [1.0; ORDER];
        for power in 1..ORDER {
            reciprocals[power] = reciprocals[power - 1] / power as f64;
            scales[power] = scales[power - 1] * radius / power as f64;
        }
        // The summands fall faster than geometrically, so the last two outweigh all later ones.
        scales[ORDER - 2..].iter_mut().for_each(|scale| *scale /= f64::EPSILON);
        apart!(simd => {
            let mut totals = Totals::<S, P, W>::new(simd, parts, ORDER);
            let zero = f64x8::splat(simd, 0.0);
            for eight in listed.kept().chunks(Lanes::COUNT) {
                gathered.gather_listed(simd, self.product, origin, eight);
                let sizes = gathered.sizes.load(simd);
                let (mut slopes, mut squares) = (zero - window.log_slope, zero);
                for [x, _] in &gathered.members {
                    let u = (x.load(simd) - origin) * self.inverse;
                    (slopes, squares) = (slopes + u, squares + u * u);
                }
                let logs = sizes * self.log_member_factor - squares * 0.5 - window.log_scale;
                let rows = gathered.rows(self, origin, exp(simd, logs));
                let (mut previous, mut current, mut damping) = (zero, zero + 1.0, zero);
                let mut bound = zero;
                for (power, &scale) in scales.iter().enumerate() {
                    totals.add_summand(power, current, &rows);
                    bound += current.abs() * scale;
                    (previous, current) = (current, slopes * current - damping * previous);
                    damping += sizes;
                }
                totals.add_sizes(bound, &rows);
            }
            for (parts, reciprocal) in totals.parts.iter_mut().zip(reciprocals) {
                parts.as_flattened_mut().iter_mut().for_each(|part| *part *= reciprocal);
            }
            totals.store(window);
        });
    }
}
