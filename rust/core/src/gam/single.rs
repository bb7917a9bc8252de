//! A model with one curve, beside any straight lines, on data that are already in the core.

use std::sync::Arc;

use nalgebra::DVector;

use super::families::Assay;
use super::inference::{Uncertainty, conclude};
use super::solver::{Model, converge};
use super::study::{Members, Rows};
use super::terms::{Axis, Block, Predictor, STATIONARY_KERNELS};
use crate::error::Result;
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::bulk_span;
use crate::pooling::Study;

/// What to fit.
pub(crate) struct Single<'a> {
    /// Its name.
    pub family: &'static str,
    pub study: Study<'a>,
    /// Each person's covariate, ascending.
    pub x: &'a [f64],
    /// Each person's value of each straight line.
    pub terms: &'a [Vec<f64>],
    pub nodes: Vec<f64>,
    /// Whether to allow, as `gam` does, for a curve that bends in just one place.
    pub is_thorough: bool,
    /// See [`Assay`].
    pub relative_variances: &'a [f64],
}

pub(crate) struct SingleFit {
    predictor: Arc<Predictor>,
    pub coefficients: DVector<f64>,
    /// Its one p-value is for a curve that is flat.
    pub uncertainty: Uncertainty,
}

impl Single<'_> {
    pub fn fit(self, runtime: Runtime) -> Result<SingleFit> {
        let mut blocks = vec![Block::default()];
        blocks.extend((1..=self.terms.len()).map(|input| Block::line(input, 0.0, 1.0)));
        blocks.push(Block::line(0, self.x[self.x.len() / 2], bulk_span(self.x)));
        if self.nodes.len() > 2 {
            blocks.push(Block::curve(Axis { input: 0, nodes: self.nodes, is_cyclic: false }));
        }
        let of_curve = Vec::from_iter(self.terms.len() + 1..blocks.len());
        let inputs: Vec<&[f64]> =
            std::iter::once(self.x).chain(self.terms.iter().map(Vec::as_slice)).collect();
        let predictor = Arc::new(Predictor::new(blocks, inputs.len())?);
        let rows = Rows::new(
            Arc::clone(&predictor),
            &inputs,
            &[],
            self.study,
            Members::PLAIN,
            None,
            runtime,
        )?;
        let assay = Assay { relative_variances: self.relative_variances, ..Assay::PERFECT };
        let mut model = Model::new(rows, &inputs, self.family.parse()?, &assay, runtime)?;
        model.stands_alone = self.is_thorough;
        for curve in model.curves.iter_mut().filter(|_| !self.is_thorough) {
            Arc::make_mut(&mut curve.shapes).truncate(STATIONARY_KERNELS.len());
        }
        let (solution, uncertainty) =
            conclude(&model, converge(&model, runtime)?, &[of_curve], &[], runtime)?;
        Ok(SingleFit { predictor, coefficients: solution.coefficients, uncertainty })
    }
}

impl SingleFit {
    /// What multiplies the coefficients in the predictor, at one point.
    pub fn row(&self, x: f64, terms: &[f64]) -> DVector<f64> {
        let x = [x];
        let inputs: Vec<&[f64]> = std::iter::once(&x[..]).chain(terms.chunks(1)).collect();
        let mut row = DVector::zeros(self.coefficients.len());
        for placed in &self.predictor.blocks {
            placed.entries(&inputs, 0, |column, value| row[column] += value);
        }
        row
    }
}
