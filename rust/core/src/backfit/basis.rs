//! Cubic interpolation between a few nodes, which stands in for the curve in small dense systems.

/// Nodes are data values, so where the data are sparser than the nodes nothing is approximated.
#[derive(Debug, Clone)]
pub(crate) struct Basis {
    pub nodes: Vec<f64>,
    /// Marks the extra nodes in the middle of gaps, where the curve is watched without data.
    pub is_probe: Vec<bool>,
    /// The usual distance between nodes.
    pub spacing: f64,
    /// One for each stretch between two nodes.
    stencils: Vec<Stencil>,
}

/// The nodes of one cubic. With fewer than four, the rest have a scale of zero.
#[derive(Debug, Clone, Default)]
struct Stencil {
    indices: [u16; 4],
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

    #[inline(always)]
    pub fn apply(&self, at_nodes: &[f64]) -> f64 {
        self.pairs().map(|(node, weight)| weight * at_nodes[node]).sum()
    }
}

/// The width of the central 95% of sorted values, which must not all be equal.
pub(crate) fn bulk_span(x: &[f64]) -> f64 {
    let cut = x.len() / 40;
    let span = x[x.len() - 1 - cut] - x[cut];
    if span > 0.0 { span } else { x[x.len() - 1] - x[0] }
}

impl Basis {
    /// Places at most `limit` nodes on sorted covariates, `spacing` apart if that many allow it.
    pub fn new(x: &[f64], mut spacing: f64, limit: usize) -> Self {
        spacing = spacing.max(1e-6 * bulk_span(x));
        loop {
            if let Some((nodes, is_probe)) = place(x, spacing, limit) {
                let stencils =
                    (0..nodes.len() - 1).map(|stretch| Stencil::new(&nodes, stretch)).collect();
                return Self { nodes, is_probe, spacing, stencils };
            }
            spacing *= 1.25;
        }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    #[inline(always)]
    pub fn at(&self, x: f64) -> Weights {
        let inner = &self.nodes[1..self.nodes.len() - 1];
        self.stencils[inner.partition_point(|&node| node <= x)].at(x)
    }

    /// The weights at each of some sorted points.
    pub fn along<'a>(&'a self, x: &'a [f64]) -> impl Iterator<Item = Weights> + 'a {
        let inner = &self.nodes[1..self.nodes.len() - 1];
        let mut stretch = x.first().map_or(0, |first| inner.partition_point(|node| node <= first));
        x.iter().map(move |&x| {
            while stretch + 1 < self.stencils.len() && self.nodes[stretch + 1] <= x {
                stretch += 1;
            }
            self.stencils[stretch].at(x)
        })
    }
}

fn place(x: &[f64], spacing: f64, limit: usize) -> Option<(Vec<f64>, Vec<bool>)> {
    let last = x.len() - 1;
    let (low, high) = (x[last / 200], x[last - last / 200]);
    let (mut nodes, mut is_probe) = (vec![x[0]], vec![false]);
    let mut at = 0;
    while x[at] < x[last] {
        // Steps grow in the far tails, so that outliers cannot use up the nodes.
        let step = spacing + 0.15 * (low - x[at]).max(x[at] - high).max(0.0);
        // They shrink where the data crowd, so that a skewed covariate's bulk gets its share.
        let crowded = (at + x.len().div_ceil(24)).min(last);
        let reach = step.min((x[crowded] - x[at]).max(step / 16.0));
        let within = x.partition_point(|&value| value - x[at] <= reach) - 1;
        let is_short = x[within] - x[at] < 0.3 * reach;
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
    /// range. Nodes that nearly coincide with one already taken would magnify errors, and are passed.
    fn new(nodes: &[f64], stretch: usize) -> Self {
        let apart = 0.2 * (nodes[stretch + 1] - nodes[stretch]);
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

    #[inline(always)]
    fn at(&self, x: f64) -> Weights {
        let [a, b, c, d]: [f64; 4] =
            std::array::from_fn(|k| if k < self.count { x - self.places[k] } else { 1.0 });
        let products = [b * (c * d), a * (c * d), (a * b) * d, (a * b) * c];
        Weights {
            nodes: self.indices,
            weights: std::array::from_fn(|k| self.scales[k] * products[k]),
        }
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
        for (&point, weights) in x.iter().zip(basis.along(&x)).take(4900) {
            assert!((weights.apply(&at_nodes) - curve(point)).abs() < 1e-4);
            assert_eq!(weights.weights, basis.at(point).weights);
        }
        assert!((basis.at(1e6).apply(&at_nodes) - curve(1e6)).abs() < 1e-12);
    }
}
