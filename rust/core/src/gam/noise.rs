//! How the noise in concentrations grows with their level, and what is done about its long tail.

use nalgebra::{DMatrix, DVector};

use super::model::{Model, Row, State};
use crate::error::{Error, Result};
use crate::numeric::runtime::Runtime;

/// A residual is far at so many standard deviations, in a study of up to 300 pools. For normal
/// noise, a standard deviation is 1.25 times the mean size of a residual.
const FAR: f64 = 3.0;

/// The level under which the noise stops shrinking with the mean. Negative readings show noise
/// that remains at zero, and without a floor a stretch of zeros would have infinite weight.
pub(super) fn noise_floor(z: &[f64]) -> f64 {
    let negative = z.iter().filter(|&&z| z < 0.0);
    let least = z.iter().copied().filter(|&z| z > 0.0).fold(1.0, f64::min);
    let has_zeros = z.iter().any(|&z| z <= 0.0);
    let of_negatives = -negative.clone().sum::<f64>() / negative.count().max(1) as f64;
    least.max(1e-12) * if has_zeros { 0.5 } else { 1e-3 } + of_negatives
}

impl Model {
    /// Each pool's importance over its variance, which is sum v^2 (mu + floor)^power.
    pub(super) fn weights(
        &self,
        state: &State,
        power: f64,
        importance: &[f64],
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let pooling = &self.pooling;
        let variance = |mean: f64| if power == 0.0 { 1.0 } else { (mean + self.floor).powf(power) };
        self.by_pool(runtime, |pool| {
            importance[pool]
                / self.known_noise.as_ref().map_or(1.0, |known| known[pool])
                / pooling.mean(pool, |person| pooling.share[person] * variance(state.means[person]))
        })
    }

    /// The likeliest power from 0 to 3, under a normal prior about 2, which is a constant
    /// coefficient of variation. The likelihood is Laplace's, since squared residuals would let one
    /// pool decide. A large study is thinned, as 50,000 people fix the power well enough.
    pub(super) fn variance_power(&self, state: &State, importance: &[f64]) -> f64 {
        const POWERS: usize = 13;
        let pooling = &self.pooling;
        let (mut sizes, mut logs, mut total) = ([1e-300; POWERS], [0.0; POWERS], 0.0);
        for pool in (0..self.z.len()).step_by(pooling.n_people().div_ceil(50_000)) {
            let mut variances = [0.0; POWERS];
            for person in pooling.places_of(pool) {
                let (step, mut part) = (
                    (state.means[person] + self.floor).sqrt().sqrt(),
                    pooling.share[person].powi(2),
                );
                variances
                    .iter_mut()
                    .for_each(|variance| (*variance, part) = (*variance + part, part * step));
            }
            let size = (self.z[pool] - state.fitted[pool]).abs();
            for k in 0..POWERS {
                sizes[k] += importance[pool] * size / variances[k].sqrt();
                logs[k] += importance[pool] * variances[k].ln();
            }
            total += importance[pool];
        }
        let power = |k: usize| k as f64 / 4.0;
        let losses: [f64; POWERS] = std::array::from_fn(|k| {
            total * sizes[k].ln() + 0.5 * logs[k] + 0.5 * (power(k) - 2.0).powi(2)
        });
        // The least of the parabola through the best three.
        let best = (1..POWERS - 1).min_by(|&a, &b| losses[a].total_cmp(&losses[b])).unwrap_or(1);
        let [left, middle, right] = [losses[best - 1], losses[best], losses[best + 1]];
        let shift = 0.5 * (left - right) / (left + right - 2.0 * middle).max(1e-12);
        (power(best) + shift / 4.0).clamp(0.0, 3.0)
    }

    pub(super) fn residuals(&self, state: &State) -> Vec<f64> {
        self.z.iter().zip(&state.fitted).map(|(z, fitted)| z - fitted).collect()
    }

    /// The residuals with the far ones cut short, and each of those pools with what it lost.
    ///
    /// One person with an enormous value would otherwise pass for a sharp peak in a curve. The limit
    /// grows with the number of pools, so that a large study still estimates the mean itself.
    pub(super) fn tamed_residuals(
        &self,
        state: &State,
        weights: &[f64],
        importance: &[f64],
    ) -> (Vec<f64>, Vec<(usize, f64)>) {
        let (mut residuals, mut excesses) = (self.residuals(state), Vec::new());
        if self.family.is_linear() || self.curves.is_empty() {
            return (residuals, excesses);
        }
        let pools = (0..residuals.len()).filter(|&pool| importance[pool] > 0.0);
        let precision = |pool: usize| (weights[pool] / importance[pool]).sqrt();
        let total: f64 = importance.iter().sum();
        let size = pools
            .clone()
            .map(|pool| importance[pool] * precision(pool) * residuals[pool].abs())
            .sum::<f64>()
            / total;
        let limit = FAR * 1.25 * size * (total / 300.0).max(1.0).powf(0.25);
        for pool in pools {
            let most = limit / precision(pool);
            if residuals[pool].abs() > most {
                let kept = most.copysign(residuals[pool]);
                excesses.push((pool, residuals[pool] - kept));
                residuals[pool] = kept;
            }
        }
        (residuals, excesses)
    }

    /// The change that fits what was cut off with the terms that are not smooths. So the overall
    /// level, categories and straight lines solve their equations for the results as they are.
    pub(super) fn absorb(
        &self,
        state: &State,
        weights: &[f64],
        excesses: &[(usize, f64)],
        gram: &DMatrix<f64>,
    ) -> Result<DVector<f64>> {
        let (mut row, mut scores) = (Row::new(gram.nrows()), DVector::zeros(gram.nrows()));
        for &(pool, excess) in excesses {
            self.fill_row(state, pool, &mut row);
            row.entries()
                .for_each(|(column, value)| scores[column] += weights[pool] * excess * value);
        }
        let blocks = &self.predictor.blocks;
        let is_curved = |input: usize| {
            blocks.iter().any(|placed| placed.block.axes.iter().any(|axis| axis.input == input))
        };
        let columns: Vec<usize> = (blocks.iter())
            .filter(|placed| {
                placed.bases.is_empty()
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
        for (&column, value) in columns.iter().zip(&own.solve(&scores.select_rows(&columns))) {
            change[column] = *value;
        }
        Ok(change)
    }
}
