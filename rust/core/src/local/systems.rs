//! Normal equations for a batch of points, and their guarded solution.

use std::ops::Range;

use super::{Grid, Lanes, Row, SINGULAR, TINY, falling_factorial, products};
use crate::local::MAX_REGRESSORS;
use crate::numeric::dense::first_weak_pivot;
use crate::numeric::simd::*;

/// The most points in one batch.
pub(crate) const BATCH: usize = 256;

/// The number of distinct entries in the normal equations with their right-hand side.
pub(crate) const fn entries(n_regressors: usize) -> usize {
    n_regressors * (n_regressors + 3) / 2
}

/// Where the entry in row `a` and column `b >= a` is kept. Column `n_regressors` is the right-hand
/// side.
#[inline(always)]
pub(crate) const fn entry(n_regressors: usize, a: usize, b: usize) -> usize {
    a * (2 * n_regressors + 3 - a) / 2 + b - a
}

/// The most that a pivot may be smaller than the sizes of the summands that made it. Monomials of
/// a high degree are nearly collinear in any window at the edge of the data, and a tighter limit
/// would send all of those points to the slow path.
pub(super) const fn cancellation_limit(n_regressors: usize) -> f64 {
    match n_regressors {
        0..=3 => 1e5,
        4 => 3e5,
        5 => 1e7,
        _ => 3e8,
    }
}

/// One system per point, for a polynomial in x - origin. Nearby points share an origin.
#[derive(Debug, Default)]
pub(crate) struct Systems {
    pub n_regressors: usize,
    /// The entries, then for each equation the size of what was summed into its diagonal.
    pub sums: Grid,
    pub origins: Vec<f64>,
    /// Each point's distance from its origin.
    pub offsets: Vec<f64>,
    /// Each point's weights are relative to the exponential of this.
    pub log_scales: Vec<f64>,
}

impl Systems {
    pub fn reshape(&mut self, points: usize, n_regressors: usize) {
        self.n_regressors = n_regressors;
        self.sums.reshape(points, entries(n_regressors) + n_regressors);
        for column in [&mut self.origins, &mut self.offsets, &mut self.log_scales] {
            column.resize(points.next_multiple_of(Lanes::COUNT), 0.0);
        }
    }

    pub fn groups(&self) -> usize {
        self.offsets.len() / Lanes::COUNT
    }

    #[inline(always)]
    pub fn group_offsets<S: Simd>(&self, simd: S, group: usize) -> f64x8<S> {
        f64x8::load_array(simd, self.offsets.as_chunks().0[group])
    }

    #[inline(always)]
    pub fn set_origins(&mut self, block: Range<usize>, points: &[f64], origin: f64) {
        self.origins[block.clone()].fill(origin);
        self.offsets[block.clone()]
            .iter_mut()
            .zip(&points[block])
            .for_each(|(offset, point)| *offset = point - origin);
    }

    /// Gives a point, and the rest of its group, an origin and a scale.
    #[inline(always)]
    pub fn set_frames<S: Simd>(
        &mut self,
        first: usize,
        origin: f64,
        offsets: f64x8<S>,
        log_scale: f64,
    ) {
        let (group, skipped) = (first / Lanes::COUNT, first % Lanes::COUNT);
        let [origins, log_scales] = [[origin; Lanes::COUNT], [log_scale; Lanes::COUNT]];
        for (column, values) in [
            (&mut self.origins, origins),
            (&mut self.offsets, offsets.to_array()),
            (&mut self.log_scales, log_scales),
        ] {
            let cells = &mut column.as_chunks_mut::<{ Lanes::COUNT }>().0[group];
            if skipped == 0 {
                *cells = values
            } else {
                cells[skipped..].copy_from_slice(&values[skipped..])
            }
        }
    }

    #[inline(always)]
    pub fn subtract<const P: usize>(&mut self, index: usize, mut row: Row<P>) {
        if row.log_scale != self.log_scales[index] {
            row.weight *= (row.log_scale - self.log_scales[index]).exp();
        }
        let sums = &mut self.sums.group_mut(index / Lanes::COUNT)[..entries(P)];
        products(
            row.weight,
            row.regressors,
            row.response,
            #[inline(always)]
            |entry, product| sums[entry].0[index % Lanes::COUNT] -= product,
        );
    }

    /// Writes a derivative of each point's polynomial, or NaN if it cannot be trusted.
    pub fn solve<const P: usize>(&self, derivative: usize, out: &mut [f64]) {
        with_simd!(simd => solve::<_, P>(simd, self, derivative, out));
    }

