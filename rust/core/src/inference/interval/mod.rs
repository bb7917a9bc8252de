//! Intervals and bands that allow for smoothing bias.
//!
//! Every fit is linear in the pools' results, so its variance is a sandwich sum over pools. Where
//! few pools carry it, Satterthwaite's degrees of freedom widen the limits.
//!
//! The limits for a `backfit` curve itself come from the posterior. The others are centred on
//! a fit of higher degree, whose bias is small beside its noise.

mod backfit;
mod critical;
mod leave_out;
mod paper;
mod posterior;

use crate::backfit::Backfit;
use crate::curve::{Curve, Fitted};
use crate::error::{Result, ensure};
use crate::local::MAX_REGRESSORS;
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::bulk_span;
use crate::pooling::Sites;
use crate::settings::Settings;

pub use critical::critical_values;
pub use leave_out::LeftOut;

/// Parallel work takes the points in runs of this length.
const RUN: usize = 13;
/// With more pools, the standard errors of a `backfit` curve come from its coarse system.
const MANY_POOLS: usize = 10_000;
/// A window with fewer still gets the exact sum.
const FEW_POOLS: f64 = 150.0;

/// An estimate at one point.
#[derive(Debug, Clone, Copy)]
pub struct Pointwise {
    /// The estimate.
    pub centre: f64,
    /// Its standard error.
    pub standard_error: f64,
    /// The degrees of freedom of that standard error.
    pub df: f64,
    /// The skewness of the estimate.
    pub skewness: f64,
    /// The arc cosine of the correlation with the previous point's estimate.
    pub angle: f64,
}

/// Confidence limits at one point.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// The lower limit.
    pub low: f64,
    /// The upper limit.
    pub high: f64,
    /// That of the fit itself.
    pub standard_error: f64,
    /// Whether the fit lies outside the limits that the data alone would give.
    pub is_stretched: bool,
}

impl Limits {
    fn around(
        fits: &[Pointwise],
        confidence: f64,
        simultaneous: bool,
        runtime: Runtime,
    ) -> Result<Vec<Self>> {
        let limits = |(fit, [below, above]): (&Pointwise, [f64; 2])| Self {
            low: fit.centre - below * fit.standard_error,
            high: fit.centre + above * fit.standard_error,
            standard_error: fit.standard_error,
            is_stretched: false,
        };
        Ok(fits
            .iter()
            .zip(critical_values(fits, confidence, simultaneous, runtime)?)
            .map(limits)
            .collect())
    }
}

impl Pointwise {
    const UNDEFINED: Self = Self {
        centre: f64::NAN,
        standard_error: f64::NAN,
        df: f64::NAN,
        skewness: f64::NAN,
        angle: f64::NAN,
    };
}

/// What each pool does to the estimate at one point.
struct Effects {
    /// The derivative of the estimate with respect to each pool's result.
    pub weights: Vec<f64>,
    /// The estimated part of the error that comes from each pool.
    pub errors: Vec<f64>,
}

impl Effects {
    /// Fills in the errors, from the weights and one residual for each pool.
    fn weigh(&mut self, residuals: &Residuals) {
        for ((error, weight), residual) in
            self.errors.iter_mut().zip(&self.weights).zip(&residuals.values)
        {
            *error = weight * residual;
        }
    }
}

/// A fit whose pools' effects can be listed.
trait Influence: Sync {
    fn residuals(&self) -> &Residuals;

    /// Fills zeroed effects for the point of this number, and returns the estimate or NaN.
    fn effects(&self, point: usize, effects: &mut Effects) -> Result<f64>;
}

impl Curve {
    /// The limits of the linear terms' coefficients.
    pub fn coefficient_limits(&self, confidence: f64, runtime: Runtime) -> Result<Vec<Limits>> {
        let sample = &self.sample;
        ensure(!sample.terms.is_empty(), "The fit has no linear terms.")?;
        let fitted = backfit::Fitted::new(self, runtime)?;
        let mut results = summarise(&fitted, sample.terms.ncols(), &self.variances(), runtime)?;
        for result in &mut results {
            result.centre *= sample.units.z.unit;
            result.standard_error *= sample.units.z.unit;
        }
        Limits::around(&results, confidence, false, runtime)
    }

