//! Fisher scoring. The first rounds also choose the variance's power and each curve's smoothing.

use nalgebra::{DMatrix, DVector};

use super::family::Family;
use super::lognormal::Side;
use super::model::Model;
use super::passes::State;
use super::residuals::Working;
use super::system::{Candidates, NormalEquations, Posterior, Prior, Smoothing, choose_smoothing};
use crate::error::{Error, Result, ensure};
use crate::numeric::dense::first_dependent_column;
use crate::numeric::runtime::Runtime;
use crate::pooling::Counts;

/// The choices are kept once a round moves the fit by less than this, in squared standard errors.
const SETTLED: f64 = 0.02;
const CONVERGED: f64 = 1e-8;
const ROUGH_ROUNDS: usize = 2;
const CHOOSING_ROUNDS: usize = 16;
const MOST_ROUNDS: usize = 150;
/// A variance that is known counts as one that was estimated from so many pools.
const KNOWN: f64 = 1e10;
/// At fixed choices the Gram matrix only guides the steps. It is kept while each squared step is
/// less than this share of the last.
const SHRINKING: f64 = 0.2;
/// A column is lost in the earlier ones if less of its sum of squares than this is left.
const LEAST_LEFT: f64 = 1e-10;

/// A fitted model, with all that it takes to fit it again at the same choices.
#[derive(Debug, Clone)]
pub struct Solution {
    /// For results in the caller's units.
    pub coefficients: DVector<f64>,
    /// One for each curve, for results in the model's own units.
    pub priors: Vec<Prior>,
    /// The power of the mean that the variance is proportional to.
    pub power: f64,
}

/// A solution in the model's own units.
pub struct Converged {
    pub(super) state: State,
    pub(super) priors: Vec<Prior>,
    pub(super) cautious: Vec<DMatrix<f64>>,
    pub(super) power: f64,
    /// X'WX, if it does not depend on the solution.
    pub(super) gram: Option<DMatrix<f64>>,
}

/// What stays fixed while a fit is solved.
#[derive(Clone, Copy)]
pub(super) struct Choices<'a> {
    pub priors: &'a [Prior],
    pub power: f64,
    /// The last step, in squared standard errors.
    pub tolerance: f64,
}

impl Model {
    /// Finds the solution.
    pub fn converge(&self, runtime: Runtime) -> Result<Converged> {
        self.converge_on(&self.effective_importance(&Counts::default()), runtime)
    }

    /// A solution's coefficients, for results in the caller's units.
    pub fn coefficients(&self, converged: &Converged) -> DVector<f64> {
        self.restore(converged.state.coefficients.clone())
    }

    /// Whether one solve gives the fit, since neither rows nor weights depend on it.
    fn is_direct(&self) -> bool {
        self.family.is_linear() && self.selves == 1
    }

    /// What the weighted sum of squares is divided by, to give the noise's variance.
    fn freedom(&self, importance: &[f64]) -> f64 {
        let left = importance.iter().sum::<f64>() - self.predictor.n_flat() as f64;
        if self.family == Family::Binary { KNOWN } else { left.max(1.0) }
    }

    /// The first problem. Concentrations start from a fit to the logarithms of the results.
    fn start(
        &self,
        state: &State,
        importance: &[f64],
        runtime: Runtime,
    ) -> Result<NormalEquations> {
        if self.family == Family::Binary {
            let residuals = self.residuals(state, 0.0, importance, runtime)?;
            let working = self.working(state, residuals, 0.0, importance, runtime)?;
            return self.linearise(state, &working, None, runtime);
        }
        let start = self.by_pool(runtime, |pool| match self.family.is_linear() {
            true => self.z[pool],
            false => (self.z[pool].max(0.0) + self.floor).ln(),
        })?;
        let weights = self.weights(state, 0.0, importance, runtime)?;
        let mut equations = self.equations(state, &weights, &start, runtime)?;
        // Equal limits would pass for results with no noise, and the curve would chase the others.
        let censored = (0..self.sides.len()).filter(|&pool| self.side(pool) != Side::Measured);
        let mean = start.iter().sum::<f64>() / start.len() as f64;
        let variance = start.iter().map(|z| (z - mean).powi(2)).sum::<f64>() / start.len() as f64;
        equations.squares += variance * censored.map(|pool| weights[pool]).sum::<f64>();
        Ok(equations)
    }

