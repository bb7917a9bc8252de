//! The fit's own coarse system, as a preconditioner for its resamples.

use nalgebra::DMatrix;

use super::nodes::interpolate;
use crate::backfit::coarse::Coarse;
use crate::backfit::pools::Pools;
use crate::backfit::windows::Windows;
use crate::error::Result;
use crate::gam::{Basis, Weights};
use crate::local::Lanes;
use crate::numeric::dense::products_in_lanes;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::LANES;
use crate::numeric::sorted::bulk_span;

/// The coarse nodes to a bandwidth, and the most in all. More save few rounds, since a resample's
/// system differs from the fit's by more than their error.
const STEPS: f64 = 7.0;
const MOST_NODES: usize = 100;

pub(super) struct Correction {
    /// From the nodes to the coarse nodes, and back.
    down: Vec<Weights>,
    up: Vec<Weights>,
    /// The transpose of (I - LQ)^-1 LQ.
    later_rounds: DMatrix<f64>,
}

impl Correction {
    /// Returns nothing if the coarse system is singular.
    pub fn new(
        pools: &Pools,
        windows: &Windows,
        nodes: &[f64],
        runtime: Runtime,
    ) -> Result<Option<Self>> {
        let Windows { settings, bandwidth, widening, .. } = windows;
        let spacing = bandwidth.min(bulk_span(pools.x()) / 2.0) / STEPS;
        let coarse = Coarse::new(
            pools,
            Basis::with_tails(pools.x(), spacing, spacing, MOST_NODES),
            runtime,
        )?;
        let system = coarse.system(settings.n_regressors(), settings.kernel, *bandwidth, widening);
        let fine = Basis::on(nodes.to_vec());
        Ok(system.map(|system| Self {
            down: coarse.basis.nodes.iter().map(|&x| fine.at(x)).collect(),
            up: nodes.iter().map(|&x| coarse.basis.at(x)).collect(),
            later_rounds: (system.solution_matrix() * &coarse.within).transpose(),
        }))
    }

    /// An estimate of what all later rounds would add to a step at the nodes.
    pub fn of(&self, step: &[Lanes]) -> Vec<Lanes> {
        let (mut coarse, mut fine) =
            (vec![Lanes::ZERO; self.down.len()], vec![Lanes::ZERO; step.len()]);
        interpolate(&self.down, step, &mut coarse);
        let mut later = vec![[0.0; LANES]; coarse.len()];
        products_in_lanes(
            &self.later_rounds,
            &Vec::from_iter(coarse.iter().map(|own| own.0)),
            &mut later,
        );
        interpolate(&self.up, &Vec::from_iter(later.into_iter().map(Lanes)), &mut fine);
        fine
    }
}
