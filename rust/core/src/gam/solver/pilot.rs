//! A Bayesian estimate of one curve at its nodes, which `backfit` ranks bandwidths against.
//!
//! Cross-validation scores are noisy, and the bandwidth that minimises them more so. A posterior
//! mean is steadier, and the candidate nearest to it has the least expected squared error. One
//! bandwidth cannot follow a curve that bends in just one place, so those shapes are left out.

use nalgebra::{DMatrix, DVector};

use super::Dispersion;
use super::evidence::Evidence;
use crate::error::Result;
use crate::gam::study::NormalEquations;
use crate::gam::terms::{Kernel, STATIONARY_KERNELS, Shape, positions};
use crate::numeric::runtime::Runtime;

/// The unknowns of `equations` are the curve's values at `nodes`. `people` are the sorted
/// covariates, `pools` is the effective number of independent pools, and `zoom` the factor by which
/// the nodes are closer than usual.
pub(crate) fn posterior_mean(
    equations: &NormalEquations,
    nodes: &[f64],
    people: &[f64],
    pools: f64,
    zoom: f64,
    runtime: Runtime,
) -> Result<DVector<f64>> {
    let (bends, trends) = detrend(equations, nodes, people[people.len() / 2]);
    let [plain, stretched] = [false, true].map(|stretch| positions(nodes, people, stretch));
    let shapes = runtime.map(STATIONARY_KERNELS.len(), |index| {
        let (kernel, scale, stretch) = STATIONARY_KERNELS[index];
        let scale = if kernel == Kernel::SquaredExponential { scale / zoom } else { scale };
        // Rough processes of any scale are alike at short range, and dear on many nodes.
        let is_needed = zoom == 1.0 || kernel == Kernel::SquaredExponential || scale >= 1.0;
        Ok(is_needed
            .then(|| Shape::stationary(if stretch { &stretched } else { &plain }, kernel, scale)))
    })?;
    let shapes: Vec<Shape> = shapes.into_iter().flatten().collect();
    let dispersion = Dispersion::Estimated { df: (pools - trends.len() as f64).max(1.0) };
    let rounding = equations.rounding(0..nodes.len());
    let mut mean = Evidence::new(&bends, &shapes, dispersion, rounding, runtime)?.mean();
    let unexplained = &equations.results - &equations.gram * &mean;
    trends.iter().for_each(|trend| mean.axpy(trend.dot(&unexplained), trend, 1.0));
    Ok(mean)
}

/// Projects out the constant and the line, and returns them, orthonormal under the Gram matrix.
/// The line is left in if the pools do not determine it.
fn detrend(
    equations: &NormalEquations,
    nodes: &[f64],
    centre: f64,
) -> (NormalEquations, Vec<DVector<f64>>) {
    let (gram, mut rest): (&DMatrix<f64>, _) = (&equations.gram, equations.clone());
    let mut trends: Vec<DVector<f64>> = Vec::new();
    for power in 0..2 {
        let mut trend = DVector::from_iterator(
            nodes.len(),
            nodes.iter().map(|node| (node - centre).powi(power)),
        );
        let image = gram * &trend;
        let before = trend.dot(&image);
        trends.iter().for_each(|earlier| trend.axpy(-earlier.dot(&image), earlier, 1.0));
        let image = gram * &trend;
        let length = trend.dot(&image).sqrt();
        if length * length > 1e-12 * before {
            let (trend, image) = (trend / length, image / length);
            let explained = trend.dot(&equations.results);
            rest.gram.ger(-1.0, &image, &image, 1.0);
            rest.results.axpy(-explained, &image, 1.0);
            rest.squares -= explained * explained;
            trends.push(trend);
        }
    }
    rest.squares = rest.squares.max(1e-13 * equations.squares).max(f64::MIN_POSITIVE);
    (rest, trends)
}
