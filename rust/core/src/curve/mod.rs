//! A fitted curve, which can be evaluated anywhere.

mod selection;

use std::sync::Arc;

pub use selection::cross_validate;
pub(crate) use selection::select;

use crate::backfit::{Adjustment, Backfit, Noise, Pools};
use crate::error::{Result, ensure};
use crate::local::{Evaluator, with_regressors};
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted;
use crate::paper::{Smoother, with_estimator};
use crate::pooling::Counts;
use crate::sample::Sample;
use crate::settings::{Method, Settings};

/// An estimator on a sample, at one bandwidth.
#[derive(Debug)]
pub struct Curve {
    pub(crate) sample: Arc<Sample>,
    pub(crate) settings: Settings,
    /// In the core's units.
    pub(crate) bandwidth: f64,
    pub(crate) noise: Option<Arc<Noise>>,
    pub(crate) fitted: Fitted,
}

#[derive(Debug)]
pub(crate) enum Fitted {
    Paper(Smoother),
    Backfit(Backfit),
}

impl Curve {
    /// Fits a curve. Only `backfit` uses the noise, which must belong to the sample.
    pub fn new(
        sample: &Arc<Sample>,
        settings: Settings,
        bandwidth: f64,
        noise: Option<Arc<Noise>>,
        runtime: Runtime,
    ) -> Result<Self> {
        settings.check()?;
        let bandwidth = sample.scaled_bandwidth(bandwidth)?;
        let mut curve =
            Self::counted(sample, settings, bandwidth, noise, Counts::default(), runtime)?;
        if let Fitted::Paper(Smoother::Product(product)) = &mut curve.fitted {
            product.save_checkpoints(bandwidth, runtime)?;
        }
        Ok(curve)
    }

    /// Fits counted pools, with the bandwidth in the core's units.
    fn counted(
        sample: &Arc<Sample>,
        settings: Settings,
        bandwidth: f64,
        noise: Option<Arc<Noise>>,
        counts: Counts,
        runtime: Runtime,
    ) -> Result<Self> {
        let fitted = match settings.method {
            Method::Backfit => Fitted::Backfit(Backfit::new(
                &Pools::with_noise(sample, counts, noise.clone(), runtime)?,
                settings,
                bandwidth,
                runtime,
            )?),
            _ => Fitted::Paper(Smoother::new(sample, settings, counts, bandwidth, runtime)?),
        };
        Ok(Self { sample: Arc::clone(sample), settings, bandwidth, noise, fitted })
    }

    /// The same estimator on other counts of the pools.
    pub(crate) fn recounted(
        &self,
        bandwidth: f64,
        counts: Counts,
        runtime: Runtime,
    ) -> Result<Self> {
        Self::counted(&self.sample, self.settings, bandwidth, self.noise.clone(), counts, runtime)
    }

    pub(crate) fn adjustment(&self) -> Option<&Adjustment> {
        match &self.fitted {
            Fitted::Backfit(backfit) => backfit.adjustment.as_ref(),
            Fitted::Paper(_) => None,
        }
    }

    /// The coefficient of each linear term.
    pub fn coefficients(&self) -> Vec<f64> {
        let scaled = self.adjustment().into_iter().flat_map(|adjustment| &adjustment.coefficients);
        scaled.map(|coefficient| coefficient * self.sample.units.z.unit).collect()
    }

    /// The bandwidth at a point, which `backfit` widens where the data are sparse.
    pub fn bandwidth_at(&self, x: f64) -> f64 {
        let unit = self.sample.units.x;
        match &self.fitted {
            Fitted::Backfit(backfit) => {
                unit * backfit.windows.widening.bandwidth(x / unit, self.bandwidth)
            }
            Fitted::Paper(_) => unit * self.bandwidth,
        }
    }

    /// The stretches of x in which the bandwidth is widened.
    pub fn widened(&self) -> Vec<(f64, f64)> {
        let Fitted::Backfit(backfit) = &self.fitted else { return Vec::new() };
        let (unit, (low, high)) = (self.sample.units.x, self.sample.range());
        backfit
            .windows
            .widened
            .iter()
            .map(|&(from, to)| ((from * unit).max(low), (to * unit).min(high)))
            .collect()
    }

