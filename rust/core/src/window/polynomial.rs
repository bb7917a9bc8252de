//! The sweep for polynomial kernels.
//!
//! The windows of a block of nearby points share a core, whose moments come from the tree. Each
//! window is that core plus a running sum leftwards and another rightwards. Nothing is ever
//! subtracted, so a source outside a window cannot leave rounding error in it.

use std::ops::Range;

use multiversion::multiversion;

use super::WindowSums;
use super::sources::{Pass, PassKind, Sources};
use crate::kernel::{Kernel, MAX_COEFFICIENTS};
use crate::local::{Grid, Lanes, Systems, entries, entry};
use crate::sorted::advance;

/// The furthest that a window's edge moves within a block. Past it, the tree is cheaper.
const LONGEST_FRINGE: usize = 512;
const LONGEST_STEP: usize = 96;

#[derive(Debug, Default)]
pub(super) struct Scratch {
    /// For each point, the first source in its window, the first past the point itself, and the
    /// first past the window.
    edges: [Vec<usize>; 3],
    blocks: Vec<Range<usize>>,
    leftwards: Vec<f64>,
    rightwards: Vec<f64>,
    spare: Vec<f64>,
    moments: Grid,
}

impl<S: Sources> WindowSums<S> {
    pub(super) fn fill_polynomial(
        &self,
        scratch: &mut Scratch,
        points: &[f64],
        bandwidth: f64,
        retry: bool,
        systems: &mut Systems,
    ) {
        let two_sides = self.kernel.has_two_sides();
        find_edges(self.sources.x(), points, bandwidth, two_sides, &mut scratch.edges);
        // Kernels of a higher degree cancel more, far from the origin.
        let span = match (retry, self.kernel) {
            (true, _) => 0.0,
            (_, Kernel::Epanechnikov) => bandwidth,
            _ => bandwidth / 2.0,
        };
        form_blocks(points, span, &scratch.edges, &mut scratch.blocks);
        for block in &scratch.blocks {
            let origin = points[block.start] + (points[block.end - 1] - points[block.start]) / 2.0;
            block.clone().for_each(|index| systems.set_origin(index, points[index], origin));
        }

        scratch.moments.reshape(points.len(), self.tree.size);
        let pieces: &[(usize, usize, f64)] =
            if two_sides { &[(0, 1, -1.0), (1, 2, 1.0)] } else { &[(0, 2, 1.0)] };
        for (piece, &(from, to, side)) in pieces.iter().enumerate() {
            for index in 0..scratch.blocks.len() {
                let block = scratch.blocks[index].clone();
                self.block_moments(
                    scratch,
                    block.clone(),
                    (from, to),
                    systems.origins[block.start],
                );
            }
            let layout = Layout {
                slots: &self.slots,
                width: self.sources.width(),
                pooled: self.sources.regressor_powers() == 0,
            };
            apply_kernel(
                self.kernel,
                side,
                bandwidth,
                &layout,
                &scratch.moments,
                piece > 0,
                systems,
            );
        }
    }

