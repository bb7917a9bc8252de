//! Cubic interpolation between a few nodes, which stands in for the curve in small dense systems.

use std::ops::{Mul, Range, Sub};

use crate::numeric::simd::*;
use crate::numeric::sorted::{advance, bulk_span};

/// Beyond the bulk of the data, a step grows by this share of its distance from the bulk.
const TAIL_GROWTH: f64 = 0.15;
/// A step passes at most one in so many people, unless that shortens it by more than this factor.
const CROWDING: (usize, f64) = (24, 16.0);
/// A step of less than this share of its reach is merged with the next.
const SHORT_STEP: f64 = 0.3;
/// A cubic passes over a node that is nearer to another than this share of its stretch. All of
/// these were set for the interpolation error on skewed, gapped and tied covariates.
const LEAST_APART: f64 = 0.2;

/// Nodes are data values, so where the data are sparser than the nodes nothing is approximated.
#[derive(Debug, Clone)]
pub(crate) struct Basis {
    pub nodes: Vec<f64>,
    /// Marks the extra nodes in the middle of gaps, where the curve is watched without data.
    pub is_probe: Vec<bool>,
    /// The usual distance between nodes.
    pub spacing: f64,
    /// One for each stretch between two nodes.
    pub stencils: Vec<Stencil>,
    /// For each of many equal cells of x, the number of inner nodes in the cells before it.
    before_cell: Vec<u16>,
    /// Where the cells start, and how many there are in a unit of x.
    cells: [f64; 2],
}

/// The nodes of one cubic. With fewer than four, the rest have a scale of zero.
#[derive(Debug, Clone, Default)]
pub(crate) struct Stencil {
    pub indices: [u16; 4],
    places: [f64; 4],
    scales: [f64; 4],
    count: usize,
}

/// The interpolant at a point, as weights on four nodes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Weights {
    pub nodes: [u16; 4],
    pub weights: [f64; 4],
}

impl Weights {
    #[inline(always)]
    pub fn pairs(&self) -> impl Iterator<Item = (usize, f64)> + use<> {
        self.nodes.into_iter().map(usize::from).zip(self.weights)
    }
}

impl Basis {
    /// Places at most `limit` nodes on sorted covariates, `spacing` apart if that many allow it.
    pub fn new(x: &[f64], spacing: f64, limit: usize) -> Self {
        Self::with_tails(x, spacing, f64::INFINITY, limit)
    }

    /// The same, where steps in the tails grow only to `longest`. That gives way first if there are
    /// too many nodes.
    pub fn with_tails(x: &[f64], mut spacing: f64, mut longest: f64, limit: usize) -> Self {
        spacing = spacing.max(1e-6 * bulk_span(x));
        loop {
            longest = longest.max(spacing);
            if let Some((nodes, is_probe)) = place(x, spacing, longest, limit) {
                return Self { is_probe, spacing, ..Self::on(nodes) };
            }
            if longest < x[x.len() - 1] - x[0] { longest *= 1.5 } else { spacing *= 1.25 }
        }
    }

