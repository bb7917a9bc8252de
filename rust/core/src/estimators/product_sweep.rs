//! The sliding window for `product`.
//!
//! A pool's weight is a power series in t, the point's distance from an origin in bandwidths. It
//! is a polynomial for a polynomial kernel, between the places where the pool enters and leaves the
//! window. These series depend on the bandwidth, so no tree can hold them. The window adds and
//! subtracts them instead, keeps count of how much it has subtracted, and starts again at a new
//! origin before the series lose accuracy.

use super::product::{Product, relative};
use crate::error::Result;
use crate::kernel::{Kernel, MAX_COEFFICIENTS};
use crate::local::{Row, Systems, TINY, entries};
use crate::runtime::Runtime;
use crate::settings::{MAX_TERMS, with_terms};
use crate::sorted::{advance, origin_ahead};

/// Terms kept of a series. Within [`Product::widest_radius`] the rest is below rounding error.
const ORDER: usize = 25;
/// Gaussian weights this far below the largest, in logarithms, are only counted in the error bound.
const NEGLIGIBLE: f64 = 55.0;
/// The number of entering, leaving or passed pools between two checkpoints.
const CHECKPOINT_SPACING: usize = 512;

const RECIPROCALS: Series = {
    let (mut reciprocals, mut k) = ([0.0; ORDER], 1);
    while k < ORDER {
        reciprocals[k] = 1.0 / k as f64;
        k += 1;
    }
    reciprocals
};

type Series = [f64; ORDER];

/// The sums of the window at one point.
#[derive(Debug, Clone, Default)]
pub(super) struct Window {
    point: f64,
    origin: f64,
    /// How far from the origin the sums hold.
    radius: f64,
    log_scale: f64,
    /// The normal equations' coefficients of t^0, then of t^1, and so on. Empty before first use.
    sums: Vec<f64>,
    /// The size of everything that was ever added to each diagonal entry.
    magnitudes: [f64; MAX_TERMS],
    /// The size of the responses that are in the sums, and of those that were taken out.
    held: f64,
    removed: f64,
    /// The next pool to enter, the next pool to leave, and the next person to be passed.
    next: [usize; 3],
}

#[derive(Debug, Default)]
pub(crate) struct Cursor {
    window: Window,
    /// The `log_scale` of the window at each point of the batch.
    pub(super) log_scales: Vec<f64>,
}

impl Window {
    fn reaches(&self, point: f64) -> bool {
        !self.sums.is_empty() && point >= self.point && (point - self.origin).abs() <= self.radius
    }
}

impl Product {
    pub(super) fn sweep<const P: usize, const W: usize>(
        &self,
        cursor: &mut Cursor,
        points: &[f64],
        bandwidth: f64,
        retry: bool,
        systems: &mut Systems,
    ) {
        let Cursor { window, log_scales } = cursor;
        log_scales.clear();
        let widest = self.widest_radius(bandwidth);
        let mut radius = if window.radius > 0.0 { widest.min(4.0 * window.radius) } else { widest };
        if retry {
            // The next origin lies among the doubted points, and later ones widen step by step.
            radius = (points[points.len() - 1] - points[0]).min(window.radius / 4.0);
            window.sums.clear();
        }
        for (index, &point) in points.iter().enumerate() {
            if !retry {
                self.restore(window, point);
            }
            if window.reaches(point) {
                self.slide::<P, W>(window, point, bandwidth);
            }
            if !window.reaches(point) || window.removed > 1e3 * window.held {
                let origin = origin_ahead(&self.sample.x, point, radius);
                self.rebuild::<P, W>(window, point, origin, radius, bandwidth);
            }

            let t = (point - window.origin) / bandwidth;
            let mut sums = [0.0; W];
            for coefficients in window.sums.as_chunks::<W>().0.iter().rev() {
                (0..W).for_each(|entry| sums[entry] = sums[entry] * t + coefficients[entry]);
            }
            let values = sums.iter().chain(&window.magnitudes[..P]);
            systems.sums.point_mut(index).zip(values).for_each(|(cell, value)| *cell = *value);
            systems.set_origins(index..index + 1, points, window.origin);
            log_scales.push(window.log_scale);
        }
    }

