//! The pilot curve, on nodes that are as close as the data call for.

use nalgebra::DVector;

use super::coarse::Coarse;
use super::lack_of_fit::has_finer_detail;
use super::pools::Pools;
use crate::error::Result;
use crate::gam::{Basis, NormalEquations, posterior_mean};
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::bulk_span;

/// Nodes across the bulk of x at first. They multiply by each zoom in turn, while the best
/// bandwidth is the smallest that they resolve, or the residuals show finer detail.
pub(super) const FIRST_NODES: f64 = 44.0;
pub(super) const ZOOMS: [f64; 4] = [1.0, 2.0, 3.0, MOST_ZOOM];
pub(super) const MOST_ZOOM: f64 = 9.0;
const MAX_NODES: usize = 512;

pub(super) fn coarse_at(pools: &Pools, zoom: f64, runtime: Runtime) -> Result<Coarse> {
    let (x, limit) = (pools.x(), MAX_NODES.min((160.0 * zoom) as usize));
    Coarse::new(pools, Basis::new(x, bulk_span(x) / FIRST_NODES / zoom, limit), runtime)
}

/// Whether the nodes could be closer than they are at this zoom.
pub(super) fn can_zoom(pools: &Pools, coarse: &Coarse, zoom: f64) -> bool {
    zoom < MOST_ZOOM && coarse.basis.spacing < 1.5 * bulk_span(pools.x()) / FIRST_NODES / zoom
}

/// The pilot's values at the nodes.
pub(super) fn pilot(
    pools: &Pools,
    coarse: &Coarse,
    zoom: f64,
    runtime: Runtime,
) -> Result<DVector<f64>> {
    // Copies of a pool, and unequal weights, add less information than their sum suggests.
    let (mut total, mut first, mut second) = (0.0, 0.0, 0.0);
    for (pool, &weight) in pools.weights.iter().enumerate() {
        let part = weight * pools.variance(pool);
        (total, first, second) = (total + weight, first + part, second + weight * part);
    }
    let equations = NormalEquations {
        gram: coarse.between.clone(),
        results: coarse.results.clone(),
        squares: coarse.squares,
    };
    posterior_mean(
        &equations,
        &coarse.basis.nodes,
        pools.x(),
        total * first / second,
        // The first zoom needs priors as fine as the second's, or it would blunt a sharp peak.
        if zoom == ZOOMS[1] { ZOOMS[2] } else { zoom },
        runtime,
    )
}

/// Each pool's result less its mean of the pilot.
pub(super) fn pilot_residuals(pools: &Pools, runtime: Runtime) -> Result<Vec<f64>> {
    let (values, mut curve) = (&pools.sample.values, vec![0.0; pools.sample.values.len()]);
    for zoom in ZOOMS {
        let coarse = coarse_at(pools, zoom, runtime)?;
        let at_nodes = pilot(pools, &coarse, zoom, runtime)?;
        if !(can_zoom(pools, &coarse, zoom)
            && has_finer_detail(pools, &coarse.basis, at_nodes.as_slice(), runtime)?)
        {
            coarse.basis.add_interpolant(at_nodes.as_slice(), values, &mut curve);
            break;
        }
    }
    let means = pools.means(&curve, runtime)?;
    Ok(pools.results.iter().zip(means).map(|(result, mean)| result - mean).collect())
}
