//! Refitting a model on resamples of its pools, clusters or sites.

use nalgebra::DVector;

use super::units::Units;
use crate::error::{Error, Result};
use crate::gam::families::Power;
use crate::gam::individuals::Pools;
use crate::gam::solver::{
    Choices, Chosen, Criterion, LevelWeights, Linearised, Model, Solution, converge_on, revisit,
    solve,
};
use crate::gam::study::State;
use crate::numeric::runtime::Runtime;
use crate::pooling::{Counts, Resamples};

/// The step after one of this squared size leaves about a thousandth of a standard error.
const CLOSE: f64 = 1e-4;

/// Each resample's coefficients, or nothing where it cannot be fitted. The solution's choices are
/// kept unless they are to be made afresh. `with_spread` appends the two coefficients of the spread.
/// Each random effect's variance comes last. It is estimated again if its levels are drawn.
pub fn bootstrap(
    model: &Model,
    solution: &Solution,
    resamples: Resamples,
    reselect: bool,
    with_spread: bool,
    runtime: Runtime,
) -> Result<Vec<Option<DVector<f64>>>> {
    let (rows, units) = (&model.rows, Units::new(&model.rows));
    let state = match rows.levels {
        Some(_) => revisit(model, solution, runtime)?.state,
        None => model.state_of(solution, runtime)?,
    };
    let importance = rows.effective_importance(&Counts::default());
    let mut levels = model.level_weights(&importance);
    for (term, held) in levels.held.iter_mut().enumerate() {
        let is_drawn = rows.levels.as_ref().is_some_and(|own| units.hold(own, term));
        *held = (!is_drawn).then_some(solution.ratios[term]);
    }
    resamples.run(units.count, runtime, |counts, runtime| {
        let count = |unit: u32| counts.of(unit as usize);
        let counted: Vec<f64> =
            importance.iter().zip(&units.of_pools).map(|(own, &unit)| own * count(unit)).collect();
        let mut levels = levels.clone();
        for (own, unit) in levels.importance.iter_mut().zip(&units.of_levels) {
            *own *= unit.map_or(1.0, count).max(1e-9);
        }
        let refit = match reselect {
            true => choose_again(model, &counted, levels, runtime),
            false => solve_again(model, (solution, &state), &counted, &levels, runtime),
        };
        let (refit, ratios, phi) = match refit {
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(_) => return Ok(None),
            Ok(refit) => refit,
        };
        let mut found = model.restore(&refit);
        if let Some(results) = model.family.log_normal().filter(|_| with_spread) {
            let pools = Pools::new(rows, results, &refit, &counted, 1.0, runtime)?;
            found.extend(pools.fit(runtime)?.iter().copied());
        }
        found.extend(ratios.into_iter().map(|ratio| ratio * phi * model.unit * model.unit));
        Ok(Some(found))
    })
}

/// A resample's fit, its random effects' ratios, and the dispersion that they are ratios to.
type Refit = (State, Vec<f64>, f64);

fn choose_again(
    model: &Model,
    counted: &[f64],
    mut levels: LevelWeights,
    runtime: Runtime,
) -> Result<Refit> {
    // A copy of a pool is no new evidence, so the counts are scaled as sampling weights are.
    let scale = counted.iter().sum::<f64>() / counted.iter().map(|each| each * each).sum::<f64>();
    levels.importance.iter_mut().for_each(|own| *own *= scale);
    let importance = Vec::from_iter(counted.iter().map(|each| each * scale));
    converge_on(model, &importance, &levels, runtime).map(|fit| (fit.state, fit.ratios, fit.phi))
}

fn solve_again(
    model: &Model,
    (Solution { priors, power, ratios, .. }, state): (&Solution, &State),
    counted: &[f64],
    levels: &LevelWeights,
    runtime: Runtime,
) -> Result<Refit> {
    let (mut ratios, mut phi, at) = (ratios.clone(), 1.0, model.at(state, counted));
    if !ratios.is_empty() {
        let working = model.family.working(at, Power::Held(*power), runtime)?;
        let linearised = Linearised::new(model, working, counted);
        let problem = linearised.problem(model, state, runtime)?;
        if let Some(criterion) =
            Criterion::new(model, (at, levels), (&linearised, &problem), priors, runtime)?
        {
            Chosen { ratios, phi, .. } =
                criterion.choose(&Chosen { ratios, ..Chosen::default() }, runtime)?;
        }
    }
    let precisions = &levels.precisions(model, &ratios);
    let choices = Choices { priors, precisions, power: *power, tolerance: CLOSE };
    Ok((solve(model, state.clone(), None, choices, counted, runtime)?, ratios, phi))
}
