//! A study laid out for a model, and what is computed from it.

use std::sync::Arc;

use nalgebra::DMatrix;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use poolrs_core::{Error, Runtime, gam};
use pyo3::prelude::*;

use super::individuals::Individuals;
use super::intervals::new_satterthwaite;
use super::limits::{Noise, Profile};
use super::predictor::Predictor;
use super::random::{Grouping, LevelErrors, new_components};
use crate::convert::{
    Floats, NewFloats, NewTable, Pooling, Resamples, Table, matrix, new_table, record, slices,
    vector,
};
use crate::execute::{execute, raise};

pyo3::import_exception!(poolrs._base.errors, NotIdentifiedError);
pyo3::import_exception!(poolrs._base.errors, NotConvergedError);

/// The part of a solution that the core needs again.
#[derive(FromPyObject)]
struct Solution<'py> {
    coefficients: Floats<'py>,
    effects: Floats<'py>,
    ratios: Vec<f64>,
    prior_means: Vec<Floats<'py>>,
    prior_factors: Vec<Table<'py>>,
    power: f64,
}

impl Solution<'_> {
    fn parse(&self) -> gam::Solution {
        let prior = |(mean, factor)| gam::CurvePrior { mean: vector(mean), factor: matrix(factor) };
        gam::Solution {
            coefficients: vector(&self.coefficients),
            effects: self.effects.as_array().to_vec(),
            ratios: self.ratios.clone(),
            priors: self.prior_means.iter().zip(&self.prior_factors).map(prior).collect(),
            power: self.power,
        }
    }
}

#[derive(IntoPyObject)]
struct NewSolution<'py> {
    coefficients: NewFloats<'py>,
    prior_means: Vec<NewFloats<'py>>,
    prior_factors: Vec<NewTable<'py>>,
    cautious_priors: Vec<NewTable<'py>>,
    power: f64,
    covariance: NewTable<'py>,
    df: f64,
    satterthwaite: Option<Bound<'py, PyAny>>,
    unsettled: f64,
    spread: f64,
    level: f64,
    edf: NewFloats<'py>,
    p_values: NewFloats<'py>,
    individuals: Option<Bound<'py, PyAny>>,
    drifts: NewTable<'py>,
    effects: NewFloats<'py>,
    ratios: Vec<f64>,
    components: Vec<Bound<'py, PyAny>>,
}

fn new_solution(
    py: Python<'_>,
    (solution, uncertainty): (gam::Solution, gam::Uncertainty),
) -> PyResult<Bound<'_, PyAny>> {
    let (floats, priors) = (|values: &[f64]| PyArray1::from_slice(py, values), &solution.priors);
    let individuals = uncertainty.individuals.map(Individuals::from);
    let fields = NewSolution {
        coefficients: floats(solution.coefficients.as_slice()),
        prior_means: priors.iter().map(|prior| floats(prior.mean.as_slice())).collect(),
        prior_factors: (priors.iter().map(|prior| new_table(py, &prior.factor)))
            .collect::<PyResult<_>>()?,
        cautious_priors: (uncertainty.cautious_priors.iter().map(|each| new_table(py, each)))
            .collect::<PyResult<_>>()?,
        power: solution.power,
        covariance: new_table(py, &uncertainty.covariance)?,
        df: uncertainty.df,
        satterthwaite: uncertainty.satterthwaite.map(|it| new_satterthwaite(py, it)).transpose()?,
        unsettled: uncertainty.unsettled,
        spread: uncertainty.spread,
        level: uncertainty.level,
        edf: floats(&uncertainty.edf),
        p_values: floats(&uncertainty.p_values),
        individuals: individuals.map(|each| record(py, "Individuals", each)).transpose()?,
        drifts: new_table(py, &uncertainty.drifts)?,
        effects: floats(&solution.effects),
        ratios: solution.ratios.clone(),
        components: new_components(py, &uncertainty.components)?,
    };
    record(py, "Solution", fields)
}

#[derive(IntoPyObject)]
struct Influences<'py> {
    pools: Bound<'py, PyArray1<u32>>,
    residuals: NewFloats<'py>,
    leverages: NewFloats<'py>,
    standardised: NewFloats<'py>,
    changes: NewFloats<'py>,
    own_changes: NewFloats<'py>,
    scores: NewFloats<'py>,
    bread: NewTable<'py>,
}