    /// Saves the window at intervals, for predictions at this bandwidth alone.
    pub(crate) fn save_checkpoints(&mut self, bandwidth: f64, runtime: Runtime) -> Result<()> {
        if self.sample.pools.len() < 8 * CHECKPOINT_SPACING {
            return Ok(());
        }
        let x = &self.sample.x;
        let (first, last) = (x[0], x[x.len() - 1]);
        let mut places: Vec<f64> =
            [(&self.sorted_highest, -bandwidth), (&self.lowest, bandwidth), (x, 0.0)]
                .into_iter()
                .flat_map(|(events, lead)| {
                    events.iter().step_by(CHECKPOINT_SPACING).map(move |event| event + lead)
                })
                .filter(|place| (first..=last).contains(place))
                .chain([last])
                .collect();
        places.sort_unstable_by(f64::total_cmp);
        places.dedup();
        let radius = self.widest_radius(bandwidth);
        let mut window = Window::default();
        for pair in places.windows(2) {
            runtime.check()?;
            with_terms!(self.terms, P => {
                if window.reaches(pair[0]) && window.reaches(pair[1]) {
                    self.slide::<P, { entries(P) }>(&mut window, pair[0], bandwidth);
                }
                if window.point != pair[0] || !window.reaches(pair[0]) || window.removed > 1e3 * window.held {
                    let origin = pair[1].min(pair[0] + 0.9 * radius);
                    self.rebuild::<P, { entries(P) }>(&mut window, pair[0], origin, radius, bandwidth);
                }
            });
            self.checkpoints.push(window.clone());
        }
        Ok(())
    }

    /// Jumps to the last checkpoint before a point, unless the window is already near it.
    #[inline(always)]
    fn restore(&self, window: &mut Window, point: f64) {
        if self.checkpoints.is_empty() {
            return;
        }
        let passed = self.checkpoints.partition_point(|saved| saved.point <= point);
        let is_near = window.reaches(point)
            && (passed < 2 || window.point >= self.checkpoints[passed - 2].point);
        // A window with a narrowed radius has met points that the checkpoints serve badly.
        let is_narrowed = !window.sums.is_empty() && window.radius < self.checkpoints[0].radius;
        if passed > 0 && !is_near && !is_narrowed && self.checkpoints[passed - 1].reaches(point) {
            window.clone_from(&self.checkpoints[passed - 1]);
        }
    }

    /// A product of more, or steeper, kernels changes faster, so its series holds less far.
    fn widest_radius(&self, bandwidth: f64) -> f64 {
        let size = self.sample.largest_pool as f64;
        bandwidth
            * match self.kernel {
                Kernel::Gaussian => 0.5 / size.sqrt(),
                kernel => {
                    (2.0 / (size * (1.0 + kernel.coefficients().len() as f64 / 3.0))).min(0.5)
                }
            }
    }

    fn order(&self) -> usize {
        match self.kernel {
            Kernel::Gaussian => ORDER,
            kernel => ORDER.min(self.sample.largest_pool * (kernel.coefficients().len() - 1) + 1),
        }
    }

    fn rebuild<const P: usize, const W: usize>(
        &self,
        window: &mut Window,
        point: f64,
        origin: f64,
        radius: f64,
        bandwidth: f64,
    ) {
        let mut sums = std::mem::take(&mut window.sums);
        sums.clear();
        sums.resize(self.order() * W, 0.0);
        *window = Window {
            point,
            origin,
            radius,
            sums,
            magnitudes: [TINY; MAX_TERMS],
            ..Window::default()
        };
        if self.kernel == Kernel::Gaussian {
            return self.rebuild_gaussian::<P, W>(window, bandwidth);
        }
        window.next = self.positions([0; 3], point, bandwidth);
        let inside = || {
            self.candidates(point, bandwidth).filter(|&pool| self.is_within(pool, point, bandwidth))
        };
        if self.log_size_factor(0, bandwidth) != 0.0 {
            let largest =
                inside().map(|pool| self.log_size_factor(pool, bandwidth)).reduce(f64::max);
            window.log_scale = largest.unwrap_or_else(|| self.log_size_factor(0, bandwidth));
        }
        inside().for_each(|pool| self.include::<P, W>(window, pool, point, 1.0, bandwidth));
    }

