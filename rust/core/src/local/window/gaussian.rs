//! The sweep for the Gaussian kernel, in the manner of the fast Gauss transform.
//!
//! With t the point's offset from the origin, the weight of a source at s is
//! exp(-s^2 / 2h^2) exp(s t / h^2) exp(-t^2 / 2h^2). The first factor goes into the moments, and
//! the second is a power series in t that converges quickly within half a bandwidth.

use std::ops::Range;

use super::WindowSums;
use super::pass::{Pass, PassKind};
use super::sources::Sources;
use crate::local::{Lanes, MAX_REGRESSORS, Systems, entry};
use crate::numeric::elementary::exp;
use crate::numeric::simd::*;
use crate::numeric::sorted::{origin_ahead, window};

/// The length of each series. At half a bandwidth the remainder is 0.5^n / sqrt(n!), under 1e-17.
/// It must be even.
pub(super) const ORDER: usize = 22;
/// How far a series is used, in bandwidths.
const RADIUS: f64 = 0.5;
/// Sources beyond so many bandwidths are skipped, and counted in the error bound.
const CUTOFF: f64 = 11.0;

/// The sums around one origin.
#[derive(Debug, Default)]
pub(super) struct Expansion {
    /// The origin and the bandwidth.
    made_for: Option<(f64, f64)>,
    moments: Vec<f64>,
    /// The error of truncating series and skipping sources, in units of rounding error.
    truncation: [f64; MAX_REGRESSORS],
    /// The power series in t / h of each entry, from the highest power down.
    series: Vec<[f64; ORDER]>,
    spare: Vec<f64>,
}

impl<S: Sources> WindowSums<S> {
    pub(super) fn fill_gaussian(
        &self,
        expansion: &mut Expansion,
        points: &[f64],
        bandwidth: f64,
        systems: &mut Systems,
    ) {
        let radius = RADIUS * bandwidth;
        let mut first = 0;
        while first < points.len() {
            let point = points[first];
            let origin = match expansion.made_for {
                Some((origin, h)) if h == bandwidth && (point - origin).abs() <= radius => origin,
                _ => self.expand(
                    expansion,
                    origin_ahead(self.sources.positions(), point, radius),
                    bandwidth,
                ),
            };
            let end = first + points[first..].partition_point(|&next| next - origin <= radius);
            systems.set_origins(first..end, points, origin);
            let n_regressors = systems.n_regressors;
            let magnitudes: [f64; MAX_REGRESSORS] = std::array::from_fn(|a| {
                let diagonal = if a < n_regressors {
                    expansion.moments[self.slots[entry(n_regressors, a, a)]]
                } else {
                    0.0
                };
                4.0 * diagonal + expansion.truncation[a]
            });
            let series = &expansion.series;
            with_simd!(simd => sum_series(simd, series, &magnitudes, bandwidth, first..end, systems));
            first = end;
        }
    }

    fn expand(&self, expansion: &mut Expansion, origin: f64, bandwidth: f64) -> f64 {
        expansion.made_for = Some((origin, bandwidth));
        expansion.moments.clear();
        expansion.moments.resize(self.tree.size, 0.0);
        expansion.truncation = [0.0; MAX_REGRESSORS];
        self.add_node(expansion, self.tree.height(), 0, origin, bandwidth);

        let mut factors = [1.0; ORDER];
        (1..ORDER).for_each(|k| factors[k] = factors[k - 1] / (k as f64 * bandwidth));
        let (moments, width) = (&expansion.moments, self.sources.width());
        expansion.series.clear();
        expansion.series.extend(self.slots.iter().map(|slot| {
            std::array::from_fn(|step| {
                factors[ORDER - 1 - step] * moments[slot + (ORDER - 1 - step) * width]
            })
        }));
        origin
    }

