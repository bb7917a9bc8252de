//! The nodes between which a resample's departure from the fit is interpolated.

use crate::backfit::pools::Pools;
use crate::backfit::windows::Windows;
use crate::gam::{Basis, Weights};
use crate::local::Lanes;
use crate::numeric::simd::*;
use crate::numeric::sorted::{advance, window};

/// With more nodes than this, the windows are so narrow that little is saved.
const MOST_NODES: usize = 2500;

pub(super) struct Nodes {
    pub x: Vec<f64>,
    /// Which of the distinct x they are.
    pub sites: Vec<usize>,
    /// Whether a node's value matters at any x but its own.
    pub is_shared: Vec<bool>,
    /// The row of B for each distinct x.
    pub rows: Vec<Weights>,
}

impl Nodes {
    /// Returns nothing if there would be too many.
    pub fn new(pools: &Pools, windows: &Windows) -> Option<Self> {
        let (values, sites) = (&pools.sample.values, place(pools, windows)?);
        let basis = Basis::on(sites.iter().map(|&site| values[site]).collect());
        let rows = Vec::from_iter(values.iter().map(|&x| basis.at(x)));
        let mut is_shared = vec![false; sites.len()];
        for pair in sites.windows(2).filter(|pair| pair[0] + 1 < pair[1]) {
            rows[pair[0] + 1].pairs().for_each(|(node, _)| is_shared[node] = true);
        }
        Some(Self { x: basis.nodes, sites, is_shared, rows })
    }
}

/// Writes a curve at some points, given their rows of B and its values at the nodes.
pub(super) fn interpolate(rows: &[Weights], at_nodes: &[Lanes], out: &mut [Lanes]) {
    with_simd!(simd => for (out, Weights { nodes, weights }) in out.iter_mut().zip(rows) {
        let mut sum = at_nodes[usize::from(nodes[0])].load(simd) * weights[0];
        for k in 1..4 {
            sum += at_nodes[usize::from(nodes[k])].load(simd) * weights[k];
        }
        out.store(sum);
    });
}

/// A step spans a small share of the bandwidth, and passes a small share of the weight on either
/// side. So nodes close up towards the ends and the gaps, and sparse or heavy people are all nodes.
fn place(pools: &Pools, windows: &Windows) -> Option<Vec<usize>> {
    let (x, bandwidth) = (&pools.sample.values[..], windows.bandwidth);
    // Set for half of the error that is allowed, on `accuracy` in `benches/speed_default.py`.
    let degree = windows.settings.degree;
    let steps = (12 + degree.pow(2)).max(degree.pow(3) / 2) as f64;
    let mut before = vec![0.0];
    pools.site_weights.iter().for_each(|weight| before.push(before[before.len() - 1] + weight));
    let (mut sites, mut at, last) = (vec![0], 0, x.len() - 1);
    while at < last && sites.len() < MOST_NODES {
        let (around, own) = (window(x, x[at], bandwidth), before[at + 1]);
        let most = own + (own - before[around.start]).min(before[around.end] - own) / steps;
        let near = advance(x, at, |value| value - x[at] <= bandwidth / steps);
        at += before[at + 2..=near.max(at + 1)].partition_point(|&sum| sum <= most).max(1);
        sites.push(at);
    }
    (at == last).then_some(sites)
}
