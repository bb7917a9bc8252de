//! Fisher scoring. The first rounds also choose the variance's power, each random effect's variance
//! and each curve's smoothing.

use nalgebra::{DMatrix, DVector};

use super::linearised::Problem;
use super::smoothing::{Candidates, Smoothing, choose_smoothing};
use super::steps::{Steps, diverged, step_size};
use super::{
    Chosen, Criterion, CurvePrior, Dispersion, LevelWeights, Linearised, Model, Posterior,
    Solution, System,
};
use crate::error::{Error, Result};
use crate::gam::families::Power;
use crate::gam::study::State;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::runtime::Runtime;
use crate::pooling::Counts;

/// The choices are kept once a round moves the fit by less than this, in squared standard errors.
const SETTLED: f64 = 0.02;
/// Censored results make the variances of random effects creep, so their move counts so many times.
const CREEPING: f64 = 10.0;
const CONVERGED: f64 = 1e-8;
/// These three were set so that all of the analytes in `benches/serum.py` converge. Past its
/// rounds, the choosing goes on only while the moves shrink.
const ROUGH_ROUNDS: usize = 2;
const CHOOSING_ROUNDS: usize = 16;
const MOST_ROUNDS: usize = 150;
/// The rounds that may pass without a smaller move: for curves, and with random effects, whose moves
/// take a few rounds to be damped.
const PATIENCE: (usize, usize) = (2, 15);
/// At fixed choices the Gram matrix only guides the steps. It is kept while each squared step is
/// less than this share of the last.
const SHRINKING: f64 = 0.2;
/// What winsorising cuts off is given back through the Gram matrix. So that is made again once the
/// squared steps are smaller than this, if larger ones were taken since.
const NEAR: f64 = 0.02;
/// A fit is given up once it has been implausible, and moved further out, for so many rounds on end.
const RUNNING_OFF: usize = 8;
/// A column is lost in the earlier ones if less of its sum of squares than this is left.
const LEAST_LEFT: f64 = 1e-10;

/// A solution in the model's own units.
pub struct Converged {
    pub(in crate::gam) state: State,
    pub(in crate::gam) priors: Vec<CurvePrior>,
    /// Each curve's prior for confidence intervals, as the amplitudes of its shapes.
    pub(in crate::gam) cautious: Vec<Vec<(usize, f64)>>,
    pub(in crate::gam) power: f64,
    /// See [`Solution`].
    pub(in crate::gam) ratios: Vec<f64>,
    /// The dispersion that those were chosen with.
    pub(in crate::gam) phi: f64,
    /// The last one, if its matrices do not depend on the solution.
    pub(in crate::gam) system: Option<System>,
    /// The last round's move in standard errors, if the choices did not settle. Otherwise zero.
    pub(in crate::gam) unsettled: f64,
}

impl Converged {
    /// The coefficients, for results in the caller's units.
    pub fn coefficients(&self, model: &Model) -> DVector<f64> {
        model.restore(&self.state.coefficients)
    }

    pub(in crate::gam) fn solution(self, model: &Model) -> Solution {
        let Self { state, ratios, priors, power, .. } = self;
        let (coefficients, effects) =
            (model.restore(&state.coefficients), model.restore_effects(&state));
        Solution { coefficients, effects, ratios, priors, power }
    }
}

/// What stays fixed while a fit is solved.
#[derive(Clone, Copy)]
pub(in crate::gam) struct Choices<'a> {
    pub priors: &'a [CurvePrior],
    /// Those of the levels' priors.
    pub precisions: &'a [f64],
    pub power: f64,
    /// The last step, in squared standard errors.
    pub tolerance: f64,
}

/// Finds the solution.
pub fn converge(model: &Model, runtime: Runtime) -> Result<Converged> {
    let importance = model.rows.effective_importance(&Counts::default());
    converge_on(model, &importance, &model.level_weights(&importance), runtime)
}