    fn add_node(
        &self,
        expansion: &mut Expansion,
        level: usize,
        index: usize,
        origin: f64,
        bandwidth: f64,
    ) {
        let x = self.sources.positions();
        let (node, range) = (self.tree.node(level, index), self.tree.range(level, index, x.len()));
        let (low, high) = (x[range.start], x[range.end - 1]);
        let gap = (low - origin).max(origin - high).max(0.0) / bandwidth;
        let mut note_error = |size: f64, distance: f64| {
            let mut size = size * node.moments[0];
            for truncation in &mut expansion.truncation[..self.sources.n_regressors()] {
                *truncation += size;
                size *= distance * distance;
            }
        };

        if gap > CUTOFF {
            let gap = gap.min(self.kernel.support() + 1.0);
            note_error((-0.5 * (gap - RADIUS).powi(2)).exp() / f64::EPSILON, gap * bandwidth);
        } else if (high - node.centre).max(node.centre - low) <= RADIUS * bandwidth {
            // Cramér's inequality bounds the remainders of both series.
            note_error(0.05 * (-0.25 * gap * gap).exp(), node.centre - origin);
            let (width, spare) = (self.sources.width(), &mut expansion.spare);
            let series = self.kernel.series_at(node.centre - origin, bandwidth);
            with_simd!(_simd => weigh(node.moments, width, series, bandwidth, spare));
            self.sources.shift(spare, node.centre - origin);
            expansion.moments.iter_mut().zip(spare).for_each(|(total, moment)| *total += *moment);
        } else if level > 0 {
            for child in 2 * index..self.tree.width(level - 1).min(2 * index + 2) {
                self.add_node(expansion, level - 1, child, origin, bandwidth);
            }
        } else {
            note_error(0.05 * (-0.25 * gap * gap).exp(), gap * bandwidth);
            let near = window(&x[range.clone()], origin, (self.kernel.support() + 1.0) * bandwidth);
            self.sources.accumulate(Pass {
                range: range.start + near.start..range.start + near.end,
                origin,
                powers: self.tree.powers,
                kind: PassKind::Gaussian { rate: -0.5 / (bandwidth * bandwidth) },
                out: &mut expansion.moments,
                spare: &mut expansion.spare,
            });
        }
    }
}

/// Multiplies the sources behind some moments by a weight, given its series about their centre.
#[inline(always)]
fn weigh(moments: &[f64], width: usize, series: [f64; ORDER], bandwidth: f64, out: &mut Vec<f64>) {
    out.clear();
    out.resize(moments.len(), 0.0);
    let (mut scale, inverse) = (1.0, 1.0 / bandwidth);
    for power in 0..ORDER {
        let coefficient = series[power] * scale;
        out.iter_mut()
            .zip(&moments[power * width..])
            .for_each(|(out, moment)| *out += coefficient * moment);
        scale *= inverse;
    }
}

/// Evaluates each entry's series at some of the points.
#[inline(always)]
fn sum_series<S: Simd>(
    simd: S,
    series: &[[f64; ORDER]],
    magnitudes: &[f64],
    bandwidth: f64,
    points: Range<usize>,
    systems: &mut Systems,
) {
    for group in points.start / Lanes::COUNT..points.end.div_ceil(Lanes::COUNT) {
        let t = systems.group_offsets(simd, group) / bandwidth;
        let square = t * t;
        let common = exp(simd, square * -0.5);
        // Earlier lanes belong to the previous origin.
        let first = points.start.saturating_sub(group * Lanes::COUNT);
        let (sums, bounds) = systems.sums.group_mut(group).split_at_mut(series.len());
        for (sum, series) in sums.iter_mut().zip(series) {
            // The odd and even powers do not wait on each other.
            let (mut odd, mut even) =
                (f64x8::splat(simd, series[0]), f64x8::splat(simd, series[1]));
            for pair in series[2..].as_chunks::<2>().0 {
                (odd, even) = (odd * square + pair[0], even * square + pair[1]);
            }
            sum.store_from(first, (odd * t + even) * common);
        }
        for (bound, &magnitude) in bounds.iter_mut().zip(magnitudes) {
            bound.store_from(first, f64x8::splat(simd, magnitude));
        }
    }
}
