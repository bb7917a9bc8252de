//! Additive models.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use poolrs_core::{self as core, gam};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::{Floats, Level, NewFloats, NewTable, Pooling, Resamples};
use crate::execute::{execute, raise};

#[derive(FromPyObject)]
struct Axis {
    input: usize,
    nodes: Vec<f64>,
}

#[derive(FromPyObject)]
struct Factor {
    input: usize,
    centre: f64,
    scale: f64,
}

#[derive(FromPyObject)]
struct Category {
    input: usize,
    first: usize,
    end: usize,
}

#[derive(FromPyObject)]
struct Block {
    axes: Vec<Axis>,
    factors: Vec<Factor>,
    category: Option<Category>,
}

impl From<Block> for gam::Block {
    fn from(Block { axes, factors, category }: Block) -> Self {
        let factor = |Factor { input, centre, scale }| gam::Factor { input, centre, scale };
        Self {
            axes: axes
                .into_iter()
                .map(|Axis { input, nodes }| gam::Axis { input, nodes })
                .collect(),
            factors: factors.into_iter().map(factor).collect(),
            category: category
                .map(|each| gam::Category { input: each.input, levels: each.first..each.end }),
        }
    }
}

#[derive(FromPyObject)]
struct Solution<'py> {
    coefficients: Floats<'py>,
    prior_means: Vec<Floats<'py>>,
    prior_factors: Vec<PyReadonlyArray2<'py, f64>>,
    power: f64,
}

impl Solution<'_> {
    fn parse(&self) -> gam::Solution {
        let vector = |values: &Floats| DVector::from_vec(values.as_array().to_vec());
        let prior = |(mean, factor): (&Floats, &PyReadonlyArray2<f64>)| {
            let factor = factor.as_array();
            gam::Prior {
                mean: vector(mean),
                factor: DMatrix::from_row_iterator(
                    factor.nrows(),
                    factor.ncols(),
                    factor.iter().copied(),
                ),
            }
        };
        gam::Solution {
            coefficients: vector(&self.coefficients),
            priors: self.prior_means.iter().zip(&self.prior_factors).map(prior).collect(),
            power: self.power,
        }
    }
}

#[derive(FromPyObject)]
struct Assay<'py> {
    /// For each pool, 1 if its result is an upper bound and -1 if it is a lower one. It may be empty.
    censoring: Floats<'py>,
    cv: f64,
    sensitivity: f64,
    specificity: f64,
}

#[derive(FromPyObject)]
struct Members<'py> {
    counts: Option<Floats<'py>>,
    selves: usize,
    typical: Option<PyReadonlyArray1<'py, u32>>,
}

#[derive(FromPyObject)]
struct Spread {
    a: f64,
    b: f64,
    centre: f64,
    low: f64,
    high: f64,
}

fn slices<'a>(arrays: &'a [Floats]) -> PyResult<Vec<&'a [f64]>> {
    Ok(arrays.iter().map(Floats::as_slice).collect::<Result<_, _>>()?)
}

fn new_table<'py>(py: Python<'py>, matrix: &DMatrix<f64>) -> PyResult<NewTable<'py>> {
    PyArray1::from_slice(py, matrix.transpose().as_slice()).reshape(matrix.shape())
}

/// The blocks of a model.
#[pyclass(frozen, module = "poolrs._core")]
pub struct Predictor(Arc<gam::Predictor>);

#[pymethods]
impl Predictor {
    #[new]
    fn new(blocks: Vec<Block>, n_inputs: usize) -> PyResult<Self> {
        let blocks = blocks.into_iter().map(Into::into).collect();
        gam::Predictor::new(blocks, n_inputs).map(Arc::new).map(Self).map_err(raise)
    }

