//! Far residuals, where results have a long tail.
//!
//! One person with an enormous value would pass for a sharp peak in a curve. So the curves see
//! winsorised residuals, and what was cut off is given back through the other terms.
//!
//! That would bias a curve where the tail is longer than elsewhere, since what was cut off there
//! would be given back everywhere. So a pool's bound is raised if its neighbours are noisy too.

mod neighbourhoods;

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::Model;
use crate::error::{Error, Result};
use crate::gam::families::Working;
use crate::gam::terms::Prior;
pub(super) use neighbourhoods::Neighbourhoods;

/// A residual is far at so many standard deviations, in a study of up to so many pools. Both were
/// tuned on the analytes that `benches/populations.py` sets aside for tuning.
const FAR: (f64, f64) = (3.0, 300.0);
/// A standard deviation of normal noise, over the mean size of its residuals.
const NORMAL_SPREAD: f64 = 1.25;
/// Over this range of z-scores for local noise, a bound grows by up to this factor. They were tuned
/// on the same analytes, whose errors they leave as they were, and on `benches/local_skew.py`.
const NOISIER: Range<f64> = 2.0..5.0;
const MOST_RAISED: f64 = 10.0;
/// In those z-scores no residual counts for more than so many usual ones, so that a few enormous
/// values cannot vouch for each other.
const LARGEST_SIZE: f64 = 3.0;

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
    let most = |pool: usize| {
        bound * (importance[pool] / (weights[pool] * working.information(pool))).sqrt()
    };
    let is_far = |&pool: &usize| importance[pool] > 0.0 && residuals[pool].abs() > most(pool);
    let far = Vec::from_iter((0..residuals.len()).filter(is_far));
    if far.is_empty() {
        return None;
    }
    let mut winsorised = residuals.clone();
    for (&pool, z) in far.iter().zip(local_noise(model, tail, size, importance, &far)) {
        let along = (z - NOISIER.start) / (NOISIER.end - NOISIER.start);
        let most = most(pool) * MOST_RAISED.powf(along.clamp(0.0, 1.0));
        winsorised[pool] = winsorised[pool].min(most).max(-most);
    }
    (winsorised != *residuals).then_some(winsorised)
}

/// For some pools, a z-score for their neighbours' being noisier than others. `sizes` are those of
/// all the Pearson residuals, whose mean is `usual`.
fn local_noise(
    model: &Model,
    sizes: &[f64],
    usual: f64,
    importance: &[f64],
    pools: &[usize],
) -> Vec<f64> {
    let mut largest = vec![0.0; pools.len()];
    // `backfit` wants only the shape of its noise, and not an unbiased mean.
    if !model.stands_alone {
        return largest;
    }
    let total: f64 = importance.iter().sum();
    let capped = || sizes.iter().map(|size| (size / usual).min(LARGEST_SIZE)).zip(importance);
    let mean = capped().map(|(size, own)| own * size).sum::<f64>() / total;
    let variance = capped().map(|(size, own)| own * (size - mean).powi(2)).sum::<f64>() / total;
    let factor = variance.max(1e-12).sqrt().recip();
    let scores = Vec::from_iter(capped().map(|(size, own)| own * (size - mean) * factor));
    for each in model.neighbourhoods.get_or_init(|| Neighbourhoods::of_all(&model.rows)) {
        let found = each.z_scores(&model.rows, &scores, pools);
        largest.iter_mut().zip(found).for_each(|(largest, z)| *largest = z.max(*largest));
    }
    largest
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
