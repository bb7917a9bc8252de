//! Where the true curve lies, by the additive model's engine.
//!
//! These limits owe nothing to the fit's bandwidth, so they hold where one bandwidth cannot follow
//! the curve, and they have no second polynomial to swing about beside an outlier.

use nalgebra::DVector;

use super::Pointwise;
use crate::curve::Curve;
use crate::error::{Error, Result};
use crate::gam::{Basis, Single};
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::bulk_span;
use crate::pooling::Study;

const FEWEST_NODES: f64 = 36.0;
const MOST_NODES: f64 = 240.0;
/// A covariate is skewed if its people reach so many times further on one side of their median.
const SKEWED: f64 = 5.0;

/// The posterior of the curve at sorted points. All is in the core's units.
pub(super) fn posterior(
    curve: &Curve,
    points: &[f64],
    terms: &[f64],
    is_thorough: bool,
    runtime: Runtime,
) -> Result<Vec<Pointwise>> {
    let sample = &curve.sample;
    let axis = axis(&sample.x);
    let x: &[f64] = &sample.x.iter().map(&axis).collect::<Vec<_>>();
    let span = bulk_span(x);
    let half_width = curve.bandwidth * curve.settings.kernel.half_width();
    let count = (2.5 * bulk_span(&sample.x) / half_width).clamp(FEWEST_NODES, MOST_NODES);
    let pools: Vec<i64> = sample.pool_of.iter().copied().map(i64::from).collect();
    let z: Vec<f64> = sample.pools.iter().map(|pool| pool.z).collect();
    // A straight line enters only through its pool means, so each member can carry their pool's.
    let by_person = |means: &[f64]| pools.iter().map(|&pool| means[pool as usize]).collect();
    let lines: Vec<Vec<f64>> = sample.terms.as_slice().chunks(z.len()).map(by_person).collect();
    let fit = Single {
        family: "gaussian",
        study: Study {
            pools: &pools,
            z: &z,
            volumes: sample.has_volumes.then_some(&sample.share[..]),
            weights: sample.has_weights.then_some(&sample.weight[..]),
        },
        x,
        terms: &lines,
        nodes: Basis::new(x, span / count, (1.6 * count) as usize).nodes,
        is_thorough,
        relative_variances: curve.noise.as_ref().map_or(&[], |noise| &noise.by_pool),
    }
    .fit(runtime)
    .map_err(|error| {
        if matches!(error, Error::TermNotIdentified(_)) { Error::NotIdentified } else { error }
    })?;

    let mut previous = DVector::repeat(fit.coefficients.len(), f64::NAN);
    let at = |point: &f64| {
        runtime.check()?;
        let row = fit.row(axis(point), terms);
        let image = &fit.uncertainty.covariance * &row;
        let standard_error = image.dot(&row).max(0.0).sqrt();
        let correlation = image.dot(&previous) / standard_error;
        let centre = row.dot(&fit.coefficients);
        previous = row / standard_error;
        let angle = correlation.abs().clamp(0.0, 1.0).acos();
        Ok(Pointwise { centre, standard_error, df: fit.uncertainty.df, skewness: 0.0, angle })
    };
    points.iter().map(at).collect()
}

/// The scale that the curve is modelled on. Where x has a long tail on one side, it is the shifted
/// logarithm that makes the people symmetric, so that the crowded end gets its share of detail.
fn axis(x: &[f64]) -> impl Fn(&f64) -> f64 + use<> {
    let quantile = |share: f64| x[(share * (x.len() - 1) as f64).round() as usize];
    let (first, last, median) =
        (x[0], x[x.len() - 1], quantile(0.5).midpoint(x[(x.len() - 1) / 2]));
    let (below, above) = (median - quantile(0.05), quantile(0.95) - median);
    let (short, long) = (below.min(above), below.max(above));
    let is_skewed = short > 0.0 && long > SKEWED * short;
    let (sign, reach) = if above > below { (1.0, median - first) } else { (-1.0, last - median) };
    let offset = (short * long / (long - short)).max(1.001 * reach);
    move |&x| if is_skewed { sign * (sign * (x - median) / offset).ln_1p() } else { x }
}
