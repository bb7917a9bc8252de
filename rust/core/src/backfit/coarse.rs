//! `backfit` with the curve and the smoother's weights both interpolated between nodes.
//!
//! One pass over the data gives small matrices that do not depend on the bandwidth. With B the
//! interpolation, A the pool means and W the weights, the curve's values t at the nodes solve
//!
//!   t = L (Q t + b),  Q = B'WB - (AB)'W(AB),  b = (AB)'WZ,
//!
//! where each row of L holds one node's equivalent kernel. This system ranks bandwidths,
//! preconditions the exact solve, and carries the noise into standard errors.

use nalgebra::{DMatrix, DVector, Dyn, LU};

use super::Pools;
use super::widening::Widening;
use crate::error::Result;
use crate::gam::Basis;
use crate::local::kernel::Kernel;
use crate::local::{MAX_REGRESSORS, powers, shift_moments, with_regressors};
use crate::numeric::dense::first_column_of_inverse;
use crate::numeric::gmres;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;
use crate::numeric::sorted::window;
use crate::numeric::sums::{add_multiple, dot, norm};

/// With no more nodes than this, a factorisation is always the quicker.
const FEW_NODES: usize = 40;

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
    /// For each node k, the sums over l of (B'WB)[k, l] (node l - node k)^power.
    moments: Vec<[f64; MAX_REGRESSORS]>,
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
        let moments = (0..nodes.len())
            .map(|k| {
                let mut moments = [0.0; MAX_REGRESSORS];
                for (&entry, node) in
                    people.column(k).iter().zip(nodes).filter(|(entry, _)| **entry != 0.0)
                {
                    let powers: [f64; MAX_REGRESSORS] = powers(node - nodes[k]);
                    moments
                        .iter_mut()
                        .zip(powers)
                        .for_each(|(moment, power)| *moment += entry * power);
                }
                moments
            })
            .collect();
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
        self.factorised(self.equivalent_kernels(n_regressors, kernel, bandwidth, widening))
    }

    /// The curve at the nodes, for the pools' own results. For just one curve, GMRES costs much less
    /// than a factorisation, unless the pools are large.
    pub fn curve(
        &self,
        n_regressors: usize,
        kernel: Kernel,
        bandwidth: f64,
        widening: &Widening,
    ) -> Option<DVector<f64>> {
        let kernels = self.equivalent_kernels(n_regressors, kernel, bandwidth, widening);
        // Both matrices are stored by rows, since Q is symmetric.
        let times = |rows: &DMatrix<f64>, vector: &[f64]| {
            let mut image = vec![0.0; vector.len()];
            with_simd!(_simd => for (out, row) in image.iter_mut().zip(rows.as_slice().chunks_exact(vector.len())) {
                *out = dot(row, vector);
            });
            image
        };
        let apply = |curve: &[f64]| {
            let mut image = curve.to_vec();
            add_multiple(&mut image, -1.0, &times(&kernels, &times(&self.within, curve)));
            Ok(image)
        };
        let (target, size) = (times(&kernels, self.results.as_slice()), self.basis.len());
        let found = (size > FEW_NODES).then(|| {
            let (residual, keep) =
                (|_: &[f64]| Ok(target.clone()), |step: &[f64]| Ok(step.to_vec()));
            let (tolerance, steps) = (1e-11 * norm(&target), (size / 2).min(60));
            gmres::solve(vec![0.0; size], tolerance, steps, residual, apply, keep).ok()
        });
        match found.flatten() {
            Some(curve) => Some(curve.into()),
            None => self.factorised(kernels).map(|system| system.solve(&self.results)),
        }
    }

    /// The transpose of L.
    fn equivalent_kernels(
        &self,
        n_regressors: usize,
        kernel: Kernel,
        bandwidth: f64,
        widening: &Widening,
    ) -> DMatrix<f64> {
        let nodes = &self.basis.nodes;
        let mut transposed = DMatrix::zeros(nodes.len(), nodes.len());
        for (node, row) in transposed.as_mut_slice().chunks_exact_mut(nodes.len()).enumerate() {
            let exact = widening.bandwidth(nodes[node], bandwidth);
            let needed = bandwidth_to_reach(&self.occupied, nodes[node], n_regressors + 1, kernel);
            with_regressors!(n_regressors, P => {
                self.equivalent_kernel::<P>(nodes[node], kernel, exact.max(needed), row)
            });
        }
        transposed
    }

    fn factorised(&self, transposed: DMatrix<f64>) -> Option<CoarseSystem> {
        let smoother = transposed.transpose();
        let mut matrix = DMatrix::identity(smoother.nrows(), smoother.nrows());
        matrix.gemm(-1.0, &smoother, &self.within, 1.0);
        let factors = matrix.lu();
        // The matrix is the identity for pools of one, and has eigenvalues near 1/c for pools of c.
        let is_sound =
            factors.u().diagonal().iter().all(|pivot| pivot.abs() > 1e-10 && pivot.is_finite());
        is_sound.then_some(CoarseSystem { smoother, factors })
    }

    /// Fills a row of L. It is built so that the coarse smoother reproduces polynomials exactly.
    fn equivalent_kernel<const P: usize>(
        &self,
        point: f64,
        kernel: Kernel,
        bandwidth: f64,
        row: &mut [f64],
    ) {
        let nodes = &self.basis.nodes;
        let near = window(nodes, point, kernel.support().min(9.0) * bandwidth);
        // The transposed normal matrix.
        let mut matrix = [[0.0; P]; P];
        for k in near.clone() {
            let distance = nodes[k] - point;
            row[k] = kernel.weight(distance, bandwidth);
            let mut moments: [f64; P] =
                std::array::from_fn(|power| row[k] * self.moments[k][power]);
            shift_moments(&mut moments, distance);
            let powers: [f64; P] = powers(distance);
            (0..P).for_each(|a| (0..P).for_each(|b| matrix[a][b] += moments[a] * powers[b]));
        }
        // Leaving out the powers from a weak pivot on lowers the degree, as the exact fit does.
        let solution = first_column_of_inverse(matrix, 1e-10);
        for k in near {
            row[k] *= solution
                .iter()
                .rev()
                .fold(0.0, |value, coefficient| value * (nodes[k] - point) + coefficient);
        }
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

/// The bandwidth whose window at a point takes in so many of some sorted nodes, or all of them.
pub(super) fn bandwidth_to_reach(nodes: &[f64], point: f64, count: usize, kernel: Kernel) -> f64 {
    let count = count.min(nodes.len());
    let nearest = nodes.partition_point(|&node| node < point);
    let around = &nodes[nearest.saturating_sub(count)..nodes.len().min(nearest + count)];
    let reaches = around.windows(count).map(|run| (point - run[0]).max(run[count - 1] - point));
    1.05 * reaches.fold(f64::INFINITY, f64::min) / kernel.half_width()
}
