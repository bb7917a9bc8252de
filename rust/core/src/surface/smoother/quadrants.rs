//! Exact window sums for polynomial kernels, in a time that does not depend on the windows' size.
//!
//! An [`Arm`] along each axis makes a *quadrant*, of which each target takes a corner. So the sources
//! enter a Fenwick tree in the order of the first arm, at their positions in the second, and each
//! target reads a prefix of it in its turn. The tree holds moments about an origin near the targets,
//! where the kernel is a polynomial.

use nalgebra::{Matrix3, Vector3};

use super::WindowSums;
use crate::error::Result;
use crate::local::kernel::Kernel;
use crate::local::powers;
use crate::local::window::Arm;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;

/// A source or a target, with its coordinate along the axis at hand.
#[derive(Clone, Copy)]
struct Item {
    x: f64,
    /// Its number among the places, or among the targets.
    number: u32,
    /// A source's position in the first arm, or how many of that arm's sources a target takes.
    depth: u32,
}

/// The origin of some moments, and the side of the kernel that the sources lie on.
#[derive(Clone, Copy)]
struct Frame {
    origin: f64,
    side: f64,
}

struct Event {
    number: u32,
    /// The same as [`Item::depth`], for the second arm.
    depth: u32,
    is_target: bool,
}

struct Quadrant {
    frames: [Frame; 2],
    n_sources: usize,
    events: Vec<Event>,
}

pub(super) struct Quadrants<'a> {
    points: &'a [[f64; 2]],
    targets: Vec<[f64; 2]>,
    kernel: Kernel,
    bandwidths: [f64; 2],
    /// The regressors' units.
    units: [f64; 2],
    /// The quadrants of each arm along the first axis.
    strips: Vec<Vec<Quadrant>>,
}

/// A target's sums of K, K u and K v times the sources' values, and of the values alone.
type Sums = [f64; 4];

