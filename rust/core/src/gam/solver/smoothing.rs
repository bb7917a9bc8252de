//! The choice of each curve's prior, in turn.

use std::borrow::Cow;

use nalgebra::DMatrix;

use super::evidence::{Amplitudes, Evidence};
use super::{CurvePrior, Dispersion};
use crate::error::Result;
use crate::gam::study::NormalEquations;
use crate::gam::terms::{Curve, Shape, mixture};
use crate::numeric::runtime::Runtime;

/// The ratio of signal to noise in a curve's first prior.
const FIRST_SIGNAL: f64 = 1e3;

/// One curve of a model, as the search for its smoothing leaves it.
#[derive(Debug, Clone)]
pub(super) struct Smoothing {
    /// Under this one prior, the posterior mean is the average over all of them.
    pub prior: CurvePrior,
    /// See [`Evidence::cautious_amplitudes`].
    pub cautious: Amplitudes,
}

impl Smoothing {
    /// Until its turn comes, a curve is a spline that is flexible enough to hide little.
    pub fn first(curve: &Curve, gram: &DMatrix<f64>) -> Self {
        let (factor, own) = (&curve.shapes[0].factor, curve.columns.clone());
        let information = (gram.view_range(own.clone(), own) * factor).dot(factor);
        let cautious = vec![(0, FIRST_SIGNAL / information.max(1e-100))];
        Self { prior: CurvePrior::centred(&mixture(&curve.shapes, &cautious)), cautious }
    }
}

/// What the search knows of a curve beforehand.
pub(super) struct Candidates<'a> {
    pub shapes: &'a [Shape],
    pub rounding: f64,
}

/// Chooses each curve's smoothing in turn, with the others integrated out at their latest priors.
/// `equations` has the curves' columns alone. Halving the list makes a whole round cost about as
/// much as one solve.
pub(super) fn choose_smoothing(
    equations: &NormalEquations,
    candidates: &[Candidates],
    curves: &mut [Smoothing],
    dispersion: Dispersion,
    runtime: Runtime,
) -> Result<()> {
    if let ([Candidates { shapes, rounding }], [curve]) = (candidates, &mut *curves) {
        let evidence = Evidence::new(equations, shapes, dispersion, *rounding, runtime)?;
        let (mean, mut prior) =
            (evidence.mean(), CurvePrior::centred(&mixture(shapes, &evidence.amplitudes())));
        // The posterior mean m satisfies m = prior mean + F F'(b - G m).
        let pull = prior.factor.tr_mul(&(&equations.results - &equations.gram * &mean));
        prior.mean = mean - &prior.factor * pull;
        *curve = Smoothing { prior, cautious: evidence.cautious_amplitudes() };
    } else if !curves.is_empty() {
        let half = curves.len() / 2;
        let (first, second) = curves.split_at_mut(half);
        let without = |others: &[Smoothing], start: usize| {
            others.iter().try_fold(Cow::Borrowed(equations), |rest, Smoothing { prior, .. }| {
                runtime.check()?;
                rest.without(start..start + prior.mean.len(), Some(prior)).map(Cow::Owned)
            })
        };
        let boundary = first.iter().map(|curve| curve.prior.mean.len()).sum();
        choose_smoothing(
            &*without(second, boundary)?,
            &candidates[..half],
            first,
            dispersion,
            runtime,
        )?;
        choose_smoothing(&*without(first, 0)?, &candidates[half..], second, dispersion, runtime)?;
    }
    Ok(())
}