    pub(super) fn converge_on(&self, importance: &[f64], runtime: Runtime) -> Result<Converged> {
        let (n_flat, freedom) = (self.predictor.n_flat(), self.freedom(importance));
        let mut state = self.state(DVector::zeros(self.predictor.size()), runtime)?;
        let mut equations = self.start(&state, importance, runtime)?;
        let flat = equations.gram.view((0, 0), (n_flat, n_flat));
        let least_left =
            |column: usize| LEAST_LEFT * flat[(column, column)].max(1e-4 * flat[(0, 0)]);
        if let Some(column) = first_dependent_column(flat.into_owned(), least_left) {
            return Err(Error::TermNotIdentified(column));
        }

        let mut curves: Vec<Smoothing> = self
            .curves
            .iter()
            .map(|curve| {
                // Until its turn comes, a curve is a spline that is flexible enough to hide little.
                let (factor, own) = (&curve.shapes[0].factor, curve.columns.clone());
                let information =
                    (equations.gram.view_range(own.clone(), own) * factor).dot(factor);
                let cautious = factor * factor.transpose() * (1e3 / information.max(1e-100));
                Smoothing { prior: Prior::centred(&cautious), cautious }
            })
            .collect();
        let (mut steps, has_power) = (Steps::default(), self.family == Family::Concentration);
        let mut power = if has_power { 2.0 } else { 0.0 };
        let priors = |curves: &[Smoothing]| {
            curves.iter().map(|curve| curve.prior.clone()).collect::<Vec<_>>()
        };
        for round in 0..CHOOSING_ROUNDS {
            // While the fit is far from the data, the spline alone will do.
            let is_rough = round < ROUGH_ROUNDS && !self.is_direct();
            let candidates: Vec<Candidates> = (self.curves.iter())
                .map(|curve| Candidates {
                    shapes: if is_rough { &curve.shapes[..1] } else { &curve.shapes },
                    rounding: equations.rounding(curve.columns.clone()),
                })
                .collect();
            let chosen = || {
                choose_smoothing(
                    &equations.without(0..n_flat, None)?,
                    &candidates,
                    &mut curves,
                    freedom,
                    runtime,
                )?;
                Ok(Posterior::new(&equations.gram, &priors(&curves))?.mean(&equations))
            };
            let target = { chosen }().map_err(|error| self.diverged(error, &state))?;
            let size = step_size(&equations, &state, &target, freedom);
            if self.is_direct() {
                state.coefficients = target;
                if size < SETTLED || curves.len() < 2 {
                    break;
                }
                continue;
            }
            state = if round == 0 && self.family != Family::Binary {
                self.state(target, runtime)?
            } else {
                steps.take(self, &state, target, &equations.gram, runtime)?
            };
            if !is_rough && size < SETTLED {
                break;
            }
            let residuals = self.residuals(&state, power, importance, runtime)?;
            state.spread = residuals.spread;
            if has_power {
                power = self.variance_power(&state, &residuals.sizes, importance);
            }
            let working = self.working(&state, residuals, power, importance, runtime)?;
            equations = self.linearise(&state, &working, None, runtime)?;
        }
        let priors = priors(&curves);
        let choices = Choices { priors: &priors, power, tolerance: CONVERGED };
        let gram = self.is_direct().then(|| equations.gram.clone());
        let state = match self.is_direct() {
            true => self.state(state.coefficients, runtime)?,
            false => self.solve(state, Some(equations.gram), choices, importance, runtime)?,
        };
        let cautious = curves.into_iter().map(|curve| curve.cautious).collect();
        Ok(Converged { state, priors, cautious, power, gram })
    }

