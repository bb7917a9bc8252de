//! The QR factorisation of a window, in a time that hardly grows with its length.
//!
//! An ill-conditioned window is nearly always made of runs of sources that are well-conditioned
//! about their own centres: the clusters, say, or the bulk apart from an outlier. Each such node of
//! the tree is condensed to a few rows. Any other is first recast, once, in regressors of its own.
//! Only nodes at the edges of the window need be opened.

use std::ops::Range;
use std::sync::OnceLock;

use super::sources::Sources;
use super::tree::Node;
use super::{WindowSums, gaussian};
use crate::local::kernel::Kernel;
use crate::local::{
    Condensed, MAX_REGRESSORS, NARROWEST_SWEEP, Orthogonal, Triangle, entries, entry, products,
    shift_moments,
};
use crate::numeric::sorted::window;

/// Windows of up to so many leaves are quicker row by row.
const FEW_LEAVES: usize = 3;

/// A node's moments, entry by entry, in regressors that are orthogonal over its sources.
#[derive(Debug)]
pub(super) struct Recast {
    basis: Orthogonal,
    moments: Vec<f64>,
}

/// For each degree, a place for each node of the tree, level by level. Most fits never need them.
pub(super) type RecastNodes = [OnceLock<Vec<Vec<OnceLock<Box<Recast>>>>>; MAX_REGRESSORS];

struct Descent<'a, S, const P: usize> {
    sums: &'a WindowSums<S>,
    /// As in the sums, but for P regressors.
    slots: [usize; entries(MAX_REGRESSORS)],
    point: f64,
    bandwidth: f64,
    inside: Range<usize>,
    triangle: Triangle<P>,
}

impl<S: Sources> WindowSums<S> {
    /// The fit at a point, with the point as the regressors' origin. It may have fewer regressors
    /// than the sources.
    pub fn factorise<const P: usize>(&self, point: f64, bandwidth: f64) -> Triangle<P> {
        let inside = window(self.sources.positions(), point, self.kernel.support() * bandwidth);
        let is_short = inside.len() <= FEW_LEAVES * self.tree.leaf || bandwidth < NARROWEST_SWEEP;
        let (all, mut slots) = (self.sources.n_regressors(), [0; entries(MAX_REGRESSORS)]);
        for a in 0..P {
            (a..P).for_each(|b| slots[entry(P, a, b)] = self.slots[entry(all, a, b)]);
            slots[entry(P, a, P)] = self.slots[entry(all, a, all)];
        }
        let mut descent =
            Descent { sums: self, slots, point, bandwidth, inside, triangle: Triangle::new() };
        if is_short {
            descent.add_rows(descent.inside.clone());
        } else {
            descent.add_node(self.tree.height(), 0);
        }
        descent.triangle
    }

    /// `powers` is the length of the kernel's series.
    fn recast<const P: usize>(&self, level: usize, index: usize, powers: usize) -> &Recast {
        let (tree, x) = (&self.tree, self.sources.positions());
        let places = |level| (0..tree.width(level)).map(|_| OnceLock::new()).collect();
        let nodes = self.recast[P - 1].get_or_init(|| (0..=tree.height()).map(places).collect());
        nodes[level][index].get_or_init(|| {
            let (centre, range) =
                (tree.node(level, index).centre, tree.range(level, index, x.len()));
            let rows = range.map(|source| {
                (x[source] - centre, self.sources.row::<P>(source, x[source] - centre))
            });
            let mut fit = Triangle::new();
            rows.clone().for_each(|(_, row)| fit.add(&row));
            let (basis, mut moments) =
                (Orthogonal::new(centre, &fit, P), vec![0.0; entries(P) * powers]);
            for (s, mut row) in rows {
                basis.apply(&mut row.regressors);
                products(row.weight, row.regressors, row.response, |entry, mut product| {
                    for moment in &mut moments[entry * powers..][..powers] {
                        *moment += product;
                        product *= s;
                    }
                });
            }
            Box::new(Recast { basis, moments })
        })
    }
}

