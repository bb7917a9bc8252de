//! The moments of runs of sources, in a binary tree.

use std::ops::Range;

use super::pass::{Pass, PassKind};
use super::sources::Sources;
use crate::error::Result;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;

/// Each node is its centre followed by its moments about that centre. The centre is the weighted
/// mean of x, so moving the moments to any other origin cancels little.
#[derive(Debug)]
pub(super) struct Tree {
    /// The number of sources in a leaf.
    pub leaf: usize,
    pub powers: usize,
    /// The number of moments in a node.
    pub size: usize,
    /// The nodes level by level, starting with the leaves.
    levels: Vec<Vec<f64>>,
}

#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    pub centre: f64,
    pub moments: &'a [f64],
}

impl Node<'_> {
    /// Adds the moments about `origin` to `total`.
    fn add_to(self, sources: &impl Sources, origin: f64, total: &mut [f64], spare: &mut Vec<f64>) {
        spare.clear();
        spare.extend_from_slice(self.moments);
        sources.shift(spare, self.centre - origin);
        total.iter_mut().zip(spare).for_each(|(total, moment)| *total += *moment);
    }
}

impl Tree {
    pub fn new(sources: &impl Sources, powers: usize, runtime: Runtime) -> Result<Self> {
        const NODES_PER_TASK: usize = 64;
        let x = sources.positions();
        let size = powers * sources.width();
        // Leaves grow with the nodes, which keeps the tree under 16 bytes a source.
        let leaf = (size + 1).next_power_of_two().max(64);
        let stride = size + 1;
        let mut tree = Self { leaf, powers, size, levels: Vec::new() };

        let mut leaves = vec![0.0; x.len().div_ceil(leaf) * stride];
        runtime.for_pieces(&mut leaves, NODES_PER_TASK * stride, |offset, nodes| {
            let mut spare = Vec::new();
            for (index, node) in (offset / stride..).zip(nodes.chunks_exact_mut(stride)) {
                let range = tree.range(0, index, x.len());
                let (x, weights) = (&x[range.clone()], &sources.weights()[range.clone()]);
                let origin = with_simd!(simd => weighted_mean(simd, x, weights));
                node[0] = origin;
                sources.accumulate(Pass {
                    range,
                    origin,
                    powers,
                    kind: PassKind::Total,
                    out: &mut node[1..],
                    spare: &mut spare,
                });
            }
            Ok(())
        })?;
        tree.levels.push(leaves);

        while tree.width(tree.height()) > 1 {
            let (below, count) = (tree.height(), tree.width(tree.height()));
            let mut level = vec![0.0; count.div_ceil(2) * stride];
            runtime.for_pieces(&mut level, NODES_PER_TASK * stride, |offset, nodes| {
                let mut spare = Vec::new();
                for (index, node) in (offset / stride..).zip(nodes.chunks_exact_mut(stride)) {
                    let children =
                        (2 * index..count.min(2 * index + 2)).map(|i| tree.node(below, i));
                    let (mut x, mut weights) = ([tree.node(below, 2 * index).centre; 2], [0.0; 2]);
                    for (place, child) in children.clone().enumerate() {
                        (x[place], weights[place]) = (child.centre, child.moments[0]);
                    }
                    let centre = with_simd!(simd => weighted_mean(simd, &x, &weights));
                    node[0] = centre;
                    children.for_each(|child| {
                        child.add_to(sources, centre, &mut node[1..], &mut spare)
                    });
                }
                Ok(())
            })?;
            tree.levels.push(level);
        }
        Ok(tree)
    }

    /// The level of the root.
    pub fn height(&self) -> usize {
        self.levels.len() - 1
    }

    /// The number of nodes on a level.
    pub fn width(&self, level: usize) -> usize {
        self.levels[level].len() / (self.size + 1)
    }

    pub fn node(&self, level: usize, index: usize) -> Node<'_> {
        let node = &self.levels[level][index * (self.size + 1)..][..=self.size];
        Node { centre: node[0], moments: &node[1..] }
    }

    /// The sources under a node.
    pub fn range(&self, level: usize, index: usize, n_sources: usize) -> Range<usize> {
        let length = self.leaf << level;
        index * length..n_sources.min((index + 1) * length)
    }

    /// Adds the moments of a run of whole leaves, about `origin`, to `total`.
    pub fn add_leaves(
        &self,
        sources: &impl Sources,
        leaves: Range<usize>,
        origin: f64,
        total: &mut [f64],
        spare: &mut Vec<f64>,
    ) {
        let (mut start, mut end, mut level) = (leaves.start, leaves.end, 0);
        while start < end {
            if start % 2 == 1 {
                self.node(level, start).add_to(sources, origin, total, spare);
            }
            if end % 2 == 1 {
                self.node(level, end - 1).add_to(sources, origin, total, spare);
            }
            (start, end, level) = (start.div_ceil(2), end / 2, level + 1);
        }
    }
}

/// The weighted mean of some positions, or the first if none has weight.
#[inline(always)]
fn weighted_mean<S: Simd>(simd: S, x: &[f64], weights: &[f64]) -> f64 {
    let (mut sums, mut totals) = (f64x4::splat(simd, 0.0), f64x4::splat(simd, 0.0));
    for first in (0..x.len()).step_by(4) {
        let weights = load_four(simd, weights, first, 0.0);
        sums += weights * (load_four(simd, x, first, x[0]) - x[0]);
        totals += weights;
    }
    let total = totals.reduce_sum();
    if total > 0.0 { x[0] + sums.reduce_sum() / total } else { x[0] }
}
