//! Refitting a model on resamples of its pools, clusters or sites.

use std::str::FromStr;

use nalgebra::DVector;

use super::units::Units;
use crate::error::{Error, Result, parse};
use crate::gam::families::Power;
use crate::gam::individuals::Pools;
use crate::gam::solver::{
    Choices, Chosen, Criterion, LevelWeights, Linearised, Model, Solution, Together, converge_on,
    revisit, solve,
};
use crate::gam::study::State;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::LANES;
use crate::pooling::{Counts, Resamples};

/// The step after one of this squared size leaves about a thousandth of a standard error.
const CLOSE: f64 = 1e-4;

/// The tasks for each thread, if resamples are solved together. A task's last few leave lanes idle.
const TASKS: usize = 3;

/// How resamples are solved.
#[derive(Debug, Clone, Copy)]
pub enum Refitting {
    /// At the solution's choices, and with its factorisation wherever that serves.
    Together,
    /// At the solution's choices, each with a factorisation of its own. It is the slow reference.
    Alone,
    /// Each with choices of its own.
    Reselect,
}

impl FromStr for Refitting {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let ways =
            [("together", Self::Together), ("alone", Self::Alone), ("reselect", Self::Reselect)];
        parse("refitting", name, &ways)
    }
}

/// Each resample's coefficients, or nothing where it cannot be fitted. `with_spread` appends the two
/// coefficients of the spread. Each random effect's variance comes last. It is estimated again if its
/// levels are drawn.
pub fn bootstrap(
    model: &Model,
    solution: &Solution,
    resamples: Resamples,
    refitting: Refitting,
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
    let counted = |counts: &Counts| -> Vec<f64> {
        let pools = importance.iter().zip(&units.of_pools);
        pools.map(|(own, &unit)| own * counts.of(unit as usize)).collect()
    };
    let results = model.family.log_normal().filter(|_| with_spread);
    let report = |(refit, ratios, phi): Refit, counted: &[f64], runtime: Runtime| {
        let mut found = model.restore(&refit.coefficients);
        if let Some(results) = results {
            let pools = Pools::new(rows, results, &refit, counted, 1.0, runtime)?;
            found.extend(pools.fit(runtime)?.iter().copied());
        }
        found.extend(ratios.into_iter().map(|ratio| ratio * phi * model.unit * model.unit));
        Ok(Some(found))
    };
    let alone = |counts: Counts, runtime: Runtime| {
        let (counted, mut levels) = (counted(&counts), levels.clone());
        for (own, unit) in levels.importance.iter_mut().zip(&units.of_levels) {
            *own *= unit.map_or(1.0, |unit| counts.of(unit as usize)).max(1e-9);
        }
        let refit = match refitting {
            Refitting::Reselect => choose_again(model, &counted, levels, runtime),
            _ => solve_again(model, (solution, &state), &counted, &levels, runtime),
        };
        match refit {
            Err(Error::Interrupted) => Err(Error::Interrupted),
            Err(_) => Ok(None),
            Ok(refit) => report(refit, &counted, runtime),
        }
    };
    let together = match refitting {
        Refitting::Together => Together::new(model, solution, (&state, &importance), runtime)?,
        _ => None,
    };
    let Some(together) = together else { return resamples.run(units.count, runtime, alone) };

    let size = resamples.count.div_ceil(TASKS * runtime.threads()).next_multiple_of(LANES);
    resamples.run_in_tasks(size, runtime, |task, runtime| {
        let counts = |index: usize| task.counts(units.count, index);
        let solved = together.solve((0..task.count).map(|at| counted(&counts(at))), runtime)?;
        let finish = |(index, found): (usize, Option<DVector<f64>>)| match found {
            None => alone(counts(index), runtime),
            Some(found) if results.is_none() => Ok(Some(model.restore(&found))),
            Some(found) => {
                let refit = (model.state(found, runtime)?, Vec::new(), 1.0);
                report(refit, &counted(&counts(index)), runtime)
            }
        };
        solved.into_iter().enumerate().map(finish).collect()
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