/// Runs a stage of a fit. A failure that Python can put in the formula's words has its own class.
fn fitting<T: Send>(
    py: Python<'_>,
    threads: usize,
    stage: impl FnOnce(Runtime<'_>) -> poolrs_core::Result<T> + Send,
) -> PyResult<T> {
    execute(py, threads, usize::MAX, |runtime| Ok(stage(runtime)))?.map_err(|error| match error {
        Error::TermNotIdentified(column) => NotIdentifiedError::new_err(column),
        Error::NotIdentified => NotIdentifiedError::new_err(()),
        Error::NotConverged(column) => NotConvergedError::new_err((column,)),
        error => raise(error),
    })
}

#[derive(FromPyObject)]
struct Assay<'py> {
    /// For each pool, 1 if its result is an upper bound and -1 if it is a lower one. It may be empty.
    censoring: Floats<'py>,
    cvs: Floats<'py>,
    sensitivity: f64,
    specificity: f64,
}

#[derive(FromPyObject)]
struct Members<'py> {
    counts: Option<Floats<'py>>,
    quadrature_nodes: usize,
    repeats: Option<PyReadonlyArray1<'py, u32>>,
    offsets: Option<Floats<'py>>,
}

/// A study laid out for a model.
#[pyclass(frozen, module = "poolrs._core")]
pub struct Model(gam::Model);

#[pymethods]
impl Model {
    #[new]
    #[expect(clippy::too_many_arguments)]
    fn new(
        py: Python<'_>,
        predictor: &Predictor,
        family: &str,
        inputs: Vec<Floats>,
        groupings: Vec<Grouping>,
        pooling: Pooling,
        members: Members,
        clusters: Option<PyReadonlyArray1<i64>>,
        assay: Assay,
        threads: usize,
    ) -> PyResult<Self> {
        let (family, inputs, study) =
            (family.parse().map_err(raise)?, slices(&inputs)?, pooling.study()?);
        let clusters = clusters.as_ref().map(PyReadonlyArray1::as_slice).transpose()?;
        let groupings: Vec<_> = (groupings.iter())
            .map(|(levels, count)| Ok(gam::Grouping { levels: levels.as_slice()?, count: *count }))
            .collect::<PyResult<_>>()?;
        let side = |&code: &f64| match code {
            1.0 => gam::Side::Below,
            -1.0 => gam::Side::Above,
            _ => gam::Side::Measured,
        };
        let sides: Vec<_> = assay.censoring.as_slice()?.iter().map(side).collect();
        let (Assay { sensitivity, specificity, .. }, cvs) = (&assay, assay.cvs.as_slice()?);
        let (sensitivity, specificity) = (*sensitivity, *specificity);
        let assay =
            gam::Assay { sides: &sides, cvs, sensitivity, specificity, ..gam::Assay::PERFECT };
        let members = gam::Members {
            counts: members.counts.as_ref().map(Floats::as_slice).transpose()?,
            quadrature_nodes: members.quadrature_nodes,
            offsets: members.offsets.as_ref().map(Floats::as_slice).transpose()?,
            repeats: members.repeats.as_ref().map(PyReadonlyArray1::as_slice).transpose()?,
        };
        execute(py, threads, study.pools.len() * (inputs.len() + groupings.len()) * 2, |runtime| {
            let predictor = Arc::clone(&predictor.0);
            let rows =
                gam::Rows::new(predictor, &inputs, &groupings, study, members, clusters, runtime)?;
            gam::Model::new(rows, &inputs, family, &assay, runtime)
        })
        .map(Self)
    }

