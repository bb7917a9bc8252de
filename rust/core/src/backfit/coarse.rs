//! `backfit` with the curve and the smoother's weights both interpolated between nodes.
//!
//! One pass over the data gives small matrices that do not depend on the bandwidth. With B the
//! interpolation, A the pool means and W the weights, the curve's values t at the nodes solve
//!
//!   t = L (Q t + b),  Q = B'WB - (AB)'W(AB),  b = (AB)'WZ,
//!
//! where each row of L holds one node's equivalent kernel. This system ranks bandwidths,
//! preconditions the exact solve, and carries the noise into standard errors.

use std::ops::Range;

use nalgebra::{DMatrix, DVector, Dyn, LU};

use super::Pools;
use super::widening::Widening;
use crate::error::Result;
use crate::gam::Basis;
use crate::local::kernel::Kernel;
use crate::local::{MAX_REGRESSORS, powers, shift_moments, with_regressors};
use crate::numeric::cholesky::subtract_columns;
use crate::numeric::dense::first_column_of_inverse;
use crate::numeric::gmres;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;
use crate::numeric::sorted::window;
use crate::numeric::sums::{dot, norm};

/// With no more nodes than this, a factorisation is always the quicker.
const FEW_NODES: usize = 40;
/// A departure from a guess is found to about this share of its size.
const TOLERANCE: f64 = 1e-4;

/// The data, reduced to the nodes.
#[derive(Debug, Clone)]
pub(crate) struct Coarse {
    pub basis: Basis,
    /// (AB)'W(AB)
    pub between: DMatrix<f64>,
    /// Q
    pub within: DMatrix<f64>,
    /// b
    pub results: DVector<f64>,
    /// Z'WZ
    pub squares: f64,
    /// For each power and each node k, the sum over l of (B'WB)[k, l] (node l - node k)^power.
    moments: [Vec<f64>; MAX_REGRESSORS],
    /// The nodes that are data values.
    pub occupied: Vec<f64>,
}

/// The system at one degree and bandwidth.
#[derive(Debug, Clone)]
pub(crate) struct CoarseSystem {
    smoother: DMatrix<f64>,
    factors: LU<f64, Dyn, Dyn>,
}

impl Coarse {
    pub fn new(pools: &Pools, basis: Basis, runtime: Runtime) -> Result<Self> {
        let (of_pools, people) = runtime.join(
            || pools.gram(&basis, &pools.weights, runtime),
            || basis.gram(&pools.sample.values, &pools.site_weights),
        );
        let (between, results, squares) = of_pools?;
        let nodes = &basis.nodes;
        let mut moments: [_; MAX_REGRESSORS] = std::array::from_fn(|_| vec![0.0; nodes.len()]);
        for k in 0..nodes.len() {
            for (entry, node) in people.column(k).iter().zip(nodes).filter(|(own, _)| **own != 0.0)
            {
                let powers: [f64; MAX_REGRESSORS] = powers(node - nodes[k]);
                moments.iter_mut().zip(powers).for_each(|(sums, power)| sums[k] += entry * power);
            }
        }
        let occupied = nodes
            .iter()
            .zip(&basis.is_probe)
            .filter(|(_, probe)| !**probe)
            .map(|(&node, _)| node)
            .collect();
        Ok(Self { within: people - &between, between, results, squares, moments, occupied, basis })
    }

    /// Returns nothing if the pools do not determine the curve.
    pub fn system(
        &self,
        n_regressors: usize,
        kernel: Kernel,
        bandwidth: f64,
        widening: &Widening,
    ) -> Option<CoarseSystem> {
        self.factorised(&self.equivalent_kernels(n_regressors, kernel, bandwidth, widening))
    }

    /// The curve at the nodes for the pools' own results, less a `guess` at it. For just one curve,
    /// GMRES costs much less than a factorisation, unless the pools are large.
    pub fn departure(
        &self,
        guess: &DVector<f64>,
        n_regressors: usize,
        kernel: Kernel,
        bandwidth: f64,
        widening: &Widening,
    ) -> Option<DVector<f64>> {
        let kernels = self.equivalent_kernels(n_regressors, kernel, bandwidth, widening);
        // The curve less one round of smoothing of it, with b or without.
        let apply = |curve: &[f64], results: f64| {
            let mut sums = Vec::from_iter(self.results.iter().map(|each| -results * each));
            subtract_columns(&mut sums, self.within.as_slice(), curve.len(), curve);
            let mut image = curve.to_vec();
            with_simd!(_simd => for (out, (first, row)) in image.iter_mut().zip(kernels.rows()) {
                *out += dot(row, &sums[first..][..row.len()]);
            });
            image
        };
        let size = self.basis.len();
        let found = (size > FEW_NODES).then(|| {
            let target = Vec::from_iter(apply(guess.as_slice(), 1.0).iter().map(|each| -each));
            let (residual, keep) =
                (|_: &[f64]| Ok(target.clone()), |step: &[f64]| Ok(step.to_vec()));
            let (tolerance, steps) = (TOLERANCE * norm(&target), (size / 2).min(60));
            let apply = |step: &[f64]| Ok(apply(step, 0.0));
            gmres::solve(vec![0.0; size], tolerance, steps, residual, apply, keep).ok()
        });
        match found.flatten() {
            Some(departure) => Some(departure.into()),
            None => self.factorised(&kernels).map(|system| system.solve(&self.results) - guess),
        }
    }

