//! Far residuals, where results have a long tail.
//!
//! One person with an enormous value would pass for a sharp peak in a curve. So the curves see
//! winsorised residuals, and what was cut off is given back through the other terms.

use nalgebra::{DMatrix, DVector};

use super::Model;
use crate::error::{Error, Result};
use crate::gam::families::Working;
use crate::gam::terms::Prior;

/// A residual is far at so many standard deviations, in a study of up to so many pools. Both were
/// tuned on the analytes that `benches/populations.py` sets aside for tuning.
const FAR: (f64, f64) = (3.0, 300.0);
/// A standard deviation of normal noise, over the mean size of its residuals.
const NORMAL_SPREAD: f64 = 1.25;

/// The residuals with the far ones winsorised, if any is far.
pub(super) fn winsorise(model: &Model, working: &Working, importance: &[f64]) -> Option<Vec<f64>> {
    let Working { weights, residuals, tail, .. } = working;
    if tail.is_empty() || model.curves.is_empty() {
        return None;
    }
    let total: f64 = importance.iter().sum();
    let size = tail.iter().zip(importance).map(|(size, own)| own * size).sum::<f64>() / total;
    // The bound grows with the number of pools, so a large study estimates the mean itself.
    let bound = FAR.0 * NORMAL_SPREAD * size * (total / FAR.1).max(1.0).powf(0.25);
    let mut winsorised = residuals.clone();
    for pool in (0..winsorised.len()).filter(|&pool| importance[pool] > 0.0) {
        let most = bound * (importance[pool] / (weights[pool] * working.information(pool))).sqrt();
        winsorised[pool] = winsorised[pool].min(most).max(-most);
    }
    (winsorised != *residuals).then_some(winsorised)
}

/// The change that fits what was cut off, whose X'W times it is `excess`, with the terms that are
/// not smooths. So the overall level, categories and straight lines solve their equations for the
/// results as they are.
pub(super) fn give_back(
    model: &Model,
    gram: &DMatrix<f64>,
    excess: &DVector<f64>,
) -> Result<DVector<f64>> {
    let blocks = &model.rows.predictor.blocks;
    let is_curved = |input: usize| {
        blocks.iter().any(|placed| placed.block.axes.iter().any(|axis| axis.input == input))
    };
    let columns: Vec<usize> = (blocks.iter())
        .filter(|placed| {
            placed.block.prior == Prior::Flat
                && !placed.block.factors.iter().any(|factor| is_curved(factor.input))
        })
        .flat_map(|placed| placed.columns.clone())
        .collect();
    let own = gram
        .select_rows(&columns)
        .select_columns(&columns)
        .cholesky()
        .ok_or(Error::NotIdentified)?;
    let mut change = DVector::zeros(gram.nrows());
    for (&column, value) in columns.iter().zip(&own.solve(&excess.select_rows(&columns))) {
        change[column] = *value;
    }
    Ok(change)
}