    #[pyo3(signature = (blocks, inputs, rows, coefficients, threads, exponent=None))]
    #[expect(clippy::too_many_arguments)]
    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        blocks: Vec<usize>,
        inputs: Vec<Floats>,
        rows: usize,
        coefficients: Floats,
        threads: usize,
        exponent: Option<f64>,
    ) -> PyResult<NewFloats<'py>> {
        let (inputs, coefficients) = (slices(&inputs)?, coefficients.as_slice()?);
        let result = PyArray1::zeros(py, rows, false);
        let mut writer = result.readwrite();
        let out = writer.as_slice_mut()?;
        execute(py, threads, rows / 4, |runtime| {
            self.0.evaluate(&blocks, &inputs, coefficients, exponent, out, runtime)
        })?;
        Ok(result)
    }

    fn row_sums<'py>(
        &self,
        py: Python<'py>,
        blocks: Vec<usize>,
        inputs: Vec<Floats>,
        weights: Floats,
        groups: PyReadonlyArray1<i64>,
        n_groups: usize,
    ) -> PyResult<NewTable<'py>> {
        let (inputs, weights, groups) = (slices(&inputs)?, weights.as_slice()?, groups.as_slice()?);
        let sums =
            execute(py, 1, 0, |_| self.0.row_sums(&blocks, &inputs, weights, (groups, n_groups)))?;
        sums.into_pyarray(py).reshape([n_groups, self.0.size()])
    }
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
        pooling: Pooling,
        members: Members,
        clusters: Option<PyReadonlyArray1<i64>>,
        assay: Assay,
        threads: usize,
    ) -> PyResult<Self> {
        let (family, inputs, study) =
            (family.parse().map_err(raise)?, slices(&inputs)?, pooling.study()?);
        let clusters = clusters.as_ref().map(PyReadonlyArray1::as_slice).transpose()?;
        let side = |&code: &f64| match code {
            1.0 => gam::Side::Below,
            -1.0 => gam::Side::Above,
            _ => gam::Side::Measured,
        };
        let (sides, cv): (Vec<_>, _) =
            (assay.censoring.as_slice()?.iter().map(side).collect(), assay.cv);
        let test = gam::Test { sensitivity: assay.sensitivity, specificity: assay.specificity };
        let members = gam::Members {
            counts: members.counts.as_ref().map(Floats::as_slice).transpose()?,
            selves: members.selves,
            typical: members.typical.as_ref().map(PyReadonlyArray1::as_slice).transpose()?,
        };
        execute(py, threads, study.pools.len() * inputs.len() * 2, |runtime| {
            gam::Model::new(
                Arc::clone(&predictor.0),
                family,
                &inputs,
                study,
                members,
                clusters,
                runtime,
            )?
            .with_assay(&sides, cv)?
            .with_test(test)
        })
        .map(Self)
    }

    /// The solution's fields by name. A failure that Python can name gives its kind and its column.
    /// `shifts_at` takes the coefficients, and lists the errors that the pools' means share.
    fn fit<'py>(
        &self,
        py: Python<'py>,
        hypotheses: Vec<Vec<usize>>,
        shifts_at: &Bound<'py, PyAny>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyDict>> {
        let vector = |values: &[f64]| PyArray1::from_slice(py, values);
        let outcome =
            match execute(py, threads, usize::MAX, |runtime| Ok(self.0.converge(runtime)))? {
                Ok(converged) => {
                    let coefficients = vector(self.0.coefficients(&converged).as_slice());
                    let shifts: Vec<Floats> = shifts_at.call1((coefficients,))?.extract()?;
                    let shifts = slices(&shifts)?;
                    execute(py, threads, usize::MAX, |runtime| {
                        Ok(self.0.conclude(converged, &hypotheses, &shifts, runtime))
                    })?
                }
                Err(error) => Err(error),
            };
        let fields = PyDict::new(py);
        let (solution, uncertainty) = match outcome {
            Ok(fit) => fit,
            Err(core::Error::TermNotIdentified(column)) => {
                return fields.set_item("unidentified", column).map(|()| fields);
            }
            Err(core::Error::NotConverged(column)) => {
                return fields.set_item("diverged", column).map(|()| fields);
            }
            Err(core::Error::NotIdentified) => {
                return fields.set_item("unidentified", py.None()).map(|()| fields);
            }
            Err(error) => return Err(raise(error)),
        };
        let priors = solution.priors.iter();
        fields.set_item("coefficients", vector(solution.coefficients.as_slice()))?;
        fields.set_item(
            "prior_means",
            priors.clone().map(|prior| vector(prior.mean.as_slice())).collect::<Vec<_>>(),
        )?;
        fields.set_item(
            "prior_factors",
            priors.map(|prior| new_table(py, &prior.factor)).collect::<PyResult<Vec<_>>>()?,
        )?;
        fields.set_item("power", solution.power)?;
        fields.set_item("covariance", new_table(py, &uncertainty.covariance)?)?;
        fields.set_item("drifts", new_table(py, &uncertainty.drifts)?)?;
        fields.set_item("freedom", uncertainty.freedom)?;
        fields.set_item("spread", uncertainty.spread)?;
        fields.set_item("level", uncertainty.level)?;
        fields.set_item("flexibility", vector(&uncertainty.flexibility))?;
        fields.set_item("p_values", vector(&uncertainty.p_values))?;
        let people = uncertainty.people.map(|gam::People { spread, misfit, assay_share }| {
            [&spread.coefficients[..], &[spread.centre], &spread.ends, &misfit, &[assay_share]]
                .concat()
        });
        fields.set_item("individuals", people)?;
        Ok(fields)
    }

    /// The pools that inform the fit, and their residuals, leverages, standardised residuals and changes.
    fn influences<'py>(
        &self,
        py: Python<'py>,
        solution: Solution,
        threads: usize,
    ) -> PyResult<(Bound<'py, PyArray1<u32>>, [NewFloats<'py>; 4])> {
        let (solution, work) = (solution.parse(), self.0.pooling().n_people() * 4);
        let found = execute(py, threads, work, |runtime| self.0.influences(&solution, runtime))?;
        let columns = [found.residuals, found.leverages, found.standardised, found.changes];
        Ok((found.pools.into_pyarray(py), columns.map(|column| column.into_pyarray(py))))
    }

    /// The pools that inform the fit, and their normal scores.
    fn normal_scores<'py>(
        &self,
        py: Python<'py>,
        solution: Solution,
        spread: Spread,
        threads: usize,
    ) -> PyResult<(Bound<'py, PyArray1<u32>>, NewFloats<'py>)> {
        let (solution, work) = (solution.parse(), self.0.pooling().n_people());
        let (pools, scores) = execute(py, threads, work, |runtime| {
            self.0.normal_scores(&solution, [spread.a, spread.b], runtime)
        })?;
        Ok((pools.into_pyarray(py), scores.into_pyarray(py)))
    }

    /// A row of coefficients for each resample, which is NaN where it could not be fitted.
    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        solution: Solution,
        run: Resamples,
        reselect: bool,
        with_spread: bool,
        threads: usize,
    ) -> PyResult<NewTable<'py>> {
        let (solution, run) = (solution.parse(), run.into());
        let fits = execute(py, threads, usize::MAX, |runtime| {
            self.0.bootstrap(&solution, run, reselect, with_spread, runtime)
        })?;
        let value =
            |row: usize, column: usize| fits[row].as_ref().map_or(f64::NAN, |fit| fit[column]);
        new_table(
            py,
            &DMatrix::from_fn(
                fits.len(),
                solution.coefficients.len() + 2 * usize::from(with_spread),
                value,
            ),
        )
    }
}

