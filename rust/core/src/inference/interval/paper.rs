//! The pools' effects on the paper's estimators.

use super::{Effects, Influence, Residuals};
use crate::backfit::Widening;
use crate::curve::Curve;
use crate::error::{Error, Result};
use crate::local::{BATCH, Estimator, Evaluator, People, Row, with_regressors};
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::window;
use crate::paper::{Smoother, with_estimator};
use crate::pooling::{Counts, Sites};
use crate::sample::Sample;
use crate::settings::Settings;

pub(super) struct PaperInfluence<'a> {
    curve: &'a Curve,
    settings: Settings,
    smoother: Smoother,
    /// Absent for the fit's own degree, whose windows are never widened.
    widening: Option<Widening>,
    points: &'a [f64],
    derivative: usize,
    /// One for each person under `marginal`, and for each pool otherwise.
    residuals: Residuals,
}

impl<'a> PaperInfluence<'a> {
    pub fn new(
        curve: &'a Curve,
        fitted: &Smoother,
        settings: Settings,
        points: &'a [f64],
        derivative: usize,
        runtime: Runtime,
    ) -> Result<Self> {
        let (sample, counts) = (&curve.sample, Counts::default());
        let widening = (settings != curve.settings).then(|| {
            Widening::new(
                sample,
                &counts,
                settings.n_regressors(),
                settings.kernel,
                curve.bandwidth,
            )
            .ok_or(Error::NotIdentified)
        });
        Ok(Self {
            residuals: corrected_residuals(curve, fitted, runtime)?,
            widening: widening.transpose()?,
            smoother: Smoother::new(sample, settings, counts, f64::INFINITY, runtime)?,
            curve,
            settings,
            points,
            derivative,
        })
    }

    fn effects_as<const P: usize>(&self, point: f64, effects: &mut Effects) -> f64 {
        let sample = &self.curve.sample;
        // The higher degree needs more in its window than the fit itself does.
        let (mut first, mut range) = (self.curve.bandwidth, 0.0);
        if let Some(widening) = &self.widening {
            (first, range) =
                (widening.bandwidth(point, first), sample.x[sample.x.len() - 1] - sample.x[0]);
        }
        let found = std::iter::successors(Some(first), |&bandwidth| (bandwidth < range).then_some(1.5 * bandwidth))
            .map(|bandwidth| (bandwidth, with_estimator!(&self.smoother, estimator => estimator.factorise::<P>(&mut Default::default(), point, bandwidth))))
            .find(|(_, triangle)| triangle.is_defined());
        let Some((bandwidth, triangle)) = found else { return f64::NAN };
        let kernel = triangle.equivalent_kernel(self.derivative);
        let share = |row: &Row<P>| triangle.share_of(row, &kernel);

        let mut add_pool = |pool: usize, row: Row<P>| {
            let share = share(&row);
            effects.weights[pool] += share;
            effects.errors[pool] += share * self.residuals.values[pool];
        };
        match &self.smoother {
            Smoother::Average(average) => average.pool_rows(point, bandwidth, &mut add_pool),
            Smoother::Product(product) => product.pool_rows(point, bandwidth, &mut add_pool),
            Smoother::Marginal(marginal) => {
                let mut through_mean = 0.0;
                for person in window(&sample.x, point, self.settings.kernel.support() * bandwidth) {
                    let share = share(&marginal.row(person, point, point, bandwidth));
                    let pool = sample.pool_of[person] as usize;
                    effects.weights[pool] += share / sample.share[person];
                    effects.errors[pool] += share * self.residuals.values[person];
                    through_mean -= share * (1.0 / sample.share[person] - 1.0);
                }
                // Every pool also acts through the overall mean. The weights sum to the people.
                for (number, pool) in sample.pools.iter().enumerate() {
                    let share = through_mean * pool.weight / sample.x.len() as f64;
                    effects.weights[number] += share;
                    effects.errors[number] += share * (pool.z - marginal.overall_mean);
                }
            }
        }
        triangle.estimate(self.derivative)
    }
}

impl Influence for PaperInfluence<'_> {
    fn residuals(&self) -> &Residuals {
        &self.residuals
    }

    fn effects(&self, point: usize, effects: &mut Effects) -> Result<f64> {
        Ok(with_regressors!(self.settings.n_regressors(), P => {
            self.effects_as::<P>(self.points[point], effects)
        }))
    }
}

/// A residual shrinks by 1 - leverage, and one with its pool left out does not. Their geometric
/// mean has the variance of the noise.
fn corrected_residuals(curve: &Curve, fitted: &Smoother, runtime: Runtime) -> Result<Residuals> {
    const PIECE: usize = 1 << 16;
    let sample: &Sample = &curve.sample;
    let (mut with, mut without) = (vec![0.0; sample.x.len()], vec![0.0; sample.x.len()]);
    runtime.for_pieces(&mut with, PIECE, |offset, out| {
        curve.evaluate(&sample.x[offset..][..out.len()], 0, out, runtime)
    })?;
    runtime.for_pieces(&mut without, PIECE, |offset, out| {
        with_estimator!(fitted, estimator => {
            let mut evaluator = Evaluator::new(estimator, curve.bandwidth, 0, runtime);
            (offset..).step_by(BATCH).zip(out.chunks_mut(BATCH)).try_for_each(|(first, out)| {
                let people: Vec<u32> = (first as u32..).take(out.len()).collect();
                let left_out = People { people: &people, whole_pool: true, stops_early: false, rows: None };
                with_regressors!(curve.settings.n_regressors(), P => {
                    evaluator.batch::<P, _>(&sample.x[first..][..out.len()], left_out, out)
                })
            })
        })
    })?;

    let correct = |response: f64, with: f64, without: f64| {
        ((response - with) * (response - without)).abs().sqrt().copysign(response - without)
    };
    Ok(if let Smoother::Marginal(marginal) = fitted {
        let residuals = (0..with.len()).map(|person| {
            correct(marginal.people().response(person), with[person], without[person])
        });
        Residuals::new(residuals.collect(), |person| {
            sample.noise_factor(sample.pool_of[person] as usize) / sample.share[person].powi(2)
        })
    } else {
        let mean = |fits: &[f64], pool| sample.mean(pool, |person| fits[person]);
        let residuals = (0..sample.pools.len())
            .map(|pool| correct(sample.pools[pool].z, mean(&with, pool), mean(&without, pool)));
        Residuals::new(residuals.collect(), |pool| sample.noise_factor(pool))
    })
}
