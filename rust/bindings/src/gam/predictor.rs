//! Links, and the blocks of a model.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use poolrs_core::{Error, gam};
use pyo3::prelude::*;

use crate::convert::{Floats, NewFloats, NewTable, slices};
use crate::execute::{execute, raise};

#[derive(FromPyObject)]
struct Axis {
    input: usize,
    nodes: Vec<f64>,
    is_cyclic: bool,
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
    categories: Vec<Category>,
    omitted: Vec<usize>,
    prior: String,
    value: f64,
}

impl Block {
    fn parse(self) -> poolrs_core::Result<gam::Block> {
        let axis = |Axis { input, nodes, is_cyclic }| gam::Axis { input, nodes, is_cyclic };
        let factor = |Factor { input, centre, scale }| gam::Factor { input, centre, scale };
        let category = |Category { input, first, end }| gam::Category { input, levels: first..end };
        Ok(gam::Block {
            axes: self.axes.into_iter().map(axis).collect(),
            factors: self.factors.into_iter().map(factor).collect(),
            categories: self.categories.into_iter().map(category).collect(),
            omitted: self.omitted,
            prior: match self.prior.as_str() {
                "flat" => gam::Prior::Flat,
                "smooth" => gam::Prior::Smooth,
                "known" if self.value.is_finite() => gam::Prior::Known(self.value),
                _ => return Err(Error::Invalid("A block's prior is not known.".into())),
            },
        })
    }
}

/// A link function, on flat arrays.
#[pyclass(frozen, module = "poolrs._core")]
pub struct Link(pub gam::Link);

#[pymethods]
impl Link {
    #[new]
    fn new(name: &str) -> PyResult<Self> {
        name.parse().map(Self).map_err(raise)
    }

    fn means<'py>(&self, etas: Floats<'py>) -> PyResult<NewFloats<'py>> {
        changed(&etas, |values| self.0.means(values))
    }

    fn predictors<'py>(&self, means: Floats<'py>) -> PyResult<NewFloats<'py>> {
        changed(&means, |values| values.iter_mut().for_each(|each| *each = self.0.predictor(*each)))
    }

    fn slopes<'py>(&self, means: Floats<'py>) -> PyResult<NewFloats<'py>> {
        changed(&means, |values| values.iter_mut().for_each(|each| *each = self.0.slope(*each)))
    }

    /// A row for each predictor: its mean over a normal effect, and that one's two derivatives.
    fn integrated<'py>(
        &self,
        py: Python<'py>,
        etas: Floats,
        variances: Floats,
        threads: usize,
    ) -> PyResult<NewTable<'py>> {
        let (etas, variances) = (etas.as_slice()?, variances.as_slice()?);
        let found = execute(py, threads, etas.len(), |runtime| {
            self.0.integrate_all(etas, variances, runtime)
        })?;
        found.into_flattened().into_pyarray(py).reshape([etas.len(), 3])
    }

    fn curvatures<'py>(&self, means: Floats<'py>) -> PyResult<NewFloats<'py>> {
        changed(&means, |values| values.iter_mut().for_each(|each| *each = self.0.curvature(*each)))
    }
}

fn changed<'py>(
    values: &Floats<'py>,
    change: impl Fn(&mut [f64]) + Sync,
) -> PyResult<NewFloats<'py>> {
    let result = PyArray1::from_slice(values.py(), values.as_slice()?);
    let mut writer = result.readwrite();
    let out = writer.as_slice_mut()?;
    values.py().detach(|| change(out));
    Ok(result)
}

/// The blocks of a model.
#[pyclass(frozen, module = "poolrs._core")]
pub struct Predictor(pub Arc<gam::Predictor>);

#[pymethods]
impl Predictor {
    #[new]
    fn new(blocks: Vec<Block>, n_inputs: usize) -> PyResult<Self> {
        let blocks =
            blocks.into_iter().map(Block::parse).collect::<Result<_, _>>().map_err(raise)?;
        gam::Predictor::new(blocks, n_inputs).map(Arc::new).map(Self).map_err(raise)
    }

    #[pyo3(signature = (blocks, inputs, rows, coefficients, threads, mean=None))]
    #[expect(clippy::too_many_arguments)]
    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        blocks: Vec<usize>,
        inputs: Vec<Floats>,
        rows: usize,
        coefficients: Floats,
        threads: usize,
        mean: Option<(PyRef<Link>, f64)>,
    ) -> PyResult<NewFloats<'py>> {
        let (inputs, coefficients) = (slices(&inputs)?, coefficients.as_slice()?);
        let mean = mean.map(|(link, offset)| (link.0, offset));
        let result = PyArray1::zeros(py, rows, false);
        let mut writer = result.readwrite();
        let out = writer.as_slice_mut()?;
        execute(py, threads, rows / 4, |runtime| {
            self.0.evaluate(&blocks, &inputs, coefficients, mean, out, runtime)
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

#[pyfunction]
#[pyo3(signature = (values, count, threads, repeats = None))]
fn place_nodes(
    py: Python<'_>,
    values: Floats,
    count: usize,
    threads: usize,
    repeats: Option<PyReadonlyArray1<u32>>,
) -> PyResult<Vec<f64>> {
    let (values, repeats) =
        (values.as_slice()?, repeats.as_ref().map(|it| it.as_slice()).transpose()?);
    execute(py, threads, values.len() / 4, |runtime| {
        gam::place_nodes(values, repeats, count, runtime)
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Link>()?;
    module.add_class::<Predictor>()?;
    module.add_function(wrap_pyfunction!(place_nodes, module)?)
}