    /// Limits at sorted points within the range of the data, where the linear terms have the given
    /// values. They always hold the fit. `is_blurred` says that x was measured with error.
    pub fn limits(
        &self,
        x: &[f64],
        derivative: usize,
        terms: &[f64],
        (confidence, simultaneous): (f64, bool),
        is_blurred: bool,
        runtime: Runtime,
    ) -> Result<Vec<Limits>> {
        let (sample, points) = (&self.sample, self.sample.scaled_points(x)?);
        ensure(terms.len() == sample.terms.ncols(), "There must be a value for each linear term.")?;
        let higher = self.corrected_settings(derivative)?;
        let is_posterior = matches!(self.fitted, Fitted::Backfit(_)) && derivative == 0;
        let (own, corrected) = match &self.fitted {
            Fitted::Paper(smoother) => {
                let with = |settings| {
                    let influence = paper::PaperInfluence::new(
                        self, smoother, settings, &points, derivative, runtime,
                    )?;
                    summarise(&influence, points.len(), &self.variances(), runtime)
                };
                (with(self.settings)?, with(higher)?)
            }
            Fitted::Backfit(backfit) => self.backfit_fits(
                backfit,
                &points,
                (derivative, higher),
                terms,
                // A band speaks of everywhere, and error in x hides detail. So both must allow for
                // a bend in any one place.
                is_blurred || (simultaneous && points.len() > 1),
                runtime,
            )?,
        };
        let mut limits = Limits::around(&corrected, confidence, simultaneous, runtime)?;
        for ((limits, own), corrected) in limits.iter_mut().zip(own).zip(corrected) {
            // The posterior knows nothing of the fit, which gets half of its own margin as well.
            let critical =
                (limits.high - limits.low) / (2.0 * corrected.standard_error).max(1e-300);
            let margin = if is_posterior { 0.5 * critical * own.standard_error } else { 0.0 };
            let is_defined = (limits.low + own.centre).is_finite();
            let restore =
                |value| if is_defined { sample.units.restore(value, derivative) } else { f64::NAN };
            *limits = Limits {
                low: restore(limits.low.min(own.centre - margin)),
                high: restore(limits.high.max(own.centre + margin)),
                standard_error: if is_defined {
                    own.standard_error * sample.units.factor(derivative)
                } else {
                    f64::NAN
                },
                is_stretched: own.centre < limits.low || own.centre > limits.high,
            };
        }
        Ok(limits)
    }

    /// For `backfit`: the fit itself at some points, and what its limits are built around.
    fn backfit_fits(
        &self,
        backfit: &Backfit,
        points: &[f64],
        (derivative, higher): (usize, Settings),
        terms: &[f64],
        is_thorough: bool,
        runtime: Runtime,
    ) -> Result<(Vec<Pointwise>, Vec<Pointwise>)> {
        let exactly = |fitted: &backfit::Fitted, backfit: &Backfit, points: &[f64]| {
            let influence =
                backfit::BackfitInfluence::new(fitted, backfit, points, derivative, terms)?;
            summarise(&influence, points.len(), &self.variances(), runtime)
        };
        if derivative > 0 {
            let fitted = backfit::Fitted::new(self, runtime)?;
            let own = exactly(&fitted, backfit, points)?;
            let fitted = fitted.without_outliers(runtime)?;
            return Ok((own, exactly(&fitted, &fitted.higher(higher, runtime)?, points)?));
        }
        let own = || {
            let fitted = backfit::Fitted::new(self, runtime)?;
            if self.sample.n_pools() <= MANY_POOLS || !terms.is_empty() {
                return exactly(&fitted, backfit, points);
            }
            let mut own = fitted.coarse_errors(points, runtime)?;
            let sparse = Vec::from_iter((0..own.len()).filter(|&at| own[at].df < FEW_POOLS));
            if !sparse.is_empty() {
                let points = Vec::from_iter(sparse.iter().map(|&at| points[at]));
                let exact = exactly(&fitted, backfit, &points)?;
                sparse.into_iter().zip(exact).for_each(|(at, each)| own[at] = each);
            }
            Ok(own)
        };
        let (own, posterior) =
            runtime.join(own, || posterior::posterior(self, points, terms, is_thorough, runtime));
        let (own, mut posterior) = (own?, posterior?);
        for (each, own) in posterior.iter_mut().zip(&own) {
            each.skewness = if own.skewness.is_finite() { own.skewness } else { 0.0 };
        }
        Ok((own, posterior))
    }