#[pyfunction]
fn place_nodes(py: Python<'_>, values: Floats, count: usize, threads: usize) -> PyResult<Vec<f64>> {
    let values = values.as_slice()?;
    execute(py, threads, values.len() / 4, |runtime| gam::place_nodes(values, count, runtime))
}

/// How many standard errors a symmetric interval spans. `angles` has the arc cosine of each
/// estimate's correlation with the one before it, and NaN for the first.
#[pyfunction]
fn critical_value(py: Python<'_>, angles: Vec<f64>, freedom: f64, level: Level) -> PyResult<f64> {
    let point =
        |angle| core::Pointwise { centre: 0.0, standard_error: 1.0, freedom, skewness: 0.0, angle };
    let points: Vec<_> = angles.into_iter().map(point).collect();
    let values = execute(py, 1, 0, |runtime| {
        core::critical_values(&points, level.confidence, level.simultaneous, runtime)
    })?;
    Ok(values.first().map_or(f64::NAN, |[below, _]| *below))
}

/// The p-value of a Wald statistic whose covariance has so many degrees of freedom.
#[pyfunction]
fn wald_p_value(statistic: f64, dimensions: f64, freedom: f64) -> f64 {
    gam::hotelling(statistic, dimensions, freedom).unwrap_or(f64::NAN)
}

/// The logarithm of a statistic of each group, and its derivatives by the members and the spread.
#[pyfunction]
fn mixtures<'py>(
    py: Python<'py>,
    spread: Spread,
    probability: Option<f64>,
    etas: Floats,
    weights: Floats,
    starts: PyReadonlyArray1<i64>,
    threads: usize,
) -> PyResult<[NewFloats<'py>; 3]> {
    let (etas, weights, starts) = (etas.as_slice()?, weights.as_slice()?, starts.as_slice()?);
    let Spread { a, b, centre, low, high } = spread;
    let spread = gam::Spread { coefficients: [a, b], centre, ends: [low, high] };
    let found = execute(py, threads, etas.len(), |runtime| {
        spread.mixtures(probability, etas, weights, starts, runtime)
    })?;
    Ok([found.values, found.by_member, found.by_spread].map(|each| each.into_pyarray(py)))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Predictor>()?;
    module.add_class::<Model>()?;
    module.add_function(wrap_pyfunction!(wald_p_value, module)?)?;
    module.add_function(wrap_pyfunction!(mixtures, module)?)?;
    module.add_function(wrap_pyfunction!(place_nodes, module)?)?;
    module.add_function(wrap_pyfunction!(critical_value, module)?)
}