/// Finds the solution where each pool and each level has some importance.
pub(in crate::gam) fn converge_on(
    model: &Model,
    importance: &[f64],
    levels: &LevelWeights,
    runtime: Runtime,
) -> Result<Converged> {
    let (family, dispersion) = (&model.family, model.restricted_dispersion(importance));
    let is_direct = family.is_least_squares(&model.rows);
    let mut state = model.state(DVector::zeros(model.rows.n_unknowns()), runtime)?;
    let start = family.start(model.at(&state, importance), runtime)?;
    let has_start = start.is_some();
    let working = match start {
        Some(working) => working,
        None => family.working(model.at(&state, importance), Power::Held(0.0), runtime)?,
    };
    let mut linearised = Linearised::new(model, working, importance);
    let mut problem = linearised.problem(model, &state, runtime)?;
    let gram = &problem.equations.gram;
    check_rank(model, gram)?;

    let mut curves = Vec::from_iter(model.curves.iter().map(|curve| Smoothing::first(curve, gram)));
    let (mut steps, mut least, mut round) = (Steps::default(), (f64::INFINITY, 0), 0);
    let mut chosen = Chosen::default();
    let (system, size) = loop {
        // While the fit is far from the data, the spline alone will do.
        let (is_rough, at) = (round < ROUGH_ROUNDS && !is_direct, model.at(&state, importance));
        let mut choose = || {
            let priors = priors_of(&curves);
            if let Some(criterion) =
                Criterion::new(model, (at, levels), (&linearised, &problem), &priors, runtime)?
            {
                chosen = criterion.choose(&chosen, runtime)?;
            }
            let system = problem.system(model, &levels.precisions(model, &chosen.ratios))?;
            let target =
                smooth(model, (&problem, &system), &mut curves, is_rough, dispersion, runtime)?;
            Ok((system.complete(target), system))
        };
        let (target, system) = choose().map_err(|error| diverged(model, error, &state))?;
        let is_final = is_direct && curves.len() + chosen.ratios.len() < 2;
        let size = match is_final {
            true => 0.0,
            false => step_size(&system, &state, &target, dispersion) + CREEPING * chosen.gain,
        };
        let leverages = system.carried_leverages(at, &linearised.working, runtime)?;
        state = match (is_direct, round == 0 && has_start) {
            (true, _) => State { coefficients: target, ..state },
            (_, true) => model.state(target, runtime)?,
            _ => steps.take(model, &state, target, &system, runtime)?,
        };
        state.carried.leverages = leverages;
        round += 1;
        if size < least.0 {
            least = (size, round);
        }
        let patience = if chosen.ratios.is_empty() { PATIENCE.0 } else { PATIENCE.1 };
        let is_stuck = round == MOST_ROUNDS || round >= CHOOSING_ROUNDS.max(least.1 + patience);
        if (!is_rough && size < SETTLED) || is_stuck {
            break (system, size);
        }
        if !is_direct {
            let power = Power::From(linearised.working.power);
            let working = family.working(model.at(&state, importance), power, runtime)?;
            state.carried.spread = working.spread;
            linearised = Linearised::new(model, working, importance);
            problem = linearised.problem(model, &state, runtime)?;
        }
    };
    let (priors, power) = (priors_of(&curves), linearised.working.power);
    drop((problem, linearised));
    let Chosen { ratios, phi, .. } = chosen;
    let precisions = levels.precisions(model, &ratios);
    let choices = Choices { priors: &priors, precisions: &precisions, power, tolerance: CONVERGED };
    let (state, system) = match is_direct {
        true => (
            State { carried: state.carried, ..model.state(state.coefficients, runtime)? },
            Some(system),
        ),
        false => (solve(model, state, Some(system), choices, importance, runtime)?, None),
    };
    Ok(Converged {
        state,
        priors,
        cautious: curves.into_iter().map(|curve| curve.cautious).collect(),
        ratios,
        phi,
        power,
        system,
        unsettled: if size < SETTLED { 0.0 } else { size.sqrt() },
    })
}

fn priors_of(curves: &[Smoothing]) -> Vec<CurvePrior> {
    curves.iter().map(|curve| curve.prior.clone()).collect()
}