    /// Iterates at fixed choices. It may start from the Gram matrix of a state nearby.
    pub(super) fn solve(
        &self,
        mut state: State,
        mut gram: Option<DMatrix<f64>>,
        Choices { priors, power, tolerance }: Choices,
        importance: &[f64],
        runtime: Runtime,
    ) -> Result<State> {
        let (n_flat, freedom) = (self.predictor.n_flat(), self.freedom(importance));
        let (mut steps, mut factored, mut last_size) = (Steps::default(), None, 1.0);
        for round in 0..MOST_ROUNDS {
            // A fit that creeps or circles settles for less, down to a thirtieth of a standard error.
            let tolerance = tolerance.max(1e-3 * 0.8f64.powi(80 - round.min(80) as i32));
            let residuals = self.residuals(&state, power, importance, runtime)?;
            state.spread = residuals.spread;
            let working = self.working(&state, residuals, power, importance, runtime)?;
            let (equations, posterior, target, size) = loop {
                let is_fresh = gram.is_none();
                let equations = self.linearise(&state, &working, gram.take(), runtime)?;
                let posterior = match factored.take().filter(|_| !is_fresh) {
                    Some(kept) => kept,
                    None => Posterior::new(&equations.gram, priors)
                        .map_err(|error| self.diverged(error, &state))?,
                };
                let target = posterior.mean(&equations);
                let size = step_size(&equations, &state, &target, freedom);
                if is_fresh || size < SHRINKING * last_size {
                    break (equations, posterior, target, size);
                }
            };
            // A group whose mean heads for zero takes steps that the data can hardly see.
            let is_still = (&target - &state.coefficients).rows(0, n_flat).amax() < 1e-3;
            if self.is_direct()
                || (size < tolerance && is_still && self.is_plausible(&state, importance))
            {
                return Ok(State { spread: state.spread, ..self.state(target, runtime)? });
            }
            state = steps.take(self, &state, target, &equations.gram, runtime)?;
            (gram, factored, last_size) = (Some(equations.gram), Some(posterior), size);
        }
        Err(self.diverged(Error::NotIdentified, &state))
    }

    /// Whether no pool's mean is far above every result. A power above two gives such a mean so
    /// little weight that it can pass for a solution. So can a line that parts the positive pools
    /// from the negative, once it is steep enough.
    fn is_plausible(&self, state: &State, importance: &[f64]) -> bool {
        let ceiling = 20.0 * self.z.iter().copied().fold(0.0, f64::max);
        let is_low = |(&fitted, &own): (&f64, &f64)| own == 0.0 || fitted < ceiling;
        match self.family {
            Family::Concentration => state.fitted.iter().zip(importance).all(is_low),
            Family::Binary => state.coefficients.rows(0, self.predictor.n_flat()).amax() < 20.0,
            Family::Gaussian => true,
        }
    }

    /// Blames a failure of the iteration on the flat coefficient that has run furthest.
    fn diverged(&self, error: Error, state: &State) -> Error {
        if error != Error::NotIdentified || self.family.is_linear() {
            return error;
        }
        let flat = state.coefficients.rows(0, self.predictor.n_flat());
        let furthest = (1..flat.len()).max_by(|&a, &b| flat[a].abs().total_cmp(&flat[b].abs()));
        Error::NotConverged(furthest.filter(|&column| flat[column].abs() > 8.0))
    }

    /// The least squares problem of the next step of Fisher scoring. A Gram matrix that is given
    /// changes the step, but not the fixed point.
    pub(super) fn linearise(
        &self,
        state: &State,
        working: &Working,
        gram: Option<DMatrix<f64>>,
        runtime: Runtime,
    ) -> Result<NormalEquations> {
        let Working { weights, residuals, tamed, unseen } = working;
        let mut equations = match gram {
            Some(gram) => NormalEquations {
                gram,
                results: self.row_sum(state, runtime, |pool| weights[pool] * tamed[pool])?,
                squares: weights.iter().zip(tamed).map(|(weight, each)| weight * each * each).sum(),
            },
            None => self.equations(state, weights, tamed, runtime)?,
        };
        equations.squares =
            if self.family == Family::Binary { KNOWN } else { equations.squares + unseen };
        let mut origin = state.coefficients.clone();
        if tamed != residuals {
            origin += self.absorb(state, working, &equations.gram, runtime)?;
        }
        equations.subtract(0..origin.len(), &-origin);
        Ok(equations)
    }