    /// Each pool's variance, if that of a typical person were one.
    fn variances(&self) -> Vec<f64> {
        let relative = |pool: usize| self.noise.as_ref().map_or(1.0, |noise| noise.by_pool[pool]);
        (0..self.sample.n_pools())
            .map(|pool| self.sample.noise_factor(pool) * relative(pool))
            .collect()
    }

    /// In a symmetric window, bias falls only when the degree rises to an even distance from the
    /// derivative. Wide windows are mostly cut off by an end of the range, and there the next two
    /// powers of x both leave bias.
    fn corrected_settings(&self, derivative: usize) -> Result<Settings> {
        let degree = self.settings.degree;
        ensure(derivative <= degree, "derivative cannot exceed the degree.")?;
        let is_wide =
            self.bandwidth * self.settings.kernel.half_width() > bulk_span(&self.sample.x) / 5.0;
        let higher = (degree + if is_wide { 2 } else { 2 - (degree - derivative) % 2 })
            .min(MAX_REGRESSORS - 1)
            .min(self.sample.values.len() - 1)
            .max(degree);
        ensure(
            self.sample.pools.len() >= higher + 3,
            &format!(
                "Too few pools for an interval: correcting the bias of degree {degree} takes a fit of degree \
                 {higher}, which needs at least {} pools, but there are {}. Add pools, or use a lower degree.",
                higher + 3,
                self.sample.pools.len(),
            ),
        )?;
        Ok(Settings { degree: higher, ..self.settings })
    }
}

fn summarise(
    influence: &impl Influence,
    n_points: usize,
    variances: &[f64],
    runtime: Runtime,
) -> Result<Vec<Pointwise>> {
    let runs = runtime.map(n_points.div_ceil(RUN), |run| {
        let mut effects =
            Effects { weights: vec![0.0; variances.len()], errors: vec![0.0; variances.len()] };
        let (mut previous, mut previous_variance) = (effects.weights.clone(), f64::NAN);
        let mut results = Vec::with_capacity(RUN + 1);
        // A run starts one point early, for the angle.
        for point in (run * RUN).saturating_sub(1)..n_points.min((run + 1) * RUN) {
            runtime.check()?;
            effects.weights.fill(0.0);
            effects.errors.fill(0.0);
            let centre = influence.effects(point, &mut effects)?;
            let (mut variance, mut third, mut fourth, mut covariance) = (0.0, 0.0, 0.0, 0.0);
            for ((weight, before), factor) in effects.weights.iter().zip(&previous).zip(variances) {
                let part = weight * weight * factor;
                variance += part;
                third += part * weight * factor.sqrt();
                fourth += part * part;
                covariance += weight * before * factor;
            }
            let standard_error =
                effects.errors.iter().map(|error| error * error).sum::<f64>().sqrt();
            let angle =
                (covariance / (variance * previous_variance).sqrt()).abs().clamp(0.0, 1.0).acos();
            let skewness = influence.residuals().skewness * third / variance.powf(1.5);
            let result = Pointwise {
                centre,
                standard_error,
                df: variance * variance / fourth,
                skewness,
                angle,
            };
            results.push(if (centre + standard_error + result.df).is_finite() {
                result
            } else {
                Pointwise::UNDEFINED
            });
            std::mem::swap(&mut previous, &mut effects.weights);
            previous_variance = variance;
        }
        Ok(results.split_off(run.min(1)))
    })?;
    Ok(runs.concat())
}

/// Residuals that have the variance of the noise.
struct Residuals {
    pub values: Vec<f64>,
    /// Their skewness, less what chance could explain in symmetric noise.
    skewness: f64,
}

impl Residuals {
    /// Those that could not be had get the typical size of the rest. `factors` are their relative
    /// variances.
    pub fn new(mut values: Vec<f64>, factors: impl Fn(usize) -> f64) -> Self {
        let (mut count, mut squares, mut cubes) = (0.0, 0.0, 0.0);
        for (index, value) in values.iter().enumerate().filter(|(_, value)| value.is_finite()) {
            let standard = value / factors(index).sqrt();
            (count, squares, cubes) =
                (count + 1.0, squares + standard.powi(2), cubes + standard.powi(3));
        }
        for (index, value) in values.iter_mut().enumerate().filter(|(_, value)| !value.is_finite())
        {
            *value = (squares / count * factors(index)).sqrt();
        }
        let skewness = cubes / count / (squares / count).powf(1.5);
        Self {
            values,
            skewness: (skewness.abs() - 2.0 * (6.0 / count).sqrt()).max(0.0).copysign(skewness),
        }
    }
}
