//! A study with its family and its priors, and the way between its units and the caller's.

use std::sync::OnceLock;

use nalgebra::{DMatrix, DVector};

use super::winsorise::Neighbourhoods;
use super::{CurvePrior, Dispersion, LevelWeights};
use crate::error::{Result, ensure};
use crate::gam::families::{Assay, At, Family, FamilyKind};
use crate::gam::study::{Rows, State};
use crate::gam::terms::{Curve, curves};
use crate::numeric::runtime::Runtime;
use crate::pooling::Pooling;

/// A fitted model, with all that it takes to fit it again at the same choices.
#[derive(Debug, Clone)]
pub struct Solution {
    /// For results in the caller's units, with the known ones last.
    pub coefficients: DVector<f64>,
    /// That of each level of the random effects, term after term, in the same units.
    pub effects: Vec<f64>,
    /// Each random effect's variance over the dispersion, in the model's own units.
    pub ratios: Vec<f64>,
    /// One for each curve, for results in the model's own units.
    pub priors: Vec<CurvePrior>,
    /// The power of the mean that the variance is proportional to.
    pub power: f64,
}

/// All that the solver needs.
#[derive(Debug)]
pub struct Model {
    pub(in crate::gam) rows: Rows,
    pub(in crate::gam) family: Box<dyn Family>,
    pub(in crate::gam) curves: Vec<Curve>,
    /// What a change to the caller's units multiplies the predictor by.
    pub(in crate::gam) unit: f64,
    /// What it then adds.
    origin: f64,
    /// False if it only serves `backfit`, which has its own allowance for bias and needs no spread.
    pub(in crate::gam) stands_alone: bool,
    /// Made when a residual is first far.
    pub(super) neighbourhoods: OnceLock<Vec<Neighbourhoods>>,
}

impl Model {
    /// `inputs` are those that the rows were made from.
    pub fn new(
        mut rows: Rows,
        inputs: &[&[f64]],
        family: FamilyKind,
        assay: &Assay,
        runtime: Runtime,
    ) -> Result<Self> {
        let family = family.0(&rows, assay)?;
        let (link, scale) = (family.link(), family.scale());
        let (unit, mut origin) = match link.is_identity() {
            true => (scale.unit, scale.centre),
            false => (1.0, link.predictor(scale.unit)),
        };
        // Coefficients of zero should give means of the usual size, whatever the offsets' units.
        if let Some(largest) = rows.offsets.iter().copied().reduce(f64::max) {
            let each = rows.offsets.iter().zip(&*rows.pooling.share);
            let sum: f64 = each.map(|(offset, share)| share * link.mean(offset - largest)).sum();
            let usual = largest + link.predictor(sum / rows.n_pools() as f64);
            rows.offsets.iter_mut().for_each(|offset| *offset = (*offset - usual) / unit);
            origin -= usual;
        }
        let repeats = rows.repeats.take();
        let curves =
            curves(&rows.predictor, inputs, repeats.as_deref(), family.accrues(), runtime)?;
        Ok(Self {
            rows,
            family,
            curves,
            unit,
            origin,
            stands_alone: true,
            neighbourhoods: OnceLock::new(),
        })
    }

    /// The pools.
    pub fn pooling(&self) -> &Pooling {
        &self.rows.pooling
    }

    pub(in crate::gam) fn at<'a>(&'a self, state: &'a State, importance: &'a [f64]) -> At<'a> {
        At { rows: &self.rows, state, importance }
    }

    pub(in crate::gam) fn state(
        &self,
        coefficients: DVector<f64>,
        runtime: Runtime,
    ) -> Result<State> {
        let mut state = self.rows.state(self.family.link(), coefficients, runtime)?;
        self.family.pool(&self.rows, &mut state);
        Ok(state)
    }

    /// What is known of the dispersion, if its estimate would have these degrees of freedom.
    pub(in crate::gam) fn dispersion(&self, df: f64) -> Dispersion {
        match self.family.has_known_dispersion() {
            true => Dispersion::Known,
            false => Dispersion::Estimated { df },
        }
    }

    /// The coefficients as a [`Solution`] has them.
    pub(in crate::gam) fn restore(&self, own: &DVector<f64>) -> DVector<f64> {
        let mut coefficients = own.rows(0, self.rows.size) * self.unit;
        coefficients[0] += self.origin;
        coefficients.extend(self.rows.predictor.known());
        coefficients
    }

    /// The effects as a [`Solution`] has them.
    pub(in crate::gam) fn restore_effects(&self, state: &State) -> Vec<f64> {
        let places = self.rows.levels.iter().flat_map(|levels| &levels.places);
        places.map(|&at| state.coefficients[self.rows.size + at as usize] * self.unit).collect()
    }

    /// What the search for the variance components takes as given, in the study itself.
    pub(in crate::gam) fn level_weights(&self, importance: &[f64]) -> LevelWeights {
        self.rows.levels.as_ref().map_or_else(LevelWeights::default, |levels| LevelWeights {
            importance: levels.importance(&self.rows.pooling, importance),
            held: vec![None; levels.n_terms],
        })
    }

    /// The dispersion, once the flat coefficients are integrated out.
    pub(in crate::gam) fn restricted_dispersion(&self, importance: &[f64]) -> Dispersion {
        let df = importance.iter().sum::<f64>() - self.rows.predictor.n_flat() as f64;
        self.dispersion(df.max(1.0))
    }

    /// Takes rows that belong to the estimated coefficients to the caller's units, and gives the
    /// known coefficients rows of zeros after them.
    pub(in crate::gam) fn restore_rows(&self, matrix: DMatrix<f64>) -> DMatrix<f64> {
        let (size, all) = (self.rows.size, self.rows.predictor.size());
        (matrix * self.unit).insert_rows(size, all - size, 0.0)
    }

    /// Checks that a solution is one of this model, and evaluates it.
    pub(in crate::gam) fn state_of(&self, solution: &Solution, runtime: Runtime) -> Result<State> {
        let fits = |(prior, curve): (&CurvePrior, &Curve)| {
            prior.mean.len() == curve.columns.len() && prior.factor.nrows() == curve.columns.len()
        };
        ensure(
            solution.coefficients.len() == self.rows.predictor.size()
                && self.rows.size + solution.effects.len() == self.rows.n_unknowns()
                && solution.ratios.len() == self.rows.levels.as_ref().map_or(0, |own| own.n_terms)
                && solution.priors.len() == self.curves.len()
                && solution.priors.iter().zip(&self.curves).all(fits),
            "The solution does not belong to the model.",
        )?;
        let mut coefficients = solution.coefficients.rows(0, self.rows.size).into_owned();
        coefficients[0] -= self.origin;
        coefficients.resize_vertically_mut(self.rows.n_unknowns(), 0.0);
        let places = self.rows.levels.iter().flat_map(|levels| &levels.places);
        for (&place, effect) in places.zip(&solution.effects) {
            coefficients[self.rows.size + place as usize] = *effect;
        }
        self.state(coefficients / self.unit, runtime)
    }
}
