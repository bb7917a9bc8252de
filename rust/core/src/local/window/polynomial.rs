//! The sweep for polynomial kernels.
//!
//! The windows of a block of nearby points share a core, whose moments come from the tree. Each
//! window is that core plus a running sum leftwards and another rightwards. Nothing is ever
//! subtracted, so a source outside a window cannot leave rounding error in it.

use std::ops::Range;

use super::WindowSums;
use super::edges::{Edges, find_edges, form_blocks};
use super::pass::{Pass, PassKind};
use super::piece::Piece;
use super::sources::Sources;
use crate::local::kernel::Kernel;
use crate::local::{Grid, Lanes, Systems};
use crate::numeric::simd::*;

#[derive(Debug, Default)]
pub(super) struct Scratch {
    edges: Edges,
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
        find_edges(self.sources.positions(), points, bandwidth, two_sides, &mut scratch.edges);
        // Kernels of a higher degree cancel more, far from the origin.
        let span = match (retry, self.kernel) {
            (true, _) => 0.0,
            (_, Kernel::Epanechnikov) => bandwidth,
            _ => bandwidth / 2.0,
        };
        form_blocks(points, span, &scratch.edges, &mut scratch.blocks);
        for block in &scratch.blocks {
            let origin = points[block.start] + (points[block.end - 1] - points[block.start]) / 2.0;
            systems.set_origins(block.clone(), points, origin);
        }

        scratch.moments.reshape(points.len(), self.tree.size.next_multiple_of(4));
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
            let piece = Piece {
                coefficients: self.kernel.coefficients_on(side),
                bandwidth,
                is_second: piece > 0,
                slots: &self.slots,
                width: self.sources.width(),
                pooled: self.sources.regressor_powers() == 0,
            };
            piece.apply(self.kernel.coefficients().len(), &scratch.moments, systems);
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

        // A row of running sums is a whole number of vectors, and passes write four rows at a time.
        let stride = size.next_multiple_of(4);
        let mut running = |buffer, shared: Range<usize>, range: Range<usize>, kind| {
            let rows = aligned(buffer, (range.len() + 4) * stride);
            rows[..stride].fill(0.0);
            if kind == PassKind::Forward {
                tree.add_leaves(&self.sources, leaves.clone(), origin, &mut rows[..size], spare);
            }
            for (range, kind) in [(shared, PassKind::Total), (range, kind)] {
                if !range.is_empty() {
                    let powers = tree.powers;
                    self.sources.accumulate(Pass { range, origin, powers, kind, out: rows, spare });
                }
            }
            rows.as_chunks().0
        };
        let (inner_start, inner_end) = (starts[last], ends[0]);
        let sums = RunningSums {
            left: running(
                leftwards,
                inner_start..core.start,
                starts[0]..inner_start,
                PassKind::Backward,
            ),
            right: running(
                rightwards,
                core.end..inner_end,
                inner_end..ends[last],
                PassKind::Forward,
            ),
            starts,
            ends,
        };
        match stride / 4 {
            3 => with_simd!(simd => sums.gather::<_, 3>(simd, 3, block.start, moments)),
            4 => with_simd!(simd => sums.gather::<_, 4>(simd, 4, block.start, moments)),
            vectors => with_simd!(simd => sums.gather::<_, 1>(simd, vectors, block.start, moments)),
        }
    }
}

/// So many numbers of a buffer, from the start of a cache line.
fn aligned(buffer: &mut Vec<f64>, length: usize) -> &mut [f64] {
    if buffer.len() < length + Lanes::COUNT {
        buffer.resize(length + Lanes::COUNT, 0.0);
    }
    let start = buffer.as_ptr().align_offset(align_of::<Lanes>()).min(Lanes::COUNT);
    &mut buffer[start..start + length]
}

/// The sums that run outwards from a block's core, and the edges of its points' windows.
struct RunningSums<'a> {
    left: &'a [[f64; 4]],
    right: &'a [[f64; 4]],
    starts: &'a [usize],
    ends: &'a [usize],
}

impl RunningSums<'_> {
    /// Adds each point's two rows, and turns four points at a time into lanes. A row has so many
    /// vectors, which are taken V at a time.
    #[inline(always)]
    fn gather<S: Simd, const V: usize>(
        &self,
        simd: S,
        vectors: usize,
        first: usize,
        moments: &mut Grid,
    ) {
        let (left, right) = (self.left.as_chunks::<V>().0, self.right.as_chunks::<V>().0);
        let (last, parts) = (self.starts.len() - 1, vectors / V);
        let (inner_start, inner_end) = (self.starts[last], self.ends[0]);
        for quad in first / 4..=(first + last) / 4 {
            // The lanes before the block's first point belong to the previous block.
            let (kept, done) = (first.saturating_sub(4 * quad), (4 * quad).saturating_sub(first));
            let four = |edges: &[usize]| match edges[done..].first_chunk() {
                Some(&four) if kept == 0 => four,
                _ => [0, 1, 2, 3]
                    .map(|lane: usize| edges[last.min(done + lane.saturating_sub(kept))]),
            };
            let (starts, ends) = (four(self.starts), four(&self.ends[..=last]));
            let cells = moments.group_mut(quad / 2).as_chunks_mut::<4>().0.as_chunks_mut::<V>().0;
            for (part, cells) in cells[..parts].iter_mut().enumerate() {
                let mut sums = [[f64x4::splat(simd, 0.0); 4]; V];
                for lane in 0..4 {
                    let left = &left[(inner_start - starts[lane]) * parts + part];
                    let right = &right[(ends[lane] - inner_end) * parts + part];
                    for vector in 0..V {
                        sums[vector][lane] = f64x4::load_array(simd, left[vector])
                            + f64x4::load_array(simd, right[vector]);
                    }
                }
                let halves = cells.as_flattened_mut().iter_mut();
                let halves = halves.map(|cell| &mut cell.0.as_chunks_mut::<4>().0[quad % 2]);
                for square in &mut sums {
                    *square = transpose(*square);
                }
                if kept == 0 {
                    for (half, sum) in halves.zip(sums.as_flattened()) {
                        sum.store_array(half);
                    }
                } else {
                    let is_kept = Lanes::numbers(simd).split().0.simd_lt(f64::from(kept as u32));
                    for (half, &sum) in halves.zip(sums.as_flattened()) {
                        is_kept.select(f64x4::load_array(simd, *half), sum).store_array(half);
                    }
                }
            }
        }
    }
}
