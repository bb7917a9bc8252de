//! Refitting a curve or a surface on resamples of its pools.

use ndarray::{Array2, ArrayView2};

use crate::backfit::{Pools, Together};
use crate::curve::{self, Curve, Fitted};
use crate::error::{Error, Result};
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::LANES;
use crate::pooling::{Counts, Resamples};
use crate::search::Search;
use crate::surface::{self, Surface};

/// What a bootstrap needs to know of a fit.
struct Refits<'a> {
    bandwidths: &'a [f64],
    /// How each resample's bandwidths are chosen, unless they stay fixed. The degree always does.
    reselect: Option<Search>,
    /// The number of values that each resample gives.
    width: usize,
}

/// A resample's values and its bandwidths, wherever they can be found.
type Refit = [Option<Vec<f64>>; 2];

impl Refits<'_> {
    /// One resample on its own. `choose` selects the bandwidths, and `refit` gives the values.
    fn alone(
        &self,
        counts: Counts,
        choose: impl Fn(Search, &Counts) -> Result<Vec<f64>>,
        refit: impl Fn(&[f64], Counts) -> Result<Vec<f64>>,
    ) -> Result<Refit> {
        let bandwidths = match self.reselect {
            Some(search) => {
                if_determined(choose(Search { choose_degree: false, ..search }, &counts))?
            }
            None => Some(self.bandwidths.to_vec()),
        };
        let values = bandwidths
            .as_ref()
            .map_or(Ok(None), |bandwidths| if_determined(refit(bandwidths, counts)))?;
        Ok([values, bandwidths])
    }

    /// A row of values and a row of bandwidths for each resample, with NaN where there are none.
    fn tables(&self, fits: &[Refit]) -> (Array2<f64>, Array2<f64>) {
        let table = |part: usize, width| {
            Array2::from_shape_fn((fits.len(), width), |(row, column)| {
                fits[row][part].as_ref().map_or(f64::NAN, |values| values[column])
            })
        };
        (table(0, self.width), table(1, self.bandwidths.len()))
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
        let (bandwidth, n_pools) = (self.bandwidth * sample.units.x, sample.n_pools());
        let width = points.len() + sample.terms.ncols();
        let refits = Refits { bandwidths: &[bandwidth], reselect, width };
        let alone = |counts, runtime: Runtime| {
            let choose = |search, counts: &Counts| {
                let (search, noise) =
                    (Search { near: Some(bandwidth), ..search }, self.noise.clone());
                let found =
                    curve::select(sample, self.settings, search, None, noise, counts, runtime)?;
                Ok(vec![found.bandwidth()?])
            };
            refits.alone(counts, choose, |bandwidths, counts| {
                let curve = self.recounted(bandwidths[0] / sample.units.x, counts, runtime)?;
                let mut values = vec![0.0; points.len()];
                curve.evaluate(&points, 0, &mut values, runtime)?;
                let values = values.into_iter().map(|value| sample.scale.restore(value));
                Ok(values.chain(curve.coefficients()).collect())
            })
        };

        let pools;
        let together = match (&self.fitted, reselect) {
            (Fitted::Backfit(backfit), None) => {
                pools = Pools::with_noise(sample, Counts::default(), self.noise.clone(), runtime)?;
                Together::new(&pools, backfit, &points, runtime)?
            }
            _ => None,
        };
        let Some(together) = together else {
            return Ok(refits.tables(&resamples.run(n_pools, runtime, alone)?));
        };
        let fits = resamples.run_in_tasks(LANES, runtime, |task, runtime| {
            let counts = Vec::from_iter((0..task.count).map(|index| task.counts(n_pools, index)));
            let solved = together.solve(&counts, runtime)?;
            let finish = |(found, counts): (Option<Vec<f64>>, Counts)| {
                let Some(mut values) = found else { return alone(counts, runtime) };
                let (curve, coefficients) = values.split_at_mut(points.len());
                curve.iter_mut().for_each(|value| *value = sample.scale.restore(*value));
                coefficients.iter_mut().for_each(|value| *value *= sample.scale.unit);
                Ok([Some(values), Some(vec![bandwidth])])
            };
            solved.into_iter().zip(counts).map(finish).collect()
        })?;
        Ok(refits.tables(&fits))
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
        let refits = Refits { bandwidths: self.bandwidths(), reselect, width: x.nrows() };
        let fits = resamples.run(cloud.pooling().n_pools(), runtime, |counts, runtime| {
            let choose = |search, counts: &Counts| {
                surface::select(cloud, settings, search, None, counts, runtime)?.bandwidth()
            };
            refits.alone(counts, choose, |bandwidths, counts| {
                Self::counted(cloud, settings, bandwidths, counts, runtime)?.predict(x, runtime)
            })
        })?;
        Ok(refits.tables(&fits))
    }
}
