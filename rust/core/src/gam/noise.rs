//! How the noise in concentrations grows with their level.

use super::model::Model;
use super::passes::State;
use crate::error::Result;
use crate::numeric::runtime::Runtime;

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
            if importance[pool] == 0.0 {
                return 0.0;
            }
            importance[pool]
                / self.known_noise.as_ref().map_or(1.0, |known| known[pool])
                / pooling
                    .mean(pool, |person| self.own_share[person] * variance(state.means[person]))
        })
    }

    /// The likeliest power from 0 to 3, under a normal prior about 2, which is a constant
    /// coefficient of variation. The likelihood is Laplace's, since squared residuals would let one
    /// pool decide. A large study is thinned, as 12,500 pools fix the power well enough.
    pub(super) fn variance_power(
        &self,
        state: &State,
        residual_sizes: &[f64],
        importance: &[f64],
    ) -> f64 {
        const POWERS: usize = 13;
        let pooling = &self.pooling;
        let (mut sizes, mut logs, mut total) = ([1e-300; POWERS], [0.0; POWERS], 0.0);
        for pool in (0..self.z.len()).step_by(self.z.len().div_ceil(12_500)) {
            let mut variances = [0.0; POWERS];
            for person in pooling.places_of(pool) {
                let (step, mut part) = (
                    (state.means[person] + self.floor).sqrt().sqrt(),
                    pooling.share[person] * self.own_share[person],
                );
                variances
                    .iter_mut()
                    .for_each(|variance| (*variance, part) = (*variance + part, part * step));
            }
            let size = residual_sizes[pool];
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
}