    /// Writes the moments of the sources between two edges, for each point of a block.
    fn block_moments(
        &self,
        scratch: &mut Scratch,
        block: Range<usize>,
        (from, to): (usize, usize),
        origin: f64,
    ) {
        let Scratch { edges, leftwards, rightwards, spare, moments, .. } = scratch;
        let (starts, ends) = (&edges[from][block.clone()], &edges[to][block.clone()]);
        let (tree, last) = (&self.tree, block.len() - 1);
        let size = tree.size;
        let leaves = starts[last].div_ceil(tree.leaf)..ends[0] / tree.leaf;
        let core = if leaves.is_empty() {
            starts[last]..starts[last]
        } else {
            leaves.start * tree.leaf..leaves.end * tree.leaf
        };

        let mut running = |buffer: &mut Vec<f64>,
                           shared: Range<usize>,
                           range: Range<usize>,
                           kind| {
            let needed = (range.len() + 1) * size;
            if buffer.len() < needed {
                buffer.resize(needed, 0.0);
            }
            buffer[..size].fill(0.0);
            if kind == PassKind::Forward {
                tree.add_leaves(&self.sources, leaves.clone(), origin, &mut buffer[..size], spare);
            }
            for (range, kind) in [(shared, PassKind::Total), (range, kind)] {
                if !range.is_empty() {
                    self.sources.accumulate(Pass {
                        range,
                        origin,
                        powers: tree.powers,
                        kind,
                        out: &mut buffer[..needed],
                    });
                }
            }
        };
        running(leftwards, starts[last]..core.start, starts[0]..starts[last], PassKind::Backward);
        running(rightwards, core.end..ends[0], ends[0]..ends[last], PassKind::Forward);

        for (index, (start, end)) in block.zip(starts.iter().zip(ends)) {
            let left = &leftwards[(starts[last] - start) * size..][..size];
            let right = &rightwards[(end - ends[0]) * size..][..size];
            for (moment, (left, right)) in moments.point_mut(index).zip(left.iter().zip(right)) {
                *moment = left + right;
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn find_edges(
    x: &[f64],
    points: &[f64],
    bandwidth: f64,
    two_sides: bool,
    edges: &mut [Vec<usize>; 3],
) {
    edges.iter_mut().for_each(|edge| edge.resize(points.len(), 0));
    let [starts, middles, ends] = edges;
    let (mut start, mut middle, mut end) = (0, 0, 0);
    for (index, &point) in points.iter().enumerate() {
        start = advance(x, start, |value| point - value >= bandwidth);
        end = advance(x, end, |value| value - point < bandwidth);
        if two_sides {
            middle = advance(x, middle, |value| value <= point);
        }
        (starts[index], middles[index], ends[index]) = (start, middle, end);
    }
}

/// Splits the points into runs no wider than `span`, over which no edge moves far.
fn form_blocks(points: &[f64], span: f64, edges: &[Vec<usize>; 3], blocks: &mut Vec<Range<usize>>) {
    let [starts, middles, ends] = edges;
    let progress = |index: usize| starts[index] + middles[index] + ends[index];
    blocks.clear();
    let (mut first, mut at_first, mut at_previous) = (0, progress(0), progress(0));
    for next in 1..points.len() {
        let at_next = progress(next);
        if points[next] - points[first] > span
            || at_next - at_previous > 2 * LONGEST_STEP
            || at_next - at_first > 2 * LONGEST_FRINGE
        {
            blocks.push(first..next);
            (first, at_first) = (next, at_next);
        }
        at_previous = at_next;
    }
    blocks.push(first..points.len());
}

struct Layout<'a> {
    slots: &'a [usize],
    width: usize,
    /// Whether the regressors are pool means, which can be far smaller than the powers of s that
    /// they were computed from.
    pooled: bool,
}

/// Combines moments with the kernel's coefficients in s, to give the normal equations.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn apply_kernel(
    kernel: Kernel,
    side: f64,
    bandwidth: f64,
    layout: &Layout,
    moments: &Grid,
    add: bool,
    systems: &mut Systems,
) {
    let (terms, count) = (systems.terms, kernel.coefficients().len());
    let inverse = Lanes::splat(1.0 / bandwidth);
    let in_u = kernel.coefficients_on(side);
    let growth = Lanes::splat(in_u.iter().map(|coefficient| coefficient.abs()).sum());
    let mut in_s = [Lanes::ZERO; MAX_COEFFICIENTS];
    let in_s = &mut in_s[..count];
    for group in 0..systems.groups() {
        // u = (s - offset) / bandwidth
        let shift = systems.group_offsets(group) * inverse;
        in_s.iter_mut()
            .zip(in_u)
            .for_each(|(lanes, coefficient)| *lanes = Lanes::splat(coefficient));
        let mut scale = Lanes::splat(1.0);
        for lowest in 0..count {
            for power in (lowest..count - 1).rev() {
                in_s[power] = in_s[power] - shift * in_s[power + 1];
            }
            in_s[lowest] = in_s[lowest] * scale;
            scale = scale * inverse;
        }

        let moments = moments.group(group);
        let (sums, magnitudes) = systems.sums.group_mut(group).split_at_mut(entries(terms));
        for (sum, &slot) in sums.iter_mut().zip(layout.slots) {
            let mut total = if add { *sum } else { Lanes::ZERO };
            for (power, &coefficient) in in_s.iter().enumerate() {
                total = total + coefficient * moments[slot + power * layout.width];
            }
            *sum = total;
        }
        let mut floor = Lanes::ZERO;
        for (a, magnitude) in magnitudes.iter_mut().enumerate() {
            if layout.pooled && a > 0 {
                let squares = moments[2 * layout.width];
                floor = if a == 1 {
                    squares
                } else {
                    floor * squares / (moments[0] + Lanes::splat(f64::MIN_POSITIVE))
                };
            }
            let own = growth * moments[layout.slots[entry(terms, a, a)]] + floor;
            *magnitude = if add { *magnitude + own } else { own };
        }
    }
}
