//! From a converged fit to all that is known of its error.

use nalgebra::DMatrix;

use super::clusters::Clustered;
use super::components::{Component, Fitted};
use super::covariance::{Bread, Sandwich};
use super::df::Satterthwaite;
use super::significance::Scores;
use super::units::undrawn_scores;
use crate::error::{Result, ensure};
use crate::gam::families::Power;
use crate::gam::individuals::{Individuals, MeanFit, Pools};
use crate::gam::solver::{
    Converged, Criterion, CurvePrior, Linearised, Model, Posterior, Solution,
};
use crate::numeric::runtime::Runtime;
use crate::pooling::Counts;

/// What is known of a solution's error.
#[derive(Debug, Clone)]
pub struct Uncertainty {
    /// The mean square of the coefficients' error, bias included. With `individuals`, the two
    /// coefficients of their spread follow the model's. Last come the `components`' means, and then
    /// their variances.
    pub covariance: DMatrix<f64>,
    /// The most degrees of freedom that it gives any estimate.
    pub df: f64,
    /// What gives each its own, unless all have the most.
    pub satterthwaite: Option<Satterthwaite>,
    /// How far the fit was still moving, in standard errors, if its choices did not settle.
    pub unsettled: f64,
    /// A person's standard deviation, where their mean is `level`.
    pub spread: f64,
    /// The size of a typical result.
    pub level: f64,
    /// The effective degrees of freedom of each block.
    pub edf: Vec<f64>,
    /// One for each hypothesis.
    pub p_values: Vec<f64>,
    /// If the family takes people to be log-normal.
    pub individuals: Option<Individuals>,
    /// One for each random effect.
    pub components: Vec<Component>,
    /// A column for each independent error that the bootstrap cannot draw, with the change that it
    /// would make in the coefficients. They come from the shifts, and from random effects.
    pub drifts: DMatrix<f64>,
}