    /// Each pool's importance in a resample, scaled so that they add up to the effective number of
    /// pools.
    pub(super) fn effective_importance(&self, counts: &Counts) -> Vec<f64> {
        let counted =
            || self.importance.iter().enumerate().map(|(pool, own)| own * counts.of(pool));
        let scale = counted().sum::<f64>() / counted().map(|each| each * each).sum::<f64>();
        counted().map(|each| each * scale).collect()
    }

    /// Takes coefficients from the model's units to the caller's.
    pub(super) fn restore(&self, mut coefficients: DVector<f64>) -> DVector<f64> {
        let (factor, shift) = self.unit_change();
        coefficients *= factor;
        coefficients[0] += shift;
        coefficients
    }

    /// What a change to the caller's units multiplies the predictor by, and then adds to it.
    pub(super) fn unit_change(&self) -> (f64, f64) {
        if self.family.is_linear() {
            (self.scale.unit, self.scale.centre)
        } else {
            (1.0, self.scale.unit.ln())
        }
    }

    /// Checks that a solution is one of this model, and evaluates it.
    pub(super) fn state_of(&self, solution: &Solution, runtime: Runtime) -> Result<State> {
        let fits = |(prior, curve): (&Prior, &super::model::Curve)| {
            prior.mean.len() == curve.columns.len() && prior.factor.nrows() == curve.columns.len()
        };
        ensure(
            solution.coefficients.len() == self.predictor.size()
                && solution.priors.len() == self.curves.len()
                && solution.priors.iter().zip(&self.curves).all(fits),
            "The solution does not belong to the model.",
        )?;
        let ((factor, shift), mut coefficients) =
            (self.unit_change(), solution.coefficients.clone());
        coefficients[0] -= shift;
        self.state(coefficients / factor, runtime)
    }
}

/// The squared length of a step, in standard errors.
fn step_size(
    equations: &NormalEquations,
    state: &State,
    target: &DVector<f64>,
    freedom: f64,
) -> f64 {
    let (step, mut residual) = (target - &state.coefficients, equations.clone());
    residual.subtract(0..target.len(), target);
    let noise = (residual.squares / freedom).max(1e-11 * equations.squares).max(1e-14);
    step.dot(&(&equations.gram * &step)) / noise
}

/// Steps toward successive targets. Fisher scoring overshoots beside an outlier and creeps
/// elsewhere, and Aitken's rule finds the length that the last two steps call for.
#[derive(Default)]
struct Steps {
    last: Option<(DVector<f64>, f64)>,
    count: u32,
}

impl Steps {
    fn take(
        &mut self,
        model: &Model,
        state: &State,
        target: DVector<f64>,
        gram: &DMatrix<f64>,
        runtime: Runtime,
    ) -> Result<State> {
        let step = target - &state.coefficients;
        self.count += 1;
        let longest = 1.5f64.max(f64::from(self.count) / 4.0);
        let mut length = self.last.as_ref().map_or(1.0, |(last, length)| {
            let change = last - &step;
            let image = gram * &change;
            let best = length * last.dot(&image) / change.dot(&image);
            if best > 0.0 { best.clamp(0.05, longest) } else { 1.0 }
        });
        // The linear approximation is not trusted to move any pool's mean more than fivefold.
        for _ in 0..60 {
            let next = model.state(&state.coefficients + length * &step, runtime)?;
            if model.family.is_linear()
                || next
                    .fitted
                    .iter()
                    .zip(&state.fitted)
                    .all(|(new, old)| (0.2..5.0).contains(&(new / old)))
            {
                self.last = Some((step, length));
                return Ok(State { spread: state.spread, ..next });
            }
            length /= 2.0;
        }
        Err(model.diverged(Error::NotIdentified, state))
    }
}