    /// The data behind the curve.
    pub fn sample(&self) -> &Sample {
        &self.sample
    }

    /// Writes a derivative of the curve at points in any order. It is NaN where the fit is
    /// undefined, outside the range of the data, and at NaN.
    pub fn predict(
        &self,
        x: &[f64],
        derivative: usize,
        out: &mut [f64],
        runtime: Runtime,
    ) -> Result<()> {
        ensure(derivative <= self.settings.degree, "derivative cannot exceed the degree.")?;
        ensure(x.len() == out.len(), "x and out differ in length.")?;
        let (units, (low, high)) = (self.sample.units, self.sample.range());
        // Each piece is sorted and swept alone. It is long enough to pay for passing the data.
        let piece = self.sample.values.len().clamp(1 << 16, 1 << 20);
        runtime.for_pieces(out, piece, |offset, out| {
            let inside =
                x[offset..][..out.len()].iter().zip(0..).filter(|(x, _)| (low..=high).contains(x));
            let mut order = Vec::with_capacity(out.len());
            order.extend(inside.map(|(x, position)| (x / units.x, position)));
            let order = sorted::sort(order, runtime.serial())?;
            let points: Vec<f64> = order.iter().map(|&(point, _)| point).collect();
            let mut values = vec![0.0; points.len()];
            self.evaluate(&points, derivative, &mut values, runtime)?;
            out.fill(f64::NAN);
            for (&(_, position), value) in order.iter().zip(values) {
                out[position as usize] = units.restore(value, derivative);
            }
            Ok(())
        })
    }

    /// Writes a derivative of the curve at sorted points, all in the core's units.
    pub(crate) fn evaluate(
        &self,
        points: &[f64],
        derivative: usize,
        out: &mut [f64],
        runtime: Runtime,
    ) -> Result<()> {
        match &self.fitted {
            Fitted::Backfit(backfit) => {
                backfit.windows.smooth(&backfit.smoother, points, derivative, out, runtime)
            }
            Fitted::Paper(smoother) => with_estimator!(smoother, estimator => {
                let mut evaluator = Evaluator::new(estimator, self.bandwidth, derivative, runtime);
                with_regressors!(self.settings.n_regressors(), P => {
                    evaluator.evaluate::<P>(points, out)
                })
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::local::kernel::Kernel;
    use crate::numeric::simd::IS_PLAIN;
    use crate::search::{Criterion, Search};
    use crate::settings::ProductScaling;
    use crate::testing::{Draws, pooled};

    #[test]
    fn every_instruction_set_gives_the_same_bits() {
        let mut draws = Draws::new(6);
        let x: Vec<f64> = (0..900).map(|_| draws.next()).collect();
        let sample = Arc::new(pooled(&x, 3));
        let run = |settings: Settings, criterion, is_plain| {
            IS_PLAIN.set(is_plain);
            let search = Search { criterion, trim: 0.025, choose_degree: false, near: None };
            let found =
                cross_validate(&sample, settings, search, Some(&[0.6]), None, Runtime::INLINE);
            let mut out = vec![0.0; x.len()];
            let curve = Curve::new(&sample, settings, 0.6, None, Runtime::INLINE).unwrap();
            curve.predict(&x, 0, &mut out, Runtime::INLINE).unwrap();
            (found.unwrap().scores, out)
        };
        for (method, criterion) in [
            (Method::Backfit, Criterion::Gcv),
            (Method::Average, Criterion::Pool),
            (Method::Product(ProductScaling::UnitFree), Criterion::Pool),
            (Method::Marginal, Criterion::Pseudo),
        ] {
            for (_, kernel) in Kernel::ALL {
                for degree in [1, 2] {
                    let settings = Settings { method, degree, kernel };
                    assert!(run(settings, criterion, true) == run(settings, criterion, false));
                }
            }
        }
    }
}
