//! How far each step of Fisher scoring goes, and what to blame if the steps lead nowhere.

use nalgebra::DVector;

use super::{Dispersion, Model, System};
use crate::error::{Error, Result};
use crate::gam::study::State;
use crate::numeric::runtime::Runtime;

/// The linear approximation is not trusted to move any pool's mean by more than this factor.
const TRUSTED: f64 = 5.0;
/// The least and the greatest length of an early step. These and `TRUSTED` were set so that all of
/// the analytes in `benches/serum.py` converge.
const LENGTHS: (f64, f64) = (0.05, 1.5);
/// A flat coefficient of this size has run off.
const RUNAWAY: f64 = 8.0;

/// The squared length of a step, in standard errors.
pub(super) fn step_size(
    system: &System,
    state: &State,
    target: &DVector<f64>,
    dispersion: Dispersion,
) -> f64 {
    let (equations, size) = (&system.equations, system.equations.results.len());
    let (step, own) = (target - &state.coefficients, target.rows(0, size));
    let squares = equations.squares + own.dot(&(&equations.gram * own - 2.0 * &equations.results));
    let noise = dispersion.value(squares, (1e-11 * equations.squares).max(1e-14));
    step.dot(&system.image(&step)) / noise
}

/// Blames a failure of the iteration on the flat coefficient that has run furthest.
pub(super) fn diverged(model: &Model, error: Error, state: &State) -> Error {
    if error != Error::NotIdentified || state.link.is_identity() {
        return error;
    }
    let flat = state.coefficients.rows(0, model.rows.predictor.n_flat());
    let furthest = (1..flat.len()).max_by(|&a, &b| flat[a].abs().total_cmp(&flat[b].abs()));
    Error::NotConverged(furthest.filter(|&column| flat[column].abs() > RUNAWAY))
}

/// Steps toward successive targets. Fisher scoring overshoots beside an outlier and creeps
/// elsewhere, and Aitken's rule finds the length that the last two steps call for.
#[derive(Default)]
pub(super) struct Steps {
    last: Option<(DVector<f64>, f64)>,
    count: u32,
}

impl Steps {
    pub fn take(
        &mut self,
        model: &Model,
        state: &State,
        target: DVector<f64>,
        system: &System,
        runtime: Runtime,
    ) -> Result<State> {
        let step = target - &state.coefficients;
        self.count += 1;
        let longest = LENGTHS.1.max(f64::from(self.count) / 4.0);
        let mut length = self.last.as_ref().map_or(1.0, |(last, length)| {
            let change = last - &step;
            let image = system.image(&change);
            let best = length * last.dot(&image) / change.dot(&image);
            if best > 0.0 { best.clamp(LENGTHS.0, longest) } else { 1.0 }
        });
        for _ in 0..60 {
            let next = model.state(&state.coefficients + length * &step, runtime)?;
            if state.link.is_identity()
                || next
                    .fitted
                    .iter()
                    .zip(&state.fitted)
                    .all(|(new, old)| (1.0 / TRUSTED..TRUSTED).contains(&(new / old)))
            {
                self.last = Some((step, length));
                return Ok(State { carried: state.carried.clone(), ..next });
            }
            length /= 2.0;
        }
        Err(diverged(model, Error::NotIdentified, state))
    }
}
