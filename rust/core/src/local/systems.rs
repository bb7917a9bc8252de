//! Normal equations for a batch of points, and their guarded solution.

use std::ops::Range;

use multiversion::multiversion;

use super::{Grid, Lanes, Row, SINGULAR, TINY, falling_factorial};
use crate::settings::MAX_TERMS;

/// The most points in one batch.
pub(crate) const BATCH: usize = 256;

/// The number of distinct entries in a system of `terms` equations with its right-hand side.
pub(crate) const fn entries(terms: usize) -> usize {
    terms * (terms + 3) / 2
}

/// Where the entry in row `a` and column `b >= a` is kept. Column `terms` is the right-hand side.
#[inline(always)]
pub(crate) const fn entry(terms: usize, a: usize, b: usize) -> usize {
    a * (2 * terms + 3 - a) / 2 + b - a
}

/// The most that a pivot may be smaller than the terms that were summed to make it. Monomials of
/// a high degree are nearly collinear in any window at the edge of the data, and a tighter limit
/// would send all of those points to the slow path.
const fn cancellation_limit(terms: usize) -> f64 {
    match terms {
        0..=3 => 1e5,
        4 => 3e5,
        5 => 1e7,
        _ => 3e8,
    }
}

/// One system per point, for a polynomial in x - origin. Nearby points share an origin.
#[derive(Debug, Default)]
pub(crate) struct Systems {
    pub terms: usize,
    /// The entries, then for each equation the size of what was summed into its diagonal.
    pub sums: Grid,
    pub origins: Vec<f64>,
    /// Each point's distance from its origin.
    pub offsets: Vec<f64>,
}

impl Systems {
    pub fn reshape(&mut self, points: usize, terms: usize) {
        self.terms = terms;
        self.sums.reshape(points, entries(terms) + terms);
        self.origins.resize(points, 0.0);
        self.offsets.resize(points.next_multiple_of(Lanes::COUNT), 0.0);
    }

    pub fn groups(&self) -> usize {
        self.offsets.len() / Lanes::COUNT
    }

    #[inline(always)]
    pub fn group_offsets(&self, group: usize) -> Lanes {
        Lanes(self.offsets.as_chunks().0[group])
    }

    #[inline(always)]
    pub fn set_origins(&mut self, block: Range<usize>, points: &[f64], origin: f64) {
        self.origins[block.clone()].fill(origin);
        self.offsets[block.clone()]
            .iter_mut()
            .zip(&points[block])
            .for_each(|(offset, point)| *offset = point - origin);
    }

    #[inline(always)]
    pub fn subtract<const P: usize>(&mut self, index: usize, row: &Row<P>) {
        let sums = &mut self.sums.group_mut(index / Lanes::COUNT)[..entries(P)];
        row.products(
            #[inline(always)]
            |entry, product| sums[entry].0[index % Lanes::COUNT] -= product,
        );
    }

    /// Writes a derivative of each point's polynomial, or NaN if it cannot be trusted.
    pub fn solve<const P: usize>(&self, derivative: usize, out: &mut [f64]) {
        solve::<P>(self, derivative, out);
    }

    /// Whether the system is singular by more than its rounding error can explain, so that going
    /// back to the rows would be in vain.
    pub fn is_surely_singular(&self, index: usize) -> bool {
        let terms = self.terms;
        let original = |a, b| self.sums.get(index, entry(terms, a, b));
        let mut reduced = [[0.0; MAX_TERMS]; MAX_TERMS];
        for a in 0..terms {
            for b in a..terms {
                let explained: f64 =
                    (0..a).map(|k| reduced[k][a] * reduced[k][b] / reduced[k][k]).sum();
                reduced[a][b] = original(a, b) - explained;
            }
            let magnitude = self.sums.get(index, entries(terms) + a);
            if reduced[a][a] * cancellation_limit(terms) > magnitude {
                continue;
            }
            let at_most = reduced[a][a].abs() + 1e-13 * magnitude;
            return self.offsets[index] == 0.0 && at_most <= SINGULAR * original(a, a);
        }
        false
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn solve<const P: usize>(systems: &Systems, derivative: usize, out: &mut [f64]) {
    let limit = Lanes::splat(cancellation_limit(P));
    let factors: [f64; P] = std::array::from_fn(|power| falling_factorial(power, derivative));
    for (group, out) in out.chunks_mut(Lanes::COUNT).enumerate() {
        let sums = &systems.sums.group(group)[..entries(P) + P];
        let mut matrix = [[Lanes::ZERO; P]; P];
        let mut solution = [Lanes::ZERO; P];
        for a in 0..P {
            for b in a..P {
                matrix[a][b] = sums[entry(P, a, b)];
            }
            solution[a] = sums[entry(P, a, P)];
        }
        let mut inverses = [Lanes::ZERO; P];
        let mut doubt = Lanes::ZERO;
        let offsets = systems.group_offsets(group);
        // Whether a fit is defined must not depend on the origin. A system that is sound here may
        // be singular about the point itself, if the point lies far from the data in its window.
        let mut far = sums[0] * Lanes::splat(cancellation_limit(P) * SINGULAR);
        for a in 0..P {
            let floor = sums[entries(P) + a] + far + Lanes::splat(TINY);
            far = far * offsets * offsets * Lanes::splat(4.0);
            let trusted = |pivot: f64, floor: f64| if pivot > floor { 0.0 } else { f64::NAN };
            doubt = doubt + (matrix[a][a] * limit).zip(floor, trusted);
            inverses[a] = Lanes::splat(1.0) / matrix[a][a];
            for b in a + 1..P {
                let ratio = matrix[a][b] * inverses[a];
                for c in b..P {
                    matrix[b][c] = matrix[b][c] - ratio * matrix[a][c];
                }
                solution[b] = solution[b] - ratio * solution[a];
            }
        }
        let mut value = Lanes::ZERO;
        for a in (0..P).rev() {
            for b in a + 1..P {
                solution[a] = solution[a] - matrix[a][b] * solution[b];
            }
            solution[a] = solution[a] * inverses[a];
            if a >= derivative {
                value = value * offsets + solution[a] * Lanes::splat(factors[a]);
            }
        }
        // Zero times infinity is NaN, so an overflow is doubted too.
        value = value + doubt + value * Lanes::ZERO;
        match out.first_chunk_mut() {
            Some(whole) => *whole = value.0,
            None => out.copy_from_slice(&value.0[..out.len()]),
        }
    }
}
