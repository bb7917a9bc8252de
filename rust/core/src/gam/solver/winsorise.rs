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
use crate::numeric::cholesky::Cholesky;
use crate::numeric::simd::*;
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

/// What says how far a pool's residual is, in each of some lanes. See [`Working`].
#[derive(Clone, Copy)]
pub(super) struct Spreads<'a, const COUNT: usize> {
    pub weights: &'a [[f64; COUNT]],
    pub information: &'a [f64],
    pub tail: &'a [[f64; COUNT]],
    pub importance: &'a [[f64; COUNT]],
}

/// The residuals with the far ones winsorised, if any is far.
pub(super) fn winsorise(model: &Model, working: &Working, importance: &[f64]) -> Option<Vec<f64>> {
    let Working { weights, residuals, information, tail, .. } = working;
    let [weights, tail, importance] = [weights, tail, importance].map(|it| it.as_chunks::<1>().0);
    let mut winsorised = if tail.is_empty() { return None } else { residuals.clone() };
    let spreads = Spreads { weights, information, tail, importance };
    winsorise_in_place(model, spreads, winsorised.as_chunks_mut().0);
    (winsorised != *residuals).then_some(winsorised)
}

/// Winsorises the far residuals in each lane.
pub(super) fn winsorise_in_place<const COUNT: usize>(
    model: &Model,
    spreads: Spreads<COUNT>,
    residuals: &mut [[f64; COUNT]],
) {
    let Spreads { weights, information, tail, importance } = spreads;
    if tail.is_empty() || model.curves.is_empty() {
        return;
    }
    with_wide_simd!(_simd => {
        let total = weighted_sum(importance, |_, _| 1.0);
        let sum = weighted_sum(importance, |pool, lane| tail[pool][lane]);
        let size: [f64; COUNT] = each_lane(|lane| sum[lane] / total[lane]);
        // The bound grows with the number of pools, so a large study estimates the mean itself.
        let growth = |lane: usize| (total[lane] / FAR.1).max(1.0).sqrt().sqrt();
        let bound: [f64; COUNT] = each_lane(|lane| FAR.0 * NORMAL_SPREAD * size[lane] * growth(lane));
        let share = |pool: usize| information.get(pool).copied().unwrap_or(1.0);
        let mut far = Vec::new();
        for (pool, residuals) in residuals.iter().enumerate() {
            let (weights, importance, mut is_far) = (&weights[pool], &importance[pool], false);
            for lane in 0..COUNT {
                let square = weights[lane] * share(pool) * residuals[lane] * residuals[lane];
                is_far |= square > importance[lane] * bound[lane] * bound[lane];
            }
            far.extend(is_far.then_some(pool));
        }
        for (&pool, z) in far.iter().zip(local_noise(model, spreads, (size, total), &far)) {
            for lane in (0..COUNT).filter(|&lane| importance[pool][lane] > 0.0) {
                let variance = importance[pool][lane] / (weights[pool][lane] * share(pool));
                let along = (z[lane] - NOISIER.start) / (NOISIER.end - NOISIER.start);
                let raised = if along > 0.0 { MOST_RAISED.powf(along.min(1.0)) } else { 1.0 };
                let most = bound[lane] * variance.sqrt() * raised;
                residuals[pool][lane] = residuals[pool][lane].min(most).max(-most);
            }
        }
    });
}

#[inline(always)]
fn weighted_sum<const COUNT: usize>(
    weights: &[[f64; COUNT]],
    value: impl Fn(usize, usize) -> f64,
) -> [f64; COUNT] {
    let mut sum = [0.0; COUNT];
    for (pool, weights) in weights.iter().enumerate() {
        sum = each_lane(|lane| sum[lane] + weights[lane] * value(pool, lane));
    }
    sum
}

/// For some pools, a z-score for their neighbours' being noisier than others. `usual` is the mean
/// size of the Pearson residuals, and `total` the sum of the importance.
#[inline(always)]
fn local_noise<const COUNT: usize>(
    model: &Model,
    Spreads { tail, importance, .. }: Spreads<COUNT>,
    (usual, total): ([f64; COUNT], [f64; COUNT]),
    pools: &[usize],
) -> Vec<[f64; COUNT]> {
    let mut largest = vec![[0.0; COUNT]; pools.len()];
    // `backfit` wants only the shape of its noise, and not an unbiased mean.
    if !model.stands_alone || pools.is_empty() {
        return largest;
    }
    let mut scores = tail.to_vec();
    for sizes in &mut scores {
        *sizes = each_lane(|lane| sizes[lane].min(LARGEST_SIZE * usual[lane]));
    }
    let sum = weighted_sum(importance, |pool, lane| scores[pool][lane]);
    let mean: [f64; COUNT] = each_lane(|lane| sum[lane] / total[lane]);
    let squares = weighted_sum(importance, |pool, lane| (scores[pool][lane] - mean[lane]).powi(2));
    let factor: [f64; COUNT] =
        each_lane(|lane| (squares[lane] / total[lane]).sqrt().max(1e-6 * usual[lane]).recip());
    for (sizes, own) in scores.iter_mut().zip(importance) {
        *sizes = each_lane(|lane| own[lane] * (sizes[lane] - mean[lane]) * factor[lane]);
    }
    for each in model.neighbourhoods.get_or_init(|| Neighbourhoods::of_all(&model.rows)) {
        each.raise_to_z_scores(&model.rows, &scores, pools, &mut largest);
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
    let (columns, factor) = given_back(model, gram).ok_or(Error::NotIdentified)?;
    let mut change = DVector::zeros(gram.nrows());
    for (&column, value) in columns.iter().zip(&factor.solve(excess.select_rows(&columns))) {
        change[column] = *value;
    }
    Ok(change)
}

/// The blocks of those terms. Each has one entry in a row, at its own position.
pub(super) fn given_blocks(model: &Model) -> Vec<usize> {
    let blocks = &model.rows.predictor.blocks;
    let is_curved = |input: usize| {
        blocks.iter().any(|placed| placed.block.axes.iter().any(|axis| axis.input == input))
    };
    let is_given = |&at: &usize| !blocks[at].block.factors.iter().any(|own| is_curved(own.input));
    (0..model.rows.predictor.flat_width()).filter(is_given).collect()
}

/// Their columns, and the factor of their part of the Gram matrix.
pub(super) fn given_back(model: &Model, gram: &DMatrix<f64>) -> Option<(Vec<usize>, Cholesky)> {
    let columns_of = |block: usize| model.rows.predictor.blocks[block].columns.clone();
    let columns = Vec::from_iter(given_blocks(model).into_iter().flat_map(columns_of));
    let factor = Cholesky::new(gram.select_rows(&columns).select_columns(&columns))?;
    Some((columns, factor))
}