/// Says what is known of a solution of a model.
///
/// Each hypothesis lists blocks, and says that all of them are zero. Each shift has a number for
/// each of the study's pools: an error, of one standard deviation, that their means share.
pub fn conclude(
    model: &Model,
    Converged { state, priors, cautious, ratios, phi, power, system, unsettled }: Converged,
    hypotheses: &[Vec<usize>],
    shifts: &[&[f64]],
    runtime: Runtime,
) -> Result<(Solution, Uncertainty)> {
    let (rows, level) = (&model.rows, model.family.scale().unit);
    let blocks = &rows.predictor.blocks;
    ensure(
        hypotheses.iter().flatten().all(|&block| block < blocks.len()),
        "A hypothesis names no block.",
    )?;
    let in_own_units = |shift: &&[f64]| {
        ensure(!shift.is_empty(), "A shift needs a number for each pool.")?;
        Ok(rows.in_order(shift)?.into_iter().map(|each| each / level).collect())
    };
    let shifts: Vec<Vec<f64>> = shifts.iter().map(in_own_units).collect::<Result<_>>()?;

    let importance = rows.effective_importance(&Counts::default());
    let at = model.at(&state, &importance);
    let working = model.family.working(at, Power::Held(power), runtime)?;
    let linearised = Linearised::new(model, working, &importance);
    let levels = model.level_weights(&importance);
    let precisions = levels.precisions(model, &ratios);
    let problem =
        rows.levels.as_ref().map(|_| linearised.problem(model, &state, runtime)).transpose()?;
    let system = match &problem {
        Some(problem) => problem.system(model, &precisions)?,
        None => linearised.system(model, &state, &precisions, system, runtime)?,
    };
    let (equations, weights) = (&system.equations, &linearised.working.weights);
    let (gram, cautious) =
        (&equations.gram, Vec::from_iter(cautious.iter().map(CurvePrior::centred)));
    let posterior = Posterior::new(gram, &cautious)?;
    let white = posterior.white_covariance();
    let (bread, own) = (posterior.covariance(&white), Posterior::new(gram, &priors)?);
    let own = own.covariance(&own.white_covariance());
    // The cautious priors have a fit of their own, and its distance counts as bias.
    let bias = system.complete(posterior.mean(equations)) - &state.coefficients;

    let clustered = Clustered::new(at, &system, weights, &bread);
    let parts = Bread {
        at,
        linearised: &linearised,
        system: &system,
        bread: &bread,
        clustered: clustered.as_ref(),
    };
    let mut sandwich = Sandwich::new(model, parts, &bias, &levels.importance, runtime)?;
    let mut shared = sandwich.add_shared_errors(parts, &shifts, runtime)?;
    let (mut covariance, bias) =
        (sandwich.with_smoothing_bias(&bread, gram), bias.rows(0, rows.size));
    covariance.ger(f64::from(model.stands_alone), &bias, &bias, 1.0);

    let mut satterthwaite = (clustered.is_some() || problem.is_some()).then(|| Satterthwaite {
        root: posterior.root(),
        clusters: None,
        sensitivities: Vec::new(),
    });
    if let (Some(df), Some(clustered)) = (&mut satterthwaite, &clustered) {
        df.clusters = Some(clustered.leverages(&df.root, &sandwich.leverages, runtime)?);
    }
    let mut components = None;
    if let (Some(problem), Some(eliminated), Some(df)) =
        (&problem, &system.eliminated, &mut satterthwaite)
        && let Some(criterion) =
            Criterion::new(model, (at, &levels), (&linearised, problem), &priors, runtime)?
    {
        let fitted =
            Fitted { at, working: &linearised.working, criterion: &criterion, eliminated, gram };
        let found = fitted.components(&ratios, &own, runtime)?;
        df.sensitivities = fitted.sensitivities(&found, &ratios, phi, &df.root);
        components = Some(found);
        shared.extend(
            undrawn_scores(rows, eliminated, &levels.importance, phi).as_slice().iter().copied(),
        );
    }
    let scores = Scores {
        model,
        equations,
        posterior: &posterior,
        priors: &cautious,
        white: &white,
        sandwich: &sandwich,
        satterthwaite: satterthwaite.as_ref(),
    };
    let p_values = runtime.map(hypotheses.len(), |index| Ok(scores.p_value(&hypotheses[index])))?;

    let hat = own.component_mul(gram).row_sum();
    let mut individuals = None;
    if let Some(results) = model.family.log_normal().filter(|_| model.stands_alone) {
        let left = (1.0 - hat.sum() / importance.iter().sum::<f64>()).max(0.5);
        let pools = Pools::new(rows, results, &state, &importance, left, runtime)?;
        let (spread, residuals) = (pools.fit(runtime)?, &sandwich.residuals);
        let mean = MeanFit {
            weights,
            residuals,
            bread: &bread,
            loadings: system.loadings(),
            covariance: &covariance,
        };
        covariance = pools.joint_covariance(spread, &mean, runtime)?;
        individuals = Some(pools.individuals(spread, runtime)?);
    }
    let mut covariance = model.restore_rows(model.restore_rows(covariance).transpose());
    if let Some(components) = &components {
        covariance =
            components.extend(covariance, individuals.map(|_| rows.predictor.size()), model.unit);
    }
    let edf = blocks.iter().map(|placed| placed.columns.clone().filter_map(|k| hat.get(k)).sum());
    let uncertainty = Uncertainty {
        covariance: 0.5 * (&covariance + covariance.transpose()),
        df: sandwich.df,
        satterthwaite: satterthwaite
            .map(|own| Satterthwaite { root: model.restore_rows(own.root), ..own }),
        unsettled,
        spread: sandwich.dispersion.sqrt() * level,
        level,
        edf: edf.collect(),
        p_values,
        individuals,
        components: components.map_or_else(Vec::new, |each| each.scaled(model.unit)),
        drifts: model.restore_rows(own * shared),
    };
    Ok((
        Solution {
            coefficients: model.restore(&state),
            effects: model.restore_effects(&state),
            ratios,
            priors,
            power,
        },
        uncertainty,
    ))
}
