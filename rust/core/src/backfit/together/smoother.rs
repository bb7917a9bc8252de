//! The exact local polynomial smoother at a few targets, with other weights and windows in each lane.

use super::sweep::{MOST_POWERS, Sweep};
use crate::backfit::windows::Windows;
use crate::local::{Lanes, MAX_REGRESSORS};
use crate::numeric::simd::*;
use crate::numeric::sorted::window;

/// Normal equations are not trusted if a pivot is under this share of what was summed into it.
const LEAST_PIVOT: f64 = 1e-8;
/// A lane gives up if the windows that it sums one by one hold each source this often.
const MOST_REPEATS: usize = 60;

pub(super) struct Smoother<'a> {
    sweep: &'a Sweep<'a>,
    n_regressors: usize,
    /// For each target, the first row of the normal matrix's inverse. It is NaN where in doubt.
    inverses: Vec<Lanes>,
    /// Windows that are widened, or that the sweep is too rough for, are summed one by one. Each
    /// has its target, and its bandwidth in the lanes that need it. The other lanes have zero.
    apart: Vec<(usize, Lanes)>,
}

impl<'a> Smoother<'a> {
    /// `is_wanted(target, lane)` says whether a fit matters.
    pub fn new(
        sweep: &'a Sweep,
        weights: &[Lanes],
        windows: [&Windows; LANES],
        is_wanted: impl Fn(usize, usize) -> bool,
    ) -> Self {
        let (n_regressors, usual) = (windows[0].settings.n_regressors(), windows[0].bandwidth);
        let (count, mut budgets) = (2 * n_regressors - 1, [MOST_REPEATS * weights.len(); LANES]);
        let mut sizes = vec![Lanes::ZERO; sweep.targets.len() * count];
        let mut moments = sweep.sums(weights, count, Some(&mut sizes));
        let mut inverses = vec![Lanes::ZERO; sweep.targets.len() * n_regressors];
        let (mut apart, mut next_widened) = (Vec::new(), [0; LANES]);
        for (target, &point) in sweep.targets.iter().enumerate() {
            let [moments, sizes] =
                [&mut moments, &mut sizes].map(|all| &mut all[target * count..][..count]);
            let inverse = &mut inverses[target * n_regressors..][..n_regressors];
            invert(moments, sizes, inverse);
            let mut bandwidths = Lanes::ZERO;
            for lane in 0..LANES {
                let (widened, next) = (&windows[lane].widened, &mut next_widened[lane]);
                while widened.get(*next).is_some_and(|&(_, to)| to <= point) {
                    *next += 1;
                }
                let is_widened = widened.get(*next).is_some_and(|&(from, _)| from < point);
                if (is_widened || inverse[0].0[lane].is_nan()) && is_wanted(target, lane) {
                    let own = windows[lane].widening.bandwidth(point, usual);
                    let held = window(sweep.sources, point, own).len();
                    budgets[lane] = budgets[lane].saturating_sub(held);
                    bandwidths.0[lane] = if budgets[lane] > 0 { own } else { 0.0 };
                    sizes[0].0[lane] = f64::NAN;
                    inverse[0].0[lane] = f64::NAN;
                }
            }
            if bandwidths.0 != [0.0; LANES] {
                sum_apart(sweep, (point, &bandwidths), weights, moments);
                for lane in (0..LANES).filter(|&lane| bandwidths.0[lane] > 0.0) {
                    sizes
                        .iter_mut()
                        .zip(&*moments)
                        .for_each(|(size, own)| size.0[lane] = own.0[lane]);
                }
                invert(moments, sizes, inverse);
                apart.push((target, bandwidths));
            }
        }
        Self { sweep, n_regressors, inverses, apart }
    }

    /// The leverage that a unit of weight would have at a target.
    pub fn leverage(&self, target: usize) -> &Lanes {
        &self.inverses[target * self.n_regressors]
    }