impl<'a> Quadrants<'a> {
    /// The sources are the points that have a weight, and the targets some of those.
    pub fn new(
        (points, weights): (&'a [[f64; 2]], &[f64]),
        targets: &[u32],
        (kernel, bandwidths): (Kernel, [f64; 2]),
        runtime: Runtime,
    ) -> Result<Self> {
        let targets = Vec::from_iter(targets.iter().map(|&place| points[place as usize]));
        let along = |axis: usize, points: &[[f64; 2]], mut items: Vec<Item>| {
            items.iter_mut().for_each(|item| item.x = points[item.number as usize][axis]);
            items.sort_unstable_by(|a, b| a.x.total_cmp(&b.x).then(a.number.cmp(&b.number)));
            items
        };
        let item = |number: usize| Item { x: 0.0, number: number as u32, depth: 0 };
        let counted = (0..points.len()).filter(|&place| weights[place] > 0.0);
        let (sources, takers) = runtime.join(
            || along(0, points, counted.map(item).collect()),
            || along(0, &targets, (0..targets.len()).map(item).collect()),
        );
        let arms = |axis: usize, lists: [&[Item]; 2]| {
            let [sources, targets] = lists.map(|own| Vec::from_iter(own.iter().map(|item| item.x)));
            Arm::cut(&sources, &targets, kernel, bandwidths[axis])
        };
        let outer = arms(0, [&sources, &takers]);
        let strips = runtime.map(outer.len(), |strip| {
            let first = &outer[strip];
            let own =
                (0..first.length()).map(|depth| Item { depth, ..sources[first.source(depth)] });
            let sources = along(1, points, own.collect());
            let own = first.takers.iter().map(|&(at, depth)| Item { depth, ..takers[at as usize] });
            let takers = along(1, &targets, own.collect());
            let quadrant = |second: &Arm| {
                let own = (0..second.length()).map(|at| (sources[second.source(at)], at, false));
                let theirs =
                    second.takers.iter().map(|&(at, depth)| (takers[at as usize], depth, true));
                // A target comes after the sources that it takes, and before the next.
                let mut events =
                    Vec::from_iter(own.chain(theirs).map(|(item, depth, is_target)| {
                        (
                            2 * item.depth + u32::from(!is_target),
                            Event { number: item.number, depth, is_target },
                        )
                    }));
                events.sort_unstable_by_key(|&(turn, _)| turn);
                Quadrant {
                    frames: [first, second].map(|arm| Frame { origin: arm.origin, side: arm.side }),
                    n_sources: second.length() as usize,
                    events: events.into_iter().map(|(_, event)| event).collect(),
                }
            };
            Ok(arms(1, [&sources, &takers]).iter().map(quadrant).collect())
        })?;
        let units = [0, 1].map(|axis| {
            let x = sources.iter().map(|source| points[source.number as usize][axis]);
            let range = x.clone().fold(f64::MIN, f64::max) - x.fold(f64::MAX, f64::min);
            if range > 0.0 { range.min(bandwidths[axis]) } else { bandwidths[axis] }
        });
        Ok(Self { points, targets, kernel, bandwidths, units, strips })
    }

    /// The plain sum of some values in each target's window.
    pub fn totals(&self, values: &[f64], runtime: Runtime) -> Result<Vec<f64>> {
        let sums = self.collect(runtime, |quadrant| self.sweep(quadrant, values, None))?;
        Ok(sums.into_iter().map(|sums| sums[3]).collect())
    }

    /// Adds up what `sweep` gives for each quadrant's targets, in their order of turns.
    fn collect<const COUNT: usize>(
        &self,
        runtime: Runtime,
        sweep: impl Fn(&Quadrant) -> Vec<[f64; COUNT]> + Sync,
    ) -> Result<Vec<[f64; COUNT]>> {
        let parts = runtime.map(self.strips.len(), |strip| {
            runtime.map(self.strips[strip].len(), |own| Ok(sweep(&self.strips[strip][own])))
        })?;
        let mut totals = vec![[0.0; COUNT]; self.targets.len()];
        for (quadrant, part) in self.strips.iter().flatten().zip(parts.iter().flatten()) {
            for (target, sums) in quadrant.targets().zip(part) {
                (0..COUNT).for_each(|k| totals[target][k] += sums[k]);
            }
        }
        Ok(totals)
    }

    fn offsets(&self, quadrant: &Quadrant, point: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|axis| (point[axis] - quadrant.frames[axis].origin) / self.units[axis])
    }

    /// The values are multiplied by the sources' offsets along an `axis`, if there is one.
    fn sweep(&self, quadrant: &Quadrant, values: &[f64], axis: Option<usize>) -> Vec<Sums> {
        match self.kernel.coefficients().len() {
            ..4 => with_simd!(_simd => self.sweep_with::<4>(quadrant, values, axis)),
            4..8 => with_simd!(_simd => self.sweep_with::<8>(quadrant, values, axis)),
            _ => with_simd!(_simd => self.sweep_with::<12>(quadrant, values, axis)),
        }
    }