    /// `shifts_at` takes the coefficients, and lists the errors that the pools' means share.
    fn fit<'py>(
        &self,
        py: Python<'py>,
        hypotheses: Vec<Vec<usize>>,
        shifts_at: &Bound<'py, PyAny>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        let converged = fitting(py, threads, |runtime| gam::converge(&self.0, runtime))?;
        let coefficients = PyArray1::from_slice(py, converged.coefficients(&self.0).as_slice());
        let shifts: Vec<Floats> = shifts_at.call1((coefficients,))?.extract()?;
        let shifts = slices(&shifts)?;
        let fit = fitting(py, threads, |runtime| {
            gam::conclude(&self.0, converged, &hypotheses, &shifts, runtime)
        })?;
        new_solution(py, fit)
    }

    fn profile(
        &self,
        py: Python<'_>,
        solution: Solution,
        cautious: Vec<Table>,
        noise: Noise,
        threads: usize,
    ) -> PyResult<Profile> {
        let (solution, work) = (solution.parse(), self.0.pooling().n_people());
        let (cautious, noise) = (Vec::from_iter(cautious.iter().map(matrix)), noise.into());
        execute(py, threads, work, |runtime| {
            gam::Profile::new(&self.0, &solution, &cautious, noise, runtime)
        })
        .map(Profile)
    }

    fn influences<'py>(
        &self,
        py: Python<'py>,
        solution: Solution,
        threads: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (solution, work) = (solution.parse(), self.0.pooling().n_people() * 4);
        let found =
            execute(py, threads, work, |runtime| gam::influences(&self.0, &solution, runtime))?;
        let fields = Influences {
            pools: found.pools.into_pyarray(py),
            residuals: found.residuals.into_pyarray(py),
            leverages: found.leverages.into_pyarray(py),
            standardised: found.standardised.into_pyarray(py),
            changes: found.changes.into_pyarray(py),
            own_changes: found.own_changes.into_pyarray(py),
            scores: found.scores.into_pyarray(py),
            bread: new_table(py, &found.bread)?,
        };
        record(py, "Influences", fields)
    }

    fn sites<'py>(&self, py: Python<'py>, n_pools: usize) -> Option<Bound<'py, PyArray1<i64>>> {
        gam::sites_of_pools(&self.0, n_pools).map(|sites| sites.into_pyarray(py))
    }

    fn level_errors(
        &self,
        py: Python<'_>,
        solution: Solution,
        threads: usize,
    ) -> PyResult<LevelErrors> {
        let (solution, work) = (solution.parse(), self.0.pooling().n_people());
        execute(py, threads, work, |runtime| gam::LevelErrors::new(&self.0, &solution, runtime))
            .map(LevelErrors)
    }

    /// The pools that inform the fit, and their normal scores.
    fn normal_scores<'py>(
        &self,
        py: Python<'py>,
        solution: Solution,
        individuals: Individuals,
        threads: usize,
    ) -> PyResult<(Bound<'py, PyArray1<u32>>, NewFloats<'py>)> {
        let (solution, work) = (solution.parse(), self.0.pooling().n_people());
        let (pools, scores) = execute(py, threads, work, |runtime| {
            gam::normal_scores(&self.0, &solution, individuals.spread().coefficients, runtime)
        })?;
        Ok((pools.into_pyarray(py), scores.into_pyarray(py)))
    }

    /// A row for each of some variances of the assay: the log posterior, a and b.
    fn assay_profile<'py>(
        &self,
        py: Python<'py>,
        solution: Solution,
        variances: Vec<f64>,
        left: f64,
        threads: usize,
    ) -> PyResult<NewTable<'py>> {
        let (solution, work) = (solution.parse(), self.0.pooling().n_people() * variances.len());
        let rows = execute(py, threads, work, |runtime| {
            gam::assay_profile(&self.0, &solution, &variances, left, runtime)
        })?;
        new_table(py, &DMatrix::from_row_slice(rows.len(), 3, rows.as_flattened()))
    }

    /// The standard deviation of the logarithm of each pool that informs the fit.
    fn log_spreads<'py>(
        &self,
        py: Python<'py>,
        solution: Solution,
        individuals: Individuals,
        threads: usize,
    ) -> PyResult<NewFloats<'py>> {
        let (solution, work) = (solution.parse(), self.0.pooling().n_people());
        let spreads = execute(py, threads, work, |runtime| {
            gam::log_spreads(&self.0, &solution, individuals.spread().coefficients, runtime)
        })?;
        Ok(spreads.into_pyarray(py))
    }

    /// A row of coefficients for each resample, which is NaN where it could not be fitted.
    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        solution: Solution,
        run: Resamples,
        refitting: &str,
        with_spread: bool,
        threads: usize,
    ) -> PyResult<NewTable<'py>> {
        let (solution, run) = (solution.parse(), run.into());
        let refitting = refitting.parse().map_err(raise)?;
        let fits = execute(py, threads, usize::MAX, |runtime| {
            gam::bootstrap(&self.0, &solution, run, refitting, with_spread, runtime)
        })?;
        let value =
            |row: usize, column: usize| fits[row].as_ref().map_or(f64::NAN, |fit| fit[column]);
        new_table(
            py,
            &DMatrix::from_fn(
                fits.len(),
                solution.coefficients.len() + 2 * usize::from(with_spread) + solution.ratios.len(),
                value,
            ),
        )
    }
}
