//! The paper's bootstrap: whole pools, drawn with replacement.

use ndarray::{Array2, ArrayView1};
use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

use crate::curve::Curve;
use crate::error::{Error, Result, ensure};
use crate::runtime::Runtime;
use crate::sample::{Counts, Sample};
use crate::search::{Search, select};

/// A run of consecutive resamples. Each depends on the key and its own number alone, so it is the
/// same in any batch, thread or process.
#[derive(Debug, Clone, Copy)]
pub struct Resamples {
    /// The seed of the whole bootstrap.
    pub key: u64,
    /// The number of the first resample.
    pub first: u64,
    /// How many there are.
    pub count: usize,
    /// How each resample's bandwidth is chosen, unless it stays fixed. The degree always does.
    pub reselect: Option<Search>,
}

/// How often each pool is drawn in one resample.
pub(crate) fn draw_counts(n_pools: usize, key: u64, number: u64) -> Counts {
    let mixed = SplitMix64::seed_from_u64(number).next_u64();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(key ^ mixed);
    let mut counts = vec![0.0; n_pools];
    (0..n_pools).for_each(|_| counts[rng.random_range(0..n_pools as u32) as usize] += 1.0);
    Counts(Some(counts))
}

impl Sample {
    /// The pools of one resample, by the caller's numbers, each as often as it is drawn.
    pub fn drawn_pools(&self, key: u64, number: u64) -> Vec<u32> {
        let counts = draw_counts(self.pools.len(), key, number);
        let copies = |(pool, &label)| std::iter::repeat_n(label, counts.of(pool) as usize);
        self.labels.iter().enumerate().flat_map(copies).collect()
    }
}

impl Curve {
    /// Each resample's curve at sorted points within the range of the data, and its bandwidth.
    /// A resample that cannot be fitted at all is NaN throughout.
    pub fn bootstrap(
        &self,
        x: &[f64],
        resamples: Resamples,
        runtime: Runtime,
    ) -> Result<(Array2<f64>, Vec<f64>)> {
        let (sample, points) = (&self.sample, self.sample.scaled_points(x)?);
        ensure(
            resamples.first.checked_add(resamples.count as u64).is_some(),
            "There are too many resamples.",
        )?;
        let refit = |number: u64, out: &mut [f64]| {
            let runtime = runtime.serial();
            let counts = draw_counts(sample.pools.len(), resamples.key, number);
            let mut bandwidth = self.bandwidth;
            if let Some(search) = resamples.reselect {
                let search = Search { choose_degree: false, ..search };
                bandwidth = select(sample, self.settings, search, None, &counts, runtime)?
                    .bandwidth()?
                    / sample.units.x;
            }
            Self::counted(sample, self.settings, bandwidth, counts, runtime)?
                .evaluate(&points, 0, out, runtime)?;
            Ok(bandwidth * sample.units.x)
        };
        let fits = runtime.map(resamples.count, |index| {
            let mut curve = vec![f64::NAN; points.len()];
            let bandwidth = match refit(resamples.first + index as u64, &mut curve) {
                Err(Error::NoBandwidth | Error::NotIdentified) if resamples.reselect.is_some() => {
                    f64::NAN
                }
                Err(Error::NotIdentified) => self.bandwidth * sample.units.x,
                other => other?,
            };
            curve.iter_mut().for_each(|value| *value = sample.units.restore(*value, 0));
            Ok((curve, bandwidth))
        })?;
        let mut curves = Array2::zeros((resamples.count, points.len()));
        for (mut row, (curve, _)) in curves.rows_mut().into_iter().zip(&fits) {
            row.assign(&ArrayView1::from(curve));
        }
        Ok((curves, fits.into_iter().map(|(_, bandwidth)| bandwidth).collect()))
    }
}