    /// No pool enters or leaves a Gaussian window, so this sums all that matter within the radius.
    fn rebuild_gaussian<const P: usize, const W: usize>(
        &self,
        window: &mut Window,
        bandwidth: f64,
    ) {
        let (origin, radius, inverse) = (window.origin, window.radius / bandwidth, 1.0 / bandwidth);
        // The log weight at the origin, its slope there, and the pool's size.
        let describe = |pool: usize| {
            let members = self.sample.members_of(pool);
            let (sum, squares) = members.iter().fold((0.0, 0.0), |(sum, squares), member| {
                let u = (member.x - origin) * inverse;
                (sum + u, squares + u * u)
            });
            (self.log_size_factor(pool, bandwidth) - 0.5 * squares, sum, members.len() as f64)
        };
        let within = |reach: f64| {
            let reach = reach * bandwidth;
            self.candidates(origin, reach).filter(move |&pool| {
                self.is_within(pool, origin, reach) && self.prior_weight(pool) > 0.0
            })
        };
        let largest_within = |reach| within(reach).map(|pool| describe(pool).0).reduce(f64::max);
        // One member further than this from the origin makes a pool negligible beside `largest`.
        let reach_beside = |largest: f64| {
            let reach = if self.log_size_factor(0, bandwidth) == 0.0 {
                (2.0 * (NEGLIGIBLE - largest)).sqrt() + radius
            } else {
                f64::INFINITY
            };
            reach.min(self.kernel.support())
        };
        let largest = largest_within(1.0)
            .or_else(|| largest_within(4.0))
            .or_else(|| largest_within(self.kernel.support()));
        let Some(largest) = largest else { return };
        let reach = reach_beside(largest);
        window.log_scale =
            if reach < 13.0 { largest } else { largest_within(reach).unwrap_or(largest) };

        for pool in within(reach) {
            let (log_weight, slope, size) = describe(pool);
            if log_weight + slope.abs() * radius < window.log_scale - NEGLIGIBLE {
                continue;
            }
            let mut series = [(log_weight - window.log_scale).exp(); ORDER];
            series[1] *= slope;
            // A pool of little weight needs few terms. What is cut off enters the error bound.
            let (mut length, mut power) = (2, radius);
            while length < ORDER
                && (series[length - 2].abs() + series[length - 1].abs() * radius) * power
                    > 1e-19 * radius
            {
                series[length] =
                    (slope * series[length - 1] - size * series[length - 2]) * RECIPROCALS[length];
                (length, power) = (length + 1, power * radius);
            }
            self.add_series::<P, W>(
                window,
                pool,
                &series[..length],
                true,
                self.prior_weight(pool),
                bandwidth,
            );
        }
        let span = self.sample.x[self.sample.x.len() - 1] - self.sample.x[0];
        let mut skipped = self.sample.pools.len() as f64 * (-NEGLIGIBLE).exp() / f64::EPSILON;
        for magnitude in &mut window.magnitudes {
            *magnitude += skipped;
            skipped *= span.min(reach * bandwidth).powi(2);
        }
    }

    #[inline(always)]
    fn positions(&self, from: [usize; 3], point: f64, bandwidth: f64) -> [usize; 3] {
        [
            advance(&self.sorted_highest, from[0], |highest| highest - point < bandwidth),
            advance(&self.lowest, from[1], |lowest| point - lowest >= bandwidth),
            if self.kernel.has_two_sides() {
                advance(&self.sample.x, from[2], |x| x <= point)
            } else {
                0
            },
        ]
    }

    #[inline(always)]
    fn slide<const P: usize, const W: usize>(
        &self,
        window: &mut Window,
        point: f64,
        bandwidth: f64,
    ) {
        let before = std::mem::replace(&mut window.point, point);
        if self.kernel == Kernel::Gaussian || before == point {
            return;
        }
        let from = window.next;
        let to = self.positions(from, point, bandwidth);
        window.next = to;
        for &pool in &self.by_highest[from[0]..to[0]] {
            if self.is_within(pool as usize, point, bandwidth) {
                self.include::<P, W>(window, pool as usize, point, 1.0, bandwidth);
            }
        }
        for pool in from[1]..to[1] {
            if self.is_within(pool, before, bandwidth) {
                self.include::<P, W>(window, pool, before, -1.0, bandwidth);
            }
        }
        // A pool's polynomial changes when the point passes one of its members.
        for person in from[2]..to[2] {
            let pool = self.sample.pool_of[person] as usize;
            if self.is_within(pool, before, bandwidth)
                && self.is_within(pool, point, bandwidth)
                && self.sample.people_of(pool).find(|&mate| mate >= from[2]) == Some(person)
            {
                self.include::<P, W>(window, pool, before, -1.0, bandwidth);
                self.include::<P, W>(window, pool, point, 1.0, bandwidth);
            }
        }
    }

