//! From a converged fit to all that is known of its error.

use nalgebra::DMatrix;

use super::clusters::Clustered;
use super::covariance::Sandwich;
use super::df::Satterthwaite;
use super::significance::Scores;
use crate::error::{Result, ensure};
use crate::gam::families::Power;
use crate::gam::individuals::{Individuals, MeanFit, Pools};
use crate::gam::solver::{Converged, CurvePrior, Linearised, Model, Posterior, Solution};
use crate::numeric::runtime::Runtime;
use crate::pooling::Counts;

/// What is known of a solution's error.
#[derive(Debug, Clone)]
pub struct Uncertainty {
    /// The mean square of the coefficients' error, bias included. With `individuals`, the two
    /// coefficients of their spread follow the model's.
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
    /// For each shift, a column with the change that it would make in the coefficients.
    pub drifts: DMatrix<f64>,
}

/// Says what is known of a solution of a model.
///
/// Each hypothesis lists blocks, and says that all of them are zero. Each shift has a number for
/// each of the study's pools: an error, of one standard deviation, that their means share.
pub fn conclude(
    model: &Model,
    Converged { state, priors, cautious, power, gram, unsettled }: Converged,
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
    let equations = linearised.equations(model, &state, gram, runtime)?;
    let (gram, weights) = (&equations.gram, &linearised.working.weights);
    let cautious: Vec<CurvePrior> = cautious.iter().map(CurvePrior::centred).collect();
    let posterior = Posterior::new(gram, &cautious)?;
    let white = posterior.white_covariance();
    let bread = posterior.covariance(&white);
    // The cautious priors have a fit of their own, and its distance counts as bias.
    let bias = posterior.mean(&equations) - &state.coefficients;

    let mut sandwich = Sandwich::new(model, at, &linearised, &bread, &bias, runtime)?;
    let shared = sandwich.add_shared_errors(at, weights, &shifts, runtime)?;
    let mut covariance = sandwich.with_smoothing_bias(&bread, gram);
    covariance.ger(f64::from(model.stands_alone), &bias, &bias, 1.0);
    let mut satterthwaite = None;
    if let Some(clusters) = &rows.clusters {
        let (root, clustered) =
            (posterior.root(), Clustered { at, clusters, weights, bread: &bread });
        let clusters = Some(clustered.leverages(&root, gram, &sandwich.leverages, runtime)?);
        satterthwaite = Some(Satterthwaite { root, clusters, sensitivities: Vec::new() });
    }
    let scores = Scores {
        model,
        equations: &equations,
        posterior: &posterior,
        priors: &cautious,
        white: &white,
        sandwich: &sandwich,
        satterthwaite: satterthwaite.as_ref(),
    };
    let p_values = runtime.map(hypotheses.len(), |index| Ok(scores.p_value(&hypotheses[index])))?;

    let own = Posterior::new(gram, &priors)?;
    let own = own.covariance(&own.white_covariance());
    let hat = own.component_mul(gram).row_sum();
    let mut individuals = None;
    if let Some(results) = model.family.log_normal().filter(|_| model.stands_alone) {
        let left = (1.0 - hat.sum() / importance.iter().sum::<f64>()).max(0.5);
        let pools = Pools::new(rows, results, &state, &importance, left, runtime)?;
        let (spread, residuals) = (pools.fit(runtime)?, &sandwich.residuals);
        let mean = MeanFit { weights, residuals, bread: &bread, covariance: &covariance };
        covariance = pools.joint_covariance(spread, &mean, runtime)?;
        individuals = Some(pools.individuals(spread, runtime)?);
    }
    let covariance = model.restore_rows(model.restore_rows(covariance).transpose());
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
        drifts: model.restore_rows(own * shared),
    };
    Ok((Solution { coefficients: model.restore(&state), priors, power }, uncertainty))
}