    fn equivalent_kernels(
        &self,
        n_regressors: usize,
        kernel: Kernel,
        bandwidth: f64,
        widening: &Widening,
    ) -> Kernels {
        let (nodes, mut kernels) = (&self.basis.nodes, Kernels::default());
        let needed = bandwidths_to_reach(&self.occupied, nodes, n_regressors + 1, kernel);
        let own = widening.bandwidths(nodes, bandwidth).zip(needed);
        for (&node, bandwidth) in nodes.iter().zip(own.map(|(exact, needed)| exact.max(needed))) {
            let near = window(nodes, node, kernel.rough_support() * bandwidth);
            let start = kernels.entries.len();
            kernels.entries.resize(start + near.len().next_multiple_of(LANES), 0.0);
            let row = kernels.entries[start..].as_chunks_mut().0;
            with_regressors!(n_regressors, P => with_simd!(simd => {
                self.equivalent_kernel::<_, P>(simd, (node, kernel, bandwidth), near.clone(), row)
            }));
            kernels.entries.truncate(start + near.len());
            kernels.extents.push((near.start, start..kernels.entries.len()));
        }
        kernels
    }

    fn factorised(&self, kernels: &Kernels) -> Option<CoarseSystem> {
        let mut smoother = DMatrix::zeros(self.basis.len(), self.basis.len());
        for (node, (first, row)) in kernels.rows().enumerate() {
            (first..).zip(row).for_each(|(other, &entry)| smoother[(node, other)] = entry);
        }
        let mut matrix = DMatrix::identity(smoother.nrows(), smoother.nrows());
        matrix.gemm(-1.0, &smoother, &self.within, 1.0);
        let factors = matrix.lu();
        // The matrix is the identity for pools of one, and has eigenvalues near 1/c for pools of c.
        let is_sound =
            factors.u().diagonal().iter().all(|pivot| pivot.abs() > 1e-10 && pivot.is_finite());
        is_sound.then_some(CoarseSystem { smoother, factors })
    }

    /// Fills a row of L. It is built so that the coarse smoother reproduces polynomials exactly.
    #[inline(always)]
    fn equivalent_kernel<S: Simd, const P: usize>(
        &self,
        simd: S,
        (point, kernel, bandwidth): (f64, Kernel, f64),
        near: Range<usize>,
        row: &mut [Lanes],
    ) {
        let (nodes, zero) = (&self.basis.nodes[near.clone()], f64x8::splat(simd, 0.0));
        // The transposed normal matrix.
        let mut sums = [[zero; P]; P];
        for (first, entries) in (0..).step_by(LANES).zip(&mut *row) {
            let distances = load_from(simd, nodes, first, point) - point;
            let (weights, mut moments) = (kernel.weights(distances, bandwidth), [zero; P]);
            weights.store_array(entries);
            for power in 0..P {
                let own = load_from(simd, &self.moments[power][near.clone()], first, 0.0);
                moments[power] = weights * own;
            }
            shift_moments(&mut moments, distances);
            for a in 0..P {
                for b in 0..P {
                    sums[a][b] += moments[a];
                    moments[a] *= distances;
                }
            }
        }
        let mut matrix = [[0.0; P]; P];
        for a in 0..P {
            for b in 0..P {
                matrix[a][b] = sums[a][b].reduce_sum();
            }
        }
        // Leaving out the powers from a weak pivot on lowers the degree, as the exact fit does.
        let solution = first_column_of_inverse(matrix, 1e-10);
        for (entry, node) in row.as_flattened_mut().iter_mut().zip(nodes) {
            *entry *= solution.iter().rev().fold(0.0, |value, own| value * (node - point) + own);
        }
    }
}

/// L, without the zeros at the ends of its rows.
#[derive(Default)]
struct Kernels {
    entries: Vec<f64>,
    /// Each row's first node, and its entries.
    extents: Vec<(usize, Range<usize>)>,
}

impl Kernels {
    #[inline(always)]
    fn rows(&self) -> impl Iterator<Item = (usize, &[f64])> {
        self.extents.iter().map(|(first, entries)| (*first, &self.entries[entries.clone()]))
    }
}

impl CoarseSystem {
    /// The curve at the nodes, for the given b.
    pub fn solve(&self, results: &DVector<f64>) -> DVector<f64> {
        let mut curve = &self.smoother * results;
        self.factors.solve_mut(&mut curve);
        curve
    }

    /// The matrix that takes b to the curve at the nodes.
    pub fn solution_matrix(&self) -> DMatrix<f64> {
        let mut matrix = self.smoother.clone();
        self.factors.solve_mut(&mut matrix);
        matrix
    }
}

/// At each of some sorted points, the bandwidth whose window takes in so many of some sorted nodes,
/// or all of them.
pub(super) fn bandwidths_to_reach(
    nodes: &[f64],
    points: &[f64],
    count: usize,
    kernel: Kernel,
) -> impl Iterator<Item = f64> {
    let (span, mut first) = (count.min(nodes.len()) - 1, 0);
    points.iter().map(move |&point| {
        while nodes.get(first + span + 1).is_some_and(|next| next - point < point - nodes[first]) {
            first += 1;
        }
        1.05 * (point - nodes[first]).max(nodes[first + span] - point) / kernel.half_width()
    })
}