    /// The basis on two or more ascending nodes.
    pub fn on(nodes: Vec<f64>) -> Self {
        let (last, count) = (nodes.len() - 1, 12 * nodes.len());
        let (low, high) = (nodes[nodes.len() / 16], nodes[last - nodes.len() / 16]);
        let mut basis = Self {
            is_probe: vec![false; nodes.len()],
            spacing: (nodes[last] - nodes[0]) / last as f64,
            stencils: (0..last).map(|stretch| Stencil::new(&nodes, stretch)).collect(),
            before_cell: vec![0; count + 1],
            cells: [low - 0.1 * (high - low), count as f64 / (1.2 * (high - low))],
            nodes,
        };
        for node in 1..last {
            let cell = basis.cell_of(basis.nodes[node]);
            basis.before_cell[cell + 1] += 1;
        }
        (0..count).for_each(|cell| basis.before_cell[cell + 1] += basis.before_cell[cell]);
        basis
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    #[inline(always)]
    fn cell_of(&self, x: f64) -> usize {
        (((x - self.cells[0]) * self.cells[1]) as u32 as usize).min(self.before_cell.len() - 2)
    }

    /// Which stretch between two nodes a point lies in.
    #[inline(always)]
    pub fn stretch_of(&self, x: f64) -> usize {
        let cell = self.cell_of(x);
        let [from, to] = [cell, cell + 1].map(|cell| usize::from(self.before_cell[cell]));
        if to > from + 1 {
            return from + self.nodes[from + 1..=to].partition_point(|&node| node <= x);
        }
        from + usize::from((to > from) & (self.nodes[from + 1] <= x))
    }

    #[inline(always)]
    pub fn at(&self, x: f64) -> Weights {
        let stencil = &self.stencils[self.stretch_of(x)];
        Weights { nodes: stencil.indices, weights: stencil.weights(x, 1.0) }
    }

    /// Splits some sorted points into the runs that share a cubic.
    pub(super) fn runs<'a>(
        &'a self,
        x: &'a [f64],
    ) -> impl Iterator<Item = (Range<usize>, &'a Stencil)> {
        let mut end = 0;
        std::iter::from_fn(move || {
            let (start, stretch) = (end, self.stretch_of(*x.get(end)?));
            let is_last = stretch + 1 == self.stencils.len();
            end = advance(x, start, |value| is_last || value < self.nodes[stretch + 1]);
            Some((start..end, &self.stencils[stretch]))
        })
    }
}

fn place(x: &[f64], spacing: f64, longest: f64, limit: usize) -> Option<(Vec<f64>, Vec<bool>)> {
    let last = x.len() - 1;
    let (low, high) = (x[last / 200], x[last - last / 200]);
    let (mut nodes, mut is_probe) = (vec![x[0]], vec![false]);
    let mut at = 0;
    while x[at] < x[last] {
        // Steps grow in the far tails, so that outliers cannot use up the nodes.
        let step = longest.min(spacing + TAIL_GROWTH * (low - x[at]).max(x[at] - high).max(0.0));
        // They shrink where the data crowd, so that a skewed covariate's bulk gets its share.
        let crowded = (at + x.len().div_ceil(CROWDING.0)).min(last);
        let reach = step.min((x[crowded] - x[at]).max(step / CROWDING.1));
        let within = x.partition_point(|&value| value - x[at] <= reach) - 1;
        let is_short = x[within] - x[at] < SHORT_STEP * reach;
        let from = x[at];
        // The last value before a gap is a node even if it is close, or else it would be
        // interpolated across the gap.
        at = if x[within] == from
            || (is_short && within < last && x[within + 1] - from < 2.0 * reach)
        {
            within + 1
        } else {
            within
        };
        if x[at] - from > 2.0 * spacing && from >= low && x[at] <= high {
            nodes.push(from.midpoint(x[at]));
            is_probe.push(true);
        }
        nodes.push(x[at]);
        is_probe.push(false);
        if nodes.len() > limit {
            return None;
        }
    }
    Some((nodes, is_probe))
}

impl Stencil {
    /// Takes the stretch's ends and one more node on each side, or two on one side at an end of the
    /// range. Nodes that nearly coincide with one already taken would magnify errors, and are
    /// passed.
    fn new(nodes: &[f64], stretch: usize) -> Self {
        let apart = LEAST_APART * (nodes[stretch + 1] - nodes[stretch]);
        let before = |from: usize| (0..from).rev().find(|&node| nodes[from] - nodes[node] >= apart);
        let after =
            |from: usize| (from + 1..nodes.len()).find(|&node| nodes[node] - nodes[from] >= apart);
        let others = match (before(stretch), after(stretch + 1)) {
            (Some(left), None) => [Some(left), before(left)],
            (None, Some(right)) => [Some(right), after(right)],
            (left, right) => [left, right],
        };
        let mut stencil = Self { indices: [stretch as u16; 4], ..Self::default() };
        for node in [stretch, stretch + 1].into_iter().chain(others.into_iter().flatten()) {
            stencil.indices[stencil.count] = node as u16;
            stencil.places[stencil.count] = nodes[node];
            stencil.count += 1;
        }
        for a in 0..stencil.count {
            let others = (0..stencil.count).filter(|&b| b != a);
            stencil.scales[a] =
                1.0 / others.map(|b| stencil.places[a] - stencil.places[b]).product::<f64>();
        }
        stencil
    }

