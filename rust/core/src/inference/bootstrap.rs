//! Refitting a curve or a surface on resamples of its pools.

use ndarray::{Array2, ArrayView2};

use crate::curve::{self, Curve};
use crate::error::{Error, Result};
use crate::numeric::runtime::Runtime;
use crate::pooling::{Counts, Pooling, Resamples};
use crate::search::Search;
use crate::surface::{self, Surface};

/// What a bootstrap needs to know of a fit.
struct Refits<'a> {
    pooling: &'a Pooling,
    bandwidths: &'a [f64],
    /// How each resample's bandwidths are chosen, unless they stay fixed. The degree always does.
    reselect: Option<Search>,
    /// The number of values that each resample gives.
    width: usize,
}

impl Refits<'_> {
    /// Makes a row of values and a row of bandwidths for each resample. `choose` selects the
    /// bandwidths, and `refit` gives the values. They are NaN where either cannot be done.
    fn run(
        &self,
        resamples: Resamples,
        runtime: Runtime,
        choose: impl Fn(Search, &Counts, Runtime) -> Result<Vec<f64>> + Sync,
        refit: impl Fn(&[f64], Counts, Runtime) -> Result<Vec<f64>> + Sync,
    ) -> Result<(Array2<f64>, Array2<f64>)> {
        let fits = resamples.run(self.pooling.n_pools(), runtime, |counts, runtime| {
            let bandwidths = match self.reselect {
                Some(search) => if_determined(choose(
                    Search { choose_degree: false, ..search },
                    &counts,
                    runtime,
                ))?,
                None => Some(self.bandwidths.to_vec()),
            };
            let values = bandwidths
                .as_ref()
                .map_or(Ok(None), |bandwidths| if_determined(refit(bandwidths, counts, runtime)))?;
            Ok([values, bandwidths])
        })?;
        let table = |part: usize, width| {
            Array2::from_shape_fn((fits.len(), width), |(row, column)| {
                fits[row][part].as_ref().map_or(f64::NAN, |values| values[column])
            })
        };
        Ok((table(0, self.width), table(1, self.bandwidths.len())))
    }
}

/// A resample that does not determine the fit gives nothing, and the bootstrap goes on.
fn if_determined<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::NoBandwidth | Error::NotIdentified | Error::TermNotIdentified(_)) => Ok(None),
        other => other.map(Some),
    }
}

impl Curve {
    /// Each resample's curve at sorted points within the range of the data, followed by its
    /// coefficients, and each resample's bandwidth, which `reselect` chooses afresh.
    pub fn bootstrap(
        &self,
        x: &[f64],
        resamples: Resamples,
        reselect: Option<Search>,
        runtime: Runtime,
    ) -> Result<(Array2<f64>, Array2<f64>)> {
        let (sample, points) = (&self.sample, self.sample.scaled_points(x)?);
        let choose = |search, counts: &Counts, runtime: Runtime| {
            Ok(vec![
                curve::select(
                    sample,
                    self.settings,
                    Search { near: Some(self.bandwidth * sample.units.x), ..search },
                    None,
                    self.noise.clone(),
                    counts,
                    runtime,
                )?
                .bandwidth()?,
            ])
        };
        let refit = |bandwidths: &[f64], counts, runtime: Runtime| {
            let bandwidth = bandwidths[0] / sample.units.x;
            let curve = self.recounted(bandwidth, counts, runtime)?;
            let mut values = vec![0.0; points.len()];
            curve.evaluate(&points, 0, &mut values, runtime)?;
            let values = values.into_iter().map(|value| sample.scale.restore(value));
            Ok(values.chain(curve.coefficients()).collect())
        };
        let (bandwidths, width) =
            (&[self.bandwidth * sample.units.x], points.len() + sample.terms.ncols());
        Refits { pooling: sample, bandwidths, reselect, width }
            .run(resamples, runtime, choose, refit)
    }
}

impl Surface {
    /// Each resample's surface at the rows of `x`, and its bandwidths, which `reselect` chooses
    /// afresh.
    pub fn bootstrap(
        &self,
        x: ArrayView2<f64>,
        resamples: Resamples,
        reselect: Option<Search>,
        runtime: Runtime,
    ) -> Result<(Array2<f64>, Array2<f64>)> {
        let (cloud, settings) = (self.cloud(), self.settings());
        let choose = |search, counts: &Counts, runtime: Runtime| {
            surface::select(cloud, settings, search, None, counts, runtime)?.bandwidth()
        };
        let refit = |bandwidths: &[f64], counts, runtime: Runtime| {
            Self::counted(cloud, settings, bandwidths, counts, runtime)?.predict(x, runtime)
        };
        let (pooling, bandwidths) = (cloud.pooling(), self.bandwidths());
        Refits { pooling, bandwidths, reselect, width: x.nrows() }
            .run(resamples, runtime, choose, refit)
    }
}