    /// Whether the system is singular by more than its rounding error can explain, so that going
    /// back to the rows would be in vain.
    pub fn is_surely_singular(&self, index: usize) -> bool {
        let n_regressors = self.n_regressors;
        let original = |a, b| self.sums.get(index, entry(n_regressors, a, b));
        let magnitude = |a| self.sums.get(index, entries(n_regressors) + a);
        let is_sound = |a, pivot| pivot * cancellation_limit(n_regressors) > magnitude(a);
        let Some((a, pivot)) = first_weak_pivot::<MAX_REGRESSORS>(n_regressors, original, is_sound)
        else {
            return false;
        };
        let at_most = pivot.abs() + 1e-13 * magnitude(a);
        // A pivot is the same about any origin, but the sum of squares that it is judged by is
        // about the point.
        let mut binomial = [0.0; MAX_REGRESSORS];
        binomial[a] = 1.0;
        for b in (0..a).rev() {
            binomial[b] = -binomial[b + 1] * self.offsets[index] * (b + 1) as f64 / (a - b) as f64;
        }
        let (mut squares, mut spread) = (0.0, 0.0);
        for b in 0..=a {
            let row = (0..=a).map(|c| binomial[c] * original(b.min(c), b.max(c)));
            squares += binomial[b] * row.sum::<f64>();
            spread += binomial[b].abs() * magnitude(b).sqrt();
        }
        at_most <= SINGULAR * (squares - 1e-13 * spread * spread) && squares.is_finite()
    }
}

#[inline(always)]
fn solve<S: Simd, const P: usize>(simd: S, systems: &Systems, derivative: usize, out: &mut [f64]) {
    let (zero, limit) = (f64x8::splat(simd, 0.0), cancellation_limit(P));
    let factors: [f64; P] = std::array::from_fn(|power| falling_factorial(power, derivative));
    for (group, out) in out.chunks_mut(Lanes::COUNT).enumerate() {
        let sums = &systems.sums.group(group)[..entries(P) + P];
        let (mut matrix, mut solution, mut inverses) = ([[zero; P]; P], [zero; P], [zero; P]);
        for a in 0..P {
            for b in a..P {
                matrix[a][b] = sums[entry(P, a, b)].load(simd);
            }
            solution[a] = sums[entry(P, a, P)].load(simd);
        }
        let mut is_trusted = zero.simd_eq(zero);
        let offsets = systems.group_offsets(simd, group);
        // Whether a fit is defined must not depend on the origin. A system that is sound here may
        // be singular about the point itself, if the point lies far from the data in its window.
        //
        // `Triangle` asks that pivot a exceed SINGULAR times Q, the sum of w (s - d)^2a, where s is
        // x - origin and d is the point's offset. The pivot is the same about any origin, but Q is
        // not. By convexity (s - d)^2a <= 4^a (s^2a + d^2a) / 2, so
        //
        //   Q <= 4^a M / 2 + (2d)^2a W / 2,
        //
        // with M the sum of w s^2a, for which the magnitude stands, and W the sum of w. `far` is
        // limit SINGULAR (2d)^2a W, so a pivot that passes exceeds M / limit + SINGULAR (2d)^2a W.
        // That is at least SINGULAR Q if 4^a limit SINGULAR <= 2, which holds up to degree 4.
        // Degrees 5 and 6 have a looser limit, and there the bound is short by a factor of up to
        // 16 and 62. For a pool's row, Jensen's inequality gives the same with its mean of s^2a.
        let mut far = matrix[0][0] * (limit * SINGULAR);
        for a in 0..P {
            let floor = sums[entries(P) + a].load(simd) + far + TINY;
            far = far * offsets * offsets * 4.0;
            is_trusted &= (matrix[a][a] * limit).simd_gt(floor);
            inverses[a] = f64x8::splat(simd, 1.0) / matrix[a][a];
            for b in a + 1..P {
                let ratio = matrix[a][b] * inverses[a];
                for c in b..P {
                    matrix[b][c] -= ratio * matrix[a][c];
                }
                solution[b] -= ratio * solution[a];
            }
        }
        let mut value = zero;
        for a in (0..P).rev() {
            for b in a + 1..P {
                solution[a] -= matrix[a][b] * solution[b];
            }
            solution[a] *= inverses[a];
            if a >= derivative {
                value = value * offsets + solution[a] * factors[a];
            }
        }
        // Zero times infinity is NaN, so an overflow is doubted too.
        let value = is_trusted.select(value + value * zero, f64x8::splat(simd, f64::NAN));
        match out.first_chunk_mut() {
            Some(whole) => value.store_array(whole),
            None => out.copy_from_slice(&value.to_array()[..out.len()]),
        }
    }
}
