//! Where the windows of sorted points begin and end among the sources.

use std::ops::Range;

use multiversion::multiversion;

use crate::local::Lanes;
use crate::sorted::advance;

/// The furthest that a window's edges move within a block, and between two of its points. Past
/// that, the tree is cheaper than running sums.
const LONGEST_FRINGE: usize = 1024;
const LONGEST_STEP: usize = 192;

/// For each point, the first source in its window, the first past the point itself, and the first
/// past the window.
pub(super) type Edges = [Vec<usize>; 3];

/// The middle edge is found only for a kernel with two sides.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn find_edges(
    x: &[f64],
    points: &[f64],
    bandwidth: f64,
    two_sides: bool,
    edges: &mut Edges,
) {
    edges.iter_mut().for_each(|edge| edge.resize(points.len(), 0));
    count_before(
        x,
        points,
        &mut edges[0],
        #[inline(always)]
        |value, point| point - value >= bandwidth,
    );
    count_before(
        x,
        points,
        &mut edges[2],
        #[inline(always)]
        |value, point| value - point < bandwidth,
    );
    if two_sides {
        count_before(
            x,
            points,
            &mut edges[1],
            #[inline(always)]
            |value, point| value <= point,
        );
    }
}

/// Counts the sources before each point. A merge would mispredict a branch for nearly every point,
/// so eight points at a time are compared with the same few sources.
#[inline(always)]
fn count_before(
    x: &[f64],
    points: &[f64],
    out: &mut [usize],
    is_before: impl Fn(f64, f64) -> bool,
) {
    const RUN: usize = 12;
    let mut from = advance(x, 0, |value| is_before(value, points[0]));
    for (points, out) in points.chunks(Lanes::COUNT).zip(out.chunks_mut(Lanes::COUNT)) {
        let last = points[points.len() - 1];
        let is_near = x.get(from + 3 * RUN).is_some_and(|&value| !is_before(value, last));
        if let (true, Some(points), Some(out)) =
            (is_near, points.first_chunk::<{ Lanes::COUNT }>(), out.first_chunk_mut())
        {
            let mut counts = [from as u64; Lanes::COUNT];
            for run in x[from..from + 3 * RUN].as_chunks::<RUN>().0 {
                for &value in run {
                    for lane in 0..Lanes::COUNT {
                        counts[lane] += u64::from(is_before(value, points[lane]));
                    }
                }
                if !is_before(run[RUN - 1], last) {
                    break;
                }
            }
            *out = counts.map(|count| count as usize);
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
