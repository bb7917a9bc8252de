//! Eight pools side by side: their rows, and their weights as power series.

use super::Product;
use super::sweep::{Frame, Sweep};
use crate::local::kernel::{Kernel, MAX_COEFFICIENTS, shifted_polynomial, with_coefficients};
use crate::local::{Lanes, entry, products};
use crate::numeric::elementary::exp;
use crate::numeric::simd::*;
use crate::pooling::Pool;
use crate::sample::Member;

/// How much is kept of a polynomial kernel's series. Within a window's radius the rest is below
/// rounding error.
pub(super) const ORDER: usize = 25;
/// The zeros around a series, which let one loop serve all of its summands.
const PADDING: usize = MAX_COEFFICIENTS - 1;

/// Up to eight pools, gathered with one in each lane of a vector.
#[derive(Debug)]
pub(super) struct EightPools {
    /// The x and share of each pool's first member, then of its second, and so on. A pool that has
    /// run out has a share of zero, at the origin.
    pub members: Vec<[Lanes; 2]>,
    pub sizes: Lanes,
    /// The part of each weight that does not depend on the point. It is zero in unused lanes.
    weights: Lanes,
    results: Lanes,
    padded_series: [Lanes; ORDER + 2 * PADDING],
    length: usize,
}

impl Default for EightPools {
    fn default() -> Self {
        let [sizes, weights, results] = [Lanes::ZERO; 3];
        let padded_series = [Lanes::ZERO; _];
        Self { members: Vec::new(), sizes, weights, results, padded_series, length: 0 }
    }
}

/// What eight pools add to the normal equations, for a kernel weight of one.
pub(super) struct Rows<S: Simd, const P: usize, const W: usize> {
    pub products: [f64x8<S>; W],
    /// A bound on each diagonal entry. Odd moments of a pool can cancel, so it uses the extremes.
    pub bounds: [f64x8<S>; P],
    /// The size of the weighted response.
    pub responses: f64x8<S>,
}

