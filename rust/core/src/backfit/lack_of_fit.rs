//! Noticing detail that is too fine for the nodes.
//!
//! A curve that swings faster than the nodes are spaced looks flat to the coarse system, which
//! would then choose a wide bandwidth. The residuals give it away: neighbours in x share a sign.

use super::pools::Pools;
use crate::error::Result;
use crate::gam::Basis;
use crate::numeric::runtime::Runtime;

/// People are put in so many equal bins by x, and in a quarter as many.
const BINS: usize = 512;
/// The standard normal value above which the residuals are taken to hold detail.
const CRITICAL: f64 = 5.0;

/// Whether residuals from the curve at the nodes add up within bins by more than chance allows.
pub(super) fn has_finer_detail(
    pools: &Pools,
    basis: &Basis,
    curve: &[f64],
    runtime: Runtime,
) -> Result<bool> {
    let sample = &pools.sample;
    let mut fitted = vec![0.0; sample.values.len()];
    basis.add_interpolant(curve, &sample.values, &mut fitted);
    let means = pools.means(&fitted, runtime)?;
    let scale = BINS as f64 / sample.x.len() as f64;
    let verdicts = runtime.map(2, |coarsening| {
        let bin_of = |person: u32| (f64::from(person) * scale) as usize >> (2 * coarsening);
        // For each bin, the sums of the pools' summands, of their squares and of their fourth
        // powers.
        let mut bins = [[0.0; 3]; BINS];
        for (number, pool) in sample.pools.iter().enumerate() {
            let residual = (pools.results[number] - means[number]) * pools.weights[number]
                / pool.range().len() as f64;
            for together in
                sample.member_person[pool.range()].chunk_by(|&a, &b| bin_of(a) == bin_of(b))
            {
                let (sums, summand) =
                    (&mut bins[bin_of(together[0])], residual * together.len() as f64);
                (sums[0], sums[1], sums[2]) =
                    (sums[0] + summand, sums[1] + summand * summand, sums[2] + summand.powi(4));
            }
        }
        // The sum of products of different pools' summands, and its variance if they are
        // independent.
        let products: f64 = bins.iter().map(|[sum, squares, _]| sum * sum - squares).sum();
        let variance: f64 =
            bins.iter().map(|[_, squares, fourths]| 2.0 * (squares * squares - fourths)).sum();
        Ok(variance > 1e-30 && products > CRITICAL * variance.sqrt())
    })?;
    Ok(verdicts.contains(&true))
}
