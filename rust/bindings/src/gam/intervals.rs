//! Degrees of freedom, critical values and p-values.

use numpy::IntoPyArray;
use poolrs_core::{self as core, gam};
use pyo3::prelude::*;

use crate::convert::{Floats, Level, NewFloats, NewTable, Table, matrix, new_table, record};
use crate::execute::{execute, raise};

#[derive(FromPyObject, IntoPyObject)]
struct ClusterLeverages<T> {
    directions: T,
    owners: Vec<u32>,
    rest: T,
    rest_df: f64,
}

#[derive(FromPyObject)]
struct Satterthwaite<'py> {
    root: Table<'py>,
    clusters: Option<ClusterLeverages<Table<'py>>>,
    sensitivities: Vec<Table<'py>>,
}

impl Satterthwaite<'_> {
    fn parse(self) -> gam::Satterthwaite {
        gam::Satterthwaite {
            root: matrix(&self.root),
            clusters: self.clusters.map(
                |ClusterLeverages { directions, owners, rest, rest_df }| {
                    let (directions, rest) = (matrix(&directions), matrix(&rest));
                    gam::ClusterLeverages { directions, owners, rest, rest_df }
                },
            ),
            sensitivities: self.sensitivities.iter().map(matrix).collect(),
        }
    }
}

pub fn new_satterthwaite(py: Python<'_>, own: gam::Satterthwaite) -> PyResult<Bound<'_, PyAny>> {
    #[derive(IntoPyObject)]
    struct Fields<'py> {
        root: NewTable<'py>,
        clusters: Option<Bound<'py, PyAny>>,
        sensitivities: Vec<NewTable<'py>>,
    }
    let clusters = |gam::ClusterLeverages { directions, owners, rest, rest_df }| {
        let (directions, rest) = (new_table(py, &directions)?, new_table(py, &rest)?);
        record(py, "ClusterLeverages", ClusterLeverages { directions, owners, rest, rest_df })
    };
    let fields = Fields {
        root: new_table(py, &own.root)?,
        clusters: own.clusters.map(clusters).transpose()?,
        sensitivities: (own.sensitivities.iter().map(|each| new_table(py, each)))
            .collect::<PyResult<_>>()?,
    };
    record(py, "Satterthwaite", fields)
}

/// The degrees of freedom for each row of `gradients`. NaN where it rests on one cluster.
#[pyfunction]
fn df_of_each<'py>(
    py: Python<'py>,
    satterthwaite: Satterthwaite,
    gradients: Table,
    most: f64,
    threads: usize,
) -> PyResult<NewFloats<'py>> {
    let (satterthwaite, gradients) = (satterthwaite.parse(), matrix(&gradients).transpose());
    execute(py, threads, gradients.len(), |runtime| satterthwaite.each(&gradients, most, runtime))
        .map(|each| each.into_pyarray(py))
}

/// The same for a test of all the rows at once.
#[pyfunction]
fn joint_df(satterthwaite: Satterthwaite, gradients: Table, most: f64) -> PyResult<f64> {
    satterthwaite.parse().joint(&matrix(&gradients).transpose(), most).map_err(raise)
}

/// How many standard errors each of some symmetric intervals spans. `angles` has the arc cosine of
/// each estimate's correlation with the one before it, and NaN for the first.
#[pyfunction]
fn critical_values<'py>(
    py: Python<'py>,
    angles: Floats,
    dfs: Floats,
    level: Level,
) -> PyResult<NewFloats<'py>> {
    let point = |(&angle, &df)| core::Pointwise {
        centre: 0.0,
        standard_error: 1.0,
        df,
        skewness: 0.0,
        angle,
    };
    let points: Vec<_> = angles.as_slice()?.iter().zip(dfs.as_slice()?).map(point).collect();
    let values = execute(py, 1, 0, |runtime| {
        core::critical_values(&points, level.confidence, level.simultaneous, runtime)
    })?;
    Ok(Vec::from_iter(values.into_iter().map(|[below, _]| below)).into_pyarray(py))
}

/// The p-value of a Wald statistic whose covariance has so many degrees of freedom.
#[pyfunction]
fn wald_p_value(statistic: f64, dimensions: f64, df: f64) -> f64 {
    gam::hotelling(statistic, dimensions, df).unwrap_or(f64::NAN)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(df_of_each, module)?)?;
    module.add_function(wrap_pyfunction!(joint_df, module)?)?;
    module.add_function(wrap_pyfunction!(wald_p_value, module)?)?;
    module.add_function(wrap_pyfunction!(critical_values, module)?)
}
