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
use crate::gam::terms::mixture;
use crate::numeric::runtime::Runtime;
use crate::pooling::Counts;

/// What is known of a solution's error.
#[derive(Debug, Clone)]
pub struct Uncertainty {
    /// The mean square of the coefficients' error, bias included. With `individuals`, the two
    /// coefficients of their spread follow the model's. Last come the `components`' means, and then
    /// their variances.
    pub covariance: DMatrix<f64>,
    /// The prior covariance of each curve that it rests on, in the model's own units.
    pub cautious_priors: Vec<DMatrix<f64>>,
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
    mut fit: Converged,
    hypotheses: &[Vec<usize>],
    shifts: &[&[f64]],
    runtime: Runtime,
) -> Result<(Solution, Uncertainty)> {
    let (rows, kept) = (&model.rows, fit.system.take());
    let blocks = &rows.predictor.blocks;
    ensure(
        hypotheses.iter().flatten().all(|&block| block < blocks.len()),
        "A hypothesis names no block.",
    )?;
    let importance = rows.effective_importance(&Counts::default());
    let (at, levels) = (model.at(&fit.state, &importance), model.level_weights(&importance));
    let working = model.family.working(at, Power::Held(fit.power), runtime)?;
    let linearised = &Linearised::new(model, working, &importance);
    let precisions = levels.precisions(model, &fit.ratios);
    let problem =
        rows.levels.as_ref().map(|_| linearised.problem(model, at.state, runtime)).transpose()?;
    let system = &match &problem {
        Some(problem) => problem.system(model, &precisions)?,
        None => linearised.system(model, at.state, &precisions, kept, runtime)?,
    };

    // Intervals rest on the cautious priors. Those have a fit of their own, whose distance is bias.
    let (equations, gram) = (&system.equations, &system.equations.gram);
    let both = runtime.map(model.curves.len(), |curve| {
        let covariance = mixture(&model.curves[curve].shapes, &fit.cautious[curve]);
        Ok((CurvePrior::centred(&covariance), covariance))
    })?;
    let (priors, cautious_priors): (Vec<_>, _) = both.into_iter().unzip();
    let priors = &priors;
    let inverted = |priors| {
        let posterior = Posterior::new(gram, priors)?;
        let white = posterior.white_covariance();
        Ok((posterior.covariance(&white), white, posterior))
    };
    let (cautious, own): (Result<_>, _) =
        runtime.join(|| inverted(priors), || inverted(&fit.priors));
    let ((bread, white, posterior), own) = (&cautious?, own?.0);
    let bias = system.complete(posterior.mean(equations)) - &fit.state.coefficients;
    let clustered = Clustered::new(at, system, &linearised.working.weights, bread);
    let parts = Bread { at, linearised, system, bread, clustered: clustered.as_ref() };
    let mut sandwich = Sandwich::new(model, parts, &bias, (&levels.importance, fit.phi), runtime)?;
    let mut undrawn = sandwich.add_shared_errors(parts, &in_own_units(model, shifts)?, runtime)?;

    let (mut satterthwaite, mut components) = (own_df(parts, posterior, &sandwich, runtime)?, None);
    if let (Some(problem), Some(eliminated), Some(df)) =
        (&problem, &system.eliminated, &mut satterthwaite)
        && let Some(criterion) =
            &Criterion::new(model, (at, &levels), (linearised, problem), &fit.priors, runtime)?
    {
        let fitted = Fitted { at, working: &linearised.working, criterion, eliminated, gram };
        let found = components.insert(fitted.components(&fit.ratios, &own, runtime)?);
        df.sensitivities = fitted.sensitivities(found, &fit.ratios, fit.phi, &df.root);
        undrawn
            .extend(undrawn_scores(rows, eliminated, &levels.importance, fit.phi).iter().copied());
    }
    let (sandwich, df) = (&sandwich, satterthwaite.as_ref());
    let scores = Scores { model, equations, posterior, priors, white, sandwich, satterthwaite: df };
    let (hat, bias) = (own.component_mul(gram).row_sum(), bias.rows(0, rows.size));
    let (p_values, errors) = runtime.join(
        || runtime.map(hypotheses.len(), |index| Ok(scores.p_value(&hypotheses[index]))),
        || {
            let mut covariance = sandwich.with_smoothing_bias(bread, gram);
            covariance.ger(f64::from(model.stands_alone), &bias, &bias, 1.0);
            let spread = add_spread(model, (parts, sandwich), hat.sum(), &mut covariance, runtime);
            spread.map(|individuals| (individuals, covariance))
        },
    );
    let (p_values, (individuals, covariance)) = (p_values?, errors?);
    let mut covariance = model.restore_rows(model.restore_rows(covariance).transpose());
    if let Some(components) = &components {
        let spread = individuals.map(|_| rows.predictor.size());
        covariance = components.extend(covariance, spread, model.unit);
    }
    let edf = blocks.iter().map(|placed| placed.columns.clone().filter_map(|k| hat.get(k)).sum());
    let level = model.family.scale().unit;
    let uncertainty = Uncertainty {
        covariance: 0.5 * (&covariance + covariance.transpose()),
        cautious_priors,
        df: sandwich.df,
        satterthwaite: satterthwaite
            .map(|own| Satterthwaite { root: model.restore_rows(own.root), ..own }),
        unsettled: fit.unsettled,
        spread: sandwich.dispersion.sqrt() * level,
        level,
        edf: edf.collect(),
        p_values,
        individuals,
        components: components.map_or_else(Vec::new, |each| each.scaled(model.unit)),
        drifts: model.restore_rows(own * undrawn),
    };
    Ok((fit.solution(model), uncertainty))
}

