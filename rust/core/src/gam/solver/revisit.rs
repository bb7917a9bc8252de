//! A solution, linearised again.

use super::{LevelWeights, Linearised, Model, Solution, System};
use crate::error::Result;
use crate::gam::families::Power;
use crate::gam::study::State;
use crate::numeric::runtime::Runtime;
use crate::pooling::Counts;

/// Censored pools' weights and the leverages depend on each other, and settle in so many passes.
pub(super) const PASSES: usize = 6;

pub(in crate::gam) struct Revisited {
    pub state: State,
    pub importance: Vec<f64>,
    pub weights: LevelWeights,
    pub linearised: Linearised,
    pub system: System,
}

pub(in crate::gam) fn revisit(
    model: &Model,
    solution: &Solution,
    runtime: Runtime,
) -> Result<Revisited> {
    let mut state = model.state_of(solution, runtime)?;
    let importance = model.rows.effective_importance(&Counts::default());
    let weights = model.level_weights(&importance);
    let (precisions, mut passes) = (weights.precisions(model, &solution.ratios), 0);
    loop {
        let at = model.at(&state, &importance);
        let working = model.family.working(at, Power::Held(solution.power), runtime)?;
        let linearised = Linearised::new(model, working, &importance);
        let system = linearised.system(model, &state, &precisions, None, runtime)?;
        state.carried.leverages = system.carried_leverages(at, &linearised.working, runtime)?;
        state.carried.spread = linearised.working.spread;
        passes += 1;
        if precisions.is_empty() || linearised.working.spread.is_none() || passes == PASSES {
            return Ok(Revisited { state, importance, weights, linearised, system });
        }
    }
}
