//! Where the windows of sorted points begin and end among the sources.

use std::ops::Range;

use crate::local::Lanes;
use crate::numeric::simd::*;
use crate::numeric::sorted::advance;

/// The furthest that a window's edges move within a block, and between two of its points. Past
/// that, the tree is cheaper than running sums.
const LONGEST_FRINGE: usize = 1024;
const LONGEST_STEP: usize = 192;

/// For each point, the first source in its window, the first past the point itself, and the first
/// past the window.
pub(super) type Edges = [Vec<usize>; 3];

/// The middle edge is found only for a kernel with two sides.
pub(super) fn find_edges(
    x: &[f64],
    points: &[f64],
    bandwidth: f64,
    two_sides: bool,
    edges: &mut Edges,
) {
    let leads = [Some(bandwidth), two_sides.then_some(0.0), Some((-bandwidth).next_up())];
    for (edge, lead) in edges.iter_mut().zip(leads) {
        // The last batch nearly always ended just before this one.
        let hint = edge.last().copied().unwrap_or(0);
        edge.resize(points.len(), 0);
        if let Some(lead) = lead {
            with_simd!(simd => count_before(simd, x, points, lead, hint, edge));
        }
    }
}

/// Counts the sources that each point leads by at least `lead`. A merge would mispredict a branch
/// for nearly every point, so eight points at a time are compared with the same few sources.
#[inline(always)]
fn count_before<S: Simd>(
    simd: S,
    x: &[f64],
    points: &[f64],
    lead: f64,
    hint: usize,
    out: &mut [usize],
) {
    const RUN: usize = 12;
    let is_before = |value: f64, point: f64| point - value >= lead;
    let mut from = if hint > 0 && is_before(x[hint - 1], points[0]) { hint } else { 0 };
    for (points, out) in points.chunks(Lanes::COUNT).zip(out.chunks_mut(Lanes::COUNT)) {
        let last = points[points.len() - 1];
        let is_near = x.get(from + 3 * RUN).is_some_and(|&value| !is_before(value, last));
        if x.get(from).is_none_or(|&value| !is_before(value, last)) {
            out.fill(from);
        } else if let (true, Some(&points), Some(out)) =
            (is_near, points.first_chunk(), out.first_chunk_mut::<{ Lanes::COUNT }>())
        {
            let points = f64x8::load_array(simd, points);
            let mut counts = i64x8::splat(simd, from as i64);
            for run in x[from..from + 3 * RUN].as_chunks::<RUN>().0 {
                for &value in run {
                    counts -= (points - value).simd_ge(lead).to_vector();
                }
                if !is_before(run[RUN - 1], last) {
                    break;
                }
            }
            *out = counts.to_array().map(|count| count as usize);
            from = out[Lanes::COUNT - 1];
        } else {
            for (&point, out) in points.iter().zip(out) {
                from = advance(x, from, |value| is_before(value, point));
                *out = from;
            }
        }
    }
}

/// Splits the points into runs no wider than `span`, over which no edge moves far.
pub(super) fn form_blocks(
    points: &[f64],
    span: f64,
    edges: &Edges,
    blocks: &mut Vec<Range<usize>>,
) {
    let [starts, middles, ends] = edges;
    let progress = |index: usize| starts[index] + middles[index] + ends[index];
    blocks.clear();
    let mut first = 0;
    while first < points.len() {
        let mut end = advance(points, first, |point| point - points[first] <= span);
        let moved = progress(end - 1) - progress(first);
        if moved > LONGEST_FRINGE.min(LONGEST_STEP * (end - 1 - first)) {
            let is_far = |&next: &usize| {
                progress(next) - progress(next - 1) > LONGEST_STEP
                    || progress(next) - progress(first) > LONGEST_FRINGE
            };
            end = (first + 1..end).find(is_far).unwrap_or(end);
        }
        blocks.push(first..end);
        first = end;
    }
}