impl<S: Sources, const P: usize> Descent<'_, S, P> {
    fn add_rows(&mut self, range: Range<usize>) {
        let WindowSums { sources, kernel, .. } = self.sums;
        for source in range {
            let distance = sources.positions()[source] - self.point;
            let mut row = sources.row(source, distance);
            row.weight *= kernel.weight(distance, self.bandwidth);
            self.triangle.add(&row);
        }
    }

    fn add_node(&mut self, level: usize, index: usize) {
        let WindowSums { sources, kernel, tree, .. } = self.sums;
        let x = sources.positions();
        let (node, range) = (tree.node(level, index), tree.range(level, index, x.len()));
        let part = range.start.max(self.inside.start)..range.end.min(self.inside.end);
        if part.is_empty() {
            return;
        }
        let (low, high) = (x[range.start], x[range.end - 1]);
        let is_across = kernel.has_two_sides() && low < self.point && self.point < high;
        if self.is_negligible(node, (low - self.point).max(self.point - high))
            || (part == range && !is_across && self.condense(level, index, low, high))
        {
            return;
        }
        if level == 0 {
            return self.add_rows(part);
        }
        // The nearer child goes first, so that the further one may prove negligible.
        let is_right_nearer = x[tree.range(level - 1, 2 * index, x.len()).end - 1] < self.point;
        for child in [is_right_nearer, !is_right_nearer].map(|right| 2 * index + usize::from(right))
        {
            if child < tree.width(level - 1) {
                self.add_node(level - 1, child);
            }
        }
    }

    fn diagonal(&self, node: Node) -> [f64; P] {
        std::array::from_fn(|a| node.moments[self.slots[entry(P, a, a)]].abs())
    }

    fn is_negligible(&self, node: Node, gap: f64) -> bool {
        if self.sums.kernel != Kernel::Gaussian || gap < 9.0 * self.bandwidth {
            return false;
        }
        let mut norms = self.diagonal(node).map(f64::sqrt);
        shift_moments(&mut norms, (node.centre - self.point).abs());
        let weight = self.sums.kernel.weight(gap, self.bandwidth);
        self.triangle.dwarfs(norms.map(|norm| weight * norm * norm))
    }

    /// Adds a node's sources as a few rows, and returns whether that was safe.
    fn condense(&mut self, level: usize, index: usize, low: f64, high: f64) -> bool {
        let WindowSums { sources, kernel, tree, .. } = self.sums;
        let node = tree.node(level, index);
        let (distance, inverse) = (node.centre - self.point, 1.0 / self.bandwidth);
        let radius = (high - node.centre).max(node.centre - low);
        let count = match kernel {
            // Beyond this the series would be cut short, or cancel.
            Kernel::Gaussian if radius * inverse * (distance.abs() * inverse + 2.0) > 1.5 => {
                return false;
            }
            Kernel::Gaussian => gaussian::ORDER,
            _ => kernel.coefficients().len(),
        };
        // A node that only touches the point lies on the side of its other end.
        let side = if distance == 0.0 {
            distance.copysign(low + high - 2.0 * self.point)
        } else {
            distance
        };
        let mut series: [f64; gaussian::ORDER] = kernel.series_at(side, self.bandwidth);
        let (mut bound, mut scale, mut power) = (0.0, 1.0, 1.0);
        for coefficient in &mut series[..count] {
            bound += coefficient.abs() * power;
            *coefficient *= scale;
            (scale, power) = (scale * inverse, power * radius * inverse);
        }

        let (width, mut magnitudes) = (sources.width(), self.diagonal(node));
        if sources.regressor_powers() == 0 {
            // Pool means can be far smaller than the powers of s that they were computed from.
            let variance = node.moments[2 * width] / (node.moments[0] + f64::MIN_POSITIVE);
            (1..P).for_each(|a| magnitudes[a] += node.moments[0] * variance.powi(a as i32));
        }
        let weigh = |moments: &[f64], step: usize| {
            let summands = series[..count].iter().zip(moments.iter().step_by(step));
            summands.map(|(coefficient, moment)| coefficient * moment).sum()
        };
        let Condensed { mut rows, trusted } = Condensed::new(
            |entry| weigh(&node.moments[self.slots[entry]..], width),
            magnitudes.map(|magnitude| bound * magnitude),
        );
        if trusted == P {
            rows.iter_mut().for_each(|row| shift_moments(&mut row.regressors, distance));
        } else {
            let Recast { basis, moments } = self.sums.recast::<P>(level, index, count);
            let recast = Condensed::new(
                |entry| weigh(&moments[entry * count..], 1),
                std::array::from_fn(|a| bound * moments[entry(P, a, a) * count]),
            );
            if recast.trusted < P {
                return false;
            }
            rows = recast.rows;
            rows.iter_mut().for_each(|row| basis.undo(&mut row.regressors, self.point));
        }
        rows.iter().for_each(|row| self.triangle.add(row));
        true
    }
}
