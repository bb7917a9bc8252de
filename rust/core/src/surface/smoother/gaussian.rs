//! Exact window sums for the Gaussian kernel, through a lattice.
//!
//! With distances in bandwidths and f(d) = exp(-d^2), the kernel at y - x is in proportion to the
//! integral over g of f(g - x) f(g - y). The trapezoid rule gives that to rounding. So each source
//! is spread on the lattice points near it, and each target reads those near it. Under that product,
//! 2 (g - x) has the mean y - x and the variance one, which gives the sums with regressors.

use nalgebra::{Matrix3, Vector3};

use super::WindowSums;
use crate::error::Result;
use crate::local::kernel::Kernel;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;
use crate::numeric::sums::sum;

/// The lattice's step, and its points around each person along an axis. Each leaves 1e-15.
const STEP: f64 = 0.375;
const TAPS: usize = 32;
/// Sources further than this from a target do not count.
const REACH: f64 = STEP * TAPS as f64;
/// Sources are spread in so many parts, which are then added.
const PARTS: usize = 4;

type Taps = [f64; TAPS];

pub(super) struct Lattice<'a> {
    points: &'a [[f64; 2]],
    targets: Vec<u32>,
    bandwidths: [f64; 2],
    /// The box of the sources. A side that leaves some of them out is marked.
    bounds: [[(f64, bool); 2]; 2],
    shape: [usize; 2],
}

impl<'a> Lattice<'a> {
    /// `margins` are the sorted covariates. Returns nothing if the lattice would be mostly empty.
    pub fn new(
        points: &'a [[f64; 2]],
        margins: &[Vec<f64>],
        targets: &[u32],
        bandwidths: [f64; 2],
    ) -> Option<Self> {
        let bounds = [0, 1].map(|axis| {
            let (sorted, reach) = (&margins[axis], 2.0 * REACH * bandwidths[axis]);
            let (last, tail) = (sorted.len() - 1, sorted.len() / 200);
            let (low, high) = (sorted[tail] - reach, sorted[last - tail] + reach);
            [(low.max(sorted[0]), low > sorted[0]), (high.min(sorted[last]), high < sorted[last])]
        });
        let steps = [0, 1].map(|axis| {
            (bounds[axis][1].0 - bounds[axis][0].0) / bandwidths[axis] / STEP + TAPS as f64 + 1.0
        });
        let (shape, targets) = (steps.map(|steps| steps as usize), targets.to_vec());
        (steps[0] * steps[1] < 8.0 * points.len() as f64 + 2e4).then_some(Self {
            points,
            targets,
            bandwidths,
            bounds,
            shape,
        })
    }

    /// Whether a point lies in the box, and so many bandwidths from any source outside it.
    fn holds(&self, point: [f64; 2], margin: f64) -> bool {
        (0..2).all(|axis| {
            let ([(low, is_low_cut), (high, is_high_cut)], x) = (self.bounds[axis], point[axis]);
            let margin = margin * self.bandwidths[axis];
            (!is_low_cut || x >= low + margin) && (!is_high_cut || x <= high - margin)
        })
    }

    /// The first lattice point around a point, and f and 2 (g - x) along each axis from there.
    #[inline(always)]
    fn taps<S: Simd>(&self, simd: S, point: [f64; 2]) -> (usize, [[Taps; 2]; 2]) {
        let (mut first, mut taps) = (0, [[[0.0; TAPS]; 2]; 2]);
        for axis in 0..2 {
            let steps = (point[axis] - self.bounds[axis][0].0) / self.bandwidths[axis] / STEP;
            first = first * self.shape[axis] + steps as usize;
            let centre = steps - (steps as usize) as f64 + (TAPS / 2 - 1) as f64;
            let [weights, distances] = &mut taps[axis];
            for tap in 0..TAPS {
                distances[tap] = 2.0 * STEP * (tap as f64 - centre);
            }
            for (weights, own) in weights.as_chunks_mut().0.iter_mut().zip(distances.as_chunks().0)
            {
                Kernel::Gaussian.weights(load(simd, own), 2f64.sqrt()).store_array(weights);
            }
        }
        (first, taps)
    }

    fn spread(&self, values: &[f64], runtime: Runtime) -> Result<Vec<f64>> {
        let (size, length) = (self.shape[0] * self.shape[1], self.points.len().div_ceil(PARTS));
        let parts = runtime.map(PARTS, |part| {
            let mut cells = vec![0.0; size];
            let sources = self.points.iter().zip(values).skip(part * length).take(length);
            with_simd!(simd => for (&point, &value) in sources {
                if value == 0.0 || !self.holds(point, 0.0) {
                    continue;
                }
                let (first, [[down, _], [across, _]]) = self.taps(simd, point);
                for (row, weight) in down.iter().enumerate() {
                    let cells = &mut cells[first + row * self.shape[1]..][..TAPS];
                    for tap in 0..TAPS {
                        cells[tap] += weight * value * across[tap];
                    }
                }
            });
            Ok(cells)
        })?;
        Ok((0..size).map(|cell| parts.iter().map(|part| part[cell]).sum()).collect())
    }

    /// Each target's sums of the values times f f [2 (g - x)]^a along the first axis and ^b along
    /// the second, for a + b under N. They are zero near a side that is cut.
    fn moments<const N: usize>(
        &self,
        values: &[f64],
        runtime: Runtime,
    ) -> Result<Vec<[[f64; N]; N]>> {
        let cells = self.spread(values, runtime)?;
        let mut found = vec![[[0.0; N]; N]; self.targets.len()];
        runtime.for_pieces(&mut found, 1 << 9, |offset, found| {
            with_simd!(simd => for (moments, &place) in found.iter_mut().zip(&self.targets[offset..]) {
                let point = self.points[place as usize];
                if !self.holds(point, REACH) {
                    continue;
                }
                let (first, [[mut down, first_axis], [across, second_axis]]) = self.taps(simd, point);
                for a in 0..N {
                    let mut columns = [0.0; TAPS];
                    for row in 0..TAPS {
                        let cells = &cells[first + row * self.shape[1]..][..TAPS];
                        for tap in 0..TAPS {
                            columns[tap] += down[row] * cells[tap];
                        }
                        down[row] *= first_axis[row];
                    }
                    (0..TAPS).for_each(|tap| columns[tap] *= across[tap]);
                    for b in 0..N - a {
                        moments[a][b] = sum(&columns);
                        (0..TAPS).for_each(|tap| columns[tap] *= second_axis[tap]);
                    }
                }
            });
            Ok(())
        })?;
        Ok(found)
    }
}

impl WindowSums for Lattice<'_> {
    fn normal_matrices(
        &self,
        weights: &[f64],
        runtime: Runtime,
    ) -> Result<Vec<(Matrix3<f64>, f64)>> {
        // Every source nearby leaves its rounding error, however little weight the kernel gives it.
        let stray = 1e-4 * sum(weights);
        let matrix = |[[one, v, vv], [u, uv, _], [uu, ..]]: [[f64; 3]; 3]| {
            (Matrix3::new(one, u, v, u, uu - one, uv, v, uv, vv - one), one + stray)
        };
        Ok(self.moments(weights, runtime)?.into_iter().map(matrix).collect())
    }

    fn sums(&self, values: &[f64], runtime: Runtime) -> Result<Vec<Vector3<f64>>> {
        let moments = self.moments(values, runtime)?;
        Ok(moments.into_iter().map(|[[one, v], [u, _]]| Vector3::new(one, u, v)).collect())
    }
}
