//! Eight pools side by side: their rows, and their weights as power series.

use super::sweep::{Frame, Sweep, Window};
use crate::kernel::{MAX_COEFFICIENTS, shifted_polynomial};
use crate::local::{Lanes, products};
use crate::sample::{Member, Pool};
use crate::simd::*;

/// Terms kept of a polynomial kernel's series. Within [`Sweep::widest_radius`] the rest is below
/// rounding error.
pub(super) const ORDER: usize = 25;
/// The zeros before a series, which let one loop serve all of its terms.
const PADDING: usize = MAX_COEFFICIENTS - 1;

#[derive(Debug, Default)]
pub(super) struct Octet {
    /// The x and share of each pool's first member, then of its second, and so on. A pool that has
    /// run out repeats its last x, with a share of zero.
    pub members: Vec<[Lanes; 2]>,
    pub sizes: Lanes,
    /// The part of each weight that does not depend on the point.
    pub weights: Lanes,
    results: Lanes,
    padded_series: Vec<Lanes>,
}

/// What eight pools add to the normal equations, for a kernel weight of one.
pub(super) struct Rows<S: Simd, const P: usize, const W: usize> {
    pub products: [f64x8<S>; W],
    /// A bound on each diagonal entry. Odd moments of a pool can cancel, so it uses the extremes.
    pub bounds: [f64x8<S>; P],
    /// The size of the weighted response.
    pub responses: f64x8<S>,
}

impl Octet {
    /// Takes eight pools, each with its members and a factor for its weight.
    #[inline(always)]
    pub fn gather<'a, S: Simd>(
        &mut self,
        simd: S,
        pool_at: impl Fn(usize) -> (&'a Pool, &'a [Member], f64),
    ) {
        let (mut members, mut largest) = ([&[][..]; Lanes::COUNT], 0);
        let [mut sizes, mut weights, mut results] = [[0.0; Lanes::COUNT]; 3];
        for lane in 0..Lanes::COUNT {
            let (pool, everyone, factor) = pool_at(lane);
            members[lane] = &everyone[pool.range()];
            largest = largest.max(members[lane].len());
            sizes[lane] = f64::from(members[lane].len() as u32);
            (weights[lane], results[lane]) = (factor * pool.weight, pool.z);
        }
        let sizes = f64x8::load_array(simd, sizes);
        self.sizes.store(sizes);
        self.weights.store(f64x8::load_array(simd, weights) / sizes);
        self.results.store(f64x8::load_array(simd, results));
        self.members.resize(largest, [Lanes::ZERO; 2]);
        for (place, stored) in self.members.iter_mut().enumerate() {
            let [mut x, mut shares] = [[0.0; Lanes::COUNT]; 2];
            for lane in 0..Lanes::COUNT {
                let member = members[lane][place.min(members[lane].len() - 1)];
                (x[lane], shares[lane]) = (member.x, member.share);
            }
            let is_present = sizes.simd_gt(f64::from(place as u32));
            stored[0].store(f64x8::load_array(simd, x));
            stored[1]
                .store(is_present.select(f64x8::load_array(simd, shares), f64x8::splat(simd, 0.0)));
        }
    }

    /// The rows about an origin, with each weight multiplied by a factor.
    #[inline(always)]
    pub fn rows<S: Simd, const P: usize, const W: usize>(
        &self,
        origin: f64,
        factors: f64x8<S>,
    ) -> Rows<S, P, W> {
        let (simd, zero) = (factors.simd, f64x8::splat(factors.simd, 0.0));
        let (mut regressors, mut reach) = ([zero; P], zero);
        for [x, share] in &self.members {
            let (distance, mut term) = (x.load(simd) - origin, share.load(simd));
            reach = reach.max(distance * distance);
            for regressor in &mut regressors[1..] {
                term *= distance;
                *regressor += term;
            }
        }
        regressors[0] = f64x8::splat(simd, 1.0);
        let (weights, results) = (self.weights.load(simd) * factors, self.results.load(simd));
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
        rows
    }

    /// The coefficients of t^0, t^1, ..., as [`Self::expand`] left them.
    #[inline(always)]
    pub fn series(&self) -> &[Lanes] {
        &self.padded_series[PADDING..]
    }

    /// Works out the polynomial that is each pool's kernel weight around its own point, and returns
    /// a bound on the terms that are summed within the frame.
    #[inline(never)]
    pub fn expand<S: Simd>(&mut self, sweep: &Sweep, frame: Frame, points: f64x8<S>) -> f64x8<S> {
        let simd = points.simd;
        apart!(simd => match sweep.product.kernel.coefficients().len() {
            2 => self.expand_as::<S, 2>(sweep, frame, points),
            3 => self.expand_as::<S, 3>(sweep, frame, points),
            5 => self.expand_as::<S, 5>(sweep, frame, points),
            7 => self.expand_as::<S, 7>(sweep, frame, points),
            _ => self.expand_as::<S, MAX_COEFFICIENTS>(sweep, frame, points),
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
        self.padded_series.resize(PADDING + whole.min(ORDER), Lanes::ZERO);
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

        let radius = frame.radius * sweep.inverse;
        let (mut bound, mut power, mut last_two) = (zero, 1.0, [zero; 2]);
        for coefficient in self.series() {
            last_two = [last_two[1], coefficient.load(simd).abs() * power];
            bound += last_two[1];
            power *= radius;
        }
        if whole > ORDER {
            // The terms fall faster than geometrically, so the last two outweigh all later ones.
            let is_cut = (self.sizes.load(simd) * (COUNT - 1) as f64).simd_ge(ORDER as f64);
            bound += is_cut.select((last_two[0] + last_two[1]) * (0.1 / f64::EPSILON), zero);
        }
        if COUNT == 3 { bound } else { bound + others }
    }
}

/// Multiplies a series of `length` terms, which follows COUNT - 1 zeros, by a polynomial. A length
/// of zero stands for the series 1. Returns the new length.
#[inline(always)]
fn multiply<S: Simd, const COUNT: usize>(
    series: &mut [Lanes],
    length: usize,
    factor: [f64x8<S>; COUNT],
) -> usize {
    let simd = factor[0].simd;
    if length == 0 {
        for (term, coefficient) in series[COUNT - 1..][..COUNT].iter_mut().zip(factor) {
            term.store(coefficient);
        }
        return COUNT;
    }
    let longer = ORDER.min(length + COUNT - 1);
    for term in &mut series[COUNT - 1..][length..longer] {
        term.store(f64x8::splat(simd, 0.0));
    }
    for power in (0..longer).rev() {
        let terms = &mut series[power..][..COUNT];
        let mut sum = factor[0] * terms[COUNT - 1].load(simd);
        for step in 1..COUNT {
            sum += factor[step] * terms[COUNT - 1 - step].load(simd);
        }
        terms[COUNT - 1].store(sum);
    }
    longer
}

/// The sums of many octets' terms, in four parts that are added up only at the end.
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
    pub fn add_term(&mut self, power: usize, coefficient: f64x8<S>, rows: &Rows<S, P, W>) {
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
        let rows = window.sums.chunks_exact_mut(W.div_ceil(4));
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