impl EightPools {
    /// Takes up to eight pools, each with the list that holds its members and a factor for its
    /// weight.
    #[inline(always)]
    pub fn gather<'a, S: Simd>(
        &mut self,
        simd: S,
        origin: f64,
        pools: impl Iterator<Item = (&'a Pool, &'a [Member], f64)>,
    ) {
        let (absent, mut largest) = ([Lanes([origin; Lanes::COUNT]), Lanes::ZERO], 0);
        self.members.fill(absent);
        (self.sizes, self.weights, self.results) = (Lanes([1.0; _]), Lanes::ZERO, Lanes::ZERO);
        for (lane, (pool, everyone, factor)) in (0..Lanes::COUNT).zip(pools) {
            let members = &everyone[pool.range()];
            largest = largest.max(members.len());
            if self.members.len() < largest {
                self.members.resize(largest, absent);
            }
            for ([x, share], member) in self.members.iter_mut().zip(members) {
                (x.0[lane], share.0[lane]) = (member.x, member.share);
            }
            self.sizes.0[lane] = f64::from(members.len() as u32);
            (self.weights.0[lane], self.results.0[lane]) = (factor * pool.weight, pool.z);
        }
        self.members.truncate(largest);
        self.weights.store(self.weights.load(simd) / self.sizes.load(simd));
    }

    /// Takes up to eight pools by their numbers.
    #[inline(always)]
    pub fn gather_listed<S: Simd>(
        &mut self,
        simd: S,
        product: &Product,
        origin: f64,
        numbers: &[u32],
    ) {
        let (pools, members) = (&product.sample.pools[..], &product.sample.members[..]);
        let pool =
            |&number: &u32| (&pools[number as usize], members, product.counts.of(number as usize));
        self.gather(simd, origin, numbers.iter().map(pool));
    }

    /// The paper's factors for the pools' sizes, on a window's scale.
    #[inline(always)]
    pub fn size_factors<S: Simd>(&self, simd: S, sweep: &Sweep, log_scale: f64) -> f64x8<S> {
        if !sweep.product.by_size {
            return f64x8::splat(simd, 1.0);
        }
        exp(simd, self.sizes.load(simd) * sweep.log_member_factor - log_scale)
    }

    /// The rows about an origin, with each weight multiplied by a factor.
    #[inline(always)]
    pub fn rows<S: Simd, const P: usize, const W: usize>(
        &self,
        sweep: &Sweep,
        origin: f64,
        factors: f64x8<S>,
    ) -> Rows<S, P, W> {
        let origin = sweep.basis.map_or(origin, |basis| basis.centre);
        let (simd, zero) = (factors.simd, f64x8::splat(factors.simd, 0.0));
        let (mut regressors, mut reach) = ([zero; P], zero);
        for [x, share] in &self.members {
            let mut summand = share.load(simd);
            let distance = summand.simd_gt(0.0).select(x.load(simd) - origin, zero);
            reach = reach.max(distance * distance);
            for regressor in &mut regressors[1..] {
                summand *= distance;
                *regressor += summand;
            }
        }
        regressors[0] = f64x8::splat(simd, 1.0);
        if let Some(basis) = sweep.basis {
            basis.apply(&mut regressors);
        }
        // The factor of an unused lane can be infinite.
        let (weights, results) = (self.weights.load(simd), self.results.load(simd));
        let weights = weights.simd_gt(0.0).select(weights * factors, zero);
        let responses = weights * (results.abs() + 1.0);
        let mut rows = Rows { products: [zero; W], bounds: [weights; P], responses };
        products(
            weights,
            regressors,
            results,
            #[inline(always)]
            |entry, product| rows.products[entry] = product,
        );
        for a in 1..P {
            rows.bounds[a] = rows.bounds[a - 1] * reach;
        }
        if sweep.basis.is_some() {
            // What is left of a regressor can be mere rounding error, and must then be doubted.
            for a in 0..P {
                rows.bounds[a] = rows.products[entry(P, a, a)] + rows.bounds[a] * 1e-9;
            }
        }
        rows
    }

    /// One pool's kernel weight at eight points.
    #[inline(always)]
    pub fn weights_at<S: Simd>(&self, sweep: &Sweep, lane: usize, points: f64x8<S>) -> f64x8<S> {
        let (kernel, mut weights) = (sweep.product.kernel, f64x8::splat(points.simd, 1.0));
        let members = self.members.iter().take_while(|[_, share]| share.0[lane] > 0.0);
        if kernel == Kernel::Epanechnikov {
            let bandwidth = f64x8::splat(points.simd, sweep.bandwidth);
            let scale = f64x8::splat(points.simd, sweep.inverse * sweep.inverse);
            for [x, _] in members {
                // The factored form stays accurate at the edge of the window.
                let distances = points - x.0[lane];
                let parabola = (bandwidth - distances) * (bandwidth + distances);
                weights *= parabola.max(0.0) * scale;
            }
        } else {
            for [x, _] in members {
                weights *= kernel.weights(points - x.0[lane], sweep.bandwidth);
            }
        }
        weights
    }

    /// The coefficients of t^0, t^1, ..., as [`Self::expand`] left them.
    #[inline(always)]
    pub fn series(&self) -> &[Lanes] {
        &self.padded_series[PADDING..][..self.length]
    }

    /// Works out the polynomial that is each pool's kernel weight around its own point, and returns
    /// a bound on the summands that are summed within the frame.
    #[inline(never)]
    pub fn expand<S: Simd>(&mut self, sweep: &Sweep, frame: Frame, points: f64x8<S>) -> f64x8<S> {
        let simd = points.simd;
        let count = sweep.product.kernel.coefficients().len();
        apart!(simd => {
            with_coefficients!(count, COUNT => self.expand_as::<S, COUNT>(sweep, frame, points))
        })
    }

    #[inline(always)]
    fn expand_as<S: Simd, const COUNT: usize>(
        &mut self,
        sweep: &Sweep,
        frame: Frame,
        points: f64x8<S>,
    ) -> f64x8<S> {
        let (simd, kernel) = (points.simd, sweep.product.kernel);
        let (zero, one) = (f64x8::splat(simd, 0.0), f64x8::splat(simd, 1.0));
        let whole = self.members.len() * (COUNT - 1) + 1;
        let series = &mut self.padded_series[PADDING + 1 - COUNT..];
        let (mut others, mut smallest, mut length) = (one, one, 0);
        for [x, share] in &self.members {
            let (x, is_present) = (x.load(simd), share.load(simd).simd_gt(0.0));
            let s = (x - frame.origin) * sweep.inverse;
            let mut factor = [zero; COUNT];
            if COUNT == 3 {
                factor.copy_from_slice(&[(one - s) * (one + s), s + s, -one]);
            } else {
                // The kernel is even, so K(s - t) is its polynomial for the other side at t - s.
                let side = x.simd_le(points).select(one, -one);
                factor = shifted_polynomial(kernel.coefficients(), side, s);
                // Near the edge of its support an expanded kernel has an error of the order of
                // rounding, however small it is. So the bound leaves out the smallest factor.
                let distance = ((x - frame.origin).abs() - frame.radius).max(0.0);
                let weight = is_present.select(kernel.weights(distance, sweep.bandwidth), one);
                (others, smallest) = (others * weight.max(smallest), weight.min(smallest));
            }
            for power in 0..COUNT {
                factor[power] =
                    is_present.select(factor[power], if power == 0 { one } else { zero });
            }
            length = multiply(series, length, factor);
        }

        self.length = length;
        let radius = frame.radius * sweep.inverse;
        let (mut bound, mut power, mut last_two) = (zero, 1.0, [zero; 2]);
        for coefficient in self.series() {
            last_two = [last_two[1], coefficient.load(simd).abs() * power];
            bound += last_two[1];
            power *= radius;
        }
        if whole > ORDER {
            // The summands fall faster than geometrically, so the last two outweigh all later ones.
            let is_cut = (self.sizes.load(simd) * (COUNT - 1) as f64).simd_ge(ORDER as f64);
            bound += is_cut.select((last_two[0] + last_two[1]) * (0.1 / f64::EPSILON), zero);
        }
        if COUNT == 3 { bound } else { bound + others }
    }
}

/// Multiplies a series of `length` summands, which follows COUNT - 1 zeros, by a polynomial. A
/// length of zero stands for the series 1. Returns the new length.
#[inline(always)]
fn multiply<S: Simd, const COUNT: usize>(
    series: &mut [Lanes],
    length: usize,
    factor: [f64x8<S>; COUNT],
) -> usize {
    let simd = factor[0].simd;
    if length == 0 {
        for (summand, coefficient) in series[COUNT - 1..][..COUNT].iter_mut().zip(factor) {
            summand.store(coefficient);
        }
        return COUNT;
    }
    let longer = ORDER.min(length + COUNT - 1);
    for summand in &mut series[COUNT - 1 + length..][..COUNT - 1] {
        summand.store(f64x8::splat(simd, 0.0));
    }
    for power in (0..longer).rev() {
        let summands = &mut series[power..][..COUNT];
        let mut sum = factor[0] * summands[COUNT - 1].load(simd);
        for step in 1..COUNT {
            sum += factor[step] * summands[COUNT - 1 - step].load(simd);
        }
        summands[COUNT - 1].store(sum);
    }
    longer
}