    /// The fit at each target, given each source's weighted response.
    pub fn smooth(&self, values: &[Lanes]) -> Vec<Lanes> {
        let (sweep, count) = (self.sweep, self.n_regressors);
        let mut sums = sweep.sums(values, count, None);
        for (target, bandwidths) in &self.apart {
            let sums = &mut sums[target * count..][..count];
            sum_apart(sweep, (sweep.targets[*target], bandwidths), values, sums);
        }
        let mut fits = vec![Lanes::ZERO; sweep.targets.len()];
        let systems = sums.chunks_exact(count).zip(self.inverses.chunks_exact(count));
        with_simd!(simd => for (fit, (sums, inverse)) in fits.iter_mut().zip(systems) {
            for (sum, own) in sums.iter().zip(inverse) {
                fit.store(fit.load(simd) + sum.load(simd) * own.load(simd));
            }
        });
        fits
    }
}

/// Replaces one target's sums from the sweep, in the lanes that have a bandwidth. Sources beyond a
/// lane's own window add zeros, which change no bit.
fn sum_apart(
    sweep: &Sweep,
    (point, bandwidths): (f64, &Lanes),
    values: &[Lanes],
    sums: &mut [Lanes],
) {
    let near = window(sweep.sources, point, bandwidths.0.into_iter().fold(0.0, f64::max));
    with_simd!(simd => {
        let (bandwidths, zero) = (bandwidths.load(simd), f64x8::splat(simd, 0.0));
        let (inverses, mut totals) = ((zero + 1.0) / bandwidths, [zero; MOST_POWERS]);
        for (x, value) in sweep.sources[near.clone()].iter().zip(&values[near]) {
            let distance = x - point;
            let summand = sweep.kernel.weights(inverses * distance, 1.0) * value.load(simd);
            let mut summand = bandwidths.simd_gt(distance.abs()).select(summand, zero);
            for total in &mut totals[..sums.len()] {
                *total += summand;
                summand *= distance;
            }
        }
        for (sum, total) in sums.iter_mut().zip(totals) {
            sum.store(bandwidths.simd_gt(0.0).select(total, sum.load(simd)));
        }
    })
}

/// Writes the first row of the inverse of the matrix whose entry (a, b) is `moments[a + b]`.
fn invert(moments: &[Lanes], sizes: &[Lanes], inverse: &mut [Lanes]) {
    let size = inverse.len();
    with_simd!(simd => {
        let (zero, one) = (f64x8::splat(simd, 0.0), f64x8::splat(simd, 1.0));
        // Chebyshev's recurrence p[k + 1] = (x - alpha) p[k] - beta p[k - 1] gives the orthogonal
        // polynomials. The row is the sum of p[k](0) p[k] over their squared norms, the pivots.
        let (mut products, mut earlier) = ([zero; MOST_POWERS + 1], [zero; MOST_POWERS + 1]);
        let (mut own, mut last) = ([zero; MAX_REGRESSORS], [zero; MAX_REGRESSORS]);
        for (product, moment) in products.iter_mut().zip(moments) {
            *product = moment.load(simd);
        }
        own[0] = one;
        inverse.fill(Lanes::ZERO);
        let mut last_reciprocal = zero;
        for k in 0..size {
            let is_sound = products[k].simd_gt(sizes[2 * k].load(simd) * LEAST_PIVOT + 1e-200);
            let reciprocal = is_sound.select(one / products[k], zero + f64::NAN);
            let share = own[0] * reciprocal;
            for a in 0..=k {
                inverse[a].store(inverse[a].load(simd) + share * own[a]);
            }
            if k + 1 == size {
                break;
            }
            let alpha = products[k + 1] * reciprocal - earlier[k] * last_reciprocal;
            let beta = products[k] * last_reciprocal;
            for l in k + 1..2 * size - k - 2 {
                let next = products[l + 1] - alpha * products[l] - beta * earlier[l];
                (earlier[l], products[l]) = (products[l], next);
            }
            let mut below = zero;
            for a in 0..=k + 1 {
                let next = below - alpha * own[a] - beta * last[a];
                (below, last[a], own[a]) = (own[a], own[a], next);
            }
            last_reciprocal = reciprocal;
        }
    })
}
