//! Cutting many windows into runs of sources that they can share, with nothing to subtract.
//!
//! The windows of nearby targets all meet at some pivot. So each is the start of two *arms*: the
//! sources that run leftwards from the pivot, and those that run rightwards. A kernel with two sides
//! has a pivot for each half of the window.

use crate::local::kernel::Kernel;
use crate::numeric::sorted::advance;

pub(crate) struct Arm {
    /// A place amid the targets.
    pub origin: f64,
    /// See [`Kernel::coefficients_on`].
    pub side: f64,
    pivot: usize,
    is_leftwards: bool,
    /// Each target, and how many of the sources it takes. Those numbers ascend from one or more.
    pub takers: Vec<(u32, u32)>,
}

impl Arm {
    /// Arms that between them hold each window once. The sources and targets must be ascending.
    pub fn cut(sources: &[f64], targets: &[f64], kernel: Kernel, bandwidth: f64) -> Vec<Self> {
        let (mut arms, mut edges) = (Vec::new(), [0; 3]);
        let edges = Vec::from_iter(targets.iter().map(|&point| {
            edges[0] = advance(sources, edges[0], |x| point - x >= bandwidth);
            edges[1] = advance(sources, edges[1], |x| x < point);
            edges[2] = advance(sources, edges[2], |x| x - point < bandwidth);
            edges
        }));
        let pieces: &[(usize, usize, f64)] =
            if kernel.has_two_sides() { &[(0, 1, -1.0), (1, 2, 1.0)] } else { &[(0, 2, 1.0)] };
        for &(from, to, side) in pieces {
            let (mut start, span) = (0, (to - from) as f64 * bandwidth);
            while start < targets.len() {
                let (pivot, lowest) = (edges[start][to], targets[start]);
                let shares = |&at: &usize| edges[at][from] <= pivot && targets[at] - lowest <= span;
                let end = start + (start..targets.len()).take_while(shares).count();
                let taker =
                    |at: usize, edge: usize| (at as u32, edges[at][edge].abs_diff(pivot) as u32);
                let leftwards = Vec::from_iter((start..end).rev().map(|at| taker(at, from)));
                let rightwards = Vec::from_iter((start..end).map(|at| taker(at, to)));
                for (is_leftwards, mut takers) in [(true, leftwards), (false, rightwards)] {
                    takers.retain(|&(_, depth)| depth > 0);
                    if let (Some(first), Some(last)) = (takers.first(), takers.last()) {
                        let origin = targets[first.0 as usize].midpoint(targets[last.0 as usize]);
                        arms.push(Self { origin, side, pivot, is_leftwards, takers });
                    }
                }
                start = end;
            }
        }
        arms
    }

    /// The number of sources.
    pub fn length(&self) -> u32 {
        self.takers.last().map_or(0, |&(_, depth)| depth)
    }

    /// The source at a position, counted from the pivot.
    #[inline(always)]
    pub fn source(&self, position: u32) -> usize {
        if self.is_leftwards {
            self.pivot - 1 - position as usize
        } else {
            self.pivot + position as usize
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::sorted::window;
    use crate::testing::Draws;

    #[test]
    fn each_window_is_held_once() {
        let mut draws = Draws::new(5);
        let mut sorted = |count| {
            let mut x = Vec::from_iter((0..count).map(|_| (8.0 * draws.next().ln()).round() / 8.0));
            x.sort_by(f64::total_cmp);
            x
        };
        let (sources, targets) = (sorted(300), sorted(80));
        for kernel in [Kernel::Epanechnikov, Kernel::Tricube] {
            for bandwidth in [0.01, 0.25, 0.7, 99.0] {
                let mut held = vec![Vec::new(); targets.len()];
                for arm in Arm::cut(&sources, &targets, kernel, bandwidth) {
                    for &(target, depth) in &arm.takers {
                        held[target as usize].extend((0..depth).map(|at| arm.source(at)));
                    }
                }
                for (mut own, &target) in held.into_iter().zip(&targets) {
                    own.sort_unstable();
                    assert_eq!(own, Vec::from_iter(window(&sources, target, bandwidth)));
                }
            }
        }
    }
}
