//! Fisher scoring. The first rounds also choose the variance's power and each curve's smoothing.

use nalgebra::{DMatrix, DVector};

use super::smoothing::{Candidates, Smoothing, choose_smoothing};
use super::steps::{Steps, diverged, step_size};
use super::{CurvePrior, Dispersion, Linearised, Model, Posterior};
use crate::error::{Error, Result};
use crate::gam::families::Power;
use crate::gam::study::{NormalEquations, State};
use crate::numeric::dense::first_dependent_column;
use crate::numeric::runtime::Runtime;
use crate::pooling::Counts;

/// The choices are kept once a round moves the fit by less than this, in squared standard errors.
const SETTLED: f64 = 0.02;
const CONVERGED: f64 = 1e-8;
/// These three were set so that all of the analytes in `benches/serum.py` converge. Past its
/// rounds, the choosing goes on only while the moves shrink.
const ROUGH_ROUNDS: usize = 2;
const CHOOSING_ROUNDS: usize = 16;
const MOST_ROUNDS: usize = 150;
/// At fixed choices the Gram matrix only guides the steps. It is kept while each squared step is
/// less than this share of the last.
const SHRINKING: f64 = 0.2;
/// A column is lost in the earlier ones if less of its sum of squares than this is left.
const LEAST_LEFT: f64 = 1e-10;

/// A solution in the model's own units.
pub struct Converged {
    pub(in crate::gam) state: State,
    pub(in crate::gam) priors: Vec<CurvePrior>,
    /// Each curve's prior covariance for confidence intervals.
    pub(in crate::gam) cautious: Vec<DMatrix<f64>>,
    pub(in crate::gam) power: f64,
    /// X'WX, if it does not depend on the solution.
    pub(in crate::gam) gram: Option<DMatrix<f64>>,
    /// The last round's move in standard errors, if the choices did not settle. Otherwise zero.
    pub(in crate::gam) unsettled: f64,
}

impl Converged {
    /// The coefficients, for results in the caller's units.
    pub fn coefficients(&self, model: &Model) -> DVector<f64> {
        model.restore(&self.state)
    }
}

/// What stays fixed while a fit is solved.
#[derive(Clone, Copy)]
pub(in crate::gam) struct Choices<'a> {
    pub priors: &'a [CurvePrior],
    pub power: f64,
    /// The last step, in squared standard errors.
    pub tolerance: f64,
}

/// Finds the solution.
pub fn converge(model: &Model, runtime: Runtime) -> Result<Converged> {
    converge_on(model, &model.rows.effective_importance(&Counts::default()), runtime)
}

/// Finds the solution where each pool has some importance.
pub(in crate::gam) fn converge_on(
    model: &Model,
    importance: &[f64],
    runtime: Runtime,
) -> Result<Converged> {
    let (family, dispersion) = (&model.family, restricted_dispersion(model, importance));
    let is_direct = family.is_least_squares(&model.rows);
    let mut state = model.state(DVector::zeros(model.rows.size), runtime)?;
    let start = family.start(model.at(&state, importance), runtime)?;
    let has_start = start.is_some();
    let working = match start {
        Some(working) => working,
        None => family.working(model.at(&state, importance), Power::Held(0.0), runtime)?,
    };
    let mut power = working.power;
    let mut equations =
        Linearised::new(model, working, importance).equations(model, &state, None, runtime)?;
    check_rank(model, &equations.gram)?;

    let mut curves: Vec<Smoothing> =
        model.curves.iter().map(|curve| Smoothing::first(curve, &equations.gram)).collect();
    let (mut steps, mut size, mut earlier) = (Steps::default(), 0.0, [0.0; 2]);
    for round in 0..MOST_ROUNDS {
        if round >= CHOOSING_ROUNDS && size >= earlier[0] {
            break;
        }
        earlier = [earlier[1], size];
        // While the fit is far from the data, the spline alone will do.
        let is_rough = round < ROUGH_ROUNDS && !is_direct;
        let target = choose(model, &equations, &mut curves, is_rough, dispersion, runtime)
            .map_err(|error| diverged(model, error, &state))?;
        let is_final = is_direct && curves.len() < 2;
        size = if is_final { 0.0 } else { step_size(&equations, &state, &target, dispersion) };
        if is_direct {
            state.coefficients = target;
            if size < SETTLED {
                break;
            }
            continue;
        }
        state = match round == 0 && has_start {
            true => model.state(target, runtime)?,
            false => steps.take(model, &state, target, &equations.gram, runtime)?,
        };
        if !is_rough && size < SETTLED {
            break;
        }
        let working = family.working(model.at(&state, importance), Power::From(power), runtime)?;
        (state.spread, power) = (working.spread, working.power);
        equations =
            Linearised::new(model, working, importance).equations(model, &state, None, runtime)?;
    }
    let (priors, cautious): (Vec<_>, _) =
        curves.into_iter().map(|curve| (curve.prior, curve.cautious)).unzip();
    let choices = Choices { priors: &priors, power, tolerance: CONVERGED };
    let (state, gram) = match is_direct {
        true => (model.state(state.coefficients, runtime)?, Some(equations.gram)),
        false => (solve(model, state, Some(equations.gram), choices, importance, runtime)?, None),
    };
    Ok(Converged {
        state,
        priors,
        cautious,
        power,
        gram,
        unsettled: if size < SETTLED { 0.0 } else { size.sqrt() },
    })
}