    /// Adds or subtracts the polynomial that is a pool's weight around `point`.
    fn include<const P: usize, const W: usize>(
        &self,
        window: &mut Window,
        pool: usize,
        point: f64,
        sign: f64,
        bandwidth: f64,
    ) {
        let prior = self.prior_weight(pool);
        if prior == 0.0 {
            return;
        }
        let order = window.sums.len() / W;
        let mut series: Series = [0.0; ORDER];
        series[0] = relative(self.log_size_factor(pool, bandwidth), window.log_scale);
        let (count, inverse) = (self.kernel.coefficients().len(), 1.0 / bandwidth);
        let mut length = 1;
        for member in self.sample.members_of(pool) {
            let s = (member.x - window.origin) * inverse;
            if self.kernel == Kernel::Epanechnikov {
                multiply(
                    &mut series,
                    order.min(length + 2),
                    &[(1.0 - s) * (1.0 + s), 2.0 * s, -1.0],
                );
            } else {
                // The kernel is even, so K(s - t) is its polynomial for the other side at t - s.
                let mut factor: [f64; MAX_COEFFICIENTS] =
                    self.kernel.coefficients_on(if member.x <= point { 1.0 } else { -1.0 });
                for lowest in 0..count {
                    (lowest..count - 1)
                        .rev()
                        .for_each(|power| factor[power] -= s * factor[power + 1]);
                }
                multiply(&mut series, order.min(length + count - 1), &factor[..count]);
            }
            length += count - 1;
        }
        self.add_series::<P, W>(
            window,
            pool,
            &series[..length.min(order)],
            length > order,
            sign * prior,
            bandwidth,
        );
    }

    #[inline(always)]
    fn add_series<const P: usize, const W: usize>(
        &self,
        window: &mut Window,
        pool: usize,
        series: &[f64],
        truncated: bool,
        weight: f64,
        bandwidth: f64,
    ) {
        let row = Row::<P>::new(
            weight,
            self.sample.pool_moments(pool, window.origin),
            self.sample.pools[pool].z,
        );
        let mut products = [0.0; W];
        row.products(
            #[inline(always)]
            |entry, product| products[entry] = product,
        );
        let radius = window.radius / bandwidth;
        let (mut size, mut power) = (0.0, 1.0);
        for (sums, &coefficient) in window.sums.as_chunks_mut::<W>().0.iter_mut().zip(series) {
            (0..W).for_each(|entry| sums[entry] += coefficient * products[entry]);
            size += coefficient.abs() * power;
            power *= radius;
        }
        if let (true, [.., second_last, last]) = (truncated && radius > 0.0, series) {
            // The terms fall faster than geometrically, so the last two outweigh all later ones.
            size += 0.1 * (last.abs() + second_last.abs() / radius) * power / radius / f64::EPSILON;
        }
        // Expanding a kernel near the edge of its support loses digits that its value hides.
        if self.kernel != Kernel::Gaussian && self.kernel != Kernel::Epanechnikov {
            size += self.expansion_error(pool, window, bandwidth);
        }
        size *= weight.abs();

        let response = size * (1.0 + row.response.abs());
        window.held += response.copysign(weight);
        if weight < 0.0 {
            window.removed += response;
            return;
        }
        // Odd moments of a pool can cancel, so they are bounded by its extremes.
        let reach = (self.highest[pool] - window.origin).max(window.origin - self.lowest[pool]);
        for magnitude in &mut window.magnitudes[..P] {
            *magnitude += size;
            size *= reach * reach;
        }
    }

    /// The weight of a pool near the origin without its most distant member, whose factor has an
    /// error of the order of rounding however small it is.
    fn expansion_error(&self, pool: usize, window: &Window, bandwidth: f64) -> f64 {
        let (mut product, mut smallest) = (1.0, 1.0);
        for member in self.sample.members_of(pool) {
            let distance = ((member.x - window.origin).abs() - window.radius).max(0.0);
            let factor = self.kernel.weight(distance, bandwidth);
            product *= factor.max(smallest);
            smallest = factor.min(smallest);
        }
        product * relative(self.log_size_factor(pool, bandwidth), window.log_scale)
    }
}

/// Multiplies a series by a polynomial, keeping `length` terms.
#[inline(always)]
fn multiply(series: &mut Series, length: usize, factor: &[f64]) {
    for power in (0..length).rev() {
        let mut sum = 0.0;
        for (step, coefficient) in factor.iter().enumerate() {
            if step <= power {
                sum += coefficient * series[power - step];
            }
        }
        series[power] = sum;
    }
}
