//! The sweep for polynomial kernels.
//!
//! The windows of a block of nearby points share a core, whose moments come from the tree. Each
//! window is that core plus a running sum leftwards and another rightwards. Nothing is ever
//! subtracted, so a source outside a window cannot leave rounding error in it.

use std::ops::Range;

use multiversion::multiversion;

use super::WindowSums;
use super::edges::{Edges, find_edges, form_blocks};
use super::sources::{Pass, PassKind, Sources};
use crate::kernel::{Kernel, MAX_COEFFICIENTS};
use crate::local::{Grid, Lanes, Systems, entries, entry};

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
            let apply = match self.kernel.coefficients().len() {
                2 => apply_kernel::<2>,
                3 => apply_kernel::<3>,
                5 => apply_kernel::<5>,
                7 => apply_kernel::<7>,
                _ => apply_kernel::<MAX_COEFFICIENTS>,
            };
            apply(self.kernel, side, bandwidth, &layout, &scratch.moments, piece > 0, systems);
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

        let (buffers, (inner_start, inner_end)) =
            ([&leftwards[..], &rightwards[..]], (starts[last], ends[0]));
        let rows = |step: usize| [inner_start - starts[step], ends[step] - inner_end];
        match size {
            10 => gather::<10>(buffers, size, block, rows, moments),
            14 => gather::<14>(buffers, size, block, rows, moments),
            15 => gather::<15>(buffers, size, block, rows, moments),
            18 => gather::<18>(buffers, size, block, rows, moments),
            _ => gather::<0>(buffers, size, block, rows, moments),
        }
    }
}

/// Adds each point's two running sums, given their rows in the buffers. A `SIZE` of zero stands
/// for any number of moments.
#[multiversion(targets("x86_64+avx2"))]
fn gather<const SIZE: usize>(
    buffers: [&[f64]; 2],
    size: usize,
    block: Range<usize>,
    rows: impl Fn(usize) -> [usize; 2],
    moments: &mut Grid,
) {
    let size = if SIZE == 0 { size } else { SIZE };
    for (step, index) in block.enumerate() {
        let [left, right] = rows(step);
        let (left, right) =
            (&buffers[0][left * size..][..size], &buffers[1][right * size..][..size]);
        let group = &mut moments.group_mut(index / Lanes::COUNT)[..size];
        if SIZE == 0 {
            (0..size).for_each(|moment| {
                group[moment].0[index % Lanes::COUNT] = left[moment] + right[moment]
            });
        } else {
            let sums: [f64; SIZE] = std::array::from_fn(|moment| left[moment] + right[moment]);
            (0..SIZE).for_each(|moment| group[moment].0[index % Lanes::COUNT] = sums[moment]);
        }
    }
}

struct Layout<'a> {
    slots: &'a [usize],
    width: usize,
    /// Whether the regressors are pool means, which can be far smaller than the powers of s that
    /// they were computed from.
    pooled: bool,
}

/// Combines moments with the kernel's coefficients in s, to give the normal equations.
#[multiversion(targets("x86_64+avx2"))]
fn apply_kernel<const COUNT: usize>(
    kernel: Kernel,
    side: f64,
    bandwidth: f64,
    layout: &Layout,
    moments: &Grid,
    add: bool,
    systems: &mut Systems,
) {
    let terms = systems.terms;
    let inverse = Lanes::splat(1.0 / bandwidth);
    let in_u = kernel.coefficients_on(side);
    let growth = Lanes::splat(in_u.iter().map(|coefficient| coefficient.abs()).sum());
    for group in 0..systems.groups() {
        // u = (s - offset) / bandwidth
        let shift = systems.group_offsets(group) * inverse;
        let mut in_s: [Lanes; COUNT] = std::array::from_fn(|power| Lanes::splat(in_u[power]));
        let mut scale = Lanes::splat(1.0);
        for lowest in 0..COUNT {
            for power in (lowest..COUNT - 1).rev() {
                in_s[power] = in_s[power] - shift * in_s[power + 1];
            }
            in_s[lowest] = in_s[lowest] * scale;
            scale = scale * inverse;
        }

        let moments = moments.group(group);
        let (sums, magnitudes) = systems.sums.group_mut(group).split_at_mut(entries(terms));
        for (sum, &slot) in sums.iter_mut().zip(layout.slots) {
            let mut total = in_s[0] * moments[slot];
            for power in 1..COUNT {
                total = total + in_s[power] * moments[slot + power * layout.width];
            }
            *sum = if add { *sum + total } else { total };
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