/// The dispersion, once the flat coefficients are integrated out.
fn restricted_dispersion(model: &Model, importance: &[f64]) -> Dispersion {
    let df = importance.iter().sum::<f64>() - model.rows.predictor.n_flat() as f64;
    model.dispersion(df.max(1.0))
}

/// Refuses a flat coefficient that the earlier ones determine.
fn check_rank(model: &Model, gram: &DMatrix<f64>) -> Result<()> {
    let n_flat = model.rows.predictor.n_flat();
    let flat = gram.view((0, 0), (n_flat, n_flat));
    let least_left = |column: usize| LEAST_LEFT * flat[(column, column)].max(1e-4 * flat[(0, 0)]);
    first_dependent_column(flat.into_owned(), least_left)
        .map_or(Ok(()), |column| Err(Error::TermNotIdentified(column)))
}

/// Gives each curve a turn at choosing its prior, and returns the posterior mean under them.
fn choose(
    model: &Model,
    equations: &NormalEquations,
    curves: &mut [Smoothing],
    is_rough: bool,
    dispersion: Dispersion,
    runtime: Runtime,
) -> Result<DVector<f64>> {
    let candidates: Vec<Candidates> = (model.curves.iter())
        .map(|curve| Candidates {
            shapes: if is_rough { &curve.shapes[..1] } else { &curve.shapes },
            rounding: equations.rounding(curve.columns.clone()),
        })
        .collect();
    let of_curves = equations.without(0..model.rows.predictor.n_flat(), None)?;
    choose_smoothing(&of_curves, &candidates, curves, dispersion, runtime)?;
    let priors: Vec<CurvePrior> = curves.iter().map(|curve| curve.prior.clone()).collect();
    Ok(Posterior::new(&equations.gram, &priors)?.mean(equations))
}

/// Iterates at fixed choices. It may start from the Gram matrix of a state nearby.
pub(in crate::gam) fn solve(
    model: &Model,
    mut state: State,
    mut gram: Option<DMatrix<f64>>,
    Choices { priors, power, tolerance }: Choices,
    importance: &[f64],
    runtime: Runtime,
) -> Result<State> {
    let (family, dispersion) = (&model.family, restricted_dispersion(model, importance));
    let (mut steps, mut factored, mut last_size) = (Steps::default(), None, 1.0);
    for round in 0..MOST_ROUNDS {
        // A fit that creeps or circles settles for less, down to a thirtieth of a standard error.
        let tolerance = tolerance.max(1e-3 * 0.8f64.powi(80 - round.min(80) as i32));
        let working = family.working(model.at(&state, importance), Power::Held(power), runtime)?;
        state.spread = working.spread;
        let linearised = Linearised::new(model, working, importance);
        let (equations, posterior, target, size) = loop {
            let is_fresh = gram.is_none();
            let equations = linearised.equations(model, &state, gram.take(), runtime)?;
            let posterior = match factored.take().filter(|_| !is_fresh) {
                Some(kept) => kept,
                None => Posterior::new(&equations.gram, priors)
                    .map_err(|error| diverged(model, error, &state))?,
            };
            let target = posterior.mean(&equations);
            let size = step_size(&equations, &state, &target, dispersion);
            if is_fresh || size < SHRINKING * last_size {
                break (equations, posterior, target, size);
            }
        };
        // A group whose mean heads for zero takes steps that the data can hardly see.
        let n_flat = model.rows.predictor.n_flat();
        let is_still = (&target - &state.coefficients).rows(0, n_flat).amax() < 1e-3;
        if family.is_least_squares(&model.rows)
            || (size < tolerance && is_still && family.is_plausible(model.at(&state, importance)))
        {
            return Ok(State { spread: state.spread, ..model.state(target, runtime)? });
        }
        state = steps.take(model, &state, target, &equations.gram, runtime)?;
        (gram, factored, last_size) = (Some(equations.gram), Some(posterior), size);
    }
    Err(diverged(model, Error::NotIdentified, &state))
}