    /// N is more than the kernel's number of coefficients.
    #[inline(always)]
    fn sweep_with<const N: usize>(
        &self,
        quadrant: &Quadrant,
        values: &[f64],
        axis: Option<usize>,
    ) -> Vec<Sums> {
        #[inline(always)]
        fn add<const N: usize>(total: &mut [[f64; N]; N], moments: &[[f64; N]; N]) {
            for a in 0..N {
                for b in 0..N {
                    total[a][b] += moments[a][b];
                }
            }
        }
        let kernels: [[f64; N]; 2] = [0, 1].map(|axis| {
            let own = self.kernel.coefficients_on(quadrant.frames[axis].side);
            let scales: [f64; N] = powers(self.units[axis] / self.bandwidths[axis]);
            std::array::from_fn(|power| own.get(power).map_or(0.0, |own| own * scales[power]))
        });
        let mut tree = vec![[[0.0; N]; N]; quadrant.n_sources];
        let mut found = Vec::with_capacity(quadrant.events.len() - quadrant.n_sources);
        for event in &quadrant.events {
            let (number, mut at) = (event.number as usize, event.depth as usize);
            let mut moments = [[0.0; N]; N];
            if !event.is_target {
                let offsets = self.offsets(quadrant, self.points[number]);
                let value = values[number] * axis.map_or(1.0, |axis| offsets[axis]);
                let (first, second): ([f64; N], [f64; N]) =
                    (powers(offsets[0]), powers(offsets[1]));
                for a in 0..N {
                    for b in 0..N {
                        moments[a][b] = value * first[a] * second[b];
                    }
                }
                while let Some(node) = tree.get_mut(at) {
                    add(node, &moments);
                    at |= at + 1;
                }
                continue;
            }
            while at > 0 {
                add(&mut moments, &tree[at - 1]);
                at &= at - 1;
            }
            let [s, t] = self.offsets(quadrant, self.targets[number]);
            let (first, second) = (about(kernels[0], s), about(kernels[1], t));
            let mut rows = [[0.0; N]; 2];
            for a in 0..N {
                for b in 0..N {
                    rows[0][b] += first[0][a] * moments[a][b];
                    rows[1][b] += first[1][a] * moments[a][b];
                }
            }
            let mut sums = [0.0, 0.0, 0.0, moments[0][0]];
            for b in 0..N {
                sums[0] += rows[0][b] * second[0][b];
                sums[1] += rows[1][b] * second[0][b];
                sums[2] += rows[0][b] * second[1][b];
            }
            found.push(sums);
        }
        found
    }
}

impl Quadrant {
    fn targets(&self) -> impl Iterator<Item = usize> {
        self.events.iter().filter(|event| event.is_target).map(|event| event.number as usize)
    }
}

impl WindowSums for Quadrants<'_> {
    fn normal_matrices(
        &self,
        weights: &[f64],
        runtime: Runtime,
    ) -> Result<Vec<(Matrix3<f64>, f64)>> {
        let sums = self.collect(runtime, |quadrant| {
            let [plain, by_s, by_t] =
                [None, Some(0), Some(1)].map(|axis| self.sweep(quadrant, weights, axis));
            let entries = quadrant.targets().enumerate().map(|(turn, target)| {
                let [s, t] = self.offsets(quadrant, self.targets[target]);
                let ([one, u, v, size], by_s, by_t) = (plain[turn], by_s[turn], by_t[turn]);
                [one, u, v, by_s[1] - s * u, by_s[2] - s * v, by_t[2] - t * v, size]
            });
            entries.collect()
        })?;
        let matrix = |[one, u, v, uu, uv, vv, size]: [f64; 7]| {
            (Matrix3::new(one, u, v, u, uu, uv, v, uv, vv), size)
        };
        Ok(sums.into_iter().map(matrix).collect())
    }

    fn sums(&self, values: &[f64], runtime: Runtime) -> Result<Vec<Vector3<f64>>> {
        let sums = self.collect(runtime, |quadrant| self.sweep(quadrant, values, None))?;
        Ok(sums.iter().map(|sums| Vector3::from_column_slice(&sums[..3])).collect())
    }
}

/// The coefficients in s of K(s - t), and of (s - t) K(s - t).
#[inline(always)]
fn about<const N: usize>(mut kernel: [f64; N], t: f64) -> [[f64; N]; 2] {
    for lowest in 0..N - 2 {
        for power in (lowest..N - 2).rev() {
            kernel[power] -= t * kernel[power + 1];
        }
    }
    let mut raised = [0.0; N];
    for power in 0..N {
        raised[power] = if power > 0 { kernel[power - 1] } else { 0.0 } - t * kernel[power];
    }
    [kernel, raised]
}