/// Refuses a flat coefficient that the earlier ones determine.
pub(super) fn check_rank(model: &Model, gram: &DMatrix<f64>) -> Result<()> {
    let n_flat = model.rows.predictor.n_flat();
    let flat = gram.view((0, 0), (n_flat, n_flat));
    let least_left = |column: usize| LEAST_LEFT * flat[(column, column)].max(1e-4 * flat[(0, 0)]);
    let factor = Cholesky::with_pivots_over(flat.into_owned(), least_left);
    factor.map(drop).map_err(Error::TermNotIdentified)
}

/// Gives each curve a turn at choosing its prior, and returns the posterior mean under them.
fn smooth(
    model: &Model,
    (problem, System { equations, .. }): (&Problem, &System),
    curves: &mut [Smoothing],
    is_rough: bool,
    dispersion: Dispersion,
    runtime: Runtime,
) -> Result<DVector<f64>> {
    let candidates: Vec<Candidates> = (model.curves.iter())
        .map(|curve| Candidates {
            shapes: if is_rough { &curve.shapes[..1] } else { &curve.shapes },
            rounding: problem.equations.rounding(curve.columns.clone()),
        })
        .collect();
    let of_curves = equations.without(0..model.rows.predictor.n_flat(), None)?;
    choose_smoothing(&of_curves, &candidates, curves, dispersion, runtime)?;
    Ok(Posterior::new(&equations.gram, &priors_of(curves))?.mean(equations))
}

/// Iterates at fixed choices. It may start from the system of a state nearby.
pub(in crate::gam) fn solve(
    model: &Model,
    mut state: State,
    mut kept: Option<System>,
    Choices { priors, precisions, power, tolerance }: Choices,
    importance: &[f64],
    runtime: Runtime,
) -> Result<State> {
    let (family, dispersion) = (&model.family, model.restricted_dispersion(importance));
    let (mut steps, mut factored, mut last_size) = (Steps::default(), None, 1.0);
    let (mut is_stale, mut outward) = (false, 0);
    for round in 0..MOST_ROUNDS {
        // A fit that creeps or circles settles for less, down to a thirtieth of a standard error.
        let tolerance = tolerance.max(1e-3 * 0.8f64.powi(80 - round.min(80) as i32));
        let working = family.working(model.at(&state, importance), Power::Held(power), runtime)?;
        state.carried.spread = working.spread;
        let linearised = Linearised::new(model, working, importance);
        let (system, posterior, target, size) = loop {
            let is_fresh = kept.is_none();
            let system = linearised.system(model, &state, precisions, kept.take(), runtime)?;
            let posterior = match factored.take().filter(|_| !is_fresh) {
                Some(kept) => kept,
                None => Posterior::new(&system.equations.gram, priors)
                    .map_err(|error| diverged(model, error, &state))?,
            };
            let target = system.complete(posterior.mean(&system.equations));
            let size = step_size(&system, &state, &target, dispersion);
            let is_due = is_stale && size < NEAR && linearised.is_winsorised();
            if is_fresh || (size < SHRINKING * last_size && !is_due) {
                is_stale = size >= NEAR || (is_stale && !is_fresh);
                break (system, posterior, target, size);
            }
        };
        // A group whose mean heads for zero takes steps that the data can hardly see.
        let n_flat = model.rows.predictor.n_flat();
        let is_still = (&target - &state.coefficients).rows(0, n_flat).amax() < 1e-3;
        let flat = state.coefficients.rows(0, n_flat);
        let is_plausible = family.is_plausible(flat.as_slice(), &state.fitted, importance);
        let is_further = target.rows(0, n_flat).amax() >= flat.amax();
        outward = if !is_plausible && is_further { outward + 1 } else { 0 };
        if outward == RUNNING_OFF {
            break;
        }
        if family.is_least_squares(&model.rows) || (size < tolerance && is_still && is_plausible) {
            return Ok(State { carried: state.carried, ..model.state(target, runtime)? });
        }
        state = steps.take(model, &state, target, &system, runtime)?;
        (kept, factored, last_size) = (Some(system), Some(posterior), size);
    }
    Err(diverged(model, Error::NotIdentified, &state))
}
