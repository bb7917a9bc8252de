//! The ordinary smoother with its windows widened, which is defined over the whole range.

use super::widening::Widening;
use crate::error::Result;
use crate::local::{Evaluator, with_regressors};
use crate::numeric::runtime::Runtime;
use crate::paper::Ordinary;
use crate::pooling::Counts;
use crate::sample::Sample;
use crate::settings::Settings;

/// A bandwidth, with the places where it is widened.
#[derive(Debug)]
pub(crate) struct Windows {
    pub settings: Settings,
    pub bandwidth: f64,
    pub widening: Widening,
    /// Open intervals, in ascending order.
    pub widened: Vec<(f64, f64)>,
    range: f64,
}

impl Windows {
    pub fn new(
        settings: Settings,
        bandwidth: f64,
        widening: Widening,
        (first, last): (f64, f64),
    ) -> Self {
        let widened = widening.widened(bandwidth, (first, last));
        Self { settings, bandwidth, widening, widened, range: last - first }
    }

    /// The same bandwidth on other counts of the pools, unless they hold too little for any fit.
    pub fn recounted(&self, sample: &Sample, counts: &Counts) -> Option<Self> {
        let Self { settings, bandwidth, .. } = *self;
        let widening =
            Widening::new(sample, counts, settings.n_regressors(), settings.kernel, bandwidth)?;
        Some(Self::new(settings, bandwidth, widening, (sample.x[0], sample.x[sample.x.len() - 1])))
    }

    /// Writes a derivative of the smoother at sorted points.
    pub fn smooth(
        &self,
        smoother: &Ordinary,
        points: &[f64],
        derivative: usize,
        out: &mut [f64],
        runtime: Runtime,
    ) -> Result<()> {
        let mut evaluator = Evaluator::new(smoother, self.bandwidth, derivative, runtime);
        let mut start = 0;
        while start < points.len() {
            let next =
                self.widened.get(self.widened.partition_point(|&(_, to)| to <= points[start]));
            let usual = next.map_or(points.len() - start, |&(from, _)| {
                points[start..].partition_point(|&point| point <= from)
            });
            let run = start..start + usual.max(1);
            evaluator.bandwidth = if usual > 0 {
                self.bandwidth
            } else {
                self.widening.bandwidth(points[start], self.bandwidth)
            };
            with_regressors!(self.settings.n_regressors(), P => {
                evaluator.evaluate::<P>(&points[run.clone()], &mut out[run.clone()])
            })?;
            start = run.end;
        }
        for (&point, value) in points.iter().zip(out).filter(|(_, value)| value.is_nan()) {
            for (n_regressors, bandwidth) in self
                .remedies(point)
                .skip(1)
                .take_while(|&(n_regressors, _)| n_regressors > derivative)
            {
                runtime.check()?;
                *value = with_regressors!(n_regressors, P => {
                    smoother.triangle::<P>(point, bandwidth).estimate(derivative)
                });
                if !value.is_nan() {
                    break;
                }
            }
        }
        Ok(())
    }

    /// The (n_regressors, bandwidth) to try at a point, in order. The first nearly always serves.
    /// Values of x that differ only by rounding need a wider window, and a point far out between
    /// the bulk and an extreme outlier needs a lower degree.
    pub fn remedies(&self, point: f64) -> impl Iterator<Item = (usize, f64)> {
        let (n_regressors, first) =
            (self.settings.n_regressors(), self.widening.bandwidth(point, self.bandwidth));
        let wider = std::iter::successors(Some(first), |&bandwidth| {
            (bandwidth < self.range).then_some(2.0 * bandwidth)
        });
        wider
            .map(move |bandwidth| (n_regressors, bandwidth))
            .chain((1..n_regressors).rev().map(move |n_regressors| (n_regressors, first)))
    }
}