fn in_own_units(model: &Model, shifts: &[&[f64]]) -> Result<Vec<Vec<f64>>> {
    let unit = model.family.scale().unit;
    let convert = |shift: &&[f64]| {
        ensure(!shift.is_empty(), "A shift needs a number for each pool.")?;
        Ok(model.rows.in_order(shift)?.into_iter().map(|each| each / unit).collect())
    };
    shifts.iter().map(convert).collect()
}

/// With clusters or random effects, each estimate has degrees of freedom of its own.
fn own_df(
    Bread { system, clustered, .. }: Bread,
    posterior: &Posterior,
    sandwich: &Sandwich,
    runtime: Runtime,
) -> Result<Option<Satterthwaite>> {
    if clustered.is_none() && system.eliminated.is_none() {
        return Ok(None);
    }
    let root = posterior.root();
    let clusters =
        clustered.map(|own| own.leverages(&root, &sandwich.leverages, runtime)).transpose()?;
    Ok(Some(Satterthwaite { root, clusters, sensitivities: Vec::new() }))
}

/// If people are log-normal, finds their spread and gives it two more rows of the covariance.
fn add_spread(
    model: &Model,
    (Bread { at, linearised, system, bread, .. }, sandwich): (Bread, &Sandwich),
    edf: f64,
    covariance: &mut DMatrix<f64>,
    runtime: Runtime,
) -> Result<Option<Individuals>> {
    let Some(results) = model.family.log_normal().filter(|_| model.stands_alone) else {
        return Ok(None);
    };
    let left = (1.0 - edf / at.importance.iter().sum::<f64>()).max(0.5);
    let pools = Pools::new(at.rows, results, at.state, at.importance, left, runtime)?;
    let (spread, loadings) = (pools.fit(runtime)?, system.loadings());
    let (weights, residuals) = (&linearised.working.weights, &sandwich.residuals);
    let mean = MeanFit { weights, residuals, bread, loadings, covariance };
    *covariance = pools.joint_covariance(spread, &mean, runtime)?;
    pools.individuals(spread, runtime).map(Some)
}
