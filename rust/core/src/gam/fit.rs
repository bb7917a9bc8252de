//! Fisher scoring. The first rounds also choose the variance's power and each curve's smoothing.

use nalgebra::{DMatrix, DVector};

use super::model::{Model, State};
use super::residuals::Residuals;
use super::spread::Pools;
use super::system::{Candidates, NormalEquations, Posterior, Prior, Smoothing, choose_smoothing};
use crate::error::{Error, Result, ensure};
use crate::numeric::dense::first_dependent_column;
use crate::numeric::runtime::Runtime;
use crate::pooling::{Counts, Resamples};

/// The choices are kept once a round moves the fit by less than this, in squared standard errors.
const SETTLED: f64 = 0.02;
const CONVERGED: f64 = 1e-8;
const CHOOSING_ROUNDS: usize = 15;
const MOST_ROUNDS: usize = 150;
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

/// A solution in the model's own units, with what its last round computed.
pub(super) struct Converged {
    pub state: State,
    pub priors: Vec<Prior>,
    pub cautious: Vec<DMatrix<f64>>,
    pub power: f64,
    pub equations: NormalEquations,
}

impl Model {
    /// Fits the model afresh.
    pub(super) fn converge(&self, importance: &[f64], runtime: Runtime) -> Result<Converged> {
        let n_flat = self.predictor.n_flat();
        let freedom = (importance.iter().sum::<f64>() - n_flat as f64).max(1.0);
        let mut state = self.state(DVector::zeros(self.predictor.size()), runtime)?;
        // Concentrations start from a fit to the logarithms of the results.
        let least = self.floor;
        let start = self.by_pool(runtime, |pool| match self.family.is_linear() {
            true => self.z[pool],
            false => (self.z[pool].max(0.0) + least).ln(),
        })?;
        let mut equations = self.equations(
            &state,
            &self.weights(&state, 0.0, importance, runtime)?,
            &start,
            runtime,
        )?;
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
        let (mut power, mut steps) = (0.0, Steps::default());
        let priors = |curves: &[Smoothing]| {
            curves.iter().map(|curve| curve.prior.clone()).collect::<Vec<_>>()
        };
        for round in 0..CHOOSING_ROUNDS {
            let candidates: Vec<Candidates> = (self.curves.iter())
                .map(|curve| Candidates {
                    shapes: &curve.shapes,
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
            if self.family.is_linear() {
                state.coefficients = target;
                if size < SETTLED || curves.len() < 2 {
                    break;
                }
                continue;
            }
            state = if round == 0 {
                self.state(target, runtime)?
            } else {
                steps.take(self, &state, target, &equations.gram, runtime)?
            };
            if round > 0 && size < SETTLED {
                break;
            }
            let residuals = self.residuals(&state, importance, runtime)?;
            power = self.variance_power(&state, &residuals.sizes, importance);
            equations = self.linearise(&state, residuals, power, importance, runtime)?;
        }
        let (priors, cautious) =
            (priors(&curves), curves.into_iter().map(|curve| curve.cautious).collect());
        let (state, equations) = match self.family.is_linear() {
            true => (self.state(state.coefficients, runtime)?, equations),
            false => self.solve(state, &priors, power, importance, runtime)?,
        };
        Ok(Converged { state, priors, cautious, power, equations })
    }

    /// Iterates at fixed choices.
    fn solve(
        &self,
        mut state: State,
        priors: &[Prior],
        power: f64,
        importance: &[f64],
        runtime: Runtime,
    ) -> Result<(State, NormalEquations)> {
        let (n_flat, mut steps) = (self.predictor.n_flat(), Steps::default());
        for _ in 0..MOST_ROUNDS {
            let residuals = self.residuals(&state, importance, runtime)?;
            let equations = self.linearise(&state, residuals, power, importance, runtime)?;
            let posterior = Posterior::new(&equations.gram, priors)
                .map_err(|error| self.diverged(error, &state))?;
            let target = posterior.mean(&equations);
            // A group whose mean heads for zero takes steps that the data can hardly see.
            let is_still = (&target - &state.coefficients).rows(0, n_flat).amax() < 1e-3;
            let size = step_size(&equations, &state, &target, importance.iter().sum());
            if self.family.is_linear()
                || (size < CONVERGED && is_still && self.is_plausible(&state, importance))
            {
                return Ok((self.state(target, runtime)?, equations));
            }
            state = steps.take(self, &state, target, &equations.gram, runtime)?;
        }
        Err(self.diverged(Error::NotIdentified, &state))
    }

    /// Whether no pool's mean is far above every result. A power above two gives such a mean so
    /// little weight that it can pass for a solution.
    fn is_plausible(&self, state: &State, importance: &[f64]) -> bool {
        let ceiling = 20.0 * self.z.iter().copied().fold(0.0, f64::max);
        state.fitted.iter().zip(importance).all(|(&fitted, &own)| own == 0.0 || fitted < ceiling)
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

    /// The least squares problem whose solution is the next step of Fisher scoring.
    fn linearise(
        &self,
        state: &State,
        residuals: Residuals,
        power: f64,
        importance: &[f64],
        runtime: Runtime,
    ) -> Result<NormalEquations> {
        let working = self.working(state, residuals, power, importance, runtime)?;
        let mut equations = self.equations(state, &working.weights, &working.tamed, runtime)?;
        equations.squares += working.unseen;
        let mut origin = state.coefficients.clone();
        if working.tamed != working.residuals {
            origin += self.absorb(state, &working, &equations.gram)?;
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

    /// Each resample's coefficients, or nothing where it cannot be fitted. Whole clusters are
    /// drawn, or else pools. The solution's choices are kept unless they are to be made afresh.
    /// `with_spread` appends the two coefficients of the spread.
    pub fn bootstrap(
        &self,
        solution: &Solution,
        resamples: Resamples,
        reselect: bool,
        with_spread: bool,
        runtime: Runtime,
    ) -> Result<Vec<Option<DVector<f64>>>> {
        let (state, importance) =
            (self.state_of(solution, runtime)?, self.effective_importance(&Counts::default()));
        let n_units = self.clusters.as_ref().map_or(self.z.len(), Vec::len);
        resamples.run(n_units, runtime, |mut counts, runtime| {
            if let Some(clusters) = &self.clusters {
                let each = |(cluster, pools): (usize, &std::ops::Range<usize>)| {
                    std::iter::repeat_n(counts.of(cluster), pools.len())
                };
                counts = Counts(Some(clusters.iter().enumerate().flat_map(each).collect()));
            }
            let counted: Vec<f64> =
                (0..importance.len()).map(|pool| importance[pool] * counts.of(pool)).collect();
            let refit = if reselect {
                self.converge(&self.effective_importance(&counts), runtime).map(|fit| fit.state)
            } else {
                self.solve(state.clone(), &solution.priors, solution.power, &counted, runtime)
                    .map(|fit| fit.0)
            };
            let refit = match refit {
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                Err(_) => return Ok(None),
                Ok(refit) => refit,
            };
            let mut coefficients = self.restore(refit.coefficients.clone());
            if with_spread {
                coefficients.extend(
                    Pools::new(self, &refit, &counted, 1.0, runtime)?.fit(runtime)?.iter().copied(),
                );
            }
            Ok(Some(coefficients))
        })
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
struct Steps(Option<(DVector<f64>, f64)>);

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
        let mut length = self.0.as_ref().map_or(1.0, |(last, length)| {
            let change = last - &step;
            let image = gram * &change;
            let best = length * last.dot(&image) / change.dot(&image);
            if best > 0.0 { best.clamp(0.05, 1.5) } else { 1.0 }
        });
        // The linear approximation is not trusted to move any pool's mean more than fivefold.
        for _ in 0..60 {
            let next = model.state(&state.coefficients + length * &step, runtime)?;
            if next
                .fitted
                .iter()
                .zip(&state.fitted)
                .all(|(new, old)| (0.2..5.0).contains(&(new / old)))
            {
                self.0 = Some((step, length));
                return Ok(next);
            }
            length /= 2.0;
        }
        Err(model.diverged(Error::NotIdentified, state))
    }
}