    /// The interpolant of some values at the nodes: its origin, and its coefficients from the lowest.
    pub fn cubic(&self, at_nodes: &[f64]) -> (f64, [f64; 4]) {
        let (origin, mut sum) = (self.places[0], [0.0; 4]);
        for a in 0..self.count {
            let mut product =
                [self.scales[a] * at_nodes[usize::from(self.indices[a])], 0.0, 0.0, 0.0];
            for root in (0..self.count).filter(|&b| b != a).map(|b| self.places[b] - origin) {
                let [p, q, r, s] = product;
                product = [-root * p, p - root * q, q - root * r, r - root * s];
            }
            (0..4).for_each(|power| sum[power] += product[power]);
        }
        (origin, sum)
    }

    /// The weights on the four nodes at a point, as one vector.
    #[inline(always)]
    pub fn vector<S: Simd>(&self, simd: S, x: f64) -> f64x4<S> {
        if self.count < 4 {
            return f64x4::load_array(simd, self.weights(x, 1.0));
        }
        let gaps = f64x4::splat(simd, x) - f64x4::load_array(simd, self.places);
        let partners = f64x4::load_array(simd, [gaps[1], gaps[0], gaps[3], gaps[2]]);
        partners * (gaps * partners).reverse() * f64x4::load_array(simd, self.scales)
    }

    /// The weights on the four nodes at a point, or at a vector of points. `one` is 1 in that type.
    #[inline(always)]
    pub fn weights<T>(&self, x: T, one: T) -> [T; 4]
    where
        T: Copy + Sub<f64, Output = T> + Mul<Output = T> + Mul<f64, Output = T>,
    {
        let (places, scales) = (self.places, self.scales);
        let (a, b) = (x - places[0], x - places[1]);
        let c = if self.count > 2 { x - places[2] } else { one };
        let d = if self.count > 3 { x - places[3] } else { one };
        [
            b * (c * d) * scales[0],
            a * (c * d) * scales[1],
            (a * b) * d * scales[2],
            (a * b) * c * scales[3],
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Draws;

    #[test]
    fn interpolates_well_despite_skew_and_an_outlier() {
        let mut draws = Draws::new(3);
        let mut x: Vec<f64> = (0..5000).map(|_| -draws.next().ln()).chain([1e6]).collect();
        x.sort_by(f64::total_cmp);
        let basis = Basis::new(&x, 0.1, 128);
        let curve = |x: f64| (2.0 * x).sin();
        let at_nodes: Vec<f64> = basis.nodes.iter().map(|&node| curve(node)).collect();
        let mut interpolated = vec![0.0; x.len()];
        basis.add_interpolant(&at_nodes, &x, &mut interpolated);
        for (person, (&point, value)) in x.iter().zip(interpolated).enumerate() {
            let inner = &basis.nodes[1..basis.len() - 1];
            assert_eq!(basis.stretch_of(point), inner.partition_point(|&node| node <= point));
            let summands = basis.at(point).pairs().map(|(node, weight)| weight * at_nodes[node]);
            assert!((summands.sum::<f64>() - value).abs() < 1e-12);
            assert!((4900..5000).contains(&person) || (value - curve(point)).abs() < 1e-4);
        }
    }
}
