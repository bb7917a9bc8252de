//! The paper's bootstrap: whole pools, drawn with replacement.

use ndarray::Array2;
use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

use crate::curve::{Curve, select};
use crate::error::{Error, Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::sample::{Counts, Sample};
use crate::search::Search;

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

impl Resamples {
    /// Makes a row of `width` values and a row of bandwidths for each resample. `choose` selects
    /// the bandwidths, and `refit` gives the values. They are NaN where either cannot be done.
    pub(crate) fn run(
        self,
        sample: &Sample,
        fixed: &[f64],
        width: usize,
        runtime: Runtime,
        choose: impl Fn(Search, &Counts, Runtime) -> Result<Vec<f64>> + Sync,
        refit: impl Fn(&[f64], Counts, Runtime) -> Result<Vec<f64>> + Sync,
    ) -> Result<(Array2<f64>, Array2<f64>)> {
        ensure(
            self.first.checked_add(self.count as u64).is_some(),
            "There are too many resamples.",
        )?;
        let possible = |outcome: Result<Vec<f64>>| match outcome {
            Err(Error::NoBandwidth | Error::NotIdentified | Error::TermNotIdentified(_)) => {
                Ok(None)
            }
            other => other.map(Some),
        };
        let fits = runtime.map(self.count, |index| {
            let counts = draw_counts(sample.pools.len(), self.key, self.first + index as u64);
            let bandwidths = match self.reselect {
                Some(search) => possible(choose(
                    Search { choose_degree: false, ..search },
                    &counts,
                    runtime.serial(),
                ))?,
                None => Some(fixed.to_vec()),
            };
            let values = bandwidths.as_ref().map_or(Ok(None), |bandwidths| {
                possible(refit(bandwidths, counts, runtime.serial()))
            })?;
            Ok([values, bandwidths])
        })?;
        let table = |part: usize, width| {
            Array2::from_shape_fn((self.count, width), |(row, column)| {
                fits[row][part].as_ref().map_or(f64::NAN, |values| values[column])
            })
        };
        Ok((table(0, width), table(1, fixed.len())))
    }
}

impl Curve {
    /// Each resample's curve at sorted points within the range of the data, followed by its
    /// coefficients, and each resample's bandwidth.
    pub fn bootstrap(
        &self,
        x: &[f64],
        resamples: Resamples,
        runtime: Runtime,
    ) -> Result<(Array2<f64>, Array2<f64>)> {
        let (sample, points) = (&self.sample, self.sample.scaled_points(x)?);
        let choose = |search, counts: &Counts, runtime: Runtime| {
            Ok(vec![select(sample, self.settings, search, None, counts, runtime)?.bandwidth()?])
        };
        let refit = |bandwidth: &[f64], counts, runtime: Runtime| {
            let curve = Self::counted(
                sample,
                self.settings,
                bandwidth[0] / sample.units.x,
                counts,
                runtime,
            )?;
            let mut values = vec![0.0; points.len()];
            curve.evaluate(&points, 0, &mut values, runtime)?;
            Ok(values
                .into_iter()
                .map(|value| sample.units.restore(value, 0))
                .chain(curve.coefficients())
                .collect())
        };
        resamples.run(
            sample,
            &[self.bandwidth * sample.units.x],
            points.len() + sample.terms.ncols(),
            runtime,
            choose,
            refit,
        )
    }
}
